// What edges report of their traffic.
import { create } from "@bufbuild/protobuf";
import { calledKey, packLines, packRows } from "../../libs/sync/traffic/rows.ts";
import { TrafficReportSchema } from "../../proto/gen/hopwise/v1/traffic_pb.ts";

/** A row about the service `shop/NAME`. Its requests each took 2 to 5 ms. */
export function row(side: "caller" | "gateway" | "provider", name: string, hop: string, calls: number, more = {}) {
  const { errors = 0, http = side !== "gateway" } = more;
  return {
    ...(side === "gateway" ? { namespace: "", workload: "" } : { namespace: "front", workload: "web" }),
    ...{ side, service: `shop/${name}`, target: `${name}.shop`, trustDomain: "", hop, http },
    sums: [calls, errors, 100 * calls, 1000 * calls, ...(http ? [0, 0, calls] : [])],
    ...more,
  };
}

export function packed(rows, called = rows) {
  return { rows: packRows(rows), called: packLines(called.map(({ side, service }) => calledKey(side, service))) };
}

/** Of a minute in which the cluster's proxies have sent their logs for five seconds. */
export function report(minute: number, rows = [], more = {}) {
  return create(TrafficReportSchema, { run: "r", minute, coveredMs: 5000, ...packed(rows), ...more });
}
