import { setImmediate as yieldToOthers } from "node:timers/promises";
import type { Commit } from "../../proto/gen/hopwise/v1/log_pb.ts";
import { PlanSchema, type Observation, type Plan } from "../../proto/gen/hopwise/v1/plan_pb.ts";
import { encode, Notifier, sleep, VERSION } from "#base";
import { AppendFailure } from "#platform";
import { asReleaseKey, ROUTING_RULES } from "#model";
import { COUNT_CHECK_MS, countBound, isCountDue, PlanQueue, type PlanFacts, type Proposal } from "#release";
import type { Timing } from "#release";
import { linkAfter, type HubContext } from "#hub";
import { steerRollouts } from "./steering.ts";

const RETRY_MS = 250;
const MOST_TRACE_PARENTS = 32;
const NO_FACTS: PlanFacts = { services: [], groups: [], hopChanges: [], complete: false };

/**
 * One planner's time in the lead. Each plan names the one before it, so a planner that was superseded while it slept
 * writes only void plans, whatever it believes about its lease.
 */
export class LeaderTerm {
  readonly #context: HubContext;
  readonly #planner: string;
  readonly #epoch: number;
  /** The trace of the change that each service underway is part of. */
  readonly #traces = new Map<string, string>();
  #newTraces: string[] = [];
  readonly #planned = new Notifier();

  private constructor(context: HubContext, planner: string) {
    this.#context = context;
    this.#planner = planner;
    this.#epoch = context.store.releases.epoch + 1;
  }

  /** Takes over with an empty plan of the next epoch. */
  static async claim(context: HubContext, planner: string): Promise<LeaderTerm | undefined> {
    const { store } = context;
    if (!(await store.sync()) || store.revision < store.releases.namedRevision) return undefined;
    const leaderTerm = new LeaderTerm(context, planner);
    return (await leaderTerm.#write(NO_FACTS, "")) ? leaderTerm : undefined;
  }

  get isSuperseded(): boolean {
    return this.#context.store.releases.epoch !== this.#epoch;
  }

  /** Ends when the signal aborts or another planner takes over. */
  async plan(timing: Timing, signal: AbortSignal): Promise<void> {
    const planQueue = new PlanQueue(this.#context.store, timing);
    const ending = new AbortController();
    const either = AbortSignal.any([signal, ending.signal]);
    const works = [this.#follow(planQueue, either), steerRollouts(this.#context, planQueue, this.#planned, either)];
    await Promise.all(works.map((work) => work.finally(() => ending.abort())));
  }

  async #follow(planQueue: PlanQueue, signal: AbortSignal): Promise<void> {
    const { store, logger } = this.#context;
    const news = new Notifier();
    let [writing, isFirstPass] = [false, true];
    const onCommit = (commit: Commit): void => {
      planQueue.noteCommit(commit);
      if (commit.traceparent && this.#newTraces.length < MOST_TRACE_PARENTS) this.#newTraces.push(commit.traceparent);
      news.ring();
    };
    const onObservation = ({ cluster, body }: Observation): void => {
      if (body.case !== "delivery") return;
      planQueue.noteAnswer(cluster);
      news.ring();
    };
    const onPlan = (plan: Plan): void => {
      // A write that was given up on may still land. It is sound, but the plan queue has not seen it.
      if (!writing) planQueue.reconsider(plan.services.map(({ service }) => asReleaseKey(service)));
      news.ring();
    };
    store.on("commit", onCommit).on("observation", onObservation).on("plan", onPlan);
    try {
      while (!signal.aborted && !this.isSuperseded) {
        const isBehind = (): boolean => store.releases.plannedRevision < store.revision;
        const now = store.settleClock.now();
        if (planQueue.wakeAt > now && !isBehind()) {
          this.#planned.ring();
          if (!isCountDue(store, store.steadyClock.now()))
            await news.wait(Math.min(planQueue.wakeAt - now, COUNT_CHECK_MS), signal);
          else if (!(await this.#write(NO_FACTS, ""))) await sleep(RETRY_MS, signal);
          continue;
        }
        const proposal = planQueue.propose(now);
        const noteDone = (): void => {
          if (isFirstPass && proposal.complete) logger.info({ revision: store.revision }, "planned the whole fleet");
          isFirstPass &&= !proposal.complete;
        };
        if (proposal.services.length + proposal.hopChanges.length === 0 && !(proposal.complete && isBehind())) {
          noteDone();
          await yieldToOthers();
          continue;
        }
        writing = true;
        const written = await this.#release(proposal);
        writing = false;
        if (written) {
          noteDone();
          if (proposal.complete) this.#planned.ring();
          continue;
        }
        proposal.withdraw();
        // What beat it may be such a late write.
        planQueue.reconsider(store.releases.services.keys());
        await sleep(RETRY_MS, signal);
      }
    } finally {
      store.off("commit", onCommit).off("observation", onObservation).off("plan", onPlan);
    }
  }

  async #release(proposal: Proposal): Promise<boolean> {
    const { store, tracer, logger } = this.#context;
    const { revision } = store;
    const continued = proposal.services.flatMap(({ service, goalChanged }) =>
      goalChanged ? [] : (this.#traces.get(service) ?? []),
    );
    const parents = [...new Set([...this.#newTraces, ...continued])].slice(0, MOST_TRACE_PARENTS);
    const span = tracer.start("planner.plan", parents, { "hopwise.revision": revision });
    for (const { service, holds, goalChanged } of proposal.services) {
      if (holds.length === 0) this.#traces.delete(service);
      else if (goalChanged && parents[0]) this.#traces.set(service, parents[0]);
    }
    if (proposal.complete) this.#newTraces = [];

    const written = await this.#write(proposal, span.traceparent);
    const routes = countBound(proposal.services);
    span.end({ "hopwise.routes": routes }, written ? undefined : "not written");
    if (written && routes > 0) logger.info({ revision, plan: store.plans.head.number, routes }, "released routes");
    for (const { hop, clusters, addresses } of written ? proposal.hopChanges : [])
      logger.info(
        { revision, hop, clusters: clusters.length },
        addresses.length > 0 ? "moved a hop" : "withdrew a hop",
      );
    return written;
  }

  async #write({ services, groups, hopChanges, complete }: PlanFacts, traceparent: string): Promise<boolean> {
    const { store, logger } = this.#context;
    const plan = encode(PlanSchema, {
      timeMs: BigInt(Date.now()),
      steadyMs: BigInt(store.steadyClock.now()),
      revision: BigInt(store.revision),
      complete,
      epoch: BigInt(this.#epoch),
      planner: this.#planner,
      version: VERSION,
      rules: ROUTING_RULES,
      services,
      groups,
      hopChanges,
      traceparent,
    });
    try {
      return await store.plans.append([linkAfter(store.plans.head, plan)]);
    } catch (error) {
      if (!(error instanceof AppendFailure)) throw error;
      logger.warn({ revision: store.revision, reason: error.message }, "could not write a plan");
      return false;
    }
  }
}
