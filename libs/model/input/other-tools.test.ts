import { describe, expect, it } from "vitest";
import { istio, own, selecting } from "../../../test/support/teams.ts";
import { fromYaml } from "../../base/from-yaml.ts";
import { toYaml } from "../../base/yaml.ts";
import { readResources, readValues } from "./read.ts";

const filesOf = (files, inFolder) =>
  Object.entries(files).map(([name, text]) => ({
    name,
    bytes: Buffer.from(typeof text === "string" ? text : toYaml(text)),
    inFolder,
  }));
const named = (text) => readResources(filesOf({ "in.yaml": text }, false));
const folder = (files) => readResources(filesOf({ "fleet.yaml": YARD, ...files }, true));

const YARD = { apiVersion: "hopwise.io/v1", kind: "Network", metadata: { name: "yard" }, spec: {} };
const HEAD = "apiVersion: hopwise.io/v1\nkind: Cluster\nmetadata:\n  name: east\n";
const DEPLOYMENT = "apiVersion: apps/v1\nkind: Deployment\nmetadata:\n  name: web\n";

describe("YAML that kubectl reads", () => {
  it.each([
    ["a bracket below its key", "spec:\n  gateway:\n    addresses: [\n      a.test,\n      b.test,\n    ]\n"],
    ["items that are not indented", "spec:\n  gateway:\n    addresses: [\n    a.test,\n    b.test\n]\n"],
    ["braces at the margin", 'spec:\n  gateway: {\n"addresses": ["a.test",\n"b.test"]\n}\n'],
    ["a comment with no space before it", "spec:\n  gateway:\n    addresses: [a.test, b.test]# two\n---#end\n"],
    ["a key that is repeated with its value", "  name: east\nspec: { gateway: { addresses: [a.test, b.test] } }\n"],
  ])("with %s", (_, rest) => {
    const { resources, problems } = named(HEAD + rest);
    expect(problems).toEqual([]);
    expect(resources[0].spec.gateway.addresses).toEqual([{ address: "a.test" }, { address: "b.test" }]);
  });

  it("with a quoted text that goes on at the margin", () => {
    expect(named(`${HEAD}spec:\n  description: "one\ntwo"\n`).resources[0].spec.description).toBe("one two");
  });

  it("in a kubeconfig or a MeshConfig too", () => {
    expect(fromYaml("exec:\n  args: [\n    a,\n  ]\n  at: 2001-01-01")).toEqual({
      exec: { args: ["a"], at: "2001-01-01" },
    });
  });

  it("as JSON objects one after another, each with its lines", () => {
    const objects = [YARD, { ...YARD, metadata: { name: "dock" } }, { ...YARD, spec: { far: 1 } }];
    const { resources, problems } = named(objects.map((each) => JSON.stringify(each)).join("\n"));
    expect(resources.map(({ metadata }) => metadata.name)).toEqual(["yard", "dock"]);
    expect(problems).toMatchObject([{ line: 3, field: "spec.far" }]);
  });

  it("with a label twice in another program's object, but in none of Hopwise's", () => {
    const labels = "  labels:\n    app: a\n    app: b\n";
    expect(named(`${DEPLOYMENT}${labels}---\n${HEAD}`)).toMatchObject({
      problems: [],
      resources: [{ kind: "Cluster" }],
    });
    expect(named(HEAD + labels).problems).toMatchObject([
      { line: 7, message: expect.stringContaining('"app" stands') },
    ]);
  });

  it("but not where a missing --- would let another object replace a resource", () => {
    expect(named(HEAD + DEPLOYMENT).problems).toMatchObject([{ line: 5, fix: expect.stringContaining("---") }]);
  });
});

describe("what kustomize, Helm and an API server add", () => {
  const SERVED = {
    namespace: "fleet",
    uid: "0e2c",
    resourceVersion: "812",
    generation: 3,
    creationTimestamp: "2026-01-02T03:04:05Z",
    finalizers: ["example.com/hold"],
    ownerReferences: [{ apiVersion: "v1", kind: "ConfigMap", name: "parent", uid: "77" }],
    managedFields: [{ manager: "kubectl", fieldsV1: { "f:spec": { ".": {}, 'k:{"name":"$HOME"}': {} } } }],
    annotations: { "kubectl.kubernetes.io/last-applied-configuration": '{"kind":"Network"}' },
  };
  const served = (each) => ({
    ...each,
    metadata: { ...SERVED, ...each.metadata },
    status: { note: "${X} is not set" },
  });

  it.each([
    YARD,
    own("Environment", "shop/dev"),
    own("RolloutPolicy", "default", { waves: [{ name: "first", labels: { wave: "a" } }] }),
    own("GlobalService", "shop/till", { providers: ["east"] }),
  ])("is no part of a $kind", (resource) => {
    const { resources, problems } = named(resource);
    expect(problems).toEqual([]);
    expect(named({ apiVersion: "v1", kind: "List", metadata: {}, items: [served(resource)] }).resources).toEqual(
      resources,
    );
  });

  it("is no part of one of TSB's kinds, which keep their namespace", () => {
    const { resources } = named(served(own("Workspace", "shop/web", selecting("*/web"))));
    expect(resources[0].metadata).toEqual({ name: "web", tenant: "shop", namespace: "fleet" });
  });

  it("may be a list that alone says what its items are", () => {
    const list = { apiVersion: "hopwise.io/v1", kind: "NetworkList", items: [{ metadata: { name: "yard" } }] };
    for (const { resources } of [named(list), readValues([list])]) expect(resources).toEqual([YARD]);
  });

  it("may be many objects for kubectl, which share one notice", () => {
    const { resources, notices } = named([...Array(6).fill(DEPLOYMENT), HEAD].join("---\n# Source: a/b.yaml\n"));
    expect(resources).toHaveLength(1);
    expect(notices).toEqual(["in.yaml: Skipped 6 objects that are not for Hopwise: Deployment."]);
  });
});

describe("in a folder", () => {
  const CHART = { "c/Chart.yaml": "apiVersion: v2\nname: c\nversion: 1.0.0\n" };
  const object = (apiVersion, kind) => ({ apiVersion, kind, metadata: { name: "x" } });
  const UNGROUPED = { ...object("networking.istio.io/v1", "ServiceEntry"), spec: { hosts: ["$HOST"] } };

  it.each([
    CHART,
    { "values-prod.yaml": "image: {}\nspec: { a: b }\nmetadata: { name: c }\n" },
    { "kustomization.yaml": "resources: [fleet.yaml]\n" },
    { "docker-compose.yml": "services: { web: { image: '${IMAGE}' } }\n" },
    { "tsconfig.json": '{ // strict\n "a": 1 }' },
    { ...CHART, "c/templates/a.yaml": "{{- if .Values.on }}\napiVersion: v1\nkind: ServiceAccount\n{{- end }}\n" },
    { "vm.yaml": object("authorization.onboarding.tetrate.io/v1alpha1", "OnboardingPolicy") },
    { "vm.yaml": { apiVersion: "hopwise.io/v1", kind: "HostConfiguration" } },
    { "dump.yaml": { ...UNGROUPED, metadata: { annotations: { "tsb.tetrate.io/config-mode": "bridged" } } } },
    { "wasm.yaml": object("extension.tsb.tetrate.io/v2", "WasmExtension") },
  ])("another tool's file is skipped with a notice: %j", (files) => {
    const { notices, ...input } = folder(files);
    expect(input).toMatchObject({ resources: [YARD], problems: [], doubts: [] });
    expect(notices).toEqual(Object.keys(files).map((name) => expect.stringContaining(name)));
  });

  it.each([
    ["a download that failed", "x.yaml", "404: Not Found"],
    ["a pointer of Git LFS", "x.yaml", "version https://git-lfs.test/spec/v1\noid sha256:4d7a\nsize 12\n"],
    ["a playbook, whose plays have names", "x.yaml", "- name: web\n  hosts: all\n"],
    ["a template of no known kind", "x.yaml", "{{ toYaml .Values.objects }}\n"],
    ["a patch for kubectl", "x.yaml", "spec: { replicas: 2 }\n"],
    ["a file with tags", "x.yaml", "Resources: { A: !Ref b }\n"],
    ["an Istio object in no group", "x.yaml", UNGROUPED],
    ["a kustomization that changes things", "kustomization.yaml", "namespace: shop\nresources: [fleet.yaml]\n"],
    ["a kustomization with a base", "kustomization.yaml", "kind: Kustomization\nresources: [../base]\n"],
  ])("%s is skipped, and stands in the way of pruning", (_, file, content) => {
    expect(folder({ [file]: content })).toMatchObject({
      resources: [YARD],
      problems: [],
      notices: [expect.stringContaining(file)],
      doubts: [{ file }],
    });
  });

  it.each([
    ["bad YAML", "x.yaml", `${HEAD}spec: [\n`],
    ["bad YAML under another tool's name", "values.yaml", `${HEAD}spec: [\n`],
    ["a bad field under another tool's name", "kustomization.yaml", `${HEAD}spec: { far: 1 }\n`],
    ["no apiVersion", "x.yaml", "kind: Cluster\nname: east\n"],
    ["no kind", "x.yaml", "apiVersion: hopwise.io/v1\nname: east\n"],
    ["neither", "x.yaml", "metadata: { name: east }\nnetwork: yard\n"],
    ["only its first bytes", "x.yaml", "apiVersion: hop"],
    ["a stray document", "x.yaml", `${HEAD}---\nnetwork: yard\n`],
    ["conflict markers", "x.yaml", `<<<<<<< HEAD\n${HEAD}=======\n`],
    ["bytes that are no text", "x.yaml", "\0GITCRYPT\0"],
    ["Helm's braces", "c/templates/x.yaml", `{{- range .Values.all }}\n${HEAD}{{- end }}\n`],
    ["a misspelt group", "x.yaml", { ...UNGROUPED, metadata: { annotations: { "tsb.tetrate.io/tenant": "a" } } }],
    ["a misspelt field of Coddiwomple's", "clusters.json", '[{ "name": "a", "adress": "a.test" }]'],
  ])("a resource with %s is a mistake", (_, file, content) => {
    expect(folder({ ...CHART, [file]: content }).problems[0]).toMatchObject({ file });
  });

  it("a resource is read whatever its file is called", () => {
    expect(folder({ "values.yaml": HEAD }).resources).toHaveLength(2);
  });

  it("a patch is never taken for the whole resource", () => {
    const kustomization = "patches: [{ path: ./a.yaml }, { path: b.yaml }]\npatchesStrategicMerge: [c.yaml]\n";
    const files = { "o/a.yaml": HEAD, "o/b.yaml": "- { op: remove, path: /spec }\n", "o/c.yaml": DEPLOYMENT };
    expect(folder({ ...files, "o/kustomization.yaml": kustomization })).toMatchObject({
      resources: [YARD],
      problems: [{ file: "o/a.yaml", fix: expect.stringContaining("kubectl kustomize") }],
    });
  });

  it("but not where it is named, a file of no resource or an Istio object in no group is refused", () => {
    expect(named("replicas: 2\n").problems).toHaveLength(1);
    expect(named({ ...UNGROUPED, spec: {} }).problems).toMatchObject([{ message: "it names no group" }]);
    expect(folder({ "x.yaml": istio("Sidecar", "a/b/traffic/c", "web/own", {}) }).resources).toHaveLength(2);
  });
});

it("reads TSB's empty values as absent, and its names as Kubernetes has them", () => {
  const tsb = (kind, path, spec) => ({ ...own(kind, path, spec), apiVersion: "gateway.tsb.tetrate.io/v2" });
  const server = { name: "a", hostname: "a.test", port: 80 };
  const { resources, problems } = named([
    tsb("Workspace", "a/b", { ...selecting("*/a"), isolationBoundary: "global", profiles: [] }),
    tsb("TrafficSetting", "a/b/c/d", { reachability: { mode: "CUSTOM", hosts: ["shop/till", "./*"] } }),
    tsb("Tier1Gateway", "a/b/c/d", {
      workloadSelector: { namespace: "a", labels: { network: "" } },
      externalServers: [{ ...server, tls: { mode: "DISABLED", secretName: "" }, clusters: [{ name: "US_East" }] }],
      extension: [],
    }),
  ]);
  expect(problems).toEqual([]);
  expect(resources.map(({ spec }) => spec)).toEqual([
    selecting("*/a"),
    { reachability: { mode: "CUSTOM", hosts: ["shop/till.shop.svc.cluster.local", "./*"] } },
    {
      workloadSelector: { namespace: "a", labels: { network: "" } },
      externalServers: [{ ...server, tls: { mode: "DISABLED" }, clusters: [{ name: "us-east" }] }],
    },
  ]);
});
