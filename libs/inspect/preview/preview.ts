import { isDeepStrictEqual } from "node:util";
import { sameData, sortedUnique } from "#base";
import { clusterOfKey, groupOf, hasTrafficKinds, type Fleet, type ReleaseKey } from "#model";
import { isConfiguration, type Route } from "#model";
import { formOf, seatOf } from "#istio";
import { configurationKeysOf, desiredRoutes, gatewayHostKeys, reachOfRelease, releasesOf } from "#mesh";
import { routesOfReleases, serviceRoutesOf, topologyOf } from "#mesh";
import { accessPreview, type AccessPreview } from "./access-changes.ts";
import { clusterDifferences, type ClusterDifference, type RoutesByCluster } from "./difference.ts";
import { during, failsOver, type Outage } from "./outage.ts";
import { byRelease, routeChange, startsByPort, type RouteChange } from "./route-changes.ts";

export interface Preview {
  readonly routes: readonly RouteChange[];
  readonly access: readonly AccessPreview[];
  readonly clusters: readonly ClusterDifference[];
}

/** It spares the computation of the routes that stay as they are. */
export interface Narrowing {
  /** The only release units that the change may bear on. */
  readonly touched: ReadonlySet<ReleaseKey>;
  /** All that a cluster has now. A gateway or a group comes or goes only where none of those shares it. */
  routesIn(cluster: string): readonly Route[];
}

interface Options {
  /** It strikes the changed fleet. */
  readonly outage?: Outage | undefined;
  readonly narrowing?: Narrowing | undefined;
  /** By the key of a release unit, or of a team's resource. */
  readonly isVisible?: (key: ReleaseKey) => boolean;
}

/** What it would do to go from one fleet to another. */
export function preview(before: Fleet, changed: Fleet, options: Options = {}): Preview {
  const { outage, isVisible = () => true } = options;
  const narrowing = outage ? undefined : options.narrowing && withTeams(options.narrowing, [before, changed]);
  const after = outage ? during(changed, outage) : changed;
  const isUp = (cluster: string): boolean => !outage?.clusters.includes(cluster);
  const routesOf = (fleet: Fleet): RoutesByCluster =>
    narrowing ? routesOfReleases(fleet, [...narrowing.touched].filter(isVisible)) : desiredRoutes(fleet);
  const [oldRoutes, nextRoutes] = [routesOf(before), routesOf(after)];
  const [old, next] = [byRelease(oldRoutes), byRelease(nextRoutes)];
  const installed = outage && (changed === before ? old : byRelease(desiredRoutes(changed)));
  const [oldTopology, nextTopology] = [topologyOf(before), topologyOf(after)];

  const routes = sortedUnique([...old.keys(), ...next.keys()]).flatMap((releaseKey) => {
    if (!isVisible(releaseKey) || (!outage && isDeepStrictEqual(old.get(releaseKey), next.get(releaseKey)))) return [];
    const was = { routes: old.get(releaseKey) ?? new Map(), reach: reachOfRelease(before, oldTopology, releaseKey) };
    const is = { routes: next.get(releaseKey) ?? new Map(), reach: reachOfRelease(after, nextTopology, releaseKey) };
    const held = installed?.get(releaseKey);
    const callers = sortedUnique([...was.routes.keys(), ...is.routes.keys()].map(clusterOfKey));
    return callers.flatMap((cluster) => {
      if (!isUp(cluster) || !nextTopology.members.has(cluster)) return [];
      const isInterrupted =
        outage !== undefined &&
        held !== undefined &&
        is.reach?.callers.get(cluster) === true &&
        !failsOver(changed, outage, cluster, startsByPort(releaseKey, cluster, { ...is, routes: held }).flat());
      return routeChange(releaseKey, cluster, was, is, isInterrupted) ?? [];
    });
  });
  const clusters = clusterDifferences(
    oldRoutes,
    nextRoutes,
    (route) => isVisible((route.role === "configure" && route.source) || route.service),
    narrowing && ((routes, cluster) => sharersOf(routes, cluster, narrowing, isVisible)),
  );
  const access = changed === before ? [] : accessPreview(before, changed, isVisible);
  return { routes, access, clusters: clusters.filter(({ cluster }) => isUp(cluster)) };
}

/** What teams write may name any service or cluster, and one object may come from several of their release units. */
export function withTeams(narrowing: Narrowing, fleets: readonly Fleet[]): Narrowing {
  const ofTeams = fleets
    .filter(hasTrafficKinds)
    .flatMap((fleet) => [
      ...configurationKeysOf(fleet),
      ...gatewayHostKeys(fleet),
      ...serviceRoutesOf(fleet).keys(),
      ...releasesOf(fleet).keys(),
    ]);
  return { ...narrowing, touched: new Set([...narrowing.touched, ...ofTeams]) };
}

/**
 * By cluster, all that a preview will take from `routesIn`, so that it can be worked out where the released routes are not.
 * Teams' settings have no gateway and no group, and are most of the work.
 */
export function sharersByCluster(
  fleets: readonly [before: Fleet, after: Fleet],
  narrowing: Narrowing,
  isVisible: (key: ReleaseKey) => boolean,
): Map<string, Route[]> {
  const keys = [...narrowing.touched].filter((key) => !isConfiguration(key) && isVisible(key));
  const [old, next] = [routesOfReleases(fleets[0], keys), routesOfReleases(fleets[1], keys)];
  return new Map(
    sortedUnique([...old.keys(), ...next.keys()]).flatMap((cluster) => {
      const [was = [], is = []] = [old.get(cluster), next.get(cluster)];
      return sameData(was, is) ? [] : [[cluster, sharersOf([...was, ...is], cluster, narrowing, isVisible)]];
    }),
  );
}

/** One of the untouched routes for each gateway and each set of members that the changed ones have. */
function sharersOf(
  changed: readonly Route[],
  cluster: string,
  narrowing: Narrowing,
  isVisible: (releaseKey: ReleaseKey) => boolean,
): Route[] {
  const sharedBy = (route: Route): string[] => [
    ...("gateway" in route ? [route.gateway.namespace] : []),
    ...("hops" in route && route.group ? [JSON.stringify([route.group, seatOf(route, formOf(route.hops))])] : []),
  ];
  const [sought, groups] = [new Set(changed.flatMap(sharedBy)), new Set(changed.map(groupOf))];
  return (sought.size > 0 ? narrowing.routesIn(cluster) : []).filter((route) => {
    const mayShare = groups.has(groupOf(route)) || ("gateway" in route && sought.has(route.gateway.namespace));
    if (!mayShare || narrowing.touched.has(route.service) || !isVisible(route.service)) return false;
    return sharedBy(route).filter((each) => sought.delete(each)).length > 0;
  });
}
