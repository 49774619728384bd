import type { TrafficReport } from "../../proto/gen/hopwise/v1/traffic_pb.ts";
import { Failure, Notifier, sleep } from "#base";
import type { Coordination } from "#platform";
import { loadMinutes, minuteOf, saveMinutes, withMinutes, type TrafficMinute } from "#hub";

export const TRAFFIC_MS = 5000;

const REST_MS = 200;
const RETRY_MS = 2000;

/** Keeps one edge's last minutes in Redis. Each save has them all, so a Redis that was wiped is whole after the next. */
export class TrafficIntake {
  readonly #coordination: Coordination;
  readonly #cluster: string;
  readonly #news = new Notifier();
  #minutes: readonly TrafficMinute[] = [];
  #saved = this.#minutes;
  #isLoaded = false;

  constructor(coordination: Coordination, cluster: string) {
    this.#coordination = coordination;
    this.#cluster = cluster;
  }

  take(report: TrafficReport): void {
    this.#minutes = withMinutes(this.#minutes, [minuteOf(report, Date.now())]);
    this.#news.ring();
  }

  async run(signal: AbortSignal): Promise<void> {
    signal.addEventListener("abort", () => this.#news.ring());
    while (!signal.aborted) {
      if (this.#minutes === this.#saved) {
        await this.#news.wait();
        continue;
      }
      const restMs = await this.#save(signal).then(
        () => REST_MS,
        (error: unknown) => {
          if (error instanceof Failure && error.code === "unavailable") return RETRY_MS;
          throw error;
        },
      );
      await sleep(restMs, signal);
    }
  }

  async #save(signal: AbortSignal): Promise<void> {
    if (!this.#isLoaded) {
      // An edge that has restarted no longer has what it reported before.
      const [former = []] = await loadMinutes(this.#coordination, [this.#cluster]);
      [this.#minutes, this.#isLoaded] = [withMinutes(former, this.#minutes), true];
    }
    const minutes = this.#minutes;
    // The edge's next stream may have gone further.
    if (!signal.aborted) await saveMinutes(this.#coordination, this.#cluster, minutes);
    this.#saved = minutes;
  }
}
