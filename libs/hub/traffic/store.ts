import type { Coordination } from "#platform";
import { MOST_TRAFFIC_WINDOW_MS } from "#sync";
import type { TrafficMinute } from "./minutes.ts";

const nameOf = (cluster: string): string => `traffic:${cluster}`;

/** Sums of traffic are kept beside the log, and only for as long as they can be asked for. */
export function saveMinutes(
  coordination: Coordination,
  cluster: string,
  minutes: readonly TrafficMinute[],
): Promise<void> {
  return coordination.remember(nameOf(cluster), JSON.stringify(minutes), MOST_TRAFFIC_WINDOW_MS);
}

/** For each of the clusters, in their order. */
export async function loadMinutes(coordination: Coordination, clusters: readonly string[]): Promise<TrafficMinute[][]> {
  const texts = await coordination.recall(clusters.map(nameOf));
  return texts.map((text) => JSON.parse(text ?? "[]") as TrafficMinute[]);
}
