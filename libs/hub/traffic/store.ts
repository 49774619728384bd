import type { Coordination } from "#platform";
import { MOST_TRAFFIC_WINDOW_MS } from "#sync";
import { TRAFFIC_SLOTS, type TrafficMinute } from "./minutes.ts";

const SLOTS = Array.from({ length: TRAFFIC_SLOTS }, (_, slot) => slot);

const nameOf = (cluster: string, slot: number): string => `traffic:${cluster}:${slot}`;

/** Sums of traffic are kept beside the log, and only for as long as they can be asked for. */
export function saveMinute(
  coordination: Coordination,
  cluster: string,
  slot: number,
  minute: TrafficMinute,
): Promise<void> {
  return coordination.remember(nameOf(cluster, slot), JSON.stringify(minute), MOST_TRAFFIC_WINDOW_MS);
}

/** For each of the clusters, in their order. */
export async function loadSlots(
  coordination: Coordination,
  clusters: readonly string[],
): Promise<(TrafficMinute | undefined)[][]> {
  const texts = await coordination.recall(clusters.flatMap((cluster) => SLOTS.map((slot) => nameOf(cluster, slot))));
  const minutes = texts.map((text) => (text === undefined ? undefined : (JSON.parse(text) as TrafficMinute)));
  return clusters.map((_, index) => minutes.slice(index * TRAFFIC_SLOTS, (index + 1) * TRAFFIC_SLOTS));
}
