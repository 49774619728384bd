import { getOrCreate } from "#base";
import type { ReleaseKey } from "#model";
import type { Goal } from "#mesh";
import type { RequeueHint } from "../order/requeue-hint.ts";

/** Some 100 MiB. Further goals are computed again at each step, until there is room. */
const MOST_KEPT_ROUTES = 450_000;

/** The services that are on their way to their goal, and which of them are due for another look. */
export class PendingServices {
  /** In the order in which they came due. */
  readonly due = new Set<ReleaseKey>();
  readonly #dueAndKept = new Set<ReleaseKey>();
  readonly #entries = new Map<ReleaseKey, { goal: Goal | undefined; wakeAt: number; awaited: string[] }>();
  /** By cluster, the services that wait for its answer, each with the plan that it must confirm. */
  readonly #awaiting = new Map<string, Map<ReleaseKey, number>>();
  #keptRoutes = 0;
  /** No timer is earlier. */
  #nextTimer = Infinity;

  get wakeAt(): number {
    return this.due.size > 0 ? 0 : this.#nextTimer;
  }

  has(service: ReleaseKey): boolean {
    return this.#entries.has(service);
  }

  goalOf(service: ReleaseKey): Goal | undefined {
    return this.#entries.get(service)?.goal;
  }

  /** Those whose goal is at hand come first: each that ends makes room for another. */
  *inTurn(): Generator<ReleaseKey> {
    if (this.#keptRoutes >= MOST_KEPT_ROUTES) yield* this.#dueAndKept;
    yield* this.due;
  }

  set(service: ReleaseKey, goal: Goal, { wakeAt, awaited }: RequeueHint): void {
    this.delete(service);
    const isKept = this.#keptRoutes < MOST_KEPT_ROUTES;
    if (isKept) this.#keptRoutes += goal.routes.size;
    this.#entries.set(service, { goal: isKept ? goal : undefined, wakeAt, awaited: [...awaited.keys()] });
    for (const [cluster, plan] of awaited) getOrCreate(this.#awaiting, cluster, () => new Map()).set(service, plan);
    if (wakeAt === 0) this.wake(service);
    else this.#nextTimer = Math.min(this.#nextTimer, wakeAt);
  }

  delete(service: ReleaseKey): void {
    this.#keptRoutes -= this.goalOf(service)?.routes.size ?? 0;
    for (const cluster of this.#entries.get(service)?.awaited ?? []) {
      const waiting = this.#awaiting.get(cluster);
      if (waiting?.delete(service) && waiting.size === 0) this.#awaiting.delete(cluster);
    }
    this.#entries.delete(service);
    this.due.delete(service);
    this.#dueAndKept.delete(service);
    if (this.#entries.size === 0) this.#nextTimer = Infinity;
  }

  wake(service: ReleaseKey): void {
    this.due.add(service);
    if (this.goalOf(service)) this.#dueAndKept.add(service);
  }

  wakeAll(): void {
    for (const service of this.#entries.keys()) this.wake(service);
  }

  /** Most of a fleet may wait for one transit cluster, and an answer to an older plan helps none of them. */
  wakeAwaiting(cluster: string, confirmedPlan: number): void {
    const waiting = this.#awaiting.get(cluster);
    waiting?.forEach((plan, service) => {
      if (plan > confirmedPlan) return;
      this.wake(service);
      waiting.delete(service);
    });
    if (waiting?.size === 0) this.#awaiting.delete(cluster);
  }

  wakeTimers(now: number): void {
    if (now < this.#nextTimer) return;
    this.#nextTimer = Infinity;
    for (const [service, { wakeAt }] of this.#entries) {
      if (wakeAt <= now) this.wake(service);
      else this.#nextTimer = Math.min(this.#nextTimer, wakeAt);
    }
  }
}
