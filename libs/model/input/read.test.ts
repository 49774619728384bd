import { mkdirSync, symlinkSync, truncateSync, writeFileSync } from "node:fs";
import { describe, expect, it, onTestFinished } from "vitest";
import { Sandbox } from "../../../test/support/processes.ts";
import { INPUT_LIMITS } from "../../base/input-limits.ts";
import { readResources, readValues } from "./read.ts";
import { loadSources } from "./sources.ts";

const read = (content) => readResources([{ name: "fleet.yaml", bytes: Buffer.from(content) }]);
const head = (kind, name) => `apiVersion: hopwise.io/v1\nkind: ${kind}\nmetadata: { name: ${name} }\n`;

const CLUSTER = `${head("Cluster", "east")}spec:\n  transit: true\n`;
const SERVICE = `${head("GlobalService", "reviews")}spec:\n  ports:\n    - { number: 80, protocol: HTTP }\n`;
const CLEAN = `${CLUSTER}---\n${SERVICE}`;
const EXPECTED = [
  { apiVersion: "hopwise.io/v1", kind: "Cluster", metadata: { name: "east" }, spec: { transit: true } },
  {
    apiVersion: "hopwise.io/v1",
    kind: "GlobalService",
    metadata: { name: "reviews", namespace: "default" },
    spec: { ports: [{ number: 80, protocol: "HTTP" }] },
  },
];

describe("a file as people save it", () => {
  const utf16 = (text) => Buffer.from(text, "utf16le");
  it.each([
    ["clean", CLEAN],
    ["with a byte-order mark", `\uFEFF${CLEAN}`],
    ["joined from two with marks", `\uFEFF${CLUSTER}---\n\uFEFF${SERVICE}`],
    ["as UTF-16", utf16(`\uFEFF${CLEAN}`)],
    ["as big-endian UTF-16", utf16(`\uFEFF${CLEAN}`).swap16()],
    ["with a replacement character of its own", `# \uFFFD\n${CLEAN}`],
    ["with CRLF", CLEAN.replaceAll("\n", "\r\n")],
    ["with CR", CLEAN.replaceAll("\n", "\r")],
    ["with empty documents", `---\n# nothing\n---\n${CLUSTER}---\n---\n${SERVICE}---\n`],
    ["as a List", JSON.stringify({ apiVersion: "v1", kind: "List", items: EXPECTED })],
    ["as a JSON array with tabs", JSON.stringify(EXPECTED, null, "\t")],
    ["with a lower-case protocol", CLEAN.replace("HTTP", "http")],
    ["with a quoted port", CLEAN.replace("80", '"80"')],
    ["with yes for true", CLEAN.replace("true", "yes")],
    ["with an empty field", CLEAN.replace("  transit", "  trustDomain:\n  transit")],
    ["with the status that get prints", `${CLUSTER}status: { revision: 4 }\n---\n${SERVICE}`],
    ["with the same resource twice", `${CLEAN}---\n${CLUSTER}`],
    ["with a merge key", CLEAN.replace("transit: true", "<<: { transit: false }\n  transit: true")],
  ])("%s", (_, content) => {
    expect(read(content)).toMatchObject({ problems: [] });
    expect(read(content).resources).toEqual(EXPECTED);
  });

  it("keeps text that looks like a number or a boolean as it was written", () => {
    const { resources } = read(
      "apiVersion: hopwise.io/v1\nkind: Cluster\nmetadata: { name: 007, labels: { v: 1.10, on: no, none: } }",
    );
    expect(resources[0].metadata).toEqual({ name: "007", labels: { v: "1.10", on: "no", none: "" } });
  });

  it("replaces a merged mapping by its own, before or after the merge key", () => {
    const [merge, own] = ["<<: { name: a, annotations: { x: merged, y: merged } }", "annotations: { x: own }"];
    for (const metadata of [`${merge}, ${own}`, `${own}, ${merge}`]) {
      const { resources } = read(`apiVersion: hopwise.io/v1\nkind: Cluster\nmetadata: { ${metadata} }`);
      expect(resources[0].metadata).toEqual({ name: "a", annotations: { x: "own" } });
    }
  });

  it("follows aliases", () => {
    const { resources } = read(
      `${head("Cluster", "a")}spec: { gateway: { addresses: [{ address: a.test, from: &n [x] }, { address: b.test, from: *n }] } }`,
    );
    expect(resources[0].spec.gateway.addresses[1]).toEqual({ address: "b.test", from: ["x"] });
  });
});

describe("mistakes", () => {
  it("are all reported at once, each with its file, line, field and fix", () => {
    const { problems } = readResources([
      {
        name: "a.yaml",
        bytes: Buffer.from(
          `${head("Cluster", "east")}spec:\n  netwrok: dmz\n  transit: maybe\n---\n${head("Netwerk", "dmz")}`,
        ),
      },
      {
        name: "b.yaml",
        bytes: Buffer.from(
          `${head("GlobalService", "Reviews")}spec:\n  ports:\n    - number: 70000\n    - numbr: 80\n      protocol: UDP\n`,
        ),
      },
    ]);
    expect(problems.map(({ file, line, field, fix }) => [file, line, field, fix])).toEqual([
      ["a.yaml", 5, "spec.netwrok", 'Did you mean "network"?'],
      ["a.yaml", 6, "spec.transit", "Give true or false."],
      ["a.yaml", 9, "kind", "Did you mean Network?"],
      ["b.yaml", 3, "metadata.name", expect.stringContaining("lower-case")],
      ["b.yaml", 6, "spec.ports[0].number", "Give a number in that range."],
      ["b.yaml", 7, "spec.ports[1].numbr", 'Did you mean "number"?'],
      ["b.yaml", 8, "spec.ports[1].protocol", expect.stringContaining("Use one of HTTP,")],
    ]);
  });

  it.each([
    ["a tab", "kind: Cluster\nspec:\n\tnetwork: a\n", 3, /tab/],
    ["a legacy code page", Buffer.from("kind: Cluster\n# caf\xe9\n", "latin1"), 2, /not valid UTF-8/],
    ["UTF-16 with no mark", Buffer.from(CLEAN, "utf16le"), 1, /not valid UTF-8/],
    ["a missing ---", CLUSTER + SERVICE, 6, /the key "apiVersion" stands twice/],
    ["a wildcard that reads as an alias", `${SERVICE}  hosts: [*.global]\n`, 7, /alias ".global"/],
    ["another program's tag", `${CLUSTER}  network: !Ref dmz\n`, 6, /tag !<!Ref>/],
    ["an alias inside its own anchor", `${CLUSTER}---\n&a [*a]\n`, 7, /more than 64 levels/],
    ["one name defined twice", `${CLUSTER}---\n${head("Cluster", "east")}`, 7, /defined differently at fleet.yaml:1/],
    ["a template", `${head("Cluster", "{{ .Values.name }}")}`, 3, /template: {{ .Values.name }}/],
    ["a scalar", "hello\n", 1, /not a resource/],
    ["another apiVersion", CLUSTER.replace("/v1", "/v2"), 1, /not allowed/],
    [
      "a port inside an address",
      `${head("Cluster", "a")}spec: { gateway: { addresses: ["10.0.0.1:443"] } }`,
      4,
      /not an IP address/,
    ],
    [
      "a mistyped address",
      `${head("Cluster", "a")}spec: { gateway: { addresses: [10.0.0.256] } }`,
      4,
      /not an IP address/,
    ],
    ["a cost of 0", `${head("Network", "a")}spec: { reaches: [{ network: b, cost: 0 }] }`, 4, /from 1 to/],
    ["a port twice", `${SERVICE}    - { number: 80 }\n`, 7, /port number 80 is listed twice/],
    ["a reserved host", `${SERVICE}  hosts: [a.b.hopwise.internal]\n`, 7, /belong to Hopwise/],
    ["a wildcard host", `${SERVICE}  hosts: ["*.global"]\n`, 7, /not a host name/],
    ["a selector of every pod", `${SERVICE}  selector: {}\n`, 7, /every pod/],
    [
      "a backend beside a selector",
      `${SERVICE}  selector: { a: b }\n  providers: [{ cluster: a, backend: b.test }]`,
      8,
      /no selector/,
    ],
    ["consumers left empty, which must not admit everybody", `${SERVICE}  consumers:\n`, 7, /empty/],
    ["a key that names a prototype", `${CLUSTER}  __proto__: { network: a }\n`, 6, /no such field/],
  ])("include %s", (_, content, line, message) => {
    expect(read(content).problems[0]).toMatchObject({
      file: "fleet.yaml",
      line,
      message: expect.stringMatching(message),
    });
  });

  it("found later get their line from the field", () => {
    expect(read(CLEAN).locate({ object: "GlobalService/default/reviews", field: "spec.ports[0]" })).toMatchObject({
      file: "fleet.yaml",
      line: 12,
    });
  });
});

it.each([
  [CLEAN.replace("kind: Cluster", "kind:\u00a0Cluster"), /no-break spaces/],
  [`\`\`\`yaml\n${CLEAN}\`\`\`\n`, /Markdown/],
  [`// the fleet\n${JSON.stringify(EXPECTED[0], null, 2)}`, /comment/],
  [CLUSTER.replace("hopwise.io/v1", "api.tsb.tetrate.io/v2").replace("Cluster", "CLUSTER"), /Did you mean Cluster/],
])("names what copying from a page has done to a file", (text, fix) => {
  expect(read(text).problems).toMatchObject([{ fix: expect.stringMatching(fix) }]);
});

describe("limits", () => {
  it("refuse deep nesting, also where aliases or a request build it", () => {
    expect(read("[".repeat(100_000)).problems[0].message).toMatch(/more than 64 levels/);
    const chain = Array.from({ length: 100 }, (_, n) => `k${n + 1}: &a${n + 1} [*a${n}]`);
    expect(read(["k0: &a0 x", ...chain].join("\n")).problems[0].message).toMatch(/more than 64 levels/);
    expect(readValues([JSON.parse("[".repeat(50_000) + "]".repeat(50_000))]).problems).toHaveLength(1);
  });

  it("refuse aliases that multiply", () => {
    const levels = Array.from({ length: 30 }, (_, n) => `k${n + 1}: &a${n + 1} [${`*a${n},`.repeat(9)}]`);
    expect(read(["k0: &a0 x", ...levels].join("\n")).problems[0].message).toMatch(/aliases stand for more than/);
  });

  it("refuse a small file of so many items that it would fill the memory", () => {
    expect(read(`[${"a,".repeat(INPUT_LIMITS.marks)}]`).problems).toMatchObject([{ fix: "Split the file." }]);
    const wide = { kind: "Network", spec: { reaches: Array(INPUT_LIMITS.valuesInResource).fill(0) } };
    expect(readValues([wide]).problems).toMatchObject([{ message: "it has more than 250000 values" }]);
  });

  it("stop at so many mistakes, and say so", () => {
    const items = Array(2 * INPUT_LIMITS.mistakes).fill(0);
    for (const { problems } of [readValues(items), read(JSON.stringify(items))]) {
      expect(problems).toHaveLength(INPUT_LIMITS.mistakes + 1);
      expect(problems.at(-1).message).toMatch(/the rest was not read/);
    }
  });

  it("refuse a file that is too large, without reading it", async () => {
    const sandbox = new Sandbox();
    onTestFinished(() => sandbox.close());
    writeFileSync(sandbox.path("big.yaml"), "");
    truncateSync(sandbox.path("big.yaml"), 100 * INPUT_LIMITS.bytes);
    await expect(loadSources([sandbox.folder])).rejects.toMatchObject({
      problems: [{ message: expect.stringContaining("64 MiB") }],
    });
  });

  it("let a fleet of 5,000 clusters through, sharing one anchor", () => {
    const items = Array.from(
      { length: 5000 },
      (_, n) =>
        `- { apiVersion: hopwise.io/v1, kind: Cluster, metadata: { name: c${n} }, spec: ${n ? "*s" : "&s { network: a }"} }`,
    );
    expect(read(items.join("\n")).resources).toHaveLength(5000);
  });
});

it("reads each YAML and JSON file below a folder once, and names a path that is missing", async () => {
  const sandbox = new Sandbox();
  onTestFinished(() => sandbox.close());
  for (const folder of ["sub", ".git"]) mkdirSync(sandbox.path(folder));
  for (const file of ["b.YML", "sub/a.json", "notes.txt", ".git/c.yaml"]) writeFileSync(sandbox.path(file), "");
  symlinkSync("..", sandbox.path("sub/up"));
  const { sources, problems } = await loadSources([sandbox.folder, sandbox.path("b.YML"), sandbox.path("absent")]);
  expect(sources.map(({ name }) => name)).toEqual([sandbox.path("b.YML"), sandbox.path("sub/a.json")]);
  expect(problems).toMatchObject([{ file: sandbox.path("absent"), message: "there is no such file or folder" }]);
});

describe("Coddiwomple's files", () => {
  const service = {
    name: "orders",
    dns_prefixes: ["orders", "orders.shop"],
    ports: [{ name: "web", service_port: 80, protocol: "HTTP", backend_port: 8080 }],
    backends: { north: "orders.shop.svc.cluster.local" },
    address: "192.0.2.9",
  };

  it("are read as Clusters and GlobalServices", () => {
    const { resources } = read(
      JSON.stringify([{ name: "north", address: "north.test", kubeconfig_path: "x" }, service]),
    );
    expect(resources.map(({ spec }) => spec)).toEqual([
      { gateway: { addresses: [{ address: "north.test" }] } },
      {
        hosts: ["orders.global", "orders.shop.global"],
        address: "192.0.2.9",
        ports: [{ name: "web", number: 80, targetPort: 8080, protocol: "HTTP" }],
        providers: [{ cluster: "north", backend: "orders.shop.svc.cluster.local" }],
      },
    ]);
  });

  it("have their mistakes named in their own terms", () => {
    const { problems } = read(JSON.stringify([{ ...service, ports: [{ service_prot: 80 }] }], null, 2));
    expect(problems).toMatchObject([{ line: 10, field: "ports[0].service_prot", fix: 'Did you mean "service_port"?' }]);
  });
});
