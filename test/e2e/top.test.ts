import { expect, it } from "vitest";
import { callGrpc } from "../support/api-clients.ts";
import { linked, service, serviceFacts } from "../support/fleets.ts";
import { ADMIN_TOKEN, describeOnEachLog, startHub } from "../support/hub.ts";
import { until } from "../support/processes.ts";
import { scriptedEdge } from "../support/scripted.ts";
import { report, row } from "../support/seen.ts";
import { own, selecting } from "../support/teams.ts";

const FLEET = [...linked("a>b b>z a>c:5 c>z", "b c"), service("s", { providers: ["z"], consumers: ["a"] })];

async function startFleet(setup = {}, more = []) {
  const hub = await startHub(setup);
  const edges = {};
  const { revision } = await hub.apply([...FLEET, ...more]);
  for (const name of ["a", "b", "c", "z"]) {
    const edge = await scriptedEdge(hub, name);
    edges[name] = { ...edge, stream: await edge.open().welcomed() };
  }
  await until(async () => (await hub.call(`/v1/progress?revision=${revision}`)).body.done);
  /** A reading is shared for a moment. */
  const top = (calls, ...args) =>
    until(async () => {
      const seen = await hub.json("top", "--window", "5m", ...args);
      return seen.rows.reduce((sum, each) => sum + each.calls, 0) === calls && seen;
    });
  return { hub, edges, top };
}

describeOnEachLog((setup) => {
  it("counts a report once though the edge repeats it, keeps it when the edge restarts, and logs none", async () => {
    const { hub, edges, top } = await startFleet(setup);
    expect(edges.a.stream.all("welcome")[0].trafficMs).toBe(5000);
    expect((await hub.run(["top"])).stdout).toContain("There is no data on traffic.");
    const { revision } = await hub.json("status");
    edges.a.stream.send("traffic", report(1, [row("caller", "s", "b", 100, { errors: 4 })]));
    edges.b.stream.send("traffic", report(1, [row("gateway", "s", "z", 2)]));
    await until(async () => (await top(100)).coverage.filter(({ data }) => data !== "none").length === 2);
    const again = await edges.a.open().welcomed();
    again.send("traffic", report(1, [row("caller", "s", "b", 100, { errors: 4 })]));
    again.send("traffic", report(2, [row("caller", "s", "b", 20)]));
    await top(120);
    const restarted = await edges.a.open().welcomed();
    restarted.send("traffic", report(1, [row("caller", "s", "b", 30)], { run: "next" }));
    await top(150);

    const { rows, coverage } = await top(150, "s.shop.global", "--by", "path", "--through", "b");
    expect(rows).toMatchObject([{ path: ["a", "b", "z"], calls: 150, errors: 4, callsPerSecond: 10 }]);
    expect(coverage.filter(({ data }) => data === "none").map(({ cluster }) => cluster)).toEqual(["c", "z"]);
    expect((await hub.json("status")).revision).toBe(revision);
    const { stdout } = await hub.run(["top", "--window", "5m"]);
    expect(stdout).toMatch(/^a\/front\/web +shop\/s +150 +10 +4 \(2\.7%\) +3\.5ms +4\.97ms +14\.6KiB +146\.5KiB$/m);
    expect(stdout).toContain("No data from c and z: its edge sends no sums.");
    expect((await hub.run(["top", "--window", "5m", "--through", "c"])).stdout).toContain(
      "No call was seen from a and b.",
    );
    expect((await callGrpc(hub.url, "GetTraffic", { window: "5m" }, ADMIN_TOKEN)).body.rows[0].calls).toBe(150);
    for (const args of [["nosuch"], ["--from", "nosuch"], ["--by", "colour"]])
      expect((await hub.run(["top", ...args])).code).not.toBe(0);
  });
});

it("tells plan, drain and delete how much they would cut, move or refuse", async () => {
  const store = [own("Tenant", "books"), own("Workspace", "books/store", selecting("z/shop"))];
  const { hub, edges, top } = await startFleet({}, store);
  edges.z.stream.report([serviceFacts("s")], { namespaces: ["shop"] });
  edges.a.stream.send("traffic", report(1, [row("caller", "s", "b", 50)]));
  edges.z.stream.send("traffic", report(1, [row("provider", "s", "", 50, { trustDomain: "cluster.local" })]));
  await until(async () => (await top(50)).coverage.some(({ cluster, data }) => cluster === "z" && data === "whole"));
  const said = async (...args) => Object.values(await hub.run(args)).join("\n");

  expect(await said("plan", "--without", "b")).toContain("This would move about 10 live calls a second, to shop/s.");
  expect(await said("drain", "z", "--dry-run")).toContain("This would cut about 10 live calls a second, to shop/s.");
  const closed = own("TenantSetting", "books/all", {
    defaultSecuritySetting: { authorization: { mode: "WORKSPACE" } },
  });
  expect((await hub.call("/v1/plan", { resources: [closed] })).body.traffic).toMatchObject({ cut: 0, refused: 10 });
  expect((await hub.call("/v1/plan", { deletions: ["Cluster/a"] })).body.traffic).toMatchObject({ cut: 10 });
  // It waits only so long for the answer, and looks only at the last minute. The guard refuses this deletion.
  await until(async () => {
    edges.a.stream.send("traffic", report(1, [row("caller", "s", "b", 50)]));
    expect(await said("delete", "cluster", "z")).toMatch(/This would cut about 10 live calls a second[^]*--allow-loss/);
  });
});

it("names in analyze a service that nobody has called for an hour, until somebody does", async () => {
  const { hub, edges } = await startFleet();
  const usage = async () =>
    (await hub.call("/v1/analyze")).body.findings.filter(({ code }) => code === "uncalled-service");
  expect(await usage()).toEqual([]);
  const watchedMs = 2 * 3_600_000;
  await until(async () => {
    edges.a.stream.send("traffic", report(1, [], { watchedMs }));
    expect(await usage()).toMatchObject([{ object: "GlobalService/shop/s", message: expect.stringContaining("2h") }]);
  });
  edges.a.stream.send("traffic", report(1, [row("caller", "s", "b", 1)], { watchedMs }));
  await until(async () => (await usage()).length === 0);
});

it("shows a team the calls that it makes and takes, and no other team's names", async () => {
  const team = (name, ...namespaces) => [
    own("Tenant", name),
    own("Workspace", `${name}/main`, selecting(...namespaces)),
  ];
  const teams = [...team("takers", "z/shop"), ...team("makers", "a/front"), ...team("others", "a/other")];
  const { hub, edges, top } = await startFleet({}, teams);
  const secret = { namespace: "secret", workload: "spy" };
  edges.a.stream.send("traffic", report(1, [row("caller", "s", "b", 30), row("caller", "s", "b", 7, secret)]));
  await top(37);
  const seenBy = async (tenant, more = "") => {
    const { token } = await hub.json(
      "token",
      "create",
      `${tenant}-${more.length}`,
      "--role",
      "reader",
      "--scope",
      `tenants/${tenant}`,
    );
    const headers = { authorization: `Bearer ${token}` };
    const { body, status } = await hub.call(`/v1/traffic?by=caller,service,provider&window=5m${more}`, undefined, {
      headers,
    });
    if (status !== 200) return status;
    return body.rows.map((each) => [each.cluster, each.namespace, each.workload, each.provider, each.calls].join(" "));
  };
  expect(await seenBy("takers")).toEqual(["(hidden) (hidden) (hidden) z 37"]);
  expect(await seenBy("makers")).toEqual(["a front web (hidden) 30"]);
  expect(await seenBy("others")).toEqual([]);
  expect(await seenBy("makers", "&service=shop/s")).toHaveLength(1);
  expect(await seenBy("others", "&service=shop/s")).toBe(404);
});
