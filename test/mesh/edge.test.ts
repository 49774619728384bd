import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, expect, test } from "vitest";
import { call, callDuring } from "../../infra/meshlab/calls.ts";
import { stop, takeDown, waitFor } from "../../infra/meshlab/machine.ts";
import { setName } from "../../infra/meshlab/network.ts";
import { Pod } from "../../infra/meshlab/pod.ts";
import {
  CALLER_IDENTITY,
  FIVE_LINKS,
  HTTP,
  routeObjects,
  startClusters,
  startReviews,
  TCP,
} from "./support/clusters.ts";
import * as hub from "./support/hopwise.ts";
import { answeredBy, answerers, writeRequests } from "./support/observe.ts";
import { DELETION, EDIT, timeExport, timeRepair, unexport } from "./support/timings.ts";

// One fleet goes through these tests in order: caller -> dmz -> core -> east <-> west.
let lab;

const allWriteRequests = () => Promise.all(Object.values(lab.clusters).map(writeRequests));
const namesIn = async (cluster) =>
  (await routeObjects(cluster)).map(({ kind, metadata }) => `${kind}/${metadata.name}`);
const clusterStatus = async (name) => (await hub.status()).clusters.find((each) => each.name === name);

const findingOf = (code) =>
  waitFor(`the finding ${code}`, async () => (await hub.status()).findings.find((each) => each.code === code));
const usersObject = (kind, spec) => ({
  apiVersion: "networking.istio.io/v1",
  kind,
  metadata: { name: "theirs", namespace: "web" },
  spec,
});

/** Another name for the pods of shop/reviews. */
function alias(name, consumers = ["caller"]) {
  const spec = { ports: [{ name: "http", number: 80, targetPort: 8080 }], selector: { app: "reviews" } };
  return hub.resource("GlobalService", name, { ...spec, providers: ["east"], consumers }, "shop");
}

beforeAll(async () => {
  lab = await startClusters(FIVE_LINKS);
  await startReviews(lab.clusters.east);
  await hub.startHopwise(lab.clusters, hub.fleet(FIVE_LINKS, ["dmz", "core"]));
});
afterAll(takeDown);

test("a label makes a Service callable over two transit clusters", async () => {
  console.log(`From the label to the first answer: ${await timeExport(lab.clusters.east, lab.client)} ms`);
  expect((await answeredBy(lab.client, HTTP, ["east"])).callers).toEqual([CALLER_IDENTITY]);
  await answeredBy(lab.client, TCP, ["east"]);
});

test("an idle fleet writes nothing", async () => {
  const logBytes = () =>
    readdirSync(hub.HUB_DATA, { recursive: true })
      .filter((path) => path.startsWith("log"))
      .map((path) => [path, statSync(join(hub.HUB_DATA, path)).size]);
  const written = async () => ({
    revision: (await hub.settled()).revision,
    requests: await allWriteRequests(),
    log: logBytes(),
  });
  const before = await written();
  expect(Math.min(before.log.length, ...before.requests)).toBeGreaterThan(0);
  // An absence has no condition to wait for. This spans several heartbeats and many DNS answers.
  await sleep(30_000);
  expect(await written()).toEqual(before);
});

test("a deleted or edited object comes back", async () => {
  console.log(`A deleted entry was back after ${await timeRepair(lab.clusters.caller, ...DELETION)} ms`);
  console.log(`An edited entry was right after ${await timeRepair(lab.clusters.caller, ...EDIT)} ms`);
  await answeredBy(lab.client, HTTP, ["east"]);
});

test("with the hub killed, calls go on and follow a gateway's host name; back, it rewrites nothing", async () => {
  const { core, dmz } = lab.clusters;
  const settings = { name: "moved", namespace: "istio-system", host: 3, labels: { istio: "eastwestgateway" } };
  const moved = await Pod.start(core, { ...settings, account: "eastwest", role: "router" });
  await dmz.subnet.allow(moved.address);
  await hub.settled();

  const calls = await callDuring(lab.client, { ...HTTP, count: 1000 }, async () => {
    await hub.killHub();
    setName(core.gatewayHost, moved.address);
    await waitFor("dmz's gateway to use only the new address", async () => {
      const endpoints = (await lab.gateways.dmz.admin("clusters")).match(/^outbound_\.80_.*hopwise\.internal::\d.*/gm);
      return endpoints.every((line) => line.includes(`::${moved.address}:`));
    });
  });
  console.log(`Without the hub: ${JSON.stringify(calls.answers)}`);
  expect(answerers(calls)).toEqual(["east"]);
  await stop(lab.gateways.core.netns);
  await answeredBy(lab.client, HTTP, ["east"]);

  const before = await allWriteRequests();
  await hub.startHub();
  await hub.settled();
  // An edge that has applied one more service has been through all that the hub sent before it.
  const sizes = () => Promise.all(Object.values(lab.clusters).map(async (each) => (await routeObjects(each)).length));
  const sizesBefore = await sizes();
  const extra = alias("extra", Object.keys(FIVE_LINKS));
  await hub.apply([extra]);
  const added = (await sizes()).map((size, index) => size - sizesBefore[index]);
  // Each gateway on the way gets a new marker too.
  const markers = Object.keys(lab.clusters).map((name) => Number(["dmz", "core", "east"].includes(name)));
  expect(await allWriteRequests()).toEqual(before.map((count, index) => count + added[index] + markers[index]));
  await hub.remove([extra]);
});

test("a rescheduled edge keeps its identity and rewrites nothing, even while DNS fails", async () => {
  const { core, dmz } = lab.clusters;
  const before = await writeRequests(dmz);
  await hub.killEdge(dmz);
  await waitFor("the hub to miss the edge", async () => (await clusterStatus("dmz")).edge === "disconnected");
  setName(core.gatewayHost);
  await hub.startEdge(dmz);
  await hub.settled();
  // Repairing an object shows that the edge has its desired set: it must be the only write.
  await dmz.kubectl("-n", "istio-system", "delete", "destinationrule", "hopwise-wire", "--wait=false");
  await waitFor("the rule", async () => (await namesIn(dmz)).includes("DestinationRule/hopwise-wire"));
  expect(await writeRequests(dmz)).toBe(before + 2);
  setName(core.gatewayHost, core.subnet.ip(3));
});

test("calls outlive an API server's outage, and a change made meanwhile arrives after it", async () => {
  const { caller } = lab.clusters;
  await caller.stopApiServer();
  await hub.apply([alias("late")], []);
  await waitFor("status to show the outage", async () => (await clusterStatus("caller")).state === "refused");
  await answeredBy(lab.client, HTTP, ["east"]);
  await caller.startApiServer();
  await answeredBy(lab.client, { host: "late.shop.global", port: 80 }, ["east"]);
  await hub.remove([alias("late")]);
});

test("an object that Istio's webhook refuses shows in status with the reason, and holds up nothing else", async () => {
  const { caller } = lab.clusters;
  // Hopwise renders nothing that the webhook would refuse, so a policy spoils one entry on its way there.
  const name = "call.spoilt.shop.global";
  const rule = { apiGroups: ["networking.istio.io"], apiVersions: ["*"], resources: ["serviceentries"] };
  const expression = `[JSONPatch{op: "replace", path: "/spec/addresses/0", value: "not.an.address"}]`;
  const common = { apiVersion: "admissionregistration.k8s.io/v1beta1", metadata: { name: "spoil" } };
  const spec = {
    matchConstraints: { resourceRules: [{ ...rule, operations: ["CREATE", "UPDATE"], resourceNames: [name] }] },
    reinvocationPolicy: "Never",
    mutations: [{ patchType: "JSONPatch", jsonPatch: { expression } }],
  };
  await caller.apply(
    { ...common, kind: "MutatingAdmissionPolicy", spec },
    { ...common, kind: "MutatingAdmissionPolicyBinding", spec: { policyName: "spoil" } },
  );
  const probe = {
    apiVersion: "networking.istio.io/v1",
    kind: "ServiceEntry",
    metadata: { name, namespace: "web" },
    spec: {
      hosts: ["probe.test"],
      addresses: ["192.0.2.2"],
      resolution: "STATIC",
      endpoints: [{ address: "192.0.2.1" }],
    },
  };
  await waitFor("the policy", () =>
    caller.apply(probe).then(
      () => false,
      ({ message }) => message.includes("denied"),
    ),
  );
  await caller.kubectl("-n", "web", "delete", "serviceentry", name, "--ignore-not-found");

  await hub.apply([alias("spoilt"), alias("sound")], []);
  await answeredBy(lab.client, { host: "sound.shop.global", port: 80 }, ["east"]);
  await waitFor("the refusal", async () => (await clusterStatus("caller")).refusals.length === 1);
  const { stdout } = await hub.tryHopwise(["status"]);
  expect(stdout).toContain(name);
  expect(stdout).toContain('admission webhook "validation.istio.io" denied the request');
  await hub.remove([alias("sound")]);
  await hub.remove([alias("spoilt")]);
  await hub.settled();
});

test("a Sidecar that hides a shared host is reported, and the egress entry that the report names mends it", async () => {
  const { caller } = lab.clusters;
  await caller.apply(usersObject("Sidecar", { egress: [{ hosts: ["./*"] }] }));
  await waitFor("the host to be hidden", async () => (await call(lab.client, { ...HTTP, count: 1 })).answers.ENOTFOUND);
  const [, entry] = /"([^"]+)"/.exec((await findingOf("sidecar-hides-hosts")).fix);
  await caller.apply(usersObject("Sidecar", { egress: [{ hosts: ["./*", entry] }] }));
  await answeredBy(lab.client, HTTP, ["east"]);
  await caller.kubectl("-n", "web", "delete", "sidecar", "theirs");
});

test("a user's ServiceEntry for a shared host is reported, and calls work once it is gone", async () => {
  const { caller } = lab.clusters;
  const before = await routeObjects(caller);
  const ports = [{ name: "http", number: 80, protocol: "HTTP" }];
  await caller.apply(usersObject("ServiceEntry", { hosts: [HTTP.host], ports, resolution: "STATIC" }));
  expect((await findingOf("host-claimed")).message).toContain("web/theirs");
  await caller.kubectl("-n", "web", "delete", "serviceentry", "theirs");
  await answeredBy(lab.client, HTTP, ["east"]);
  expect(await routeObjects(caller)).toEqual(before);
});

test("a headless Service with an unnamed port is callable as a whole", async () => {
  const { east } = lab.clusters;
  const metadata = { name: "headless", namespace: "shop", labels: { "hopwise.io/export": "true" } };
  const spec = { clusterIP: "None", selector: { app: "reviews" }, ports: [{ port: 7000, targetPort: 8081 }] };
  await east.apply({ apiVersion: "v1", kind: "Service", metadata, spec });
  await answeredBy(lab.client, { host: "headless.shop.global", port: 7000, tcp: true }, ["east"]);
  await findingOf("headless");
  await east.kubectl("-n", "shop", "delete", "service", "headless");
  await waitFor("its objects to go", async () => (await namesIn(lab.clusters.caller)).length === 3);
  await hub.settled();
});

test("a mass deletion waits until an operator confirms it", async () => {
  const many = Array.from({ length: 12 }, (_, n) => alias(`many-${n}`));
  await hub.apply(many);
  await hub.remove(many, []);
  const held = await waitFor("the hold", async () => (await clusterStatus("caller")).heldDeletion);
  expect([held.objects, (await namesIn(lab.clusters.caller)).length]).toEqual([24, 27]);
  await waitFor("every hold to be confirmed", async () => {
    const { clusters, holds } = await hub.status();
    for (const { name } of clusters.filter((each) => each.heldDeletion)) await hub.hopwise(["confirm", name]);
    return holds.length === 0 && clusters.every(({ state }) => state === "in-sync");
  });
  expect(await namesIn(lab.clusters.caller)).toHaveLength(3);
});

test("removing the label removes every object", async () => {
  expect(await namesIn(lab.clusters.core)).toContain("Gateway/hopwise-east-west");
  await unexport(lab.clusters.east, lab.clusters);
});
