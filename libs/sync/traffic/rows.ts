// The rows of a TrafficReport, as an edge writes them and the hub reads them.
import { deflateRawSync, inflateRawSync } from "node:zlib";

export const MINUTE_MS = 60_000;
/** How far back the hub can tell of calls. */
export const MOST_TRAFFIC_WINDOW_MS = 5 * MINUTE_MS;
/** How long a call is remembered, for the question whether anybody still makes one. */
export const MOST_WATCH_MS = 7 * 24 * 60 * MINUTE_MS;
export const MOST_TRAFFIC_ROWS = 8000;
export const TRAFFIC_GAP = "there is a gap in its sums";
const MOST_TEXT_BYTES = 4 * 2 ** 20;
const MOST_NAME_LENGTH = 300;

/** Where the buckets of latency end, inclusive. One more has the rest. */
export const LATENCY_BOUNDS_MS: readonly number[] = [
  1, 2, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 30_000,
];

/**
 * A call is seen at each proxy that it passes, so rows of different sides must never be added up. It has one entry at
 * its caller, however often it is retried, and one for each try at its provider. An east-west gateway sees connections.
 */
export type TrafficSide = "caller" | "gateway" | "provider";

/** Calls, errors, request bytes and response bytes, and then for HTTP the calls in each bucket, less zeros at the end. */
export type Sums = number[];
export const FIRST_BUCKET = 4;

export interface SummedRow {
  readonly side: TrafficSide;
  /** namespace/name, or gateway:HOST */
  readonly service: string;
  /** What the next hop was asked for: the service, a subset, a provider's share or a pod, with its cluster set. */
  readonly target: string;
  /** The caller's. At a gateway, empty. */
  readonly namespace: string;
  /** At the caller, its Deployment or the like. At the provider, the caller's service account. */
  readonly workload: string;
  /** At the provider: the caller's. */
  readonly trustDomain: string;
  /** The cluster that it was sent to next, or the edge's own. Empty: no endpoint was chosen, or this is the provider. */
  readonly hop: string;
  /** The calls are requests. Otherwise they are connections, which count when they close. */
  readonly http: boolean;
  readonly sums: Sums;
}

/** An edge's words reach terminals and pages, so the hub takes only these. */
const ROW_LINE = new RegExp(
  `^((?:caller|gateway|provider)(?: [!-~]{0,${MOST_NAME_LENGTH}}){6} [01]) ` +
    `(\\d{1,16}(?: \\d{1,16}){${FIRST_BUCKET - 1},${FIRST_BUCKET + LATENCY_BOUNDS_MS.length}})$`,
);

export function addSums(into: Sums, sums: readonly number[]): Sums {
  for (let index = 0; index < sums.length; index++) into[index] = (into[index] ?? 0) + (sums[index] ?? 0);
  return into;
}

export function calledKey(side: TrafficSide, service: string): string {
  return `${side} ${service}`;
}

export function packLines(lines: Iterable<string>): Uint8Array {
  // A copy, since a small Buffer would take its whole pool along to another thread.
  return new Uint8Array(deflateRawSync([...lines].join("\n")));
}

/** Gives nothing for bytes that no edge would send. */
export function unpackLines(bytes: Uint8Array): string[] | undefined {
  if (bytes.length === 0) return [];
  try {
    const text = inflateRawSync(bytes, { maxOutputLength: MOST_TEXT_BYTES }).toString();
    return text === "" ? [] : text.split("\n");
  } catch {
    return undefined;
  }
}

export function packRows(rows: readonly SummedRow[]): Uint8Array {
  const asName = (text: string): string => text.slice(0, MOST_NAME_LENGTH).replace(/[^!-~]/g, "?");
  // A proxy may claim any size.
  const whole = (value: number): number => Math.min(value, Number.MAX_SAFE_INTEGER);
  return packLines(
    rows.map(({ side, service, target, namespace, workload, trustDomain, hop, http, sums }) => {
      const names = [service, target, namespace, workload, trustDomain, hop].map(asName);
      return [side, ...names, Number(http), ...sums.map(whole)].join(" ");
    }),
  );
}

/** It is asked before the rest of a row is read. */
export type RowFilter = (side: string, service: string) => boolean;

/** The rows of several minutes, added up. `isWhole`: all that are wanted could be read. */
export function unpackRows(
  minutes: readonly Uint8Array[],
  isWanted?: RowFilter,
): { rows: SummedRow[]; isWhole: boolean } {
  const byKey = new Map<string, SummedRow>();
  let isWhole = true;
  for (const lines of minutes.map(unpackLines)) {
    isWhole &&= lines !== undefined && lines.length <= MOST_TRAFFIC_ROWS;
    for (const line of lines?.slice(0, MOST_TRAFFIC_ROWS) ?? []) {
      const [side = "", service = ""] = isWanted ? line.split(" ", 2) : [];
      if (isWanted?.(side, service) === false) continue;
      const [, key, numbers] = ROW_LINE.exec(line) ?? [];
      if (key === undefined || numbers === undefined) {
        isWhole = false;
        continue;
      }
      const [sums, known] = [numbers.split(" ").map(Number), byKey.get(key)];
      if (known) addSums(known.sums, sums);
      else byKey.set(key, rowOf(key, sums));
    }
  }
  return { rows: [...byKey.values()], isWhole };
}

function rowOf(key: string, sums: Sums): SummedRow {
  const [side, service = "", target = "", namespace = "", workload = "", trustDomain = "", hop = "", http] =
    key.split(" ");
  return {
    side: side as TrafficSide,
    service,
    target,
    namespace,
    workload,
    trustDomain,
    hop,
    http: http === "1",
    sums,
  };
}
