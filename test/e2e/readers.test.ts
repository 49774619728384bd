import { expect, it } from "vitest";
import { callGrpc } from "../support/api-clients.ts";
import { cluster, service } from "../support/fleets.ts";
import { describeOnEachLog, startHub } from "../support/hub.ts";
import { blocksOf, readPage } from "../support/manual.ts";
import { until } from "../support/processes.ts";
import { own, selecting } from "../support/teams.ts";
import { runInTerminal } from "../support/terminal.ts";

const RUNBOOKS = "docs/tasks/operation.md";
const FLEET = [cluster("east"), service("base", { providers: ["east"], consumers: ["east"] })];
const as = (token) => ({ headers: { authorization: `Bearer ${token}` } });

it("refuses every read of history to a caller with no role", async () => {
  const hub = await startHub();
  const { revision } = await hub.apply([...FLEET, own("User", "idle")]);
  const { token } = await hub.json("token", "create", "--user", "idle");
  for (const [path, body] of [
    ["audit/log"],
    ["audit/revisions/1"],
    ["audit/diff?from=1"],
    ["audit/blame?kind=cluster&name=east"],
    ["audit/verify"],
    ["audit/export"],
    ["resources/clusters?at=1"],
    ["map?at=1"],
    ["watch?after=1"],
    ["revert", { revision }],
    ["rollback", { to: "1" }],
    ["plan", { revert: revision }],
    ["apply", { planRevision: 1 }],
  ])
    expect([path, (await hub.call(`/v1/${path}`, body, as(token))).status]).toEqual([path, 403]);
  expect((await callGrpc(hub.url, "Diff", { from: "1" }, token)).status).toBe(403);
});

it("gives a large fleet's findings, and the plan of a service among many teams, from a thread", async () => {
  const hub = await startHub();
  const many = (count, make) => Array.from({ length: count }, (_, n) => make(n));
  await hub.apply([
    ...FLEET,
    ...many(100, (n) => cluster(`c${n}`)),
    ...many(60, (n) => own("Tenant", `t${n}`)),
    ...many(60, (n) => own("Workspace", `t${n}/main`, selecting(`east/ns${n}`))),
    ...many(2000, (n) => own("User", `u${n}`)),
    service("lost", { providers: ["east"], consumers: ["c1"] }),
  ]);
  const resources = [service("new", { providers: ["east"], consumers: ["east"] })];
  const { body: plan } = await hub.call("/v1/plan", { resources });
  expect(plan.routes.map(({ change, cluster }) => `${change} ${cluster}`)).toEqual(["gains east"]);
  expect(plan.clusters.map(({ cluster }) => cluster)).toEqual(["east"]);
  const { body: status } = await hub.call("/v1/status");
  expect(status.findings).toContainEqual(expect.objectContaining({ object: "GlobalService/shop/lost" }));
});

describeOnEachLog((setup) => {
  it("serves others while one reader fills the queue, and the runbook stops that reader", async () => {
    const hub = await startHub({ ...setup, services: ["api,planner,distributor,audit"] });
    await hub.apply(FLEET);
    const { token, id } = await hub.json("token", "create", "greedy", "--role", "reader");
    const answers = new Map();
    const flood = Array.from({ length: 100 }, async () => {
      for (let status = 0; status !== 401;) {
        const answer = await hub.call("/v1/audit/diff?from=1", undefined, as(token));
        const isQueue = answer.body.error?.message.includes("64 reads of history waiting");
        answers.set(isQueue ? "full" : (status = answer.status), answer.status);
        if (answer.status === 429) return;
      }
    });
    await until(() => answers.has("full") && answers.has(200));
    expect(answers.get("full")).toBe(429);
    expect(
      (
        await callGrpc(
          hub.url,
          "Diff",
          { from: "1" },
          (await hub.json("token", "create", "other", "--role", "reader")).token,
        )
      ).status,
    ).toBe(200);
    expect(hub.processes[0].daemon.logged("refused a read of history")[0].user).toContain("greedy");

    const script = blocksOf(readPage(RUNBOOKS).split("### A reader is slow, or fills the queue\n")[1])[0].text;
    const { code, output } = await runInTerminal(hub, "runbook", `TOKEN_ID=${id}\n${script}`);
    expect(code, output).toBe(0);
    await Promise.all(flood);
    expect((await hub.call("/v1/audit/diff?from=1", undefined, as(token))).status).toBe(401);
    const metrics = await (await fetch(`${hub.url}/metrics`)).text();
    expect(metrics).toContain('hopwise_history_reads{state="waiting"} 0');
    expect(metrics).toMatch(/^hopwise_history_reads_refused_total\{reason="full"\} [1-9]/m);
  });
});
