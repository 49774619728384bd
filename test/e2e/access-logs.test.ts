import { status } from "@grpc/grpc-js";
import { expect, it, onTestFinished } from "vitest";
import { unpackRows } from "../../libs/sync/traffic/rows.ts";
import { freePort } from "../../infra/brokers/server.ts";
import { callerPod, logEntry, LOGGING_MESH, streamAs } from "../support/access-logs.ts";
import { cluster, service } from "../support/fleets.ts";
import { startHub } from "../support/hub.ts";
import { startEdgeOn } from "../support/kube/edge.ts";
import { startApiServer } from "../support/kube/objects.ts";
import { mixer } from "../support/mixer.ts";
import { metricsOf } from "../support/monitoring.ts";
import { until } from "../support/processes.ts";
import { scriptedHub } from "../support/scripted.ts";

const CALL = { upstream: "192.0.2.1:15443" };
const inIstio = (kind, name, spec) => mixer(kind, name, spec, "istio-system");
const dimensions = {
  source_service: 'source.service | "unknown"',
  source_version: 'source.labels["version"] | "unknown"',
  destination_service: 'destination.service | "unknown"',
  destination_version: 'destination.labels["version"] | "unknown"',
};
const labelNames = Object.keys(dimensions);

/** In the forms that Mixer's documents use. */
const MIXERS_RULES = [
  inIstio("instance", "RequestCountByService", {
    template: "istio.mixer.adapter.metric.Metric",
    params: { value: 1, dimensions: { source: "source.name", destination_ip: "destination.ip" } },
  }),
  inIstio("rule", "all", {
    match: 'match(destination.service.host, "*")',
    actions: [{ handler: "prometheus-handler", instances: ["RequestCountByService"] }],
  }),
  inIstio("handler", "prometheus-handler", {
    compiledAdapter: "prometheus",
    params: {
      metrics: [{ instanceName: "RequestCountByService", kind: "COUNTER", labelNames: ["source", "destination_ip"] }],
    },
  }),
  inIstio("metric", "requestcount", { value: "1", dimensions }),
  inIstio("metric", "requestduration", { value: 'response.duration | "0ms"', dimensions }),
  inIstio("prometheus", "handler", {
    metrics: [
      {
        name: "request_count",
        instance_name: "requestcount.metric.istio-system",
        kind: "COUNTER",
        label_names: labelNames,
      },
      {
        name: "request_duration",
        instance_name: "requestduration.metric.istio-system",
        kind: "DISTRIBUTION",
        buckets: { explicit_buckets: { bounds: [0.01, 1] } },
      },
    ],
  }),
  inIstio("rule", "promhttp", {
    actions: [{ handler: "handler.prometheus", instances: ["requestcount.metric", "requestduration.metric"] }],
  }),
];

async function startSeeing() {
  const pods = [callerPod("client", "127.0.0.2"), callerPod("plain", "127.0.0.3", {})];
  const [hub, api] = await Promise.all([startHub(), startApiServer(...LOGGING_MESH, ...pods)]);
  const east = cluster("east", { gateway: { addresses: ["192.0.2.1"] } });
  await hub.apply([
    cluster("web", { gateway: undefined }),
    east,
    service("reviews", { providers: [{ cluster: "east" }] }),
  ]);
  await hub.startEdges(["east"]);
  const [logPort, healthPort] = [await freePort(), await freePort()];
  const joining = ["--hub", hub.grpc, "--join-token", await hub.joinToken("web"), "--data", hub.sandbox.path("web")];
  const edge = startEdgeOn(api, hub.sandbox, ...joining, `--access-log-port=${logPort}`, `--health-port=${healthPort}`);
  await until(() => api.names("ServiceEntry").includes("call.reviews.shop.global"));
  await until(() => edge.logged("taking access logs").length > 0);
  const open = (pod = "client", address = "127.0.0.2") => {
    const stream = streamAs(`${pod}-5d8f-x.web`, address, logPort);
    onTestFinished(stream.close);
    return stream;
  };
  return { hub, edge, open, metrics: () => metricsOf(`http://127.0.0.1:${healthPort}`) };
}

it("takes only its own proxies' logs, and runs Mixer's rules on them, also after a restart without the hub", async () => {
  const { hub, edge, open, metrics } = await startSeeing();
  await hub.apply(MIXERS_RULES);
  await until(() => edge.logged("running the rules on requests").length === 1);

  const strangers = [open("client", "127.0.0.9"), open("plain", "127.0.0.3"), open("absent")];
  for (const stream of strangers) await stream.send([logEntry(CALL)]);
  const broken = open();
  await broken.sendBytes(Uint8Array.of(18, 99));
  const local = logEntry({ host: "db.web.svc.cluster.local" });
  await open().send([logEntry(CALL), logEntry({ ...CALL, ms: 250, status: 503 }), local]);
  expect(await Promise.all(strangers.map(({ ended }) => ended))).toEqual(Array(3).fill(status.PERMISSION_DENIED));
  expect(await broken.ended).toBe(status.INTERNAL);

  const count =
    'istio_request_count{source_service="client.web",source_version="v2",destination_service="reviews.shop.global",destination_version="unknown"}';
  expect(await metrics()).toMatchObject({
    'istio_requestcountbyservice{source="client-5d8f-x",destination_ip="240.0.0.9"}': 2,
    [count]: 2,
    'istio_request_duration_bucket{le="0.01"}': 1,
    istio_request_duration_sum: 0.253,
    'hopwise_edge_access_log_entries_total{outcome="ignored"}': 1,
    hopwise_edge_access_log_refusals_total: 3,
    hopwise_edge_access_log_proxies: 1,
  });

  await Promise.all([hub.stop(), edge.stop()]);
  edge.start();
  await until(() => edge.logged("running the rules on requests").length === 2);
  await open().send([logEntry(CALL)]);
  await until(async () => (await metrics())[count] === 1);

  await hub.start();
  expect((await hub.run(["delete", "-f", "-"], { input: JSON.stringify(MIXERS_RULES) })).code).toBe(0);
  await until(async () => !(count in (await metrics())));
});

it("sends no report to a hub that asks for none, and gives each new stream all that it has", async () => {
  const { hub, edge, open, metrics } = await startSeeing();
  const scripted = await scriptedHub(hub, 60_000);
  await edge.stop();
  edge.args[edge.args.indexOf(hub.grpc)] = scripted.address;
  edge.start();
  const older = await scripted.stream(0);
  await until(() => edge.logged("taking access logs").length === 2);
  const proxy = open();
  await proxy.send([logEntry(CALL)]);
  await until(async () => (await metrics())['hopwise_edge_access_log_entries_total{outcome="counted"}'] === 1);
  older.call.end();

  const { authorityFingerprint } = scripted;
  const asking = async (index) => {
    const stream = await scripted.stream(index);
    stream.send("welcome", { heartbeatMs: 60_000, authorityFingerprint, readsSummary: true, trafficMs: 200 });
    return stream;
  };
  const reports = (stream) => new Map(stream.all("traffic").map(({ minute, ...report }) => [minute, report]));
  const rowsOf = (stream) => unpackRows(Array.from(reports(stream).values(), ({ rows }) => rows)).rows;
  const first = await asking(1);
  await until(() => rowsOf(first)[0]?.sums[0] === 1);
  await proxy.send([logEntry(CALL), logEntry(CALL)]);
  await until(() => rowsOf(first)[0].sums[0] === 3);
  first.call.end();

  const second = await asking(2);
  await until(() => rowsOf(second)[0]?.sums[0] === 3);
  expect(rowsOf(second)).toMatchObject([{ workload: "client", service: "shop/reviews", hop: "east" }]);
  expect(second.all("traffic").at(-1)).toMatchObject({ run: first.all("traffic")[0].run, blindness: "" });
  expect(older.all("traffic")).toEqual([]);
});
