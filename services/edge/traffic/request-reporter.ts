import { randomBytes } from "node:crypto";
import { Counter, type Registry } from "prom-client";
import { sleep } from "#base";
import { MemoryCounters, type Logger } from "#platform";
import { compileRequestRules, INBOUND, OUTBOUND, type Feed } from "#model";
import { attributesOfCall, type SeenCall } from "#sync";
import { reportsAtOnce, RuleEngine, type HubEvent, type RuleContext } from "#hub";

/** For each handler. */
const MOST_WAITING = 10_000;
const PAUSE_AFTER_FAILURE_MS = 1000;

interface Queue {
  readonly feed: Feed;
  readonly events: HubEvent[];
  isSending: boolean;
}

/** Runs the rules on requests. A report is tried once, and a handler that is slow or down loses only its own. */
export class RequestReporter {
  readonly #engine: RuleEngine<RuleContext>;
  readonly #lost: Counter<"handler">;
  readonly #run = randomBytes(8).toString("hex");
  #calls = 0;
  #queues: Queue[] = [];

  constructor(metrics: Registry, logger: Logger, secretsFolder: string) {
    const counters = new MemoryCounters(Date.now, (message) => logger.warn(message));
    this.#engine = new RuleEngine({ metrics, logger, coordination: { counters } }, secretsFolder);
    this.#lost = new Counter({
      name: "hopwise_edge_unreported_calls_total",
      help: "Calls that a handler was not told of, since it failed or was too slow.",
      labelNames: ["handler"],
      registers: [metrics],
    });
  }

  /** A handler that stays the same keeps its counts. */
  follow(resources: readonly string[]): void {
    const { trafficFeeds, problems } = compileRequestRules(resources);
    const { logger } = this.#engine.context;
    for (const problem of problems) logger.warn(problem, "this edge cannot run a rule: is it older than the hub?");
    for (const { events } of this.#queues) events.length = 0;
    const feeds = [...trafficFeeds.values()];
    this.#queues = feeds.map((feed) => ({ feed, events: [], isSending: false }));
    const handlers = feeds.flatMap(({ handler, generators }) => [handler, ...generators.map((each) => each.handler)]);
    this.#engine.adapters.keepOnly(handlers);
    logger.info({ handlers: feeds.length }, "running the rules on requests");
  }

  report(calls: readonly SeenCall[]): void {
    const events = calls.map((call): HubEvent => ({
      occasion: call.sighting.side === "caller" ? OUTBOUND : INBOUND,
      id: `traffic/${call.cluster}/${this.#run}/${++this.#calls}`,
      time: call.entry.startedAt,
      attributes: attributesOfCall(call),
    }));
    for (const queue of this.#queues) {
      const own = events.filter(({ occasion }) => occasion & queue.feed.occasions);
      const room = MOST_WAITING - queue.events.length;
      if (own.length > room) this.#lost.inc({ handler: queue.feed.handler.name }, own.length - room);
      queue.events.push(...own.slice(0, room));
      if (!queue.isSending) void this.#send(queue);
    }
  }

  async #send(queue: Queue): Promise<void> {
    const { handler, generators, reports } = queue.feed;
    const engine = this.#engine;
    queue.isSending = true;
    while (queue.events.length > 0) {
      const plain = queue.events.splice(0, reportsAtOnce(handler));
      try {
        const events = generators.length > 0 ? await engine.generate(generators, plain, new Set()) : plain;
        // New rules may have closed the adapter meanwhile, and asking for it would open it again.
        if (!this.#queues.includes(queue)) break;
        const asks = engine.asks(reports, events);
        const adapter = engine.adapters.get(handler);
        const taken = asks.length > 0 && "handle" in adapter && adapter.handle(asks);
        // Otherwise the rest would be done after the budget's clock has stopped.
        if (taken instanceof Promise) await taken;
      } catch (error) {
        engine.noteFailure(handler, error);
        this.#lost.inc({ handler: handler.name }, plain.length);
        await sleep(PAUSE_AFTER_FAILURE_MS);
      }
    }
    queue.isSending = false;
  }
}
