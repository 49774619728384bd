const WINDOW_MS = 1000;
/** The rest is for taking messages off the wire and counting them. A proxy that has to wait would drop its own, uncounted. */
const MOST_BUSY_MS = 700;
/** So few are no overload, however long they took: the thread was kept from running. */
const ALWAYS_READ = 1000;

/** Shares the time for reading entries between pods, so that one that floods the edge costs the others nothing. */
export class ReadingBudget {
  #beganAt = -Infinity;
  #busyMs = 0;
  #entries = 0;
  readonly #spent = new Map<string, number>();
  #podsBefore = 0;

  allows(pod: string, now: number): boolean {
    if (now - this.#beganAt >= WINDOW_MS) {
      [this.#beganAt, this.#busyMs, this.#entries, this.#podsBefore] = [now, 0, 0, this.#spent.size];
      this.#spent.clear();
    }
    const spent = this.#spent.get(pod) ?? 0;
    this.#spent.set(pod, spent);
    const share = MOST_BUSY_MS / Math.max(this.#podsBefore, this.#spent.size);
    // The last part is kept for those that have not had their share.
    return this.#entries < ALWAYS_READ || this.#busyMs < (spent < share ? MOST_BUSY_MS : 0.75 * MOST_BUSY_MS);
  }

  spend(pod: string, entries: number, ms: number): void {
    this.#entries += entries;
    this.#busyMs += ms;
    this.#spent.set(pod, (this.#spent.get(pod) ?? 0) + ms);
  }
}
