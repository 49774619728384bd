import type { Writable } from "node:stream";
import type { TrafficReport } from "../../proto/gen/hopwise/v1/traffic_pb.ts";
import { Failure, Notifier, sleep } from "#base";
import type { Coordination } from "#platform";
import type { OutgoingSync } from "#sync";
import { loadMinutes, MOST_TRAFFIC_WINDOW_MS, saveMinute, withReport, type TrafficMinute } from "#hub";

export const TRAFFIC_MS = 5000;

/** As much as an edge keeps for the hub. */
const MOST_WAITING = { reports: 120, rows: 24_000 };
const REST_MS = 200;
const RETRY_MS = 2000;

/**
 * Sums one edge's reports by the minute. A minute is saved together with the number of its last report, and only then
 * acknowledged: so a report that comes again, to whichever distributor, counts once.
 */
export class TrafficIntake {
  readonly #coordination: Coordination;
  readonly #stream: Writable;
  readonly #cluster: string;
  readonly #news = new Notifier();
  readonly #waiting: { report: TrafficReport; at: number }[] = [];
  readonly #unsaved = new Set<TrafficMinute>();
  #waitingRows = 0;
  #isLoaded = false;
  #last: TrafficMinute | undefined;

  constructor(coordination: Coordination, stream: Writable, cluster: string) {
    this.#coordination = coordination;
    this.#stream = stream;
    this.#cluster = cluster;
  }

  take(report: TrafficReport): void {
    this.#waiting.push({ report, at: Date.now() });
    this.#waitingRows += report.rows.length;
    while (this.#waiting.length > MOST_WAITING.reports || this.#waitingRows > MOST_WAITING.rows)
      this.#waitingRows -= this.#waiting.shift()?.report.rows.length ?? 0;
    this.#news.ring();
  }

  async run(signal: AbortSignal): Promise<void> {
    signal.addEventListener("abort", () => this.#news.ring());
    while (!signal.aborted) {
      if (this.#waiting.length + this.#unsaved.size === 0) {
        await this.#news.wait();
        continue;
      }
      const restMs = await this.#keep(signal).then(
        () => REST_MS,
        (error: unknown) => {
          if (error instanceof Failure && error.code === "unavailable") return RETRY_MS;
          throw error;
        },
      );
      await sleep(restMs, signal);
    }
  }

  async #keep(signal: AbortSignal): Promise<void> {
    if (!this.#isLoaded) {
      const kept = await loadMinutes(this.#coordination, [this.#cluster], MOST_TRAFFIC_WINDOW_MS, Date.now());
      [this.#last, this.#isLoaded] = [kept.get(this.#cluster)?.at(-1), true];
    }
    // First, so that no more than one batch is held while Redis is away.
    await this.#save(signal);
    const taken = this.#waiting.splice(0);
    this.#waitingRows = 0;
    for (const { report, at } of taken) {
      const minute = withReport(this.#last, report, at);
      if (minute) this.#unsaved.add((this.#last = minute));
    }
    await this.#save(signal);
    const { run, sequence } = taken.at(-1)?.report ?? {};
    if (run !== undefined && !signal.aborted && !this.#stream.writableNeedDrain)
      this.#stream.write({ body: { case: "trafficAck", value: { run, sequence } } } satisfies OutgoingSync);
  }

  async #save(signal: AbortSignal): Promise<void> {
    for (const minute of this.#unsaved) {
      // The edge's next stream may have gone further.
      if (signal.aborted) return;
      await saveMinute(this.#coordination, this.#cluster, minute);
      this.#unsaved.delete(minute);
    }
  }
}
