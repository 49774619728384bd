import { writeFileSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { afterAll, expect, it } from "vitest";
import { linked, service } from "../support/fleets.ts";
import { startHub } from "../support/hub.ts";
import { hopwise, Sandbox, until } from "../support/processes.ts";

const sandbox = new Sandbox();
afterAll(() => sandbox.close());

const WRONG = `apiVersion: security.istio.io/v1
kind: PeerAuthentication
metadata: { name: all }
spec: { mtls: { mode: STRICT } }
---
apiVersion: networking.istio.io/v1
kind: DestinationRule
metadata: { name: cart }
spec:
  host: cart
  trafficPolicy: { tls: { mode: DISABLE } }
`;

it("analyze gives a file's mistakes as SARIF too", async () => {
  const { code, stdout } = await hopwise(["analyze", "-f", "-", "-o", "sarif"], { input: "kind: [Cluster" });
  expect([code, JSON.parse(stdout).runs[0].results.map(({ ruleId }) => ruleId)]).toEqual([1, ["invalid-input"]]);
});

it("analyze gives the findings of the other files beside one's mistakes", async () => {
  writeFileSync(sandbox.path("sound.yaml"), WRONG);
  const run = (...more) =>
    hopwise(["analyze", "-f", "-", "-f", sandbox.path("sound.yaml"), ...more], { input: "kind: [Cluster" });
  expect(await run()).toMatchObject({
    code: 1,
    stdout: expect.stringContaining("mtls-conflict"),
    stderr: expect.stringMatching(/<stdin>.*not valid YAML/),
  });
  const { code, stdout } = await run("-o", "json", "--suppress", "invalid-input");
  expect([code, JSON.parse(stdout).map((each) => each.code)]).toEqual([1, ["invalid-input", "mtls-conflict"]]);
});

it("analyze exits with 1 for an error in a file, unless it is suppressed", async () => {
  const file = sandbox.path("my mesh.yaml");
  writeFileSync(file, WRONG);
  const { code, stdout } = await hopwise(["analyze", "-f", file, "-o", "sarif"]);
  const [{ level, locations }] = JSON.parse(stdout).runs[0].results;
  expect([code, level, locations[0].physicalLocation]).toEqual([
    1,
    "error",
    { artifactLocation: { uri: pathToFileURL(file).href }, region: { startLine: 11 } },
  ]);
  expect(await hopwise(["analyze", "-f", file, "--suppress", "mtls-conflict=DestinationRule/default/*"])).toMatchObject(
    {
      code: 0,
      stdout: "No findings; 1 suppressed.\n",
    },
  );
});

it("analyze finds a hub's sole transit cluster, and an edge once it has gone", async () => {
  const hub = await startHub();
  const fleet = linked("a>m m>z", "m");
  await hub.apply([...fleet, service("cart", { providers: ["z"] })]);
  const edge = hub.edge("m", await hub.joinToken("m"));
  edge.start();
  const codes = async () =>
    (await hub.json("analyze")).filter(({ object }) => object === "Cluster/m").map(({ code }) => code);
  await until(async () => (await hub.cluster("m")).edge === "connected");
  expect(await codes()).toEqual(["sole-transit"]);

  const transit = fleet.find(({ kind, metadata }) => kind === "Cluster" && metadata.name === "m");
  await hub.apply([{ ...transit, metadata: { name: "m", annotations: { "hopwise.io/suppress": "sole-transit" } } }]);
  await edge.stop();
  await until(async () => (await hub.cluster("m")).edge === "disconnected");
  expect(await codes()).toEqual(["stale-edge"]);
});

it("explain-log explains standard input, prints a caller's text as text, and refuses what is no access log", async () => {
  const input = JSON.stringify({ response_code: 503, response_flags: "UO", authority: "\x1b[2Jcart" });
  const { code, stdout } = await hopwise(["explain-log"], { input });
  expect([code, stdout]).toEqual([0, expect.stringMatching(/^1 call: 503 UO \\u001b\[2Jcart.*\n.*circuit breaker/)]);
  expect(await hopwise(["explain-log"], { input: "hello\n" })).toMatchObject({ code: 1, stdout: "" });
});
