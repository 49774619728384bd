import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { load } from "js-yaml";
import { describe, expect, it, onTestFinished } from "vitest";
import { freePort, processServer } from "../../infra/brokers/server.ts";
import { cluster, linked, network, service } from "../support/fleets.ts";
import { startHub } from "../support/hub.ts";
import { denial, handler, instance, rule } from "../support/mixer.ts";
import { metricsOf } from "../support/monitoring.ts";
import { ROOT, until } from "../support/processes.ts";
import { example, mustApply, tryApply } from "../support/rules.ts";
import { scriptedEdge } from "../support/scripted.ts";

const MONITORING = join(ROOT, "infra/monitoring");
const TLS_METRIC = "hopwise_api_certificate_expiry_seconds";
const hasPrometheus = process.env.CI || spawnSync("promtool", ["--version"]).status === 0;
if (!hasPrometheus) console.warn("Skipping the tests that need Prometheus: infra/install-test-parts.sh installs it.");

function promtool(args, input?) {
  const { status, stdout, stderr, error } = spawnSync("promtool", args, { input, encoding: "utf8", cwd: MONITORING });
  expect(status, `${error ?? ""}${stdout}${stderr}`).toBe(0);
}

async function scraping(hub) {
  const address = `127.0.0.1:${await freePort()}`;
  const config = {
    global: { scrape_interval: "1s" },
    rule_files: [join(MONITORING, "alerts.yaml")],
    scrape_configs: [{ job_name: "hopwise", static_configs: [{ targets: [new URL(hub.url).host] }] }],
  };
  writeFileSync(hub.sandbox.path("prometheus.json"), JSON.stringify(config));
  const args = [
    `--config.file=${hub.sandbox.path("prometheus.json")}`,
    `--storage.tsdb.path=${hub.sandbox.path("tsdb")}`,
    `--web.listen-address=${address}`,
  ];
  const server = processServer("prometheus", args, /Server is ready to receive web requests/);
  onTestFinished(() => server.stop());
  await server.start();
  return async (query, label = "") => {
    const answer = await (await fetch(`http://${address}/api/v1/query?${new URLSearchParams({ query })}`)).json();
    expect(answer.status, `${query}: ${answer.error}`).toBe("success");
    return Object.fromEntries(answer.data.result.map(({ metric, value }) => [metric[label] ?? "", Number(value[1])]));
  };
}

const measuring = (name, match, value, dimensions, metrics, params = {}) => [
  rule(name, match),
  instance(name, "metric", { value, dimensions }),
  handler(name, "prometheus", { metrics: metrics.map((each) => ({ instanceName: name, ...each })), ...params }),
];

describe.skipIf(!hasPrometheus)("a real Prometheus", () => {
  it("scrapes what the test caused: refusals by cluster, sessions, plans and sizes", async () => {
    const hub = await startHub();
    const query = await scraping(hub);
    const distribution = (name, buckets) => ({ name, kind: "DISTRIBUTION", buckets });
    await mustApply(hub, [
      ...example("rules/refusals"),
      ...denial("no", 'change.message == "no"'),
      ...measuring("sessions", "", "1", { state: "session.state" }, [
        { name: "sessions_total", kind: "COUNTER", labelNames: ["state"] },
      ]),
      ...measuring("plans", "plan.routes > 0", "plan.revision", {}, [{ name: "planned-revision", kind: "GAUGE" }]),
      ...measuring("sizes", 'change.first && change.message == "sized"', "change.resources", {}, [
        distribution("linear", { linearBuckets: { numFiniteBuckets: 2, width: 2, offset: 1 } }),
        distribution("exponential", { exponentialBuckets: { numFiniteBuckets: 2, growthFactor: 3, scale: 0.5 } }),
        distribution("explicit", { explicitBuckets: { bounds: [2, 10] } }),
      ]),
    ]);
    const { revision } = await mustApply(hub, [...linked("east>west"), service("cart", { providers: ["west"] })]);
    // From then on, neither edge is sent a second update before it has given its answers.
    await until(async () => (await hub.status()).plannedRevision >= revision);
    for (const [name, times] of [
      ["east", 3],
      ["west", 1],
    ]) {
      const stream = (await scriptedEdge(hub, name)).open();
      stream.isAnswering = false;
      await until(() => stream.all("update").length > 0);
      const [{ id: update }] = stream.all("update");
      for (let n = 0; n < times; n++) {
        stream.send("answer", { update, last: true, refusals: [{ key: "ServiceEntry/a/b", reason: `No, ${n}.` }] });
        await until(async () => JSON.stringify(await hub.cluster(name)).includes(`No, ${n}.`));
      }
    }
    for (const size of [1, 2, 4, 7])
      await mustApply(
        hub,
        Array.from({ length: size }, (_, n) => network(`n-${size}-${n}`)),
        { message: "sized" },
      );
    expect((await tryApply(hub, [network("no")], { message: "no" })).status).toBe(403);

    await until(async () => {
      expect(await query("sum by (cluster) (fleet_refusals_total)", "cluster")).toEqual({ east: 3, west: 1 });
      expect((await query("istio_sessions_total", "state")).opened).toBe(2);
      expect((await query("istio_planned_revision"))[""]).toBeGreaterThanOrEqual(revision);
      expect(await query("istio_linear_bucket", "le")).toEqual({ 1: 1, 3: 2, 5: 3, "+Inf": 4 });
      expect(await query("istio_exponential_bucket", "le")).toEqual({ 0.5: 0, 1.5: 1, 4.5: 3, "+Inf": 4 });
      expect(await query("istio_explicit_bucket", "le")).toEqual({ 2: 2, 10: 4, "+Inf": 4 });
      expect(await query("istio_explicit_sum")).toEqual({ "": 14 });
      expect(await query("hopwise_rule_refusals_total", "rule")).toEqual({ "platform/no": 1 });
    });
    const exposed = await (await fetch(`${hub.url}/metrics`)).text();
    promtool(["check", "metrics"], exposed);

    // Every query of the dashboard and of the alerts is valid, and names only metrics that the hub has.
    const { panels } = JSON.parse(readFileSync(join(MONITORING, "dashboard.json"), "utf8"));
    const { groups } = load(readFileSync(join(MONITORING, "alerts.yaml"), "utf8"));
    for (const { expr } of [...panels.flatMap(({ targets }) => targets), ...groups[0].rules]) {
      await query(expr.replaceAll("$job", "hopwise").replaceAll("$__rate_interval", "1m"));
      // This hub serves no TLS. api.test.ts scrapes that metric from one that does.
      for (const name of expr.match(/\b(hopwise|process|nodejs)_\w+/g).filter((name) => name !== TLS_METRIC))
        expect(exposed).toContain(`# TYPE ${name.replace(/_(bucket|count)$/, "")} `);
    }
  });

  it("takes the alert rules, which fire when they should", () => {
    promtool(["check", "rules", "alerts.yaml"]);
    promtool(["test", "rules", "alerts.test.yaml"]);
  });
});

it("bounds a metric's series, lets them expire, and counts no history twice", async () => {
  const hub = await startHub();
  const series = async (prefix) =>
    Object.fromEntries(Object.entries(await metricsOf(hub.url)).filter(([name]) => name.startsWith(prefix)));
  const counter = (name, more = {}) => [{ name, kind: "COUNTER", labelNames: ["name"], ...more }];
  await mustApply(
    hub,
    measuring("all", 'resource.kind == "Network"', "1", { name: "resource.name" }, counter("all", { maxSeries: 2 })),
  );
  await mustApply(
    hub,
    [..."abcde"].map((name) => network(name)),
  );
  await until(async () =>
    expect(await series("istio_all")).toEqual({
      'istio_all{name="a"}': 1,
      'istio_all{name="b"}': 1,
      'istio_all{name="_overflow_"}': 3,
    }),
  );

  for (const signal of ["SIGKILL", "SIGTERM"]) {
    const name = signal.toLowerCase();
    await hub.stop(signal);
    await hub.start();
    await mustApply(hub, [network(name)]);
    await until(async () => (await series("istio_all"))[`istio_all{name="${name}"}`] === 1);
    expect(Object.keys(await series("istio_all"))).toHaveLength(1);
  }

  const policy = { metricsExpirationPolicy: { metricsExpiryDuration: "1s" } };
  await mustApply(
    hub,
    measuring("brief", 'resource.kind == "Cluster"', "1", { name: "resource.name" }, counter("brief"), policy),
  );
  let made = 0;
  await until(async () => {
    await mustApply(hub, [cluster(`c${made++}`)]);
    return Object.keys(await series("istio_brief")).length > 0;
  });
  await until(async () => expect(await series("istio_brief")).toEqual({}));
  // Another handler's coming has not disturbed the first.
  expect(await series("istio_all")).toEqual({ 'istio_all{name="sigterm"}': 1 });
});
