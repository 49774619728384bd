// Each shortcut that keeps a change cheap, against the plain computation of everything.
import { setImmediate as yieldToRunner } from "node:timers/promises";
import { expect, it } from "vitest";
import { sha256 } from "../../libs/base/canonical.ts";
import { desiredRoutes } from "../../libs/mesh/desired/desired.ts";
import { objectKey } from "../../libs/istio/objects/object.ts";
import { renderCluster } from "../../libs/istio/render/render.ts";
import { copyOfFleet } from "../../libs/model/fleet/fleet.ts";
import { preview, sharersByCluster } from "../../libs/inspect/preview/preview.ts";
import { isCutOff, reachOfRelease } from "../../libs/mesh/routing/reach.ts";
import { routedConsumers, routeServices } from "../../libs/mesh/routing/routes.ts";
import { resolveServices } from "../../libs/mesh/routing/service.ts";
import { topologyOf } from "../../libs/mesh/topology/topology.ts";
import { Summary } from "../../libs/platform/rpc/summary.ts";
import { touchedReleaseKeys } from "../../libs/hub/decisions/at-risk.ts";
import { changeResources } from "../../libs/hub/decisions/decide-fleet.ts";
import { lossesIn } from "../../libs/hub/decisions/losses.ts";
import { releasedRoutes } from "../../libs/release/plans/releases.ts";
import { routedKeysOf } from "../../libs/mesh/traffic/routed-keys.ts";
import { DeltaTracker } from "../../libs/sync/updates/delta-tracker.ts";
import { PlanQueue } from "../../libs/release/planning/plan-queue.ts";
import { Bench, RANGE, serviceFacts, valid } from "../support/fleets.ts";
import { randomResources } from "../support/random-fleet.ts";
import { Random } from "../support/random.ts";
import { changeOfTeams, settleTeams, TEAMS } from "./many-teams.ts";
import { Simulation } from "./simulation.ts";
import { StagedSimulation } from "./staged-simulation.ts";

const NAMES = ["a", "b", "c", "d", "e", "f"];
const SEEDS = Number(process.env.HOPWISE_SCHEDULES ?? 1000) / 20;

const digestsOf = (routes, cluster) =>
  new Map(renderCluster(routes, cluster).map((each) => [objectKey(each), sha256(JSON.stringify(each)).slice(0, 32)]));

async function forEachSeed(count, run) {
  for (let seed = 0; seed < count; seed++) {
    try {
      run(new Random(seed));
    } catch (error) {
      throw new Error(`Seed ${seed}: ${error.message}`, { cause: error });
    }
    await yieldToRunner();
  }
}

/** A fleet that keeps changing while its edges answer out of step. `check` runs after each step. */
function churn(random, check, world = new Simulation()) {
  const source = randomResources(random, NAMES);
  world.apply(...source.fleet());
  world.join(...NAMES);
  for (let step = 0; step < 80; step++) {
    const [name, roll] = [random.pick(NAMES), random.next()];
    if (roll < 0.12) {
      const { resources = [], deletions } = source.change();
      world.change(resources, deletions);
    } else if (roll < 0.18) {
      const names = random.sample(["s0", "s1", "exported"], random.int(0, 2));
      world.report(
        name,
        names.map((each) => serviceFacts(each, { ready: random.chance(0.7) })),
      );
    } else world.deliver(...random.sample(NAMES, random.int(1, 3)).filter((each) => world.isBehind(each)));
    world.pass(random.chance(0.05) ? 8000 : random.int(0, 700));
    check(world);
  }
  world.runToRest();
  return world;
}

it("a planner that looks only where something has happened leaves nothing for one that looks everywhere", async () => {
  await forEachSeed(SEEDS, (random) => {
    const world = churn(random, (world) => {
      const { services, hopChanges, complete } = new PlanQueue(world, world.timing).propose(world.time);
      const stepped = [...hopChanges, ...services.filter(({ bindings }) => bindings.length > 0)];
      expect({ complete, stepped }).toEqual({ complete: true, stepped: [] });
    });
    expect(world.offGoal()).toEqual([]);
  });
});

it("nor does it while teams change their own resources", async () => {
  await forEachSeed(SEEDS / 10, (random) => {
    const world = settleTeams(new StagedSimulation(), { inWaves: random.chance(0.5) });
    for (let step = 0; step < 40; step++) {
      changeOfTeams(world, random, random.pick(TEAMS));
      if (random.chance(0.3)) world.finish();
      else world.runToRest();
      const { services } = new PlanQueue(world, world.timing).propose(world.time);
      expect(services.filter(({ bindings }) => bindings.length > 0)).toEqual([]);
    }
    world.finish();
    expect(world.offGoal()).toEqual([]);
  });
});

it("updates made from the changed routes alone add up to the full rendering, and repeat nothing", async () => {
  const seen = { puts: 0, deletes: 0, resumed: 0, advanced: 0, overtaken: 0 };
  await forEachSeed(SEEDS, (random) => {
    const edges = new Map(NAMES.map((name) => [name, { held: new Map(), tracker: undefined, plan: -1 }]));
    const world = new Simulation();
    /** By cluster and plan. */
    const released = new Map();
    world.onPlan = ({ groups, bindings }) => {
      for (const { cluster, name } of groups) edges.get(cluster).tracker?.touchGroup(name);
      for (const each of bindings) edges.get(each.cluster).tracker?.touchRoute(each);
      for (const name of NAMES)
        released.set(`${name} ${world.releases.planOfCluster.get(name)?.plan}`, releasedRoutes(world.releases, name));
    };
    world.onPlan({ groups: [], bindings: [] });
    /** Other edges' answers let further plans arrive while the update is being worked out. */
    const workOut = (steps) => {
      for (;;) {
        const { done, value } = steps.next();
        if (done) return value;
        if (!random.chance(0.1)) continue;
        world.deliver(...NAMES.filter((each) => world.isBehind(each)));
        world.pass(world.timing.settleMs);
      }
    };
    const update = (name) => {
      const edge = edges.get(name);
      const summary = () => new Summary(edge.held.values()).text;
      const isNew = !edge.tracker || random.chance(0.1);
      if (isNew) edge.tracker = new DeltaTracker(world.releases, name);
      const shortcut = workOut(isNew ? edge.tracker.resume(edge.plan, summary()) : edge.tracker.advance());
      seen[isNew ? "resumed" : "advanced"] += Number(shortcut !== undefined);
      const { puts, deletes, released: stamp } = shortcut ?? workOut(edge.tracker.compare(edge.held));
      expect(puts.filter(({ key, digest }) => edge.held.get(key) === digest)).toEqual([]);
      for (const { key, digest } of puts) edge.held.set(key, digest);
      expect(deletes.filter((key) => !edge.held.delete(key))).toEqual([]);
      expect(edge.held).toEqual(digestsOf(released.get(`${name} ${stamp?.plan}`), name));
      expect(edge.tracker.summary).toBe(summary());
      edge.plan = stamp?.plan;
      seen.overtaken += Number(edge.plan !== world.releases.planOfCluster.get(name)?.plan);
      seen.puts += puts.length;
      seen.deletes += deletes.length;
    };
    churn(random, () => update(random.pick(NAMES)), world);
    for (const [name, routes] of desiredRoutes(world.fleet, NAMES)) {
      update(name);
      expect(edges.get(name).held).toEqual(digestsOf(routes, name));
    }
  });
  expect(Math.min(...Object.values(seen))).toBeGreaterThan(SEEDS);
});

it("the consumers that findings take to have a route are those that get one", async () => {
  await forEachSeed(SEEDS / 2, (random) =>
    churn(random, ({ fleet }) => {
      const [service] = resolveServices(fleet, topologyOf(fleet), random.pick(["shop/s0", "shop/s1"]));
      if (!service) return;
      const routes = routeServices(fleet, [service]);
      expect(
        routedConsumers(fleet, service)
          .map(({ name }) => name)
          .sort(),
      ).toEqual(NAMES.filter((name) => routes.has(`${name} call ${service.target}`)));
    }),
  );
});

it("the losses found among the services at risk are all the losses", async () => {
  let found = 0;
  await forEachSeed(SEEDS * 2, (random) => {
    const [bench, source] = [new Bench(), randomResources(random, NAMES)];
    const reachOfAll = () =>
      new Map(
        routedKeysOf(bench.fleet).map((releaseKey) => [
          releaseKey,
          reachOfRelease(bench.fleet, topologyOf(bench.fleet), releaseKey),
        ]),
      );
    bench.apply(...source.fleet());
    for (let step = 0; step < 20; step++) {
      const { resources = [], deletions } = source.change();
      const before = reachOfAll();
      let losses;
      bench.decide((tx) => {
        changeResources(tx, { puts: valid(resources), deletes: deletions }, RANGE);
        losses = lossesIn(tx)
          .filter(({ kind }) => kind === "route")
          .flatMap(({ releaseKey, clusters }) => clusters.map((name) => `${releaseKey} ${name}`));
      });
      const remaining = [...topologyOf(bench.fleet).members.keys()];
      const all = [...reachOfAll()].flatMap(([releaseKey, after]) =>
        remaining
          .filter((name) => after && isCutOff(name, before.get(releaseKey), after))
          .map((name) => `${releaseKey} ${name}`),
      );
      expect(losses.sort()).toEqual(all.sort());
      found += all.length;
    }
  });
  expect(found).toBeGreaterThan(SEEDS);
});

it("a preview of the release units that a change bears on is the preview of them all", async () => {
  const seen = { partial: 0, gateways: 0 };
  await forEachSeed(SEEDS, (random) => {
    const [bench, source] = [new Bench(), randomResources(random, NAMES)];
    bench.apply(...source.fleet());
    for (let step = 0; step < 20; step++) {
      const { resources = [], deletions } = source.change();
      const [before, routes] = [copyOfFleet(bench.fleet), desiredRoutes(bench.fleet)];
      let touched;
      bench.decide((tx) => {
        changeResources(tx, { puts: valid(resources), deletes: deletions }, RANGE);
        touched = touchedReleaseKeys(tx);
      });
      const narrowing = { touched, routesIn: (cluster) => routes.get(cluster) ?? [] };
      const hidden = random.pick(["", "shop/s0"]);
      const isVisible = (releaseKey) => releaseKey !== hidden;
      const whole = preview(before, bench.fleet, { isVisible });
      expect(preview(before, bench.fleet, { isVisible, narrowing })).toEqual(whole);
      const sharers = sharersByCluster([before, bench.fleet], narrowing, isVisible);
      const sent = { touched, routesIn: (cluster) => sharers.get(cluster) ?? [] };
      expect(preview(before, bench.fleet, { isVisible, narrowing: sent })).toEqual(whole);
      if (routedKeysOf(bench.fleet).every((releaseKey) => touched.has(releaseKey))) continue;
      seen.partial += Number(whole.clusters.length > 0);
      seen.gateways += Number(JSON.stringify(whole.clusters).includes('"object":"Gateway/'));
    }
  });
  expect(Math.min(...Object.values(seen))).toBeGreaterThan(SEEDS);
});
