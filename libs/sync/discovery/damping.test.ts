import { expect, test } from "vitest";
import { COLLAPSE_MS, STEP_MS } from "./capacity.ts";
import { ACCOUNT_MS, damp, LOSS_MS, NOTHING_REPORTED } from "./damping.ts";
import { observeService } from "./services.ts";

const SERVICE = {
  namespace: "shop",
  name: "reviews",
  type: "ClusterIP",
  selector: { app: "reviews" },
  ports: [{ name: "http", port: 80, targetPort: "web" }],
};
const pod = (more) => ({
  account: "reviews",
  ready: true,
  hasSidecar: true,
  labels: {},
  namedPorts: { web: 8080 },
  ...more,
});
const starting = pod({ ready: false });

/** Plays `[time, state]` steps on a fake clock, with the timers between them, and returns each report with its time. */
function play(steps, pick = ({ services }) => services[0]) {
  const reports = [];
  let [damping, dueAt, last] = [NOTHING_REPORTED, Infinity, undefined];
  const look = (now, { cluster, observations }) => {
    const damped = damp(damping, cluster, observations, now);
    ({ damping, dueAt } = damped);
    expect(dueAt).toBeGreaterThan(now);
    const text = JSON.stringify(damped.inventory);
    if (text !== reports.at(-1)?.text) reports.push({ text, now, value: pick(damped.inventory) });
  };
  for (const [now, state] of [...steps, [Infinity]]) {
    while (dueAt < now) look(dueAt, last);
    if (!state) break;
    const { pods, exported = true, gateway, warnings = [], provided, headless } = state;
    const observations = new Map(
      pods ? [["shop/reviews", observeService({ ...SERVICE, headless }, pods, exported)]] : [],
    );
    look(
      now,
      (last = {
        cluster: { facts: { namespaces: [], ...(gateway && { gateway }) }, warnings, provided },
        observations,
      }),
    );
  }
  return reports.map(({ now, value }) => [now, value]);
}

const readiness = ({ services }) => services[0]?.ready;

test("a rolling restart reports nothing, even with a moment between the pods", () => {
  const steps = [[pod()], [pod(), starting], [starting], [], [starting], [pod()]].map((pods, n) => [
    n * 1000,
    { pods },
  ]);
  expect(play(steps)).toHaveLength(1);
});

test("a first ready pod, and the export label coming or going, are reported at once", () => {
  const steps = [
    [0, { pods: [starting], exported: false }],
    [1, { pods: [starting] }],
    [2, { pods: [pod()] }],
    [3, { pods: [pod()], exported: false }],
  ];
  expect(play(steps).map(([now]) => now)).toEqual([0, 1, 2, 3]);
});

test("a lasting loss of ready pods is reported late, and the recovery at once", () => {
  const steps = [
    [0, { pods: [pod()] }],
    [100, { pods: [starting] }],
    [200, { pods: [] }],
    [60_000, { pods: [pod()] }],
  ];
  expect(play(steps, readiness)).toEqual([
    [0, true],
    [100 + LOSS_MS, false],
    [60_000, true],
  ]);
});

test("a pod that crashes every 20 s for half an hour is reported a few times, and again once it stays up", () => {
  const steps = Array.from({ length: 181 }, (_, n) => [n * 10_000, { pods: [n % 2 ? starting : pod()] }]);
  const reports = play(steps, readiness);
  expect(reports.map(([, ready]) => ready)).toEqual([true, false, true, false, true, false, true]);
  expect(reports.at(-1)[0]).toBe(1_815_000);
});

test("a new account is reported at once, and the old one leaves late", () => {
  const next = pod({ account: "next" });
  const steps = [
    [0, { pods: [pod()] }],
    [10, { pods: [pod(), { ...next, ready: false }] }],
    [20, { pods: [next] }],
  ];
  expect(play(steps, ({ services }) => services[0].serviceAccounts)).toEqual([
    [0, ["reviews"]],
    [10, ["next", "reviews"]],
    [20 + ACCOUNT_MS, ["next"]],
  ]);
});

test("a Service scaled to zero keeps its accounts and named target ports for good", () => {
  const reports = play([
    [0, { pods: [pod()] }],
    [10, { pods: [] }],
  ]);
  expect(reports.map(([, facts]) => facts)).toEqual([
    reports[0][1],
    { ...reports[0][1], readyPods: undefined, ready: false, podLabels: [] },
  ]);
});

test("a Service that is deleted and made again is not missed, and one that stays away is", () => {
  const steps = [
    [0, { pods: [pod()] }],
    [10, {}],
    [20, { pods: [pod()] }],
    [30, {}],
  ];
  expect(play(steps, readiness)).toEqual([
    [0, true],
    [30 + LOSS_MS, undefined],
  ]);
});

test("a gateway's new address is reported at once, and having none late", () => {
  const at = (...addresses) => ({ gateway: { addresses } });
  const steps = [at("a"), at(), at("b"), at()].map((state, n) => [n, state]);
  expect(play(steps, ({ cluster }) => cluster.gateway.addresses)).toEqual([
    [0, ["a"]],
    [2, ["b"]],
    [3 + LOSS_MS, []],
  ]);
});

test("warnings leave late, and many of one kind crowd out no other", () => {
  const warning = (code, object) => ({ code, object, message: object, fix: "" });
  const warnings = [...Array.from({ length: 150 }, (_, n) => warning("common", `o${n}`)), warning("rare", "o")];
  const [[, shown], gone] = play(
    [
      [0, { warnings }],
      [10, {}],
    ],
    ({ cluster }) => cluster.warnings,
  );
  expect([shown.length, shown.at(-1).code]).toEqual([100, "rare"]);
  expect(gone).toEqual([10 + LOSS_MS, undefined]);
});

const labelSets = ({ services }) => services[0].podLabels;
const tracked = (track, more = {}) => pod({ labels: { app: "reviews", track, ...more } });

test("a rolling restart of one version reports nothing, whatever labels its controller adds", () => {
  const [blue, old, next] = [
    tracked("blue"),
    ...["1", "2"].map((hash) => tracked("green", { "pod-template-hash": hash })),
  ];
  const steps = [[blue, old], [blue], [blue, { ...next, ready: false }], [next, blue]].map((pods, n) => [
    n * 1000,
    { pods },
  ]);
  expect(play(steps, labelSets)).toEqual([[0, [{ track: "blue" }, { track: "green" }]]]);
});

test("a version's first ready pod is reported at once, and each version's loss only once it has lasted", () => {
  const steps = [
    [0, ["blue"]],
    [10, ["blue", "green", "red"]],
    [20, ["blue", "green"]],
    [LOSS_MS, ["blue"]],
    [LOSS_MS + 1000, ["blue", "green"]],
  ].map(([now, tracks]) => [now, { pods: tracks.map((track) => tracked(track)), exported: false }]);
  expect(
    play(steps, (inventory) =>
      labelSets(inventory)
        .map(({ track }) => track)
        .join(),
    ),
  ).toEqual([
    [0, "blue"],
    [10, "blue,green,red"],
    [20 + LOSS_MS, "blue,green"],
  ]);
});

test("a label with a value for each pod is left out, and named", () => {
  const pods = Array.from({ length: 40 }, (_, n) => tracked(n % 2 ? "blue" : "green", { shard: `s${n}` }));
  expect(play([[0, { pods }]])[0][1]).toMatchObject({
    podLabels: [{ track: "blue" }, { track: "green" }],
    variedLabels: ["shard"],
  });
});

const podsAt = (...steps) => steps.map(([now, count]) => [now, { pods: Array.from({ length: count }, () => pod()) }]);
const counts = ({ services }) => services[0].readyPods;

test("ready pods are reported in coarse steps, once a difference has lasted", () => {
  const growth = Array.from({ length: 9 }, (_, n) => [n * 1000, n + 1]);
  expect(play(podsAt(...growth, [100_000, 10], [200_000, 7], [300_000, 6], [400_000, 1]), counts)).toEqual([
    [0, 1],
    [1000 + STEP_MS, 8],
    [300_000 + STEP_MS, 6],
    [400_000 + COLLAPSE_MS, 1],
  ]);
});

test("a count that swings reports nothing, and a steady one of any size reports once", () => {
  const swings = Array.from({ length: 61 }, (_, n) => [n * 10_000, [8, 12, 5][n % 3]]);
  expect(play(podsAt(...swings), counts)).toEqual([[0, 8]]);
  for (let count = 1; count <= 200; count++) expect(play(podsAt([0, count], [1, count]), counts)).toHaveLength(1);
});

test("pods are counted only for a Service that is exported, or that the gateway leads to", () => {
  const state = { pods: [pod(), pod()], exported: false };
  const steps = [
    [0, state],
    [1, { ...state, provided: new Set(["shop/reviews"]) }],
  ];
  expect(play(steps, counts)).toEqual([
    [0, undefined],
    [1, 2],
  ]);
});

test("a StatefulSet's pod keeps its name over a restart, and loses it some time after it is gone for good", () => {
  const named = (...ordinals) => ({
    headless: true,
    pods: ordinals.map((each) => pod({ labels: { "statefulset.kubernetes.io/pod-name": `db-${each}` } })),
    exported: false,
  });
  const steps = [named(10, 2), named(2), named(2, 10), named(10)].map((state, n) => [n * 60_000, state]);
  expect(play(steps, ({ services }) => services[0].podNames)).toEqual([
    [0, ["db-2", "db-10"]],
    [180_000 + ACCOUNT_MS, ["db-10"]],
  ]);
});
