import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { allSettled } from "../../infra/meshlab/lab.ts";
import { attempt, inside, OUTER, RUN, start, waitFor } from "../../infra/meshlab/machine.ts";
import { conformanceImages, hopwiseImage, NODES_PARTS, ROOT } from "../../infra/nodes/images.ts";
import { Istio } from "../../infra/nodes/istio.ts";
import { startNodes } from "../../infra/nodes/lab.ts";
import { Node, ROUTER } from "../../infra/nodes/node.ts";
import { VERSION } from "../../libs/base/version.ts";
import { containedLab, terminalFor } from "../nodes/support/lab.ts";

const nodes = [new Node({ name: "east", number: 11 }), new Node({ name: "west", number: 12 })];
const image = { repository: "localhost/hopwise", pullPolicy: "Never" };
const HOUR_MS = 3_600_000;

/** The optional specs that fail, each by a part of its text, with a part of what the suite then says. The manual has the reasons. */
const OUT_OF_REACH = {
  "SRV query of the <service>.<ns>.svc.clusterset.local domain for a ClusterIP": "Expected 1 SRV records but got 0",
  "SRV query of the <service>.<ns>.svc.clusterset.local domain for a headless": "Expected 2 SRV records but got 0",
  "should return the ready endpoint addresses of all the backing pods": "Address: 240.",
  "should return the requested pod's endpoint address": "must set status.endpointSliceObjects",
  "should create an MCS EndpointSlice": "must set status.endpointSliceObjects",
};

containedLab(nodes);
beforeAll(async () => {
  await startNodes(nodes, [await hopwiseImage(`${image.repository}:${VERSION}`), ...(await conformanceImages())]);
  const type = terminalFor(nodes);
  const hub = ["hub", "--data", join(RUN, "hub"), "--listen=0.0.0.0", "--allow-plain-http", "--advertise", ROUTER];
  const token = crypto.randomUUID();
  start(OUTER, "hub", [process.execPath, join(ROOT, "dist/hopwise.js"), ...hub], {
    env: { HOPWISE_ADMIN_TOKEN: token },
  });
  await type(`HOPWISE_HUB=http://127.0.0.1:8470 HOPWISE_TOKEN=${token}`);
  const fleet = nodes.map(({ name }) => ({
    apiVersion: "hopwise.io/v1",
    kind: "Cluster",
    metadata: { name },
    spec: {},
  }));
  await waitFor("the hub", () =>
    type(`hopwise apply -f - <<'EOF'\n${fleet.map((each) => JSON.stringify(each)).join("\n---\n")}\nEOF`),
  );
  const joinTokens = [];
  for (const { name } of nodes) joinTokens.push((await type(`hopwise token join ${name} 2>/dev/null`)).trim());
  await allSettled(
    nodes.map(async (node, at) => {
      const istio = new Istio(node);
      await istio.installBase();
      // The suite makes namespaces of its own, with no label.
      await istio.installIstiod({ sidecarInjectorWebhook: { enableNamespacesByDefault: true } });
      await istio.installGateway();
      const chart = [
        "hopwise-edge",
        join(ROOT, "infra/helm/hopwise-edge"),
        "-n",
        "hopwise-system",
        "--create-namespace",
      ];
      const values = { image, hub: `${ROUTER}:8471`, joinToken: joinTokens[at], serviceExports: true, mcsCrds: true };
      await node.helm(["install", ...chart], values);
    }),
  );
});

test("the conformance suite of Multi-Cluster Services", { timeout: HOUR_MS }, async () => {
  const report = join(RUN, "conformance.json");
  const flags = ["-contexts=east,west", "-ginkgo.no-color", "-ginkgo.seed=1", `-ginkgo.json-report=${report}`];
  const env = { KUBECONFIG: nodes.map(({ kubeconfig }) => kubeconfig).join(":") };
  await attempt(inside(OUTER, [join(NODES_PARTS, "mcs-v0.5.2/suite"), ...flags]), {
    env,
    cwd: RUN,
    timeoutMs: HOUR_MS,
  });

  const [{ SpecReports: all }] = JSON.parse(readFileSync(report, "utf8"));
  const specs = all
    .filter(({ LeafNodeType }) => LeafNodeType === "It")
    .map((spec) => ({
      text: [...spec.ContainerHierarchyTexts, spec.LeafNodeText].join(" ").trim(),
      isRequired: [spec.ContainerHierarchyLabels, spec.LeafNodeLabels].flat(2).includes("Required"),
      state: spec.State,
      failure: spec.Failure?.Message,
    }));
  for (const { text, isRequired, state } of specs)
    console.log(`${state}, ${isRequired ? "required" : "optional"}: ${text}`);

  expect(specs.filter(({ isRequired }) => isRequired)).toHaveLength(15);
  for (const { text, state, failure } of specs) {
    const [, evidence] = Object.entries(OUT_OF_REACH).find(([part]) => text.includes(part)) ?? [];
    expect
      .soft({ text, state, failure })
      .toEqual(
        evidence ? { text, state: "failed", failure: expect.stringContaining(evidence) } : { text, state: "passed" },
      );
  }
});
