/** What an edge had confirmed at one moment. */
export interface Ack {
  readonly at: number;
  readonly plan: number;
  /** For each service with a refused object, the plan at which it stopped. */
  readonly stuck: ReadonlyMap<string, number>;
  /** Its gateway's pods were seen to carry the plan, so they need no settle time. */
  readonly isProven?: true;
}

export interface Timing {
  /** From an edge's answer until its proxies are taken to have the change. */
  readonly settleMs: number;
  /** How much longer a replaced route counts toward cycles: a busy istiod may be seconds behind. */
  readonly lingerMs: number;
}

export const DEFAULT_TIMING: Timing = { settleMs: 500, lingerMs: 15_000 };

/** The longest settle time and the linger time together. Nothing older than this bears on any decision. */
export const MEMORY_MS = 45_000;

const NONE_STUCK: Ack["stuck"] = new Map();

/** The latest plan that the cluster had confirmed for the service by that time. */
export function confirmedPlan(acks: readonly Ack[], service: string, by = Infinity): number {
  const ack = acks[countBy(acks, by) - 1];
  return ack ? (ack.stuck.get(service) ?? ack.plan) : 0;
}

/** The latest plan that the cluster's gateway is taken to carry for the service: by proof, or since the settle time has passed. */
export function carriedPlan(acks: readonly Ack[], service: string, settledBy: number): number {
  const settled = countBy(acks, settledBy) - 1;
  const ack = acks.findLast(({ isProven }, index) => isProven ?? index <= settled);
  return ack ? (ack.stuck.get(service) ?? ack.plan) : 0;
}

/** When the cluster first confirmed the plan for every service. */
export function confirmedAt(acks: readonly Ack[], plan: number): number {
  const isThrough = (ack: Ack): boolean => ack.plan >= plan && [...ack.stuck.values()].every((at) => at >= plan);
  return plan === 0 ? -Infinity : (acks.find(isThrough)?.at ?? Infinity);
}

/** The first that came after the time, and confirms the plan. */
export function firstAckAfter(acks: readonly Ack[], time: number, plan: number): Ack | undefined {
  return acks.slice(countBy(acks, time)).find((ack) => ack.plan >= plan);
}

function countBy(acks: readonly Ack[], time: number): number {
  let low = 0;
  for (let high = acks.length; low < high;) {
    const middle = (low + high) >> 1;
    if ((acks[middle]?.at ?? 0) <= time) low = middle + 1;
    else high = middle;
  }
  return low;
}

export function addAck(
  acks: readonly Ack[],
  answer: { at: number; plan: number; refused: readonly string[]; isProven?: boolean | undefined },
): Ack[] {
  const last = acks.at(-1);
  const at = Math.max(answer.at, last?.at ?? 0);
  // An answer for an older plan confirms nothing new, so what was stuck stays stuck.
  if (last && answer.plan < last.plan) return [...acks];
  const stuck =
    answer.refused.length === 0
      ? NONE_STUCK
      : new Map(answer.refused.map((service) => [service, confirmedPlan(acks, service)]));
  let oldestNeeded = 0;
  while ((acks[oldestNeeded + 1]?.at ?? Infinity) <= at - MEMORY_MS) oldestNeeded++;
  return acks.slice(oldestNeeded).concat({ at, plan: answer.plan, stuck, ...(answer.isProven && { isProven: true }) });
}
