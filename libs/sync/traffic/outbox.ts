import type { MessageInitShape } from "@bufbuild/protobuf";
import type {
  TrafficAck,
  TrafficCoverageSchema,
  TrafficReportSchema,
} from "../../../proto/gen/hopwise/v1/traffic_pb.ts";
import { sum } from "#base";
import type { OutgoingRow } from "./sums.ts";

export type OutgoingReport = MessageInitShape<typeof TrafficReportSchema>;
export type LogCoverage = MessageInitShape<typeof TrafficCoverageSchema>;

const MOST_REPORTS = 120;
const MOST_ROWS = 20_000;
const MOST_MS = 2 ** 32 - 1;

interface Sealed {
  readonly sequence: bigint;
  readonly spanMs: number;
  readonly endedAt: number;
  readonly rows: OutgoingRow[];
  readonly coverage: LogCoverage;
}

/** The reports that the hub has not acknowledged. While it is away, the oldest give way. */
export class TrafficOutbox {
  readonly #run: string;
  #sealed: Sealed[] = [];
  #sequence = 0n;
  #beganAt: number;

  constructor(run: string, now: number) {
    this.#run = run;
    this.#beganAt = now;
  }

  /** Ends a span. */
  add(rows: OutgoingRow[], coverage: LogCoverage, now: number): void {
    this.#sealed.push({ sequence: ++this.#sequence, spanMs: now - this.#beganAt, endedAt: now, rows, coverage });
    this.#beganAt = now;
    while (this.#sealed.length > MOST_REPORTS || sum(this.#sealed.map((each) => each.rows.length)) > MOST_ROWS)
      this.#sealed.shift();
  }

  acknowledge({ run, sequence }: Pick<TrafficAck, "run" | "sequence">): void {
    if (run === this.#run) this.#sealed = this.#sealed.filter((each) => each.sequence > sequence);
  }

  /** The first that a stream has not carried yet. */
  after(sent: bigint, now: number): (OutgoingReport & { sequence: bigint }) | undefined {
    const next = this.#sealed.find(({ sequence }) => sequence > sent);
    if (!next) return undefined;
    const { endedAt, spanMs, ...rest } = next;
    const whole = (ms: number): number => Math.min(Math.round(ms), MOST_MS);
    return { ...rest, run: this.#run, spanMs: whole(spanMs), ageMs: whole(now - endedAt) };
  }
}
