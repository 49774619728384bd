import { expect, it } from "vitest";
import { Bench, linked, service, serviceFacts } from "../../../test/support/fleets.ts";
import { explainRoute } from "../../inspect/explain/explain.ts";
import { desiredRoutes } from "../desired/desired.ts";

function fleetWith(arrows, transits, pods, providers = Object.keys(pods)) {
  const bench = new Bench();
  bench.apply(...linked(arrows, transits), service("s", { providers, consumers: ["a"] }));
  for (const [name, readyPods] of Object.entries(pods)) bench.report(name, [serviceFacts("s", { readyPods })]);
  return bench.fleet;
}

/** Each provider's percent of the calls. */
function sharesIn(fleet) {
  const shares = {};
  for (const { clusters, tier, share } of explainRoute(fleet, "s.shop.global", "a", {}).paths)
    if (tier === 0) shares[clusters.at(-1)] = (shares[clusters.at(-1)] ?? 0) + 100 * share;
  return Object.fromEntries(Object.entries(shares).map(([name, share]) => [name, Math.round(share)]));
}

it.each([
  ["next door", "a>x a>y", ""],
  ["behind one relay", "a>t t>x t>y", "t"],
  ["behind two relays that both reach both", "a>t a>u t>x t>y u>x u>y", "t u"],
  ["where more paths lead to the small one", "a>t a>u a>v t>x u>x v>y", "t u v"],
])("shares calls by ready pods %s", (_, arrows, transits) => {
  expect(sharesIn(fleetWith(arrows, transits, { x: 1, y: 9 }))).toEqual({ x: 10, y: 90 });
});

it("gives a relay the share of all the providers behind it", () => {
  expect(sharesIn(fleetWith("a>t a>u t>x t>y u>z", "t u", { x: 2, y: 6, z: 2 }))).toEqual({ x: 20, y: 60, z: 20 });
});

it("leaves cost, priority and declared weights to come first", () => {
  const pods = { x: 1, y: 9 };
  const under = (x, y) =>
    fleetWith("a>x a>y", "", pods, [
      { cluster: "x", ...x },
      { cluster: "y", ...y },
    ]);
  expect(sharesIn(fleetWith("a>x a>y:2", "", pods))).toEqual({ x: 100 });
  expect(sharesIn(under({}, { priority: 1 }))).toEqual({ x: 100 });
  expect(sharesIn(under({ weight: 3 }, { weight: 1 }))).toEqual({ x: 75, y: 25 });
});

it("changes no route where the counts are equal, or one is unknown", () => {
  const routesWith = (pods) => desiredRoutes(fleetWith("a>x a>y a>z", "", pods));
  const plain = routesWith({ x: undefined, y: undefined, z: undefined });
  expect(routesWith({ x: 8, y: 8, z: 8 })).toEqual(plain);
  expect(routesWith({ x: 1, y: 8, z: undefined })).toEqual(plain);
});
