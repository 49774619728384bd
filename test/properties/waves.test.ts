import { describe, expect, it } from "vitest";
import { allFindings } from "../../libs/inspect/findings/all.ts";
import { CATCH_ALL_RELEASE } from "../../libs/model/fleet/release-key.ts";
import { pauseRollout } from "../../libs/hub/decisions/decide-rollout.ts";
import { releasedRoutes } from "../../libs/release/plans/releases.ts";
import { awaitsFirstWave } from "../../libs/state/stages/stages.ts";
import { cluster, linked, network, rolloutPolicy, service, serviceFacts } from "../support/fleets.ts";
import { istio, direct, own, selecting } from "../support/teams.ts";
import { StagedSimulation } from "./staged-simulation.ts";

const SOAK_MS = 60_000;
const reviews = (spec = {}) => service("reviews", { providers: ["east"], consumers: ["canary", "prod"], ...spec });
const renamed = (spec = {}) => reviews({ hosts: ["new.example.com"], ...spec });
const member = (name, labels = undefined, spec = {}) =>
  cluster(name, { network: name, trustDomain: `${name}.example`, ...spec }, labels);

/** Two callers, each of which dials both providers. Only `canary` is in the first wave. */
function fleetWith(...resources) {
  const world = new StagedSimulation();
  world.apply(...linked("canary>east canary>west prod>east prod>west"));
  world.apply(member("canary", { wave: "first" }), ...(resources.length > 0 ? resources : [reviews()]));
  world.join("canary", "prod", "east", "west");
  world.apply(rolloutPolicy(["first"], { soak: "1m" }));
  world.runToRest();
  return world;
}

const routesOf = (world, name) =>
  releasedRoutes(world.releases, name).filter(({ service }) => service !== CATCH_ALL_RELEASE);
const callOf = (world, name) => routesOf(world, name).find(({ role }) => role === "consume");
const hostsOf = (world, name) => callOf(world, name).hosts.map(({ name }) => name);
const hopsOf = (world, name) => callOf(world, name).hops.map(({ cluster }) => cluster);

function refuse(world, name) {
  world.runToRest([name]);
  world.send(name);
  world.answer(name, world.write(name, { takes: () => false }));
  world.pass(0);
}

/** For long enough that a running rollout would pass its first wave. */
function linger(world) {
  for (let round = 0; round < 3; round++) {
    world.runToRest();
    world.pass(2 * SOAK_MS);
  }
}

function halted(...resources) {
  const world = fleetWith(...resources);
  const before = routesOf(world, "prod");
  world.apply(renamed(resources[0]?.spec));
  refuse(world, "canary");
  expect(world.rollout).toMatchObject({ state: "halted", halt: { cluster: "canary", service: "shop/reviews" } });
  return { world, before };
}

describe("a change", () => {
  it("reaches the next wave only when the first has confirmed it and soaked, whoever plans", () => {
    const world = fleetWith();
    world.apply(renamed());
    world.runToRest(["canary"]);
    world.pass(10 * SOAK_MS);
    world.runToRest();
    world.pass(world.timing.settleMs);
    world.restartPlanner();
    world.pass(SOAK_MS - 1);
    expect(hostsOf(world, "canary")).toContain("new.example.com");
    expect(hostsOf(world, "prod")).not.toContain("new.example.com");
    world.pass(1);
    expect(hostsOf(world, "prod")).toContain("new.example.com");
    world.finish();
    expect([world.rollout, world.offGoal()]).toEqual([undefined, []]);
  });

  it("does not soak in a wave that it leaves alone", () => {
    const world = fleetWith();
    world.apply(reviews({ consumers: ["canary"] }));
    world.pass(0);
    expect(routesOf(world, "prod")).toEqual([]);
  });

  it("sends a new provider's entry ahead, and leaves the old one and its other callers as they are", () => {
    const world = fleetWith();
    const before = [routesOf(world, "prod"), routesOf(world, "east")];
    world.apply(reviews({ providers: ["west"] }));
    world.runToRest();
    expect([hopsOf(world, "canary"), routesOf(world, "west")[0].role]).toEqual([["west"], "provide"]);
    expect([routesOf(world, "prod"), routesOf(world, "east")]).toEqual(before);
  });

  it("sends a new port ahead, and keeps the old one for the later callers", () => {
    const world = fleetWith();
    world.apply(reviews({ ports: [{ name: "http", number: 81, targetPort: 9090 }] }));
    world.runToRest();
    const [{ ports, backing }] = routesOf(world, "east");
    expect(ports.map(({ name, number }) => `${number}>${backing.targetPorts[name]}`)).toEqual(["80>8080", "81>9090"]);
  });

  it("leaves a relay its old route while the new one would loop with a later wave's", () => {
    const world = new StagedSimulation();
    const relay = (name, labels) => member(name, labels, { transit: true });
    world.apply(...linked("prod>x prod>y x>y y>x x>east y>east:9", "x y"), reviews({ consumers: ["prod"] }));
    world.join("prod", "x", "y", "east");
    world.apply(relay("x", { wave: "first" }));
    world.apply(rolloutPolicy(["first"], { soak: "1m" }));
    world.runToRest();
    const hopsAt = (name) => routesOf(world, name)[0].hops.map(({ cluster }) => cluster);
    expect([hopsAt("x"), hopsAt("y")]).toEqual([["east"], ["x", "east"]]);
    world.apply(network("x", "y", { network: "east", cost: 9 }), network("y", "x", "east"));
    world.runToRest();
    expect([hopsAt("x"), world.releases.services.get("shop/reviews").holds]).toEqual([["east"], []]);
    world.finish();
    expect([hopsAt("x"), hopsAt("y")]).toEqual([["y", "east"], ["east"]]);
  });

  it("that deletes a service leaves it, with its address, to the later waves", () => {
    const world = fleetWith();
    const before = routesOf(world, "prod");
    world.delete("GlobalService/shop/reviews");
    world.restartPlanner();
    world.runToRest();
    expect([routesOf(world, "canary"), routesOf(world, "prod")]).toEqual([[], before]);
    world.finish();
    expect(world.offGoal()).toEqual([]);
  });

  it("stays in its wave while it is paused, and passes an edge that is away only when told to", () => {
    const world = fleetWith();
    world.apply(renamed());
    world.decide(pauseRollout);
    linger(world);
    expect(world.rollout.wave).toBe(0);
    world.resume();
    world.finish();
    world.apply(reviews());
    world.runToRest(["canary"]);
    world.resume(true);
    world.runToRest(["canary"]);
    world.pass(world.timing.settleMs);
    expect([world.rollout, world.offGoal()]).toEqual([undefined, ["canary"]]);
  });

  it("tells a new cluster nothing before its wave", () => {
    const world = fleetWith();
    world.apply(member("late"), member("early", { wave: "first" }));
    expect(["late", "early", "prod"].filter((name) => awaitsFirstWave(world.state, name))).toEqual(["late"]);
  });
});

describe("a halted change", () => {
  it.each([
    ["an edit of the same service", (world) => world.apply(renamed({ serviceAccounts: ["other"] }))],
    ["a new label", (world) => world.apply(member("prod", { wave: "first" }))],
    ["the policy's deletion", (world) => world.delete("RolloutPolicy/default")],
    ["an edge's report", (world) => world.report("east", [serviceFacts("reviews")])],
  ])("is not carried onward by %s, nor by the edge's recovery", (_, commit) => {
    const { world, before } = halted();
    commit(world);
    world.restartPlanner();
    linger(world);
    expect(routesOf(world, "prod")).toEqual(before);
  });

  it("halts again when it is resumed and still refused", () => {
    const { world, before } = halted();
    world.resume();
    world.pass(2 * SOAK_MS);
    expect([world.rollout.state, routesOf(world, "prod")]).toEqual(["halted", before]);
  });

  it("begins again with its correction", () => {
    const { world, before } = halted();
    world.apply(reviews({ hosts: ["better.example.com"] }));
    world.resume();
    world.runToRest();
    expect(hostsOf(world, "canary")).toContain("better.example.com");
    expect(routesOf(world, "prod")).toEqual(before);
    world.finish();
    expect([world.rollout, world.offGoal()]).toEqual([undefined, []]);
  });

  it("is taken back alone, and what was queued behind it goes through the waves", () => {
    const { world, before } = halted();
    world.apply(service("ratings", { providers: ["west"], consumers: ["canary", "prod"] }));
    world.abort();
    world.runToRest();
    expect(routesOf(world, "prod")).toEqual(before);
    expect(routesOf(world, "canary")).toEqual(
      expect.arrayContaining([...before, expect.objectContaining({ service: "shop/ratings" })]),
    );
  });

  it("does not keep a provider from being withdrawn, or from coming back", () => {
    const { world } = halted(reviews({ providers: ["east", "west"] }));
    for (const [ready, hops] of [
      [false, ["west"]],
      [true, ["east", "west"]],
    ]) {
      world.report("east", [serviceFacts("reviews", { ready })]);
      world.runToRest(["canary"]);
      expect(hopsOf(world, "prod")).toEqual(hops);
    }
    expect(hostsOf(world, "prod")).not.toContain("new.example.com");
  });

  it.each([
    ["a link that is removed", (world) => world.apply(network("prod", "west"))],
    ["a cluster that is deleted", (world) => world.delete("Cluster/east")],
    ["a cluster that moves out of reach", (world) => world.apply(member("east", undefined, { network: "far" }))],
  ])("does not keep %s in use", (_, forbid) => {
    const { world } = halted(reviews({ providers: ["east", "west"] }));
    forbid(world);
    world.pass(0);
    expect(hopsOf(world, "prod")).toEqual(["west"]);
  });

  it("holds up no security default, nor the withholding of a provider that it cannot guard", () => {
    const providers = [{ cluster: "east", backend: "db.example.com" }, "west"];
    const { world } = halted(
      reviews({ providers, selector: undefined }),
      own("Tenant", "t"),
      own("Workspace", "t/w", selecting("*/shop")),
    );
    const isGuarded = () => routesOf(world, "west").some(({ service }) => service === "Access/t/w");
    world.report("west", [serviceFacts("reviews")], { namespaces: ["shop"] });
    world.runToRest(["canary"]);
    expect(hopsOf(world, "prod")).toEqual(["east", "west"]);
    world.apply(own("TenantSetting", "t/all", { defaultSecuritySetting: { authorization: { mode: "WORKSPACE" } } }));
    world.pass(0);
    expect([isGuarded(), hopsOf(world, "prod")]).toEqual([true, ["west"]]);
    world.delete("TenantSetting/t/all");
    world.runToRest(["canary"]);
    expect([isGuarded(), hopsOf(world, "prod")]).toEqual([false, ["east", "west"]]);
  });

  it("holds up no access policy, nor its removal", () => {
    const { world } = halted(
      reviews(),
      own("Tenant", "t"),
      own("Workspace", "t/w", selecting("*/web")),
      own("SecurityGroup", "t/w/s", direct("*/web")),
    );
    const policies = () => routesOf(world, "prod").filter(({ service }) => service.startsWith("AuthorizationPolicy/"));
    world.apply(istio("AuthorizationPolicy", "t/w/security/s", "web/deny", {}));
    world.pass(0);
    expect(policies()).toHaveLength(1);
    world.delete(policies()[0].service);
    world.pass(0);
    expect(policies()).toEqual([]);
  });
});

it("warns of a wave with no cluster", () => {
  const world = fleetWith();
  world.apply(rolloutPolicy(["first", "misspelt"]));
  const warnings = allFindings(world.fleet).filter(({ code }) => code === "empty-wave");
  expect(warnings.map(({ message }) => message)).toEqual([expect.stringContaining("misspelt")]);
});
