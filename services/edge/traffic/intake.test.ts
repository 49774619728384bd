import { createServer } from "node:http";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pino } from "pino";
import { Registry } from "prom-client";
import { expect, it, onTestFinished } from "vitest";
import { requestRulesOf } from "../../../libs/model/rules/request-rules.ts";
import { unpackRows } from "../../../libs/sync/traffic/rows.ts";
import { logEntry } from "../../../test/support/access-logs.ts";
import { fleetOf } from "../../../test/support/fleets.ts";
import { handler, instance, rule } from "../../../test/support/mixer.ts";
import { Intake } from "./intake.ts";
import { RequestReporter } from "./request-reporter.ts";

const CLIENT = { pod: { namespace: "web", workload: "client", address: "10.1.0.7" }, trustDomain: "web.example" };

function intakeWith(rules, { now = () => 0, secrets = "" } = {}) {
  const metrics = new Registry();
  const intake = new Intake("web", metrics, now);
  const destinations = new Map([["reviews.shop.global", { service: "shop/reviews", target: "reviews.shop" }]]);
  intake.follow({ destinations, hops: new Map() });
  const reporter = new RequestReporter(metrics, pino({ level: "silent" }), secrets);
  reporter.follow(requestRulesOf(fleetOf(rules)));
  intake.onCalls = (calls) => reporter.report(calls);
  return { intake, metrics };
}

const counting = (label, more = {}) => [
  rule("n", ""),
  instance("n", "metric", { value: "1", dimensions: { label } }),
  handler("n", "prometheus", {
    metrics: [{ name: "n", instanceName: "n", kind: "COUNTER", labelNames: ["label"], ...more }],
  }),
];

it("under overload it drops and counts, and then recovers", async () => {
  let time = 0;
  const { intake, metrics } = intakeWith([], { now: () => time });
  const span = (endsMinute) => {
    const { sums, entries, dropped } = intake.endSpan(endsMinute);
    return { calls: unpackRows([sums.rows]).rows[0].sums[0], entries, dropped };
  };
  intake.onCalls = () => (time += 100);
  for (let batch = 0; batch < 100; batch++) intake.take(Array(200).fill(logEntry()), CLIENT);
  expect(span(true)).toEqual({ calls: 1400, entries: 1400, dropped: 18_600 });
  expect(await metrics.metrics()).toContain('{outcome="dropped"} 18600\n');
  time += 1000;
  intake.take([logEntry(), Uint8Array.of(10, 99)], CLIENT);
  expect(span(false)).toEqual({ calls: 1, entries: 1, dropped: 1 });
  expect(span(false)).toEqual({ calls: 1, entries: 0, dropped: 0 });
});

it("a label that has no end fills a bounded number of series, and loses no count", async () => {
  const { intake, metrics } = intakeWith(counting("request.path", { maxSeries: 3 }));
  intake.take(
    Array.from({ length: 500 }, (_, each) => logEntry({ path: `/${each}` })),
    CLIENT,
  );
  expect((await metrics.metrics()).match(/^istio_n\{.*/gm)).toEqual([
    ...[0, 1, 2].map((each) => `istio_n{label="/${each}"} 1`),
    'istio_n{label="_overflow_"} 497',
  ]);
});

it("a handler that hangs loses its own reports past a limit, and no other's", async () => {
  const server = createServer(() => undefined).listen(0, "127.0.0.1");
  await once(server, "listening");
  const secrets = mkdtempSync(join(tmpdir(), "hopwise-test-"));
  writeFileSync(join(secrets, "key"), "key");
  onTestFinished(() => (server.close().closeAllConnections(), rmSync(secrets, { recursive: true })));
  const hook = [
    rule("hook", ""),
    instance("hook", "logentry", { variables: { code: "response.code" } }),
    handler("hook", "webhook", { url: `http://127.0.0.1:${server.address().port}`, signingKeyPath: "key" }),
  ];
  const { intake, metrics } = intakeWith([...counting("response.code"), ...hook], { secrets });
  for (let batch = 0; batch < 60; batch++) intake.take(Array(200).fill(logEntry()), CLIENT);
  const text = await metrics.metrics();
  expect(text).toContain('istio_n{label="200"} 12000\n');
  expect(text).toContain('hopwise_edge_unreported_calls_total{handler="platform/hook"} 1800\n');
});
