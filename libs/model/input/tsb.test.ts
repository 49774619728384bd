import { describe, expect, it } from "vitest";
import { istio, read } from "../../../test/support/teams.ts";
import { resourceKey } from "../fleet/resource.ts";
import { readValues } from "./read.ts";

const SPEC = "spec:\n  namespaceSelector: { names: ['*/web'] }\n";
const PARENTS = "  organization: acme\n  tenant: shop\n  workspace: store\n";
const GROUP = `apiVersion: gateway.tsb.tetrate.io/v2\nkind: Group\nmetadata:\n  name: edge\n${PARENTS}${SPEC}`;
const ANNOTATIONS = `  annotations:\n${PARENTS.replaceAll("  ", "    tsb.tetrate.io/")}`;
const FQN = "organizations/acme/tenants/shop/workspaces/store/gatewaygroups/edge";
const STORED = {
  apiVersion: "hopwise.io/v1",
  kind: "GatewayGroup",
  metadata: { name: "edge", organization: "acme", tenant: "shop", workspace: "store" },
  spec: { namespaceSelector: { names: ["*/web"] } },
};

function one(content) {
  const { resources, problems } = read(content);
  expect(problems).toEqual([]);
  expect(resources).toHaveLength(1);
  // The command line sends what it has read, and the hub reads that again.
  expect(readValues(JSON.parse(JSON.stringify(resources))).resources).toEqual(resources);
  return resources[0];
}

const tsb = (api, kind, metadata, spec?) => [{ apiVersion: `${api}.tsb.tetrate.io/v2`, kind, metadata, spec }];
const inGroup = { name: "x", tenant: "shop", workspace: "store", group: "edge" };

describe("one object, however it is written", () => {
  it.each([
    ["with its parents in metadata", GROUP],
    ["with its parents in annotations", GROUP.replace(PARENTS, ANNOTATIONS)],
    ["with an fqn and no name", GROUP.replace(`  name: edge\n${PARENTS}`, `  fqn: ${FQN}\n`)],
    ["with an fqn in an annotation", GROUP.replace(PARENTS, `  annotations: { tsb.tetrate.io/fqn: ${FQN} }\n`)],
    [
      "under Hopwise's apiVersion",
      GROUP.replace(/apiVersion.*\nkind: Group/, "apiVersion: hopwise.io/v1\nkind: GatewayGroup"),
    ],
    ["under TSB's xcp group", GROUP.replace(".tsb.", ".xcp.")],
    ["with apiversion and Metadata", GROUP.replace("apiVersion", "apiversion").replace("metadata", "Metadata")],
    [
      "with a second block of annotations",
      GROUP.replace(PARENTS, `  annotations:\n    tsb.tetrate.io/tenant: old\n${ANNOTATIONS}`),
    ],
    ["with a list of selectors", GROUP.replace(SPEC, "spec:\n  namespaceSelectors: [{ name: '*/web' }]\n")],
    ["with snake case", GROUP.replace("namespaceSelector", "namespace_selector")],
    ["with capitals in its names", GROUP.replace("name: edge", "name: Edge").replace("shop", "SHOP")],
    [
      "as TSB exports it",
      `${GROUP.replace(PARENTS, `${PARENTS}  resourceVersion: '"Hx="'\n`)}  etag: '"Hx="'\n  fqn: ${FQN}\nstatus: { phase: READY }\n`,
    ],
    ["with CRLF, after an empty document", `---\n---\n${GROUP}`.replaceAll("\n", "\r\n")],
  ])("%s", (_, content) => {
    expect(one(content)).toEqual(STORED);
    expect(read(content).etags.size).toBe(0);
  });
});

describe("oddities", () => {
  it("take a missing spec, and keep a namespace and a display name out of the key", () => {
    const tenant = one([
      {
        apiVersion: "tsb.tetrate.io/v2",
        kind: "Tenant",
        metadata: { name: "shop", namespace: "config", displayName: "The shop" },
      },
    ]);
    expect(tenant).toMatchObject({ metadata: { namespace: "config", displayName: "The shop" }, spec: {} });
    expect(resourceKey(tenant)).toBe("Tenant/shop");
  });

  it("say how a name with capitals and underscores is read, which only TSB's apiVersion allows", () => {
    const { resources, notices } = read(
      tsb("api", "Cluster", { name: "Big_One" }, { network: "VPC_1", tokenTtl: "8760h" }),
    );
    expect(resources).toMatchObject([{ metadata: { name: "big-one" }, spec: { network: "vpc-1" } }]);
    expect(notices).toEqual([expect.stringContaining('"Big_One" is read as "big-one"')]);
    expect(
      read([{ apiVersion: "hopwise.io/v1", kind: "Cluster", metadata: { name: "Big_One" } }]).problems,
    ).toHaveLength(1);
  });

  it.each(["a".repeat(64), "-a", "a-", "a.b", "a b"])("refuse the name %s, which is no DNS label", (name) => {
    expect(read(tsb("api", "Tenant", { name })).problems).toMatchObject([{ field: "metadata.name" }]);
  });

  it.each([
    ["OrganizationAccessBindings", { organization: "acme" }, "organization"],
    ["TenantAccessBindings", { organization: "acme", tenant: "shop" }, "tenants/shop"],
    ["WorkspaceAccessBindings", { tenant: "shop", workspace: "store" }, "tenants/shop/workspaces/store"],
    [
      "TrafficAccessBindings",
      { tenant: "shop", workspace: "store", group: "t" },
      "tenants/shop/workspaces/store/trafficgroups/t",
    ],
    [
      "AccessBindings",
      { name: "any", annotations: { "tsb.tetrate.io/fqn": FQN } },
      "tenants/shop/workspaces/store/gatewaygroups/edge",
    ],
  ])("know %s by what they are for", (kind, metadata, target) => {
    expect(
      resourceKey(one(tsb("rbac", kind, metadata, { allow: [{ role: "rbac/reader", subjects: [{ user: "ann" }] }] }))),
    ).toBe(`AccessBindings/${target}`);
  });

  it("do not take bindings that name no target for the organization's", () => {
    expect(read(tsb("rbac", "TenantAccessBindings", { organization: "acme" })).problems).toMatchObject([
      { field: "metadata.tenant" },
    ]);
    expect(read(tsb("rbac", "AccessBindings", { name: "x", organization: "acme" })).problems).toMatchObject([
      { field: "metadata.fqn" },
    ]);
  });

  it("take jwks_uri, an empty tls, a short service name and a stray fqn, and leave label keys alone", () => {
    const server = {
      name: "a",
      port: 80,
      hostname: "a.test",
      tls: {},
      authentication: { jwt: { issuer: "i", jwks_uri: "https://keys.test" } },
      routing: { rules: [{ route: { host: "web/web" } }] },
    };
    const { spec } = one(
      tsb("gateway", "IngressGateway", inGroup, {
        workloadSelector: { namespace: "web", labels: { my_app: "gw" } },
        http: [server],
      }),
    );
    expect([spec.http[0].authentication.jwt.jwksUri, spec.workloadSelector.labels]).toEqual([
      "https://keys.test",
      { my_app: "gw" },
    ]);
    expect(
      one(tsb("api", "TenantSetting", { name: "x", tenant: "shop" }, { defaultTrafficSetting: { fqn: "fqn#" } })).spec,
    ).toEqual({ defaultTrafficSetting: {} });
    expect(
      one(tsb("rbac", "Role", { name: "r" }, { fqn: "rbac/r", rules: [{ permissions: ["READ"] }] })).metadata,
    ).toEqual({ name: "r" });
  });

  it("keep what Hopwise has no schema for", () => {
    const waf = { rules: ["SecRuleEngine On", "SecRule $ARGS"], level: "2" };
    expect(one(tsb("security", "SecuritySetting", inGroup, { waf })).spec).toEqual({ waf });
  });

  it.each([
    [
      "parents that disagree",
      GROUP.replace(PARENTS, `${PARENTS}  annotations: { tsb.tetrate.io/tenant: other }\n`),
      /another field gives "shop"/,
    ],
    [
      "an fqn of another kind",
      GROUP.replace(PARENTS, "  fqn: organizations/acme/tenants/shop\n"),
      /not the name of a GatewayGroup/,
    ],
    ["a Group with no type", GROUP.replace("gateway.", "api."), /has no Group/],
    ["a kind that Hopwise lacks", GROUP.replace("Group", "ServiceTrafficSetting"), /no kind "ServiceTrafficSetting"/],
    ["a field that would restrict access and cannot be kept", `${GROUP}  profiles: [strict]\n`, /cannot honour/],
    [
      "a service account's private key",
      tsb("api", "ServiceAccount", { name: "ci" }, { keys: [{ privateKey: "x" }] }),
      /cannot honour/,
    ],
  ])("refuse %s", (_, content, message) => {
    expect(read(content).problems).toMatchObject([{ message: expect.stringMatching(message) }]);
  });

  it("give a mistake its line under Metadata", () => {
    expect(read(GROUP.replace("metadata", "Metadata").replace("store", "no good")).problems).toMatchObject([
      { line: 7, field: "metadata.workspace" },
    ]);
  });
});

describe("a template", () => {
  it.each([
    ["$TEAM", GROUP.replace("shop", "$TEAM-shop").replace("*/web", "*/$TEAM"), 6],
    ["${team}", GROUP.replace("*/web", "*/${team}"), 9],
    ["$team", GROUP.replace("store", "$team"), 7],
    ["{{ .Values.team }}", GROUP.replace("shop", "{{ .Values.team }}"), 6],
    ["{{ .Values.team }}", GROUP.replace("*/web", "*/{{.Values.team}}"), 9],
    ["{{ if .Values.on }}", `{{- if .Values.on }}\n${GROUP}{{- end }}\n`, 1],
  ])("is refused once, with the name %s", (variable, content, line) => {
    expect(read(content).problems).toMatchObject([
      { line, message: `this is a template: ${variable} is not filled in` },
    ]);
  });

  it("is not what a dollar sign in a description makes", () => {
    expect(one(`${GROUP}  description: "costs $USD, {{ more }}"\n`).spec.description).toBe("costs $USD, {{ more }}");
  });
});

describe("objects for kubectl", () => {
  it("are skipped with a notice, also where a kind has the same name as one of TSB's", () => {
    const others = [
      ["install.tetrate.io/v1alpha1", "IngressGateway"],
      ["apps/v1", "Deployment"],
      ["v1", "ServiceAccount"],
      ["rbac.authorization.k8s.io/v1", "Role"],
      ["gateway.networking.k8s.io/v1", "Gateway"],
    ];
    const { resources, notices, problems } = read([
      ...others.map(([apiVersion, kind]) => ({ apiVersion, kind, metadata: { name: "x" }, spec: { args: ["$HOME"] } })),
      STORED,
    ]);
    expect({ resources, problems }).toEqual({ resources: [STORED], problems: [] });
    expect(notices).toEqual(
      others.map(([apiVersion, kind]) => expect.stringContaining(`Skipped ${kind}/x (${apiVersion})`)),
    );
  });

  it.each(["v1", "hopwse.io/v1", "hopwise.com/v1", "api.tsb.tetrate.io/v3"])(
    "do not include a Cluster with the mistyped apiVersion %s",
    (apiVersion) => {
      expect(read([{ apiVersion, kind: "Cluster", metadata: { name: "x" } }]).problems).not.toEqual([]);
    },
  );
});

describe("an Istio object", () => {
  const head = (kind) =>
    `apiVersion: networking.istio.io/v1alpha3\nkind: ${kind}\nmetadata:\n  name: x\n  namespace: web\n${ANNOTATIONS}    tsb.tetrate.io/istioInternalGroup: all\n`;

  it("gets the types that Istio wants, and keeps text as it was written", () => {
    const { apiVersion, spec } = one(
      `${head("DestinationRule")}spec:\n  host: web\n  trafficPolicy: { portLevelSettings: [{ port: { number: "80" } }] }\n  subsets: [{ name: 1, labels: { a: 1.10, b: 2, c: true } }]`,
    );
    expect(apiVersion).toBe("networking.istio.io/v1");
    expect(spec).toEqual({
      host: "web",
      trafficPolicy: { portLevelSettings: [{ port: { number: 80 } }] },
      subsets: [{ name: "1", labels: { a: "1.10", b: "2", c: "true" } }],
    });
  });

  // The values are those that `kubectl patch --local -o json` prints, but for the last two, which a double cannot hold.
  it.each([
    ["true", true],
    ["True", true],
    ["yes", true],
    ["off", false],
    ["n", false],
    ["5", 5],
    ["1.0", 1],
    ["0.50", 0.5],
    ["-.5", -0.5],
    ["1e3", 1000],
    ["1_000", 1000],
    ["1_0.5", 10.5],
    ["0x1F", 31],
    ["0644", 420],
    ["0o644", 420],
    ['"5"', "5"],
    ["'yes'", "yes"],
    ["!!str 1.0", "1.0"],
    ["1:30", "1:30"],
    ["2030-01-31", "2030-01-31"],
    ["1.2.3", "1.2.3"],
    ["18446744073709551615", "18446744073709551615"],
    [".inf", ".inf"],
  ])("reads %s as %j where only Envoy knows the schema", (written, meant) => {
    const value = `{ first: &a ${written}, list: [*a], <<: { merged: ${written} } }`;
    const { spec } = one(`${head("EnvoyFilter")}spec:\n  config_patches: [{ patch: { value: ${value} } }]`);
    expect(spec.configPatches[0].patch.value).toEqual({ first: meant, list: [meant], merged: meant });
  });

  it("keeps the spelling where Istio wants text", () => {
    const { spec } = one(`${head("EnvoyFilter")}spec:\n  workloadSelector: { labels: { version: 1.10, canary: yes } }`);
    expect(spec.workloadSelector.labels).toEqual({ version: "1.10", canary: "yes" });
  });

  it("is refused with no group, and with a misspelt field that would widen a policy", () => {
    const policy = istio("AuthorizationPolicy", "shop/store/security/s", "web/x", {
      rules: [{ from: [{ source: { principal: ["a"] } }] }],
    });
    expect(read([policy]).problems).toMatchObject([{ fix: 'Did you mean "principals"?' }]);
    expect(read([{ ...policy, metadata: { name: "x", namespace: "web" } }]).problems).toMatchObject([
      { message: "it names no group" },
    ]);
  });
});

it("gives an adapter in another process its parameters with kubectl's types", () => {
  const { spec } = one(`apiVersion: config.istio.io/v1alpha2
kind: handler
metadata: { name: h }
spec: { adapter: mine, connection: { address: "localhost:9000" }, params: { on: True, share: 0.50, id: "7" } }`);
  expect(spec.params).toEqual({ on: true, share: 0.5, id: "7" });
});
