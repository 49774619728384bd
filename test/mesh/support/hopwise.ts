import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { loadAll } from "js-yaml";
import { allSettled } from "../../../infra/meshlab/lab.ts";
import { attempt, inside, OUTER, PARTS, run, RUN, start, stop, waitFor } from "../../../infra/meshlab/machine.ts";

export const inRepository = (path) => fileURLToPath(new URL(`../../../${path}`, import.meta.url));

export const HUB_DATA = join(RUN, "hub");
export const HUB_VALUES =
  "image.repository=hopwise,adminTokenSecret=admin,api.allowPlainHttp=true,advertise={127.0.0.1}";
export const HOPWISE = [process.execPath, process.env.HOPWISE_BIN ?? inRepository("dist/hopwise.js")];
let charts = inRepository("infra/helm");

/** What is started or asked from now on is that checkout's program, with its charts. */
export function useCheckout(root) {
  HOPWISE[1] = join(root, "dist/hopwise.js");
  charts = join(root, "infra/helm");
}

const CLIENT = { HOPWISE_HUB: "http://127.0.0.1:8470", HOPWISE_TOKEN: "the-admin-token-of-the-mesh-lab-and-no-other" };

export const hopwise = (args, input) => run(inside(OUTER, [...HOPWISE, ...args]), { env: CLIENT, input });
export const tryHopwise = (args, env = CLIENT) => attempt(inside(OUTER, [...HOPWISE, ...args]), { env });

const asYaml = (resources) => resources.map((each) => JSON.stringify(each)).join("\n---\n");
/** These return once every cluster has confirmed the change, unless other flags are given. Tests take routes away on purpose. */
export const apply = (resources, flags = ["--wait"]) =>
  hopwise(["apply", "-f", "-", "--allow-loss", ...flags], asYaml(resources));
export const remove = (resources, flags = ["--wait"]) =>
  hopwise(["delete", "-f", "-", "--allow-loss", "--ignore-not-found", ...flags], asYaml(resources));

export function resource(kind, name, spec, namespace) {
  return { apiVersion: "hopwise.io/v1", kind, metadata: { name, namespace }, spec };
}

/** A network and a cluster of each name. All else is left to discovery. */
export function fleet(reaches, transit) {
  return Object.entries(reaches).flatMap(([name, reached]) => [
    resource("Network", name, { reaches: reached }),
    resource("Cluster", name, { network: name, transit: transit.includes(name) }),
  ]);
}

export async function status() {
  const request = ["curl", "-fsS", "-H", `authorization: Bearer ${CLIENT.HOPWISE_TOKEN}`];
  return JSON.parse(await run(inside(OUTER, [...request, `${CLIENT.HOPWISE_HUB}/v1/status`])));
}

/** Waits until every edge is connected, has reported its mesh, and has confirmed all that there is. */
export function settled() {
  return waitFor("the fleet to settle", async () => {
    const now = await status();
    const isDone = (each) => each.edge === "connected" && each.state === "in-sync" && each.rootFingerprints.length > 0;
    if (now.plannedRevision >= now.revision && now.holds.length === 0 && now.clusters.every(isDone)) return now;
    throw new Error(JSON.stringify(now));
  });
}

/** The chart's own arguments, with those in `changes` replaced or added. */
export function commandOf(workload, changes) {
  const kept = workload.spec.template.spec.containers[0].args.filter((arg) => !(arg.split("=")[0] in changes));
  return [...HOPWISE, ...kept, ...Object.entries(changes).map(([flag, value]) => `${flag}=${value}`)];
}

export async function startHub() {
  const chart = await run([join(PARTS, "helm"), "template", join(charts, "hopwise-hub"), "--set", HUB_VALUES]);
  const workload = loadAll(chart).find((object) => object?.kind === "StatefulSet");
  await runHub(workload, { HOPWISE_ADMIN_TOKEN: CLIENT.HOPWISE_TOKEN });
}

async function secretsOf(cluster, { metadata, spec }) {
  const env = {};
  for (const { name, valueFrom } of spec.template.spec.containers[0].env ?? []) {
    const secret = ["secret", valueFrom.secretKeyRef.name, "-o", `jsonpath={.data.${valueFrom.secretKeyRef.key}}`];
    env[name] = atob(await cluster.kubectl("-n", metadata.namespace, "get", ...secret));
  }
  return env;
}

async function runHub(workload, env) {
  start(OUTER, "hub", commandOf(workload, { "--data": HUB_DATA }), { env });
  await waitFor(
    "the hub",
    async () => (await attempt(inside(OUTER, ["curl", "-fs", `${CLIENT.HOPWISE_HUB}/readyz`]))).code === 0,
  );
}

export const killHub = () => stop("hub");

export async function installEdge(cluster, options?) {
  const token = (await hopwise(["token", "join", cluster.name])).trim();
  await installEdgeChart(cluster, "--set-literal", `joinToken=${token}`, ...(options?.values?.[cluster.name] ?? []));
  await startEdge(cluster, options);
}

export async function installEdgeChart(cluster, ...more) {
  const chart = ["hopwise-edge", join(charts, "hopwise-edge"), "-n", "hopwise-system", "--create-namespace"];
  const values = ["--set", "image.repository=hopwise,hub=127.0.0.1:8471"];
  await run(cluster.helmCommand("install", ...chart, ...values, ...more));
}

/** Gives the file of the token that a kubelet would project into the Deployment's pod, if it asks for one. */
export async function projectToken(cluster, { metadata, spec }) {
  const { serviceAccountName, volumes } = spec.template.spec;
  const wanted = volumes.find(({ projected }) => projected)?.projected.sources[0].serviceAccountToken;
  if (!wanted) return undefined;
  const terms = ["--audience", wanted.audience, "--duration", `${wanted.expirationSeconds}s`];
  const path = join(cluster.home, wanted.path);
  writeFileSync(path, await cluster.kubectl("-n", metadata.namespace, "create", "token", serviceAccountName, ...terms));
  return path;
}

/**
 * Does what a kubelet would with the chart's Deployment: its arguments, its account, and an empty data folder.
 * `inSubnet` puts it behind the firewall, as a pod with no sidecar. It can do that once for a cluster.
 */
export async function startEdge(cluster, { inSubnet = false } = {}) {
  const netns = inSubnet ? `${OUTER}-${edgeName(cluster)}` : OUTER;
  if (inSubnet) await cluster.subnet.attach(netns, 250, false);
  const [deployment] = await cluster.list("deployments", "-n", "hopwise-system");
  const { serviceAccountName, containers } = deployment.spec.template.spec;
  const env = await secretsOf(cluster, deployment);
  const data = join(cluster.home, "edge");
  rmSync(data, { recursive: true, force: true });
  const healthPort = 8480 + cluster.subnet.number;
  const kubeconfig = await cluster.kubeconfigOf("hopwise-system", serviceAccountName);
  const changes = { "--data": data, "--health-port": healthPort, "--kubeconfig": kubeconfig };
  const tokenFile = await projectToken(cluster, deployment);
  if (tokenFile) changes["--account-token-file"] = tokenFile;
  if (inSubnet) changes["--hub"] = `${cluster.subnet.ip(1)}:8471`;
  start(netns, edgeName(cluster), commandOf(deployment, changes), { env });
  const probe = ["curl", "-fs", `http://127.0.0.1:${healthPort}${containers[0].readinessProbe.httpGet.path}`];
  await waitFor(`the edge of ${cluster.name}`, async () => (await attempt(inside(netns, probe))).code === 0);
}

export async function upgradeEdge(cluster) {
  const chart = ["hopwise-edge", join(charts, "hopwise-edge"), "-n", "hopwise-system"];
  await run(cluster.helmCommand("upgrade", ...chart, "--reset-then-reuse-values"));
  await killEdge(cluster);
  await startEdge(cluster);
}

export const edgeName = (cluster) => `${cluster.name}-edge`;
export const killEdge = (cluster) => stop(edgeName(cluster));

/** Does what a kubelet and the Job controller would with the Jobs that `helm uninstall` waits for. Gives the last one's output. */
export async function runUninstallJobs(cluster) {
  await runJob(cluster, "hopwise-leave-check");
  return runJob(cluster, "hopwise-leave");
}

async function runJob(cluster, name) {
  const job = await waitFor(`the Job ${name}`, async () =>
    (await cluster.list("jobs", "-n", "hopwise-system")).find(({ metadata }) => metadata.name === name),
  );
  const kubeconfig = await cluster.kubeconfigOf("hopwise-system", job.spec.template.spec.serviceAccountName);
  const output = await run(inside(OUTER, commandOf(job, { "--kubeconfig": kubeconfig })));
  const now = new Date().toISOString();
  const conditions = ["SuccessCriteriaMet", "Complete"].map((type) => ({ type, status: "True" }));
  const done = { startTime: now, completionTime: now, succeeded: 1, conditions };
  await cluster.patchStatus("job", "hopwise-system", job.metadata.name, done);
  return output;
}

/** A hub that knows these resources, and an edge in each cluster. */
export async function startHopwise(clusters, resources, edgeOptions?) {
  await startHub();
  await apply(resources, []);
  await allSettled(Object.values(clusters).map((cluster) => installEdge(cluster, edgeOptions)));
  await settled();
}

/** An edge for a cluster that the lab does not run. */
export async function startFolderEdge(name) {
  const env = { HOPWISE_JOIN_TOKEN: (await hopwise(["token", "join", name])).trim() };
  const folders = ["--data", join(RUN, `${name}-data`), "--out", join(RUN, `${name}-out`)];
  start(OUTER, `${name}-edge`, [...HOPWISE, "edge", "--hub", "127.0.0.1:8471", ...folders], { env });
}
