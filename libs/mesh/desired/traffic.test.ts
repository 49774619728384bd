import { describe, expect, it } from "vitest";
import { cluster, hopsTo, linked } from "../../../test/support/fleets.ts";
import { bindings, own, PaperHub, selecting } from "../../../test/support/teams.ts";
import * as make from "../../../test/support/traffic.ts";
import { explainRoute } from "../../inspect/explain/explain.ts";

const { CART, cartFacts, findingsWith, gateway, gatewayFacts, releaseGroup, report, sharedCart } = make;
const { specsFor, specsOf, storeHub, storeSetting, team, webServer } = make;

const pathsOf = (hub, host, tenant?) =>
  explainRoute(hub.fleet, host, "a", { offline: false, tenant }).paths.map(
    ({ clusters, tier }) => `${clusters.join(">")}@${tier}`,
  );

describe("release groups", () => {
  function released() {
    const hub = storeHub(
      sharedCart(),
      releaseGroup("usual", "blue", { stage: "DEFAULT" }),
      releaseGroup("early", "green", { tenants: ["t1", "t2"] }),
    );
    report(hub, "p", cartFacts(["blue"]));
    report(hub, "q", cartFacts(["green"]));
    return hub;
  }
  const pathsFor = (hub) => ["t1", "t3", undefined].flatMap((tenant) => pathsOf(hub, "cart.shop.global", tenant));

  it("send their tenants to their version in any cluster, and the rest to the default", () => {
    const hub = released();
    const to = (name) => [
      { destination: { host: `release-${name}.of.cart.shop.via.hopwise.global`, port: { number: 80 } } },
    ];
    expect(specsFor(hub, "a", "VirtualService", "cart.shop.global")[0].http).toEqual([
      { match: ["t1", "t2"].map((exact) => ({ port: 80, headers: { "x-tenant-id": { exact } } })), route: to("early") },
      { match: [{ port: 80 }], route: to("usual") },
    ]);
    expect(pathsFor(hub)).toEqual(["a>t>q@0", "a>t>p@0", "a>t>p@0"]);
  });

  it("are promoted by one change", () => {
    const hub = released();
    expect(hub.apply([releaseGroup("early", "green", { stage: "PROMOTED" })])).toHaveLength(1);
    expect(pathsFor(hub)).toEqual(Array(3).fill("a>t>q@0"));
    expect(hub.refusal([releaseGroup("next", "red", { stage: "PROMOTED" })])).toContain(
      "is also in ReleaseGroup/early",
    );
  });

  it("never share a tenant, who can move in one change", () => {
    const [hub, next] = [released(), releaseGroup("next", "blue", { tenants: ["t1"] })];
    expect(hub.refusal([next])).toContain("the tenant t1 is also in ReleaseGroup/early");
    hub.apply([next, releaseGroup("early", "green", { tenants: ["t2"] })]);
    expect(explainRoute(hub.fleet, "cart.shop.global", "a", { offline: false, tenant: "t1" }).releaseGroup).toBe(
      "next",
    );
  });

  it("keep their default while a canary needs it", () => {
    const hub = released();
    expect(() => hub.delete(["ReleaseGroup/usual"])).toThrow("The input has 1 mistake");
    expect(hub.delete(["ReleaseGroup/usual", "ReleaseGroup/early"])).toHaveLength(2);
  });
});

it("has callers pin a gateway's declared accounts, and says where none is known", () => {
  const door = (more) => gateway("IngressGateway", "door", { http: [webServer()], ...more });
  const pins = (hub) => specsOf(hub, "a", "ServiceEntry").flatMap(({ subjectAltNames = [] }) => subjectAltNames);
  const hub = storeHub(door());
  report(hub, "p", gatewayFacts("door", { serviceAccounts: [] }));
  expect(pins(hub)).toEqual([]);
  expect(findingsWith(hub, "identity-unchecked")).toMatchObject([{ object: expect.stringMatching(/^IngressGateway/) }]);
  hub.apply([door({ serviceAccounts: ["door"] })]);
  expect(pins(hub)).toContain("spiffe://p.example/ns/edge/sa/door");
  expect(findingsWith(hub, "identity-unchecked")).toEqual([]);
});

describe("a cluster-local name", () => {
  const exposing = storeSetting({
    defaultEastWestGatewaySettings: [{ exposedServices: [{ serviceLabels: { spare: "yes" } }] }],
  });
  function failingOver(labels, ...more) {
    const hub = storeHub(exposing, ...more);
    for (const name of ["a", "p"]) report(hub, name, cartFacts(["blue"], { labels }));
    return hub;
  }

  it("fails over where its Service has the exposed labels, with its own pods first", () => {
    const [hub, host] = [failingOver({ spare: "yes" }), "cart.shop.via.hopwise.global"];
    expect(specsFor(hub, "a", "VirtualService", CART)[0].http).toEqual([
      { match: [{ port: 80 }], route: [{ destination: { host, port: { number: 80 } } }] },
    ]);
    expect(hopsTo(hub.objects("a"), host)).toEqual(["t.test@1"]);
    expect(pathsOf(hub, CART)).toEqual(["a@0", "a>t>p@1"]);
    expect(hub.objects("q")).toEqual([]);
  });

  it("stays with its own cluster's pods for a namespace that may not see the shared service", () => {
    const hidden = own("GlobalService", "shop/cart", { providers: ["a", "p"], visibility: "WORKSPACE" });
    const hub = failingOver({ spare: "yes" }, hidden);
    const to = (host) => [{ destination: { host, port: { number: 80 } } }];
    expect(specsFor(hub, "a", "VirtualService", CART)[0].http).toEqual([
      {
        match: ["edge", "shop"].map((sourceNamespace) => ({ port: 80, sourceNamespace })),
        route: to("cart.shop.global"),
      },
      { match: [{ port: 80 }], route: to(CART) },
    ]);
    const callAs = (as) => explainRoute(hub.fleet, CART, "a", { offline: false, as });
    expect([undefined, "shop/clerk", "other/stranger"].map((as) => callAs(as).paths.length)).toEqual([2, 2, 1]);
    expect(callAs("other/stranger").access.allowed).toBe(true);
  });

  it("is left alone where it has not", () => {
    expect(failingOver({ spare: "no" }).objects("a")).toEqual([]);
  });

  it("keeps its subsets while it fails over, since another service's route may name them", () => {
    const hub = failingOver({ spare: "yes" }, make.cartRoute({ subsets: [make.version("blue")] }));
    expect(specsFor(hub, "a", "DestinationRule", CART)).toMatchObject([{ subsets: [{ name: "blue" }] }]);
  });
});

it("regional failover puts the named region before the others", () => {
  const regions = { a: "north", p: "east", q: "south" };
  const hub = new PaperHub([
    ...Object.entries(regions).map(([name, region]) => cluster(name, { locality: { region } })),
    ...team(),
    sharedCart(),
  ]);
  for (const name of ["p", "q"]) report(hub, name, cartFacts(["blue"]));
  expect(pathsOf(hub, "cart.shop.global")).toEqual(["a>p@0", "a>q@0"]);
  hub.apply([storeSetting({ regionalFailover: [{ from: "north", to: "south" }] })]);
  expect(pathsOf(hub, "cart.shop.global")).toEqual(["a>q@0", "a>p@1"]);
});

describe("client settings", () => {
  const setting = (spec) => own("TrafficSetting", "acme/store/g/s", spec);

  it("hold for their own namespaces, each field from the nearest level", () => {
    const hub = storeHub(
      own("Environment", "acme/default", {
        clientSettings: { httpRequestTimeout: "1m", httpRetries: { attempts: 2 } },
      }),
      setting({ resilience: { httpRequestTimeout: "250ms", circuitBreakerSensitivity: "HIGH" } }),
    );
    report(hub, "p", cartFacts(["blue"]));
    const [{ name, trafficPolicy }] = specsFor(hub, "p", "DestinationRule", CART)[0].subsets;
    expect(trafficPolicy.outlierDetection.consecutive5xxErrors).toBe(5);
    const [route, retries] = [
      (subset?) => [{ destination: { host: CART, port: { number: 80 }, subset } }],
      { attempts: 2 },
    ];
    expect(specsFor(hub, "p", "VirtualService", CART)[0].http).toEqual([
      { match: [{ port: 80, sourceNamespace: "edge" }], route: route(), timeout: "60s", retries },
      { match: [{ port: 80, sourceNamespace: "shop" }], route: route(name), timeout: "0.25s", retries },
      { match: [{ port: 80 }], route: route() },
    ]);
  });

  it("hash by a query parameter's name as it is written", () => {
    const loadBalancer = { consistentHash: { httpQueryParameterName: "userId" } };
    const hub = storeHub(setting({ upstreamTrafficSettings: [{ hosts: ["*.local"], settings: { loadBalancer } }] }));
    report(hub, "p", cartFacts(["blue"]));
    expect(specsFor(hub, "p", "DestinationRule", CART)[0].subsets[0].trafficPolicy).toMatchObject({ loadBalancer });
  });

  it.each([
    [{ mode: "NAMESPACE" }, ["./*"]],
    [{ mode: "GROUP" }, ["shop/*"]],
    [{ mode: "WORKSPACE" }, ["edge/*", "shop/*"]],
    [{ mode: "CUSTOM", hosts: ["db/*"] }, ["db/*"]],
  ])("narrow a Sidecar to %j, and to Hopwise's hosts", (reachability, hosts) => {
    const named = own("GlobalService", "other/news", { hosts: ["news.test"], providers: ["p"] });
    const always = ["*/*.global", "hopwise-system/*", "istio-system/*", "other/news.test"];
    expect(storeHub(setting({ reachability }), named).objects("p", "Sidecar")).toMatchObject([
      { metadata: { namespace: "shop" }, spec: { egress: [{ hosts: [...hosts, ...always].sort() }] } },
    ]);
  });
});

it("hostsReachability hides a gateway's host from the workspace that does not list it", () => {
  const seenBy = (hostnames) => {
    const hub = storeHub(
      gateway("IngressGateway", "door", { http: [webServer()] }),
      own("Workspace", "bank/vault", selecting("*/other")),
      own("WorkspaceSetting", "bank/vault/s", { hostsReachability: { hostnames } }),
    );
    report(hub, "p", gatewayFacts("door"));
    report(hub, "a");
    return specsFor(hub, "a", "ServiceEntry", "store.test")[0].exportTo;
  };
  expect(seenBy([{ prefix: "store." }])).toEqual(["*"]);
  expect(seenBy(["bank.test"])).toEqual(["edge", "shop"]);
});

describe("tracing", () => {
  const traced = () =>
    storeHub(
      own("OrganizationSetting", "s", { tracing: { provider: "spans", samplingPercentage: 1, tags: { org: "acme" } } }),
      storeSetting({
        tracing: { namespaces: { shop: { samplingPercentage: 50, tags: { user: { header: "x-user" } } } } },
      }),
    );

  it("gives the lines to add where a mesh lacks the provider", () => {
    const hub = traced();
    hub.report("p", { namespaces: [], tracingProviders: ["spans"] });
    hub.report("q", { namespaces: [], tracingProviders: ["logs"] });
    expect(findingsWith(hub, "no-tracing-provider")).toMatchObject([
      {
        message: expect.stringContaining("mesh of q has"),
        fix: expect.stringContaining("extensionProviders: [{ name: spans,"),
      },
    ]);
  });
});

describe("a tier-1 gateway", () => {
  it("spreads outside traffic over clusters by weight, through a transit", () => {
    const clusters = [
      { name: "p", weight: 3 },
      { network: "q", weight: 1 },
    ];
    const hub = storeHub(
      gateway("IngressGateway", "door", { http: [webServer({ port: 80 })] }),
      gateway("Tier1Gateway", "front", {
        externalServers: [{ name: "s", hostname: "store.test", port: 8080, clusters }],
      }),
    );
    for (const name of ["p", "q"]) report(hub, name, gatewayFacts("door"));
    report(hub, "a", gatewayFacts("front"));
    const [{ route }] = specsOf(hub, "a", "VirtualService")
      .flatMap(({ http }) => http)
      .filter((each) => each.route.length > 1);
    const endOf = ({ host }) => hopsTo(hub.objects("t"), host.replace("via.hopwise.global", "hopwise.internal"));
    expect(route.map(({ destination, weight }) => `${endOf(destination)} ${weight}`)).toEqual([
      "p.test@0 3",
      "q.test@0 1",
    ]);
  });

  describe("that opens a host for transit", () => {
    const opening = (group = "g") =>
      gateway("Tier1Gateway", "pass", { internalServers: [{ name: "s", hostname: "store.test" }] }, group);
    const unified = gateway("Gateway", "pass", {
      tcp: [{ name: "s", hostname: "store.test", transit: true, route: { clusterDestination: {} } }],
    });
    const hubOf = (workspace?) =>
      new PaperHub([
        ...linked("a>t t>p"),
        ...team(workspace),
        own("User", "ann"),
        bindings("tenants/acme", { admin: ["user:ann"] }),
      ]);

    it("relays that host, and no other", () => {
      const hub = hubOf();
      hub.apply([
        opening(),
        gateway("IngressGateway", "door", { http: [webServer(), webServer({ name: "b", hostname: "shut.test" })] }),
      ]);
      report(hub, "p", gatewayFacts("door"));
      report(hub, "t", gatewayFacts("pass"));
      expect([pathsOf(hub, "store.test"), pathsOf(hub, "shut.test")]).toEqual([["a>t>p@0"], []]);
    });

    it.each([opening(), unified])("needs the organization's right, or a privileged workspace: $kind", (resource) => {
      expect(hubOf().refusal([resource], "ann")).toMatch(/^forbidden.*opening store.test for transit/);
      expect(hubOf({ privileged: true }).apply([resource], "ann")).toHaveLength(1);
    });

    it("may then be described by its team, but not led elsewhere", () => {
      const [hub, { spec }] = [hubOf(), opening()];
      const bounded = (name, more = {}) => ({
        ...opening(),
        spec: { ...spec, internalServers: [{ ...spec.internalServers[0], clusters: [{ name }] }], ...more },
      });
      hub.apply([bounded("p")]);
      expect(hub.apply([bounded("p", { description: "ours" })], "ann")).toHaveLength(1);
      expect(hub.refusal([bounded("q")], "ann")).toMatch(/^forbidden/);
    });

    it("cannot be carried into more clusters by its team", () => {
      const [hub, group] = [hubOf(), (...names) => own("GatewayGroup", "acme/store/g", selecting(...names))];
      hub.apply([group("t/edge"), opening()]);
      expect(hub.refusal([group("*/edge")], "ann")).toMatch(/^forbidden.*for transit/);
      expect(hub.apply([group("t/edge", "*/shop")], "ann")).toHaveLength(1);
    });
  });
});
