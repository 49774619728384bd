import { describe, expect, it } from "vitest";
import { imported, matching } from "../../../test/support/imports.ts";
import { istio, passthroughGateway, pod, service } from "../../../test/support/kube/objects.ts";
import { meshCluster, remoteSecret, served, withMeshNetworks } from "../../../test/support/set-ups.ts";

const pair = (east, west, options = {}) =>
  imported("multi-primary", {
    east: meshCluster("east", 1, [remoteSecret("west"), ...east], options),
    west: meshCluster("west", 2, [remoteSecret("east"), ...west], options),
  });
const [REVIEWS, STUB] = [served("reviews"), [service("reviews")]];
const STATEFUL = [...STUB, pod("reviews-0", "reviews")];

describe("clusters and networks", () => {
  it("follow the remote secrets, one way, and leave addresses to the edges", () => {
    const { specs, warnings } = imported("multi-primary", {
      a: meshCluster("east", 1, REVIEWS, { mesh: { trustDomain: "corp.example" } }),
      b: meshCluster("west", 2, [remoteSecret("east"), remoteSecret("far"), ...STUB]),
      c: meshCluster("north", 3),
    });
    expect(specs("Network")).toEqual({ east: { reaches: [] }, north: { reaches: [] }, west: { reaches: ["east"] } });
    expect(specs("Cluster").east).toEqual({
      description: "When imported, its gateway was at 192.0.2.1:15443.",
      network: "east",
      trustDomain: "corp.example",
      gateway: { namespace: "istio-system", selector: { istio: "eastwestgateway" } },
    });
    expect(specs("GlobalService")).toEqual({ "shop/reviews": { providers: ["east"], consumers: ["east", "west"] } });
    expect(warnings).toEqual(matching(/^Cluster\/west: .* far, which the input lacks/));
  });

  it("all reach each other where no secret was read", () => {
    const { specs, notes } = imported("multi-primary", {
      east: meshCluster("east", 1, REVIEWS),
      west: meshCluster("west", 2, STUB),
    });
    expect(specs("Network")).toEqual({ east: { reaches: ["west"] }, west: { reaches: ["east"] } });
    expect(notes).toEqual(matching(/No remote secret/));
  });

  it("take a network and its address from meshNetworks", () => {
    const networks = {
      Net_1: { endpoints: [{ fromRegistry: "east" }], gateways: [{ address: "gw.example", port: 443 }] },
    };
    const east = withMeshNetworks(meshCluster("east", 1, REVIEWS, { network: "" }), networks);
    const { specs } = imported("multi-primary", { east, west: meshCluster("west", 2, STUB, { network: "" }) });
    expect(specs("Cluster")).toMatchObject({
      east: { network: "net-1", gateway: { addresses: [{ address: "gw.example", port: 443 }] } },
      west: { network: "west" },
    });
  });

  it("are refused where one is given twice, or has no Istio", () => {
    const east = meshCluster("east", 1);
    expect(() => imported("multi-primary", { East: east, east })).toThrow(
      "East and east would each be the cluster east.",
    );
    expect(() => imported("multi-primary", { east, west: [] })).toThrow(/no valid MeshConfig .* of west/);
    expect(() => imported("multi-primary", { both: [...east, ...meshCluster("west", 2)] })).toThrow(
      /two different versions/,
    );
  });
});

describe("a Service", () => {
  it("keeps its local name, through a workspace for its namespace", () => {
    const { specs, warnings, notes } = pair(REVIEWS, REVIEWS);
    expect(specs("GlobalService")).toEqual({ "shop/reviews": { providers: ["east", "west"] } });
    expect(specs("Workspace")).toEqual({ mesh: { namespaceSelector: { names: ["*/shop"] } } });
    expect(specs("WorkspaceSetting")).toEqual({ default: { defaultEastWestGatewaySettings: [{}] } });
    expect([warnings, notes]).toEqual([[], matching(/spreads calls to shop\/reviews/)]);
  });

  it("that is cluster-local is kept out of that workspace's failover", () => {
    const serviceSettings = [
      { hosts: ["*"], settings: { clusterLocal: true } },
      { hosts: ["reviews.shop.svc.cluster.local"], settings: { clusterLocal: false } },
    ];
    const all = [...REVIEWS, ...served("cache"), ...served("db", {}, "data")];
    expect(pair(all, all, { mesh: { serviceSettings } }).specs("GlobalService")).toEqual({
      "shop/cache": expect.objectContaining({ consumers: [] }),
      "shop/reviews": { providers: ["east", "west"] },
    });
  });

  const rule = (kind, spec) => [...STUB, istio(kind, "shop", "mine", spec)];
  const hidden = {
    ...STUB[0],
    metadata: { ...STUB[0].metadata, annotations: { "networking.istio.io/exportTo": "." } },
  };

  it.each([
    ["is not in a caller's cluster", REVIEWS, [], /will stop working in west/],
    ["has no selector there", REVIEWS, [service("reviews", { selector: undefined })], /will stop working in west/],
    ["is headless", served("reviews", { clusterIP: "None" }), STUB, /headless.*use reviews.shop.global/],
    [
      "has a DestinationRule",
      REVIEWS,
      rule("DestinationRule", { host: "reviews" }),
      /shop\/mine in west will not apply/,
    ],
    ["a Sidecar would hide", REVIEWS, rule("Sidecar", { egress: [{ hosts: ["./*"] }] }), /"hopwise-system\/\*"/],
    ["is behind a Gateway for all hosts", [...REVIEWS, passthroughGateway("all", "*")], STUB, /overlaps/],
  ])("that %s is shared with a warning", (_, east, west, warning) => {
    const { specs, warnings } = pair(east, west);
    expect([Object.keys(specs("GlobalService")), warnings]).toEqual([["shop/reviews"], matching(warning)]);
  });

  it.each([
    ["has a VirtualService", REVIEWS, rule("VirtualService", { hosts: ["reviews"] }), {}, /ServiceRoute/],
    ["is exported to some", REVIEWS, [hidden], {}, /exportTo/],
    ["has only UDP", served("reviews", { ports: [{ port: 53, protocol: "UDP" }] }), STUB, {}, /no TCP port/],
    ["has no gateway before it", REVIEWS, STUB, { gateway: false, network: "" }, /No east-west gateway .* in east/],
    ["has pods of one name in both", STATEFUL, STATEFUL, {}, /Two clusters have a pod shop\/reviews-0/],
    ["has no pods", STUB, STUB, {}, /sidecar for shop\/reviews/],
  ])("that %s is left out, with the reason", (_, east, west, options, warning) => {
    const { specs, warnings } = pair(east, west, options);
    expect([specs("GlobalService"), specs("Workspace"), warnings]).toEqual([
      {},
      {},
      matching(warning, /None was carried/),
    ]);
  });
});
