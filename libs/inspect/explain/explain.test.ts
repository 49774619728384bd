import { describe, expect, it } from "vitest";
import { cluster, fleetOf, linked, network, service, serviceFacts } from "../../../test/support/fleets.ts";
import { own } from "../../../test/support/teams.ts";
import * as make from "../../../test/support/traffic.ts";
import { explainSupposing } from "../preview/explain-outage.ts";
import { outageIn } from "../preview/outage.ts";
import { preview } from "../preview/preview.ts";

const { CART, cartFacts, cartRoute, report, sharedCart, storeHub, version } = make;

const explain = (fleet, host, more = {}, from = "a") =>
  explainSupposing(fleet, host, from, { offline: false, ...more });
const sharesOf = ({ providers }, tier = 0) =>
  Object.fromEntries(providers.filter((each) => each.tier === tier).map(({ cluster, share }) => [cluster, share]));

describe("among more paths than are listed", () => {
  const row = (name, spec) => [0, 1, 2, 3, 4, 5].map((nth) => cluster(`${name}${nth}`, { network: name, ...spec }));
  const dense = (providers, ...more) =>
    fleetOf([
      ...[network("home", "in"), network("in", "out"), network("out", "end"), network("end")],
      ...[cluster("a", { network: "home" }), ...row("in", { transit: true }), ...row("out", { transit: true })],
      ...[...row("end"), service("s", { providers, consumers: ["a"] }), ...more],
    ]);
  const weighted = (...weights) => dense(weights.map((weight, nth) => ({ cluster: `end${nth}`, weight })));

  it("gives each provider its true share, and each listed path its own", () => {
    const found = explain(weighted(5, 5, 10, 10, 70), "s.shop.global");
    expect(sharesOf(found)).toEqual({ end4: 0.7, end2: 0.1, end3: 0.1, end0: 0.05, end1: 0.05 });
    expect(found.paths[0]).toMatchObject({ share: expect.closeTo(0.7 / 36, 9) });
    expect(found.reason).toContain("There are more paths than are listed.");
  });

  it("does so with no weights, and for a fallback that no listed path reaches", () => {
    const providers = [0, 1, 2, 3, 4].map((nth) => `end${nth}`);
    const found = explain(dense([...providers, { cluster: "end5", priority: 1 }]), "s.shop.global");
    expect(Object.values(sharesOf(found))).toEqual([0.2, 0.2, 0.2, 0.2, 0.2]);
    expect(found.paths.filter(({ tier }) => tier > 0)).toEqual([]);
    expect(found.providers).toContainEqual({ cluster: "end5", tier: 1, share: 1 });
  });

  it("lets a plan show a change of shares", () => {
    const [{ message }] = preview(weighted(70, 20, 5, 5), weighted(70, 10, 15, 5)).routes;
    expect(message).toContain("end0 (70%), end2 (15%), end1 (10%) and end3 (5%) in place of");
  });
});

describe("a cluster whose edge has been away too long", () => {
  it.each(["t", "p"])("is given as the cause, with no advice to change the files: %s", (away) => {
    const fleet = fleetOf([...linked("a>t t>p", "t"), service("s", { providers: ["p"] })]);
    fleet.expired.set(away, 0);
    expect(explain(fleet, "s.shop.global").reason).toBe(
      `No path leads from a to p: ${away} is withdrawn, since its edge is away. Bring back the edge of ${away}, which has been away for longer than spec.expireAfter.`,
    );
  });

  it("is not blamed for a link that is missing anyway", () => {
    const fleet = fleetOf([...linked("a>x t>p", "t"), service("s", { providers: ["p"] })]);
    fleet.expired.set("t", 0);
    expect(explain(fleet, "s.shop.global").reason).toMatch(
      /^No path leads from a to p: network a does not reach network t\./,
    );
  });
});

describe("a ServiceRoute", () => {
  function routed(spec, ...more) {
    const hub = storeHub(sharedCart(), cartRoute(spec), ...more);
    report(hub, "p", cartFacts(["blue"]));
    report(hub, "q", cartFacts(["green"]));
    return hub.fleet;
  }
  const split = (blue) => routed({ subsets: [version("blue", blue), version("green", 100 - blue)] });

  it("shows in a plan when only its weights change", () => {
    expect(preview(split(90), split(50)).routes).toMatchObject([
      {
        cluster: "a",
        message: expect.stringContaining("a -> t -> p [blue] (50%) and a -> t -> q [green] (50%) in place"),
      },
    ]);
  });

  it("interrupts calls when one version's only cluster is lost, though the service has another", () => {
    const fleet = split(90);
    expect(explain(fleet, "cart.shop.global", { without: ["q"] }).reason).toContain(
      "do not fail over to this by themselves",
    );
    const { routes } = preview(fleet, fleet, { outage: outageIn(fleet, { without: ["q"] }) });
    expect(routes).toMatchObject([{ cluster: "a", change: "interrupted" }]);
  });

  it("keeps the share that it sends to another service", () => {
    const destination = [
      { weight: 75, port: 80, subset: "blue" },
      { weight: 25, port: 80, destinationHost: "shop/next.shop.global" },
    ];
    const spec = {
      subsets: [version("blue")],
      portLevelSettings: [{ port: 80 }],
      httpRoutes: [{ name: "r", destination }],
    };
    const next = own("GlobalService", "shop/next", service("next", { providers: ["q"] }).spec);
    expect(explain(routed(spec, next), "cart.shop.global").paths).toMatchObject([
      { clusters: ["a", "t", "p"], share: 0.75, subset: "blue" },
      { clusters: ["a", "t", "q"], share: 0.25, host: "next.shop.global" },
    ]);
  });
});

it("follows a port that only one provider has", () => {
  const hub = storeHub(sharedCart());
  const admin = { name: "admin", number: 9000, targetPort: 9000, protocol: "HTTP" };
  report(hub, "p", cartFacts(["blue"]));
  report(hub, "q", cartFacts(["blue"], { ports: [...cartFacts([]).ports, admin] }));
  const usual = explain(hub.fleet, "cart.shop.global");
  expect([sharesOf(usual), usual.reason]).toEqual([
    { p: 0.5, q: 0.5 },
    expect.stringContaining("port 9000 go another way"),
  ]);
  expect(sharesOf(explain(hub.fleet, "cart.shop.global", { port: 9000 }))).toEqual({ q: 1 });
  expect(explain(hub.fleet, "cart.shop.global", { port: 81 }).reason).toContain("has no port 81");
});

describe("a cluster-local name", () => {
  const exposing = make.storeSetting({
    defaultEastWestGatewaySettings: [{ workloadSelector: { namespace: "edge", labels: { app: "x" } } }],
  });
  const offline = (...more) =>
    fleetOf([
      ...linked("a>p p>a"),
      own("Tenant", "acme"),
      own("Workspace", "acme/store", { namespaceSelector: { names: ["a/shop", "p/shop", "*/edge"] } }),
      ...more,
    ]);

  it("gets no path where nothing declares its Service", () => {
    expect(explain(offline(exposing), CART, { offline: true })).toMatchObject({
      reachable: false,
      reason: expect.stringContaining("No file names the Service shop/cart"),
    });
  });

  it("gets none in a cluster that only calls the shared service", () => {
    const fleet = offline(service("cart", { providers: ["p"] }));
    expect(["a", "p"].map((from) => explain(fleet, CART, { offline: true }, from).reachable)).toEqual([false, true]);
  });

  it("says that its failover rests on what edges will report", () => {
    const found = explain(offline(exposing, service("cart", { providers: ["a", "p"] })), CART, { offline: true });
    expect(found).toMatchObject({
      assumes: ["the Service shop/cart"],
      providers: [{ cluster: "a" }, { cluster: "p" }],
    });
  });

  it("does not fail over where no rule is rendered for it, as for a headless Service", () => {
    const hub = storeHub(exposing);
    hub.apply([network("p", "q")]);
    for (const name of ["p", "q"]) report(hub, name, cartFacts(["blue"], { headless: true }));
    expect(explain(hub.fleet, CART, {}, "p").paths.map(({ clusters }) => clusters)).toEqual([["p"]]);
  });
});

it("gives the shares that a tier-1 gateway's rendered rule gives outside traffic", () => {
  const clusters = [
    { name: "p", weight: 70 },
    { name: "q", weight: 30 },
  ];
  const group = (name, ...names) => own("GatewayGroup", `acme/store/${name}`, { namespaceSelector: { names } });
  const hub = storeHub();
  hub.apply([
    group("g", "p/edge", "q/edge"),
    group("front", "a/edge"),
    make.gateway("IngressGateway", "door", { http: [make.webServer()] }),
    make.gateway(
      "Tier1Gateway",
      "front",
      { externalServers: [{ name: "s", hostname: "store.test", port: 80, clusters }] },
      "front",
    ),
  ]);
  const found = explain(hub.fleet, "store.test");
  expect([sharesOf(found), found.reason]).toEqual([{ p: 0.5, q: 0.5 }, expect.stringContaining(": p 70% and q 30%.")]);
});

it("gives no path to a discovered port for which Istio builds no listener", () => {
  const exporting = (...numbers) => {
    const fleet = fleetOf([...linked("a>z"), service("s", { providers: ["z"], ports: undefined })]);
    const ports = numbers.map((number) => ({ name: `http-${number}`, number, targetPort: 8080, protocol: "HTTP" }));
    fleet.serviceFacts.set("shop/s", new Map([["z", serviceFacts("s", { ports })]]));
    return fleet;
  };
  const fails = { reason: expect.stringContaining("Calls to its port 15021 fail") };
  expect(explain(exporting(15021), "s.shop.global")).toMatchObject({ reachable: false, ...fails });
  expect(explain(exporting(80, 15021), "s.shop.global")).toMatchObject({ reachable: true, ...fails });
  expect(explain(exporting(80, 15021), "s.shop.global", { port: 15021 })).toMatchObject({ reachable: false, ...fails });
  expect(explain(exporting(80, 15021), "s.shop.global", { port: 80 })).toMatchObject({ reachable: true, reason: "" });
});
