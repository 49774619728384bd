import { create } from "@bufbuild/protobuf";
import { CommitSchema, type Link } from "../../../proto/gen/hopwise/v1/log_pb.ts";
import { encode, Failure, messageOf } from "#base";
import { AppendFailure } from "#platform";
import { EDITION, Journal, noteEdition, rememberRequest, requestKey, type HubState } from "#state";
import { Transaction } from "../decisions/transaction.ts";
import type { ChainTopic } from "./chain-topic.ts";
import { headOf, linkAfter, type Head } from "./chain.ts";
import type { SteadyClock } from "./clocks.ts";

/** A caller hears within this time, whatever the log does. A large commit gets more. */
const ANSWER_MS = 7500;
const BYTES_PER_EXTRA_MS = 1000;
const BATCH_BYTES = 4 * 1024 * 1024;

export interface CommitRequest<T> {
  readonly author: string;
  readonly message: string;
  readonly gitRevision?: string | undefined;
  readonly idempotency?: { readonly key: string; readonly digest: string };
  readonly traceparent?: string;
  /** Pure. It runs again each time another writer comes first. With the same parent's hash, the state is the same. */
  readonly decide: (tx: Transaction, parent: string) => T;
}

/** A decision throws this to be taken back and asked for again later: nothing may wait while the log is being written. */
export const ADJOURNED = new Error("The decision is adjourned.");

interface PendingBatch {
  readonly links: Link[];
  readonly answers: Map<Pending, () => void>;
  readonly isAllAdjourned: boolean;
}

export type Committed<T> =
  /** With no events there is no commit, and the revision is the head's. */
  | { readonly status: "committed" | "unchanged"; readonly revision: number; readonly result: T }
  | { readonly status: "repeated"; readonly revision: number };

interface Pending {
  readonly request: CommitRequest<unknown>;
  readonly resolve: (answer: Committed<unknown>) => void;
  readonly reject: (error: unknown) => void;
  readonly askedAt: number;
  timer?: NodeJS.Timeout;
  inFlight: boolean;
  answered: boolean;
}

/** Keeps one append in flight, batches the requests that come meanwhile, and answers each once it has been read back. */
export class Committer {
  readonly #chain: ChainTopic;
  readonly #state: HubState;
  readonly #clock: SteadyClock;
  #queue: Pending[] = [];
  #draining: Promise<void> | undefined;

  constructor(chain: ChainTopic, state: HubState, clock: SteadyClock) {
    this.#chain = chain;
    this.#state = state;
    this.#clock = clock;
  }

  commit<T>(request: CommitRequest<T>): Promise<Committed<T>> {
    return new Promise<Committed<unknown>>((resolve, reject) => {
      const pending: Pending = {
        request,
        resolve,
        reject,
        askedAt: performance.now(),
        inFlight: false,
        answered: false,
      };
      this.#limit(pending, ANSWER_MS);
      this.#queue.push(pending);
      this.#draining ??= this.#drain();
    }) as Promise<Committed<T>>;
  }

  async idle(): Promise<void> {
    await this.#draining;
  }

  #limit(pending: Pending, ms: number): void {
    clearTimeout(pending.timer);
    const giveUp = (): void =>
      settle(pending, () =>
        pending.reject(
          new AppendFailure(pending.inFlight ? "unknown" : "not-written", "The log did not answer in time."),
        ),
      );
    pending.timer = setTimeout(giveUp, pending.askedAt + ms - performance.now());
  }

  async #drain(): Promise<void> {
    // No decision runs inside its caller.
    await Promise.resolve();
    while (this.#queue.length > 0) await this.#commitBatch();
    this.#draining = undefined;
  }

  async #commitBatch(): Promise<void> {
    const waiting = [...this.#queue];
    const { follower } = this.#chain;
    let batch = follower.hasJustCaughtUp ? this.#decide(waiting) : undefined;
    try {
      // A refusal, or "nothing changed", is not checked by an append, so it must not rest on an old state.
      if (!batch?.links.length && !batch?.isAllAdjourned) {
        const decidedAt = this.#chain.head;
        await follower.catchUp(ANSWER_MS);
        if (this.#chain.head !== decidedAt) batch = undefined;
      }
      this.#chain.refuseIfBroken();
    } catch (error) {
      this.#queue = this.#queue.slice(waiting.length);
      const fix = error instanceof Failure ? error.fix : undefined;
      for (const each of waiting)
        settle(each, () => each.reject(new AppendFailure("not-written", messageOf(error), error, fix)));
      return;
    }

    const { links, answers } = batch ?? this.#decide(waiting);
    this.#queue = this.#queue.slice(answers.size);
    try {
      if (await this.#chain.append(links)) {
        for (const [pending, answer] of answers) settle(pending, answer);
      } else {
        for (const pending of answers.keys()) pending.inFlight = false;
        this.#queue = [...answers.keys(), ...this.#queue];
      }
    } catch (error) {
      const unwritten = new AppendFailure("not-written", messageOf(error), error);
      for (const each of answers.keys()) settle(each, () => each.reject(each.inFlight ? error : unwritten));
    }
  }

  /** Tries each request on the state that those before it leave, then puts the state back: only the log changes it for good. */
  #decide(waiting: readonly Pending[]): PendingBatch {
    const journal = new Journal();
    const links: Link[] = [];
    const answers = new Map<Pending, () => void>();
    let head = this.#chain.head;
    let [bytes, adjourned] = [0, 0];
    for (const pending of waiting) {
      if (bytes > BATCH_BYTES) break;
      answers.set(pending, () => undefined);
      if (pending.answered) continue;
      const before = journal.position;
      try {
        const { link, answer } = this.#decideOne(pending.request, head, journal);
        answers.set(pending, () => pending.resolve(answer));
        pending.inFlight = answer.status !== "unchanged";
        if (!link) continue;
        links.push(link);
        head = headOf(link);
        bytes += link.body.length;
        this.#limit(pending, ANSWER_MS + link.body.length / BYTES_PER_EXTRA_MS);
      } catch (error) {
        journal.undoTo(before);
        if (error === ADJOURNED) adjourned++;
        answers.set(pending, () => pending.reject(error));
      }
    }
    journal.undoTo(0);
    return { links, answers, isAllAdjourned: adjourned === answers.size };
  }

  #decideOne(
    request: CommitRequest<unknown>,
    head: Head,
    journal: Journal,
  ): { link?: Link; answer: Committed<unknown> } {
    const { author, message, gitRevision, idempotency, traceparent } = request;
    const earlier = idempotency && this.#state.requests.get(requestKey(author, idempotency.key));
    if (earlier && earlier.digest !== idempotency.digest) {
      throw new Failure(
        "conflict",
        `That idempotency key made revision ${earlier.revision}, which was another change.`,
        { fix: "Use a new key for each change." },
      );
    }
    if (earlier) return { answer: { status: "repeated", revision: earlier.revision } };

    const revision = head.number + 1;
    const tx = new Transaction(this.#state, { revision, time: Date.now(), steady: this.#clock.now() }, journal);
    const result = request.decide(tx, head.hash);
    if (tx.events.length === 0) return { answer: { status: "unchanged", revision: head.number, result } };
    const commit = create(CommitSchema, {
      timeMs: BigInt(tx.stamp.time),
      steadyMs: BigInt(tx.steady),
      author,
      message,
      gitRevision,
      idempotencyKey: idempotency?.key,
      requestDigest: idempotency?.digest,
      events: tx.events,
      traceparent,
      edition: revision === 1 ? EDITION : undefined,
    });
    noteEdition(this.#state.upgrades, commit, journal);
    rememberRequest(this.#state, commit, revision, journal);
    return {
      link: linkAfter(head, encode(CommitSchema, commit)),
      answer: { status: "committed", revision, result },
    };
  }
}

function settle(pending: Pending, answer: () => void): void {
  clearTimeout(pending.timer);
  if (!pending.answered) answer();
  pending.answered = true;
}
