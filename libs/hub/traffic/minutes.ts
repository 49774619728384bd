import type { TrafficReport } from "../../../proto/gen/hopwise/v1/traffic_pb.ts";
import { sum } from "#base";
import { MOST_TRAFFIC_WINDOW_MS } from "#sync";

/** For one cluster. An edge that keeps restarting has more minutes than the window. */
const MOST_KEPT = { minutes: 16, length: 8 * 2 ** 20 };
const MOST_REASON_LENGTH = 300;

/** An edge's last report of one minute, by the hub's clock. It is stored as JSON. */
export interface TrafficMinute extends Pick<TrafficReport, "run" | "minute" | "coveredMs" | "watchedMs"> {
  readonly endsAt: number;
  readonly lack: string | undefined;
  readonly blindness: string | undefined;
  /** In base64, and unread. */
  readonly rows: string;
  /** Likewise. Only the latest minute has it. */
  readonly called: string;
}

/** An edge's words reach terminals and pages. */
function reasonIn(text: string): string | undefined {
  return text === "" ? undefined : text.slice(0, MOST_REASON_LENGTH).replace(/\p{C}/gu, " ").replace(/\.$/, "");
}

function base64({ buffer, byteOffset, length }: Uint8Array): string {
  return Buffer.from(buffer, byteOffset, length).toString("base64");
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
    rows: base64(report.rows),
    called: base64(report.called),
  };
}

/** Oldest first. A report takes the place of its minute's former one, so none counts twice. */
export function withMinutes(kept: readonly TrafficMinute[], newer: readonly TrafficMinute[]): TrafficMinute[] {
  const isReplaced = ({ run, minute }: TrafficMinute): boolean =>
    newer.some((each) => each.minute === minute && each.run === run);
  // Within a run the edge's order holds, since a report that was held up on its way seems later than it is.
  const all = [...kept.filter((each) => !isReplaced(each)), ...newer].sort((a, b) =>
    a.run === b.run ? a.minute - b.minute : a.endsAt - b.endsAt,
  );
  const last = all.at(-1);
  const minutes = all
    .filter(({ endsAt }) => (last?.endsAt ?? 0) - endsAt < MOST_TRAFFIC_WINDOW_MS)
    .slice(-MOST_KEPT.minutes)
    .map((each) => (each === last || each.called === "" ? each : { ...each, called: "" }));
  while (sum(minutes.map(({ rows }) => rows.length)) > MOST_KEPT.length) minutes.shift();
  return minutes;
}
