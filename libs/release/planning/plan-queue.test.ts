import { describe, expect, it } from "vitest";
import { sameRoute } from "../../model/routes/same-route.ts";
import { routeKeysBoundBy } from "../plans/plan-facts.ts";
import { latestRoutes, releasedRoutes } from "../plans/releases.ts";
import { Simulation } from "../../../test/properties/simulation.ts";
import { StagedSimulation } from "../../../test/properties/staged-simulation.ts";
import { cluster, linked, network, rolloutPolicy, service, serviceFacts } from "../../../test/support/fleets.ts";
import { AbsenceTracker } from "./absences.ts";

function fleetAtRest(arrows, transits, spec) {
  const world = new Simulation();
  const documents = linked(arrows, transits);
  world.apply(...documents, service("s", { consumers: ["a"], ...spec }));
  world.join(...new Set(documents.map(({ metadata }) => metadata.name)));
  world.runToRest();
  return world;
}

/** What is released from now on, plan by plan: `cluster>hop,hop`, `cluster=provide` or `cluster-`. */
function storyOf(world, change, away = []) {
  const story = [];
  const routes = () => latestRoutes(world.releases.services.get("shop/s"));
  let before = routes();
  world.onPlan = () => {
    const after = routes();
    const routeKeys = new Set([...world.plans.at(-1).services.flatMap(routeKeysBoundBy), ...before.keys()]);
    const changed = [...routeKeys].filter((routeKey) => !sameRoute(before.get(routeKey), after.get(routeKey)));
    story.push(changed.map((routeKey) => describeRoute(routeKey.split(" ")[0], after.get(routeKey))).join(" "));
    before = after;
  };
  change();
  world.runToRest(away);
  return story.filter(Boolean);
}

function describeRoute(name, route) {
  if (!route) return `${name}-`;
  return route.role === "provide" ? `${name}=provide` : `${name}>${route.hops.map(({ cluster }) => cluster)}`;
}

const share = (world, spec) => world.apply(service("s", { consumers: ["a"], ...spec }));
const isRoute = ({ role }) => role !== "configure";
const releasedTo = (world, cluster) => releasedRoutes(world.releases, cluster).find(isRoute);
const routesAt = (world, cluster) => [...world.edges.get(cluster).proxies.values()].filter(isRoute);
const holdsOf = (world) =>
  world.releases.services.get("shop/s").holds.map(({ waiting, on, reason }) => `${waiting} ${reason} ${on}`);
const pinsOf = (world) =>
  world.edges
    .get("a")
    .proxies.get("call s.shop")
    .identities.map((identity) => identity.split(/[/.]/)[2]);

describe("the safe order", () => {
  it("builds a path from the provider to the caller, and takes it down the other way", () => {
    const world = fleetAtRest("a>t t>u u>p", "t u", { providers: [] });
    expect(storyOf(world, () => share(world, { providers: ["p"] }))).toEqual(["p=provide", "u>p", "t>u", "a>t"]);
    expect(storyOf(world, () => world.delete("GlobalService/shop/s"))).toEqual(["a-", "t-", "u-", "p-"]);
  });

  it.each([100, 120_000])("counts a hop as confirmed when its edge has proof, after %d ms", (gatewayLagMs) => {
    const world = fleetAtRest("a>p", "", { providers: [] });
    world.hasProof = true;
    share(world, { providers: ["p"] });
    world.pass(0);
    world.send("p");
    world.answer("p", world.write("p", { gatewayLagMs }));
    world.pass(gatewayLagMs - 1);
    expect([world.isBehind("a"), holdsOf(world)]).toEqual([false, ["a next-hop p"]]);
    world.pass(1);
    expect(world.isBehind("a")).toBe(true);
  });

  it("counts a hop with no proof as confirmed only after the settle time", () => {
    const world = fleetAtRest("a>p", "", { providers: [] });
    share(world, { providers: ["p"] });
    world.pass(0);
    world.deliver("p");
    world.pass(world.timing.settleMs - 1);
    expect(world.isBehind("a")).toBe(false);
    world.pass(1);
    expect(world.isBehind("a")).toBe(true);
  });

  it("keeps the old hop until the new one is ready, and swaps them in one write", () => {
    const world = fleetAtRest("a>t a>u t>p u>p", "t", { providers: ["p"] });
    expect(storyOf(world, () => world.apply(...linked("a>t a>u t>p u>p", "u")), ["u"])).toEqual(["u>p"]);
    expect(holdsOf(world)).toContain("a next-hop u");
    expect(storyOf(world, () => undefined)).toEqual(["a>u", "t-"]);
  });

  it("sends a new weight in one step", () => {
    const weights = (x, y) => ({
      providers: [
        { cluster: "x", weight: x },
        { cluster: "y", weight: y },
      ],
    });
    const world = fleetAtRest("a>x a>y", "", weights(1, 1));
    expect(storyOf(world, () => share(world, weights(9, 1)), ["x", "y"])).toEqual(["a>x,y"]);
  });

  it("has callers pin a new identity before a relay forwards to it, and lose an old one last", () => {
    const world = fleetAtRest("a>t t>x t>y", "t", { providers: ["x"] });
    share(world, { providers: ["y"] });
    world.runToRest(["t"]);
    expect(pinsOf(world)).toEqual(["x", "y"]);
    expect(storyOf(world, () => undefined)).toEqual(["x- a>t"]);
    expect(pinsOf(world)).toEqual(["y"]);
  });

  it.each([
    ["a next hop", "y", ({ hops }) => hops.length === 2],
    ["its own pods", "a", ({ local }) => local !== undefined],
  ])("has a caller pin the identity of %s a settle time before it calls there", (_, provider, callsThere) => {
    const world = fleetAtRest("a>x a>y", "", { providers: ["x"] });
    const isReleased = () => callsThere(releasedTo(world, "a"));
    share(world, { providers: ["x", provider] });
    world.pass(0);
    world.deliver("y");
    world.pass(world.timing.settleMs);
    expect([holdsOf(world), isReleased()]).toEqual([["a new-identity a"], false]);
    world.deliver("a");
    world.pass(world.timing.settleMs - 1);
    expect([pinsOf(world), isReleased()]).toEqual([["x", provider].sort(), false]);
    world.pass(1);
    expect([holdsOf(world), isReleased()]).toEqual([[], true]);
  });

  it("gives a caller that has no next hop left the new one with its identity", () => {
    const world = fleetAtRest("a>x a>y", "", { providers: ["x"] });
    share(world, { providers: ["x", "y"] });
    world.pass(0);
    world.deliver("y");
    world.pass(world.timing.settleMs);
    world.apply(network("a", "y"));
    world.pass(0);
    expect(releasedTo(world, "a").hops.map(({ cluster }) => cluster)).toEqual(["y"]);
  });

  function heldByAbsentCaller() {
    const world = fleetAtRest("a>t t>x t>y t>z", "t", { providers: ["x"] });
    share(world, { providers: ["x", "y"] });
    world.runToRest(["a"]);
    world.pass(86_400_000);
    expect([holdsOf(world), relayed(world)]).toEqual([["t new-identity a"], ["x"]]);
    return world;
  }
  const relayed = (world) => releasedTo(world, "t").hops.map(({ cluster }) => cluster);

  it.each([
    ["confirms", (world) => world.deliver("a")],
    ["expires", (world) => world.decide((tx) => tx.emit({ case: "clusterExpired", value: { cluster: "a" } }))],
    ["is skipped", (world) => world.skipCaller("a")],
  ])("holds a new identity for an offline caller until it %s", (_, release) => {
    const world = heldByAbsentCaller();
    release(world);
    world.runToRest(["a"]);
    expect(relayed(world)).toEqual(["x", "y"]);
  });

  it("waits for a skipped caller again at the next new identity", () => {
    const world = heldByAbsentCaller();
    world.skipCaller("a");
    share(world, { providers: ["x", "y", "z"] });
    world.runToRest(["a"]);
    expect([holdsOf(world), relayed(world).includes("z")]).toEqual([["t new-identity a"], false]);
  });

  it("fails a relay over to a new identity, though a caller is offline", () => {
    const world = heldByAbsentCaller();
    world.report("x", [serviceFacts("s", { ready: false })]);
    world.runToRest(["a"]);
    expect(relayed(world)).toEqual(["y"]);
  });

  it("turns a link around only once the old hop has been gone for the linger time", () => {
    const world = fleetAtRest("a>t a>u t>u u>t t>p:9 u>p", "t u", { providers: ["p"] });
    const began = world.time;
    expect(storyOf(world, () => world.apply(...linked("a>t a>u t>u u>t t>p u>p:9", "t u")))).toEqual([
      "t>p a>t,u",
      "u>t,p",
    ]);
    expect(Number(world.plans.at(-1).timeMs) - began).toBe(world.timing.settleMs + world.timing.lingerMs);
  });

  it("drops a forbidden hop at once, though its replacement is offline", () => {
    const world = fleetAtRest("a>t t>p u>p", "t u", { providers: ["p"] });
    expect(storyOf(world, () => world.apply(network("a", "u")), ["t", "u"]).slice(0, 2)).toEqual(["a>", "u>p"]);
  });

  it("drops a dead provider at once, while another change is held", () => {
    const world = fleetAtRest("a>x a>y a>z", "", { providers: ["x", "y"] });
    storyOf(world, () => share(world, { providers: ["x", "y", "z"] }), ["z"]);
    expect(storyOf(world, () => world.report("x", [serviceFacts("s", { ready: false })]), ["z"])).toEqual([
      "a>y",
      "x-",
    ]);
  });

  it("lets an offline edge hold up only what needs it, and not a first route for which it is a fallback", () => {
    const world = fleetAtRest("a>x a>y", "", { providers: [] });
    world.apply(service("needs", { providers: ["y"], consumers: ["a"] }));
    share(world, { providers: ["x", { cluster: "y", priority: 1 }] });
    world.runToRest(["y"]);
    expect(routesAt(world, "a")).toMatchObject([{ service: "shop/s", hops: [{ cluster: "x" }] }]);
    expect(holdsOf(world)).toEqual(["a next-hop y"]);
  });

  it("lets a refused object hold up only its own service", () => {
    const world = fleetAtRest("a>p", "", { providers: [] });
    world.apply(service("other", { providers: ["p"], consumers: ["a"] }));
    share(world, { providers: ["p"] });
    world.pass(0);
    world.send("p");
    world.answer("p", ["shop/s"]);
    world.runToRest(["p"]);
    expect(routesAt(world, "a")).toMatchObject([{ service: "shop/other" }]);
  });

  it("keeps an entry for an offline caller, until that cluster is removed", () => {
    const world = fleetAtRest("a>p", "", { providers: ["p"] });
    expect(storyOf(world, () => world.delete("GlobalService/shop/s"), ["a"])).toEqual(["a-"]);
    expect(storyOf(world, () => world.delete("Cluster/a"), ["a"])).toEqual(["p-"]);
  });

  it("looks at a service again only once the plan that it waits for is confirmed", () => {
    const world = fleetAtRest("a>p", "", { providers: [] });
    // The edge is still at work on an earlier update.
    world.send("p");
    share(world, { providers: ["p"] });
    world.pass(0);
    world.deliver("p");
    expect(world.planQueue.wakeAt).toBe(Infinity);
    world.deliver("p");
    expect(world.planQueue.wakeAt).toBe(0);
  });

  it("does not look at a held service again for answers that concern only others", () => {
    const world = fleetAtRest("a>t t>p", "t", { providers: ["p"] });
    share(world, { providers: ["p"], consumers: ["t"] });
    world.runToRest(["a"]);
    expect(holdsOf(world)).toEqual(["t in-use a"]);
    world.deliver("t", "p");
    expect(world.planQueue.wakeAt).toBe(Infinity);
    world.deliver("a");
    expect(world.planQueue.wakeAt).toBe(0);
  });

  function sharingGroups() {
    const world = fleetAtRest("a>t t>p", "t", { providers: ["p"] });
    world.apply(
      twin(),
      ...Array.from({ length: 300 }, (_, n) => service(`s${n}`, { providers: ["p"], consumers: ["a"] })),
    );
    world.join("twin");
    world.runToRest();
    world.plans.fill(undefined);
    const plansOf = (change) => (change(), world.runToRest(), world.plans.filter(Boolean));
    return { world, plansOf };
  }
  const twin = (spec = {}) => cluster("twin", { network: "t", transit: true, ...spec });
  const boundAt = (name, plans) =>
    plans
      .flatMap(({ services }) => services.flatMap(routeKeysBoundBy))
      .filter((routeKey) => routeKey.startsWith(`${name} `));

  it("takes a lost transit cluster from every service with one fact, and binds no caller anew", () => {
    const { world, plansOf } = sharingGroups();
    const plans = plansOf(() => world.delete("Cluster/twin"));
    expect(plans[0]).toMatchObject({ hopChanges: [{ clusters: ["a"], hop: "twin", addresses: [] }], services: [] });
    expect([boundAt("a", plans), world.offGoal()]).toEqual([[], []]);
  });

  it("gives every service a gateway's new address with one fact", () => {
    const { world, plansOf } = sharingGroups();
    expect(plansOf(() => world.apply(twin({ gateway: { addresses: ["10.0.0.9"] } })))).toMatchObject([
      { hopChanges: [{ clusters: ["a"], hop: "twin", addresses: [{ address: "10.0.0.9" }] }], services: [] },
    ]);
    expect(world.offGoal()).toEqual([]);
  });

  it("adds a hop to a shared group only for the targets that it serves by then", () => {
    const { world } = sharingGroups();
    world.apply(cluster("third", { network: "t", transit: true }));
    world.join("third");
    world.pass(0);
    world.send("third");
    world.answer("third", ["shop/s7"]);
    world.runToRest(["third"]);
    const without = routesAt(world, "a").filter(({ hops }) => hops.length === 2);
    expect(without).toMatchObject([{ service: "shop/s7" }]);
    world.runToRest();
    expect(world.offGoal()).toEqual([]);
  });

  it("keeps most of the plans for first steps, also where one later step is half a plan", () => {
    const world = fleetAtRest("a>p", "", { providers: [] });
    const callers = Array.from({ length: 1000 }, (_, n) => cluster(`c${n}`, { network: "a" }));
    world.apply(...callers);
    world.runToRest();
    const first = world.plans.length;
    world.onPlan = () => world.deliver("p");
    world.timing.settleMs = 0;
    world.apply(...Array.from({ length: 48 }, (_, n) => service(`s${n}`, { providers: ["p"] })));
    world.plan();
    const steps = world.plans.slice(first).flatMap(({ services }) => services.map(({ goalChanged }) => goalChanged));
    const laterBefore = steps.slice(0, steps.lastIndexOf(true)).filter((isFirst) => !isFirst).length;
    expect(laterBefore).toBeGreaterThan(0);
    expect(laterBefore).toBeLessThan(4);
  });

  it("releases nothing again after the planner restarts", () => {
    const world = fleetAtRest("a>t t>p", "t", { providers: ["p"] });
    expect(storyOf(world, () => world.restartPlanner())).toEqual([]);
  });
});

describe("expiry", () => {
  const world = fleetAtRest("a>b b>c", "", {});
  world.apply(
    ...linked("a>b b>c").map((each) =>
      each.kind === "Cluster" && each.metadata.name !== "c" ? { ...each, spec: { expireAfter: "1m" } } : each,
    ),
  );
  const expiredAfter = (ms, ...away) => {
    const absences = new AbsenceTracker();
    return [0, ms].map((now) => absences.review(world.state, (name) => !away.includes(name), now).expired)[1];
  };

  it("takes only a cluster that asks for it, after its time", () => {
    expect([expiredAfter(59_999, "a"), expiredAfter(60_000, "a"), expiredAfter(1e9, "c")]).toEqual([[], ["a"], []]);
  });

  it("takes none while most edges are away", () => {
    expect(expiredAfter(1e9, "a", "b")).toEqual([]);
  });
});

describe("a wave that has confirmed its change", () => {
  function confirmedWave() {
    const world = new StagedSimulation();
    const shared = (name, spec = {}) => service(name, { providers: ["p"], ...spec });
    world.apply(cluster("a", {}, { wave: "canary" }), cluster("p"), shared("s"), shared("other"));
    world.join("a", "p");
    world.apply(rolloutPolicy(["canary"], { soak: "1m" }));
    world.finish();
    const rename = (name, host) => world.apply(shared(name, { hosts: [host] }));
    rename("s", "s.example.com");
    world.runToRest();
    world.pass(world.timing.settleMs);
    const afterSoak = world.time + 60_000;
    return { rename, step: () => world.planQueue.verdict(afterSoak, afterSoak)?.step };
  }

  it("passes while a later commit to another service is not planned yet", () => {
    const { rename, step } = confirmedWave();
    rename("other", "other.example.com");
    expect(step()).toBe("pass");
  });

  it("waits for the plan of a later commit to its own service", () => {
    const { rename, step } = confirmedWave();
    expect(step()).toBe("pass");
    rename("s", "later.example.com");
    expect(step()).toBeUndefined();
  });
});
