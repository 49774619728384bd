import { getOrCreate, listed, sameData, sortedUnique } from "#base";
import { hostOfGatewayKey, routeKeyOf, SHARE_SUFFIX, targetName, type ConsumeRoute, type Route } from "#model";
import type { ReleaseKey, RouteKey, ServiceRoutes } from "#model";
import { isCutOff, tracePaths, type Reach, type RoutePath } from "#mesh";
import type { RoutesByCluster } from "./difference.ts";

export interface RouteChange {
  /** `namespace/name`, or `gateway:HOST` */
  readonly service: ReleaseKey;
  /** The callers'. */
  readonly cluster: string;
  /** `interrupted`: under an outage, calls fail until the hub sends other routes. */
  readonly change: "gains" | "loses" | "changes" | "interrupted";
  readonly message: string;
}

/** One release unit, before or after. */
export interface ReleaseView {
  readonly routes: ServiceRoutes;
  readonly reach: Reach | undefined;
}

interface View {
  readonly call: ConsumeRoute;
  readonly paths: readonly RoutePath[];
}

export function byRelease(routes: RoutesByCluster): Map<ReleaseKey, Map<RouteKey, Route>> {
  const releaseKeys = new Map<ReleaseKey, Map<RouteKey, Route>>();
  for (const [cluster, own] of routes) {
    for (const route of own) {
      if (route.role === "configure") continue;
      const routeKey = routeKeyOf(cluster, route.role === "consume" ? "call" : "serve", route.target);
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
  if (isInterrupted)
    return as("interrupted", `loses calls to ${name} until the hub sends it other routes: ${mainPaths(next)}`);
  const differences = [
    ...(mainPaths(old) === mainPaths(next) ? [] : [`takes ${mainPaths(next)} in place of ${mainPaths(old)}`]),
    ...gainsAndLosses("fallback", fallbacks(old), fallbacks(next), [...allPaths(old, 0), ...allPaths(next, 0)]),
    ...gainsAndLosses("host", hostNames(old.call), hostNames(next.call)),
    ...gainsAndLosses("port", portNumbers(old.call), portNumbers(next.call)),
    ...(sameData(old.call.visibleTo ?? null, next.call.visibleTo ?? null)
      ? []
      : [`shows it to ${next.call.visibleTo ? `only ${listed(next.call.visibleTo)}` : "every namespace"}`]),
  ];
  return differences.length > 0 ? as("changes", `still reaches ${name}, and ${differences.join("; ")}`) : undefined;
}

function viewOf(service: ReleaseKey, cluster: string, { routes, reach }: ReleaseView): View | undefined {
  const call = routes.get(routeKeyOf(cluster, "call", targetName(service)));
  if (call?.role !== "consume") return undefined;
  return { call, paths: tracePaths(routes, cluster, call, !reach?.unready.includes(cluster)).paths };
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

function drawn({ clusters }: RoutePath): string {
  return clusters.length === 1 ? "its own pods" : clusters.join(" -> ");
}

function allPaths({ paths }: View, tier: number): string[] {
  return paths.filter((path) => path.tier === tier).map(drawn);
}

function fallbacks({ paths }: View): string[] {
  return sortedUnique(paths.filter(({ tier }) => tier > 0).map(drawn));
}

function mainPaths({ paths }: View): string {
  const main = paths.filter(({ tier }) => tier === 0);
  return listed(
    main.map((path) => (main.length > 1 ? `${drawn(path)} (${Number((path.share * 100).toFixed(1))}%)` : drawn(path))),
  );
}

function gainsAndLosses(noun: string, old: string[], next: string[], toldOf: readonly string[] = []): string[] {
  const told = (verb: string, some: string[], others: string[]): string[] => {
    const only = some.filter((each) => !others.includes(each) && !toldOf.includes(each));
    return only.length > 0 ? [`${verb} the ${noun}${only.length > 1 ? "s" : ""} ${listed(only)}`] : [];
  };
  return [...told("gains", next, old), ...told("loses", old, next)];
}
