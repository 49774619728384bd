import { getOrCreate, type Steps } from "#base";
import type { Fleet, ReleaseKey, ServiceRoutes } from "#model";
import { topologyOf } from "#mesh";
import type { Access } from "#hub";
import { flowsOf, type Caller } from "../traffic/flows.ts";
import { TrafficTable, type Dimension, type TrafficTop } from "../traffic/top.ts";
import { gapsIn, type FleetTraffic } from "../traffic/window.ts";
import { flowsSeenBy } from "./visible-flows.ts";

export interface TrafficQuestion {
  readonly by: readonly Dimension[];
  readonly service?: string | undefined;
  readonly from?: string | undefined;
  /** A cluster that relays the calls, or ends them. */
  readonly through?: string | undefined;
  readonly limit: number;
}

export interface TrafficSight {
  readonly traffic: FleetTraffic;
  readonly fleet: Fleet;
  readonly routesOf: (service: ReleaseKey) => ServiceRoutes;
  readonly access: Access;
}

const BEYOND_THE_HOP: readonly Dimension[] = ["provider", "path", "link"];
const NO_ROUTES: ServiceRoutes = new Map();

/** A large fleet has a million flows, so each is summed as it is made, and none is kept. */
export function* trafficTop(
  { traffic, fleet, routesOf, access }: TrafficSight,
  { by, service, from, through, limit }: TrafficQuestion,
): Steps<TrafficTop> {
  const [{ sees, shown }, { members }] = [flowsSeenBy(access, fleet), topologyOf(fleet)];
  const readable = new Map<string, boolean>();
  const table = new TrafficTable(by, (cluster) =>
    getOrCreate(readable, cluster, () => access.canRead(`Cluster/${cluster}`))
      ? members.get(cluster)?.network
      : undefined,
  );
  const isWanted = (each: Caller): boolean =>
    (service ?? each.service) === each.service && (from ?? each.cluster) === each.cluster && sees(each);
  const needsWays = through !== undefined || by.some((each) => BEYOND_THE_HOP.includes(each));
  for (const flows of flowsOf(traffic, needsWays ? routesOf : () => NO_ROUTES, isWanted)) {
    for (const flow of flows.map(shown))
      if (through === undefined || flow.provider === through || flow.path.includes(through, 1)) table.add(flow);
    yield;
  }
  const coverage = Array.from(traffic.values(), (each) => each.coverage).filter(
    ({ cluster }) => (from ?? cluster) === cluster && access.knowsCluster(cluster),
  );
  return { ...(yield* table.top(limit)), coverage, gaps: gapsIn(coverage) };
}

/** A team may call a service that it cannot read. */
export function seesCallsTo({ traffic, fleet, access }: TrafficSight, service: ReleaseKey): boolean {
  const { sees } = flowsSeenBy(access, fleet);
  return [...traffic].some(([cluster, { callers }]) =>
    callers.some((row) => row.service === service && sees({ cluster, namespace: row.namespace, service })),
  );
}
