import { readFileSync, writeFileSync } from "node:fs";
import { load } from "js-yaml";
import { afterAll, beforeAll, expect, test } from "vitest";
import {
  attempt,
  inside,
  logOf,
  OUTER,
  run,
  RUN,
  start,
  stop,
  takeDown,
  waitFor,
} from "../../infra/meshlab/machine.ts";
import { CUSTOM_KINDS } from "../../libs/model/input/custom-resource.ts";
import { readResources, readValues } from "../../libs/model/input/read.ts";
import { kindOf, resourceKey } from "../../libs/model/fleet/resource.ts";
import { blocksOf, readPage, syncAccess } from "../support/manual.ts";
import { HTTP, startClusters, startReviews } from "./support/clusters.ts";
import * as hub from "./support/hopwise.ts";
import { answeredBy } from "./support/observe.ts";

// One fleet goes through these tests in order. `caller` is the management cluster too, and no edge gets a secret.
const LINKS = { caller: ["east"], east: [] };
let [caller, east, client, fingerprint] = [];

const reviews = (spec = {}, name = "reviews") =>
  hub.resource("GlobalService", name, { providers: ["east"], ...spec }, "shop");
const asList = (items) => JSON.stringify({ apiVersion: "v1", kind: "List", items });
const kubectlApply = (...items) => run(caller.kubectlCommand("apply", "-f", "-"), { input: asList(items) });
const wait = (condition, ...what) => caller.kubectl("wait", `--for=condition=${condition}`, "--timeout=120s", ...what);
const services = async () => JSON.parse(await hub.hopwise(["get", "services", "-o", "json"])).items;
const names = async () => (await services()).map(({ metadata }) => metadata.name).join();
const syncAnswers = (code) =>
  waitFor(`sync to answer ${code}`, async () => {
    const probe = ["curl", "-s", "-o", "/dev/null", "-w", "%{http_code}", "http://127.0.0.1:8473/readyz"];
    return (await attempt(inside(OUTER, probe))).stdout === `${code}`;
  });

/** Runs the manual's block that has this text in that cluster. */
function runManual(text, cluster) {
  const block = blocksOf(readPage("docs/tasks/git.md")).find(
    (each) => each.language === "sh" && each.text.includes(text),
  );
  const kubectl = cluster.kubectlCommand().map((each) => `'${each}'`);
  return run(["bash", "-ec", `kubectl() { ${kubectl.join(" ")} "$@"; }\n${block.text}`], { cwd: RUN });
}

beforeAll(async () => {
  const started = await startClusters(LINKS);
  [{ caller, east }, client] = [started.clusters, started.client];
  await startReviews(east);
  await hub.startHub();
  await hub.apply(syncAccess(), []);
  fingerprint = (await hub.hopwise(["ca", "list"])).trim();

  await caller.addNamespaces(["hub"], { "pod-security.kubernetes.io/warn": "restricted" });
  const token = (await hub.hopwise(["token", "create", "--service-account", "sync"])).trim();
  writeFileSync(`${RUN}/sync-token`, token);
  const values = `${hub.HUB_VALUES},sync.enabled=true,sync.tokenSecret=sync,sync.caSecret=ca,sync.namespaces.shop=organization`;
  const chart = ["hopwise-hub", hub.inRepository("infra/helm/hopwise-hub"), "-n", "hub", "--set", values];
  expect(await attempt(caller.helmCommand("install", ...chart))).toMatchObject({ code: 0, stderr: "" });
  const [deployment] = await caller.list("deployments", "-n", "hub");
  const kubeconfig = await caller.kubeconfigOf("hub", deployment.spec.template.spec.serviceAccountName);
  const changes = { "--hub": "http://127.0.0.1:8470", "--kubeconfig": kubeconfig, "--prune-after": "1s" };
  start(OUTER, "sync", hub.commandOf(deployment, changes), { env: { HOPWISE_TOKEN_FILE: `${RUN}/sync-token` } });
  await waitFor("the CRDs", () => wait("Established", "crd", "--all"));
  await syncAnswers(200);
});
afterAll(takeDown);

test("the API server keeps a resource of every kind as it is written", async () => {
  const files = ["test/fixtures/every-kind.yaml", "test/fuzz/samples/other-kinds.yaml"];
  files.push(
    ...["five-clusters", "gateways", "teams", "split-traffic", "rules/freeze"].map((name) => `examples/${name}.yaml`),
  );
  for (const name of files) {
    const { resources } = readResources([{ name, bytes: readFileSync(hub.inRepository(name)) }]);
    expect(resources, name).not.toEqual([]);
    const written = resources.map((resource, index) => {
      const { kind, isNamespaced } = CUSTOM_KINDS.find(({ own }) => own === kindOf(resource));
      const { labels, annotations, organization, displayName, description, ...naming } = resource.metadata;
      const moved = Object.fromEntries(Object.entries(naming).map(([field, value]) => [`hopwise.io/${field}`, value]));
      const metadata = {
        name: `r${index}`,
        namespace: isNamespaced ? "web" : undefined,
        annotations: { ...annotations, ...moved },
      };
      return { apiVersion: "hopwise.io/v1", kind, metadata, spec: resource.spec };
    });
    const create = caller.kubectlCommand("create", "--dry-run=server", "-o", "jsonpath={@}{'\\n'}", "-f", "-");
    const kept = (await run(create, { input: asList(written) }))
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line));
    const again = readValues(kept.map(({ status, ...each }) => each));
    const essence = (each) => [resourceKey(each), each.spec];
    expect(again.problems).toEqual([]);
    expect(again.resources.map(essence)).toEqual(resources.map(essence));
  }
});

test("edges join with their service accounts' tokens, and another cluster's is refused", async () => {
  const { spec } = load(readFileSync(hub.inRepository("infra/argocd/edges.yaml"), "utf8"));
  for (const cluster of [caller, east]) {
    const given = {
      ...spec.template.spec.source.helm.valuesObject,
      hub: "127.0.0.1:8471",
      hubFingerprint: fingerprint,
    };
    const values = JSON.stringify(given).replace("{{ .nameNormalized }}", cluster.name);
    await hub.installEdgeChart(cluster, "--set-json", values);
    const [issuer, jwks] = (await runManual("/openid/v1/jwks", cluster)).trim().split(/(?<=})\s*(?={)/);
    const [network, declared] = hub.fleet({ [cluster.name]: LINKS[cluster.name] }, []);
    await kubectlApply(network, {
      ...declared,
      spec: { ...declared.spec, join: { issuer: JSON.parse(issuer).issuer, jwks } },
    });
  }
  await wait("Accepted", "clusters.hopwise.io", "--all");

  // The right issuer, account and audience, under the other cluster's key.
  const [deployment] = await east.list("deployments", "-n", "hopwise-system");
  const changes = {
    "--account-token-file": await hub.projectToken(caller, deployment),
    "--data": `${RUN}/impostor`,
    "--out": `${RUN}/impostor`,
  };
  start(OUTER, "impostor", hub.commandOf(deployment, changes));
  await waitFor("the refusal", async () => readFileSync(logOf("impostor"), "utf8").includes("No Cluster east trusts"));
  expect((await hub.status()).clusters.map(({ edge }) => edge)).toEqual(["not-joined", "not-joined"]);
  await stop("impostor");

  await Promise.all([caller, east].map((cluster) => hub.startEdge(cluster)));
  await hub.settled();
});

test("kubectl apply and kubectl wait lead to a call, also after an edge has lost its identity", async () => {
  await hub.killEdge(east);
  await east.kubectl("-n", "hopwise-system", "delete", "secret", "hopwise-edge-identity");
  await hub.startEdge(east);
  await runManual("condition=Ready", caller);
  expect(await caller.kubectl("get", "serviceentries.networking.istio.io", "-A")).toContain(HTTP.host);
  await answeredBy(client, HTTP, ["east"]);
});

test("a bad resource shows its error in its own status, and holds up no other", async () => {
  await kubectlApply(reviews({ consumer: ["east"] }), reviews({ hosts: [HTTP.host] }, "clash"), reviews({}, "good"));
  await wait("Accepted", "-n", "shop", "globalservice/good");
  await wait("Stalled", "-n", "shop", "globalservice/reviews", "globalservice/clash");
  const table = await caller.kubectl("get", "globalservices", "-n", "shop", "-o", "wide");
  expect(table).toMatch(/^clash +False +False +Invalid .*reviews\.shop\.global/m);
  expect(table).toMatch(/^reviews +False +False +Invalid .*Did you mean "consumers"/m);

  await caller.kubectl("-n", "shop", "delete", "globalservice", "good", "clash");
  await waitFor("the prune", async () => (await names()) === "reviews");
  await answeredBy(client, HTTP, ["east"]);
});

test("neither a stopped API server nor a deleted CRD deletes anything", async () => {
  /** Once a later deletion has been pruned, an earlier one would have been. */
  async function afterNextPrune() {
    await kubectlApply(hub.resource("Network", "spare", {}));
    await wait("Accepted", "network/spare");
    await caller.kubectl("delete", "network/spare");
    await waitFor("the prune", async () => !(await hub.hopwise(["get", "networks"])).includes("spare"));
    return names();
  }
  const [{ status }] = await services();
  await caller.stopApiServer();
  await syncAnswers(503);
  await answeredBy(client, HTTP, ["east"]);
  await caller.startApiServer();
  await syncAnswers(200);
  expect(await afterNextPrune()).toBe("reviews");

  const { metadata, spec } = JSON.parse(await caller.kubectl("get", "crd/globalservices.hopwise.io", "-o", "json"));
  await caller.kubectl("delete", "crd/globalservices.hopwise.io");
  expect(await afterNextPrune()).toBe("reviews");
  const { name, labels } = metadata;
  await caller.apply({
    apiVersion: "apiextensions.k8s.io/v1",
    kind: "CustomResourceDefinition",
    metadata: { name, labels },
    spec,
  });
  expect(await afterNextPrune()).toBe("reviews");
  expect((await services())[0].status.revision).toBe(status.revision);
  await answeredBy(client, HTTP, ["east"]);
});
