import { isDeepStrictEqual } from "node:util";
import { sortedUnique } from "../base/collections.ts";
import { desiredRoutes } from "../desired/desired.ts";
import type { Fleet } from "../model/fleet.ts";
import { targetName } from "../model/hosts.ts";
import { reachOfUnit } from "../routing/reach.ts";
import { slotOf } from "../routing/route.ts";
import { topologyOf } from "../routing/topology.ts";
import { accessPreview, type AccessPreview } from "./access-changes.ts";
import { clusterDifferences, type ClusterDifference } from "./difference.ts";
import { during, failsOver, type Outage } from "./outage.ts";
import { byUnit, routeChange, type RouteChange } from "./route-changes.ts";
import { routesToCompare } from "./touched.ts";

export interface Preview {
  readonly routes: readonly RouteChange[];
  readonly access: readonly AccessPreview[];
  readonly clusters: readonly ClusterDifference[];
}

interface Options {
  /** It strikes the changed fleet. */
  readonly outage?: Outage | undefined;
  /** The only units that the change may bear on. */
  readonly touched?: ReadonlySet<string>;
  /** By the key of a unit, or of a team's resource. */
  readonly isVisible?: (key: string) => boolean;
}

/** What it would do to go from one fleet to another. */
export function preview(before: Fleet, changed: Fleet, options: Options = {}): Preview {
  const { outage, touched, isVisible = () => true } = options;
  const after = outage ? during(changed, outage) : changed;
  const isUp = (cluster: string): boolean => !outage?.clusters.includes(cluster);
  const [oldRoutes, nextRoutes] = routesToCompare(before, after, outage ? undefined : touched, isVisible);
  const [old, next] = [byUnit(oldRoutes), byUnit(nextRoutes)];
  const installed = outage && (changed === before ? old : byUnit(desiredRoutes(changed)));
  const [oldTopology, nextTopology] = [topologyOf(before), topologyOf(after)];
  const callers = [...nextTopology.members.keys()].filter(isUp);

  const routes = sortedUnique([...old.keys(), ...next.keys()]).flatMap((unit) => {
    if (!isVisible(unit) || (!outage && isDeepStrictEqual(old.get(unit), next.get(unit)))) return [];
    const was = { routes: old.get(unit) ?? new Map(), reach: reachOfUnit(before, oldTopology, unit) };
    const is = { routes: next.get(unit) ?? new Map(), reach: reachOfUnit(after, nextTopology, unit) };
    const held = installed?.get(unit);
    return callers.flatMap((cluster) => {
      const start = slotOf(cluster, "call", targetName(unit));
      const isInterrupted =
        outage !== undefined &&
        held !== undefined &&
        is.reach?.callers.get(cluster) === true &&
        !failsOver(changed, outage, held, start, is.reach.unready);
      return routeChange(unit, cluster, was, is, isInterrupted) ?? [];
    });
  });
  const clusters = clusterDifferences(oldRoutes, nextRoutes, (route) =>
    isVisible((route.role === "configure" && route.source) || route.service),
  );
  const access = changed === before ? [] : accessPreview(before, changed, isVisible);
  return { routes, access, clusters: clusters.filter(({ cluster }) => isUp(cluster)) };
}
