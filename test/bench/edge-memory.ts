// Measures the peak memory of a real edge that holds 2,000 objects on a real API server, and exits with 1 over 150 MiB.
// As root: npm run bench:edge-memory
import { readFileSync } from "node:fs";
import { startLab } from "../../infra/meshlab/lab.ts";
import { pidOf, run, takeDown, waitFor } from "../../infra/meshlab/machine.ts";
import { clusterNamed, routeObjects } from "../mesh/support/clusters.ts";
import * as hub from "../mesh/support/hopwise.ts";

const LIMIT_MIB = 150;
/** Each is a ServiceEntry and a DestinationRule in the caller. */
const SERVICES = 1000;

const caller = clusterNamed("caller");
const names = Array.from({ length: SERVICES }, (_, n) => `service-${n}`);
const portsWith = (number) => [
  { name: "http", number: 80, targetPort: 8080 },
  { name: "grpc", number },
];
const servicesWith = (port) =>
  names.map((name) => {
    const spec = { ports: portsWith(port), selector: { app: name }, serviceAccounts: [name] };
    return hub.resource("GlobalService", name, { ...spec, providers: ["east"], consumers: ["caller"] }, "shop");
  });

function report(when) {
  const status = readFileSync(`/proc/${pidOf(hub.edgeName(caller))}/status`, "utf8");
  const mib = (field) => Math.round(Number(new RegExp(`${field}:\\s+(\\d+)`).exec(status)[1]) / 1024);
  console.log(`${when}: peak ${mib("VmHWM")} MiB, now ${mib("VmRSS")} MiB`);
  if (mib("VmHWM") > LIMIT_MIB) process.exitCode = 1;
}

/** Nothing runs them: the edge sees only their objects. */
async function addWorkloads() {
  await caller.addNamespaces(["web"]);
  const env = Array.from({ length: 40 }, (_, n) => ({ name: `SETTING_${n}`, value: "x".repeat(60) }));
  const items = names.slice(0, 500).flatMap((app) => [
    ...[0, 1, 2, 3].map((n) => ({
      apiVersion: "v1",
      kind: "Pod",
      metadata: { name: `${app}-${n}`, namespace: "web", labels: { app, version: "v1" } },
      spec: { containers: [{ name: "app", image: "none", env }] },
    })),
    {
      apiVersion: "v1",
      kind: "Service",
      metadata: { name: app, namespace: "web" },
      spec: { clusterIP: "None", selector: { app }, ports: [{ name: "http", port: 80 }] },
    },
  ]);
  const input = JSON.stringify({ apiVersion: "v1", kind: "List", items });
  await run(caller.kubectlCommand("create", "--validate=false", "-f", "-"), { input });
}

async function holdsAll(port) {
  await waitFor("the edge to confirm", async () => {
    const { clusters, revision, plannedRevision } = await hub.status();
    return (
      plannedRevision >= revision && clusters.every(({ edge, state }) => edge === "connected" && state === "in-sync")
    );
  });
  await waitFor("all the objects", async () => {
    const current = (await routeObjects(caller)).filter(({ spec }) =>
      JSON.stringify(spec).includes(`"number":${port}`),
    );
    return current.length === 2 * SERVICES;
  });
}

try {
  await startLab([caller]);
  await hub.startHub();
  // The provider only has to confirm its routes, which an edge that writes to files does.
  const gateway = { addresses: [caller.gatewayHost] };
  await hub.apply([hub.resource("Cluster", "caller", {}), hub.resource("Cluster", "east", { gateway })], []);
  await hub.startFolderEdge("east");
  await hub.installEdge(caller);
  report("With no objects");

  await hub.apply(servicesWith(9000), []);
  await holdsAll(9000);
  report("After writing 2,000 objects");

  for (const port of [9001, 9002]) {
    await hub.apply(servicesWith(port), []);
    await holdsAll(port);
  }
  report("After changing them all twice");

  const { revision } = await hub.status();
  await addWorkloads();
  await waitFor("a report", async () => (await hub.status()).revision > revision);
  report("After 2,000 pods and 500 Services came to its cluster");

  await hub.killEdge(caller);
  await hub.startEdge(caller);
  await caller.kubectl("-n", "hopwise-system", "delete", "serviceentry", "call.service-0.shop.global", "--wait=false");
  await holdsAll(9002);
  report("After a restart with an empty data folder");
} finally {
  await takeDown();
}
