import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { loadAll } from "js-yaml";
import { afterAll, beforeAll, expect, test } from "vitest";
import { call } from "../../infra/meshlab/calls.ts";
import { inside, logOf, OUTER, run, RUN, start, takeDown, waitFor } from "../../infra/meshlab/machine.ts";
import { Pod } from "../../infra/meshlab/pod.ts";
import { handler, instance, rule } from "../support/mixer.ts";
import { addService, HTTP, startClusters, startReviews, TCP } from "./support/clusters.ts";
import { apply, edgeName, fleet, hopwise, inRepository, killEdge, resource } from "./support/hopwise.ts";
import { startHopwise, tryHopwise } from "./support/hopwise.ts";
import { answeredBy, losesNoCall, rejectedUpdates } from "./support/observe.ts";

const LINKS = { caller: ["dmz"], dmz: ["core"], core: ["east", "west"], east: [], west: [] };
const LOCAL = { host: "cart.web.svc.cluster.local", port: 80 };
const PROMETHEUS = "127.0.0.1:9090";
const BOTH_ENDS = [
  rule("ends", 'context.reporter.kind == "inbound"'),
  instance("ends", "metric", { value: "1", dimensions: { from: "source.principal", protocol: "context.protocol" } }),
  handler("ends", "prometheus", {
    metrics: [{ name: "arrivals_total", instanceName: "ends", kind: "COUNTER", labelNames: ["from", "protocol"] }],
  }),
  rule("failures", "response.code >= 500"),
  instance("failures", "logentry", { variables: { path: "request.url_path", hop: "destination.hop" } }),
  handler("failures", "stdio"),
];

let lab, proxies, answered;

const edgeAddress = (cluster) => cluster.subnet.ip(250);
const metricsAddress = (cluster) => `${edgeAddress(cluster)}:${8480 + cluster.subnet.number}`;
const get = (...args) => run(inside(OUTER, ["curl", "-fsS", ...args]));
const top = async (by) => JSON.parse(await hopwise(["top", "--by", by, "--window", "5m", "-o", "json"]));
const total = (rows, field) => rows.reduce((sum, row) => sum + row[field], 0);

async function doctor({ kubeconfig }) {
  const { stdout } = await tryHopwise(["doctor", "--kubeconfig", kubeconfig, "-o", "json"]);
  return JSON.parse(stdout).filter(({ code }) => code.startsWith("access-logs"));
}

async function query(text, label) {
  const { data } = JSON.parse(await get(`http://${PROMETHEUS}/api/v1/query`, "--data-urlencode", `query=${text}`));
  return Object.fromEntries(data.result.map(({ metric, value }) => [metric[label], Number(value[1])]));
}

/** What the chart's notes say to add to the MeshConfig, and to apply. */
async function notesOf(cluster) {
  const notes = await run(cluster.helmCommand("get", "notes", "hopwise-edge", "-n", "hopwise-system"));
  const [mesh, telemetry] = loadAll(notes.slice(notes.indexOf("\n---\n")));
  return { mesh, telemetry };
}

async function addProvider(cluster) {
  const [{ data }] = await cluster.list("configmaps", "-n", "istio-system", "--field-selector=metadata.name=istio");
  const mesh = JSON.stringify({ ...JSON.parse(data.mesh), ...(await notesOf(cluster)).mesh });
  await cluster.kubectl("-n", "istio-system", "patch", "configmap", "istio", "-p", JSON.stringify({ data: { mesh } }));
}

beforeAll(async () => {
  lab = await startClusters(LINKS);
  const clusters = Object.values(lab.clusters);
  const reviewers = await Promise.all([startReviews(lab.clusters.east), startReviews(lab.clusters.west)]);
  const labels = { app: "cart" };
  const cart = await Pod.start(lab.clusters.caller, { name: "cart", namespace: "web", host: 11, labels });
  await addService("cart", [cart], labels);
  proxies = [lab.client, cart, ...Object.values(lab.gateways), ...reviewers];
  const providers = [
    { cluster: "east", weight: 80 },
    { cluster: "west", weight: 20 },
  ];
  const reviews = resource("GlobalService", "reviews", { providers, consumers: ["caller"] }, "shop");
  const values = Object.fromEntries(clusters.map(({ name }) => [name, ["--set", "traffic.enabled=true"]]));
  await startHopwise(lab.clusters, [...fleet(LINKS, ["dmz", "core"]), reviews], { inSubnet: true, values });
  await hopwise(["apply", "-f", inRepository("examples/rules/requests.yaml")]);
  await apply(BOTH_ENDS, []);
  // The lab has no controller that would list the edge under its Service.
  for (const cluster of clusters)
    await cluster.apply({
      apiVersion: "discovery.k8s.io/v1",
      kind: "EndpointSlice",
      metadata: {
        name: "logs",
        namespace: "hopwise-system",
        labels: { "kubernetes.io/service-name": "hopwise-access-logs" },
      },
      addressType: "IPv4",
      ports: [{ name: "grpc", port: 8473 }],
      endpoints: [{ addresses: [edgeAddress(cluster)], conditions: { ready: true } }],
    });
  await answeredBy(lab.client, HTTP, ["east", "west"]);
  await answeredBy(lab.client, TCP, ["east", "west"]);
  await answeredBy(lab.client, LOCAL, ["caller"]);

  const scrape = { job_name: "edges", static_configs: [{ targets: clusters.map(metricsAddress) }] };
  const config = join(RUN, "prometheus.json");
  writeFileSync(config, JSON.stringify({ global: { scrape_interval: "2s" }, scrape_configs: [scrape] }));
  const flags = [`--config.file=${config}`, `--storage.tsdb.path=${RUN}/tsdb`, `--web.listen-address=${PROMETHEUS}`];
  start(OUTER, "prometheus", ["prometheus", ...flags]);
});
afterAll(takeDown);

test("doctor and top say that there is no data, until the mesh has what the chart's notes give", async () => {
  const { caller } = lab.clusters;
  expect(await doctor(caller)).toMatchObject([{ severity: "error", object: "MeshConfig" }]);
  await waitFor("the caller's report", async () =>
    (await top("service")).coverage.some(
      ({ cluster, data, reason }) => cluster === "caller" && data === "none" && reason.includes("envoyHttpAls"),
    ),
  );
  for (const cluster of Object.values(lab.clusters)) await addProvider(cluster);
  expect(await doctor(caller)).toMatchObject([{ severity: "error", object: "Namespace/istio-system" }]);
  for (const cluster of Object.values(lab.clusters)) await cluster.apply((await notesOf(cluster)).telemetry);
  expect(await doctor(caller)).toEqual([]);

  for (const pod of proxies) {
    await waitFor(`${pod.netns} to log to its edge`, async () => {
      const { configs } = JSON.parse(await pod.admin("config_dump?resource=dynamic_listeners"));
      return configs.every((each) => JSON.stringify(each.active_state ?? "").includes("hopwise-access-logs"));
    });
    expect(await rejectedUpdates(pod)).toEqual([]);
  }
  // A connection from before keeps its filter chain, which logs nothing, for one more request or until it has drained.
  for (const pod of proxies) {
    const draining = async () => (await pod.admin("stats?filter=^listener_manager.total_.*_draining")).match(/\d+/g);
    await expect.poll(draining, { timeout: 120_000, interval: 1000 }).toEqual(["0", "0"]);
  }
});

test("1,000 HTTP and 200 TCP calls over two transits show in top, each once, and no local call does", async () => {
  const { client } = lab;
  await answeredBy(client, LOCAL, ["caller"]);

  const good = await call(client, { ...HTTP, count: 950 });
  const bad = await call(client, { ...HTTP, count: 50, headers: { "x-fail-in": "all" } });
  const tcp = await call(client, { ...TCP, count: 200 });
  answered = Object.fromEntries(
    ["east", "west"].map((name) => {
      const [errors = 0, connections = 0] = [bad.answers[`503 from ${name}/reviews`], tcp.answers[`${name}/reviews`]];
      return [name, { calls: good.answers[`${name}/reviews`] + errors + connections, errors, connections }];
    }),
  );
  expect(answered.east.calls + answered.west.calls).toBe(1200);
  expect(answered.east.calls / 1200).toBeCloseTo(0.8, 1);

  const { rows } = await waitFor("top to show the calls", async () => {
    const shown = await top("caller,service,provider,hop");
    if (total(shown.rows, "calls") < 1200) throw new Error(JSON.stringify(shown));
    return shown;
  });
  console.log(`top had them all ${(Date.now() - tcp.endedAt) / 1000} s after the last: ${JSON.stringify(rows)}`);
  const about = { cluster: "caller", namespace: "web", workload: "client", service: "shop/reviews", hop: "dmz" };
  expect(rows).toMatchObject(["east", "west"].map((provider) => ({ ...about, provider, ...answered[provider] })));
  for (const row of rows) {
    expect(row.estimated).toBeFalsy();
    expect(row.responseBytes).toBeGreaterThan(row.requestBytes);
    expect(row.p50Ms).toBeGreaterThan(0);
  }
  const metrics = await get(`http://${metricsAddress(lab.clusters.caller)}/metrics`);
  expect(metrics).toContain('hopwise_edge_access_log_entries_total{outcome="counted"} 1200\n');
  expect(metrics).toContain('hopwise_edge_access_log_entries_total{outcome="ignored"} 0\n');
});

test("a real Prometheus has the same counts from rules, at the caller and at each provider", async () => {
  const { east, west, dmz, core } = lab.clusters;
  const arrivals = 'istio_arrivals_total{from="caller.example/ns/web/sa/client"}';
  await expect
    .poll(
      async () => ({
        codes: await query(
          'sum by (code) (fleet_requests_total{caller="client",service="reviews.shop.global"})',
          "code",
        ),
        timed: await query("sum by (service) (fleet_request_duration_seconds_count)", "service"),
        arrived: await query(`sum by (instance) (${arrivals})`, "instance"),
        protocols: await query(`sum by (protocol) (${arrivals})`, "protocol"),
      }),
      { timeout: 60_000, interval: 1000 },
    )
    .toEqual({
      codes: { 200: 950, 503: 50 },
      timed: { "reviews.shop.global": 1000 },
      arrived: { [metricsAddress(east)]: answered.east.calls, [metricsAddress(west)]: answered.west.calls },
      protocols: { http: 1000, tcp: 200 },
    });
  const log = readFileSync(logOf(edgeName(lab.clusters.caller)), "utf8");
  expect(log.match(/"variables":\{"hop":"dmz","path":"\/"\}/g)).toHaveLength(50);

  // The transits have seen the connections too, and top has not added them.
  const counted = await query('hopwise_edge_access_log_entries_total{outcome="counted"}', "instance");
  for (const transit of [dmz, core]) expect(counted[metricsAddress(transit)]).toBeGreaterThanOrEqual(200);
  expect(total((await top("service")).rows, "calls")).toBe(1200);
});

test("killing every edge loses no call", async () => {
  await losesNoCall(lab.client, ["east", "west"], async () => {
    await Promise.all(Object.values(lab.clusters).map(killEdge));
    const failures = async () => {
      const [, count] = /hopwise-access-logs.*cx_connect_fail::(\d+)/.exec(await lab.client.admin("clusters"));
      return Number(count);
    };
    const before = await failures();
    await waitFor("the proxy to miss its edge", async () => (await failures()) >= before + 3);
  });
});
