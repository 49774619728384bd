import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { service } from "../support/fleets.ts";
import { describeOnEachLog, hubForTest, startHub, type HubSetup, type TestHub } from "../support/hub.ts";
import { ROOT, until } from "../support/processes.ts";

const STEM = join(ROOT, "test/fixtures/format-1/defaults");
const { token, head, beforeRollout, paths } = JSON.parse(readFileSync(`${STEM}.json`, "utf8"));
const LAST = Number.parseInt(head);
const headers = { authorization: `Bearer ${token}` };

/** No distributor: the CA's key was thrown away. */
async function restored({ brokers }: HubSetup = {}) {
  const services = brokers ? ["api", "api", "planner", "audit"] : ["api,planner,audit"];
  const hub = await hubForTest({ brokers, services, env: { HOPWISE_ADMIN_TOKEN: undefined } });
  const store = brokers
    ? ["--kafka", brokers.kafka.brokers.join(), "--kafka-topic-prefix", hub.topicPrefix]
    : ["--data", hub.data];
  await hub.ok("audit", "import", `${STEM}.ndjson`, "--keep", "all", ...store);
  return hub;
}

async function ask(hub: TestHub, ...args: string[]) {
  const { code, stdout, stderr } = await hub.run([...args, "-o", "json"], { env: { HOPWISE_TOKEN: token } });
  expect(code, stderr).toBe(0);
  return JSON.parse(stdout);
}

const get = async (hub: TestHub, path: string) => (await hub.call(path, undefined, { headers })).body;

async function expectFormerPaths(hub: TestHub, { except = /^$/, query = "" } = {}) {
  for (const [question, former] of Object.entries<{ subset?: string }[]>(paths)) {
    const [host, from] = question.split(" ");
    // Another tenant's route chose this one's subset.
    const expected = host === "api.web.global" ? former.map(({ subset, ...path }) => path) : former;
    if (!except.test(host))
      expect((await get(hub, `/v1/explain?host=${host}&from=${from}${query}`)).paths, question).toMatchObject(expected);
  }
}

const reviewed = async (hub: TestHub) =>
  (await get(hub, "/v1/analyze")).findings.filter(({ code }) => code === "upgrade-review").map(({ object }) => object);

describeOnEachLog((setup) => {
  it("replicas that open a released log upgrade it in one commit, as its plan showed, and keep every path", async () => {
    const hub = await restored(setup);
    const plan = await hub.json("upgrade", "plan", "-f", `${STEM}.ndjson`);
    expect(plan).toMatchObject({ revision: LAST, isNeeded: true, roles: [] });
    await hub.start();

    const items = await ask(hub, "audit", "log", "--since", `${LAST + 1}`);
    expect(items).toMatchObject([{ author: "system:hub", message: expect.stringMatching(/^Upgrade to Hopwise/) }]);
    const { resources } = await ask(hub, "audit", "diff", `${LAST}`);
    expect(resources).toEqual(plan.resources);
    expect(await reviewed(hub)).toEqual(plan.reviews.map(({ object }) => object));
    expect(await reviewed(hub)).toEqual(
      expect.arrayContaining([
        "ExternalService/shop/databases",
        "GlobalService/shop/ratings",
        "GlobalService/shop/reviews",
        "ReleaseGroup/spring",
        ...["api", "ratings", "reviews"].map((name) => `ServiceRoute/retail/store/all/${name}`),
      ]),
    );
    await expectFormerPaths(hub);
    await expectFormerPaths(hub, { query: `&at=${LAST}` });

    await until(async () => (await get(hub, "/v1/status")).plannedRevision > LAST);
    expect((await get(hub, "/v1/rollout")).current).toMatchObject({ state: "paused" });
    expect(await ask(hub, "audit", "verify", "--head", head)).toMatchObject({
      revision: LAST + 1,
      otherVersions: [{ version: "0.1.0" }],
    });
    await hub.stop();
    await hub.start();
    expect((await get(hub, "/v1/status")).revision).toBe(LAST + 1);
  });
});

it.each([
  ["a rollback to a revision before the upgrade", ["rollback", `${beforeRollout}`, "--allow-loss"]],
  ["an abort of a rollout that began before it", ["rollout", "abort"]],
])("%s cuts no provider off", async (_, command) => {
  const hub = await (await restored()).start();
  await ask(hub, ...command);
  expect((await get(hub, "/v1/hosts")).items.map(({ host }) => host)).not.toContain("find.shop.global");
  await expectFormerPaths(hub, { except: /^find/ });
});

it("the plan changes nothing in a data folder, and an operator closes the reviews", async () => {
  const hub = await restored();
  const folder = join(hub.data, "log");
  const content = () => readdirSync(folder).map((name) => [name, readFileSync(join(folder, name), "hex")]);
  const before = content();
  const text = await hub.ok("upgrade", "plan", "--data", hub.data);
  expect(text).toContain("=== GlobalService/shop/reviews updated");
  expect(text).toContain("Every service keeps its providers and its callers.");
  expect(content()).toEqual(before);

  await hub.start();
  await ask(hub, "upgrade", "acknowledge", "ReleaseGroup/spring");
  expect(await reviewed(hub)).not.toContain("ReleaseGroup/spring");
  expect((await hub.run(["upgrade", "acknowledge"], { env: { HOPWISE_TOKEN: token } })).stderr).toContain("--all");
  await ask(hub, "upgrade", "acknowledge", "--all");
  expect(await reviewed(hub)).toEqual([]);
});

it("a new log needs no upgrade, and keeps its range whatever a later start is told", async () => {
  const hub = await startHub({ services: ["api"], args: ["--vip-range", "240.9.0.0/24"] });
  const { revision } = await hub.apply([service("a", { providers: ["p"] })]);
  expect(revision).toBe(2);
  await hub.stop();
  expect(await hub.json("upgrade", "plan", "--data", hub.data)).toMatchObject({ isNeeded: false });

  const { daemon } = hub.processes[0];
  daemon.args = [...daemon.args, "--vip-range", "240.7.0.0/24"];
  await hub.start();
  expect(daemon.output).toContain("--vip-range is ignored");
  expect((await hub.apply([service("b", { providers: ["p"] })])).revision).toBe(3);
  await hub.ok("delete", "service", "shop/a");
  expect(await hub.json("vip", "status")).toMatchObject({ range: "240.9.0.0/24", inUse: 1, resting: 1 });
  expect(await hub.json("vip", "free", "--all")).toMatchObject({ freed: 1 });
  await hub.ok("vip", "range", "240.7.0.0/24");
  expect(await hub.json("vip", "status")).toMatchObject({ range: "240.7.0.0/24", inUse: 0 });
});
