import { listed, roughDuration, sortedUnique } from "#base";
import { finding, isHttp, isServiceKey, type Finding } from "#model";
import type { Releases } from "#release";
import { calledKey, MINUTE_MS, type TrafficSide } from "#sync";
import type { FleetWatches } from "./window.ts";

/** A shorter silence says little. */
const LEAST_SILENCE_MS = 60 * MINUTE_MS;

/** Shared services that some or all of their callers do not call. A cluster counts only while none of its calls can have gone unseen. */
export function usageFindings({ services }: Pick<Releases, "services">, watches: FleetWatches, now: number): Finding[] {
  const isWatched = (cluster: string): boolean => now - (watches.get(cluster)?.since ?? now) >= LEAST_SILENCE_MS;
  if (![...watches.keys()].some(isWatched)) return [];
  return [...services].flatMap(([service, { cohorts }]) => {
    if (!isServiceKey(service)) return [];
    const having = (role: string): string[] =>
      sortedUnique(cohorts.flatMap(({ definition, clusters }) => (definition?.role === role ? clusters : [])));
    const hasSeen = (side: TrafficSide, cluster: string): boolean =>
      watches.get(cluster)?.called.has(calledKey(side, service)) ?? false;
    const callers = having("consume");
    const silent = callers.filter((each) => isWatched(each) && !hasSeen("caller", each));
    if (silent.length === 0) return [];
    const since = Math.max(...silent.map((each) => watches.get(each)?.since ?? now));
    const isTcp = cohorts.some(
      ({ definition }) => definition?.role === "consume" && definition.ports.some((port) => !isHttp(port)),
    );
    const span = `in the last ${roughDuration(now - since)}.${isTcp ? " A connection that is still open is not seen." : ""}`;
    const [object, providers] = [`GlobalService/${service}`, having("provide")];
    if (silent.length === callers.length)
      return providers.some((each) => hasSeen("provider", each))
        ? []
        : [finding("uncalled-service", object, `No cluster has called it ${span}`, "If that lasts, stop sharing it.")];
    // A provider's own callers mostly use the Service's local name, and its route costs no path.
    const unused = silent.filter((each) => !providers.includes(each));
    if (unused.length === 0 || !callers.some((each) => hasSeen("caller", each))) return [];
    const fix = `If that lasts, set spec.consumers to ${listed(callers.filter((each) => !unused.includes(each)))}.`;
    return [finding("unused-consumers", object, `It may be called from ${listed(unused)}, and was not ${span}`, fix)];
  });
}
