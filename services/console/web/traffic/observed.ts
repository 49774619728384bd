import { sum } from "#base";
import type { TrafficSummary, TrafficTop } from "#inspect";
import { useAddress } from "../address.tsx";
import type { UrlQuery } from "../hub/client.ts";
import { useRead } from "../hub/reads.ts";
import { number, percent } from "../parts/words.ts";

const POLL_MS = 3000;

export type Observed = Pick<TrafficSummary, "calls" | "errors" | "callsPerSecond" | "estimated">;

/** The calls of the last minute. The past has none. */
export function useTraffic(query: UrlQuery, enabled = true): TrafficTop | undefined {
  const isLive = useAddress().params.at === undefined;
  return useRead<TrafficTop>("traffic", query, { enabled: enabled && isLive, everyMs: POLL_MS }).value;
}

export function hasData(traffic: TrafficTop | undefined): traffic is TrafficTop {
  return traffic?.coverage.some(({ data }) => data !== "none") ?? false;
}

export function together(rows: readonly Observed[]): Observed {
  return {
    calls: sum(rows.map(({ calls }) => calls)),
    errors: sum(rows.map(({ errors }) => errors)),
    callsPerSecond: sum(rows.map(({ callsPerSecond }) => callsPerSecond)),
    estimated: rows.some(({ estimated }) => estimated),
  };
}

export function rateOf({ callsPerSecond, estimated }: Observed): string {
  return `${estimated ? "~" : ""}${number(Number(callsPerSecond.toPrecision(3)))}/s`;
}

export function failuresOf({ calls, errors }: Observed): string | undefined {
  return errors === 0 ? undefined : `${errors / calls < 0.001 ? "<0.1%" : percent(errors / calls)} fail`;
}

/** In pixels. Ten times the calls add as much again, so that a small flow shows beside a large one. */
export function widthOf({ callsPerSecond }: Observed): number {
  return Math.min(12, 4 + 2.5 * Math.log10(1 + callsPerSecond));
}
