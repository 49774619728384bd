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
import { hopwise, installEdge, remove, settled, startHub, tryHopwise } from "./support/hopwise.ts";
import { watchAsMultiPrimary } from "./support/multi-primary.ts";
import { answeredBy, losesNoCall, rejectedUpdates, writeRequests } from "./support/observe.ts";

const LOCAL_HOST = "reviews.shop.svc.cluster.local";
const SELECTOR = { app: "reviews" };
/** Calls go on for this long after a step, until the proxies have it. */
const AFTERMATH_MS = 3000;
let caller, east, client, gateway, reviews;

beforeAll(async () => {
  const lab = await startClusters({ caller: ["east"], east: [] }, { trustDomain: "mesh.example" });
  [{ caller, east }, client, gateway] = [lab.clusters, lab.client, lab.gateways.east];
  reviews = await Pod.start(east, { name: "reviews", namespace: "shop", host: 11, labels: SELECTOR });
  await addService("reviews", [reviews], SELECTOR);
});
afterAll(takeDown);

const running = () => [caller, east].flatMap(({ kubeconfig }) => ["--kubeconfig", kubeconfig]);
const applyText = (text, ...flags) => hopwise(["apply", "-f", "-", ...flags], text);
const servicesIn = (text) => loadAll(text).filter(({ kind }) => kind !== "Cluster" && kind !== "Network");

async function answersAt(host) {
  await answeredBy(client, { host, port: 80 }, ["east"]);
  await answeredBy(client, { host, port: 9000, tcp: true }, ["east"]);
}

function underCalls(host, step) {
  return losesNoCall(client, ["east"], () => step().then(() => sleep(AFTERMATH_MS)), host);
}

/** The SNI of the calls that the provider's gateway passes on while some are made. */
async function namesAtGateway(host) {
  const counts = async () => (await gateway.admin("clusters")).match(/^outbound_\S+::cx_total::\d+/gm) ?? [];
  const before = await counts();
  await answeredBy(client, { host, port: 9000, tcp: true }, ["east"]);
  const grown = (await counts()).filter((line) => line.startsWith("outbound_.9000") && !before.includes(line));
  return [...new Set(grown.map((line) => /_\._\.([^:]+)/.exec(line)[1]))];
}

describe("from multi-primary mode", () => {
  let fleet;

  test("the import changes nothing, shows no credential, and gives the same from files", async () => {
    // As Istio's guide has it, so that the name resolves in the caller's cluster.
    await caller.apply(serviceObjects("reviews", [reviews], SELECTOR)[0]);
    await allSettled([watchAsMultiPrimary(caller, [east]), watchAsMultiPrimary(east, [caller])]);
    await answersAt(LOCAL_HOST);
    expect(await namesAtGateway(LOCAL_HOST)).toEqual([LOCAL_HOST]);

    const writes = () => Promise.all([caller, east].map(writeRequests));
    const before = await writes();
    const { code, stdout, stderr } = await tryHopwise(["import", "multi-primary", ...running()]);
    expect([code, stderr]).toEqual([0, "Printed 8 resources, with 0 warnings. No cluster was changed.\n"]);
    expect(await writes()).toEqual(before);
    expect(stdout).not.toMatch(/token|certificate/);
    fleet = stdout;

    const kinds = "namespaces,nodes,pods,services,configmaps,gateways.networking.istio.io,virtualservices";
    for (const cluster of [caller, east])
      writeFileSync(join(RUN, `${cluster.name}.yaml`), await cluster.kubectl("get", kinds, "-A", "-o", "yaml"));
    const files = ["caller", "east"].flatMap((name) => ["-f", join(RUN, `${name}.yaml`)]);
    expect((await tryHopwise(["import", "multi-primary", ...files])).stdout).toBe(fleet);
  });

  test("the move loses no call to the local name", async () => {
    await startHub();
    await underCalls(LOCAL_HOST, async () => {
      await applyText(await hopwise(["import", "multi-primary", "--clusters-only", ...running()]));
      await allSettled([caller, east].map((cluster) => installEdge(cluster)));
      await settled();
      await applyText(fleet, "--wait");
      await sleep(AFTERMATH_MS);
      for (const cluster of [caller, east])
        await cluster.kubectl("-n", "istio-system", "delete", "secret", "-l", "istio/multiCluster=true");
    });
    expect(await namesAtGateway(LOCAL_HOST)).toEqual(["reviews.shop.hopwise.internal"]);
  });

  test("nor does the way back", async () => {
    await underCalls(LOCAL_HOST, async () => {
      await allSettled([watchAsMultiPrimary(caller, [east]), watchAsMultiPrimary(east, [caller])]);
      await waitFor("the remote endpoints", async () =>
        (await client.admin("clusters")).includes(`outbound|9000||${LOCAL_HOST}::${east.gatewayAddress}:15443`),
      );
      await remove(servicesIn(fleet));
    });
    expect(await namesAtGateway(LOCAL_HOST)).toEqual([LOCAL_HOST]);
    expect(await routeObjects(caller)).toEqual([]);
  });
});

describe("from Admiral", () => {
  let fleet;
  // With no kube-proxy, the provider's entry has the pod's address in place of the Service's name.
  const generate = async () => {
    await east.apply(admiralGateway, ...generatedFor(reviews.address, [8080, 8081]));
    await caller.apply(...generatedFor(east.gatewayAddress, [15443, 15443]));
  };

  test("the import keeps the host, its address and its ports", async () => {
    for (const cluster of [caller, east]) {
      await cluster.kubectl("-n", "istio-system", "delete", "secret", "-l", "istio/multiCluster=true");
      await cluster.addNamespaces([SYNC_NAMESPACE]);
    }
    await caller.kubectl("-n", "shop", "delete", "service", "reviews");
    await caller.apply(admiralDeployment("web", "client"));
    await east.apply(admiralDeployment("shop", "reviews"), ...admiralKinds);
    const dependency = {
      apiVersion: "admiral.io/v1alpha1",
      kind: "Dependency",
      metadata: { name: "client", namespace: SYNC_NAMESPACE },
      spec: { source: "client", identityLabel: "identity", destinations: ["reviews"] },
    };
    await waitFor("Admiral's kinds", () => east.apply(dependency).then(() => true));
    await generate();
    await answersAt(ADMIRAL_HOST);
    expect(await namesAtGateway(ADMIRAL_HOST)).toEqual([ADMIRAL_HOST]);

    const { stdout, stderr } = await tryHopwise(["import", "admiral", ...running()]);
    expect(stderr).toContain("with 0 warnings");
    fleet = stdout;
    expect(servicesIn(fleet).map(({ spec }) => spec)).toEqual([
      {
        hosts: [ADMIRAL_HOST],
        address: ADMIRAL_ADDRESS,
        ports: [
          { number: 80, protocol: "HTTP", targetPort: 8080 },
          { number: 9000, protocol: "TCP", targetPort: 8081 },
        ],
        providers: ["east"],
      },
    ]);
  });

  test("the move loses no call to Admiral's host", async () => {
    await underCalls(ADMIRAL_HOST, async () => {
      await applyText(fleet, "--wait");
      for (const cluster of [caller, east]) {
        await sleep(AFTERMATH_MS);
        await cluster.kubectl("-n", SYNC_NAMESPACE, "delete", "serviceentries", "--all");
      }
      await sleep(AFTERMATH_MS);
      for (const cluster of [caller, east])
        await cluster.kubectl("-n", SYNC_NAMESPACE, "delete", "destinationrules", "--all");
      await east.kubectl("-n", "istio-system", "delete", "gateways.networking.istio.io", admiralGateway.metadata.name);
    });
    expect(await namesAtGateway(ADMIRAL_HOST)).toEqual(["reviews.shop.hopwise.internal"]);
  });

  test("nor does the way back", async () => {
    await underCalls(ADMIRAL_HOST, async () => {
      await generate();
      await sleep(AFTERMATH_MS);
      await remove(servicesIn(fleet));
    });
    expect(await namesAtGateway(ADMIRAL_HOST)).toEqual([ADMIRAL_HOST]);
    expect([...(await rejectedUpdates(client)), ...(await rejectedUpdates(gateway))]).toEqual([]);
  });
});
