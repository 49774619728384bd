import { nearestName, quoted, sortedUnique } from "#base";
import { ANY, EAST_WEST_PORT, gatewayKey, hostnamesOf, hostOfGatewayKey, isServiceKey, serviceKey } from "#model";
import { namespaceOfRelease, parseServiceReference, SHARE_SUFFIX, type Fleet, type ReleaseKey } from "#model";
import { closedNote, consumersOf, environmentAt, failoverClusters, gapsInAdmission, goalOf, isServing } from "#mesh";
import { mayConsume, providersOf, resolveServices, serviceFrom, topologyOf, whyUnplanned, type Member } from "#mesh";
import { deadHopsOf, hostsFor, type Service } from "#mesh";
import { whyUnrouted } from "../findings/routing.ts";
import { explainAccess, type AccessAnswer } from "./explain-access.ts";
import { branchFor, follow, followAssumed, inOwnCluster, type FoundPaths } from "./explain-paths.ts";
import { findGap } from "./gap.ts";

export interface RouteExplanation extends FoundPaths {
  readonly host: string;
  readonly from: string;
  readonly reachable: boolean;
  readonly access?: AccessAnswer;
}

export interface ExplainQuery {
  /** No edge has reported, so a path that lacks only facts that an edge would discover is still given. */
  readonly offline: boolean;
  /** Of the request, as ReleaseGroups know it. */
  readonly tenant?: string | undefined;
  /** The caller, as `namespace/account`. */
  readonly as?: string | undefined;
  /** By the key of a Cluster, or of a release unit. */
  readonly isVisible?: (key: ReleaseKey) => boolean;
}

export function explainRoute(fleet: Fleet, host: string, from: string, question: ExplainQuery): RouteExplanation {
  const setAside = whySetAside(fleet, host, question);
  if (setAside === undefined) return explainPlanned(fleet, host, from, question);
  const reason = `It is set aside, so its paths are not known: clusters keep the routes that they have. ${setAside}`;
  return { host, from, reachable: false, paths: [], reason };
}

/** One caller's paths might be found, but they would not be the ones in force. */
function whySetAside(fleet: Fleet, host: string, { isVisible = () => true }: ExplainQuery): string | undefined {
  const releaseKey = releaseKeyOfHost(fleet, host.toLowerCase().replace(/\.$/, ""));
  if (fleet.isOffline || releaseKey === undefined || !isVisible(releaseKey)) return undefined;
  try {
    goalOf(fleet, topologyOf(fleet), releaseKey);
    return undefined;
  } catch (error) {
    return whyUnplanned(error);
  }
}

function explainPlanned(fleet: Fleet, host: string, from: string, question: ExplainQuery): RouteExplanation {
  const found = explainPaths(fleet, host, from, question);
  const [{ as, isVisible = () => true }, releaseKey] = [question, releaseKeyOfHost(fleet, found.host)];
  if (as === undefined || releaseKey === undefined || !found.reachable) return found;
  const access = explainAccess(fleet, topologyOf(fleet), releaseKey, found.paths, as, isVisible);
  return { ...found, access: isHidden(fleet, releaseKey, from, as) ? refusedBy(releaseKey, access) : access };
}

function isHidden(fleet: Fleet, releaseKey: ReleaseKey, from: string, as: string): boolean {
  const service = serviceFrom(fleet, topologyOf(fleet), releaseKey, from);
  const audience = service?.isEnforced ? service.audienceIn(from) : undefined;
  return audience?.every((namespace) => namespace !== ANY && !as.startsWith(`${namespace}/`)) ?? false;
}

function refusedBy(service: ReleaseKey, access: AccessAnswer): AccessAnswer {
  const denial = { allowed: false, setting: `GlobalService/${service}` as const, rule: "visibility WORKSPACE" };
  return { ...access, allowed: false, rulings: access.rulings.map((each) => ({ ...each, ...denial })) };
}

function explainPaths(
  fleet: Fleet,
  wanted: string,
  from: string,
  { offline, tenant, isVisible = () => true }: ExplainQuery,
): RouteExplanation {
  const host = wanted.toLowerCase().replace(/\.$/, "");
  const refuse = (reason: string): RouteExplanation => ({ host, from, reachable: false, paths: [], reason });
  const topology = topologyOf(fleet);
  const clusters = [...topology.members.keys()].filter((name) => isVisible(`Cluster/${name}`));
  if (!clusters.includes(from)) return refuse(`There is no cluster ${quoted(from)}.${suggestion(from, clusters)}`);

  const [local, key] = [host.endsWith(".svc.cluster.local"), releaseKeyOfHost(fleet, host)];
  const inSets = key === undefined || !isVisible(key) ? [] : resolveServices(fleet, topology, key, { assume: offline });
  const hasHost = ({ hosts }: Service): boolean => hosts.some(({ name }) => name === host);
  const whole = inSets.find(({ isFor }) => isFor?.(topology.members.get(from) as Member) ?? true);
  const pod = whole?.pods?.find(hasHost);
  const service = pod ?? whole;
  if (
    local &&
    key &&
    isVisible(key) &&
    !(service && isServiceKey(key) && failoverClusters(fleet, key, { assume: offline }).includes(from))
  ) {
    const found = isServiceKey(key) && inOwnCluster(fleet, key, from, tenant);
    return found
      ? { host, from, reachable: true, ...found }
      : refuse(
          `${from} is not known to have the Service ${key}, and a cluster-local name leads elsewhere only when it fails over.`,
        );
  }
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
  if (!local && !hostsFor(service, caller).some(({ name }) => name === host) && service.mcsHosts)
    return refuse(
      hasHost(service)
        ? `${from} gets no names under clusterset.local. Set serviceExports=true in its edge's chart.`
        : `${host} is not routed. See the findings of ${service.key}, with: hopwise status`,
    );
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
    return {
      host,
      from,
      reachable: true,
      ...found,
      reason: withGaps([closed, found.reason, ...deadNotes(fleet, found, isVisible)].join(" ")),
    };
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

/** The paths are what the hub has sent. Each edge then goes by what it sees. */
function deadNotes(fleet: Fleet, { paths }: FoundPaths, isVisible: (key: ReleaseKey) => boolean): string[] {
  const notes = paths.flatMap(({ clusters }) =>
    clusters.flatMap((cluster, at) => {
      const next = clusters[at + 1] ?? "";
      const isSeen = [cluster, next].every((each) => isVisible(`Cluster/${each}`));
      return isSeen && deadHopsOf(fleet, topologyOf(fleet), cluster).includes(next)
        ? [`${next} no longer answers ${cluster}, whose edge tries that hop last.`]
        : [];
    }),
  );
  return sortedUnique(notes);
}

function inAnotherSet(fleet: Fleet, key: ReleaseKey, host: string, { name, clusterSet }: Member): string {
  if (hostOfGatewayKey(key) !== undefined)
    return `No gateway serves ${host} in the cluster set ${clusterSet}, which ${name} is in.`;
  const environment = environmentAt(fleet, name, namespaceOfRelease(key));
  const beside = providersOf(fleet, topologyOf(fleet), key).some(({ member }) => member.clusterSet === clusterSet);
  const place =
    environment === undefined
      ? `in the cluster set ${clusterSet}${beside ? ", outside its providers' environment" : ""}`
      : `in the environment ${environment}`;
  return `${name} is ${place}, where no cluster provides ${host}. To have calls cross, name the providers in spec.providers of the GlobalService ${key}, and add { cluster: ${name} } to its spec.consumers.`;
}

export function releaseKeyOfHost(fleet: Fleet, host: string): ReleaseKey | undefined {
  if (host.endsWith(`.${SHARE_SUFFIX}`)) return undefined;
  const local = host.endsWith(".svc.cluster.local") ? parseServiceReference(host) : undefined;
  if (local?.name) return serviceKey(local.namespace ?? "", local.name);
  return fleet.vips.get(host)?.service ?? (hostnamesOf(fleet).spread.has(host) ? gatewayKey(host) : undefined);
}

function suggestion(word: string, candidates: Iterable<string>): string {
  const near = nearestName(word, candidates);
  return near ? ` Did you mean ${near}?` : "";
}
