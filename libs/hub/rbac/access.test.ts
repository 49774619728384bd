import { describe, expect, it } from "vitest";
import { bindings, direct, istio, own, PaperHub, selecting } from "../../../test/support/teams.ts";
import { Access } from "./access.ts";

const STORE = "tenants/shop/workspaces/store";

function hubWith(...resources) {
  return new PaperHub([
    ...["ann", "bob"].map((name) => own("User", name)),
    own("Tenant", "shop"),
    own("Workspace", "shop/store", selecting("*/web", "c1/db")),
    own("Workspace", "bank/vault", selecting("*/vault")),
    own("GlobalService", "vault/keys", { hosts: ["keys.bank.test"] }),
    own("GlobalService", "platform/dns"),
    ...resources,
  ]);
}

describe("a binding", () => {
  it("holds for its node and all below it, and for nothing above or beside", () => {
    const access = hubWith(bindings(STORE, { reader: ["user:ann"] })).access("ann");
    const keys = [
      "Workspace/shop/store",
      "ServiceRoute/shop/store/t/x",
      "Sidecar/shop/store/traffic/t/web/x",
      "GlobalService/web/cart",
      "Workspace/shop/store-two",
      "Tenant/shop",
      "Cluster/c1",
      "GlobalService/vault/keys",
      "User/bob",
    ];
    expect(keys.filter((key) => access.canRead(key))).toEqual(keys.slice(0, 4));
  });

  it("reaches the members of teams within teams, even in a circle", () => {
    const teams = [
      own("Team", "all", { members: ["organizations/acme/teams/devs"] }),
      own("Team", "devs", { members: ["ann", "teams/all"] }),
    ];
    const hub = hubWith(...teams, bindings("tenants/shop", { reader: ["team:all"] }));
    expect(["ann", "bob"].map((user) => hub.access(user).canRead("Tenant/shop"))).toEqual([true, false]);
  });

  it("reaches an OIDC group through the team that lists it, or else that has its name", () => {
    const hub = hubWith(own("Team", "devs"), own("Team", "ops", { oidcGroups: ["/Site Ops"] }));
    const teamsOf = (...oidcGroups) => new Access(hub.fleet, { name: "x", isOperator: false, oidcGroups }).teams;
    expect([teamsOf("devs", "/Site Ops"), teamsOf("ops", "absent")]).toEqual([["devs", "ops"], []]);
  });

  it("gives a custom role's permissions on its kinds alone, and nothing for a role that is absent", () => {
    const rules = [
      {
        permissions: ["READ"],
        types: [{ apiGroup: "api.tsb.tetrate.io/v2", kinds: ["Tenant"] }, { apiGroup: "traffic.tsb.tetrate.io/v2" }],
      },
    ];
    const hub = hubWith(
      own("Role", "narrow", { rules }),
      bindings("tenants/shop", { narrow: ["user:ann"], absent: ["user:bob"] }),
    );
    const keys = [
      "Tenant/shop",
      "TrafficGroup/shop/store/t",
      "ServiceRoute/shop/store/t/x",
      "Workspace/shop/store",
      "GatewayGroup/shop/store/t",
    ];
    expect(["ann", "bob"].map((user) => keys.filter((key) => hub.access(user).canRead(key)))).toEqual([
      keys.slice(0, 3),
      [],
    ]);
  });

  it("takes Group in a role for a workspace's groups, and for no other kind whose name ends so", () => {
    const rules = [{ permissions: ["READ"], types: [{ apiGroup: "hopwise.io/v1", kinds: ["Group"] }] }];
    const hub = hubWith(own("Role", "groups", { rules }), bindings("organizations/acme", { groups: ["user:ann"] }));
    const kinds = ["TrafficGroup", "GatewayGroup", "ReleaseGroup", "MachineGroup"];
    expect(kinds.filter((kind) => hub.access("ann").can("READ", kind, ""))).toEqual(kinds.slice(0, 2));
  });

  it("is narrowed by a token's limit, and never widened", () => {
    const hub = hubWith(bindings("tenants/shop", { writer: ["user:ann"] }));
    const can = (limit, permission, scope) =>
      new Access(hub.fleet, { name: "x", isOperator: false, subject: "users/ann", limit }).can(
        permission,
        "Workspace",
        scope,
      );
    const [reader, admin] = [
      { scope: STORE, role: "reader" },
      { scope: "", role: "admin" },
    ];
    expect([
      can(reader, "READ", STORE),
      can(reader, "WRITE", STORE),
      can(reader, "READ", "tenants/shop"),
      can(admin, "DELETE", STORE),
    ]).toEqual([true, false, false, false]);
  });
});

describe("the built-in roles", () => {
  const ATTEMPTS = {
    create: (hub) => hub.apply([own("TrafficGroup", "shop/store/new", selecting("c1/db"))], "ann"),
    update: (hub) => hub.apply([own("TrafficGroup", "shop/store/t", direct("*/web"))], "ann"),
    delete: (hub) => hub.delete(["TrafficGroup/shop/store/t"], { user: "ann" }),
    bind: (hub) => hub.apply([bindings(STORE, { admin: ["user:ann"] })], "ann"),
  };
  it.each([
    ["reader", []],
    ["writer", ["update"]],
    ["creator", ["create"]],
    ["editor", ["create", "update"]],
    ["admin", ["create", "update", "delete", "bind"]],
  ])("%s may %j", (role, allowed) => {
    for (const [name, attempt] of Object.entries(ATTEMPTS)) {
      const hub = hubWith(
        own("TrafficGroup", "shop/store/t", selecting("*/web")),
        bindings("tenants/shop", { [role]: ["user:ann"] }),
      );
      if (allowed.includes(name)) expect(attempt(hub)).toHaveLength(1);
      else expect(() => attempt(hub)).toThrow(expect.objectContaining({ code: "forbidden" }));
    }
  });
});

describe("a tenant's admin", () => {
  const given = { namespaces: ["new", "platform", "c1/vault"], domains: ["shop.test", "keys.bank.test"] };
  const hub = () => {
    const made = hubWith(bindings("tenants/shop", { admin: ["user:ann"] }));
    made.apply([own("Tenant", "shop", given)]);
    return made;
  };

  it("makes a workspace and shares a service of it in one commit", () => {
    const resources = [
      own("Workspace", "shop/new", selecting("*/new")),
      own("GlobalService", "new/api", { hosts: ["api.shop.test"] }),
      own("GlobalService", "db/orders", { providers: ["c1"] }),
    ];
    expect(hub().apply(resources, "ann")).toHaveLength(3);
  });

  it.each([
    ["a cluster", own("Cluster", "c1")],
    ["the links between networks", own("OrganizationSetting", "all")],
    ["a team", own("Team", "admins", { members: ["ann"] })],
    ["bindings above", bindings("organizations/acme", { admin: ["user:ann"] })],
    ["another tenant's group", own("TrafficGroup", "bank/vault/t", selecting("*/*"))],
    ["an object in another tenant's group", istio("Sidecar", "bank/vault/traffic/t", "vault/x", {})],
    ["a privileged workspace", own("Workspace", "shop/new", { ...selecting("*/new"), privileged: true })],
    ["the tenant's domains", own("Tenant", "shop", { domains: ["bank.test"] })],
    ["another's service", own("GlobalService", "vault/keys")],
    ["a service in a namespace that is not theirs", own("GlobalService", "free/x")],
    ["a service in clusters where the namespace is not theirs", own("GlobalService", "db/orders")],
    ["a service with a fixed address", own("GlobalService", "web/x", { address: "192.0.2.1" })],
    ...["new.vault.svc.clusterset.local", "db-0.c1.new.vault.global"].map((host) => [
      `a service under the name ${host}`,
      own("GlobalService", "web/x", { hosts: [host] }),
    ]),
    ["a service under another namespace's name", own("GlobalService", "web/x", { hosts: ["new.vault.global"] })],
    [
      "a service in front of another's",
      own("GlobalService", "web/x", { providers: [{ cluster: "c1", backend: "keys.vault.svc.cluster.local" }] }),
    ],
    ["a workspace over somebody's shared service", own("Workspace", "shop/new", selecting("*/platform"))],
  ])("may not write %s", (_, resource) => {
    expect(hub().refusal([resource], "ann")).toMatch(/^forbidden/);
  });

  it("is not told the name of what they clash with", () => {
    const withoutService = hub();
    withoutService.delete(["GlobalService/vault/keys"]);
    expect(withoutService.refusal([own("Workspace", "shop/new", selecting("c1/vault"))], "ann")).toMatch(
      /also belongs to a resource of another team$/,
    );
    expect(hub().refusal([own("GlobalService", "web/x", { hosts: ["keys.bank.test"] })], "ann")).toMatch(
      /belongs to another team$/,
    );
  });
});

it("does not let an editor of the organization change who has which role", () => {
  const hub = hubWith(bindings("organizations/acme", { editor: ["user:ann"] }));
  expect(hub.apply([own("Cluster", "c1")], "ann")).toHaveLength(1);
  for (const kind of ["Team", "User", "ServiceAccount"])
    expect(hub.refusal([own(kind, "x")], "ann")).toMatch(/lacks SET_POLICY/);
});
