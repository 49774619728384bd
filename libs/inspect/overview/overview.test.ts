import { expect, it } from "vitest";
import { bindings, own, PaperHub, selecting } from "../../../test/support/teams.ts";
import { Access } from "../../hub/rbac/access.ts";
import { rightsOf } from "../../hub/rbac/rights.ts";
import { topologyOf } from "../../mesh/topology/topology.ts";
import { catalogEntry, catalogKeys } from "./catalog.ts";
import { mapOf } from "./map.ts";

const found = (name, ready, number = 80) => ({
  namespace: "web",
  name,
  exported: false,
  ports: [{ name: "http", number, targetPort: number, protocol: "HTTP" }],
  selector: { app: name },
  serviceAccounts: [],
  ready,
});

function twoTeams() {
  const hub = new PaperHub([
    own("Network", "a", { reaches: [{ network: "b", cost: 3 }] }),
    ...["a", "b", "c"].map((name) => own("Cluster", name, { network: name, gateway: { addresses: [`${name}.test`] } })),
    ...["shop", "bank"].map((name) => own("Tenant", name)),
    own("Workspace", "shop/store", selecting("b/web")),
    own("Workspace", "bank/vault", selecting("c/web")),
    ...["ann", "bob"].map((name) => own("User", name)),
    bindings("tenants/shop", { reader: ["user:ann"], editor: ["user:bob"] }),
    own("GlobalService", "web/cart", { providers: ["b"], hosts: ["basket.web.global"] }),
  ]);
  hub.report("b", { namespaces: ["web"] }, [found("cart", false), found("search", true)]);
  hub.report("c", { namespaces: ["web"] }, [found("search", false, 81), found("ledger", true)]);
  return hub;
}

const entry = (hub, key, user?) => catalogEntry(hub.fleet, topologyOf(hub.fleet), hub.access(user), key);

it("maps the whole fleet for an operator, and for a team only the names of its clusters", () => {
  const hub = twoTeams();
  expect(mapOf(hub.fleet, hub.access())).toMatchObject({
    networks: ["a", "b", "c"],
    links: [{ from: "a", to: "b", cost: 3 }],
    clusters: ["a", "b", "c"].map((name) => ({ name, network: name })),
  });
  const clusters = [{ name: "b", transit: false, expired: false, hidden: true }];
  expect(mapOf(hub.fleet, hub.access("ann"))).toEqual({ networks: [], links: [], clusters });
});

it("says of each caller whether it has a path, and whether that ends at a ready pod", () => {
  expect(entry(twoTeams(), "web/cart")).toMatchObject({
    providers: [{ cluster: "b", pods: "unready" }],
    callers: [
      { cluster: "a", path: "unready" },
      { cluster: "b", path: "unready" },
      { cluster: "c", path: "none" },
    ],
    callerCount: 3,
    routedCount: 2,
  });
});

it("finds a service by its name, by its host, and by whether it is shared", () => {
  const hub = twoTeams();
  const keys = (filter) => catalogKeys(hub.fleet, hub.access(), filter).sort();
  expect(keys({ search: " Basket" })).toEqual(["web/cart"]);
  expect(keys({ search: "b/se" })).toEqual(["web/search"]);
  expect(keys({ shared: false })).toEqual(["web/ledger", "web/search"]);
});

it("shows a team nothing of another's Service, not even of one with the same name", () => {
  const hub = twoTeams();
  expect(catalogKeys(hub.fleet, hub.access("ann")).sort()).toEqual(["web/cart", "web/search"]);
  expect(entry(hub, "web/search").ports).toEqual([80, 81]);
  expect(entry(hub, "web/search", "ann")).toMatchObject({ ports: [80], providers: [{ cluster: "b" }] });
  expect(entry(hub, "web/cart", "ann").callers.map(({ cluster }) => cluster)).toEqual(["b"]);
});

it("offers writes only to whoever has a role for them that their token leaves", () => {
  const hub = twoTeams();
  const bob = (limit?) => rightsOf(new Access(hub.fleet, { name: "bob", subject: "users/bob", limit }));
  expect(rightsOf(hub.access("ann")).writableKinds).toEqual([]);
  expect(bob()).toMatchObject({ writableKinds: expect.arrayContaining(["GlobalService"]), rollBack: false });
  expect(bob().writableKinds).not.toContain("Cluster");
  expect(bob({ scope: "tenants/bank", role: "admin" }).writableKinds).toEqual([]);
  expect(bob({ scope: "tenants/shop/workspaces/store", role: "admin" }).writableKinds).toContain("ServiceRoute");
  expect(rightsOf(hub.access())).toMatchObject({ rollBack: true, steerRollout: true });
});
