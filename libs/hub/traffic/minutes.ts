import type { TrafficReport } from "../../../proto/gen/hopwise/v1/traffic_pb.ts";
import { asBuffer } from "#base";

/** For each cluster: the six minutes that a window touches, and two that a restart has cut short. */
export const TRAFFIC_SLOTS = 8;
const MOST_REASON_LENGTH = 300;

/** An edge's last report of one minute, by the hub's clock. It is stored as JSON. */
export interface TrafficMinute extends Pick<TrafficReport, "run" | "minute" | "coveredMs" | "watchedMs"> {
  readonly endsAt: number;
  readonly lack: string | undefined;
  readonly blindness: string | undefined;
  /** Both in base64, and unread. */
  readonly rows: string;
  readonly called: string;
}

/** An edge's words reach terminals and pages. */
function reasonIn(text: string): string | undefined {
  return text === "" ? undefined : text.slice(0, MOST_REASON_LENGTH).replace(/\p{C}/gu, " ").replace(/\.$/, "");
}

export function minuteOf(report: TrafficReport, receivedAt: number): TrafficMinute {
  const { minute, coveredMs, watchedMs } = report;
  return {
    run: report.run.slice(0, 64),
    minute,
    coveredMs,
    watchedMs,
    endsAt: receivedAt - report.ageMs,
    lack: reasonIn(report.lack),
    blindness: reasonIn(report.blindness),
    rows: asBuffer(report.rows).toString("base64"),
    called: asBuffer(report.called).toString("base64"),
  };
}

export type MinuteHead = Pick<TrafficMinute, "run" | "minute" | "endsAt">;

export function isSameMinute(a: MinuteHead | undefined, b: MinuteHead): boolean {
  return a?.minute === b.minute && a.run === b.run;
}

/** A report takes the place of its minute's former one, so that none counts twice, or else of the oldest minute. */
export function slotFor(slots: readonly (MinuteHead | undefined)[], minute: MinuteHead): number {
  const own = slots.findIndex((each) => isSameMinute(each, minute));
  if (own >= 0) return own;
  const ends = Array.from({ length: TRAFFIC_SLOTS }, (_, slot) => slots[slot]?.endsAt ?? -Infinity);
  return ends.indexOf(Math.min(...ends));
}

/** Oldest first. Two distributors may have put one minute in two slots, while its edge went from one to the other. */
export function minutesIn(slots: readonly (TrafficMinute | undefined)[]): TrafficMinute[] {
  // Within a run the edge's order holds, since a report that was held up on its way seems later than it is.
  const all = slots
    .filter((each) => each !== undefined)
    .sort((a, b) => (a.run === b.run ? a.minute - b.minute || a.coveredMs - b.coveredMs : 0) || a.endsAt - b.endsAt);
  return all.filter((each, index) => all.findLastIndex((other) => isSameMinute(other, each)) === index);
}
