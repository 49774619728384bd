import type { Access } from "../../libs/access/access.ts";
import { Sight } from "../../libs/access/sight.ts";
import { desiredRoutes } from "../../libs/desired/desired.ts";
import type { PastState } from "../../libs/history/moment.ts";
import { allResources } from "../../libs/model/fleet.ts";
import { resourceKey, type Resource } from "../../libs/model/resource.ts";
import {
  changesBetween,
  clusterDifferences,
  type Change,
  type ClusterDifference,
  type RoutesByCluster,
} from "../../libs/preview/difference.ts";
import { upgradedCopy } from "../../libs/upgrade/upgrade.ts";

export interface Diff {
  readonly from: number;
  readonly to: number;
  readonly resources: readonly Change[];
  readonly clusters: readonly ClusterDifference[];
}

export function diffOf(from: PastState, to: PastState, access: Access, only?: readonly string[]): Diff {
  const routesAt = ({ state }: PastState): RoutesByCluster =>
    only?.length === 0 ? new Map() : desiredRoutes(upgradedCopy(state).fleet, only);
  const clusters = clusterDifferences(routesAt(from), routesAt(to), (route) => access.canReadRoute(route));
  const readable = ({ state }: PastState): Resource[] =>
    allResources(state.fleet).filter((each) => access.canRead(resourceKey(each), each));
  return {
    from: from.revision,
    to: to.revision,
    resources: changesBetween(readable(from), readable(to), resourceKey),
    clusters: new Sight(access, from.state.fleet, to.state.fleet).differences(clusters),
  };
}
