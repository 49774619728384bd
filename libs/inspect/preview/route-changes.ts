import { getOrCreate, listed, sameData, sortedUnique, sum } from "#base";
import { hostOfGatewayKey, isServiceKey, localHost, routeKeyOf, SHARE_SUFFIX, sideOf, targetName } from "#model";
import type { ConsumeRoute, ReleaseKey, Route, RouteKey, ServiceRoutes } from "#model";
import { destinationsOf, isCutOff, portsOfCall, tracePaths, type ProviderShare, type Reach } from "#mesh";
import type { RoutePath, Start } from "#mesh";
import type { RoutesByCluster } from "./difference.ts";

export interface RouteChange {
  /** `namespace/name`, or `gateway:HOST` */
  readonly service: ReleaseKey;
  /** The callers'. */
  readonly cluster: string;
  /** `interrupted`: under an outage, calls fail until the hub sends other routes. */
  readonly change: "gains" | "loses" | "changes" | "interrupted";
  readonly message: string;
  /** Of `changes`: the part of its calls that would take another path. */
  readonly moved?: number;
}

/** One release unit, before or after. */
export interface ReleaseView {
  readonly routes: ServiceRoutes;
  readonly reach: Reach | undefined;
}

interface View {
  readonly call: ConsumeRoute;
  readonly paths: readonly RoutePath[];
  readonly providers: readonly ProviderShare[];
}

const MOST_TOLD = 5;

export function byRelease(routes: RoutesByCluster): Map<ReleaseKey, Map<RouteKey, Route>> {
  const releaseKeys = new Map<ReleaseKey, Map<RouteKey, Route>>();
  for (const [cluster, own] of routes) {
    for (const route of own) {
      if (route.role === "configure" && !route.settings.some(({ type }) => type === "host-rules")) continue;
      const routeKey = routeKeyOf(cluster, sideOf(route), route.target);
      getOrCreate(releaseKeys, route.service, () => new Map()).set(routeKey, route);
    }
  }
  return releaseKeys;
}

/** What the callers in one cluster would notice. */
export function routeChange(
  service: ReleaseKey,
  cluster: string,
  before: ReleaseView,
  after: ReleaseView,
  isInterrupted: boolean,
): RouteChange | undefined {
  const [old, next] = [before, after].map((side) => viewOf(service, cluster, side));
  const as = (change: RouteChange["change"], words: string): RouteChange => ({
    service,
    cluster,
    change,
    message: `${cluster} ${words}.`,
  });
  const name = nameOf(service, (next ?? old)?.call);
  if (!old) return next && as("gains", `gains a route to ${name}: ${mainPaths(next)}`);
  if (!next) return as("loses", `loses its route to ${name}${after.reach ? "" : ", which is no longer shared"}`);
  if (isCutOff(cluster, before.reach, after.reach)) return as("loses", `loses its route to every ready pod of ${name}`);
  if (old.paths.length > 0 && next.paths.length === 0)
    return as("loses", `loses its route to every version of ${name} that takes calls`);
  if (isInterrupted)
    return as("interrupted", `loses calls to ${name} until the hub sends it other routes: ${mainPaths(next)}`);
  const differences = [
    ...mainChange(old, next),
    ...gainsAndLosses("fallback", fallbacks(old), fallbacks(next), [...allPaths(old, 0), ...allPaths(next, 0)]),
    ...gainsAndLosses("host", hostNames(old.call), hostNames(next.call)),
    ...gainsAndLosses("port", portNumbers(old.call), portNumbers(next.call)),
    ...(sameData(old.call.visibleTo ?? null, next.call.visibleTo ?? null)
      ? []
      : [`shows it to ${next.call.visibleTo ? `only ${listed(next.call.visibleTo)}` : "every namespace"}`]),
  ];
  if (differences.length === 0) return undefined;
  return { ...as("changes", `still reaches ${name}, and ${differences.join("; ")}`), moved: movedPart(old, next) };
}

/** What some paths lose. Where there are too many to list, the providers' shares still tell. */
function movedPart(old: View, next: View): number {
  const lost = (sharesIn: (view: View) => [string, number][]): number => {
    const kept = new Map(sharesIn(next));
    return sum(sharesIn(old).map(([name, share]) => Math.max(0, share - (kept.get(name) ?? 0))));
  };
  const most = Math.max(
    lost(({ paths }) => paths.filter(({ tier }) => tier === 0).map((path) => [drawn(path), path.share])),
    lost(({ providers }) => providers.filter(({ tier }) => tier === 0).map(({ cluster, share }) => [cluster, share])),
  );
  return Number(most.toFixed(4));
}

function mainCall(service: ReleaseKey, cluster: string, routes: ServiceRoutes): ConsumeRoute | undefined {
  const call = routes.get(routeKeyOf(cluster, "call", targetName(service)));
  return call?.role === "consume" ? call : undefined;
}

/** Where a plain request of the cluster's callers goes, for each of the service's ports. */
export function startsByPort(service: ReleaseKey, cluster: string, { routes, reach }: ReleaseView): Start[][] {
  const call = mainCall(service, cluster, routes);
  if (!call) return [];
  const names = [...hostNames(call), ...(isServiceKey(service) ? [localHost(service)] : [])];
  const asked = { cluster, target: call.target, host: names[0] ?? "" };
  const localIsReady = !reach?.unready.includes(cluster);
  const ports = portsOfCall(routes, asked);
  const mayDiffer = call.byPort ?? routes.has(routeKeyOf(cluster, "set", asked.host));
  return (mayDiffer ? ports : [ports[0]]).map((port) =>
    (destinationsOf(routes, { ...asked, port }) ?? [{ weight: 1, call }]).map((each) => ({
      ...each,
      routes,
      localIsReady,
    })),
  );
}

function viewOf(service: ReleaseKey, cluster: string, side: ReleaseView): View | undefined {
  const call = mainCall(service, cluster, side.routes);
  return call && { call, ...tracePaths(cluster, startsByPort(service, cluster, side)[0] ?? []) };
}

function nameOf(service: ReleaseKey, call: ConsumeRoute | undefined): string {
  return (call && hostNames(call)[0]) ?? hostOfGatewayKey(service) ?? service;
}

function hostNames({ hosts }: ConsumeRoute): string[] {
  return hosts.map(({ name }) => name).filter((name) => !name.endsWith(`.${SHARE_SUFFIX}`));
}

function portNumbers({ ports }: ConsumeRoute): string[] {
  return ports.map(({ number }) => `${number}`);
}

function drawn({ clusters, subset, host }: RoutePath): string {
  const way = clusters.length === 1 ? "its own pods" : clusters.join(" -> ");
  return `${way}${host === undefined ? "" : ` for ${host}`}${subset === undefined ? "" : ` [${subset}]`}`;
}

function allPaths({ paths }: View, tier: number): string[] {
  return paths.filter((path) => path.tier === tier).map(drawn);
}

function fallbacks({ paths }: View): string[] {
  return sortedUnique(paths.filter(({ tier }) => tier > 0).map(drawn));
}

/** Where they are too many to name, the providers' shares say more than the first few. */
function mainPaths({ paths, providers }: View): string {
  const main = paths.filter(({ tier }) => tier === 0);
  const percent = (share: number): string => `${Number((share * 100).toFixed(1))}%`;
  if (main.length <= MOST_TOLD)
    return (
      listed(main.map((path) => (main.length > 1 ? `${drawn(path)} (${percent(path.share)})` : drawn(path)))) ||
      "no path"
    );
  const ends = providers.filter(({ tier }) => tier === 0).map(({ cluster, share }) => `${cluster} (${percent(share)})`);
  return `several paths to ${listed(ends, MOST_TOLD)}`;
}

function mainChange(old: View, next: View): string[] {
  const exactly = ({ paths, providers }: View): unknown => [
    paths.filter(({ tier }) => tier === 0).map((path) => [drawn(path), path.share.toFixed(3)]),
    providers.filter(({ tier }) => tier === 0).map(({ cluster, share }) => [cluster, share.toFixed(3)]),
  ];
  if (sameData(exactly(old), exactly(next))) return [];
  const [was, is] = [mainPaths(old), mainPaths(next)];
  if (was !== is) return [`takes ${is} in place of ${was}`];
  const ways = gainsAndLosses("path", allPaths(old, 0), allPaths(next, 0));
  return ways.length > 0 ? ways : ["divides its calls otherwise among the same paths"];
}

function gainsAndLosses(noun: string, old: string[], next: string[], toldOf: readonly string[] = []): string[] {
  const told = (verb: string, some: string[], others: string[]): string[] => {
    const only = some.filter((each) => !others.includes(each) && !toldOf.includes(each));
    return only.length > 0 ? [`${verb} the ${noun}${only.length > 1 ? "s" : ""} ${listed(only)}`] : [];
  };
  return [...told("gains", next, old), ...told("loses", old, next)];
}
