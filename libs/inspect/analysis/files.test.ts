import { readdirSync, readFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { cluster, fleetOf, linked, rendered, service } from "../../../test/support/fleets.ts";
import { direct, istio, own, selecting } from "../../../test/support/teams.ts";
import { hasTsbCorpus, tsbProjects } from "../../../test/support/tsb-corpus.ts";
import { manifestOf } from "../../istio/objects/manifest.ts";
import { analyzeFiles } from "./files.ts";
import { toSarif } from "./sarif.ts";

const analyze = (...files) =>
  analyzeFiles(
    files.map((each, index) => ({
      name: `${index}.yaml`,
      bytes: Buffer.from(typeof each === "string" ? each : JSON.stringify(each)),
    })),
  );
function found(...files) {
  const { findings, problems } = analyze(...files);
  expect(problems).toEqual([]);
  return findings.map(({ severity, code, object }) => `${severity} ${code} ${object}`);
}
const suppressing = (object, codes) => ({
  ...object,
  metadata: { ...object.metadata, annotations: { ...object.metadata.annotations, "hopwise.io/suppress": codes } },
});

const cart = (spec = {}) => service("cart", { providers: ["z"], ...spec });
const TEAM = [
  ...linked("a>z z>a"),
  own("Workspace", "shop/web", selecting("a/shop", "z/shop")),
  own("GatewayGroup", "shop/web/g", selecting("z/shop")),
  own("TrafficGroup", "shop/web/t", selecting("a/shop", "z/shop")),
];
const DIRECT = [...TEAM.slice(0, -1), own("TrafficGroup", "shop/web/t", direct("a/shop", "z/shop"))];
const HOST = "shop/cart.shop.svc.cluster.local";
const https = (name, secretName) => ({
  name,
  hostname: `${name}.shop.test`,
  port: 443,
  tls: { mode: "SIMPLE", secretName },
  routing: { rules: [{ route: { host: HOST, port: 80 } }] },
});
const ingress = (...http) =>
  own("IngressGateway", "shop/web/g/front", {
    workloadSelector: { namespace: "shop", labels: { app: "front" } },
    serviceAccounts: ["front"],
    http,
  });
const subsets = (trafficPolicy?) =>
  istio("DestinationRule", "shop/web/traffic/t", "shop/cart", {
    host: "cart",
    subsets: [{ name: "v1", trafficPolicy }],
  });
const POOL = { connectionPool: { tcp: { maxConnections: 7 } } };
const RETRIES = own("TrafficSetting", "shop/web/t/s", { resilience: { httpRetries: { attempts: 3 } } });
const versions = (fault?) =>
  own("ServiceRoute", "shop/web/t/cart", {
    service: HOST,
    portLevelSettings: [{ port: 80, trafficType: "HTTP" }],
    subsets: ["v1", "v2"].map((name) => ({ name, labels: { version: name }, weight: 50 })),
    httpRoutes: [{ name: "r", match: [{ name: "m", port: 80 }], destination: [{ subset: "v1", port: 80 }], fault }],
  });

// prettier-ignore
describe.each([
  ["warning sole-transit Cluster/m", [...linked("a>m m>z", "m"), cart()], [...linked("a>m m>z a>n:5 n>z", "m n"), cart()]],
  ["warning sole-transit Cluster/m", [...linked("a>m a>n n>m m>z", "m n"), cart()], [...linked("a>m a>n n>m m>z n>z:9", "m n"), cart()]],
  ["warning no-path GlobalService/shop/cart", [...linked("z>a"), cart({ consumers: ["a"] })], [...linked("a>z"), cart({ consumers: ["a"] })]],
  ["warning no-path GlobalService/shop/cart", [...linked("z>a"), cart()], [...linked("a>z"), cart()]],
  ["info no-path GlobalService/shop/cart", [...linked("a>z z>b"), cart()], [...linked("a>z z>b"), cart({ consumers: ["a"] })]],
  ["warning no-gateway-address GlobalService/shop/cart", [cluster("a"), cluster("z", { gateway: {} }), cart()], [cluster("a"), cluster("z"), cart()]],
  ["error host-conflict GlobalService/shop/till", [cluster("z"), cart(), service("till", { providers: ["z"], hosts: ["cart.shop.global"] })], [cluster("z"), cart(), service("till", { providers: ["z"] })]],
  ["warning https-to-http-port GlobalService/shop/cart", [cluster("z"), cart({ ports: [{ number: 443, protocol: "HTTP" }] })], [cluster("z"), cart({ ports: [{ number: 443, protocol: "HTTPS" }] })]],
  ["warning shared-certificate IngressGateway/shop/web/g/front", [...TEAM, ingress(https("a", "wild"), https("b", "wild"))], [...TEAM, ingress(https("a", "a"), https("b", "b"))]],
  ["warning subset-policy-unused DestinationRule/shop/web/traffic/t/shop/cart", [...DIRECT, subsets(POOL)], [...DIRECT, subsets()]],
  ["warning fault-with-retries ServiceRoute/shop/web/t/cart", [...TEAM, RETRIES, versions({ abort: { httpStatus: 500 } })], [...TEAM, RETRIES, versions()]],
  ["error conflict DestinationRule/shop/web/traffic/t/shop/cart", [...TEAM, subsets()], [...DIRECT, subsets()]],
])("%s", (expected, wrong, mended) => {
  const sound = (resources) => found(resources).filter((each) => !each.includes("tiers-under-dns"));
  it("fires", () => expect(sound(wrong)).toEqual([expected]));
  it("is silent once mended", () => expect(sound(mended)).toEqual([]));
});

const PLAIN = `apiVersion: networking.istio.io/v1beta1
kind: ServiceEntry
metadata:
  name: pay
spec:
  hosts: [pay.test]
  ports:
    - { number: 80, name: a, protocol: HTTP }
    - { number: 443, name: b, protocol: http }
`;

describe("files", () => {
  it("places a finding on its field's line, in SARIF too", () => {
    const { findings } = analyze([cluster("a")], PLAIN);
    expect(findings).toMatchObject([{ object: "ServiceEntry/default/pay", file: "1.yaml", line: 9 }]);
    const [{ tool, results }] = toSarif(findings, (file) => file).runs;
    expect(tool.driver.rules[results[0].ruleIndex]).toMatchObject({
      id: "https-to-http-port",
      help: { text: "Port 443 is declared as HTTP, and nothing starts TLS toward it. Fix: Declare it as HTTPS." },
      defaultConfiguration: { level: "warning" },
    });
    expect(results[0].locations[0].physicalLocation).toEqual({
      artifactLocation: { uri: "1.yaml" },
      region: { startLine: 9 },
    });
  });

  it("gives SARIF's rules the manual's paths in place of links, and takes a code of a newer hub", () => {
    const findings = ["from-the-future", "names-leak"].map((code) => ({
      code,
      severity: "warning",
      object: "Cluster/a",
    }));
    const [unknown, linked] = toSarif(findings, () => undefined).runs[0].tool.driver.rules;
    expect(unknown.help.text).toBe("See from-the-future in Hopwise's docs/reference/findings.md.");
    expect(linked.help.text).toMatch(/Fix: See Names \(Hopwise's docs\/tasks\/[\w#.-]+\)\.$/);
  });

  it("names the field and line of a value that it cannot read, and of a misspelt kind", () => {
    expect(analyze(PLAIN.replace("443", "high")).problems).toMatchObject([{ field: "spec.ports[1].number", line: 9 }]);
    expect(analyze(PLAIN.replace("ServiceEntry", "ServiceEntri")).problems[0].fix).toContain("ServiceEntry");
    for (const kind of ["ＳｅｒｖｉｃｅＥｎｔｒｙ", "{ toString: a }", ""])
      expect(analyze(PLAIN.replace("ServiceEntry", kind)).problems).toMatchObject([{ field: "kind" }]);
  });

  it.each([
    ["is not YAML", "apiVersion: hopwise.io/v1\nkind: Cluster\nmetadata: { name: z }\nspec: [\n"],
    ["has a wrong field", [cluster("z", { far: 1 })]],
    ["has more mistakes than are listed", [cluster("z", { far: 1 }), ...Array(6000).fill(0)]],
  ])("gives the others' findings where one %s, and misses nothing that it holds", (_, broken) => {
    const { problems, findings } = analyze(broken, [cluster("a"), cart({ providers: ["a", "z", "gone"] })], PLAIN);
    expect(problems[0].file).toBe("0.yaml");
    expect(findings.map(({ code }) => code)).toContain("https-to-http-port");
    expect(findings.filter(({ code }) => code === "unknown-cluster")).toMatchObject([
      { message: expect.stringContaining("gone") },
    ]);
  });

  it("leaves a chart's templates alone, also one that parses", () => {
    const files = { "c/Chart.yaml": "name: c", "c/templates/a.yaml": PLAIN.replace("443", '"{{ .Values.port }}"') };
    const sources = Object.entries(files).map(([name, text]) => ({ name, bytes: Buffer.from(text), inFolder: true }));
    expect(analyzeFiles(sources)).toMatchObject({ problems: [], objects: 0, notices: { length: 2 } });
  });

  it("takes a later file's definition, and says so", () => {
    const mended = PLAIN.replace("protocol: http", "protocol: HTTPS");
    expect(found(PLAIN, mended)).toEqual(["warning redefined ServiceEntry/default/pay"]);
    expect(found(mended, mended)).toEqual([]);
    expect(found([cluster("z"), cart({ providers: ["gone"] })], [cart()])).toEqual([
      "warning redefined GlobalService/shop/cart",
    ]);
  });

  it("checks an Istio object that still waits for its group", () => {
    expect(found([subsets(POOL)]).map((each) => each.split(" ")[1])).toEqual(["subset-policy-unused", "waiting"]);
  });

  it("suppresses only the codes that an object names, and only for it", () => {
    const annotated = (code) =>
      PLAIN.replace("name: pay", `name: pay\n  annotations: { hopwise.io/suppress: "${code}" }`);
    expect(analyze(annotated("double-tls, https-to-http-port"))).toMatchObject({ findings: [], suppressed: 1 });
    expect(found(annotated("double-tls"))).toHaveLength(1);
    expect(found([...DIRECT, suppressing(subsets(POOL), "subset-policy-unused")])).toEqual([]);
    const chain = linked("a>m m>n n>z", "m n").map((each) =>
      each.metadata.name === "m" ? suppressing(each, "sole-transit") : each,
    );
    expect(found([...chain, cart()])).toEqual(["warning sole-transit Cluster/n"]);
  });
});

describe("no false alarm", () => {
  const folder = new URL("../../../examples/", import.meta.url);
  const example = (name) => readFileSync(new URL(name, folder), "utf8");
  const names = readdirSync(folder, { recursive: true })
    .filter((name) => name.endsWith(".yaml"))
    .sort();
  const alarms = (...files) => found(...files).filter((each) => !each.startsWith("info"));

  it.each(names)("on examples/%s, after the five clusters", (name) => {
    expect(alarms(example("five-clusters.yaml"), example(name))).toEqual([]);
  });

  it.each(["five-clusters.yaml", "gateways.yaml"])("on examples/%s alone", (name) => {
    expect(alarms(example(name))).toEqual([]);
  });

  it("on all the examples together", () => expect(alarms(...names.map(example))).toEqual([]));

  it("on what render prints, with each cluster judged by itself", () => {
    const shared = cart({ providers: ["a", "z"] });
    const objects = Object.entries(rendered(fleetOf([...TEAM, shared, RETRIES, versions(), ingress(https("a", "a"))])));
    const manifests = objects.map(([name, each]) => manifestOf(name, each));
    const lists = Object.fromEntries(objects.map(([name, items]) => [name, { apiVersion: "v1", kind: "List", items }]));
    for (const files of [manifests, [manifests.join("---\n")], [lists]]) expect(found(...files)).toEqual([]);
    expect(found(objects.flatMap(([, each]) => each)).join()).toContain("host-conflict");
  });

  it.skipIf(!hasTsbCorpus)("of the rank of an error on other people's working TSB files", () => {
    for (const { files } of tsbProjects())
      expect(found(...files.map(({ text }) => text)).filter((each) => each.startsWith("error"))).toEqual([]);
  });
});
