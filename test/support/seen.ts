// What edges report of their traffic.
import { create } from "@bufbuild/protobuf";
import { TrafficReportSchema, TrafficSide } from "../../proto/gen/hopwise/v1/traffic_pb.ts";

/** A row about the service `shop/NAME`. Its requests each took 2 to 5 ms. */
export function row(side: "CALLER" | "GATEWAY" | "PROVIDER", name: string, hop: string, calls: number, more = {}) {
  const { errors = 0, http = side !== "GATEWAY" } = more;
  return {
    ...(side !== "GATEWAY" && { namespace: "front", workload: "web" }),
    ...{ side: TrafficSide[side], service: `shop/${name}`, target: `${name}.shop`, hop, http, ...more },
    ...{ calls: BigInt(calls), errors: BigInt(errors), latency: http ? [0, 0, calls] : [] },
    ...{ requestBytes: BigInt(100 * calls), responseBytes: BigInt(1000 * calls) },
  };
}

/** Of five seconds in which the cluster's one proxy was sending its logs. */
export function report(sequence: number, rows = [], { coverage = {}, ...more } = {}) {
  const whole = { proxies: 1, streaming: 1, ...coverage };
  return create(TrafficReportSchema, {
    run: "r",
    sequence: BigInt(sequence),
    spanMs: 5000,
    rows,
    coverage: whole,
    ...more,
  });
}
