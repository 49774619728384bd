/** Where the buckets of a TrafficRow's `latency` end, inclusive. One more has the rest. Edges and hubs must agree on them. */
export const LATENCY_BOUNDS_MS: readonly number[] = [
  1, 2, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 30_000,
];
