import { getOrCreate, listed, nearestName, quoted, sortedUnique } from "#base";
import { ANY, gatewaysOf, hostOfGatewayKey, isServiceKey, isShared, namespaceOfRelease, SHARE_SUFFIX } from "#model";
import type { Fleet, ReleaseKey, ServiceKey, ServiceRoutes } from "#model";
import { closedNote, consumersOf, environmentAt, failoverClusters, gapsInAdmission, goalOf, hostsFor } from "#mesh";
import { deadHopsOf, localEndsOf, mayConsume, planPorts, portsOfCall, providersOf, releasesOf } from "#mesh";
import { resolveServices, routesOfRelease, serviceFrom, serviceRouteIn, serviceRoutesOf, topologyOf } from "#mesh";
import { whyUnplanned, type Member, type Service } from "#mesh";
import { reservedPortsOf } from "../findings/reserved-ports.ts";
import { whyUnrouted } from "../findings/routing.ts";
import { explainAccess, type AccessAnswer } from "./explain-access.ts";
import { callOf, follow, followAssumed, startsOf, type Asked, type FoundPaths } from "./explain-paths.ts";
import type { RouteSource } from "./explain-paths.ts";
import { isLocalName, releaseKeyOfHost } from "./hosts.ts";
import { gapTo, noGatewayFor } from "../findings/why-no-path.ts";

export interface RouteExplanation extends FoundPaths {
  readonly host: string;
  readonly from: string;
  /** By the routes that are planned. */
  readonly reachable: boolean;
  /** The host or the cluster does not exist, or the reader may not see it. So nothing is known about its paths. */
  readonly unknown?: true;
  readonly access?: AccessAnswer;
}

export interface ExplainQuery {
  /** No edge has reported, so a path that lacks only facts that an edge would discover is still given. */
  readonly offline: boolean;
  /** Of the request, as ReleaseGroups know it. */
  readonly tenant?: string | undefined;
  readonly port?: number | undefined;
  /** The caller, as `namespace/account`. */
  readonly as?: string | undefined;
  /** By the key of a Cluster, or of a release unit. Absent: the reader sees everything. */
  readonly isVisible?: ((key: ReleaseKey) => boolean) | undefined;
}

/** Paths, or the reason why there are none. */
type Answer = FoundPaths | string;

export function refusal(host: string, from: string, reason: string): RouteExplanation {
  return { host, from, reachable: false, paths: [], providers: [], reason };
}

/** Reads the routes that are rendered for the fleet. The resources are asked only why there is none. */
export function explainRoute(fleet: Fleet, wanted: string, from: string, question: ExplainQuery): RouteExplanation {
  const { offline, tenant, port, as, isVisible = () => true } = question;
  const [host, topology] = [wanted.toLowerCase().replace(/\.$/, ""), topologyOf(fleet)];
  const unknown = (what: string, hint: string): RouteExplanation => ({
    ...refusal(host, from, `${what}${question.isVisible ? ", or you may not see it" : ""}.${hint}`),
    unknown: true,
  });
  const clusters = [...topology.members.keys()].filter((name) => isVisible(`Cluster/${name}`));
  if (!clusters.includes(from)) return unknown(`There is no cluster ${quoted(from)}`, suggestion(from, clusters));
  const key = releaseKeyOfHost(fleet, host);
  if (key === undefined || !isVisible(key))
    return unknown(`No shared service or gateway has the host ${quoted(host)}`, hintFor(fleet, host, isVisible));

  const goals = new Map<ReleaseKey, ServiceRoutes>();
  try {
    goals.set(key, goalOf(fleet, topology, key).routes);
  } catch (error) {
    const why = `It is set aside, so its paths are not known: clusters keep the routes that they have.`;
    return refusal(host, from, `${why} ${whyUnplanned(error)}`);
  }
  const source: RouteSource = (each) =>
    isVisible(each) ? getOrCreate(goals, each, () => routesOfRelease(fleet, topology, each)) : undefined;
  const asked = { key, host, from, namespace: as?.split("/")[0], tenant, port };
  const answer =
    lacksPort(fleet, source, asked) ??
    (isLocalName(host) && isServiceKey(key)
      ? byLocalName(fleet, source, { ...asked, key }, offline)
      : bySharedHost(fleet, source, asked, offline));
  if (typeof answer === "string") return refusal(host, from, answer);

  const closed = closedNote(fleet, key, sortedUnique(answer.providers.map(({ cluster }) => cluster)), isVisible);
  const reason = [closed, answer.reason, ...deadNotes(fleet, answer, isVisible)].filter(Boolean).join(" ");
  const found = { host, from, reachable: true, ...answer, reason };
  if (as === undefined) return found;
  const starts = startsOf(fleet, source, asked);
  const access = explainAccess(fleet, key, starts, found, as, isVisible);
  // A local name that fails over leads to the shared host.
  const isShown = isLocalName(host) && !starts?.some(({ call }) => call);
  return { ...found, access: !isShown && isHidden(fleet, key, from, as) ? refusedBy(key, access) : access };
}

function hintFor(fleet: Fleet, host: string, isVisible: (key: ReleaseKey) => boolean): string {
  const vips = [...fleet.vips].filter(([name, vip]) => !name.endsWith(SHARE_SUFFIX) && isVisible(vip.service));
  // `get` and `delete` take a service's name, so people try it here too.
  const [ofService] = vips.find(([, vip]) => `/${vip.service}`.endsWith(`/${host}`)) ?? [];
  return ofService
    ? ` Did you mean ${ofService}?`
    : suggestion(
        host,
        vips.map(([name]) => name),
      );
}

function lacksPort(fleet: Fleet, source: RouteSource, asked: Asked): string | undefined {
  const [{ key, host, from, port }, routes] = [asked, source(asked.key) ?? new Map()];
  if (port === undefined) return undefined;
  const own = isLocalName(host) && isServiceKey(key) ? fleet.serviceFacts.get(key)?.get(from)?.ports : undefined;
  const ports = own?.map(({ number }) => number) ?? portsOfCall(routes, callOf(fleet, routes, asked));
  return ports.length === 0 || ports.includes(port)
    ? undefined
    : `${host} has no port ${port}. Give one that it has: ${listed(ports.map(String))}.`;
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

function isNamedAnywhere(fleet: Fleet, key: ServiceKey): boolean {
  const ends = gatewaysOf(fleet).flatMap(({ servers }) => servers.flatMap(({ rules }) => rules));
  return (
    isShared(fleet, key) ||
    serviceRoutesOf(fleet).has(key) ||
    releasesOf(fleet).has(key) ||
    ends.some((rule) => localEndsOf(fleet, rule).includes(key))
  );
}

function byLocalName(fleet: Fleet, source: RouteSource, asked: Asked & { key: ServiceKey }, offline: boolean): Answer {
  const { key, from } = asked;
  const isReported = fleet.serviceFacts.get(key)?.has(from) ?? false;
  const exposing = offline && !isReported ? failoverClusters(fleet, key, { assume: true }) : [];
  const mayFailOver = exposing.length > 1 && exposing.includes(from);
  const found =
    (mayFailOver && isNamedAnywhere(fleet, key) ? followAssumed(fleet, source, asked) : undefined) ??
    follow(fleet, source, asked);
  if (found) return found;
  if (startsOf(fleet, source, asked)) return whyNoVersion(fleet, asked, offline);
  const isDeclared = providersOf(fleet, topologyOf(fleet), key).some(({ member }) => member.name === from);
  if (isReported || (isDeclared && !fleet.clusterFacts.has(from))) {
    const own = { tier: 0, share: 1 };
    const [paths, providers] = [[{ clusters: [from], ...own, addresses: [] }], [{ cluster: from, ...own }]];
    return { paths, providers, reason: "The name does not fail over." };
  }
  return mayFailOver
    ? `No file names the Service ${key}, and no edge has reported it. Its name fails over only once edges have, in two clusters that expose it.`
    : `${from} is not known to have the Service ${key}, and a cluster-local name leads elsewhere only when it fails over.`;
}

function bySharedHost(fleet: Fleet, source: RouteSource, asked: Asked, offline: boolean): Answer {
  const [{ key, host, from }, topology] = [asked, topologyOf(fleet)];
  const member = topology.members.get(from) as Member;
  const inSets = resolveServices(fleet, topology, key);
  const hasHost = ({ hosts }: Service): boolean => hosts.some(({ name }) => name === host);
  const whole = inSets.find(({ isFor }) => isFor?.(member) ?? true);
  const service = whole?.pods?.find(hasHost) ?? whole;
  const gaps = service ? gapsInAdmission(service, consumersOf(service)) : [];
  const withGaps = (reason: string): string =>
    [reason, ...gaps.map(({ message, fix }) => `${message} ${fix}`)].join(" ").trim();
  const noted = (found: FoundPaths): FoundPaths => ({ ...found, reason: withGaps(found.reason) });
  const found = follow(fleet, source, asked);
  const ports = asked.port === undefined ? (service?.ports.map(({ number }) => number) ?? []) : [asked.port];
  const failing = service ? ports.flatMap((each) => reservedPortsOf(service).get(each) ?? []) : [];
  if (found && failing.length > 0 && failing.length === ports.length) return failing.join(" ");
  if (found) return noted({ ...found, reason: [...failing, found.reason].join(" ") });

  const isHere = service && service.providers.length > 0 && hasHost(service);
  if (!isHere && inSets.some((each) => each !== service && each.providers.length > 0))
    return inAnotherSet(fleet, key, host, member);
  if (!service) return `No shared service or gateway has the host ${quoted(host)}.`;
  const caller = service.topology.members.get(from) as Member;
  if (!hostsFor(service, caller).some(({ name }) => name === host) && service.mcsHosts)
    return hasHost(service)
      ? `${from} gets no names under clusterset.local. Set serviceExports=true in its edge's chart.`
      : `${host} is not routed. See the findings of ${key}, with: hopwise status`;
  if (!mayConsume({ ...service, consumers: undefined }, caller))
    return withGaps(
      `No namespace of ${from} may see ${host}. See the service's visibility, or the workspaces' hostsReachability.`,
    );
  if (!mayConsume(service, caller))
    return withGaps(
      `${from} is not among the consumers of ${key}. Add { cluster: ${from} } to spec.consumers of that GlobalService.`,
    );
  const assumed = offline ? followAssumed(fleet, source, asked) : undefined;
  return assumed ? noted(assumed) : whyNoVersion(fleet, asked, offline, service);
}

/** The caller may have the host, and no path leads to the version that its request is for. */
function whyNoVersion(
  fleet: Fleet,
  { key, host, from, tenant, port }: Asked,
  offline: boolean,
  given?: Service,
): string {
  const service = given ?? serviceFrom(fleet, topologyOf(fleet), key, from);
  if (!service) return `The rules for ${host} in ${from} lead to no pod. See the findings of its ServiceRoute.`;
  const route = isServiceKey(key) ? serviceRouteIn(fleet, key, from, true) : undefined;
  const branches = planPorts(fleet, key, route?.resource.spec, service.ports).flatMap((plan) => plan.branches);
  const isTenants = ({ headers = {} }): boolean => Object.values<{ exact?: string }>(headers)[0]?.exact === tenant;
  const { choices = [] } =
    branches.find(({ release, match }) => release !== undefined && match?.some(isTenants)) ??
    branches.find(({ match }) => !match) ??
    {};
  const version =
    service.variants.find(({ variant }) => variant === choices[0]?.subset) ??
    service.portGroups?.find(({ ports }) => ports.some(({ number }) => number === port)) ??
    service;
  const onward = choices[0]?.other ? undefined : choices[0]?.port;
  if (onward !== undefined && service.ports.length > 0 && service.ports.every(({ number }) => number !== onward))
    return `${route?.key} sends these calls to port ${onward}, which ${key} does not have.`;
  const gap = gapTo(fleet, version, from, offline && version === service);
  if (gap) return `${gap.reason} ${gap.fixes.join(" Or: ")}`;
  return (
    noGatewayFor(service) ??
    (whyUnrouted(fleet, service) ||
      `No provider can have the subset ${version.variant}: its labels contradict the service's selector, or the providers are backends.`)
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

function suggestion(word: string, candidates: Iterable<string>): string {
  const near = nearestName(word, candidates);
  return near ? ` Did you mean ${near}?` : "";
}
