import { groupBy } from "#base";
import type { ClusterJson } from "../hub/wire.ts";
import type { StatusLabel } from "../parts/status-icon.tsx";

/** The worst first. */
export const HEALTHS = {
  refused: { tone: "bad", label: "refused", advice: "Its cluster has refused objects. Mend what the reasons name." },
  expired: { tone: "bad", label: "expired", advice: "Its edge was away too long, so no route leads to it. Start it." },
  "dead-hop": { tone: "bad", label: "dead hop", advice: "A next hop no longer answers it. Check that gateway." },
  disconnected: { tone: "warn", label: "disconnected", advice: "It keeps its last routes. Check its edge's log." },
  unknown: { tone: "info", label: "unknown", advice: "Redis does not answer, so the hub cannot tell. Check Redis." },
  pending: { tone: "busy", label: "updating", advice: "Its edge has yet to confirm what it was sent." },
  waiting: { tone: "busy", label: "waiting", advice: "Its new routes wait until other clusters have theirs." },
  "not-joined": { tone: "idle", label: "not joined", advice: "Start its edge, with a token from: hopwise token join" },
  "in-sync": { tone: "good", label: "in sync", advice: "Its edge has confirmed all its routes." },
} as const satisfies Record<string, StatusLabel & { advice: string }>;

export type Health = keyof typeof HEALTHS;

type Edge = Pick<ClusterJson, "edge" | "state" | "deadHops"> & { readonly expired?: boolean };

/** Gives nothing for the past, where the hub does not know who was connected. */
export function healthOf({ expired, edge, state, deadHops }: Edge): Health | undefined {
  if (deadHops?.length && !expired && state !== "refused" && edge !== "disconnected") return "dead-hop";
  const health = expired ? "expired" : edge === "connected" || state === "refused" ? state : edge;
  return health === undefined ? undefined : health in HEALTHS ? (health as Health) : "unknown";
}

export function tally(clusters: readonly Edge[]): { health: Health; count: number }[] {
  const groups = groupBy(clusters, healthOf);
  return (Object.keys(HEALTHS) as Health[]).flatMap((health) => {
    const count = groups.get(health)?.length;
    return count ? [{ health, count }] : [];
  });
}
