import { describe, expect, it } from "vitest";
import { own, selecting } from "../../../test/support/teams.ts";
import * as make from "../../../test/support/traffic.ts";

const { CART, cartFacts, cartRoute, gateway, gatewayFacts, report, sharedCart, specsFor, specsOf } = make;
const { storeHub, storeSetting, version, webServer } = make;

const calling = (settings, more = {}) =>
  storeSetting({ defaultTrafficSetting: { upstreamTrafficSettings: [{ hosts: ["*"], settings }], ...more } });

/** The policy that Istio applies to a destination of a rule. */
function policyFor(hub, cluster, { host, subset, port }) {
  const [rule] = specsFor(hub, cluster, "DestinationRule", host);
  const { trafficPolicy } = subset ? rule.subsets.find(({ name }) => name === subset) : rule;
  return trafficPolicy?.portLevelSettings?.find((each) => each.port.number === port.number) ?? trafficPolicy;
}

/** Of each destination of a cluster's rules for gateways, or for sidecars in a namespace. */
function policiesIn(hub, cluster, namespace?) {
  const rules = specsOf(hub, cluster, "VirtualService")
    .filter(({ gateways, hosts }) => (namespace ? hosts[0].startsWith("cart.") : gateways))
    .flatMap(({ http = [], tcp = [], tls = [] }) => [...http, ...tcp, ...tls])
    .filter(({ match }) => !namespace || match.some(({ sourceNamespace }) => sourceNamespace === namespace));
  expect(rules).not.toEqual([]);
  return rules.flatMap(({ route }) => route.map(({ destination }) => policyFor(hub, cluster, destination)));
}

function withCart(...resources) {
  const hub = storeHub(sharedCart(), ...resources);
  report(hub, "a");
  report(hub, "p", cartFacts(["blue", "green"]), gatewayFacts("door"));
  return hub;
}

describe("a gateway's calls get its TrafficSetting", () => {
  const tuned = calling({
    loadBalancer: { simple: "RANDOM" },
    resilience: { connectionPool: { tcp: { connectTimeout: "0.25s" } } },
  });
  const TUNED = { loadBalancer: { simple: "RANDOM" }, connectionPool: { tcp: { connectTimeout: "0.25s" } } };
  const door = (spec = { http: [webServer()] }) => gateway("IngressGateway", "door", spec);
  const to = (route) => door({ http: [webServer({ routing: { rules: [{ route }] } })] });
  const front = (spec) => [
    own("GatewayGroup", "acme/store/g", selecting("p/edge")),
    own("GatewayGroup", "acme/store/front", selecting("a/edge")),
    gateway("Tier1Gateway", "front", spec, "front"),
  ];
  const onward = { name: "s", hostname: "store.test", port: 8080, clusters: [{ name: "p" }] };
  const raw = { name: "s", hostname: "store.test", port: 8080, route: { host: `shop/${CART}`, port: 80 } };

  it.each([
    ["requests", { http: [webServer()] }, { externalServers: [onward] }],
    ["TCP", { tcp: [raw] }, { tcpExternalServers: [onward] }],
    ["TLS that it passes through", { tlsPassthrough: [raw] }, { passthroughServers: [onward] }],
  ])("at tier 1, for %s", (_, inner, outer) => {
    const hub = withCart(tuned, door(inner));
    hub.apply(front(outer));
    expect(policiesIn(hub, "a")).toMatchObject([{ ...TUNED, tls: { mode: "ISTIO_MUTUAL" } }]);
  });

  it.each([
    ["a Service", { host: `shop/${CART}`, port: 80 }],
    ["an outside host", { host: "edge/pay.example.com", port: 80 }],
  ])("toward %s, whether or not an edge has reported", (_, route) => {
    expect(policiesIn(storeHub(tuned, to(route)), "p")).toMatchObject([TUNED]);
    expect(policiesIn(withCart(tuned, to(route)), "p")).toMatchObject([TUNED]);
  });

  it("beside the TLS that it starts", () => {
    const route = { serviceDestination: { host: "edge/pay.example.com", port: 443, tls: { mode: "SIMPLE" } } };
    const hub = withCart(tuned, gateway("Gateway", "door", { http: [webServer({ routing: { rules: [{ route }] } })] }));
    expect(policiesIn(hub, "p")).toMatchObject([{ ...TUNED, tls: { mode: "SIMPLE" } }]);
  });
});

describe("PASSTHROUGH", () => {
  const passing = calling({ loadBalancer: { simple: "PASSTHROUGH" } });
  const ways = (policies) => policies.map((each) => each?.loadBalancer?.simple);

  it("takes no next hop from a shared host, and holds for a Service of the cluster", () => {
    const hub = withCart(passing);
    expect(ways(policiesIn(hub, "a", "shop"))).toEqual(["ROUND_ROBIN"]);
    expect(ways(policiesIn(hub, "p", "shop"))).toEqual(["PASSTHROUGH"]);
  });

  it("does not undo the choice of a version, nor have a gateway dial itself", () => {
    expect(ways(policiesIn(withCart(passing, cartRoute({ subsets: [version("blue")] })), "p", "shop"))).toEqual([
      undefined,
    ]);
    const door = gateway("IngressGateway", "door", { http: [webServer()] });
    expect(ways(policiesIn(withCart(passing, door), "p"))).toEqual([undefined]);
  });
});

describe("a sticky key", () => {
  const breaking = { resilience: { circuitBreakerSensitivity: "HIGH" } };
  const bySetting = [calling({ loadBalancer: { consistentHash: { useSourceIp: true } } }, breaking)];
  const byRoute = (spec) => [calling({}, breaking), cartRoute(spec)];
  const stickySession = { header: "x-user" };

  it.each([
    ["a caller's setting", bySetting],
    ["a route", byRoute({ stickySession })],
    [
      "a route's port, for a subset",
      byRoute({ subsets: [version("blue")], portLevelSettings: [{ port: 80, stickySession }] }),
    ],
  ])("of %s reaches one pod from every zone, and leaves a shared host its tiers", (_, resources) => {
    const hub = withCart(...resources);
    const sticky = (localityLbSetting) => [
      { loadBalancer: { consistentHash: {}, localityLbSetting }, outlierDetection: {} },
    ];
    expect(policiesIn(hub, "p", "shop")).toMatchObject(sticky({ enabled: false }));
    const failoverPriority = [3, 2, 1].map((tier) => `hopwise.io/tier-${tier}`);
    expect(policiesIn(hub, "a", "shop")).toMatchObject(sticky({ enabled: true, failoverPriority }));
  });
});

it("keeps every hop between clusters alive, and lets a caller set its own", () => {
  const hub = withCart(calling({}, { resilience: { keepAlive: { tcp: { upstream: { idleTime: 20 } } } } }));
  const timeIn = (policy) => policy.connectionPool.tcp.tcpKeepalive.time;
  const usual = policyFor(hub, "a", { host: "cart.shop.global", port: { number: 80 } });
  const relays = policyFor(hub, "t", { host: "*.hopwise.internal", port: { number: 80 } });
  expect([usual, relays, ...policiesIn(hub, "a", "shop")].map(timeIn)).toEqual(["30s", "30s", "20s"]);
});
