import { setImmediate as yieldToOthers } from "node:timers/promises";
import { chunkBySize, groupBy, listed, roughDuration, sum } from "#base";
import type { Coordination } from "#platform";
import { TRAFFIC_GAP, unpackLines, unpackRows, type RowFilter, type SummedRow, type TrafficSide } from "#sync";
import { loadSlots, minutesIn, type TrafficMinute } from "#hub";

const CLUSTERS_AT_ONCE = 10;
/** An edge reports every few seconds, also when there is no call. */
const SILENT_MS = 20_000;

/** How far the absence of a call from a cluster's sums means that there was none. */
export interface Coverage {
  readonly cluster: string;
  /** `partial`: its counts are lower bounds. */
  readonly data: "whole" | "partial" | "none";
  readonly reason?: string | undefined;
  /** How long its sums were taken over. */
  readonly seconds: number;
}

/** One cluster's reports within a window. */
export interface ClusterTraffic {
  readonly coverage: Coverage;
  readonly callers: readonly SummedRow[];
  readonly gateways: readonly SummedRow[];
  readonly providers: readonly SummedRow[];
}

export type FleetTraffic = ReadonlyMap<string, ClusterTraffic>;

export interface CallWatch {
  /** Since then no call can have gone unseen. */
  readonly since: number;
  /** By `calledKey`, at least all services with a call since then. */
  readonly called: ReadonlySet<string>;
}

export type FleetWatches = ReadonlyMap<string, CallWatch | undefined>;

/** With no minutes at all, Redis has not answered. */
export function clusterTraffic(
  cluster: string,
  given: readonly TrafficMinute[] | undefined,
  windowMs: number,
  now: number,
  isWanted?: RowFilter,
): ClusterTraffic {
  const minutes = given?.filter(({ endsAt }) => now - endsAt < windowMs) ?? [];
  const { rows, isWhole } = unpackRows(
    minutes.map((each) => Buffer.from(each.rows, "base64")),
    isWanted,
  );
  const on = (side: TrafficSide): SummedRow[] => rows.filter((row) => row.side === side);
  const reason = !given
    ? "Redis does not answer"
    : (silenceOf(given.at(-1), now) ?? lackIn(minutes) ?? (isWhole ? undefined : "some of its sums cannot be read"));
  const seconds = sum(minutes.map(({ coveredMs }) => coveredMs)) / 1000;
  return {
    coverage: { cluster, data: seconds === 0 ? "none" : reason === undefined ? "whole" : "partial", reason, seconds },
    callers: on("caller"),
    gateways: on("gateway"),
    providers: on("provider"),
  };
}

function silenceOf(last: TrafficMinute | undefined, now: number): string | undefined {
  if (!last) return "its edge sends no sums";
  const ms = now - last.endsAt;
  return ms > SILENT_MS ? `its edge has sent no sums for ${roughDuration(ms)}` : last.blindness;
}

function lackIn(minutes: readonly TrafficMinute[]): string | undefined {
  const hasGap = minutes.some(({ run, minute, coveredMs }, index) => {
    const next = minutes[index + 1];
    return coveredMs > 0 && next !== undefined && (next.run !== run || next.minute !== minute + 1);
  });
  return minutes.findLast(({ lack }) => lack !== undefined)?.lack ?? (hasGap ? TRAFFIC_GAP : undefined);
}

export function watchOf(minutes: readonly TrafficMinute[] | undefined, now: number): CallWatch | undefined {
  const last = minutes?.at(-1);
  const called = last && silenceOf(last, now) === undefined && unpackLines(Buffer.from(last.called, "base64"));
  return called ? { since: last.endsAt - last.watchedMs, called: new Set(called) } : undefined;
}

/** A few clusters at a time, so that neither Redis nor the loop is held up. */
async function readEach<T>(
  coordination: Coordination,
  clusters: readonly string[],
  read: (cluster: string, minutes: TrafficMinute[] | undefined, now: number) => T,
): Promise<Map<string, T>> {
  const found = new Map<string, T>();
  let isAway = false;
  for (const some of chunkBySize(clusters, CLUSTERS_AT_ONCE, () => 1)) {
    const now = Date.now();
    const minutes: TrafficMinute[][] | undefined = isAway
      ? undefined
      : await loadSlots(coordination, some).then(
          (all) => all.map(minutesIn),
          () => undefined,
        );
    isAway = minutes === undefined;
    for (const [index, cluster] of some.entries()) {
      found.set(cluster, read(cluster, minutes?.[index], now));
      if (minutes?.[index]?.length) await yieldToOthers();
    }
  }
  return found;
}

export function readTraffic(
  coordination: Coordination,
  clusters: readonly string[],
  windowMs: number,
  wantedIn?: (cluster: string) => RowFilter | undefined,
): Promise<FleetTraffic> {
  return readEach(coordination, clusters, (cluster, minutes, now) =>
    clusterTraffic(cluster, minutes, windowMs, now, wantedIn?.(cluster)),
  );
}

export function readWatches(coordination: Coordination, clusters: readonly string[]): Promise<FleetWatches> {
  return readEach(coordination, clusters, (_, minutes, now) => watchOf(minutes, now));
}

export function gapsIn(coverage: readonly Coverage[]): string[] {
  const lacking = coverage.filter(({ data }) => data !== "whole");
  return Array.from(groupBy(lacking, ({ data, reason }) => `${data} ${reason}`).values(), (alike) => {
    const clusters = listed(alike.map(({ cluster }) => cluster));
    return `${alike[0]?.data === "none" ? "No data" : "Calls may be missing"} from ${clusters}: ${alike[0]?.reason}.`;
  });
}
