import { backoffMs, chunkBySize, messageOf, sleep } from "#base";
import { TOPIC_NAMES, type TopicName } from "#platform";
import { COMMIT, DELIVERY, PLAN, SESSION, type Feed, type Handler, type Occasions } from "#model";
import { reportsAtOnce, TryLater, type HubEvent, type MatchedAction, type ReportCursor, type RuleEngine } from "#hub";
import { pacer, positionOf, saveCursor, type EventPages } from "./pages.ts";

const IN_TOPIC: Readonly<Record<TopicName, Occasions>> = {
  changes: COMMIT,
  plans: PLAN,
  deliveries: DELIVERY | SESSION,
};
/** While no rule matches, the cursor is saved only this often. */
const QUIET_SAVE_MS = 30_000;
const LONGEST_PAUSE_MS = 10_000;
const LONGEST_ASKED_PAUSE_MS = 600_000;
const FAILED_ROUND_MS = 2000;
const EVENTS_AT_ONCE = 32;

export interface Round {
  readonly feed: Feed;
  /** How far this process has read the log. */
  readonly end: ReportCursor;
}

interface Office {
  readonly engine: RuleEngine;
  readonly pages: EventPages;
  readonly onSent: (handler: string, reports: number) => void;
}

/**
 * Takes one handler through the log, in the order of each topic, and never past a report that it has not taken.
 * It serves one configuration of the handler, under one lease.
 */
export class ReportSender {
  readonly digest: string;
  /** The time of the oldest event that it is still sending. */
  busySince: number | undefined;
  readonly #name: string;
  readonly #office: Office;
  readonly #stopping = new AbortController();
  #cursor: ReportCursor | undefined;
  #feed: Feed | undefined;
  #isSaved = true;
  #savedAt = performance.now();
  #work: Promise<void> | undefined;

  /** It waits for its predecessor, whose last cursor it must read. */
  constructor(name: string, digest: string, office: Office, predecessor: Promise<void> | undefined) {
    this.#name = name;
    this.digest = digest;
    this.#office = office;
    this.#work = predecessor?.then(() => (this.#work = undefined));
  }

  /** Does nothing while it is still at an earlier round. */
  wake(round: Round): void {
    this.#work ??= this.#catchUp(round)
      .catch((error: unknown) => {
        const { logger } = this.#office.engine.context;
        if (this.#stopping.signal.aborted) return;
        logger.warn({ handler: this.#name, reason: messageOf(error) }, "reports are held up");
        return sleep(FAILED_ROUND_MS, this.#stopping.signal);
      })
      .finally(() => (this.#work = undefined));
  }

  /** Without the lease it must not save, or it would set its successor's cursor back. */
  async stop(saves: boolean): Promise<void> {
    this.#stopping.abort();
    await this.#work;
    if (saves && this.#cursor && !this.#isSaved) await this.#save(this.#cursor).catch(() => undefined);
  }

  async #save(cursor: ReportCursor): Promise<void> {
    await saveCursor(this.#office.engine.context.store, this.#name, cursor);
    [this.#cursor, this.#isSaved, this.#savedAt] = [cursor, true, performance.now()];
  }

  async #start(): Promise<ReportCursor> {
    const { store } = this.#office.engine.context;
    if (!(await store.sync())) throw new Error("The log does not answer.");
    const saved = store.reportCursors.get(this.#name);
    // An import leaves the cursors out, and the past is not reported.
    const now = positionOf(store);
    if (!saved) await this.#save(now);
    // Where the plans' file was lost, the new one begins with a whole plan.
    const isLost = saved && saved.plans.offset >= now.plans.offset && saved.plans.hash !== now.plans.hash;
    return isLost ? { ...saved, plans: { offset: 0, number: 0, hash: "" } } : (saved ?? now);
  }

  async #catchUp({ feed, end }: Round): Promise<void> {
    const { signal } = this.#stopping;
    let cursor = (this.#cursor ??= await this.#start());
    // Counts die with their process, so one that is counted again after a crash would be counted twice.
    const savesFirst = feed.handler.spec.compiledAdapter === "prometheus";
    for (let isBehind = true; isBehind;) {
      const events: HubEvent[][] = [];
      for (const topic of TOPIC_NAMES) {
        if (cursor[topic].offset >= end[topic].offset) continue;
        const isWanted = feed.occasions & IN_TOPIC[topic];
        const page = isWanted ? await this.#office.pages.read(topic, cursor[topic], end[topic]) : undefined;
        events.push(page?.events.filter(({ occasion }) => occasion & feed.occasions) ?? []);
        cursor = { ...cursor, [topic]: page?.next ?? end[topic] };
      }
      const all = events.flat();
      this.busySince = all.length > 0 ? Math.min(...events.map((each) => each[0]?.time ?? Infinity)) : undefined;
      const reports = await this.#reportsOf(feed, all);
      signal.throwIfAborted();
      if (reports.length > 0 && savesFirst) await this.#save(cursor);
      await this.#send(feed, reports);
      // A saved cursor is itself a record of the deliveries, and must not call for the next.
      if (this.#cursor !== cursor && (all.length > 0 || cursor.changes !== this.#cursor.changes)) this.#isSaved = false;
      this.#cursor = cursor;
      // Under new rules, what was passed over must not be read again after a crash.
      const isDue = reports.length > 0 || feed !== this.#feed || performance.now() - this.#savedAt > QUIET_SAVE_MS;
      if (!this.#isSaved && isDue) await this.#save(cursor);
      this.#feed = feed;
      isBehind = TOPIC_NAMES.some((topic) => cursor[topic].offset < end[topic].offset);
    }
    this.busySince = undefined;
  }

  async #reportsOf({ generators, reports }: Feed, plain: readonly HubEvent[]): Promise<MatchedAction[]> {
    const { engine } = this.#office;
    const found: MatchedAction[] = [];
    const down = new Set<Handler>();
    const pace = pacer();
    for (const some of chunkBySize(plain, EVENTS_AT_ONCE, () => 1)) {
      const events = await engine.generate(generators, some, down);
      found.push(...engine.asks(reports, events));
      await pace();
    }
    return found;
  }

  async #send({ handler }: Feed, reports: readonly MatchedAction[]): Promise<void> {
    const { engine, onSent } = this.#office;
    const pace = pacer();
    for (const batch of reports.length > 0 ? chunkBySize(reports, reportsAtOnce(handler), () => 1) : []) {
      await this.#persist(async () => {
        try {
          const adapter = engine.adapters.get(handler);
          if ("handle" in adapter) await adapter.handle(batch, this.#stopping.signal);
        } catch (error) {
          if (!this.#stopping.signal.aborted) engine.noteFailure(handler, error);
          throw error;
        }
      });
      onSent(this.#name, batch.length);
      await pace();
    }
  }

  /** Tries until it works, or until the sender is stopped. */
  async #persist<T>(work: () => Promise<T>): Promise<T> {
    const { signal } = this.#stopping;
    for (let attempt = 0; ; attempt++) {
      signal.throwIfAborted();
      try {
        return await work();
      } catch (error) {
        const askedMs = error instanceof TryLater ? Math.min(error.afterMs, LONGEST_ASKED_PAUSE_MS) : 0;
        await sleep(Math.max(askedMs, backoffMs(attempt, 200, LONGEST_PAUSE_MS)), signal);
      }
    }
  }
}
