import type { Coordination } from "#platform";
import { MINUTE_MS, type TrafficMinute } from "./minute.ts";

/** Sums of traffic are kept beside the log, for this long. */
export const MOST_TRAFFIC_WINDOW_MS = 5 * MINUTE_MS;

const nameOf = (cluster: string, minute: number): string => `traffic:${cluster}:${minute}`;

export function saveMinute(coordination: Coordination, cluster: string, minute: TrafficMinute): Promise<void> {
  const ttlMs = MOST_TRAFFIC_WINDOW_MS + 2 * MINUTE_MS;
  return coordination.remember(nameOf(cluster, minute.minute), JSON.stringify(minute), ttlMs);
}

/** By cluster, oldest first, the minutes that the window touches. */
export async function loadMinutes(
  coordination: Coordination,
  clusters: readonly string[],
  windowMs: number,
  now: number,
): Promise<Map<string, TrafficMinute[]>> {
  const first = Math.floor((now - windowMs) / MINUTE_MS);
  // Another replica's clock may be in the next minute.
  const minutes = Array.from({ length: Math.floor(now / MINUTE_MS) + 2 - first }, (_, index) => first + index);
  const texts = await coordination.recall(clusters.flatMap((cluster) => minutes.map((each) => nameOf(cluster, each))));
  return new Map(
    clusters.map((cluster, index) => [
      cluster,
      texts
        .slice(index * minutes.length, (index + 1) * minutes.length)
        .flatMap((text) => (text === undefined ? [] : [JSON.parse(text) as TrafficMinute])),
    ]),
  );
}
