import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { Worker } from "node:worker_threads";
import { backoffMs, messageOf, Notifier, sleep } from "#base";
import type { Logger } from "#platform";
import { TrafficOutbox, type ProxyClaim, type TextStore, type TrafficSource, type TrafficSpan } from "#sync";
import { fileStore } from "../folder-backend.ts";
import { Questions, type FromWorker, type ToWorker, type WorkerSettings } from "./messages.ts";

const WORKER = new URL("traffic-worker.js", import.meta.url);
/** Past these, only the thread ends. */
const WORKER_LIMITS = { maxOldGenerationSizeMb: 192, maxYoungGenerationSizeMb: 6 };
const SPAN_MS = { least: 200, usual: 5000, most: 60_000 };
/** A proxy may be running before Kubernetes has told the edge its address. */
const NEW_POD_MS = 5000;
const LOOK_AGAIN_MS = 250;
/** It lets the first writes go ahead, and is less than istiod takes to hand a new route to a proxy. */
const DIRECTORY_PAUSE_MS = 50;

export interface TrafficOptions extends Omit<WorkerSettings, "cluster" | "logLevel"> {
  readonly dataFolder: string;
  readonly logger: Logger;
}

/** The edge's side of the thread that reads access logs: what it needs to know, and the reports that come of it. */
export class TrafficWatch {
  readonly outbox = new TrafficOutbox(randomBytes(8).toString("hex"), performance.now());
  onReport: (() => void) | undefined;
  readonly #options: TrafficOptions;
  readonly #rulesStore: TextStore;
  readonly #scrapes = new Questions<string>();
  readonly #retimed = new Notifier();
  #worker: Worker | undefined;
  #rules: readonly string[] = [];
  #saving = Promise.resolve();
  #spanMs = SPAN_MS.usual;
  /** Why some of this span was not watched. */
  #outage: string | undefined = "The edge is starting.";

  constructor(options: TrafficOptions) {
    this.#options = options;
    this.#rulesStore = fileStore(join(options.dataFolder, "request-rules.json"));
  }

  /** As the hub asks. With 0 it wants none, but the next hub may. */
  reportEvery(ms: number): void {
    const before = this.#spanMs;
    this.#spanMs = Math.min(Math.max(ms || SPAN_MS.usual, SPAN_MS.least), SPAN_MS.most);
    if (this.#spanMs !== before) this.#retimed.ring();
  }

  /** They are saved, so that they run after a restart without the hub. */
  setRules(resources: readonly string[]): void {
    const text = JSON.stringify(resources);
    if (text === JSON.stringify(this.#rules)) return;
    this.#rules = resources;
    this.#post({ type: "rules", resources });
    this.#saving = this.#saving
      .then(() => this.#rulesStore.save(text))
      .catch((error: unknown) => this.#options.logger.warn({ reason: messageOf(error) }, "cannot save the rules"));
  }

  /** Before the hub is dialled, whose rules are newer. */
  async restore(): Promise<void> {
    try {
      this.#rules = [...(JSON.parse((await this.#rulesStore.load()) ?? "[]") as string[])];
    } catch (error) {
      this.#options.logger.warn({ reason: messageOf(error) }, "the saved rules are unreadable: the hub will send them");
    }
  }

  /** The thread's metrics and those of the rules, in Prometheus's text. */
  async scrape(): Promise<string> {
    return this.#worker ? this.#scrapes.ask((id) => this.#post({ type: "scrape", id })) : "";
  }

  async run(cluster: string, source: TrafficSource, signal: AbortSignal): Promise<void> {
    await Promise.all([
      this.#keepWorker(cluster, source, signal),
      this.#sendDirectories(source, signal),
      this.#endSpans(source, signal),
    ]);
    await this.#saving;
  }

  #post(message: ToWorker): void {
    this.#worker?.postMessage(message);
  }

  async #keepWorker(cluster: string, source: TrafficSource, signal: AbortSignal): Promise<void> {
    const { port, secretsFolder, logger } = this.#options;
    const workerData: WorkerSettings = { cluster, port, secretsFolder, logLevel: logger.level };
    for (let failures = 0; !signal.aborted;) {
      // Until then it would take every entry for one of no federated call. The proxies keep theirs meanwhile.
      const directory = source.setup() && source.directory();
      if (!directory) {
        await sleep(LOOK_AGAIN_MS, signal);
        continue;
      }
      const worker = (this.#worker = new Worker(WORKER, { workerData, resourceLimits: WORKER_LIMITS }));
      const stop = (): void => void worker.terminate();
      signal.addEventListener("abort", stop);
      worker.on("message", (message: FromWorker) => void this.#receive(message, worker, source, signal));
      worker.on("error", (error) => {
        this.#outage = `The edge's reader of access logs failed: ${messageOf(error)}`;
        logger.error({ reason: messageOf(error) }, "the reader of access logs failed: starting another");
      });
      this.#post({ type: "directory", directory });
      this.#post({ type: "rules", resources: this.#rules });
      if (failures === 0) this.#outage = undefined;
      await new Promise((resolve) => worker.on("exit", resolve));
      signal.removeEventListener("abort", stop);
      this.#worker = undefined;
      this.outbox.endMinute();
      this.#scrapes.answerAll("");
      await sleep(backoffMs(failures++, 1000, 30_000), signal);
    }
  }

  async #sendDirectories(source: TrafficSource, signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      await source.changed(signal);
      await sleep(DIRECTORY_PAUSE_MS, signal);
      const directory = source.directory();
      if (directory) this.#post({ type: "directory", directory });
    }
  }

  async #endSpans(source: TrafficSource, signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      await this.#retimed.wait(this.#spanMs, signal);
      const endsMinute = this.outbox.isMinuteOver(performance.now());
      if (this.#worker) this.#post({ type: "endSpan", endsMinute });
      else this.#seal({ endsMinute, entries: 0, streaming: 0, dropped: 0, refused: 0 }, source);
    }
  }

  #seal(span: TrafficSpan, source: TrafficSource): void {
    const { problem = this.#outage, proxies = 0, unlogged = [] } = source.setup() ?? {};
    this.outbox.add(span, { problem, proxies, hasUnlogged: unlogged.length > 0 }, performance.now());
    if (this.#worker) this.#outage = undefined;
    this.onReport?.();
  }

  async #receive(message: FromWorker, from: Worker, source: TrafficSource, signal: AbortSignal): Promise<void> {
    if (message.type === "span") return this.#seal(message.span, source);
    if (message.type === "scraped") return this.#scrapes.answer(message.id, message.text);
    const pod = await awaitPod(source, message.claim, signal);
    const proxy = pod && { pod, trustDomain: source.setup()?.trustDomain };
    from.postMessage({ type: "identified", id: message.id, proxy } satisfies ToWorker);
  }
}

async function awaitPod(
  source: TrafficSource,
  claim: ProxyClaim,
  signal: AbortSignal,
): Promise<ReturnType<TrafficSource["podOf"]>> {
  for (let waited = 0; waited < NEW_POD_MS && !source.podOf(claim); waited += LOOK_AGAIN_MS)
    await sleep(LOOK_AGAIN_MS, signal);
  return source.podOf(claim);
}
