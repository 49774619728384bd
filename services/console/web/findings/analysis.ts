import type { Finding } from "#model";
import { LARGE_FLEET, usePresent, useRead, type ReadState } from "../hub/reads.ts";

interface Analysis {
  readonly revision: number;
  readonly findings: readonly Finding[];
  readonly suppressed: number;
}

/** Every screen takes its findings from here, so that they agree. */
export function useAnalysis(enabled = true): ReadState<Analysis> {
  const isLarge = usePresent().fleet.clusters.length > LARGE_FLEET;
  return useRead("analyze", {}, { enabled, everyMs: 15_000, mostRestMs: isLarge ? Infinity : 500 });
}
