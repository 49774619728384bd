import { beforeEach, expect, it, onTestFinished, vi } from "vitest";
import { ALIVE_HOST } from "../../../../libs/istio/objects/wire.ts";
import { createLogger } from "../../../../libs/platform/telemetry/logger.ts";
import { liveObject } from "../../../../libs/sync/cluster/live-objects.ts";
import { gatewayConfigOf } from "../../../../libs/sync/probes/gateway-config.ts";
import { fleetOf, linked, rendered, service } from "../../../../test/support/fleets.ts";
import { GatewayProof } from "./gateway-proof.ts";

vi.mock("node:timers/promises", () => ({ setTimeout: (ms) => new Promise((resolve) => setTimeout(resolve, ms)) }));
beforeEach(() => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
});

const PROVEN = { plan: 0, lagging: [], isProven: true };

function configOf(services, { refusals = [], address = "p.test" } = {}) {
  const fleet = [...linked("a>t t>p", "t"), ...services.map((name) => service(name, { providers: ["p"] }))];
  const objects = JSON.parse(JSON.stringify(rendered(fleetOf(fleet)).t).replaceAll("p.test", address));
  return gatewayConfigOf(objects, refusals);
}

/** Nothing is dialled. A pod answers for what was in the cluster when it was last pushed to. */
function gatewayWith(names, items = new Map()) {
  const pods = new Map(names.map((name) => [name, { address: name, port: 15443 }]));
  const world = { items, pods, writes: 0, known: new Map(names.map((name) => [name, []])), routesAnswer: true };
  const gateways = {
    informer: { items },
    async write(marker) {
      const live = liveObject("Gateway", marker);
      if (items.get("marker")?.own.specDigest !== live.own.specDigest) world.writes++;
      items.set("marker", live);
    },
    remove: async () => void items.delete("marker"),
  };
  const dial = async ({ address, sni }) => {
    if (world.failure) return world.failure;
    const known = world.known.get(address);
    const passes = sni.startsWith("outbound_") ? world.routesAnswer : known.includes(sni);
    return passes ? { outcome: "certificate" } : { outcome: "no-connection", detail: "the connection was refused" };
  };
  const proof = new GatewayProof({ gateways, podsOf: () => pods, dial, logger: createLogger("silent") });
  const ending = new AbortController();
  void proof.run(ending.signal);
  onTestFinished(() => ending.abort());
  const pass = (ms = 1500) => vi.advanceTimersByTimeAsync(ms);
  const push = async (...to) => {
    await pass(1);
    const host = items.get("marker")?.own.annotations["hopwise.io/marker"];
    for (const name of to.length > 0 ? to : names) world.known.set(name, [ALIVE_HOST, host]);
    await pass();
  };
  return Object.assign(world, { proof, pass, push });
}

async function carrying(services, pods = ["one"]) {
  const world = gatewayWith(pods);
  world.proof.follow(configOf(services), 1);
  await world.push();
  expect(world.proof.progress).toEqual(PROVEN);
  return world;
}

it("names each ready pod until it has the change, however long that takes", async () => {
  const { proof, pass, push } = await carrying(["a"], ["one", "two"]);
  proof.follow(configOf(["a", "b"]), 2);
  expect(proof.progress).toMatchObject({ plan: 1, lagging: ["one", "two"] });
  await push("one");
  await pass(600_000);
  expect(proof.progress).toMatchObject({ plan: 1, lagging: ["two"] });
  await push("two");
  expect(proof.progress).toEqual(PROVEN);
});

it("waits no longer for a pod that is gone", async () => {
  const { proof, pods, pass, push } = await carrying(["a"], ["one", "two"]);
  proof.follow(configOf(["b"]), 2);
  await push("one");
  pods.delete("two");
  await pass();
  expect(proof.progress).toEqual(PROVEN);
});

it("tells how far the gateway is while changes keep coming, and takes no old marker for a change that comes back", async () => {
  const { proof, pass, push } = await carrying(["a"]);
  proof.follow(configOf(["b"]), 2);
  await pass();
  proof.follow(configOf(["a"]), 3);
  await push();
  expect(proof.progress).toEqual({ plan: 2, lagging: ["one"], isProven: true });
});

it("vouches for no plan of which an entry was refused, while the retry is on its way", async () => {
  const { proof, push } = await carrying(["a"]);
  proof.follow(configOf(["a", "b"], { refusals: [{ key: "ServiceEntry/istio-system/wire.b.shop" }] }), 2);
  await push();
  proof.follow(configOf(["a", "b"]), 2);
  expect(proof.progress).toMatchObject({ plan: 0, lagging: ["one"] });
});

it("writes nothing for a hop's new address, nor after a restart, and mends a marker that is deleted", async () => {
  const world = await carrying(["a"]);
  world.proof.follow(configOf(["a"], { address: "elsewhere.test" }), 2);
  expect([world.proof.progress, world.writes]).toEqual([PROVEN, 1]);

  const next = gatewayWith(["one"], new Map(world.items));
  next.proof.follow(configOf(["a"]), 0);
  await next.pass();
  expect(next.writes).toBe(0);
  next.items.clear();
  await next.pass();
  await next.push();
  expect(next.proof.progress).toEqual(PROVEN);
});

it("proves the removal of the last route too, and then takes its marker away", async () => {
  const { proof, items, pass, push } = await carrying(["a"]);
  proof.follow(configOf([]), 2);
  await pass(60_000);
  expect(proof.progress.lagging).toEqual(["one"]);
  await push();
  expect([proof.progress, items.size]).toEqual([PROVEN, 0]);
});

it("leaves a route that is dead further on to the timer", async () => {
  const world = await carrying(["a"]);
  world.routesAnswer = false;
  world.proof.follow(configOf(["a", "b"]), 2);
  await world.push();
  expect(world.proof.progress).toBeUndefined();
});

it.each([
  ["are dropped, at once", "nothing came within 1 s", 1000],
  ["are refused, once a first route has had its time", "the connection was refused", 32_000],
])("leaves it to the timer where its dials %s", async (_, detail, ms) => {
  const world = gatewayWith(["one"]);
  world.failure = { outcome: "no-connection", detail };
  world.proof.follow(configOf(["a"]), 1);
  await world.pass(ms / 4);
  expect(world.proof.progress.lagging).toEqual(["one"]);
  await world.pass(ms);
  expect(world.proof.progress).toBeUndefined();
  world.proof.follow(configOf(["b"]), 2);
  expect(world.proof.progress).toBeUndefined();
  await world.pass();
  expect(world.writes).toBe(1);
});
