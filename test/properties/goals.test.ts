// Which goals are computed again, with teams, waves and namespaces that come and go.
import { setImmediate as yieldToRunner } from "node:timers/promises";
import { describe, expect, it, vi } from "vitest";
import { canonicalJson } from "../../libs/base/canonical.ts";
import { Failure } from "../../libs/base/errors.ts";
import { isStagedKind, resourceKey } from "../../libs/model/fleet/resource.ts";
import { touchedReleaseKeys } from "../../libs/hub/decisions/at-risk.ts";
import { changeResources } from "../../libs/hub/decisions/decide-fleet.ts";
import { preview } from "../../libs/inspect/preview/preview.ts";
import { desiredRoutes } from "../../libs/mesh/desired/desired.ts";
import { copyOfFleet } from "../../libs/model/fleet/fleet.ts";
import { gatewayKey, isConfiguration } from "../../libs/model/fleet/release-key.ts";
import { Goals } from "../../libs/state/goals/goals.ts";
import { cluster, RANGE, rolloutPolicy, service, serviceFacts, valid } from "../support/fleets.ts";
import { Random } from "../support/random.ts";
import { own, selecting } from "../support/teams.ts";
import { changeOfTeams, reportOfTeams, settleTeams, TEAMS } from "./many-teams.ts";
import { StagedSimulation } from "./staged-simulation.ts";
import { CLUSTERS, door, inventoryOf, local, RESOURCES } from "./tenancy-world.ts";

const SEEDS = Number(process.env.HOPWISE_SCHEDULES ?? 1000) / 100;

/** Keeps each goal until it goes stale. */
class Watching extends StagedSimulation {
  goals = new Goals(this.state);
  kept = new Map();

  decide(decision) {
    const events = super.decide(decision);
    this.goals.note({ events });
    return events;
  }

  /** Gives the release units that were stale. */
  refresh() {
    const stale = [...this.goals.stale];
    this.goals.stale.clear();
    for (const releaseKey of stale) this.kept.set(releaseKey, textOf(this.goals, releaseKey));
    return stale;
  }

  reportOf(name, change = (each) => each) {
    const { cluster: facts, services } = change(inventoryOf(name));
    this.report(name, services, facts);
  }
}

function textOf(goals, releaseKey) {
  const { routes, dead } = goals.goalOf(releaseKey);
  return routes.size === 0 ? "" : canonicalJson([Object.fromEntries(routes), [...dead].sort()]);
}

function fromNothing({ state }) {
  // A copy shares no derived value with the original.
  const oracle = new Goals(structuredClone(state));
  return Array.from(oracle.stale, (releaseKey) => [releaseKey, textOf(oracle, releaseKey)]);
}

const filled = (texts) => Object.fromEntries([...texts].filter(([, text]) => text !== ""));
const isService = (releaseKey) => !isConfiguration(releaseKey);
const waved = (name, wave) => cluster(name, { trustDomain: `${name}.test` }, { wave });

function teamsAtRest() {
  const world = new Watching();
  world.apply(...RESOURCES, own("Workspace", "shop/rest", selecting("c2/shop-b", "*/shop-c")));
  world.join(...CLUSTERS);
  for (const name of CLUSTERS) world.reportOf(name);
  world.runToRest();
  world.refresh();
  return world;
}

it("a goal that has not gone stale is what a computation from nothing gives", { timeout: 900_000 }, async () => {
  const seen = { spared: 0, changed: 0, inWaves: 0 };
  for (let seed = 0; seed < SEEDS; seed++) {
    const [random, world] = [new Random(seed), teamsAtRest()];
    const someReport = () =>
      world.reportOf(random.pick(CLUSTERS), ({ cluster: { namespaces }, services }) => ({
        cluster: { namespaces: [...namespaces, "shop-c", "new"].filter(() => random.chance(0.85)).sort() },
        services: services.filter(() => random.chance(0.9)).map((each) => ({ ...each, ready: random.chance(0.8) })),
      }));
    const changes = [
      someReport,
      someReport,
      () => world.delete(resourceKey(valid([random.pick(RESOURCES.slice(2))])[0])),
      () => world.apply(...random.sample(RESOURCES, 8)),
      () => world.apply(waved(random.pick(CLUSTERS), random.pick(["one", "two"]))),
      () =>
        world.apply(service("s", { providers: random.sample(CLUSTERS, 1) }, random.pick(["shop-c", "store", "web"]))),
      () => {
        const [name, stage] = [random.pick(CLUSTERS), random.pick(["CORDONED", "DRAINING", "DRAINED"])];
        world.apply(cluster(name, { trustDomain: `${name}.test`, cordon: { stage } }));
      },
      () => world.delete(`GlobalService/${random.pick(["shop-c", "store", "web"])}/s`),
      () => (world.deliver(random.pick(CLUSTERS)), world.pass(1000)),
    ];
    if (seed % 2 === 1) world.apply(waved("c1", "one"), waved("c2", "two"));
    if (seed % 2 === 1) world.apply(rolloutPolicy(["one", "two"], { soak: "1s" }));
    for (let step = 0; step < 40; step++) {
      const before = new Map(world.kept);
      try {
        random.pick(changes)();
      } catch (error) {
        if (!(error instanceof Failure)) throw error;
      }
      const stale = world.refresh();
      const whole = fromNothing(world);
      expect(filled(world.kept), `seed ${seed}, step ${step}`).toEqual(filled(whole));
      seen.spared += Number(stale.length > 0 && stale.length < whole.length);
      seen.changed += Number(stale.some((releaseKey) => before.get(releaseKey) !== world.kept.get(releaseKey)));
      seen.inWaves += Number(world.rollout !== undefined);
    }
    await yieldToRunner();
  }
  expect(Math.min(...Object.values(seen))).toBeGreaterThan(3 * SEEDS);
});

it("the same holds while teams change their own resources, in waves too", { timeout: 900_000 }, async () => {
  const seen = { spared: 0, reachedOthers: 0, sparedInWaves: 0 };
  for (let seed = 0; seed < 2 * SEEDS; seed++) {
    const [random, world] = [new Random(seed), settleTeams(new Watching(), { inWaves: seed % 2 === 1 })];
    world.refresh();
    for (let step = 0; step < 80; step++) {
      const [before, team, roll] = [new Map(world.kept), random.pick(TEAMS), random.next()];
      if (roll < 0.7) changeOfTeams(world, random, team);
      else if (roll < 0.8) reportOfTeams(world, random.pick(CLUSTERS), () => random.chance(0.85));
      else world.finish();
      const stale = world.refresh();
      expect(filled(world.kept), `seed ${seed}, step ${step}`).toEqual(filled(fromNothing(world)));
      if (roll >= 0.7 || stale.length === 0) continue;
      const others = stale.filter((releaseKey) => isService(releaseKey) && !releaseKey.startsWith(`${team}/`));
      seen[world.rollout ? "sparedInWaves" : "spared"] += Number(others.length === 0);
      seen.reachedOthers += Number(others.some((releaseKey) => before.get(releaseKey) !== world.kept.get(releaseKey)));
    }
    await yieldToRunner();
  }
  expect(Math.min(...Object.values(seen)), JSON.stringify(seen)).toBeGreaterThan(3 * SEEDS);
});

describe.each([false, true])("one team's change, with waves: %s", (inWaves) => {
  const patient = (requestTimeout) => ({
    upstreamTrafficSettings: [
      { hosts: ["api.blue.global"], settings: { resilience: { connectionPool: { http: { requestTimeout } } } } },
    ],
  });
  const route = (version) => ({ service: local("api", "red"), subsets: [{ name: "v", labels: { version } }] });
  const release = (version) => ({ services: [{ service: "red/db", labels: { version } }], stage: "DEFAULT" });
  const leadingTo = (name) => door("red", "db", "red.test", local(name, "red"));
  const allowing = (mode) => ({ authorization: { mode } });
  const reaching = (mode) => ({ defaultTrafficSetting: { reachability: { mode } } });

  it.each([
    ["Workspace", "red/more", selecting("*/spare"), selecting("c1/spare"), ["spare/api", "spare/db"]],
    ["WorkspaceSetting", "red/main/default", reaching("WORKSPACE"), reaching("NAMESPACE"), ["red/api"]],
    ["TrafficSetting", "red/main/all/default", patient("1s"), patient("2s"), ["blue/api"]],
    ["SecuritySetting", "red/main/all/default", allowing("WORKSPACE"), allowing("NAMESPACE"), ["red/api"]],
    ["ServiceRoute", "red/main/all/api", route("1"), route("2"), ["red/api"]],
    ["ReleaseGroup", "next", release("1"), release("2"), ["red/db"]],
    [
      "IngressGateway",
      "red/main/all/door",
      leadingTo("api"),
      leadingTo("db"),
      [gatewayKey("red.test"), "red/api", "red/db"],
    ],
    ["Tenant", "black", {}, { domains: ["black.test"] }, []],
  ])("to a %s makes stale only the services that it bears on", (kind, path, first, second, expected) => {
    const world = settleTeams(new Watching(), { inWaves });
    world.refresh();
    const steps = [
      () => world.apply(own(kind, path, first)),
      () => world.apply(own(kind, path, second)),
      () => world.delete(`${kind}/${path}`),
    ];
    for (const step of steps) {
      step();
      const stale = world.refresh();
      expect(world.rollout !== undefined).toBe(inWaves && isStagedKind(kind));
      world.finish();
      const all = [...new Set([...stale, ...world.refresh()])];
      expect(all.filter(isService).sort()).toEqual(expected);
      expect(all.filter((releaseKey) => !isService(releaseKey) && /blue|green|gold/.test(releaseKey))).toEqual([]);
    }
  });
});

it("a namespace that no workspace selects makes no service stale", () => {
  const world = teamsAtRest();
  world.reportOf("c1", ({ cluster: { namespaces }, services }) => ({
    cluster: { namespaces: [...namespaces, "preview-7"].sort() },
    services,
  }));
  expect(world.refresh().filter((releaseKey) => world.fleet.resources.get("GlobalService").has(releaseKey))).toEqual(
    [],
  );
});

it("under a RolloutPolicy, a change to one service makes no other stale in any wave", () => {
  const world = new Watching();
  const shared = (name, number) => service(name, { providers: ["c1"], ports: [{ name: "http", number }] });
  world.apply(waved("c1", "one"), waved("c2", "two"), shared("a", 80), shared("b", 80));
  world.join(...CLUSTERS);
  world.report("c1", [serviceFacts("c")]);
  world.apply(rolloutPolicy(["one", "two"]));
  world.finish();
  world.refresh();
  world.apply(shared("a", 81));
  expect(world.rollout).toBeDefined();
  const stale = world.refresh();
  world.finish();
  expect(new Set([...stale, ...world.refresh()])).toEqual(new Set(["shop/a"]));
});

it("while a workspace's change rolls out, a new namespace has no service's providers looked up again", () => {
  const world = teamsAtRest();
  world.apply(waved("c1", "one"), waved("c2", "two"), rolloutPolicy(["one", "two"]));
  world.finish();
  world.apply(own("Workspace", "shop/rest", selecting("*/shop-c")));
  expect(world.rollout).toBeDefined();
  world.refresh();
  world.reportOf("c1", ({ cluster: { namespaces }, services }) => ({
    cluster: { namespaces: [...namespaces, "preview-7"].sort() },
    services,
  }));
  const asked = vi.spyOn(world.fleet.serviceFacts, "get");
  expect(world.goals.stale).not.toContain("web/api");
  expect(asked).not.toHaveBeenCalledWith("web/api");
});

it("with teams, a preview of what a change bears on is the preview of the whole fleet", async () => {
  const shared = RESOURCES.filter(({ kind }) => kind === "GlobalService");
  let partial = 0;
  for (let seed = 0; seed < SEEDS; seed++) {
    const [random, world] = [new Random(seed), teamsAtRest()];
    const reshaped = (each) => {
      const ports = [{ name: "http", number: random.pick([80, 81]) }];
      const consumers = random.pick([undefined, ["c1"], ["c2"]]);
      return JSON.parse(JSON.stringify({ ...each, spec: { ...each.spec, ports, consumers } }));
    };
    const changes = [
      () => ({ puts: valid([reshaped(random.pick(shared))]) }),
      () => ({ deletes: [resourceKey(valid([random.pick(shared)])[0])] }),
      () => {
        const [name, namespace] = random.pick(["s/shop-c", "s/vault", "both/web", "cart/store"]).split("/");
        return { puts: valid([service(name, { providers: random.sample(CLUSTERS, 1) }, namespace)]) };
      },
      () => ({ puts: valid([waved(random.pick([...CLUSTERS, "c3"]), random.pick(["one", "two"]))]) }),
    ];
    for (let step = 0; step < 20; step++) {
      const [before, routes] = [copyOfFleet(world.fleet), desiredRoutes(world.fleet)];
      let touched;
      try {
        world.decide((tx) => {
          changeResources(tx, random.pick(changes)(), RANGE);
          touched = touchedReleaseKeys(tx);
        });
      } catch (error) {
        if (error instanceof Failure) continue;
        throw error;
      }
      const whole = preview(before, world.fleet);
      const narrowing = { touched, routesIn: (name) => routes.get(name) ?? [] };
      expect(preview(before, world.fleet, { narrowing }), `seed ${seed}, step ${step}`).toEqual(whole);
      partial += Number(touched.size === 1 && whole.clusters.length > 0);
    }
    await yieldToRunner();
  }
  expect(partial).toBeGreaterThan(3 * SEEDS);
});
