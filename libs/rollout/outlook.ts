import { clusterOfSlot, type Slot } from "../routing/route.ts";
import { firstMarkAfter } from "./confirmations.ts";
import type { Hold } from "./holds.ts";
import type { InForce, Situation } from "./in-force.ts";

/** What could let a service take another step, other than a commit. */
export interface Outlook {
  /** When time alone may allow more. 0: the step's own releases may have cleared the way for others. */
  readonly wakeAt: number;
  /** The clusters whose answers may allow more, each with the first plan whose confirmation could. */
  readonly awaited: ReadonlyMap<string, number>;
}

interface Waits {
  readonly holds: readonly Hold[];
  /** The slots that were not ready to be pointed at. */
  readonly unready: ReadonlySet<Slot>;
  /** When callers' holds on new identities end. */
  readonly timers: readonly number[];
}

const NOBODY: Outlook["awaited"] = new Map();

export function outlookOf(situation: Situation, inForce: InForce, { holds, unready, timers }: Waits): Outlook {
  if (holds.length === 0) return { wakeAt: Infinity, awaited: NOBODY };
  const { slots, timing, marksOf, lastPlanOf, now } = situation;
  const filled = [...unready].filter((slot) => inForce.latest(slot) !== undefined);
  // The usual wait is for next hops to confirm what they were sent. Nothing else can end it.
  const isUsual = holds.every(({ reason }) => reason === "next-hop") && !filled.some((to) => inForce.isConfirmed(to));
  const replacesAny = [...inForce.releases.keys()].some((slot) => slots.has(slot));
  if (replacesAny || (!isUsual && inForce.releases.size > 0)) return { wakeAt: 0, awaited: NOBODY };

  const unsettled = isUsual ? filled : [...slots].flatMap(([slot, { versions }]) => (versions.length > 1 ? slot : []));
  const awaited = new Map<string, number>();
  for (const slot of unsettled) {
    const cluster = clusterOfSlot(slot);
    // A slot with no history is filled by this very step.
    const plan = isUsual ? (slots.get(slot)?.versions.at(-1)?.since ?? lastPlanOf(cluster) + 1) : 0;
    awaited.set(cluster, Math.min(plan, awaited.get(cluster) ?? plan));
  }
  let wakeAt = timers.reduce((first, time) => (time > now ? Math.min(first, time) : first), Infinity);
  for (const graceMs of isUsual ? [timing.settleMs] : [timing.settleMs, timing.settleMs + timing.lingerMs]) {
    for (const [cluster, plan] of awaited)
      wakeAt = Math.min(wakeAt, (firstMarkAfter(marksOf(cluster), now - graceMs, plan)?.at ?? Infinity) + graceMs);
  }
  return { wakeAt, awaited };
}
