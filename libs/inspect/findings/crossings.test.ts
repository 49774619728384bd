import { describe, expect, it } from "vitest";
import { cluster, fleetOf, linked, network, service } from "../../../test/support/fleets.ts";
import { own, selecting } from "../../../test/support/teams.ts";
import * as make from "../../../test/support/traffic.ts";
import { explainRoute } from "../explain/explain.ts";
import { allFindings } from "./all.ts";

const { cartFacts, findingsWith, gateway, report, storeHub, storeSetting, webServer } = make;

describe("a tier-1 gateway with no path", () => {
  function causesWith(...topology) {
    const fleet = fleetOf([
      ...topology,
      own("Tenant", "acme"),
      own("Workspace", "acme/store", selecting("*/shop", "*/edge")),
      ...["a", "p"].map((name) => own("GatewayGroup", `acme/store/${name}`, selecting(`${name}/edge`))),
      gateway("IngressGateway", "door", { http: [webServer()] }, "p"),
      gateway(
        "Tier1Gateway",
        "front",
        { externalServers: [{ name: "s", hostname: "store.test", port: 80, clusters: [{ name: "p" }] }] },
        "a",
      ),
    ]);
    const found = allFindings(fleet).filter(
      ({ object, severity }) => object.startsWith("Tier1") && severity !== "info",
    );
    const { reason } = explainRoute(fleet, "store.test", "a", { offline: true });
    expect(found).toHaveLength(1);
    expect(reason).toContain(found[0].fix);
    return found[0];
  }
  const unaddressed = { gateway: undefined };
  const lacks = (name) => ({
    code: "no-gateway-address",
    fix: expect.stringContaining(`spec.gateway.addresses of Cluster ${name}`),
  });

  it("is told of a missing address, as explain is", () => {
    expect(causesWith(cluster("a"), cluster("p", unaddressed))).toMatchObject(lacks("p"));
  });

  it("is told so of a transit cluster's", () => {
    const ends = ["a", "p"].map((name) => cluster(name, { network: name }));
    const transit = cluster("t", { network: "t", transit: true, ...unaddressed });
    expect(causesWith(network("a", "t"), network("t", "p"), network("p"), ...ends, transit)).toMatchObject(lacks("t"));
  });

  it("is told of a missing link", () => {
    const apart = ["a", "p"].flatMap((name) => [network(name), cluster(name, { network: name })]);
    expect(causesWith(...apart)).toMatchObject({ code: "no-path", fix: "Add p to spec.reaches of Network a." });
  });
});

it("says what failover lacks, until a name fails over", () => {
  const exposedServices = [{ serviceLabels: { ha: "yes" } }];
  const workloadSelector = { namespace: "edge", labels: { app: "x" } };
  const hub = storeHub(storeSetting({ defaultEastWestGatewaySettings: [{ workloadSelector, exposedServices }] }));
  const said = () => findingsWith(hub, "no-failover").map(({ message }) => message);
  expect(said()).toEqual([expect.stringContaining("a, p, q and t: no edge has reported the Services there")]);

  for (const name of ["a", "t"]) report(hub, name);
  report(hub, "p", cartFacts(["blue"], { labels: { ha: "yes" } }));
  report(hub, "q", cartFacts(["blue"]));
  expect(said()).toEqual([expect.stringContaining("No Service with the labels ha=yes is in two")]);

  report(hub, "q", cartFacts(["blue"], { labels: { ha: "yes" } }));
  expect(said()).toEqual([]);
  hub.apply([cluster("q", { network: "q", gateway: undefined })]);
  expect(findingsWith(hub, "no-gateway-address")).toMatchObject([
    { message: expect.stringContaining("fails over to q") },
  ]);
});

it.each(["t", "p"])("calls a shared service's missing address by its name, and not a missing path: %s", (name) => {
  const topology = linked("a>t t>p", "t").map((each) =>
    each.metadata.name === name ? { ...each, spec: { ...each.spec, gateway: undefined } } : each,
  );
  const found = allFindings(fleetOf([...topology, service("s", { providers: ["p"], consumers: ["a"] })]));
  expect(found.filter(({ object }) => object === "GlobalService/shop/s")).toMatchObject([
    { code: "no-gateway-address", fix: expect.stringContaining(`of Cluster ${name}`) },
  ]);
});
