import { mkdirSync, writeFileSync } from "node:fs";
import { afterAll, beforeAll, expect, it, onTestFinished } from "vitest";
import { toYaml } from "#base";
import { startHub } from "../support/hub.ts";
import { kubeconfigFor } from "../support/kube/edge.ts";
import { startApiServer } from "../support/kube/objects.ts";
import { hopwise, Sandbox } from "../support/processes.ts";
import { CREDENTIAL, generatedEntry, identified, meshCluster, remoteSecret, served } from "../support/set-ups.ts";

const sandbox = new Sandbox();
afterAll(() => sandbox.close());

const EAST = meshCluster("east", 1, [remoteSecret("west"), identified("reviews"), ...served("reviews")]);
const WEST = meshCluster("west", 2, [remoteSecret("east")]);
const FILES = ["-f", sandbox.path("east.yaml"), "-f", sandbox.path("west")];

beforeAll(() => {
  writeFileSync(sandbox.path("east.yaml"), toYaml({ apiVersion: "v1", kind: "List", items: EAST }));
  mkdirSync(sandbox.path("west"));
  for (const [index, object] of WEST.entries())
    writeFileSync(sandbox.path("west", `${index}.json`), JSON.stringify(object));
});

it.each([
  ["multi-primary", "yaml", "warning: Service/shop/reviews: reviews.shop.svc.cluster.local will stop working in west"],
  ["admiral", "json", "west has no Deployment"],
])("prints a fleet for %s that a hub takes as it is, in %s", async (origin, format, warning) => {
  const { code, stdout, stderr } = await hopwise(["import", origin, ...FILES, "-o", format]);
  expect([code, stderr]).toEqual([0, expect.stringContaining(warning)]);
  expect(stdout + stderr).not.toContain(CREDENTIAL);

  const hub = await startHub();
  onTestFinished(() => hub.close());
  writeFileSync(sandbox.path("fleet"), stdout);
  await hub.ok("apply", "-f", sandbox.path("fleet"));
  expect(await hub.ok("get", "services")).toContain("reviews");
});

it("reads the same from running clusters, only by listing, and does without their Secrets", async () => {
  const servers = [await startApiServer(...EAST), await startApiServer(...WEST)];
  const args = [
    "import",
    "multi-primary",
    ...servers.flatMap((each) => ["--kubeconfig", kubeconfigFor(each, sandbox)]),
  ];
  const fromFiles = await hopwise(["import", "multi-primary", ...FILES]);
  expect(await hopwise(args)).toMatchObject({ code: 0, stdout: fromFiles.stdout, stderr: fromFiles.stderr });
  expect(new Set(servers.flatMap(({ requests }) => requests.map(({ method }) => method)))).toEqual(new Set(["GET"]));

  const refuse = (kind) => {
    for (const server of servers)
      server.intercept = ({ plural }) => (plural === kind ? { status: 403, message: `no ${kind}` } : undefined);
  };
  refuse("secrets");
  expect(await hopwise(args)).toMatchObject({ code: 0, stderr: expect.stringContaining("No remote secret was read") });
  refuse("pods");
  expect(await hopwise(args)).toMatchObject({
    code: 1,
    stdout: "",
    stderr: expect.stringContaining("refused: no pods"),
  });
});

it("reads a context, whose Istio serves only the older version of its kinds", async () => {
  const server = await startApiServer(...EAST, generatedEntry("stage.reviews.global", "240.0.10.1"));
  const isFirst = () => server.requests.filter(({ plural }) => plural === "serviceentries").length === 1;
  server.intercept = ({ plural }) =>
    plural === "serviceentries" && isFirst() ? { status: 404, message: "no v1" } : undefined;
  const env = { KUBECONFIG: kubeconfigFor(server, sandbox) };
  expect((await hopwise(["import", "admiral", "--context", "c"], { env })).stdout).toContain("address: 240.0.10.1");
  expect((await hopwise(["import", "admiral", "--context", "d"], { env })).stderr).toContain('no context named "d"');
});

it.each([
  [["multi-primary"], "No cluster was given."],
  [["multi-primary", ...FILES.slice(0, 2)], "cannot be read from one"],
  [["admiral", "-f", sandbox.path("none.yaml")], "there is no such file or folder"],
  [["admiral", "-f", sandbox.folder], "Give each cluster a file or a folder of its own"],
  [["admiral", ...FILES, "--istio-namespace", "mesh"], "no valid MeshConfig in the namespace mesh"],
])("refuses bad input, case %#", async (args, message) => {
  const { code, stdout, stderr } = await hopwise(["import", ...args]);
  expect([code > 0, stdout, stderr]).toEqual([true, "", expect.stringContaining(message)]);
});
