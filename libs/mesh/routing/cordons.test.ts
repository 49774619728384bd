import { expect, it } from "vitest";
import { cluster, fleetOf, linked, network, service } from "../../../test/support/fleets.ts";
import { explainRoute } from "../../inspect/explain/explain.ts";
import { desiredRoutes } from "../desired/desired.ts";

/** `cordons` is by cluster. */
function routed(arrows, transits, spec, cordons) {
  const resources = linked(arrows, transits).map((each) =>
    each.kind === "Cluster" ? { ...each, spec: { ...each.spec, cordon: cordons[each.metadata.name] } } : each,
  );
  const fleet = fleetOf([...resources, service("s", { consumers: ["a"], ...spec })]);
  const { paths, reason } = explainRoute(fleet, "s.shop.global", "a", { offline: false });
  return {
    reason,
    paths: paths.map(({ clusters, tier, share }) => `${clusters.join(">")} ${tier} ${share}`),
    gateways: [...desiredRoutes(fleet)].flatMap(([name, all]) => (all.some((each) => each.gateway) ? [name] : [])),
  };
}

const DIAMOND = ["a>t a>u t>p u>q", "t u", { providers: ["p", "q"] }];

it.each([
  ["p", { stage: "CORDONED" }, ["a>u>q 0 1", "a>t>p 1 1"], "p q t u"],
  ["t", { stage: "CORDONED" }, ["a>u>q 0 1", "a>t>p 1 1"], "p q t u"],
  ["p", { stage: "DRAINING" }, ["a>u>q 0 1"], "p q t u"],
  ["t", { stage: "DRAINING" }, ["a>u>q 0 1"], "p q t u"],
  ["p", { stage: "DRAINED" }, ["a>u>q 0 1"], "q u"],
  ["t", { stage: "DRAINED" }, ["a>u>q 0 1"], "q u"],
  ["p", { stage: "DRAINED", only: "TRANSIT" }, ["a>t>p 0 0.5", "a>u>q 0 0.5"], "p q t u"],
  ["t", { stage: "DRAINED", only: "PROVIDER" }, ["a>t>p 0 0.5", "a>u>q 0 0.5"], "p q t u"],
])("%s under %o leaves the paths %o, and entries in %s", (name, cordon, paths, gateways) => {
  expect(routed(...DIAMOND, { [name]: cordon })).toMatchObject({ paths, gateways: gateways.split(" ") });
});

it("keeps the last path through a cordoned transit, with its weights, and says that a drained one is in the way", () => {
  const providers = [
    { cluster: "p", weight: 9 },
    { cluster: "q", weight: 1 },
  ];
  const under = (stage) => routed("a>t t>p t>q", "t", { providers }, { t: { stage } });
  expect(under("CORDONED").paths).toEqual(["a>t>p 0 0.9", "a>t>q 0 0.1"]);
  expect(under("DRAINING")).toMatchObject({ paths: [], reason: expect.stringContaining("hopwise uncordon t") });
});

it("keeps no entry for a caller or a link that is forbidden since", () => {
  const draining = { p: { stage: "DRAINING" } };
  expect(routed(DIAMOND[0], "t u", { providers: ["p", "q"], consumers: [] }, draining).gateways).toEqual([]);
  expect(routed("a>t a>u p>t u>q", "t u", DIAMOND[2], draining).gateways).toEqual(["q", "u"]);
});

it("sends a drained provider's own callers elsewhere, and not a cordoned one's", () => {
  const under = (stage) => routed("a>p", "", { providers: ["a", "p"] }, { a: { stage } }).paths;
  expect([under("CORDONED"), under("DRAINING")]).toEqual([["a 0 1", "a>p 1 1"], ["a>p 0 1"]]);
});

it("gives the routes that a drain keeps no group whose name stands for other hops", () => {
  const cordon = { stage: "DRAINING" };
  const fleet = fleetOf([
    ...[network("a", "r"), network("r", "t"), network("t", "p"), network("p")],
    cluster("a", { network: "a" }),
    cluster("r", { network: "r", transit: true }),
    cluster("t1", { network: "t", transit: true, cordon }),
    cluster("t2", { network: "t", transit: true }),
    cluster("p", { network: "p", cordon }),
    cluster("q", { network: "p" }),
    service("kept", { providers: ["p"], consumers: ["a"] }),
    service("live", { providers: ["q"], consumers: ["a"] }),
  ]);
  const relays = desiredRoutes(fleet)
    .get("r")
    .filter(({ role }) => role === "relay");
  expect(relays.map(({ hops }) => hops.map((hop) => hop.cluster).join()).sort()).toEqual(["t1,t2", "t2"]);
  expect(new Set(relays.map(({ group }) => group)).size).toBe(2);
});
