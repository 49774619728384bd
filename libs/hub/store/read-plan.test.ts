import { create, toBinary } from "@bufbuild/protobuf";
import { expect, it } from "vitest";
import { PlanSchema } from "../../../proto/gen/hopwise/v1/plan_pb.ts";
import { renderOwn } from "../../istio/render/render.ts";
import { readDefinition } from "../../release/plans/definitions.ts";
import { readPlan } from "./read-plan.ts";

const cookie = { name: "user", path: "/", ttl: "1.5s" };

function stored(connections) {
  const route = {
    role: "consume",
    service: "shop/cart",
    target: "cart.shop",
    hosts: [{ name: "cart.shop.global", vip: "240.0.0.1" }],
    ports: [{ name: "http", number: 80, protocol: "HTTP" }],
    identities: ["*"],
    hops: [],
    connections,
  };
  const releases = [{ slots: ["east call cart.shop"], json: JSON.stringify(route) }];
  const body = toBinary(PlanSchema, create(PlanSchema, { services: [{ service: route.service, releases }] }));
  const read = readDefinition(readPlan({ number: 1n, body }).services[0].bindings[0].definition);
  return renderOwn(read).find(({ kind }) => kind === "DestinationRule").spec;
}

it.each([{ httpHeaderName: "x-user" }, { httpCookie: cookie }, { useSourceIp: true }])(
  "a port's stickiness in format 1 renders as it was stored: %j",
  (consistentHash) => {
    const { trafficPolicy } = stored({ byPort: { 80: { loadBalancer: { consistentHash } } }, named: {} });
    expect(trafficPolicy.portLevelSettings[0].loadBalancer.consistentHash).toEqual(consistentHash);
  },
);

it.each([
  { loadBalancer: { simple: "RANDOM" } },
  { loadBalancer: { consistentHash: { httpQueryParameterName: "user" } } },
  { loadBalancer: { consistentHash: { httpCookie: cookie } } },
  { connectionPool: { tcp: { tcpKeepalive: {} } } },
  { connectionPool: { tcp: { tcpKeepalive: { probes: 3, time: "60s", interval: "5s" } } } },
  { connectionPool: { tcp: { connectTimeout: "0.25s", maxConnections: 7 } } },
  { connectionPool: { http: { http2MaxRequests: 9, maxRequestsPerConnection: 2 } } },
])("callers' settings in format 1 render as they were stored: %j", (policy) => {
  expect(stored({ byPort: {}, named: { "clients-1": policy } }).subsets).toMatchObject([
    { name: "clients-1", trafficPolicy: { portLevelSettings: [policy] } },
  ]);
});

it.each([20, 10, 5])("callers that bore %i failures in format 1 still do", (consecutive5xxErrors) => {
  const policy = { outlierDetection: { consecutive5xxErrors, maxEjectionPercent: 100 } };
  const [{ trafficPolicy }] = stored({ byPort: {}, named: { "clients-1": policy } }).subsets;
  expect(trafficPolicy.portLevelSettings[0].outlierDetection.consecutiveLocalOriginFailures).toBe(consecutive5xxErrors);
});
