import type { Observation } from "../../proto/gen/hopwise/v1/plan_pb.ts";
import { addMark, type Mark } from "../rollout/confirmations.ts";

/** What the log knows of one cluster's edge. */
export interface EdgeRecord {
  readonly session: string;
  readonly version: string;
  readonly noProbes: boolean;
  readonly closed: boolean;
  readonly lastSeen: number;
  readonly sequence: number;
  readonly marks: readonly Mark[];
  /** What stood for its objects at the last mark. */
  readonly picture?: string;
  readonly refusedObjects: number;
  readonly refusals: readonly { readonly key: string; readonly service: string; readonly reason: string }[];
  readonly heldDeletion?: { readonly id: string; readonly objects: number } | undefined;
}

/** The fold of the topic `deliveries`, by cluster. */
export type Deliveries = Map<string, EdgeRecord>;

export function marksOf(deliveries: Deliveries, cluster: string): readonly Mark[] {
  return deliveries.get(cluster)?.marks ?? [];
}

/**
 * `seenAt` starts the settle time. A reader that follows the log gives its own clock, so that the clocks of two
 * machines need not agree. False: the observation is void, being late or from a superseded session.
 */
export function applyObservation(deliveries: Deliveries, observation: Observation, seenAt: number): boolean {
  const { cluster, session, body } = observation;
  const lastSeen = Number(observation.timeMs);
  const before = deliveries.get(cluster);
  if (body.case === "sessionOpened") {
    const carried = before ?? { marks: [], refusedObjects: 0, refusals: [] };
    deliveries.set(cluster, {
      ...carried,
      session,
      version: body.value.edgeVersion,
      noProbes: body.value.noProbes,
      closed: false,
      lastSeen,
      sequence: 0,
    });
    return true;
  }
  if (before?.session !== session) return false;
  if (body.case === "sessionClosed") {
    deliveries.set(cluster, { ...before, closed: true, lastSeen });
    return true;
  }
  if (body.case !== "delivery" || Number(body.value.sequence) <= before.sequence) return false;
  const { sequence, plan, refusedServices, refusedObjects, refusals, heldDeletion, picture } = body.value;
  deliveries.set(cluster, {
    ...before,
    lastSeen,
    sequence: Number(sequence),
    marks: addMark(before.marks, { at: seenAt, plan: Number(plan), refused: refusedServices }),
    picture: Number(plan) < (before.marks.at(-1)?.plan ?? 0) ? "" : picture,
    refusedObjects,
    refusals: refusals.map(({ key, service, reason }) => ({ key, service, reason })),
    heldDeletion: heldDeletion && { id: heldDeletion.id, objects: heldDeletion.objects },
  });
  return true;
}
