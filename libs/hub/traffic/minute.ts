import type { TrafficReport, TrafficRow } from "../../../proto/gen/hopwise/v1/traffic_pb.ts";
import { TrafficSide } from "../../../proto/gen/hopwise/v1/traffic_pb.ts";
import { LATENCY_BOUNDS_MS } from "#model";

export const MINUTE_MS = 60_000;

const MOST_ROWS = 8000;
const MOST_LAST_CALLS = 20_000;
const MOST_SPAN_MS = 2 * MINUTE_MS;
/** How long a call is remembered, for the question whether anybody still makes one. */
const MOST_WATCH_MS = 7 * 24 * 60 * MINUTE_MS;

/** Calls, errors, request bytes and response bytes, and then the calls in each bucket of latency. */
export type Sums = number[];
export const FIRST_BUCKET = 4;

export interface RowKey extends Pick<TrafficRow, "service" | "target" | "namespace" | "workload" | "hop" | "http"> {
  readonly side: TrafficSide;
  readonly trustDomain: string;
}

/** What one edge has reported in one minute, and all that its next report is judged by. It is stored as JSON. */
export interface TrafficMinute {
  readonly minute: number;
  /** Of the last report in it. */
  run: string;
  sequence: number;
  endsAt: number;
  /** How much of it the proxies were sending logs. */
  coveredMs: number;
  /** Why calls may be missing from that time. */
  lack?: string | undefined;
  /** Why the last report tells nothing. */
  blindness?: string | undefined;
  readonly rows: Record<string, Sums>;
  /** Since then no call can have gone unseen. */
  watchedSince: number;
  /** By service, the minute of the last call that began or ended here since then. */
  readonly lastCalls: Record<string, number>;
}

export function addSums(into: Sums, sums: readonly number[]): Sums {
  for (let index = 0; index < sums.length; index++) into[index] = (into[index] ?? 0) + (sums[index] ?? 0);
  return into;
}

export function parseRowKey(key: string): RowKey {
  const [side, service = "", target = "", namespace = "", workload = "", trustDomain = "", hop = "", http] =
    key.split(" ");
  return { side: Number(side), service, target, namespace, workload, trustDomain, hop, http: http === "1" };
}

/** An edge's words reach terminals and pages. */
function asName(text: string): string {
  return text.slice(0, 300).replace(/[^!-~]/g, "?");
}

function rowKeyOf({ side, service, target, namespace, workload, trustDomain, hop, http }: TrafficRow): string {
  return [side, ...[service, target, namespace, workload, trustDomain, hop].map(asName), Number(http)].join(" ");
}

function blindnessIn({ coverage, rows }: TrafficReport): string | undefined {
  if (rows.length > 0) return undefined;
  if (coverage?.problem) return problemIn(coverage.problem);
  // An idle proxy opens no stream, and neither does one that cannot reach the edge.
  return !coverage || (coverage.proxies > 0 && coverage.streaming === 0) ? "no proxy has sent logs yet" : undefined;
}

function problemIn(text: string): string {
  return text.slice(0, 300).replace(/\p{C}/gu, " ").replace(/\.$/, "");
}

function lossIn({ coverage }: TrafficReport): string | undefined {
  if (coverage?.problem) return problemIn(coverage.problem);
  if (coverage?.dropped) return "its edge has dropped entries";
  if (coverage?.refused) return "its edge has refused a stream of logs";
  return coverage?.unloggedNamespaces.length ? "a Telemetry keeps some pods' logs from its edge" : undefined;
}

/**
 * Adds a report to the minute in which its span ended, which is `last` or a new one. It gives nothing for a report that
 * has been counted.
 */
export function withReport(
  last: TrafficMinute | undefined,
  report: TrafficReport,
  receivedAt: number,
): TrafficMinute | undefined {
  const [run, sequence] = [asName(report.run), Number(report.sequence)];
  if (last?.run === run && sequence <= last.sequence) return undefined;
  const endsAt = receivedAt - report.ageMs;
  const spanMs = Math.min(report.spanMs, MOST_SPAN_MS);
  const minute = Math.max(Math.floor(endsAt / MINUTE_MS), last?.minute ?? 0);
  const follows = last?.run === run && sequence === last.sequence + 1;
  const watchedSince = Math.max(follows ? last.watchedSince : endsAt - spanMs, endsAt - MOST_WATCH_MS);
  const next: TrafficMinute =
    last?.minute === minute
      ? last
      : {
          minute,
          run,
          sequence,
          endsAt,
          coveredMs: 0,
          rows: {},
          watchedSince,
          lastCalls: callsSince(last, watchedSince),
        };
  Object.assign(next, { run, sequence, endsAt, watchedSince });

  const [blindness, hasSeen] = [blindnessIn(report), last !== undefined && last.blindness === undefined];
  next.blindness = blindness;
  if (blindness === undefined) next.coveredMs += spanMs;
  const isWhole = addRows(next, report.rows);
  const loss = lossIn(report) ?? (isWhole ? undefined : "it has more kinds of calls than the hub keeps");
  if ((blindness ?? loss) !== undefined) next.watchedSince = endsAt;
  const gap = hasSeen && (blindness !== undefined || !follows) ? "there is a gap in its sums" : undefined;
  next.lack = (blindness === undefined ? loss : undefined) ?? gap ?? next.lack;
  return next;
}

function callsSince(last: TrafficMinute | undefined, since: number): Record<string, number> {
  const first = Math.floor(since / MINUTE_MS);
  return Object.fromEntries(Object.entries(last?.lastCalls ?? {}).filter(([, minute]) => minute >= first));
}

/** Gives whether all had room. */
function addRows({ rows, lastCalls, minute }: TrafficMinute, added: readonly TrafficRow[]): boolean {
  let [room, roomForCalls] = [MOST_ROWS - Object.keys(rows).length, MOST_LAST_CALLS - Object.keys(lastCalls).length];
  for (const row of added) {
    const key = rowKeyOf(row);
    if (!(key in rows) && room-- <= 0) continue;
    const counts = [row.calls, row.errors, row.requestBytes, row.responseBytes].map(Number);
    addSums((rows[key] ??= []), [...counts, ...row.latency.slice(0, LATENCY_BOUNDS_MS.length + 1)]);
    // A gateway also sees Hopwise's own probes.
    if (row.side === TrafficSide.GATEWAY) continue;
    const call = lastCallKey(row.side, asName(row.service));
    if (call in lastCalls || roomForCalls-- > 0) lastCalls[call] = minute;
  }
  return room >= 0 && roomForCalls >= 0;
}

export function lastCallKey(side: TrafficSide, service: string): string {
  return `${side} ${service}`;
}
