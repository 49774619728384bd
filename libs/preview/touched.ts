import { getOrCreate } from "../base/collections.ts";
import { allUnits, desiredRoutes, routesOfUnit, routesOfUnits } from "../desired/desired.ts";
import { hasTrafficKinds, type Fleet } from "../model/fleet.ts";
import { involvesAny } from "../routing/bearing.ts";
import { clusterOfSlot, type Route } from "../routing/route.ts";
import { topologyOf } from "../routing/topology.ts";
import type { RoutesByCluster } from "./difference.ts";

/**
 * Routes of two fleets that differ just as all of theirs do. Given the units that a change bears on, it computes little
 * else. Teams' objects may come from several units, so a fleet with those gets all.
 */
export function routesToCompare(
  before: Fleet,
  after: Fleet,
  touched: ReadonlySet<string> | undefined,
  isVisible: (unit: string) => boolean,
): [RoutesByCluster, RoutesByCluster] {
  if (!touched || hasTrafficKinds(before) || hasTrafficKinds(after))
    return [desiredRoutes(before), desiredRoutes(after)];
  const units = [...touched].filter(isVisible);
  const [old, next] = [routesOfUnits(before, units), routesOfUnits(after, units)];
  // One Gateway serves all units. It comes or goes only where no other unit has it.
  const doubtful = [...new Set([...old.keys(), ...next.keys()])].filter(
    (cluster) => (old.get(cluster) ?? []).some(isAtGateway) !== (next.get(cluster) ?? []).some(isAtGateway),
  );
  const others = doubtful.length > 0 ? allUnits(after).filter((unit) => !touched.has(unit) && isVisible(unit)) : [];
  for (const [cluster, route] of oneAtEachGateway(after, others, doubtful))
    for (const routes of [old, next]) getOrCreate(routes, cluster, () => []).push(route);
  return [old, next];
}

function isAtGateway({ role }: Route): boolean {
  return role === "relay" || role === "provide";
}

function oneAtEachGateway(fleet: Fleet, units: readonly string[], clusters: readonly string[]): Map<string, Route> {
  const [topology, found] = [topologyOf(fleet), new Map<string, Route>()];
  const wanted = new Set(clusters);
  let sought = clusters.flatMap((name) => topology.members.get(name) ?? []);
  for (const unit of units) {
    if (sought.length === 0) break;
    if (!sought.some(({ transit }) => transit) && !involvesAny(fleet, unit, sought)) continue;
    for (const [slot, route] of routesOfUnit(fleet, topology, unit))
      if (isAtGateway(route) && wanted.has(clusterOfSlot(slot))) found.set(clusterOfSlot(slot), route);
    sought = sought.filter(({ name }) => !found.has(name));
  }
  return found;
}
