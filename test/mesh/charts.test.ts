import { loadAll } from "js-yaml";
import { afterAll, beforeAll, expect, test } from "vitest";
import { attempt, run, takeDown, waitFor } from "../../infra/meshlab/machine.ts";
import { ownedObjects, startClusters, startReviews } from "./support/clusters.ts";
import * as hub from "./support/hopwise.ts";

// One cluster goes through these tests in order, from before it joins until it has left.
let east;

async function doctor(env) {
  const { code, stdout } = await hub.tryHopwise(["doctor", "--kubeconfig", east.kubeconfig, "-o", "json"], env);
  return [code, ...JSON.parse(stdout).map((finding) => finding.code)];
}

async function edgeMay(request) {
  const account = "--as=system:serviceaccount:hopwise-system:hopwise-edge";
  return (await attempt(east.kubectlCommand("auth", "can-i", account, ...request.split(" ")))).stdout.trim();
}

beforeAll(async () => {
  ({ east } = (await startClusters({ east: [] })).clusters);
  await startReviews(east);
  await waitFor("the root", () => east.kubectl("-n", "istio-system", "get", "configmap", "istio-ca-root-cert"));
});
afterAll(takeDown);

test.each([
  ["embedded", "", ["StatefulSet"]],
  [
    "kafka",
    ",kafka.brokers={kafka:9092},kafka.redisSecret=r,kafka.authoritySecret=a,kafka.caSecret=c,kafka.sasl=plain,kafka.saslSecret=s",
    ["Deployment", "Deployment", "Deployment", "Deployment"],
  ],
])("the hub's chart installs in %s mode, within the restricted pod security standard", async (mode, values, kinds) => {
  await east.addNamespaces([mode], { "pod-security.kubernetes.io/warn": "restricted" });
  const chart = ["hopwise-hub", hub.inRepository("infra/helm/hopwise-hub"), "-n", mode];
  const installed = await attempt(
    east.helmCommand("install", ...chart, "--set", `${hub.HUB_VALUES},mode=${mode}${values}`),
  );
  expect([installed.code, installed.stderr]).toEqual([0, ""]);
  expect((await east.list("statefulsets,deployments", "-n", mode)).map(({ kind }) => kind)).toEqual(kinds);
});

test.each([
  ["hopwise-hub", hub.HUB_VALUES],
  ["hopwise-edge", "image.repository=hopwise,hub=127.0.0.1:8471"],
])("%s refuses a value that it does not know, and leaves the user to OpenShift", async (chart, values) => {
  const render = (...more) =>
    attempt(east.helmCommand("template", hub.inRepository(`infra/helm/${chart}`), "--set", values, ...more));
  expect(await render("--set", "image.repo=x")).toMatchObject({ code: 1, stderr: expect.stringContaining("repo") });
  expect((await render()).stdout).toContain('"runAsUser":1000');
  const { stdout } = await render("--api-versions", "security.openshift.io/v1");
  expect(stdout).toContain('"runAsNonRoot":true');
  expect(stdout).not.toMatch(/runAsUser|runAsGroup|fsGroup"/);
});

test("the hub's chart sets single sign-on up, and keeps the client's secret in its Secret", async () => {
  const oidc = [
    "issuer=https://login.test",
    "clientId=a",
    "cliClientId=b",
    "clientSecret=c",
    "caSecret=d",
    "scopes={e,f}",
  ];
  const values = [hub.HUB_VALUES, ...oidc.map((each) => `api.oidc.${each}`)].join();
  const text = await run(east.helmCommand("template", hub.inRepository("infra/helm/hopwise-hub"), "--set", values));
  const { containers, volumes } = loadAll(text).find((each) => each?.kind === "StatefulSet").spec.template.spec;
  const [{ args, env, volumeMounts }] = containers;
  expect(args.filter((each) => each.startsWith("--oidc")).sort()).toEqual([
    "--oidc-cli-client-id=b",
    "--oidc-client-id=a",
    "--oidc-issuer=https://login.test",
    "--oidc-scopes=e,f",
  ]);
  expect(env).toContainEqual({
    name: "HOPWISE_OIDC_CLIENT_SECRET",
    valueFrom: { secretKeyRef: { name: "c", key: "clientSecret" } },
  });
  const { mountPath } = volumeMounts.find(
    ({ name }) => name === volumes.find(({ secret }) => secret?.secretName === "d").name,
  );
  expect(env).toContainEqual({ name: "NODE_EXTRA_CA_CERTS", value: `${mountPath}/ca.crt` });
});

test.each([
  ["hopwise-hub", hub.HUB_VALUES, "HopwiseEdgeGone"],
  ["hopwise-edge", "image.repository=hopwise,hub=127.0.0.1:8471", "HopwiseNoLivePath"],
])("%s has a PodMonitor for a port of its pods, and alerts with links", async (chart, values, alert) => {
  const all = `${values},monitoring.enabled=true,monitoring.sourceUrl=https://git.example/`;
  const objects = loadAll(
    await run(east.helmCommand("template", hub.inRepository(`infra/helm/${chart}`), "--set", all)),
  );
  const specOf = (kind) => objects.find((each) => each?.kind === kind)?.spec;
  const { metadata, spec } = (specOf("StatefulSet") ?? specOf("Deployment")).template;
  expect(metadata.labels).toMatchObject(specOf("PodMonitor").selector.matchLabels);
  expect(spec.containers[0].ports.map(({ name }) => name)).toContain(specOf("PodMonitor").podMetricsEndpoints[0].port);
  expect(specOf("PrometheusRule").groups[0].rules.find((each) => each.alert === alert).annotations.runbook_url).toBe(
    `https://git.example/docs/reference/alerts.md#${alert.toLowerCase()}`,
  );
});

test("the edge's chart runs the rate-limit service only in the namespace where gateways look for it", async () => {
  const chart = ["hopwise-edge", hub.inRepository("infra/helm/hopwise-edge")];
  const values = ["--set", "image.repository=hopwise,hub=127.0.0.1:8471,rateLimit.enabled=true"];
  const renderIn = (namespace) => attempt(east.helmCommand("template", ...chart, ...values, "-n", namespace));
  expect(await renderIn("hopwise-system")).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("hopwise-ratelimit"),
  });
  expect(await renderIn("other")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("namespace hopwise-system"),
  });
});

test("doctor passes a sound cluster before it joins, and says that it had no fleet to compare with", async () => {
  expect(await doctor({})).toEqual([0, "fleet-not-compared"]);
});

test("the edge's account has what doctor asks for, and neither other Secrets nor workloads", async () => {
  await hub.startHopwise({ east }, hub.fleet({ east: [] }, []));
  expect(await doctor()).toEqual([0]);
  for (const request of [
    "get secret/cacerts -n istio-system",
    "list secrets -n hopwise-system",
    "create secrets -n hopwise-system",
    "create pods -n hopwise-system",
    "delete pods -n istio-system",
    "patch deployments -n istio-system",
    "patch services -n shop",
  ]) {
    expect([request, await edgeMay(request)]).toEqual([request, "no"]);
  }
});

test("the edge writes filters only where that is switched on, and needs none of the kinds for teams", async () => {
  const requests = ["create sidecars.networking.istio.io -n shop", "create envoyfilters -n istio-system"];
  const answers = async () => (await Promise.all(requests.map(edgeMay))).join();
  const chart = ["hopwise-edge", hub.inRepository("infra/helm/hopwise-edge"), "-n", "hopwise-system"];
  const upgrade = (values) => run(east.helmCommand("upgrade", ...chart, "--reset-then-reuse-values", "--set", values));
  expect(await answers()).toBe("yes,no");
  await upgrade("envoyFilters=true");
  await waitFor("the right to come", async () => (await answers()) === "yes,yes");
  await upgrade("teamKinds=null,envoyFilters=false");
  await waitFor("the rights to go", async () => (await answers()) === "no,no");
  await hub.killEdge(east);
  await hub.startEdge(east);
  expect(await doctor()).toEqual([0]);
});

test("an upgrade that would leave a machine's entry with nobody to withdraw it is refused", async () => {
  const metadata = { name: "db", namespace: "shop", labels: { "app.kubernetes.io/managed-by": "hopwise-machines" } };
  await east.apply({
    apiVersion: "networking.istio.io/v1",
    kind: "WorkloadEntry",
    metadata,
    spec: { address: "192.0.2.9" },
  });
  const chart = ["hopwise-edge", hub.inRepository("infra/helm/hopwise-edge"), "-n", "hopwise-system"];
  const upgrade = (...values) =>
    attempt(east.helmCommand("upgrade", ...chart, "--reset-then-reuse-values", "--dry-run=server", ...values));
  expect(await upgrade()).toMatchObject({ code: 1, stderr: expect.stringContaining("WorkloadEntry shop/db") });
  expect(await upgrade("--set", "machines.accounts.shop={db}")).toMatchObject({ code: 0 });
  await east.kubectl("-n", "shop", "delete", "workloadentry", "db");
});

test("doctor finds a Gateway that overlaps Hopwise's, and exits with 1", async () => {
  const setHost = (host) => {
    const patch = JSON.stringify([{ op: "replace", path: "/spec/servers/0/hosts/0", value: host }]);
    return east.kubectl("-n", "istio-system", "patch", "gw", "cross-network-gateway", "--type=json", "-p", patch);
  };
  await setHost("*");
  expect(await doctor()).toEqual([1, "gateway-overlap"]);
  await waitFor("the warning", async () =>
    (await hub.status()).findings.some(({ code }) => code === "gateway-overlap"),
  );
  await setHost("*.local");
});

test("helm uninstall leaves nothing behind, even while the edge still runs", async () => {
  await east.kubectl("-n", "shop", "label", "service", "reviews", "hopwise.io/export=true");
  await waitFor("objects", async () => (await ownedObjects(east)).length > 1);
  await hub.settled();

  const uninstalling = run(east.helmCommand("uninstall", "hopwise-edge", "-n", "hopwise-system"));
  expect(await hub.runUninstallJobs(east)).toContain("Secret/hopwise-system/hopwise-edge-identity");
  await uninstalling;

  expect(await ownedObjects(east)).toEqual([]);
  const kinds = "secrets,serviceaccounts,deployments,jobs,roles,rolebindings,clusterroles,clusterrolebindings";
  const left = (await east.list(kinds, "--all-namespaces")).map(({ metadata }) => metadata.name);
  expect(left.filter((name) => /hopwise-(edge|leave)/.test(name))).toEqual([]);
  expect(await east.list("gw", "--all-namespaces")).toHaveLength(1);
});
