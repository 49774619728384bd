import { Counter, type Registry } from "prom-client";
import { readEntry, ReadingBudget, sightingsOf, TrafficSums, withFormer } from "#sync";
import type { StreamedEntry, Directory, LogBatch, SeenCall, TrafficSpan } from "#sync";
import type { KnownProxy } from "./messages.ts";

type Outcome = "counted" | "ignored" | "dropped";

/** Sums the entries that there is time for, and counts the others. */
export class Intake {
  /** Its time counts against the same budget. */
  onCalls: ((calls: readonly SeenCall[]) => void) | undefined;
  readonly #cluster: string;
  readonly #now: () => number;
  readonly #sums = new TrafficSums();
  readonly #budget = new ReadingBudget();
  readonly #entries: Counter<"outcome">;
  #directory: Directory = { destinations: new Map(), hops: new Map() };
  #span = { entries: 0, dropped: 0 };

  constructor(cluster: string, metrics: Registry, now = (): number => performance.now()) {
    this.#cluster = cluster;
    this.#now = now;
    this.#entries = new Counter({
      name: "hopwise_edge_access_log_entries_total",
      help: "Access-log entries that were counted, ignored as no federated call, or dropped for lack of time or room.",
      labelNames: ["outcome"],
      registers: [metrics],
    });
    this.#note({ counted: 0, ignored: 0, dropped: 0 });
  }

  follow(directory: Directory): void {
    this.#directory = withFormer(directory, this.#directory);
  }

  take(entries: LogBatch["entries"], proxy: KnownProxy): void {
    const began = this.#now();
    if (!this.#budget.allows(proxy.pod.address, began))
      return this.#note({ counted: 0, ignored: 0, dropped: entries.length });
    const outcomes = { counted: 0, ignored: 0, dropped: 0 };
    const calls: SeenCall[] = [];
    for (const bytes of entries) outcomes[this.#add(bytes, proxy, calls)]++;
    this.#note(outcomes);
    if (calls.length > 0) this.onCalls?.(calls);
    this.#budget.spend(proxy.pod.address, entries.length, this.#now() - began);
  }

  endSpan(endsMinute: boolean): Omit<TrafficSpan, "streaming" | "refused"> {
    const span = { ...this.#span, sums: this.#sums.pack(this.#now()), endsMinute };
    this.#span = { entries: 0, dropped: 0 };
    if (endsMinute) this.#sums.beginMinute();
    return span;
  }

  #add(bytes: Uint8Array, { pod, trustDomain }: KnownProxy, calls: SeenCall[]): Outcome {
    let entry: StreamedEntry;
    try {
      entry = readEntry(bytes);
    } catch {
      return "dropped";
    }
    const sightings = sightingsOf(entry, pod, this.#directory, this.#cluster);
    let outcome: Outcome = sightings.length > 0 ? "counted" : "ignored";
    for (const sighting of sightings) {
      if (!this.#sums.add(sighting, entry)) outcome = "dropped";
      if (this.onCalls && sighting.side !== "gateway")
        calls.push({ entry, sighting, pod, trustDomain, cluster: this.#cluster });
    }
    return outcome;
  }

  #note(outcomes: Readonly<Record<Outcome, number>>): void {
    this.#span.entries += outcomes.counted;
    this.#span.dropped += outcomes.dropped;
    for (const [outcome, entries] of Object.entries(outcomes)) this.#entries.inc({ outcome }, entries);
  }
}
