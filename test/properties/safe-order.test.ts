import { setImmediate as yieldToRunner } from "node:timers/promises";
import { describe, expect, it } from "vitest";
import { releasedRoutes } from "../../libs/release/plans/releases.ts";
import { stagedCommits } from "../../libs/state/fold/rollouts.ts";
import { cluster, network, rolloutPolicy, service, serviceFacts } from "../support/fleets.ts";
import { Random } from "../support/random.ts";
import { placeOf } from "./model-edge.ts";
import { Simulation } from "./simulation.ts";
import { StagedSimulation } from "./staged-simulation.ts";

const STAGES = ["CORDONED", "DRAINING", "DRAINED"];
const NAMES = ["a", "b", "c", "d", "e", "f"];
const SCHEDULES = Number(process.env.HOPWISE_SCHEDULES ?? 1000);

const hopsAt = (world, name, target) => world.edges.get(name).proxies.get(`serve ${target}`)?.hops ?? [];

function findLoop(world) {
  const walk = (name, target, trail) => {
    if (trail.includes(name)) throw new Error(`${target} loops: ${[...trail, name].join(" -> ")}`);
    for (const hop of hopsAt(world, name, target)) walk(hop.cluster, target, [...trail, name]);
  };
  for (const [name, { proxies }] of world.edges)
    for (const route of proxies.values()) if (route.role === "relay") walk(name, route.target, []);
}

function wasEmptied({ plans }, name, route) {
  const bindings = plans.flatMap(({ services }) => services.flatMap((each) => each.bindings));
  return bindings.some(
    ({ key, definition, clusters }) => !definition && key === placeOf(route) && clusters.includes(name),
  );
}

/** What a plan does to groups that several targets share. */
function factsOf({ groups, bindings }, plan) {
  const wanted = (hop) => plan.hopChanges.find((each) => each.hop === hop);
  const facts = groups
    .filter(({ users }) => users > 1)
    .flatMap(({ name, hops, former }) => [
      ...(plan.groups.some((each) => each.name === name) ? ["hop added in place"] : []),
      ...(former.at(-1)?.hops.length > hops.length ? ["hop withdrawn"] : []),
      ...(hops.some(({ cluster }) => wanted(cluster)) ? ["hop moved"] : []),
    ]);
  return bindings.some(({ after }) => after?.group?.name.includes("-")) ? [...facts, "hop added by turns"] : facts;
}

/** Every way that any caller's proxy may send a call must end at a provider whose identity it accepts. */
function findLostCall(world, change) {
  for (const [caller, edge] of world.edges) {
    const { proxies } = edge;
    // A proxy takes a route's endpoints a moment before its identities. A route that was withdrawn is owed nothing.
    const halfway =
      edge === change.edge &&
      change.route?.role === "consume" &&
      change.old &&
      !wasEmptied(world, caller, change.route);
    const routes = [...proxies.values(), ...(halfway ? [{ ...change.route, identities: change.old.identities }] : [])];
    for (const call of routes.filter(({ role }) => role === "consume")) {
      const lost = (why) => new Error(`A call from ${caller} to ${call.target} is lost: ${why}`);
      const walk = (name) => {
        const route = world.edges.get(name).proxies.get(`serve ${call.target}`);
        if (!route || route.hops?.length === 0) throw lost(`${name} has no route`);
        if (route.role === "relay") route.hops.forEach((hop) => walk(hop.cluster));
        else if (!route.identities.every((each) => call.identities.includes(each)))
          throw lost(`${name} shows a strange identity`);
      };
      if (call.local && !call.identities.some((each) => each.startsWith(`spiffe://${caller}.example/`)))
        throw lost("its own pods show a strange identity");
      if (!call.local && call.hops.length === 0) throw lost("it has no next hop");
      for (const { target } of call.split ?? []) if (!proxies.has(`call ${target}`)) throw lost(`${target} is missing`);
      call.hops.forEach((hop) => walk(hop.cluster));
    }
  }
}

/** With waves, each form of the service has its revision in a host. No cluster may have one before its wave has opened. */
function findEarlyChange(world) {
  const staged = world.rollout ? stagedCommits(world.state.rollouts) : [];
  for (const name of NAMES) {
    const hosts = releasedRoutes(world.releases, name).flatMap(({ hosts = [] }) => hosts.map((host) => host.name));
    const revisions = hosts.map((host) => Number(/^r(\d+)/.exec(host)?.[1]));
    const early = revisions.find((each) => staged.includes(each) && !world.admitted.has(`${name} ${each}`));
    if (early) throw new Error(`${name} has revision ${early} before its wave`);
  }
}

/**
 * `harsh`: links are cut, pods die, clusters leave, and proxies lag far behind. Otherwise every old path goes on working.
 * `hasProof`: gateways lag without bound, edges tell how far those are, and they steer around hops by themselves.
 * `isShared`: networks have two clusters each, and several services have the same next hops.
 */
function runSchedule(seed, { harsh, hasWaves, isShared, hasProof }) {
  const random = new Random(seed);
  const world = hasWaves ? new StagedSimulation() : new Simulation();
  world.hasProof = hasProof;
  const facts = [];
  world.onProxyChange = (change) => {
    if (change.route?.group?.includes("/")) facts.push("route moved by its edge");
    findLoop(world);
    if (!harsh) findLostCall(world, change);
  };
  world.onPlan = (changes) => facts.push(...factsOf(changes, world.plans.at(-1)));

  const networkOf = (name) => (isShared ? NAMES[NAMES.indexOf(name) & ~1] : name);
  const networks = [...new Set(NAMES.map(networkOf))];
  const reach = Object.fromEntries(networks.map((name) => [name, []]));
  const someNetwork = (name) => {
    const added = networks.filter((to) => to !== name && random.chance(harsh || reach[name].length === 0 ? 0.45 : 0.1));
    reach[name] = [...new Set([...(harsh ? [] : reach[name]), ...added])];
    return network(name, ...reach[name].map((to) => ({ network: to, cost: random.int(1, 4) })));
  };
  const someCluster = (name) =>
    cluster(
      name,
      {
        network: networkOf(name),
        transit: random.chance(isShared ? 0.7 : 0.8),
        ...(random.chance(0.2) && { cordon: { stage: random.pick(harsh ? STAGES : ["CORDONED"]) } }),
        trustDomain: `${name}.example`,
        ...(isShared && { gateway: { addresses: [`${name}${random.int(1, 2)}.test`] } }),
      },
      hasWaves ? { wave: random.pick(["one", "two", "none"]) } : undefined,
    );
  const someService = () => {
    const weighted = random.chance(0.2);
    const providers = random.sample(NAMES, random.int(1, 2)).map((name) => ({
      cluster: name,
      ...(weighted ? { weight: random.int(1, 9) } : { priority: random.int(0, 1) }),
    }));
    const hosts = hasWaves ? [`r${world.revision + 1}.example.com`] : undefined;
    const consumers = random.sample(NAMES, random.int(1, 3));
    const names = isShared ? random.sample(["s", "t", "u", "v"], random.int(2, 4)) : ["s"];
    return names.map((name) => service(name, { providers, hosts, consumers }));
  };
  const anyCluster = () => world.apply(someCluster(random.pick(NAMES)));
  const someDeadHops = () => {
    const addresses = random.sample(NAMES, random.int(0, 3)).flatMap((to) => [to, `${to}1`, `${to}2`]);
    world.report(random.pick(NAMES), [], {
      deadHops: addresses.map((each) => ({ address: `${each}.test`, port: 15443 })),
    });
  };
  const changes = [
    someDeadHops,
    () => world.apply(...someService()),
    () => world.apply(...someService()),
    () => world.apply(someNetwork(random.pick(networks)), someCluster(random.pick(NAMES))),
    ...(isShared ? [anyCluster, anyCluster, anyCluster] : []),
    ...(harsh
      ? [
          () => world.report(random.pick(NAMES), [serviceFacts("s", { ready: random.chance(0.4) })]),
          () => world.delete(random.pick(["GlobalService/shop/s", `Cluster/${random.pick(NAMES)}`])),
        ]
      : []),
  ];

  world.apply(...networks.map(someNetwork), ...NAMES.map(someCluster), ...someService());
  world.join(...NAMES);
  world.runToRest();

  if (hasWaves) world.apply(rolloutPolicy(["one", "two"], { soak: random.pick(["0", "1s"]) }));

  const offline = new Set();
  for (let step = 0; step < (hasWaves ? 150 : 60); step++) {
    if (world.rollout && random.chance(world.rollout.state === "halted" ? 0.3 : 0.03)) {
      // Taking a change back takes its links away.
      if (harsh && random.chance(0.3)) world.abort();
      else world.resume(random.chance(0.4));
    }
    const [name, roll] = [random.pick(NAMES), random.next()];
    const lagMs = random.int(0, harsh && random.chance(0.3) ? 10_000 : world.timing.settleMs - 1);
    const gatewayLagMs = hasProof && random.chance(0.25) ? 2 ** random.int(10, 22) : lagMs;
    if (hasProof && random.chance(0.15)) {
      const dead = new Set(random.sample(NAMES, 3).map((hop) => `${hop} ${random.pick(["alive", "outbound"])}`));
      const isDead = ({ address, sni }) => dead.has(`${address[0]} ${/^[a-z]+/.exec(sni)[0]}`);
      world.actAlone(random.pick(NAMES), isDead, { lagMs, gatewayLagMs });
    }
    if (roll < 0.08) random.pick(changes)();
    else if (roll < 0.085 && harsh) world.skipCaller(name);
    else if (roll < 0.1) world.restartPlanner();
    else if (roll < 0.14) void (offline.delete(name) ? world.reconnect(name) : offline.add(name));
    else if (offline.has(name) || !world.isBehind(name)) continue;
    else if (!world.edges.get(name).update && roll < 0.4) world.send(name);
    else {
      world.send(name);
      const troubled = random.chance(0.2);
      const refused = world.write(name, { lagMs, gatewayLagMs, takes: () => !troubled || random.chance(0.5) });
      // It restarts halfway through, or it answers.
      if (troubled && random.chance(0.5)) world.reconnect(name);
      else world.answer(name, refused);
    }
    world.pass(random.chance(0.05) ? (hasProof ? 60_000 : 8000) : random.int(0, 700));
    findEarlyChange(world);
  }

  for (const name of offline) world.reconnect(name);
  for (const name of hasProof ? NAMES : []) world.actAlone(name, undefined);
  world.runToRest();
  while (world.rollout) {
    world.resume();
    world.finish();
  }
  expect(world.offGoal()).toEqual([]);
  expect([...world.releases.services.values()].flatMap(({ holds }) => holds)).toEqual([]);
  const holds = world.plans.flatMap(({ services }) => services.flatMap(({ holds }) => holds));
  return [...holds.map(({ reason }) => reason), ...(world.seen ?? []), ...facts];
}

describe("with edges that are slow, offline, refusing or restarting", () => {
  it.each([
    ["nothing loops at any step, whatever breaks", 0.7, { harsh: true }],
    ["no call is lost while the old paths still work", 0.3, {}],
    ["in groups that many targets share, nothing loops", 0.2, { harsh: true, isShared: true }],
    ["in groups that many targets share, no call is lost", 0.2, { isShared: true }],
    [
      "with gateways that lag without bound and edges that act alone, nothing loops",
      0.2,
      { harsh: true, hasProof: true },
    ],
    ["with those, and shared groups, nothing loops", 0.2, { harsh: true, hasProof: true, isShared: true }],
    ["with those, no call is lost", 0.2, { hasProof: true }],
    ["in waves, nothing loops and no change comes early", 0.06, { harsh: true, hasWaves: true }],
    ["in waves, no call is lost", 0.06, { hasWaves: true }],
  ])("%s, and the fleet reaches its goal once they return", { timeout: 1_800_000 }, async (_, part, kind) => {
    const reasons = new Set();
    for (let seed = 0; seed < SCHEDULES * part; seed++) {
      try {
        for (const reason of runSchedule(seed, kind)) reasons.add(reason);
      } catch (error) {
        throw new Error(`Schedule ${seed}: ${error.message}`, { cause: error });
      }
      if (seed % 100 === 0) await yieldToRunner();
    }
    expect([...reasons]).toEqual(
      expect.arrayContaining(["cycle", "in-use", "new-identity", "next-hop", "old-identity"]),
    );
    if (kind.isShared)
      expect([...reasons]).toEqual(
        expect.arrayContaining([
          "hop added in place",
          "hop added by turns",
          "hop moved",
          ...(kind.harsh ? ["hop withdrawn"] : []),
        ]),
      );
    if (kind.hasProof) expect([...reasons]).toContain("route moved by its edge");
    if (kind.hasWaves)
      expect([...reasons]).toEqual(expect.arrayContaining(["waveConfirmed", "waveOpened", "rolloutHalted"]));
  });
});
