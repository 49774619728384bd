import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { loadAll } from "js-yaml";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { allSettled } from "../../infra/meshlab/lab.ts";
import { RUN, takeDown, waitFor } from "../../infra/meshlab/machine.ts";
import { Pod } from "../../infra/meshlab/pod.ts";
import { ADMIRAL_ADDRESS, ADMIRAL_HOST, admiralDeployment, admiralGateway, admiralKinds } from "./support/admiral.ts";
import { generatedFor, SYNC_NAMESPACE } from "./support/admiral.ts";
import { addService, routeObjects, serviceObjects, startClusters } from "./support/clusters.ts";
import { hopwise, installEdge, settled, startHub, tryHopwise } from "./support/hopwise.ts";
import { watchAsMultiPrimary } from "./support/multi-primary.ts";
import { answeredBy, losesNoCall, rejectedUpdates, writeRequests } from "./support/observe.ts";

const LOCAL_HOST = "reviews.shop.svc.cluster.local";
const WIRE_HOST = "reviews.shop.hopwise.internal";
const SELECTOR = { app: "reviews" };
const PROVIDERS = ["east", "west"];
/** Calls go on for this long after a step, until the proxies have it. */
const AFTERMATH_MS = 3000;
let caller, east, west, all, gateways, pods;
/** One calls from a cluster with no pods of the service, and the other from beside one. */
let client, neighbour;

beforeAll(async () => {
  const lab = await startClusters(
    { caller: PROVIDERS, east: ["west"], west: ["east"] },
    { trustDomain: "mesh.example" },
  );
  [{ caller, east, west }, all, { client, gateways }] = [lab.clusters, Object.values(lab.clusters), lab];
  [neighbour, ...pods] = await allSettled([
    Pod.start(east, { name: "client", namespace: "web", host: 10, labels: { app: "client" } }),
    ...[east, west].map((each) =>
      Pod.start(each, { name: `reviews-${each.name}`, namespace: "shop", host: 11, labels: SELECTOR }),
    ),
  ]);
  for (const pod of pods) await addService("reviews", [pod], SELECTOR);
});
afterAll(takeDown);

const running = () => all.flatMap(({ kubeconfig }) => ["--kubeconfig", kubeconfig]);
const applyText = async (text, ...flags) =>
  JSON.parse(await hopwise(["apply", "-f", "-", "-o", "json", ...flags], text)).revision;
const servicesIn = (text) => loadAll(text).filter(({ kind }) => kind !== "Cluster" && kind !== "Network");
const revert = (revision) => hopwise(["revert", `${revision}`, "--allow-loss", "--wait"]);
const tcpTo = (host) => ({ host, port: 9000, tcp: true });
const pause = () => sleep(AFTERMATH_MS);

const addSecrets = () =>
  allSettled(
    all.map((one) =>
      watchAsMultiPrimary(
        one,
        all.filter((each) => each !== one),
      ),
    ),
  );
const deleteSecrets = () =>
  allSettled(
    all.map((each) => each.kubectl("-n", "istio-system", "delete", "secret", "-l", "istio/multiCluster=true")),
  );

async function answersAt(host) {
  for (const pod of [client, neighbour]) {
    await answeredBy(pod, { host, port: 80 }, PROVIDERS);
    await answeredBy(pod, tcpTo(host), PROVIDERS);
  }
}

function underCalls(host, step) {
  return losesNoCall(client, PROVIDERS, () => losesNoCall(neighbour, PROVIDERS, () => step().then(pause), host), host);
}

/** The SNI of the calls that a provider's gateway passes on while some are made. It shows whose routes they take. */
async function namesAtGateway(host) {
  const counts = async () =>
    (await gateways.east.admin("clusters")).match(/^outbound_\.9000\S+::cx_total::[1-9]\d*/gm) ?? [];
  const before = await counts();
  await answeredBy(client, tcpTo(host), PROVIDERS);
  const grown = (await counts()).filter((line) => !before.includes(line));
  return [...new Set(grown.map((line) => /_\._\.([^:]+)/.exec(line)[1]))];
}

describe("from multi-primary mode", () => {
  let fleet, revision;

  test("the import changes nothing, shows no credential, and gives the same from files", async () => {
    // As Istio's guide has it, so that the name resolves in the caller's cluster.
    await caller.apply(serviceObjects("reviews", pods, SELECTOR)[0]);
    // This one selects no pod, so it is not imported, and must not fail over with its namespace.
    for (const each of all) await each.apply(serviceObjects("idle", pods, { app: "idle" })[0]);
    await addSecrets();
    await answersAt(LOCAL_HOST);
    expect(await namesAtGateway(LOCAL_HOST)).toEqual([LOCAL_HOST]);

    const before = await Promise.all(all.map(writeRequests));
    const { code, stdout, stderr } = await tryHopwise(["import", "multi-primary", ...running()]);
    expect([code, stderr]).toEqual([0, expect.stringMatching(/sidecar for shop\/idle.*with 1 warning/s)]);
    expect(await Promise.all(all.map(writeRequests))).toEqual(before);
    expect(stdout + stderr).not.toMatch(/token|certificate/);
    fleet = stdout;

    const kinds = "namespaces,nodes,pods,services,configmaps,gateways.networking.istio.io,virtualservices";
    const fileOf = ({ name }) => join(RUN, `${name}.yaml`);
    for (const each of all) writeFileSync(fileOf(each), await each.kubectl("get", kinds, "-A", "-o", "yaml"));
    expect(await hopwise(["import", "multi-primary", ...all.flatMap((each) => ["-f", fileOf(each)])])).toBe(fleet);
  });

  test("the move loses no call to the local name", async () => {
    await startHub();
    await underCalls(LOCAL_HOST, async () => {
      await applyText(await hopwise(["import", "multi-primary", "--clusters-only", ...running()]));
      await allSettled(all.map((cluster) => installEdge(cluster)));
      await settled();
      revision = await applyText(fleet, "--wait");
      await pause();
      await deleteSecrets();
    });
    expect(await namesAtGateway(LOCAL_HOST)).toEqual([WIRE_HOST]);
    await answeredBy(neighbour, tcpTo(LOCAL_HOST), ["east"]);
    expect((await east.list("virtualservices", "-n", "shop")).flatMap(({ spec }) => spec.hosts)).toEqual([LOCAL_HOST]);
  });

  test("nor does the way back", async () => {
    await underCalls(LOCAL_HOST, async () => {
      await addSecrets();
      await waitFor("the remote endpoints", async () => {
        const known = await client.admin("clusters");
        return [east, west].every((each) => known.includes(`|9000||${LOCAL_HOST}::${each.gatewayAddress}:15443`));
      });
      await pause();
      await revert(revision);
    });
    expect(await namesAtGateway(LOCAL_HOST)).toEqual([LOCAL_HOST]);
    expect(await routeObjects(caller)).toEqual([]);
  });
});

describe("from Admiral", () => {
  let fleet, revision;
  // With no localities to hold them, calls would pass to and fro if both providers' entries led to the other.
  const generate = async () => {
    await west.apply(admiralGateway, ...generatedFor(pods[1]));
    await east.apply(admiralGateway, ...generatedFor(pods[0], west));
    await caller.apply(...generatedFor(undefined, east, west));
  };

  test("the import keeps the host, its address and its ports", async () => {
    await deleteSecrets();
    await allSettled(all.map((each) => each.addNamespaces([SYNC_NAMESPACE])));
    await caller.kubectl("-n", "shop", "delete", "service", "reviews");
    await caller.apply(admiralDeployment("web", "client"), ...admiralKinds);
    for (const each of [east, west]) await each.apply(admiralDeployment("shop", "reviews"));
    const dependency = {
      apiVersion: "admiral.io/v1alpha1",
      kind: "Dependency",
      metadata: { name: "client", namespace: SYNC_NAMESPACE },
      spec: { source: "client", identityLabel: "identity", destinations: ["reviews"] },
    };
    await waitFor("Admiral's kinds", () => caller.apply(dependency).then(() => true));
    await generate();
    await answersAt(ADMIRAL_HOST);
    expect(await namesAtGateway(ADMIRAL_HOST)).toEqual([ADMIRAL_HOST]);

    const { stdout, stderr } = await tryHopwise(["import", "admiral", ...running()]);
    fleet = stdout;
    expect(stderr).toMatch(/They became `consumers`.*with 0 warnings/s);
    const ports = [
      { number: 80, protocol: "HTTP", targetPort: 8080 },
      { number: 9000, protocol: "TCP", targetPort: 8081 },
    ];
    expect(servicesIn(fleet).map(({ spec }) => spec)).toEqual([
      { hosts: [ADMIRAL_HOST], address: ADMIRAL_ADDRESS, ports, providers: PROVIDERS },
    ]);
  });

  test("the move loses no call to Admiral's host", async () => {
    await underCalls(ADMIRAL_HOST, async () => {
      revision = await applyText(fleet, "--wait");
      // West goes before east, which still calls it, as one of two providers that call each other must.
      for (const cluster of [caller, west, east]) {
        await pause();
        await cluster.kubectl("-n", SYNC_NAMESPACE, "delete", "serviceentries", "--all");
      }
      await pause();
      for (const each of all) await each.kubectl("-n", SYNC_NAMESPACE, "delete", "destinationrules", "--all");
      for (const each of [east, west])
        await each.kubectl(
          "-n",
          "istio-system",
          "delete",
          "gateways.networking.istio.io",
          admiralGateway.metadata.name,
        );
    });
    expect(await namesAtGateway(ADMIRAL_HOST)).toEqual([WIRE_HOST]);
  });

  test("nor does the way back", async () => {
    await underCalls(ADMIRAL_HOST, async () => {
      await generate();
      await pause();
      await revert(revision);
    });
    expect(await namesAtGateway(ADMIRAL_HOST)).toEqual([ADMIRAL_HOST]);
    const proxies = [client, neighbour, ...Object.values(gateways)];
    expect((await Promise.all(proxies.map(rejectedUpdates))).flat()).toEqual([]);
  });
});
