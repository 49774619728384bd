import { expect, it } from "vitest";
import { layOut } from "../parts/layout.ts";
import { drawingOf, NO_NETWORK } from "./drawing.ts";
import { healthOf } from "./health.ts";

const range = (length) => Array.from({ length }, (_, index) => index);
const bothWays = (a, b) => [
  { from: a, to: b, cost: 1 },
  { from: b, to: a, cost: 2 },
];

function star(spokes, clustersEach = 1) {
  const networks = ["hub", ...range(spokes).map((n) => `n${n}`)];
  return {
    networks,
    links: networks.slice(1).flatMap((name) => bothWays("hub", name)),
    clusters: networks.flatMap((network) => range(clustersEach).map((n) => ({ name: `${network}-${n}`, network }))),
  };
}

it("folds a large fleet by network, and not a small one", () => {
  expect(drawingOf(star(4)).isFolded).toBe(false);
  const { isFolded, boxes } = drawingOf(star(4, 200));
  expect([isFolded, boxes.map(({ clusters }) => clusters.length)]).toEqual([true, [200, 200, 200, 200, 200]]);
});

it("puts half of a hub's spokes on each side, and keeps each way's cost", () => {
  const { boxes, lines } = drawingOf(star(24));
  const placed = layOut({ boxes, lines, gaps: [10, 10] }).boxes;
  expect([...placed.values()].filter(({ x }) => x < placed.get("hub").x)).toHaveLength(12);
  expect(lines).toHaveLength(24);
  for (const { from, cost, costBack } of lines) expect([cost, costBack]).toEqual(from === "hub" ? [1, 2] : [2, 1]);
});

it("never turns a one-way link", () => {
  const links = ["c>a", "a>b", "b>c"].map((link) => ({ from: link[0], to: link[2], cost: 1 }));
  expect(drawingOf({ networks: ["a", "b", "c"], links, clusters: [] }).lines).toEqual(expect.arrayContaining(links));
});

it("draws a thousand networks around the one that is wanted, and says how many are left out", () => {
  const { boxes, lines, leftOut } = drawingOf(star(999), ["n998"]);
  expect(boxes.map(({ id }) => id)).toEqual(expect.arrayContaining(["n998", "hub"]));
  expect([boxes.length, lines.length, leftOut]).toEqual([80, 79, 920]);
});

it("has a box for the clusters with no network, and takes any name", () => {
  const fleet = { networks: ["constructor"], links: [], clusters: [{ name: "alone" }] };
  expect([...layOut({ ...drawingOf(fleet), gaps: [10, 10] }).boxes.keys()]).toEqual(["constructor", NO_NETWORK]);
});

it.each([
  [{ edge: "connected", state: "pending" }, "pending"],
  [{ edge: "disconnected", state: "in-sync" }, "disconnected"],
  [{ edge: "disconnected", state: "refused" }, "refused"],
  [{ edge: "disconnected", state: "in-sync", expired: true }, "expired"],
  [{}, undefined],
  [{ edge: "connected", state: "in-sync", deadHops: ["b"] }, "dead-hop"],
])("shows the worst that is known of an edge: %j", (cluster, health) => expect(healthOf(cluster)).toBe(health));
