import { sum } from "../base/arithmetic.ts";
import { groupBy, sortedUnique } from "../base/collections.ts";
import { listed, nearestName } from "../base/words.ts";
import { quoted } from "../model/fields.ts";
import { isShared, type Fleet } from "../model/fleet.ts";
import { gatewayKey, hostOfGatewayKey, parseServiceKey, SHARE_SUFFIX, shareHost } from "../model/hosts.ts";
import { parseServiceReference } from "../model/kinds/http.ts";
import { TENANT_HEADER } from "../model/kinds/release-group.ts";
import { EAST_WEST_PORT } from "../model/ports.ts";
import { ANY, selects } from "../model/selector.ts";
import { gapsInAdmission } from "../routing/admission.ts";
import { whyUnplanned } from "../routing/budget.ts";
import { whyUnrouted } from "../routing/findings.ts";
import { findGap } from "../routing/gap.ts";
import { tracePaths, type Path } from "../routing/paths.ts";
import type { Service } from "../routing/routable.ts";
import { slotOf } from "../routing/route.ts";
import { isServing, routeFrom } from "../routing/routes.ts";
import { consumersOf, mayConsume, providersOf, resolveServices, serviceFrom } from "../routing/service.ts";
import { environmentAt } from "../routing/sets.ts";
import { topologyOf, type Member, type Topology } from "../routing/topology.ts";
import { closedNote } from "../traffic/closures.ts";
import { failoverClusters } from "../traffic/failover.ts";
import { hostnamesOf } from "../traffic/hostnames.ts";
import { serviceRouteIn } from "../traffic/steerers.ts";
import { planPorts, releasesOf, type Branch } from "../traffic/versions.ts";
import { goalOf } from "./desired.ts";
import { explainAccess, type AccessAnswer } from "./explain-access.ts";

export interface Explanation {
  readonly host: string;
  readonly from: string;
  readonly reachable: boolean;
  /** Where the service has versions, each path names the subset that it leads to. */
  readonly paths: readonly (Path & { readonly subset?: string | undefined })[];
  /** Why there is no path, and the smallest change that makes one; or what to know about the paths. It may be empty. */
  readonly reason: string;
  /** The one that decides the version. */
  readonly releaseGroup?: string | undefined;
  readonly access?: AccessAnswer;
}

export interface Question {
  /** No edge has reported, so a path that lacks only facts that an edge would discover is still given. */
  readonly offline: boolean;
  /** Of the request, as ReleaseGroups know it. */
  readonly tenant?: string | undefined;
  /** The caller, as `namespace/account`. */
  readonly as?: string | undefined;
  /** By the key of a Cluster, or of a unit. */
  readonly isVisible?: (key: string) => boolean;
}

type Found = Pick<Explanation, "paths" | "reason" | "releaseGroup">;

export function explain(fleet: Fleet, host: string, from: string, question: Question): Explanation {
  const setAside = whySetAside(fleet, host, question);
  if (setAside === undefined) return explainPlanned(fleet, host, from, question);
  const reason = `It is set aside, so its paths are not known: clusters keep the routes that they have. ${setAside}`;
  return { host, from, reachable: false, paths: [], reason };
}

/** One caller's paths might be found, but they would not be the ones in force. */
function whySetAside(fleet: Fleet, host: string, { isVisible = () => true }: Question): string | undefined {
  const unit = unitWith(fleet, host.toLowerCase().replace(/\.$/, ""));
  if (fleet.isOffline || unit === undefined || !isVisible(unit)) return undefined;
  try {
    goalOf(fleet, topologyOf(fleet), unit);
    return undefined;
  } catch (error) {
    return whyUnplanned(error);
  }
}

function explainPlanned(fleet: Fleet, host: string, from: string, question: Question): Explanation {
  const found = explainPaths(fleet, host, from, question);
  const [{ as, isVisible = () => true }, unit] = [question, unitWith(fleet, found.host)];
  if (as === undefined || unit === undefined || !found.reachable) return found;
  const access = explainAccess(fleet, topologyOf(fleet), unit, found.paths, as, isVisible);
  return { ...found, access: isHidden(fleet, unit, from, as) ? refusedBy(unit, access) : access };
}

function isHidden(fleet: Fleet, unit: string, from: string, as: string): boolean {
  const service = serviceFrom(fleet, topologyOf(fleet), unit, from);
  const audience = service?.isEnforced ? service.audienceIn(from) : undefined;
  return audience?.every((namespace) => namespace !== ANY && !as.startsWith(`${namespace}/`)) ?? false;
}

function refusedBy(service: string, access: AccessAnswer): AccessAnswer {
  const denial = { allowed: false, setting: `GlobalService/${service}`, rule: "visibility WORKSPACE" };
  return { ...access, allowed: false, rulings: access.rulings.map((each) => ({ ...each, ...denial })) };
}

function explainPaths(
  fleet: Fleet,
  wanted: string,
  from: string,
  { offline, tenant, isVisible = () => true }: Question,
): Explanation {
  const host = wanted.toLowerCase().replace(/\.$/, "");
  const refuse = (reason: string): Explanation => ({ host, from, reachable: false, paths: [], reason });
  const topology = topologyOf(fleet);
  const clusters = [...topology.members.keys()].filter((name) => isVisible(`Cluster/${name}`));
  if (!clusters.includes(from)) return refuse(`There is no cluster ${quoted(from)}.${suggestion(from, clusters)}`);

  const [local, key] = [host.endsWith(".svc.cluster.local"), unitWith(fleet, host)];
  const inSets = key === undefined || !isVisible(key) ? [] : resolveServices(fleet, topology, key, { assume: offline });
  const service = inSets.find(({ isFor }) => isFor?.(topology.members.get(from) as Member) ?? true);
  if (
    local &&
    key &&
    isVisible(key) &&
    !(service && failoverClusters(fleet, key, { assume: offline }).includes(from))
  ) {
    const found = inOwnCluster(fleet, key, from, tenant);
    return found
      ? { host, from, reachable: true, ...found }
      : refuse(
          `${from} is not known to have the Service ${key}, and a cluster-local name leads elsewhere only when it fails over.`,
        );
  }
  const hasHost = ({ hosts }: Service): boolean => hosts.some(({ name }) => name === host);
  const isHere = service && service.providers.length > 0 && (local || hasHost(service));
  if (key && !isHere && inSets.some((each) => each !== service && each.providers.length > 0))
    return refuse(inAnotherSet(fleet, key, host, topology.members.get(from) as Member));
  if (!service) {
    const vips = [...fleet.vips].filter(([name, vip]) => !name.endsWith(SHARE_SUFFIX) && isVisible(vip.service));
    // `get` and `delete` take a service's name, so people try it here too.
    const [ofService] = vips.find(([, vip]) => `/${vip.service}`.endsWith(`/${host}`)) ?? [];
    const hint = ofService
      ? ` Did you mean ${ofService}?`
      : suggestion(
          host,
          vips.map(([name]) => name),
        );
    return refuse(`No shared service or gateway has the host ${quoted(host)}.${hint}`);
  }
  const caller = service.topology.members.get(from) as Member;
  const gaps = gapsInAdmission(service, consumersOf(service)).map(({ message, fix }) => `${message} ${fix}`);
  const withGaps = (reason: string): string => [reason, ...gaps].join(" ").trim();
  if (!mayConsume({ ...service, consumers: undefined }, caller))
    return refuse(
      withGaps(
        `No namespace of ${from} may see ${host}. See the service's visibility, or the workspaces' hostsReachability.`,
      ),
    );
  if (!mayConsume(service, caller))
    return refuse(
      withGaps(
        `${from} is not among the consumers of ${service.key}. Add { cluster: ${from} } to spec.consumers of that GlobalService.`,
      ),
    );

  const found =
    follow(fleet, service, from, tenant) ??
    (offline ? followAssumed(fleet, topology, service.key, from, tenant) : undefined);
  if (found) {
    const ends = sortedUnique(found.paths.map(({ clusters }) => clusters.at(-1) ?? from));
    const closed = closedNote(fleet, service.key, ends, isVisible) ?? "";
    return { host, from, reachable: true, ...found, reason: withGaps(`${closed} ${found.reason}`) };
  }

  const { choices } = branchFor(fleet, service, from, tenant, true);
  const version = service.variants.find(({ variant }) => variant === choices[0]?.subset) ?? service;
  const providers = version.providers.filter(
    (each) => isServing(each) || (offline && version === service && each.weight !== 0 && !each.withheldBy),
  );
  if (providers.length > 0) {
    const gap = findGap(
      service.topology,
      caller,
      providers.map(({ member }) => member),
    );
    return refuse([gap.reason, gap.fixes.join(" Or: ")].join(" "));
  }
  if (hostOfGatewayKey(service.key) !== undefined)
    return refuse(
      `No cluster is known to have a gateway for ${host} whose Service has the port ${EAST_WEST_PORT}. See the gateway's findings, with: hopwise status`,
    );
  return refuse(
    whyUnrouted(fleet, service) ||
      `No provider can have the subset ${version.variant}: its labels contradict the service's selector, or the providers are backends.`,
  );
}

function inAnotherSet(fleet: Fleet, key: string, host: string, { name, clusterSet }: Member): string {
  if (hostOfGatewayKey(key) !== undefined)
    return `No gateway serves ${host} in the cluster set ${clusterSet}, which ${name} is in.`;
  const environment = environmentAt(fleet, name, parseServiceKey(key).namespace);
  const beside = providersOf(fleet, topologyOf(fleet), key).some(({ member }) => member.clusterSet === clusterSet);
  const place =
    environment === undefined
      ? `in the cluster set ${clusterSet}${beside ? ", outside its providers' environment" : ""}`
      : `in the environment ${environment}`;
  return `${name} is ${place}, where no cluster provides ${host}. To have calls cross, name the providers in spec.providers of the GlobalService ${key}, and add { cluster: ${name} } to its spec.consumers.`;
}

export function unitWith(fleet: Fleet, host: string): string | undefined {
  if (host.endsWith(`.${SHARE_SUFFIX}`)) return undefined;
  const local = host.endsWith(".svc.cluster.local") ? parseServiceReference(host) : undefined;
  if (local?.name) return `${local.namespace}/${local.name}`;
  return fleet.vips.get(host)?.service ?? (hostnamesOf(fleet).spread.has(host) ? gatewayKey(host) : undefined);
}

/** What a request gets that has the tenant's header and matches nothing else. */
function branchFor(
  fleet: Fleet,
  { key, ports }: Pick<Service, "key" | "ports">,
  from: string,
  tenant: string | undefined,
  isAcross: boolean,
): Branch {
  const plans = planPorts(fleet, key, serviceRouteIn(fleet, key, from, isAcross)?.resource.spec, ports);
  const { branches = [] } = plans.find(({ type }) => type === "HTTP") ?? plans[0] ?? {};
  const isTenants = ({ release, match }: Branch): boolean =>
    release !== undefined && (match ?? []).some(({ headers = {} }) => Object.values(headers)[0]?.exact === tenant);
  return branches.find(isTenants) ?? branches.find(({ match }) => !match) ?? branches.at(-1) ?? { choices: [] };
}

function versionNote(fleet: Fleet, key: string, { release }: Branch, tenant: string | undefined): string | undefined {
  const group = releasesOf(fleet)
    .get(key)
    ?.find(({ metadata }) => metadata.name === release);
  if (!group)
    return tenant === undefined
      ? undefined
      : `No release group has both the tenant ${tenant} and ${key}, so it gets the default.`;
  const labels = Object.entries(group.spec.services.find(({ service }) => service === key)?.labels ?? {}).map((pair) =>
    pair.join("="),
  );
  const who =
    tenant !== undefined && group.spec.tenants?.includes(tenant)
      ? `A request with ${group.spec.header ?? TENANT_HEADER}: ${tenant}`
      : "By default a request";
  return `${who} goes to the pods with ${listed(labels)}, by ReleaseGroup ${release}.`;
}

function inOwnCluster(fleet: Fleet, key: string, from: string, tenant: string | undefined): Found | undefined {
  const facts = fleet.serviceFacts.get(key)?.get(from);
  if (!facts && (fleet.clusterFacts.has(from) || !(serviceRouteIn(fleet, key, from, false) || isShared(fleet, key))))
    return undefined;
  const branch = branchFor(fleet, { key, ports: facts?.ports ?? [] }, from, tenant, false);
  const total = sum(branch.choices.map(({ weight }) => weight));
  const paths = branch.choices.flatMap(({ subset, weight }) =>
    weight > 0 ? [{ clusters: [from], tier: 0, share: weight / total, addresses: [], subset }] : [],
  );
  return {
    paths,
    releaseGroup: branch.release,
    reason: ["The name does not fail over.", versionNote(fleet, key, branch, tenant)].filter(Boolean).join(" "),
  };
}

function follow(fleet: Fleet, service: Service, from: string, tenant: string | undefined): Found | undefined {
  const routes = routeFrom(fleet, service, from);
  const branch = branchFor(fleet, service, from, tenant, true);
  const traced = branch.choices.flatMap(({ subset, weight, other }) => {
    const version = subset === undefined ? service : service.variants.find(({ variant }) => variant === subset);
    const call = version && weight > 0 && !other ? routes.get(slotOf(from, "call", version.target)) : undefined;
    if (!version || call?.role !== "consume") return [];
    const unready = version.providers.filter(({ ready }) => !ready).map(({ member }) => member.name);
    return [{ subset, weight, call, unready, ...tracePaths(routes, from, call, !unready.includes(from)) }];
  });
  if (traced.length === 0) return undefined;
  const weighed = traced.flatMap(({ paths, subset, weight }) =>
    paths.map((path) => ({ ...path, share: path.share * weight, ...(subset !== undefined && { subset }) })),
  );
  const paths = [
    ...groupBy(
      weighed.sort((a, b) => a.tier - b.tier),
      ({ tier }) => tier,
    ).values(),
  ].flatMap((tier) => {
    const total = sum(tier.map(({ share }) => share));
    return tier.map((path) => ({ ...path, share: Number((path.share / total).toPrecision(12)) }));
  });
  const notes = [
    versionNote(fleet, service.key, branch, tenant),
    traced.some(({ call }) => call.split) &&
      "The paths merge or cross, so a weighted split keeps the shares exact. Such a split fails over only through the hub.",
    ...traced.map(
      ({ subset, unready }) =>
        unready.length > 0 && `No pod${subset === undefined ? "" : ` of ${subset}`} is ready in ${listed(unready)}.`,
    ),
    spreadNote(fleet, service.key, from),
    traced.some(({ complete }) => !complete) && "There are more paths than are listed.",
  ];
  return {
    paths,
    reason: notes.filter(Boolean).join(" "),
    ...(branch.release !== undefined && { releaseGroup: branch.release }),
  };
}

function spreadNote(fleet: Fleet, key: string, from: string): string | undefined {
  const uses = hostnamesOf(fleet).spread.get(hostOfGatewayKey(key) ?? "") ?? [];
  const { gateway } = uses.find(({ gateway }) => selects(gateway.patterns, from, gateway.namespace)) ?? {};
  return (
    gateway && `These are the paths of sidecars. Outside traffic goes by the clusters and weights of ${gateway.key}.`
  );
}

/** The path as it will be once edges have reported gateway addresses, ports and selectors. */
function followAssumed(
  fleet: Fleet,
  known: Topology,
  key: string,
  from: string,
  tenant: string | undefined,
): Found | undefined {
  const lacksAddress = (name: string): boolean =>
    known.members.get(name)?.addresses.length === 0 && !fleet.expired.has(name);
  const topology = known.adjusted((member) =>
    lacksAddress(member.name) ? { ...member, addresses: [{ address: "unknown", port: EAST_WEST_PORT }] } : member,
  );
  const service = serviceFrom(fleet, topology, key, from, { assume: true });
  if (!service) return undefined;
  const completed = (each: Service): Service => ({
    ...each,
    hosts: [{ name: shareHost(each.target), vip: "" }],
    providers: each.providers.map((provider, index) => {
      const isUnknown = !service.providers[index]?.backing && !provider.withheldBy;
      return { ...provider, backing: provider.backing ?? (isUnknown ? { selector: {}, targetPorts: {} } : undefined) };
    }),
    variants: each.variants.map(completed),
  });
  const found = follow(fleet, completed(service), from, tenant);
  if (!found) return undefined;

  const unaddressed = sortedUnique(found.paths.flatMap(({ clusters }) => clusters.slice(1))).filter(lacksAddress);
  const unbacked =
    hostOfGatewayKey(key) === undefined
      ? `the ${service.ports.length > 0 ? "selector" : "ports"} of ${key}`
      : "the gateway's Service";
  const missing = [
    ...unaddressed.map((name) => `the gateway address of ${name}`),
    ...(service.providers.some(({ backing }) => !backing) ? [unbacked] : []),
  ];
  return {
    ...found,
    paths: found.paths.map((path) => ({
      ...path,
      addresses: path.addresses.map((each, step) => (lacksAddress(path.clusters[step + 1] ?? "") ? [] : each)),
    })),
    reason:
      `Nothing is rendered for this path until these are declared, or an edge reports them: ${listed(missing)}. ${found.reason}`.trim(),
  };
}

function suggestion(word: string, candidates: Iterable<string>): string {
  const near = nearestName(word, candidates);
  return near ? ` Did you mean ${near}?` : "";
}
