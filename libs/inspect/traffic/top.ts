import { compareText, getOrCreate, sum, type Steps } from "#base";
import { addSums, FIRST_BUCKET, LATENCY_BOUNDS_MS, type Sums } from "#sync";
import type { Flow } from "./flows.ts";
import type { Coverage } from "./window.ts";

const SORTED_AT_ONCE = 2000;

export const DIMENSIONS = ["caller", "cluster", "service", "provider", "hop", "path", "link"] as const;
export type Dimension = (typeof DIMENSIONS)[number];

/** It has those of these that the rows are grouped by. `caller` gives the first three. */
interface Labels {
  cluster?: string;
  namespace?: string;
  workload?: string;
  service?: string;
  provider?: string;
  hop?: string;
  path?: readonly string[];
  /** Two networks, as `FROM:TO`. */
  link?: string;
}

export interface TrafficSummary extends Readonly<Labels> {
  /** Requests, and connections that carry no HTTP. */
  readonly calls: number;
  readonly connections: number;
  readonly errors: number;
  readonly callsPerSecond: number;
  readonly requestBytes: number;
  readonly responseBytes: number;
  readonly p50Ms?: number | undefined;
  readonly p99Ms?: number | undefined;
  /** Some of its calls were shared out among the ways that they may have taken. */
  readonly estimated: boolean;
}

export interface TrafficTop {
  /** The busiest first. */
  readonly rows: readonly TrafficSummary[];
  /** How many there are beyond the limit. */
  readonly more: number;
  readonly coverage: readonly Coverage[];
  /** What the coverage lacks, in words. */
  readonly gaps: readonly string[];
}

interface Group {
  readonly labels: Labels;
  readonly sums: Sums;
  connections: number;
  callsPerSecond: number;
  estimated: boolean;
}

/** Sums flows by some dimensions. By `link`, a call counts on each link that it crosses. */
export class TrafficTable {
  readonly #by: ReadonlySet<Dimension>;
  readonly #networkOf: (cluster: string) => string | undefined;
  readonly #groups = new Map<string, Group>();

  constructor(by: readonly Dimension[], networkOf: (cluster: string) => string | undefined) {
    this.#by = new Set(by);
    this.#networkOf = networkOf;
  }

  add(flow: Flow): void {
    const by = this.#by;
    const labels: Labels = {};
    if (by.has("caller") || by.has("cluster")) labels.cluster = flow.cluster;
    if (by.has("caller")) [labels.namespace, labels.workload] = [flow.namespace, flow.workload];
    for (const each of ["service", "provider", "hop"] as const) if (by.has(each)) labels[each] = flow[each];
    if (by.has("path")) labels.path = flow.path;
    const isEstimate =
      flow.estimated !== undefined &&
      (by.has("path") || by.has("link") || (by.has("provider") && flow.estimated === "provider"));
    const [calls = 0] = flow.sums;
    for (const own of by.has("link") ? this.#linksOf(flow).map((link) => ({ ...labels, link })) : [labels]) {
      const group = getOrCreate(this.#groups, Object.values(own).join(" "), () => {
        return { labels: own, sums: [], connections: 0, callsPerSecond: 0, estimated: false };
      });
      addSums(group.sums, flow.sums);
      group.connections += flow.http ? 0 : calls;
      group.callsPerSecond += calls / (flow.seconds || 1);
      group.estimated ||= isEstimate;
    }
  }

  *top(limit: number): Steps<Pick<TrafficTop, "rows" | "more">> {
    const busiest: [string, Group][] = [];
    const trim = (): void =>
      void busiest
        .sort(([keyOfA, a], [keyOfB, b]) => (b.sums[0] ?? 0) - (a.sums[0] ?? 0) || compareText(keyOfA, keyOfB))
        .splice(limit);
    for (const entry of this.#groups) {
      if (busiest.push(entry) < limit + SORTED_AT_ONCE) continue;
      trim();
      yield;
    }
    trim();
    return { rows: busiest.map(([, group]) => summaryOf(group)), more: this.#groups.size - busiest.length };
  }

  #linksOf({ path }: Flow): string[] {
    const networks = path.map(this.#networkOf);
    return networks.flatMap((to, index) => {
      const from = networks[index - 1];
      return from !== undefined && to !== undefined && from !== to ? [`${from}:${to}`] : [];
    });
  }
}

function summaryOf({ labels, sums, connections, callsPerSecond, estimated }: Group): TrafficSummary {
  const [calls = 0, errors = 0, requestBytes = 0, responseBytes = 0] = sums;
  const buckets = sums.slice(FIRST_BUCKET);
  return {
    ...labels,
    ...{ calls, connections, errors, callsPerSecond: Number(callsPerSecond.toPrecision(4)) },
    ...{ requestBytes, responseBytes, p50Ms: quantile(buckets, 0.5), p99Ms: quantile(buckets, 0.99), estimated },
  };
}

/** As Prometheus's `histogram_quantile`: evenly spread within a bucket, and at most the last bound. */
function quantile(buckets: readonly number[], part: number): number | undefined {
  let rank = part * sum(buckets);
  for (const [index, count] of buckets.entries()) {
    if (count > 0 && rank <= count) {
      const from = LATENCY_BOUNDS_MS[index - 1] ?? 0;
      return Number((from + (((LATENCY_BOUNDS_MS[index] ?? from) - from) * rank) / count).toPrecision(3));
    }
    rank -= count;
  }
  return undefined;
}
