import type { MessageInitShape } from "@bufbuild/protobuf";
import type { TrafficRowSchema } from "../../../proto/gen/hopwise/v1/traffic_pb.ts";
import { LATENCY_BOUNDS_MS } from "#model";
import type { StreamedEntry } from "./access-entry.ts";
import { isFailedCall, type Sighting } from "./sighting.ts";

export type OutgoingRow = MessageInitShape<typeof TrafficRowSchema>;

/** Of those with a workload, and again of those without. */
const MOST_ROWS = 2000;

interface Sum {
  readonly sighting: Sighting;
  readonly http: boolean;
  calls: number;
  errors: number;
  requestBytes: number;
  responseBytes: number;
  readonly latency: number[];
}

/** One span's rows. Past their limit calls lose their workload, and past twice that they find no room. */
export class TrafficSums {
  readonly #sums = new Map<string, Sum>();

  /** False: there is no room for it. */
  add(sighting: Sighting, entry: StreamedEntry): boolean {
    const sum = this.#sumFor(sighting, entry.isHttp);
    if (!sum) return false;
    sum.calls++;
    if (isFailedCall(entry)) sum.errors++;
    sum.requestBytes += entry.requestHeaderBytes + entry.requestBodyBytes;
    sum.responseBytes += entry.responseHeaderBytes + entry.responseBodyBytes;
    if (!entry.isHttp) return true;
    const within = LATENCY_BOUNDS_MS.findIndex((bound) => entry.durationMs <= bound);
    const bucket = within < 0 ? LATENCY_BOUNDS_MS.length : within;
    while (sum.latency.length <= bucket) sum.latency.push(0);
    sum.latency[bucket] = (sum.latency[bucket] ?? 0) + 1;
    return true;
  }

  /** Starts the next span. */
  take(): OutgoingRow[] {
    const rows = Array.from(this.#sums.values(), rowOf);
    this.#sums.clear();
    return rows;
  }

  #sumFor(sighting: Sighting, http: boolean): Sum | undefined {
    const { side, destination, hop, namespace, workload, trustDomain } = sighting;
    const key = `${side} ${destination.target} ${hop} ${namespace} ${workload} ${trustDomain} ${http}`;
    let sum = this.#sums.get(key);
    if (sum) return sum;
    if (this.#sums.size >= MOST_ROWS && workload !== "") return this.#sumFor({ ...sighting, workload: "" }, http);
    if (this.#sums.size >= 2 * MOST_ROWS) return undefined;
    sum = { sighting, http, calls: 0, errors: 0, requestBytes: 0, responseBytes: 0, latency: [] };
    this.#sums.set(key, sum);
    return sum;
  }
}

/** A proxy may claim any size, and a number too large for its field would end the stream to the hub. */
function whole(value: number): bigint {
  return BigInt(Math.min(value, Number.MAX_SAFE_INTEGER));
}

function rowOf({ sighting: { destination, ...about }, http, latency, ...sum }: Sum): OutgoingRow {
  return {
    ...about,
    service: destination.service,
    target: destination.target,
    http,
    calls: whole(sum.calls),
    errors: whole(sum.errors),
    requestBytes: whole(sum.requestBytes),
    responseBytes: whole(sum.responseBytes),
    latency,
  };
}
