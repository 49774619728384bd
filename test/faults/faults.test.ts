import { expect, it, onTestFinished } from "vitest";
import { groupBy } from "../../libs/base/collections.ts";
import { describeOnOwnKafka, FIVE, hubForTest, type TestHub } from "../support/hub.ts";
import { FIVE_CLUSTERS, until } from "../support/processes.ts";
import { giveClocks } from "./clocks-faults.ts";
import { FAULTS, planningGoesOn, scheduleOf } from "./faults.ts";
import { Writers, type Write } from "./writers.ts";

const SEED = Number(process.env.HOPWISE_FAULT_SEED ?? 1);
const COUNT = Number(process.env.HOPWISE_FAULTS ?? FAULTS.length);
const SERVICES = ["api", "planner", "distributor", "audit"];

/** Holds what each writer was told against the log. Gives the writes that are in it, oldest first. */
async function landedOnce(hub: TestHub, writes: Write[]) {
  const entries = await hub.json("audit", "log");
  const byMessage = groupBy(entries, ({ message }) => message);
  for (const write of writes) {
    const revisions = (byMessage.get(write.id) ?? []).map(({ revision }) => revision);
    const about = JSON.stringify(write);
    if (write.outcome === "unknown") expect(revisions.length, about).toBeLessThan(2);
    else expect(revisions, about).toEqual(["committed", "repeated"].includes(write.outcome) ? [write.revision] : []);
  }
  const byId = new Map(writes.map((write) => [write.id, write]));
  return entries.flatMap(({ message }) => byId.get(message) ?? []);
}

async function expectLastWritesToStand(hub: TestHub, url: string, landed: Write[]) {
  const last = new Map(landed.map((write) => [write.object, write]));
  const found = {};
  for (const kind of ["GlobalService", "Network"])
    for (const { metadata } of (await hub.call(`/v1/resources/${kind}`, undefined, { url })).body.items)
      if (metadata.labels?.write)
        found[[kind, metadata.namespace, metadata.name].filter(Boolean).join("/")] = metadata.labels.write;
  expect(found).toEqual(
    Object.fromEntries([...last].filter(([, { resource }]) => resource).map(([object, { id }]) => [object, id])),
  );
}

/** No writer takes these away, so an edge that is ever seen without one has deleted a live object. */
const LASTING = {
  ...Object.fromEntries(FIVE.map((cluster) => [cluster, "hopwise-catch-all"])),
  caller: "call.reviews.shop.global",
  west: "pods.reviews.shop.global",
};

function watchLastingObjects(hub: TestHub) {
  const lost = new Set<string>();
  const timer = setInterval(() => {
    for (const [cluster, name] of Object.entries(LASTING))
      if (!hub.fileOf(cluster).includes(`name: ${name}\n`)) lost.add(`${cluster} ${name}`);
  }, 50);
  onTestFinished(() => clearInterval(timer));
  return lost;
}

describeOnOwnKafka("two replicas of each service, under concurrent writers", (brokers) => {
  it(`lose and double nothing in ${COUNT} faults of seed ${SEED}`, { timeout: 300_000 + COUNT * 60_000 }, async () => {
    const began = performance.now();
    const hub = await giveClocks(
      await hubForTest({ brokers, services: [...SERVICES, ...SERVICES], args: ["--snapshot-every", "200"] }),
    ).start();
    await hub.startEdges(FIVE);
    await hub.ok("apply", "-f", FIVE_CLUSTERS, "--wait");
    const lost = watchLastingObjects(hub);
    const writers = new Writers(hub, SEED);
    onTestFinished(async () => void (await writers.stop()));
    const scene = { ...brokers, hub, writers };

    for (const step of scheduleOf(SEED, COUNT)) {
      console.log(step.map(({ fault }) => fault.name).join(" and "));
      await Promise.all(step.map(({ fault, choice }) => fault.strike(scene, choice)));
      for (const each of hub.processes) await hub.ready(each);
      await planningGoesOn(scene);
      await until(async () => (await hub.status()).clusters.every(({ edge }) => edge === "connected"));
    }
    await writers.stop();
    // A write that was given up on may be on its way. It cannot land after a later commit.
    await hub.ok("token", "create", "last", "--operator");
    const { revision, planner } = await hub.settled();

    expect(writers.surprises).toEqual([]);
    expect([...lost]).toEqual([]);
    expect(hub.sandbox.daemons.filter(({ isRunning }) => !isRunning).map(({ args }) => args)).toEqual([]);
    const landed = await landedOnce(hub, writers.writes);
    for (const { url } of hub.running("api")) await expectLastWritesToStand(hub, url, landed);
    const verdict = await hub.json("audit", "verify");
    expect(verdict).toMatchObject({ revision, otherVersions: [] });

    // It shares no snapshot, no Redis and no memory with the hub that suffered.
    const fresh = await hubForTest({ services: ["api"] });
    await hub.ok("audit", "export", hub.sandbox.path("export"));
    await fresh.ok("audit", "import", hub.sandbox.path("export"), "--data", fresh.data, "--keep", "all");
    await fresh.start();
    for (const cluster of FIVE) expect(hub.fileOf(cluster)).toBe(await fresh.ok("get", "config", cluster));

    const outcomes = [...groupBy(writers.writes, ({ outcome }) => outcome)].map(([name, all]) => [name, all.length]);
    console.log({
      faults: COUNT,
      seconds: Math.round((performance.now() - began) / 1000),
      writes: writers.writes.length,
      retried: writers.writes.filter(({ attempts }) => attempts > 1).length,
      outcomes: Object.fromEntries(outcomes),
      unknownButLanded: landed.filter(({ outcome }) => outcome === "unknown").length,
      revisions: revision,
      plans: verdict.plans,
      plannerEpochs: planner.epoch,
      startsFromSnapshots: hub.processes.flatMap(({ daemon }) => daemon.logged("starting from a snapshot")).length,
    });
  });
});
