import { setImmediate as yieldToOthers } from "node:timers/promises";
import { TrafficSide } from "../../../proto/gen/hopwise/v1/traffic_pb.ts";
import { chunkBySize, groupBy, listed, roughDuration, sum } from "#base";
import type { Coordination } from "#platform";
import { addSums, loadMinutes, parseRowKey, type RowKey, type Sums, type TrafficMinute } from "#hub";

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

export interface SummedRow extends RowKey {
  readonly sums: Sums;
}

/** One cluster's reports within a window. */
export interface ClusterTraffic {
  readonly coverage: Coverage;
  readonly callers: readonly SummedRow[];
  readonly gateways: readonly SummedRow[];
  readonly providers: readonly SummedRow[];
  readonly watch: Pick<TrafficMinute, "watchedSince" | "lastCalls"> | undefined;
}

export type FleetTraffic = ReadonlyMap<string, ClusterTraffic>;

/** With no minutes at all, Redis has not answered. */
export function clusterTraffic(
  cluster: string,
  given: readonly TrafficMinute[] | undefined,
  now: number,
): ClusterTraffic {
  const minutes = given ?? [];
  const byKey = new Map<string, Sums>();
  for (const { rows } of minutes)
    for (const key in rows) byKey.set(key, addSums(byKey.get(key) ?? [], rows[key] ?? []));
  const rows = Array.from(byKey, ([key, sums]) => ({ ...parseRowKey(key), sums }));
  const on = (side: TrafficSide): SummedRow[] => rows.filter((row) => row.side === side);
  const last = minutes.at(-1);
  const silence = last && now - last.endsAt > SILENT_MS ? now - last.endsAt : undefined;
  const reason = !last
    ? given
      ? "its edge sends no sums"
      : "Redis does not answer"
    : silence === undefined
      ? (last.blindness ?? minutes.findLast(({ lack }) => lack !== undefined)?.lack)
      : `its edge has sent no sums for ${roughDuration(silence)}`;
  const seconds = sum(minutes.map(({ coveredMs }) => coveredMs)) / 1000;
  return {
    coverage: { cluster, data: seconds === 0 ? "none" : reason === undefined ? "whole" : "partial", reason, seconds },
    callers: on(TrafficSide.CALLER),
    gateways: on(TrafficSide.GATEWAY),
    providers: on(TrafficSide.PROVIDER),
    watch: last && silence === undefined ? { watchedSince: last.watchedSince, lastCalls: last.lastCalls } : undefined,
  };
}

/** A few clusters at a time, so that neither Redis nor the loop is held up. */
export async function readTraffic(
  coordination: Coordination,
  clusters: readonly string[],
  windowMs: number,
): Promise<FleetTraffic> {
  const traffic = new Map<string, ClusterTraffic>();
  let isAway = false;
  for (const some of chunkBySize(clusters, CLUSTERS_AT_ONCE, () => 1)) {
    const now = Date.now();
    const minutes: ReadonlyMap<string, TrafficMinute[]> | undefined = isAway
      ? undefined
      : await loadMinutes(coordination, some, windowMs, now).catch(() => undefined);
    isAway = minutes === undefined;
    for (const cluster of some) traffic.set(cluster, clusterTraffic(cluster, minutes?.get(cluster), now));
    await yieldToOthers();
  }
  return traffic;
}

export function gapsIn(coverage: readonly Coverage[]): string[] {
  const lacking = coverage.filter(({ data }) => data !== "whole");
  return Array.from(groupBy(lacking, ({ data, reason }) => `${data} ${reason}`).values(), (alike) => {
    const clusters = listed(alike.map(({ cluster }) => cluster));
    return `${alike[0]?.data === "none" ? "No data" : "Calls may be missing"} from ${clusters}: ${alike[0]?.reason}.`;
  });
}
