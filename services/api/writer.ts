import { Histogram } from "prom-client";
import { canonicalJson, Failure, messageOf, sha256 } from "#base";
import { LATENCY_BUCKETS, type Call, type Committed, type HubContext, type Transaction } from "#hub";
import type { AdmissionChain } from "./rules/admission-chain.ts";

export interface WriteRequest<T> {
  readonly message: string;
  readonly gitRevision?: string | undefined;
  /** What was asked. Only a write that names it takes an idempotency key. */
  readonly request?: unknown;
  readonly decide: (tx: Transaction) => T;
}

/** Makes an operator's request a commit, with its trace, its metric and its line in the process's log. */
export class Writer {
  readonly #context: HubContext;
  readonly #guard: AdmissionChain;
  readonly #latency: Histogram;

  constructor(context: HubContext, guard: AdmissionChain) {
    this.#guard = guard;
    this.#context = context;
    const help = "From the decision on a write until it has been read back from the log.";
    this.#latency = new Histogram({
      name: "hopwise_commit_seconds",
      help,
      buckets: LATENCY_BUCKETS,
      registers: [context.metrics],
    });
  }

  async write<T>(call: Call, { message, gitRevision, request, decide }: WriteRequest<T>): Promise<Committed<T>> {
    const { user, idempotencyKey: key, traceparent } = call;
    const { tracer, logger } = this.#context;
    if (key !== undefined && !/^[\x21-\x7e]{1,128}$/.test(key)) {
      throw new Failure("invalid", "The idempotency key is not usable.", {
        fix: "Use 1 to 128 ASCII characters, with no space.",
      });
    }
    const idempotency =
      key !== undefined && request !== undefined
        ? { key, digest: sha256(canonicalJson(request)).slice(0, 32) }
        : undefined;
    const span = tracer.start("api.commit", [traceparent], { "hopwise.author": user });
    const stopTimer = this.#latency.startTimer();
    try {
      const committed = await this.#guard.commit(call, {
        author: user,
        message,
        gitRevision,
        idempotency,
        traceparent: span.traceparent,
        decide,
      });
      span.end({ "hopwise.revision": committed.revision, "hopwise.status": committed.status });
      if (committed.status === "committed") {
        stopTimer();
        logger.info({ revision: committed.revision, author: user }, "committed");
      }
      return committed;
    } catch (error) {
      span.end({}, messageOf(error));
      throw error;
    }
  }
}
