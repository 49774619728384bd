import { setImmediate as yieldToOthers } from "node:timers/promises";
import { CommitSchema, type Commit, type Link } from "../../proto/gen/hopwise/v1/log_pb.ts";
import { PlanSchema, type Observation, type Plan } from "../../proto/gen/hopwise/v1/plan_pb.ts";
import { sleep } from "../base/async.ts";
import { Failure } from "../base/errors.ts";
import { brokenLog, ChainReader, decode, toHex } from "../ledger/chain.ts";
import { observationsIn } from "../ledger/observations.ts";
import type { Log, TopicName } from "../log/log.ts";

const SLICE_MS = 20;

/** The past, read from its start each time, and checked as it is read. Nothing of it is kept in memory. */
export interface History {
  links(topic: "changes" | "plans"): AsyncIterable<Link>;
  observations(): AsyncIterable<Observation>;
}

export interface ReplayOptions {
  readonly signal?: AbortSignal;
  /** How many times as long as it works it then rests. For a replay that nobody waits for. */
  readonly restFactor?: number;
  /** Of the reading of the changes. */
  readonly progress?: (done: number, total: number) => void;
}

/** The log as it is now. Each topic refers to the next, so in this order none is ahead of what it refers to. */
export async function historyOf(log: Log, { signal, progress, restFactor }: ReplayOptions = {}): Promise<History> {
  const deliveries = await log.topics.deliveries.end();
  const plans = await log.topics.plans.end();
  const ends = { deliveries, plans, changes: await log.topics.changes.end() };
  // One for all topics, since a reader may take them by turns.
  let sliceBegan = performance.now();
  let changesRead = 0;

  async function* values(topic: TopicName, nextItem: () => string): AsyncGenerator<Uint8Array> {
    for (let next = 0; next < ends[topic];) {
      signal?.throwIfAborted();
      const records = await log.topics[topic].read(next, { waitMs: 1000, signal }).catch((error: unknown) => {
        // The store knows bytes and offsets, and an auditor asks for the revision.
        if (!(error instanceof Failure) || error.code !== "corrupt") throw error;
        throw brokenLog(`${nextItem()} cannot be read. ${error.message.replace(/\.$/, "")}`);
      });
      for (const { offset, value } of records) {
        next = offset + 1;
        if (offset >= ends[topic]) return;
        if (topic === "changes") changesRead = next;
        yield value;
        if (performance.now() - sliceBegan < SLICE_MS) continue;
        // A replay shares its process with the hub's other work.
        progress?.(changesRead, ends.changes);
        await (restFactor ? sleep(restFactor * (performance.now() - sliceBegan), signal) : yieldToOthers());
        signal?.throwIfAborted();
        sliceBegan = performance.now();
      }
    }
  }

  return {
    async *links(topic) {
      const noun = topic === "changes" ? "revision" : "plan";
      const reader = new ChainReader(noun);
      for await (const value of values(topic, () => `${noun} ${reader.head.number + 1}`)) yield* reader.accept(value);
    },
    async *observations() {
      for await (const value of values("deliveries", () => "a delivery")) yield* observationsIn(value);
    },
  };
}

export interface Revision {
  readonly revision: number;
  readonly hash: string;
  readonly commit: Commit;
}

export async function* commitsOf(history: History): AsyncGenerator<Revision> {
  for await (const { number, hash, body } of history.links("changes")) {
    yield { revision: Number(number), hash: toHex(hash), commit: decode(CommitSchema, body, `revision ${number}`) };
  }
}

export async function* plansOf(history: History): AsyncGenerator<{ number: number; plan: Plan }> {
  for await (const { number, body } of history.links("plans")) {
    yield { number: Number(number), plan: decode(PlanSchema, body, `plan ${number}`) };
  }
}
