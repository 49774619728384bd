import { clusterOfKey, type ReleaseKey, type Route, type RouteKey, type ServiceRoutes } from "#model";
import { confirmedPlan } from "../order/confirmations.ts";
import { versionsFrom } from "../order/history.ts";
import { acksOf, type Deliveries } from "./deliveries.ts";
import { routeHistoriesOf, type Releases } from "./releases.ts";

export interface ConfirmedRelease {
  /** Each points where its cluster has confirmed. In a cluster that is `blurred`, the rest of it may be newer. */
  readonly routes: ServiceRoutes;
  /** The clusters that have yet to confirm a route that was released to them. */
  readonly behind: ReadonlySet<string>;
  /** The tables keep no route that was replaced by one with the same footprint. */
  readonly blurred: ReadonlySet<string>;
}

/** What the clusters hold of one release unit, by their edges' answers. */
export function confirmedRelease(releases: Releases, deliveries: Deliveries, service: ReleaseKey): ConfirmedRelease {
  const [routes, behind, blurred] = [new Map<RouteKey, Route>(), new Set<string>(), new Set<string>()];
  for (const [routeKey, history] of routeHistoriesOf(releases.services.get(service))) {
    const cluster = clusterOfKey(routeKey);
    const plan = confirmedPlan(acksOf(deliveries, cluster), service);
    const route = versionsFrom(history, plan)[0]?.route;
    if (route) routes.set(routeKey, route);
    if (history.plan <= plan) continue;
    behind.add(cluster);
    if (route) blurred.add(cluster);
  }
  return { routes, behind, blurred };
}
