import { describe, expect, it } from "vitest";
import { imported, matching } from "../../../test/support/imports.ts";
import { istio, service } from "../../../test/support/kube/objects.ts";
import { generatedEntry, identified, meshCluster, ofAdmiral, served } from "../../../test/support/set-ups.ts";

const HOST = "stage.reviews.global";
const REVIEWS = [identified("reviews"), ...served("reviews")];
const CLIENT = identified("client", { namespace: "web" });
const PORTS = [{ number: 80, protocol: "HTTP", targetPort: 8080 }];

const three = (east, west, north, options = {}) =>
  imported(
    "admiral",
    {
      east: meshCluster("east", 1, [identified("idle"), ...east], { region: "us-east" }),
      west: meshCluster("west", 2, [identified("idle"), ...west], { region: "us-west" }),
      north: meshCluster("north", 3, [CLIENT, ...north], { region: "us-west" }),
    },
    options,
  );
const policy = (policies, { labels = {}, ...metadata } = {}, name = "reviews") =>
  ofAdmiral(
    "GlobalTrafficPolicy",
    name,
    { policy: policies },
    { labels: { identity: "reviews", env: "stage", ...labels }, ...metadata },
  );
const failover = (dnsPrefix, east, west) => ({
  dnsPrefix,
  lbType: 1,
  target: [
    { region: "us-east", weight: east },
    { region: "us-west", weight: west },
  ],
});

describe("an identity", () => {
  it("keeps its host and address, for the clusters that have its entry", () => {
    const { specs, warnings } = three(REVIEWS, [generatedEntry(HOST, "240.0.10.1", [{ address: "192.0.2.1" }])], []);
    expect([specs("GlobalService"), warnings]).toEqual([
      {
        "shop/reviews": {
          hosts: [HOST],
          address: "240.0.10.1",
          ports: PORTS,
          providers: ["east"],
          consumers: ["east", "west"],
        },
      },
      [],
    ]);
  });

  it.each([
    [{ labels: { identity: "Shop.Reviews" } }, {}, "stage.shop.reviews.global"],
    [{ annotations: { "admiral.io/env": "" }, labels: { env: "qa" } }, {}, "qa.reviews.global"],
    [{ annotations: { "admiral.io/env": "" }, namespace: "shop-prod" }, {}, "prod.reviews.global"],
    [{ annotations: { "admiral.io/env": "" } }, {}, "default.reviews.global"],
    [{ annotations: { asset: "stars" } }, { identityKey: "asset", hostSuffix: "mesh" }, "stage.stars.mesh"],
  ])("with %j and %j is %s", (marks, options, host) => {
    const { specs } = three([identified("reviews", marks), ...served("reviews", {}, marks.namespace)], [], [], options);
    expect(Object.values(specs("GlobalService")).map(({ hosts }) => hosts)).toEqual([[host]]);
  });

  it("is offered on port 80, in front of its mesh port", () => {
    const ports = [
      { name: "http-admin", port: 81, targetPort: 8081 },
      { name: "grpc", port: 90, targetPort: 9090 },
    ];
    const annotations = { "traffic.sidecar.istio.io/includeInboundPorts": "9090" };
    const { specs } = three([identified("reviews", { annotations }), ...served("reviews", { ports })], [], []);
    expect(specs("GlobalService")["shop/reviews"].ports).toEqual([{ number: 80, protocol: "GRPC", targetPort: 9090 }]);
  });

  it("in several namespaces is served by backends", () => {
    const { specs, warnings } = three(
      REVIEWS,
      [identified("reviews", { namespace: "store" }), ...served("reviews", {}, "store")],
      [],
    );
    expect(specs("GlobalService")["shop/stage-reviews-global"]).toMatchObject({
      ports: [{ number: 80, targetPort: 80 }],
      providers: [
        { cluster: "east", backend: "reviews.shop.svc.cluster.local" },
        { cluster: "west", backend: "reviews.store.svc.cluster.local" },
      ],
    });
    expect(warnings).toEqual(matching(/any certificate/));
  });

  it("of a Rollout goes by its stable Service", () => {
    const selector = { app: "reviews", "rollouts-pod-template-hash": "abc" };
    const services = ["reviews-canary", "reviews-stable"].map((name) => service(name, { selector }));
    const { specs } = three([identified("reviews", { kind: "Rollout" }), ...services], [], []);
    expect(Object.keys(specs("GlobalService"))).toEqual(["shop/reviews-stable"]);
  });

  it.each([
    [{ labels: { "admiral-ignore": "true" } }, /None was carried/],
    [{ annotations: { "sidecar.istio.io/inject": "false" } }, /None was carried/],
    [{ labels: { identity: "a b" } }, /Hopwise would refuse it: spec.hosts/],
  ])("with %j is left out", (marks, warning) => {
    const { specs, warnings } = three([identified("reviews", marks), ...served("reviews")], [], []);
    expect([specs("GlobalService"), warnings[0]]).toEqual([{}, expect.stringMatching(warning)]);
  });
});

it("makes consumers of the Dependencies, even from a cluster with no Istio", () => {
  const dependency = (source) => ofAdmiral("Dependency", source, { source, destinations: ["Reviews"] });
  const { specs, warnings } = imported("admiral", {
    east: meshCluster("east", 1, REVIEWS),
    west: meshCluster("west", 2, [CLIENT]),
    north: meshCluster("north", 3, [identified("idle")]),
    control: [dependency("client"), dependency("gone")],
  });
  expect(Object.keys(specs("Cluster"))).toEqual(["east", "north", "west"]);
  expect(specs("GlobalService")["shop/reviews"].consumers).toEqual(["east", "west"]);
  expect(warnings).toEqual(matching(/source gone runs in no cluster/));
});

describe("a GlobalTrafficPolicy", () => {
  it("with TOPOLOGY is met by networks that make other regions dearer", () => {
    const { specs, warnings } = three(
      [...REVIEWS, policy([{ dnsPrefix: "default", lbType: "TOPOLOGY" }])],
      REVIEWS,
      [],
    );
    expect(specs("Network")["us-west"]).toEqual({ reaches: [{ network: "us-east", cost: 2 }] });
    expect([specs("Cluster").north.network, specs("GlobalService")["shop/reviews"].providers, warnings]).toEqual([
      "us-west",
      ["east", "west"],
      [],
    ]);
  });

  it("with FAILOVER gives weights and standbys, and a service for each prefix", () => {
    const rules = policy([failover("default", 20, 80), failover("east", 100, 0)]);
    const { specs, warnings } = three([...REVIEWS, rules], REVIEWS, [
      ...REVIEWS,
      generatedEntry(`east.${HOST}`, "240.0.10.2"),
    ]);
    expect(specs("GlobalService")["shop/reviews"].providers).toEqual([
      { cluster: "east", weight: 20 },
      { cluster: "north", weight: 40 },
      { cluster: "west", weight: 40 },
    ]);
    expect(specs("GlobalService")["shop/east-stage-reviews-global"]).toEqual({
      hosts: [`east.${HOST}`],
      address: "240.0.10.2",
      ports: PORTS,
      selector: { app: "reviews" },
      serviceAccounts: ["reviews"],
      providers: ["east", { cluster: "north", priority: 1 }, { cluster: "west", priority: 1 }],
    });
    expect(warnings).toEqual(matching(/from east, north and west, since/, /east.stage.* from north and west, since/));
  });

  it("yields to one with a higher priority, and then to a newer one", () => {
    const at = (year, labels = {}) => ({ creationTimestamp: `${year}-01-01T00:00:00Z`, labels });
    const rivals = [
      policy([failover("default", 1, 99)], at(2025), "a"),
      policy([failover("default", 2, 98)], at(2023, { priority: "5" }), "b"),
      policy([failover("default", 3, 97)], at(2024, { priority: "5" }), "c"),
    ];
    expect(three([...REVIEWS, ...rivals], REVIEWS, []).specs("GlobalService")["shop/reviews"].providers[0].weight).toBe(
      3,
    );
  });
});

it.each([
  [policy([{ dnsPrefix: "default", outlierDetection: { interval: 60 } }]), /outlierDetection/],
  [policy([{ dns: "other.global" }]), /former field dns/],
  [policy([failover("default", 0, 100)]), /known to be in us-west/],
  [policy([], { labels: { env: "prod" } }), /prod.reviews.global, which no workload/],
  [ofAdmiral("RoutingPolicy", "mine", {}), /^RoutingPolicy\/admiral\/mine/],
  [generatedEntry(`preview.${HOST}`, "240.0.10.9"), /^Host\/preview/],
  [generatedEntry(HOST, "240.0.10.1", [{ address: "lb.example" }]), /also sends its calls to lb.example/],
  [istio("VirtualService", "shop", "mine", { hosts: [HOST] }), /shop\/mine in west would compete/],
])("says what it does not carry over, case %#", (object, warning) => {
  expect(three(REVIEWS, [object], []).warnings).toEqual(matching(warning));
});

it("finds the ingress gateway that Admiral's calls come in by, and says what the edge needs", () => {
  const selector = { istio: "ingressgateway" };
  const servers = [{ port: { number: 15443 }, tls: { mode: "AUTO_PASSTHROUGH" }, hosts: ["*.global"] }];
  const status = { loadBalancer: { ingress: [{ hostname: "lb.example" }] } };
  const front = service("ingress", { selector, ports: [{ port: 15443 }] }, { namespace: "istio-system", status });
  const objects = [...REVIEWS, front, istio("Gateway", "istio-system", "multicluster", { selector, servers })];
  const { specs, warnings } = imported("admiral", { east: meshCluster("east", 1, objects, { gateway: false }) });
  expect([specs("Cluster").east.gateway.selector, warnings]).toEqual([
    selector,
    matching(/gatewaySelector to istio=ingressgateway/),
  ]);
});
