/** A count of ready pods, as coarse and as slow as sharing out calls allows. Each step is a commit, and rewrites callers' objects. */

/** How long a difference must last. That outlasts most of a rolling update's. */
export const STEP_MS = 30_000;
/** For the loss of half the pods or more, since the rest then take twice their share. */
export const COLLAPSE_MS = 5000;
/** Above the error of a step, so that a count between two steps stays with the one that it has. */
const TOLERANCE = 1.3;

export interface Capacity {
  readonly pods: number;
  /** When it changes, if the count stays as far off as it is. */
  readonly dueAt: number;
  readonly change?: "gain" | "loss" | "collapse";
}

/** The nearest of 1, 2, 3, 4, 6, 8, 11, 16, 23 and so on. Services with like counts then share their next-hop groups. */
function stepOf(count: number): number {
  return Math.round(2 ** (Math.round(2 * Math.log2(count)) / 2));
}

/** The loss of the last pod is for readiness to tell. */
export function dampCapacity(before: Capacity | undefined, count: number, now: number): Capacity | undefined {
  if (count === 0) return before && { pods: before.pods, dueAt: Infinity };
  const fresh = { pods: stepOf(count), dueAt: Infinity };
  if (!before) return fresh;
  const ratio = count / before.pods;
  if (ratio < TOLERANCE && ratio > 1 / TOLERANCE) return { pods: before.pods, dueAt: Infinity };
  const change = ratio > 1 ? "gain" : ratio > 0.5 ? "loss" : "collapse";
  const dueAt = change === before.change ? before.dueAt : now + (change === "collapse" ? COLLAPSE_MS : STEP_MS);
  return now < dueAt ? { pods: before.pods, dueAt, change } : fresh;
}
