import { afterAll, beforeAll, expect, test } from "vitest";
import { call } from "../../infra/meshlab/calls.ts";
import { allSettled } from "../../infra/meshlab/lab.ts";
import { shell, takeDown, waitFor } from "../../infra/meshlab/machine.ts";
import { namesAsked } from "../../infra/meshlab/network.ts";
import { Pod } from "../../infra/meshlab/pod.ts";
import { startClusters } from "./support/clusters.ts";
import { fleet, hopwise, HUB_DATA, settled, startHopwise, status } from "./support/hopwise.ts";
import { answeredBy, rejectedUpdates } from "./support/observe.ts";

const LINKS = { caller: ["dmz"], dmz: ["core"], core: ["east"], east: [] };
const NAMES = ["kafka-0", "kafka-1", "kafka-2"];
const ZONES = ["global", "svc.clusterset.local"];
const metadata = { name: "kafka", namespace: "shop" };

let lab, pods;

const startPod = (name, host) => {
  const labels = { app: "kafka", "statefulset.kubernetes.io/pod-name": name };
  return Pod.start(lab.clusters.east, { name, namespace: "shop", host, labels });
};
const importsIn = (name) => lab.clusters[name].list("serviceimports.multicluster.x-k8s.io", "-A");

async function eachAnswersByName() {
  for (const name of NAMES) {
    for (const zone of ZONES) {
      const host = `${name}.east.kafka.shop.${zone}`;
      for (const target of [{ port: 80 }, { port: 9092, tcp: true }]) {
        const { answers } = await answeredBy(lab.client, { host, ...target }, ["east"]);
        expect(answers).toEqual({ [`east/${name}`]: 20 });
      }
    }
  }
}

beforeAll(async () => {
  lab = await startClusters(LINKS);
  pods = await allSettled(NAMES.map((name, at) => startPod(name, 20 + at)));
  const flags = ["--set", "serviceExports=true,mcsCrds=true"];
  await startHopwise(lab.clusters, fleet(LINKS, ["dmz", "core"]), { values: { caller: flags, east: flags } });
  const ports = [
    { name: "http", port: 80, targetPort: 8080 },
    { name: "tcp-broker", port: 9092, targetPort: 8081 },
  ];
  await lab.clusters.east.apply(
    { apiVersion: "v1", kind: "Service", metadata, spec: { clusterIP: "None", selector: { app: "kafka" }, ports } },
    { apiVersion: "multicluster.x-k8s.io/v1alpha1", kind: "ServiceExport", metadata },
  );
});
afterAll(takeDown);

test("a ServiceExport gets its conditions, and its name is routed over two transits", async () => {
  const { caller, east } = lab.clusters;
  await east.kubectl("-n", "shop", "wait", "--for=condition=Ready", "serviceexport/kafka", "--timeout=120s");
  const host = "kafka.shop.svc.clusterset.local";
  const { answers } = await answeredBy(lab.client, { host, port: 9092, tcp: true, count: 60 }, ["east"]);
  expect(Object.keys(answers)).toHaveLength(3);
  await waitFor("the ServiceImport", async () =>
    expect(await importsIn("caller")).toMatchObject([
      { metadata, spec: { type: "Headless" }, status: { clusters: [{ cluster: "east" }] } },
    ]),
  );
  await caller.kubectl("-n", "shop", "delete", "serviceimport", "kafka");
  await waitFor("the ServiceImport to be back", async () => (await importsIn("caller")).length === 1);
  expect((await status()).findings.map(({ code }) => code)).not.toContain("mcs-objects-behind");

  const listeners = await lab.gateways.east.admin("config_dump?resource=dynamic_listeners");
  expect([listeners.includes("kafka.shop.hopwise.internal"), listeners.includes("clusterset")]).toEqual([true, false]);
  expect(await rejectedUpdates(lab.gateways.east)).toEqual([]);

  const unknown = await call(lab.client, { host: "secret.shop.svc.clusterset.local", port: 80, count: 1 });
  expect([unknown.callers, namesAsked().filter((name) => name.includes("clusterset"))]).toEqual([[], []]);
});

test("each pod of a StatefulSet answers under its own names through two transits", async () => {
  await eachAnswersByName();
  expect(await hopwise(["explain", "kafka-1.east.kafka.shop.global", "--from", "caller"])).toMatch(/dmz.*core.*east/);
  expect(await hopwise(["get", "hosts"])).toContain("kafka-2.east.kafka.shop.global");
  expect(await rejectedUpdates(lab.client)).toEqual([]);
});

test("the pods keep their names over a restart at other addresses, which the log never sees", async () => {
  const { revision } = await settled();
  for (const [at, name] of NAMES.entries()) {
    await pods[at].delete();
    pods[at] = await startPod(name, 30 + at);
  }
  await eachAnswersByName();
  expect((await settled()).revision).toBe(revision);
  const log = await shell("cat $(find . -type f -path '*changes*')", { cwd: HUB_DATA });
  expect([log.includes("kafka-2"), /10\.77\.4\.[23]\d/.test(log)]).toEqual([true, false]);
});

test("the ServiceImports and the names go with the export", async () => {
  await lab.clusters.east.kubectl("-n", "shop", "delete", "serviceexport", "kafka");
  for (const name of ["caller", "east"])
    await waitFor(`the ServiceImport of ${name} to go`, async () => (await importsIn(name)).length === 0);
  await settled();
  expect(await hopwise(["get", "hosts"])).not.toContain("kafka");
});
