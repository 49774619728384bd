import { describe, expect, it } from "vitest";
import { bindings, direct, istio, own, PaperHub, selecting } from "../../../test/support/teams.ts";

/** Ann edits the tenant shop, Eve only its workspace entry, and Sam only its workspace store. */
function hubWith(...resources) {
  const hub = new PaperHub([
    ...["c1", "c2"].map((name) => own("Cluster", name)),
    ...["ann", "eve", "sam"].map((name) => own("User", name)),
    own("Tenant", "shop", { domains: ["shop.test"] }),
    own("Workspace", "shop/entry", selecting("*/entry", "*/raw")),
    own("Workspace", "shop/store", selecting("*/store", "c1/local")),
    own("Workspace", "bank/vault", selecting("*/vault")),
    own("GatewayGroup", "shop/entry/g", selecting("*/entry")),
    own("GatewayGroup", "shop/entry/d", direct("*/raw")),
    own("TrafficGroup", "shop/entry/t", selecting("*/entry")),
    own("GatewayGroup", "shop/store/d", direct("*/store")),
    bindings("tenants/shop", { editor: ["user:ann"] }),
    bindings("tenants/shop/workspaces/entry", { editor: ["user:eve"] }),
    bindings("tenants/shop/workspaces/store", { editor: ["user:sam"] }),
  ]);
  hub.apply(resources);
  return hub;
}

const server = { name: "web", hostname: "www.shop.test", port: 80 };
const workloadSelector = { namespace: "entry", labels: { app: "door" } };
const ingress = (host, { group = "g", ...more } = {}) =>
  own("IngressGateway", `shop/entry/${group}/door`, {
    workloadSelector,
    http: [{ ...server, ...more, routing: { rules: [{ route: { host, port: 80 } }] } }],
  });
const unified = (host) =>
  own("Gateway", "shop/entry/g/door", {
    workloadSelector,
    tcp: [{ ...server, route: { serviceDestination: { host, port: 80 } } }],
  });
const serviceRoute = (destinationHost) =>
  own("ServiceRoute", "shop/entry/t/front", {
    service: "entry/front",
    portLevelSettings: [{ port: 80 }],
    httpRoutes: [{ name: "all", destination: [{ port: 80, destinationHost }] }],
  });
const routes = (group, namespace, host, to) =>
  istio("VirtualService", `shop/${group}/gateway/d`, `${namespace}/${host.replace("*", "any")}`, {
    hosts: [host],
    gateways: ["raw/door"],
    http: [{ route: [{ destination: { host: to } }] }],
  });
const DOOR = istio("Gateway", "shop/entry/gateway/d", "raw/door", {
  selector: { app: "raw" },
  servers: [{ port: { number: 80, name: "http", protocol: "HTTP" }, hosts: ["raw.shop.test"] }],
});
const TILL = "till.store.svc.cluster.local";

describe.each([
  ["an IngressGateway", ingress],
  ["a Gateway", unified],
  ["a ServiceRoute", serviceRoute],
  ["a VirtualService", (host) => routes("entry", "raw", "raw.shop.test", host)],
])("%s that leads to another workspace", (_, leadingTo) => {
  it("of its tenant takes the right to write that one", () => {
    const hub = hubWith();
    expect(hub.refusal([leadingTo(TILL)], "eve")).toMatch(/^forbidden.*workspaces\/store.*leads to till\.store/);
    expect(hub.apply([leadingTo(TILL)], "ann")).toHaveLength(1);
  });

  it("of another tenant, or to a namespace of nobody's, is refused for every author", () => {
    for (const namespace of ["vault", "kube-system"])
      expect(hubWith().refusal([leadingTo(`keys.${namespace}.svc.cluster.local`)])).toContain(
        "outside the workspace and its tenant",
      );
  });

  it("takes the organization's right where that one has the namespace in some of the clusters", () => {
    const [hub, partly] = [hubWith(), leadingTo("till.local.svc.cluster.local")];
    expect(hub.refusal([partly], "ann")).toMatch(/^forbidden.*where no workspace has that namespace/);
    expect(hub.apply([partly])).toHaveLength(1);
  });
});

it("renders the route to the other workspace's service", () => {
  const [{ spec }] = hubWith(ingress(TILL)).objects("c1", "VirtualService");
  expect(spec.http[0].route).toEqual([{ destination: { host: TILL, port: { number: 80 } } }]);
});

it("lets a team edit what it was given, and gain no other host", () => {
  const hub = hubWith(ingress(TILL));
  expect(hub.apply([ingress(TILL, { port: 8080 })], "eve")).toHaveLength(1);
  expect(hub.refusal([ingress("store/safe")], "eve")).toMatch(/^forbidden/);
});

it("does not let a team carry a route into more clusters", () => {
  const hub = hubWith(own("GatewayGroup", "shop/entry/g", selecting("c1/entry")), ingress(TILL));
  expect(hub.refusal([own("GatewayGroup", "shop/entry/g", selecting("*/entry"))], "eve")).toMatch(/^forbidden/);
});

it("judges a gateway that waits for its group", () => {
  expect(hubWith().refusal([ingress(TILL, { group: "later" })], "eve")).toMatch(/^forbidden/);
});

it("judges a shared service's own host by its workspace", () => {
  const hub = hubWith(own("GlobalService", "store/till", { hosts: ["till.shop.test"] }));
  expect(hub.refusal([ingress("till.shop.test")], "eve")).toMatch(/^forbidden.*workspaces\/store/);
  expect(hub.apply([ingress("till.shop.test")], "ann")).toHaveLength(1);
});

it("lets routes bind to another workspace's Gateway, host by host", () => {
  const [hub, bound] = [hubWith(DOOR), routes("store", "store", "raw.shop.test", TILL)];
  expect(hub.refusal([bound], "sam")).toMatch(/^forbidden.*workspaces\/entry/);
  expect(hub.apply([bound], "ann")).toHaveLength(1);
  expect(hub.refusal([routes("store", "store", "*.shop.test", TILL)], "sam")).toMatch(/^forbidden/);
});

it("keeps the namespace from going to another tenant meanwhile", () => {
  const moved = [
    own("Workspace", "shop/store", selecting("c1/local")),
    own("Workspace", "bank/more", selecting("*/store")),
  ];
  const hub = hubWith(ingress(TILL));
  hub.delete(["GatewayGroup/shop/store/d"]);
  expect(hub.refusal(moved)).toMatch(/door leads to till\.store.*take from its tenant/);
  expect(() => hub.delete(["Workspace/shop/store"], { cascade: true })).toThrow(/take from its tenant/);
  expect(hub.apply([...moved, ingress("entry/front")])).toHaveLength(3);
});

it("keeps another tenant from the clusters in which nobody had that namespace", () => {
  const hub = hubWith(ingress("local/till"));
  expect(hub.refusal([own("Workspace", "bank/more", selecting("c2/local"))])).toContain("take from its tenant");
});
