import type { TrafficReport } from "../../../proto/gen/hopwise/v1/traffic_pb.ts";
import { MINUTE_MS, MOST_TRAFFIC_WINDOW_MS, MOST_WATCH_MS, TRAFFIC_GAP } from "./rows.ts";
import type { PackedSums } from "./sums.ts";

export type OutgoingReport = Omit<TrafficReport, "$typeName">;

/** What the reader of access logs has at the end of a span. */
export interface TrafficSpan {
  /** Absent: no reader is running. */
  readonly sums?: PackedSums | undefined;
  /** The next span's sums begin afresh. */
  readonly endsMinute: boolean;
  /** Those of this span that were counted. */
  readonly entries: number;
  /** The pods with an open stream, gateways too. A proxy opens its stream at its first federated call, and keeps it. */
  readonly streaming: number;
  /** Entries of this span that are in no row: the edge was overloaded, or had no room for their rows. */
  readonly dropped: number;
  /** Streams that were turned away in this span. */
  readonly refused: number;
}

/** What Kubernetes says of the logs. */
export interface LogSources {
  /** Why the edge gets none. */
  readonly problem?: string | undefined;
  /** The pods that have a sidecar. */
  readonly proxies: number;
  /** A Telemetry keeps the logs of some pods from the edge. */
  readonly hasUnlogged: boolean;
}

interface Minute {
  readonly report: Omit<OutgoingReport, "ageMs">;
  readonly endedAt: number;
  /** Counts the spans of all minutes. */
  readonly span: number;
}

const NONE = new Uint8Array();
/** After a process has been frozen for weeks, a time too large for its field would end the stream to the hub. */
const wholeMs = (ms: number): number => Math.round(Math.min(ms, MOST_WATCH_MS));

function blindnessIn({ sums, streaming, entries }: TrafficSpan, { problem, proxies }: LogSources): string | undefined {
  if (entries > 0) return undefined;
  // An idle proxy opens no stream, and neither does one that cannot reach the edge.
  return problem ?? (!sums || (proxies > 0 && streaming === 0) ? "no proxy has sent logs yet" : undefined);
}

function lossIn({ dropped, refused }: TrafficSpan, { problem, hasUnlogged }: LogSources): string | undefined {
  if (problem !== undefined) return problem;
  if (dropped > 0) return "its edge has dropped entries";
  if (refused > 0) return "its edge has refused a stream of logs";
  return hasUnlogged ? "a Telemetry keeps some pods' logs from its edge" : undefined;
}

/** The last report of each minute that the hub would still show. It says how far no row means no call. */
export class TrafficOutbox {
  readonly #run: string;
  #minutes: Minute[] = [];
  #open: { readonly beganAt: number; readonly report?: Minute["report"] };
  #spanBeganAt: number;
  #watchedSince: number;

  constructor(run: string, now: number) {
    this.#run = run;
    this.#open = { beganAt: now };
    this.#spanBeganAt = this.#watchedSince = now;
  }

  isMinuteOver(now: number): boolean {
    return now - this.#open.beganAt >= MINUTE_MS;
  }

  /** Also for a reader that has ended, whose successor has none of its sums. */
  endMinute(): void {
    this.#open = { beganAt: this.#spanBeganAt };
  }

  add(span: TrafficSpan, sources: LogSources, now: number): void {
    const [last, sofar] = [this.#minutes.at(-1), this.#open.report];
    const [blindness, loss] = [blindnessIn(span, sources), lossIn(span, sources)];
    if ((blindness ?? loss) !== undefined) this.#watchedSince = now;
    const gap = last?.report.blindness === "" ? TRAFFIC_GAP : undefined;
    const report = {
      run: this.#run,
      minute: sofar?.minute ?? (last?.report.minute ?? 0) + 1,
      coveredMs: wholeMs((sofar?.coveredMs ?? 0) + (blindness === undefined ? now - this.#spanBeganAt : 0)),
      lack: (blindness === undefined ? loss : gap) ?? sofar?.lack ?? "",
      blindness: blindness ?? "",
      watchedMs: wholeMs(now - this.#watchedSince),
      ...(span.sums ?? { rows: NONE, called: NONE }),
    };
    this.#minutes = [
      ...this.#minutes.filter((each) => each.report !== sofar && now - each.endedAt < MOST_TRAFFIC_WINDOW_MS),
      { report, endedAt: now, span: (last?.span ?? 0) + 1 },
    ];
    [this.#open, this.#spanBeganAt] = [{ ...this.#open, report }, now];
    if (span.endsMinute) this.endMinute();
  }

  /** The first report that is newer than that span's. */
  after(span: number, now: number): { report: OutgoingReport; span: number } | undefined {
    const next = this.#minutes.find((each) => each.span > span);
    return next && { report: { ...next.report, ageMs: wholeMs(now - next.endedAt) }, span: next.span };
  }
}
