import { mkdirSync, rmdirSync, rmSync } from "node:fs";
import { expect, it } from "vitest";
import { cluster, rolloutPolicy, service } from "../support/fleets.ts";
import { startProvider } from "../support/gateways.ts";
import { describeOnEachLog, startHub } from "../support/hub.ts";
import { until } from "../support/processes.ts";

const reviews = (spec = {}) => service("reviews", { providers: ["east"], consumers: ["canary", "prod"], ...spec });

async function fleetOn(setup, policy, east = {}) {
  const hub = await startHub(setup);
  await hub.apply([cluster("canary", {}, { wave: "first" }), cluster("prod"), cluster("east", east), reviews()]);
  await hub.startEdges(["canary", "prod", "east"], { probe: "gateway" in east });
  await hub.call("/v1/apply", { resources: [rolloutPolicy(["first"], { soak: "0s", ...policy })] });
  await hub.settled();
  return hub;
}

const applyAndWait = (hub, resource) =>
  hub.run(["apply", "-f", "-", "--wait", "--allow-loss"], { input: JSON.stringify(resource) });

async function killPlanner(hub, meanwhile = () => undefined) {
  const [planner] = hub.running("planner");
  const { epoch } = (await hub.status()).planner;
  await planner.daemon.stop("SIGKILL");
  meanwhile();
  planner.daemon.start();
  await until(async () => (await hub.status()).planner.epoch > epoch);
}

describeOnEachLog((setup) => {
  it("a change that the first wave refuses never reaches the second, whenever the planner is killed", async () => {
    const hub = await fleetOn(setup, {});
    const untouched = hub.stampOf("prod");

    // The edge answers only after the planner that released the change has died. A folder in its file's place makes it refuse.
    await hub.edges.get("canary").stop();
    rmSync(hub.pathOf("canary"));
    mkdirSync(hub.pathOf("canary"));
    const { revision } = await hub.apply([reviews({ hosts: ["bad.example.com"] })], "--allow-loss");
    await until(async () => (await hub.cluster("canary")).state === "pending");
    expect((await hub.status()).rollout).toMatchObject({ revision, state: "running", wave: "first" });
    await killPlanner(hub, () => void hub.edges.get("canary").start());
    await until(async () => (await hub.status()).rollout.state === "halted");

    await killPlanner(hub, () => rmdirSync(hub.pathOf("canary")));
    const later = await applyAndWait(hub, reviews({ hosts: ["good.example.com"] }));
    expect([later.code, later.stderr]).toEqual([
      1,
      expect.stringContaining(`Revision ${revision} has halted at wave first`),
    ]);
    await hub.settled();
    expect(hub.fileOf("canary")).toContain("bad.example.com");
    expect(await hub.ok("status")).toMatch(/shop\/reviews in canary, it refused[^]*prod .* waits for its wave, rest/);
    expect(hub.stampOf("prod")).toBe(untouched);

    await hub.ok("rollout", "resume", "-m", "corrected");
    const corrected = await applyAndWait(hub, reviews({ hosts: ["good.example.com"] }));
    expect(corrected.code, corrected.stderr).toBe(0);
    expect(hub.fileOf("prod")).toContain("good.example.com");
    const story = await hub.json("audit", "log", "--kind", "Rollout");
    expect(
      story.flatMap(({ events }) =>
        events.filter(({ object }) => object.startsWith("Rollout/")).map(({ action }) => action),
      ),
    ).toEqual(["started", "halted", "resumed", "started", "wave opened", "done"]);
    await hub.ok("audit", "verify");
  });
});

it("a failed probe takes the change back, and an operator can pause and abort one that soaks", async () => {
  const { gateway } = await startProvider("spiffe://cluster.local/ns/shop/sa/shop");
  const hub = await fleetOn({}, { onFailure: "ROLLBACK" }, { gateway });
  const [canary, untouched] = [hub.fileOf("canary"), hub.stampOf("prod")];

  const bad = await applyAndWait(hub, reviews({ serviceAccounts: ["another"] }));
  expect([bad.code, bad.stderr]).toEqual([1, expect.stringMatching(/wave first.*a probe failed.*is not a provider/)]);
  await until(async () => !(await hub.status()).rollout);
  await hub.settled();
  expect([hub.fileOf("canary"), hub.stampOf("prod")]).toEqual([canary, untouched]);

  const good = await applyAndWait(hub, reviews({ hosts: ["good.example.com"] }));
  expect([good.code, hub.fileOf("prod")]).toEqual([0, expect.stringContaining("good.example.com")]);

  await hub.call("/v1/apply", { resources: [rolloutPolicy(["first"], { soak: "1h" }), reviews()], allowLoss: true });
  await until(async () => (await hub.call("/v1/rollout")).body.current.waves[0].state === "soaking");
  expect(await hub.ok("rollout", "pause")).toMatch(/is paused at wave first[^]*rest +waiting +east and prod/);

  await hub.call("/v1/apply", { resources: [reviews({ consumers: ["canary"] })], allowLoss: true });
  await until(() => !hub.fileOf("prod").includes("reviews"));
  expect((await hub.status()).rollout).toMatchObject({ state: "paused", wave: "first" });
  expect((await hub.json("rollout", "abort")).previous.state).toBe("aborted");
  await until(() => hub.fileOf("canary").includes("good.example.com"));
  await hub.ok("audit", "verify");
});

it("a second skip or abort of what its author saw does nothing to the next wave or rollout", async () => {
  const hub = await fleetOn({}, { soak: "1h" });
  const share = async (name) => (await hub.apply([service(name, { providers: ["east"] })])).revision;
  const steer = (...args) => hub.run(["rollout", ...args.map(String)]);
  const [first, second] = [await share("first"), await share("second")];

  expect((await steer("abort", first)).stdout).toContain("It deletes GlobalService/shop/first.");
  for (const named of [[first], []])
    expect(await steer("abort", ...named)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("already aborted"),
    });
  await hub.ok("get", "service", "shop/second");

  // The last wave stays open while one of its edges is away.
  await hub.edges.get("prod").stop();
  const skip = () => steer("resume", second, "--skip-wave", "--wave", "first");
  expect((await skip()).code).toBe(0);
  expect(await skip()).toMatchObject({ code: 1, stderr: expect.stringContaining("already skipped") });
  expect((await hub.status()).rollout).toMatchObject({ revision: second, wave: "rest" });
});
