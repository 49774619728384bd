import { beforeEach, expect, it, onTestFinished, vi } from "vitest";
import { ALIVE_HOST } from "../../libs/istio/objects/wire.ts";
import { groupIn, isMember } from "../../libs/istio/traffic/groups.ts";
import { createLogger } from "../../libs/platform/telemetry/logger.ts";
import { namesToResolve, resolveEntries } from "../../libs/sync/apply/resolve.ts";
import { demotedIn } from "../../libs/sync/probes/demote.ts";
import { fleetOf, linked, rendered, service } from "../../test/support/fleets.ts";
import { HopWatcher } from "./hop-watcher.ts";

const ADDRESSES = { "first.test": ["192.0.2.1"], "second.test": ["192.0.2.2"] };
const [FIRST, SECOND] = Object.values(ADDRESSES).flat();
const STANDBY = [{ cluster: "first" }, { cluster: "second", priority: 1 }];

beforeEach(() => {
  vi.useFakeTimers({ toFake: ["performance"] });
  onTestFinished(() => void vi.useRealTimers());
});

function relayObjects(services = ["a", "b"]) {
  const fleet = [...linked("caller>relay relay>first relay>second", "relay")];
  return rendered(fleetOf([...fleet, ...services.map((name) => service(name, { providers: STANDBY }))])).relay;
}

/** Nothing is dialled: `isUp` gives each answer. */
function watching({ given = relayObjects(), names = ADDRESSES, held = [] } = {}) {
  const world = { isUp: () => true, dialled: [], given };
  const watcher = new HopWatcher(createLogger("silent"), async (dial) => {
    world.dialled.push(dial);
    return { outcome: (await world.isUp(dial)) ? "certificate" : "no-connection" };
  });
  const [answers, resolved] = [new Map(Object.entries(names)), new WeakMap()];
  const objects = () => {
    if (!resolved.has(world.given)) resolved.set(world.given, resolveEntries(world.given, answers));
    const demoted = () => held.flatMap(({ metadata }) => demotedIn(metadata.annotations ?? {}));
    return watcher.steer({ given: world.given, resolved: resolved.get(world.given) }, answers, demoted);
  };
  objects();
  return Object.assign(world, {
    watcher,
    objects,
    async pass(seconds) {
      for (let tick = 0; tick < seconds * 10; tick++) {
        vi.advanceTimersByTime(100);
        watcher.tick();
        await new Promise(process.nextTick);
      }
    },
    /** The addresses of a service's hops, in the order that proxies try them. */
    order(name = "a") {
      const all = objects();
      const entry = all.find(({ metadata }) => metadata.name === `wire.${name}.shop`);
      const tierOf = ({ spec }) => Object.keys(spec.labels).find((key) => key.includes("tier-")) ?? "";
      const members = all.filter((each) => isMember(each) && groupIn(each) === groupIn(entry));
      expect(new Set(members.map(tierOf)).size).toBe(members.length);
      return members.sort((a, b) => tierOf(a).localeCompare(tierOf(b))).map(({ spec }) => spec.address);
    },
  });
}

it("puts a dead hop last within 3 s, tells the hub by its name, and takes it back after 5 s of answers", async () => {
  const edge = watching();
  await edge.pass(2);
  const before = edge.objects();
  edge.isUp = ({ address }) => address !== FIRST;
  await edge.pass(3);
  expect([edge.order(), edge.watcher.deadHops]).toEqual([[SECOND, FIRST], [{ address: "first.test", port: 15443 }]]);
  const rewritten = edge.objects().filter((each) => !before.includes(each));
  expect(new Set(rewritten.map(({ spec }) => spec.address))).toEqual(new Set([FIRST]));

  edge.isUp = () => true;
  await edge.pass(4);
  expect(edge.order()).toEqual([SECOND, FIRST]);
  await edge.pass(3);
  expect([edge.objects(), edge.watcher.deadHops]).toEqual([before, []]);
  expect(new Set(edge.dialled.map(({ sni }) => sni))).toEqual(new Set([ALIVE_HOST]));
});

it("leaves alone a hop that has never answered, one that misses once, and a group with no live hop", async () => {
  const edge = watching();
  const before = edge.objects();
  let count = 0;
  edge.isUp = ({ address }) => address === SECOND && count++ % 2 === 0;
  await edge.pass(20);
  expect([edge.objects(), edge.watcher.deadHops]).toEqual([before, []]);

  edge.isUp = () => true;
  await edge.pass(6);
  edge.isUp = () => false;
  await edge.pass(3);
  expect([edge.objects(), edge.watcher.deadHops.length]).toEqual([before, 2]);
});

it("blames no hop for a dial that timed out while the edge itself stood still", async () => {
  const edge = watching();
  await edge.pass(2);
  edge.isUp = () => (vi.advanceTimersByTime(2000), false);
  await edge.pass(2);
  expect([edge.dialled.length > 10, edge.watcher.deadHops]).toEqual([true, []]);
});

it("takes a name for dead only when all its addresses are", async () => {
  const edge = watching({ names: { ...ADDRESSES, "first.test": [FIRST, "192.0.2.3"] } });
  await edge.pass(2);
  edge.isUp = ({ address }) => address !== FIRST;
  await edge.pass(3);
  expect([edge.order(), edge.watcher.deadHops]).toEqual([["192.0.2.3", SECOND, FIRST], []]);
});

it.each([3, 8, 20])("reports little of a link that flaps every %i s for two minutes", async (seconds) => {
  const edge = watching();
  await edge.pass(2);
  const reports = [0];
  edge.watcher.onChange(() => reports.push(edge.watcher.deadHops.length));
  for (let turn = 0; turn < 120 / seconds; turn++) {
    edge.isUp = ({ address }) => address !== FIRST || turn % 2 === 1;
    await edge.pass(seconds);
  }
  expect(reports.slice(0, 2)).toEqual([0, 1]);
  expect(reports.length - 1).toBeLessThanOrEqual(5);
});

it("keeps a hop last over a restart", async () => {
  const edge = watching();
  await edge.pass(2);
  edge.isUp = ({ address }) => address !== FIRST;
  await edge.pass(3);
  const next = Object.assign(watching({ held: edge.objects() }), { isUp: edge.isUp });
  await next.pass(10);
  expect(next.objects()).toEqual(edge.objects());
});

it("goes on watching a dead hop that the hub has routed around, and no other that it has dropped", async () => {
  const edge = watching();
  await edge.pass(2);
  edge.isUp = ({ address }) => address !== FIRST;
  await edge.pass(3);
  edge.given = [];
  edge.objects();
  edge.dialled.length = 0;
  await edge.pass(20);
  expect([edge.watcher.deadHops.length, ...new Set(edge.dialled.map(({ address }) => address))]).toEqual([1, FIRST]);
  edge.isUp = () => true;
  await edge.pass(12);
  edge.dialled.length = 0;
  await edge.pass(20);
  expect([edge.watcher.deadHops, edge.dialled]).toEqual([[], []]);
});

it("moves only the route that is dead, and only while the hub is away", async () => {
  const edge = watching();
  const before = edge.objects();
  edge.isUp = ({ address, sni }) => address !== FIRST || !sni.includes(".a.shop.");
  await edge.pass(20);
  expect(edge.objects()).toBe(before);

  edge.watcher.noteHub(false);
  await edge.pass(7);
  expect([edge.order("a"), edge.order("b"), edge.watcher.deadHops]).toEqual([[SECOND, FIRST], [FIRST, SECOND], []]);

  // The hub has yet to hear of it.
  edge.watcher.noteHub(true);
  await edge.pass(20);
  expect(edge.order("a")).toEqual([SECOND, FIRST]);
  edge.isUp = () => true;
  await edge.pass(7);
  edge.dialled.length = 0;
  await edge.pass(7);
  expect([edge.objects(), edge.dialled.filter(({ sni }) => sni !== ALIVE_HOST)]).toEqual([before, []]);
});

it("moves no route that no hop is seen to carry", async () => {
  const edge = watching();
  const before = edge.objects();
  edge.isUp = ({ sni }) => sni === ALIVE_HOST;
  edge.watcher.noteHub(false);
  await edge.pass(20);
  expect(edge.objects()).toEqual(before);
});

it("dials at most 100 times a second, and still finds a dead hop among 300 and 50 routes", async () => {
  const given = relayObjects(Array.from({ length: 50 }, (_, n) => (n === 0 ? "a" : `s${n}`)));
  const many = Array.from({ length: 299 }, (_, n) => `198.51.${100 + (n >> 8)}.${n & 255}`);
  expect(given.flatMap(namesToResolve)).toContain("second.test");
  const edge = watching({ given, names: { ...ADDRESSES, "second.test": many } });
  edge.watcher.noteHub(false);
  await edge.pass(5);
  edge.dialled.length = 0;
  edge.isUp = ({ address }) => address !== FIRST;
  await edge.pass(6);
  expect(edge.dialled).toHaveLength(600);
  expect(edge.dialled.filter(({ sni }) => sni !== ALIVE_HOST)).toHaveLength(120);
  expect(edge.watcher.deadHops).toHaveLength(1);
});

it("takes the dials of proofs from the same budget", async () => {
  const many = Array.from({ length: 200 }, (_, n) => `198.51.100.${n}`);
  const edge = watching({ names: { ...ADDRESSES, "second.test": many } });
  for (let tick = 0; tick < 20; tick++) {
    await Promise.all(many.slice(0, 5).map((address) => edge.watcher.dialInTurn({ address, sni: "marker" }, 1000)));
    await edge.pass(0.1);
  }
  expect([edge.dialled.length, edge.watcher.dials]).toEqual([200, 200]);
  expect(edge.dialled.filter(({ sni }) => sni === ALIVE_HOST)).toHaveLength(100);
});
