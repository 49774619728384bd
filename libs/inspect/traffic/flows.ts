import { getOrCreate, groupBy, sum } from "#base";
import { asReleaseKey, hopsOf, routeKeyOf, wireTargetOf, type ReleaseKey, type ServiceRoutes } from "#model";
import type { SummedRow, Sums } from "#sync";
import type { FleetTraffic } from "./window.ts";

/** Past this many ways from one hop, the least likely are left out. */
const MOST_WAYS = 16;

/** Calls of one workload to one service along one path. Each call is in one flow. */
export interface Flow extends Pick<SummedRow, "namespace" | "workload" | "http" | "sums"> {
  readonly cluster: string;
  readonly service: ReleaseKey;
  /** From the caller's cluster on, as far as it is known. */
  readonly path: readonly string[];
  /** The first cluster that they were sent to. Empty: the proxy chose no endpoint. */
  readonly hop: string;
  /** Empty: no released route leads from the hop to one. */
  readonly provider: string;
  /** A caller knows only its first hop. Where the ways part after that, its calls are shared out among them. */
  readonly estimated?: "path" | "provider" | undefined;
  /** Of the time in which its cluster was sending logs. */
  readonly seconds: number;
}

/** What is known of a flow before its way is. */
export type Caller = Pick<Flow, "cluster" | "namespace" | "service">;

interface Way {
  readonly clusters: readonly string[];
  readonly provider: string;
  readonly weight: number;
}

/** What the clusters further along have seen of a service, by `cluster target`. */
interface Sightings {
  readonly gateways: Map<string, SummedRow[]>;
  readonly providers: Map<string, SummedRow[]>;
}

const callsIn = (rows: readonly SummedRow[] = []): number => sum(rows.map(({ sums }) => sums[0] ?? 0));

/** It yields the flows of one row at a time. Only callers' rows are counted, and the others say where they went. */
export function* flowsOf(
  traffic: FleetTraffic,
  routesOf: (service: ReleaseKey) => ServiceRoutes,
  isWanted: (calls: Caller) => boolean,
): Generator<Flow[]> {
  const callers = new Map<string, { cluster: string; row: SummedRow; seconds: number }[]>();
  const sightings: Sightings = { gateways: new Map(), providers: new Map() };
  for (const [cluster, own] of traffic) {
    const { seconds } = own.coverage;
    for (const row of own.callers)
      if (isWanted({ cluster, namespace: row.namespace, service: asReleaseKey(row.service) }))
        getOrCreate(callers, row.service, () => []).push({ cluster, row, seconds });
    for (const side of ["gateways", "providers"] as const)
      for (const row of own[side]) getOrCreate(sightings[side], `${cluster} ${row.target}`, () => []).push(row);
    yield [];
  }
  for (const [name, rows] of callers) {
    const service = asReleaseKey(name);
    const [routes, known] = [routesOf(service), new Map<string, Way[]>()];
    for (const { cluster, row, seconds } of rows) {
      const { namespace, workload, http, hop, target } = row;
      const ways =
        hop === "" || hop === cluster
          ? [{ clusters: [], provider: hop, weight: 1 }]
          : byArrivals(
              getOrCreate(known, `${hop} ${target}`, () => waysFrom(routes, sightings, [hop], target)),
              row,
              sightings,
            );
      const estimated = haveOneProvider(ways) ? (ways.length > 1 ? "path" : undefined) : "provider";
      const parts = apportion(
        row.sums,
        ways.map(({ weight }) => weight),
      );
      yield ways
        .map(({ clusters, provider }, index): Flow => {
          const [path, sums] = [[cluster, ...clusters], parts[index] ?? []];
          return { cluster, namespace, workload, service, http, hop, seconds, path, provider, sums, estimated };
        })
        .filter((each) => each.sums[0] !== 0);
    }
  }
}

function haveOneProvider(ways: readonly Way[]): boolean {
  return ways.every(({ provider }) => provider === ways[0]?.provider);
}

/** A relay's first tier takes the calls. A later one takes some only where its gateway has been seen to use it. */
function waysFrom(routes: ServiceRoutes, sightings: Sightings, clusters: readonly string[], target: string): Way[] {
  const at = clusters.at(-1) ?? "";
  const route = routes.get(routeKeyOf(at, "serve", target));
  if (route?.role === "provide") return [{ clusters, provider: at, weight: 1 }];
  const seen = groupBy(sightings.gateways.get(`${at} ${target}`) ?? [], ({ hop }) => hop);
  const onward = hopsOf(route).filter(({ cluster }) => !clusters.includes(cluster));
  const firstTier = Math.min(...onward.map(({ tier }) => tier));
  const hops = onward.filter(({ cluster, tier }) => tier === firstTier || seen.has(cluster));
  if (!route || hops.length === 0) return [{ clusters, provider: "", weight: 1 }];
  const total = sum(hops.map(({ weight }) => weight));
  return hops
    .flatMap(({ cluster, weight }) =>
      waysFrom(routes, sightings, [...clusters, cluster], wireTargetOf(route)).map((way) => ({
        ...way,
        weight: (way.weight * weight) / total,
      })),
    )
    .sort((a, b) => b.weight - a.weight)
    .slice(0, MOST_WAYS);
}

/** Providers see every call that arrives, and from which namespace. Where they tell, that counts and not the plan. */
function byArrivals(
  ways: readonly Way[],
  { target, namespace, http }: SummedRow,
  sightings: Sightings,
): readonly Way[] {
  if (haveOneProvider(ways)) return ways;
  const byProvider = groupBy(ways, ({ provider }) => provider);
  const weighed = [...byProvider].flatMap(([provider, own]) => {
    const arrived = sightings.providers.get(`${provider} ${target}`);
    const calls = callsIn(arrived?.filter((each) => each.namespace === namespace && each.http === http));
    const planned = sum(own.map(({ weight }) => weight));
    return own.map((way) => ({ ...way, weight: (calls * way.weight) / planned }));
  });
  return weighed.some(({ weight }) => weight > 0) ? weighed : ways;
}

/** Whole parts that add up. All else follows the calls, so that no part has more errors than calls. */
function apportion(sums: Sums, weights: readonly number[]): Sums[] {
  if (weights.length === 1) return [sums];
  const calls = wholeParts(sums[0] ?? 0, weights);
  const columns = sums.map((each) => wholeParts(each, calls));
  return weights.map((_, index) => columns.map((parts) => parts[index] ?? 0));
}

function wholeParts(amount: number, weights: readonly number[]): number[] {
  const total = sum(weights) || 1;
  let [passed, given] = [0, 0];
  return weights.map((weight) => {
    const before = given;
    given = Math.round((amount * (passed += weight)) / total);
    return given - before;
  });
}
