import { compareText, getOrCreate, groupBy, hostAndPort, sum } from "#base";
import { LAST_TIER, type ConsumeRoute, type Hop, type Route, type ServiceRoutes } from "#model";
import { Spread, withTier, type ShareStep } from "./shares.ts";

/** A dense mesh of relays has more fallback paths than anyone can read, or a program list. */
const MOST_PATHS = 100;
const MOST_STEPS = 20_000;

export interface ProviderShare {
  readonly cluster: string;
  /** 0 carries the traffic. Each later tier is tried when those before it fail. */
  readonly tier: number;
  /** Of the traffic of its tier, from 0 to 1. */
  readonly share: number;
}

export interface RoutePath extends Omit<ProviderShare, "cluster"> {
  readonly clusters: readonly string[];
  /** What each cluster dials to reach the next. */
  readonly addresses: readonly (readonly string[])[];
  /** The version that it leads to, where the service has several. */
  readonly subset?: string | undefined;
  /** Of another service, where a ServiceRoute sends these calls there. */
  readonly host?: string | undefined;
}

/** One of the places among which a caller's proxy divides its calls. Each fails over on its own. */
export interface Start extends Pick<RoutePath, "subset" | "host"> {
  readonly weight: number;
  readonly routes: ServiceRoutes;
  /** Absent: the calls stay with a Service of the caller's cluster. */
  readonly call: ConsumeRoute | undefined;
  /** Absent: any. */
  readonly port?: number | undefined;
  readonly localIsReady: boolean;
}

export interface Trace {
  readonly paths: RoutePath[];
  /** They count every path, listed or not. */
  readonly providers: ProviderShare[];
  readonly complete: boolean;
}

interface OpenPath {
  readonly clusters: readonly string[];
  readonly addresses: readonly (readonly string[])[];
  /** The tier taken at each step, as digits. */
  readonly tiers: string;
  readonly share: number;
  /** Where it goes on. Absent: it has ended at the caller's pods. */
  readonly route: Route | undefined;
}

/** Follows a caller's routes hop by hop, best paths first. */
export function tracePaths(caller: string, starts: readonly Start[]): Trace {
  const traces = starts.map((start) => traceOne(caller, start, Math.ceil(MOST_PATHS / starts.length)));
  const ends = traces.flatMap(({ providers }) => providers);
  const totals = new Map(
    Array.from(
      groupBy(ends, ({ tier }) => tier),
      ([tier, all]) => [tier, sum(all.map(({ share }) => share))],
    ),
  );
  function merged<T extends { tier: number; share: number }>(all: readonly T[], nameOf: (each: T) => string): T[] {
    return Array.from(groupBy(all, (each) => `${each.tier} ${nameOf(each)}`).values(), (same) => {
      const first = same[0] as T;
      const share = sum(same.map((each) => each.share)) / (totals.get(first.tier) ?? 1);
      return { ...first, share: Number(share.toPrecision(12)) };
    }).sort((a, b) => a.tier - b.tier || b.share - a.share || compareText(nameOf(a), nameOf(b)));
  }
  return {
    paths: merged(
      traces.flatMap(({ paths }) => paths),
      ({ host = "", subset = "", clusters }) => [host, subset, ...clusters].join(" "),
    ),
    providers: merged(ends, ({ cluster }) => cluster),
    complete: traces.every(({ complete }) => complete),
  };
}

/** Whether any path leads to pods, over the links that `isOpen` leaves. */
export function reachesPods(caller: string, start: Start, isOpen?: (from: string, to: string) => boolean): boolean {
  const { routes, call, port, localIsReady } = start;
  const spread = new Spread(routes, caller, port, isOpen);
  if (!call || (call.local && localIsReady && spread.hasPort(call, call.local))) return true;
  return spread.stepsOf(call, caller).length > 0;
}

/** The shares of each tier add up to the start's weight. */
function traceOne(caller: string, start: Start, most: number): Trace {
  const { call, weight, localIsReady, subset, host } = start;
  const spread = new Spread(start.routes, caller, start.port);
  const labels = { ...(subset !== undefined && { subset }), ...(host !== undefined && { host }) };
  const own: OpenPath = { clusters: [caller], addresses: [], tiers: "", share: 1, route: undefined };
  const hasOwnPods =
    !call || (call.local !== undefined && spread.hasPort(call, call.local) && (localIsReady || call.hops.length === 0));
  const ranked = call ? spread.preferencesOf(call, caller, hasOwnPods) : [{ tiers: "", ends: new Map([[caller, 1]]) }];
  const scales = ranked.map(({ ends }) => weight / sum([...ends.values()]));

  const [open, ended] = [call ? [{ ...own, route: call as Route }] : [], hasOwnPods ? [own] : []];
  const preference = (trail: OpenPath): string => withTier(trail.tiers, "");
  const onward = new Map<Route, ShareStep[]>();
  for (let steps = 0; open.length > 0 && ended.length < most && steps < MOST_STEPS;) {
    const trail = open.reduce((best, each) => (preference(each) <= preference(best) ? each : best));
    open.splice(open.lastIndexOf(trail), 1);
    if (trail.route.role === "provide") ended.push(trail);
    // The last is taken first, so that a list which is cut short has the busiest paths.
    const next = getOrCreate(onward, trail.route, () =>
      spread.stepsOf(trail.route, trail.clusters.at(-1) ?? caller).sort((a, b) => a.share - b.share),
    );
    steps += next.length;
    for (const { hop, tier, share, route } of next)
      open.push({
        clusters: [...trail.clusters, hop.cluster],
        addresses: [...trail.addresses, addressesOf(hop)],
        tiers: `${trail.tiers}${tier}`,
        share: trail.share * share,
        route,
      });
  }

  return {
    paths: ended.map((trail) => {
      const place = ranked.findIndex(({ tiers }) => tiers === preference(trail));
      const tier = place < 0 ? LAST_TIER : place;
      const { clusters, addresses, share } = trail;
      return { clusters, tier, share: share * (scales[tier] ?? 0), addresses, ...labels };
    }),
    providers: ranked.flatMap(({ ends }, tier) =>
      Array.from(ends, ([cluster, share]) => ({ cluster, tier, share: share * (scales[tier] ?? 0) })),
    ),
    complete: open.length === 0,
  };
}

function addressesOf(hop: Hop): string[] {
  return hop.addresses.map(({ address, port }) => hostAndPort(address, port));
}
