// A real hub is put into each state, and Prometheus's own engine runs the shipped rules over hours of what it then exposes.
import { spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { cluster, linked, rolloutPolicy, service } from "../support/fleets.ts";
import { hubForTest } from "../support/hub.ts";
import { metricsOf } from "../support/monitoring.ts";
import { ROOT, until } from "../support/processes.ts";
import { scriptedEdge } from "../support/scripted.ts";
import { own } from "../support/teams.ts";
import { ownClock } from "../support/wall-clock.ts";

const hasPrometheus = process.env.CI || spawnSync("promtool", ["--version"]).status === 0;

/** Waits until just these fire after three hours, each given as its name and one label. */
function firesAt(hub, token: string, alerts: string[]) {
  return until(async () => {
    const metrics = Object.entries(await metricsOf(hub.url, token)).filter(([name]) => /^hopwise_/.test(name));
    const labelsOf = ([name, label]) => `{alertname="Hopwise${name}",${label?.replace(/=(.*)/, '="$1"') ?? ""}}`;
    const check = {
      expr: 'count by (alertname, cluster, service, subject) (ALERTS{alertstate="firing",alertname!="HopwiseChangeStuck",alertname!="HopwiseRoutesHeld"})',
      eval_time: "3h",
      exp_samples: alerts.map((each) => ({ labels: labelsOf(each.split(": ")), value: 1 })),
    };
    const series = metrics.map(([name, value]) => ({ series: name, values: `${value}x50` }));
    const file = hub.sandbox.path("alerts.test.json");
    const tests = [{ interval: "4m", input_series: series, promql_expr_test: [check] }];
    writeFileSync(file, JSON.stringify({ rule_files: [`${ROOT}infra/monitoring/alerts.yaml`], tests }));
    const { status, stdout, stderr } = spawnSync("promtool", ["test", "rules", file], { encoding: "utf8" });
    expect(status, stdout + stderr).toBe(0);
  });
}

it.skipIf(!hasPrometheus)("names gone edges, an expired provider, a paused rollout and an ending token", async () => {
  const hub = await hubForTest();
  const moveClock = ownClock(hub.processes[0].daemon, hub.sandbox.path("clock"));
  await hub.start();
  const { token } = (await hub.call("/v1/tokens", { name: "prometheus", role: "reader", ttl: "never" })).body;
  const fires = (alerts) => firesAt(hub, token, alerts);
  const fleet = linked("a>t a>u t>p u>p", "t u").filter(({ kind, metadata }) => kind + metadata.name !== "Clusterp");
  const provider = cluster("p", { network: "p", expireAfter: "10s" });
  await hub.apply([...fleet, provider, service("s", { providers: ["p"] }), own("ServiceAccount", "ci")]);
  const [t, u, a, p] = await Promise.all(
    ["t", "u", "a", "p"].map(async (name) => (await scriptedEdge(hub, name)).open()),
  );
  await hub.settled();
  await fires([]);

  const gone = (...names) => names.map((name) => `EdgeGone: cluster=${name}`);
  const unserved = "ServiceUnserved: service=shop/s";
  p.call.cancel();
  await fires([...gone("p"), unserved]);
  expect(await hub.ok("get", "hosts")).toContain("p (expired)");
  expect((await hub.run(["analyze"])).stdout).toContain("Every provider of shop/s has expired");

  for (const { call } of [t, u]) call.cancel();
  await fires([...gone("p", "t", "u"), unserved]);
  a.call.cancel();
  const allGone = [...gone("a", "p", "t", "u"), unserved];
  await fires(allGone);

  await hub.apply([rolloutPolicy(["canary"])]);
  await hub.apply([service("new", { providers: ["a"] })]);
  await hub.ok("rollout", "pause");
  await hub.ok("token", "create", "--service-account", "ci", "--ttl", "30d");
  await moveClock(28 * 86_400_000);
  await fires([...allGone, "RolloutPaused", "TokenExpiring: subject=service-account ci"]);
});
