import type { StreamedEntry } from "./access-entry.ts";
import { addSums, calledKey, FIRST_BUCKET, LATENCY_BOUNDS_MS, MOST_TRAFFIC_ROWS, MOST_WATCH_MS } from "./rows.ts";
import { packLines, packRows, type SummedRow } from "./rows.ts";
import { isFailedCall, type Sighting } from "./sighting.ts";

/** Of all rows' names together, so that a report fits in one message whatever the proxies claim. */
const MOST_KEY_LENGTH = 2 ** 20;

/** As a TrafficReport has them. */
export interface PackedSums {
  readonly rows: Uint8Array;
  readonly called: Uint8Array;
}

/** One minute's rows. Past half of their room calls lose their workload, and past all of it they find none. */
export class TrafficSums {
  readonly #rows = new Map<string, SummedRow>();
  readonly #lastCalls = new Map<string, number>();
  #keyLength = 0;

  /** False: there is no room for it. */
  add(sighting: Sighting, entry: StreamedEntry): boolean {
    const sums = this.#rowFor(sighting, entry.isHttp)?.sums;
    if (!sums) return false;
    const [sent, got] = [
      entry.requestHeaderBytes + entry.requestBodyBytes,
      entry.responseHeaderBytes + entry.responseBodyBytes,
    ];
    addSums(sums, [1, Number(isFailedCall(entry)), sent, got]);
    if (!entry.isHttp) return true;
    const within = LATENCY_BOUNDS_MS.findIndex((bound) => entry.durationMs <= bound);
    const bucket = FIRST_BUCKET + (within < 0 ? LATENCY_BOUNDS_MS.length : within);
    while (sums.length <= bucket) sums.push(0);
    sums[bucket] = (sums[bucket] ?? 0) + 1;
    return true;
  }

  /** The minute so far. */
  pack(now: number): PackedSums {
    const rows = [...this.#rows.values()];
    // A gateway also sees Hopwise's own probes.
    for (const { side, service } of rows) if (side !== "gateway") this.#lastCalls.set(calledKey(side, service), now);
    for (const [key, at] of this.#lastCalls) if (now - at > MOST_WATCH_MS) this.#lastCalls.delete(key);
    return { rows: packRows(rows), called: packLines(this.#lastCalls.keys()) };
  }

  beginMinute(): void {
    this.#rows.clear();
    this.#keyLength = 0;
  }

  #rowFor(sighting: Sighting, http: boolean): SummedRow | undefined {
    const { side, destination, hop, namespace, workload, trustDomain } = sighting;
    const { service, target } = destination;
    const key = `${side} ${service} ${target} ${hop} ${namespace} ${workload} ${trustDomain} ${http}`;
    const known = this.#rows.get(key);
    if (known) return known;
    const taken = Math.max(this.#rows.size / MOST_TRAFFIC_ROWS, this.#keyLength / MOST_KEY_LENGTH);
    if (taken >= 0.5 && workload !== "") return this.#rowFor({ ...sighting, workload: "" }, http);
    if (taken >= 1) return undefined;
    const row = { side, service, target, namespace, workload, trustDomain, hop, http, sums: [] };
    this.#rows.set(key, row);
    this.#keyLength += key.length;
    return row;
  }
}
