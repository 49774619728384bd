import { groupBy, sum } from "#base";
import { compareRanks, type Graph, type Way } from "./graph.ts";

/** The weight of the largest share. The others are rounded, so that few lists of next hops differ. */
const PARTS = 1000;

/**
 * With no declared weights, the best ways share by the ready pods behind them. A provider's pods are divided among the
 * ways that lead to it, and relays share by the same rule. They stay equal while any provider's count is unknown.
 */
export function byCapacity(graph: Graph, ways: readonly Way[]): readonly Way[] {
  const [first] = ways;
  if (!first || ways.length < 2 || !graph.hasCounts || ways.some(({ weight }) => weight !== undefined)) return ways;
  const rank = ways.reduce((least, way) => (compareRanks(way, least) < 0 ? way : least), first);
  const best = ways
    .filter((way) => compareRanks(way, rank) === 0)
    .map((way) => ({ way, ends: graph.listEnds(way.link.to) }));
  const leads = groupBy(
    best.flatMap(({ ends }) => ends),
    (provider) => provider,
  );
  if (leads.size < 2 || [...leads.keys()].some(({ pods }) => pods === undefined)) return ways;
  const loads = best.map(({ ends }) => sum(ends.map((end) => (end.pods ?? 0) / (leads.get(end)?.length ?? 1))));
  const most = loads.reduce((a, b) => Math.max(a, b));
  const weights = loads.map((load) => Math.max(1, Math.round((PARTS * load) / most)));
  if (weights.every((weight) => weight === PARTS)) return ways;
  const weightOf = new Map(best.map(({ way }, at) => [way, weights[at]]));
  return ways.map((way) => (weightOf.has(way) ? { ...way, weight: weightOf.get(way) } : way));
}
