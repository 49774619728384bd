import type { TrafficReport } from "../../proto/gen/hopwise/v1/traffic_pb.ts";
import { Failure, Notifier, sleep } from "#base";
import type { Coordination } from "#platform";
import { isSameMinute, loadSlots, minuteOf, saveMinute, slotFor, TRAFFIC_SLOTS } from "#hub";
import type { MinuteHead, TrafficMinute } from "#hub";

export const TRAFFIC_MS = 5000;

const REST_MS = 200;
const RETRY_MS = 2000;

/** Passes one edge's reports on to Redis. It reads and keeps none of their rows, which would bring long pauses for garbage. */
export class TrafficIntake {
  readonly #coordination: Coordination;
  readonly #cluster: string;
  readonly #news = new Notifier();
  #waiting: TrafficMinute[] = [];
  #slots: (MinuteHead | undefined)[] | undefined;

  constructor(coordination: Coordination, cluster: string) {
    this.#coordination = coordination;
    this.#cluster = cluster;
  }

  take(report: TrafficReport): void {
    const minute = minuteOf(report, Date.now());
    this.#waiting = [...this.#waiting.filter((each) => !isSameMinute(each, minute)), minute].slice(-TRAFFIC_SLOTS);
    this.#news.ring();
  }

  async run(signal: AbortSignal): Promise<void> {
    signal.addEventListener("abort", () => this.#news.ring());
    while (!signal.aborted) {
      if (this.#waiting.length === 0) {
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
    // An edge that has restarted no longer has what it reported before, so those slots are left to it.
    this.#slots ??= (await loadSlots(this.#coordination, [this.#cluster])).flat().map((each) => each && headOf(each));
    for (const minute of this.#waiting) {
      // The edge's next stream may have gone further.
      if (signal.aborted) return;
      const slot = slotFor(this.#slots, minute);
      this.#slots[slot] = headOf(minute);
      await saveMinute(this.#coordination, this.#cluster, slot, minute);
      this.#waiting = this.#waiting.filter((each) => each !== minute);
    }
  }
}

function headOf({ run, minute, endsAt }: MinuteHead): MinuteHead {
  return { run, minute, endsAt };
}
