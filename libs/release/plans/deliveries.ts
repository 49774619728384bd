import type { Delivery, Observation } from "../../../proto/gen/hopwise/v1/plan_pb.ts";
import { positionFrom, type Position } from "#model";
import { whyAhead, type Lineage } from "#state";
import { addAck, type Ack } from "../order/confirmations.ts";

const MOST_REPLACED = 4;

/** One run of an edge. */
export interface EdgeProcess {
  readonly id: string;
  readonly name: string;
  readonly address: string;
}

/** What the log knows of one cluster's edge. */
export interface EdgeRecord {
  readonly session: string;
  readonly version: string;
  readonly noProbes: boolean;
  /** It cannot write next-hop groups. */
  readonly noGroups?: true | undefined;
  readonly closed: boolean;
  readonly lastSeen: number;
  readonly sequence: number;
  readonly acks: readonly Ack[];
  /** The pods of its gateway that have yet to take a plan that the edge has written. That plan has no ack until they do. */
  readonly lag?: { readonly pods: readonly string[]; readonly plan: number } | undefined;
  /** What stood for its objects at the last plan that it has written. */
  readonly picture?: string;
  readonly refusedObjects: number;
  readonly refusals: readonly { readonly key: string; readonly service: string; readonly reason: string }[];
  readonly heldDeletion?: { readonly id: string; readonly objects: number } | undefined;
  /** Of the latest session. Absent in a session that 0.1.0 recorded. */
  readonly process?: EdgeProcess | undefined;
  /** The ids of the last few before it. A restart makes a new id, so one of these that dials again is a twin. */
  readonly replaced?: readonly string[];
  /** It may have stopped since. */
  readonly twin?: EdgeProcess | undefined;
  /** The edge has been turned away since its last session, for having got this far. */
  readonly ahead?: Position | undefined;
  readonly inventoryProblem?: string | undefined;
}

const NO_SESSION: EdgeRecord = {
  session: "",
  version: "",
  noProbes: false,
  closed: true,
  lastSeen: 0,
  sequence: 0,
  acks: [],
  refusedObjects: 0,
  refusals: [],
};

/** The fold of the topic `deliveries`, by cluster. */
export type Deliveries = Map<string, EdgeRecord>;

export function acksOf(deliveries: Deliveries, cluster: string): readonly Ack[] {
  return deliveries.get(cluster)?.acks ?? [];
}

export function writtenPlanOf(record: EdgeRecord | undefined): number {
  return record?.lag?.plan ?? record?.acks.at(-1)?.plan ?? 0;
}

/**
 * `seenAt` starts the settle time. A reader that follows the log gives its monotonic clock, so that the clocks of two
 * machines need not agree. False: the observation is void, being late or from a superseded session.
 */
export function applyObservation(deliveries: Deliveries, observation: Observation, seenAt: number): boolean {
  const { cluster, session, body } = observation;
  const lastSeen = Number(observation.timeMs);
  const before = deliveries.get(cluster);
  if (body.case === "sessionOpened") {
    const process = processFrom(body.value.process);
    const earlier = [...(before?.replaced ?? []), ...(before?.process ? [before.process.id] : [])];
    deliveries.set(cluster, {
      ...(before ?? NO_SESSION),
      process,
      replaced: earlier.filter((id) => id !== process?.id).slice(-MOST_REPLACED),
      twin: before?.twin?.id === process?.id ? undefined : before?.twin,
      ahead: undefined,
      session,
      version: body.value.edgeVersion,
      noProbes: body.value.noProbes,
      noGroups: body.value.noGroups || undefined,
      closed: false,
      lastSeen,
      sequence: 0,
    });
    return true;
  }
  if (body.case === "edgeAhead" && body.value.position) {
    deliveries.set(cluster, { ...(before ?? NO_SESSION), lastSeen, ahead: positionFrom(body.value.position) });
    return true;
  }
  if (body.case === "twinSeen" && before) {
    deliveries.set(cluster, { ...before, twin: processFrom(body.value.process) });
    return true;
  }
  if (before?.session !== session) return false;
  if (body.case === "inventoryJudged") {
    deliveries.set(cluster, { ...before, inventoryProblem: body.value.problem || undefined });
    return true;
  }
  if (body.case === "sessionClosed") {
    deliveries.set(cluster, { ...before, closed: true, lastSeen });
    return true;
  }
  if (body.case !== "delivery" || Number(body.value.sequence) <= before.sequence) return false;
  const { sequence, plan, refusedObjects, refusals, heldDeletion, picture } = body.value;
  deliveries.set(cluster, {
    ...before,
    lastSeen,
    sequence: Number(sequence),
    ...confirmed(before, body.value, seenAt),
    picture: Number(plan) < writtenPlanOf(before) ? "" : picture,
    refusedObjects,
    refusals: refusals.map(({ key, service, reason }) => ({ key, service, reason })),
    heldDeletion: heldDeletion && { id: heldDeletion.id, objects: heldDeletion.objects },
  });
  return true;
}

function confirmed(before: EdgeRecord, delivery: Delivery, at: number): Pick<EdgeRecord, "acks" | "lag"> {
  const { refusedServices: refused, gateway } = delivery;
  const [plan, last, isProven] = [Number(delivery.plan), before.acks.at(-1), gateway?.isProven];
  if (plan < writtenPlanOf(before)) return { acks: before.acks, lag: before.lag };
  if (!gateway?.lagging.length) return { acks: addAck(before.acks, { at, plan, refused, isProven }), lag: undefined };
  const carried = Math.min(plan, Number(gateway.plan));
  return {
    acks: carried > (last?.plan ?? 0) ? addAck(before.acks, { at, plan: carried, refused, isProven }) : before.acks,
    lag: { pods: [...gateway.lagging], plan },
  };
}

function processFrom(process: EdgeProcess | undefined): EdgeProcess | undefined {
  return process && { id: process.id, name: process.name, address: process.address };
}

export function describeProcess({ name, address }: EdgeProcess): string {
  return address ? `${name} at ${address}` : name;
}

/** It was replaced, and still runs. */
export function isTwin(record: EdgeRecord | undefined, id: string | undefined): boolean {
  return id !== undefined && (record?.twin?.id === id || (record?.replaced?.includes(id) ?? false));
}

/** A twin is marked present under this name each time that it dials, so that the log need not grow. */
export function presenceOfTwin(cluster: string): string {
  return `twin.${cluster}`;
}

/** By cluster, the positions of the edges that have been turned away, and would be again. */
export function edgesAhead(
  { lineage, edges }: { readonly lineage: Lineage; readonly edges: ReadonlyMap<string, unknown> },
  deliveries: Deliveries,
): Map<string, Position> {
  const found = new Map<string, Position>();
  for (const [cluster, { ahead }] of deliveries)
    if (ahead && edges.has(cluster) && whyAhead(lineage, ahead)) found.set(cluster, ahead);
  return found;
}
