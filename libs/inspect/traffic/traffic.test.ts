import { describe, expect, it } from "vitest";
import { fleetOf, linked, service } from "../../../test/support/fleets.ts";
import { packed, report, row } from "../../../test/support/seen.ts";
import { Access } from "../../hub/rbac/access.ts";
import { minuteOf, minutesIn, slotFor } from "../../hub/traffic/minutes.ts";
import { routesOfRelease } from "../../mesh/desired/desired.ts";
import { topologyOf } from "../../mesh/topology/topology.ts";
import { clusterOfKey } from "../../model/routes/route-key.ts";
import { TrafficOutbox } from "../../sync/traffic/outbox.ts";
import { packLines } from "../../sync/traffic/rows.ts";
import { trafficTop } from "../overview/traffic-top.ts";
import { preview } from "../preview/preview.ts";
import { rowsAtStake, trafficAtStake } from "../preview/traffic-at-stake.ts";
import { usageFindings } from "./findings.ts";
import { clusterTraffic, watchOf } from "./window.ts";

const START = 600_000;
const endOf = (count) => START + 5000 * count;

const keep = (slots, minute) => (slots[slotFor(slots, minute)] = minute);

/** What the hub has of an edge whose spans end five seconds apart. `"restart"` is one with a new edge. */
function minutesOf(spans) {
  let outbox = new TrafficOutbox("first", START);
  const slots = [];
  spans.forEach((span, index) => {
    const now = endOf(index + 1);
    if (span === "restart") return void (outbox = new TrafficOutbox(`at ${now}`, now));
    const { rows = [], called = rows, sources, isLost, ...more } = span;
    const counts = { entries: rows.length, streaming: 1, dropped: 0, refused: 0 };
    const ended = { sums: packed(rows, called), endsMinute: outbox.isMinuteOver(now), ...counts, ...more };
    outbox.add(ended, { proxies: 1, ...sources }, now);
    let last = outbox.after(0, now);
    for (let next = last; next; next = outbox.after(next.span, now)) last = next;
    if (!isLost) keep(slots, minuteOf(last.report, now));
  });
  return JSON.parse(JSON.stringify(minutesIn(slots)));
}

const seenIn = (cluster, spans, now = endOf(spans.length)) => clusterTraffic(cluster, minutesOf(spans), 300_000, now);

const trafficOf = (rowsByCluster) =>
  new Map(Object.entries(rowsByCluster).map(([name, rows]) => [name, seenIn(name, rows ? [{ rows }] : [])]));
const fleet = (arrows, transits, spec = {}) =>
  fleetOf([...linked(arrows, transits), service("s", { providers: ["z"], consumers: ["a"], ...spec })]);
const routesIn = (given) => (key) => routesOfRelease(given, topologyOf(given), key);

function top(given, traffic, ...by) {
  const access = new Access(given, { name: "", isOperator: true });
  const steps = trafficTop(
    { traffic: trafficOf(traffic), fleet: given, routesOf: routesIn(given), access },
    { by, limit: 10 },
  );
  for (let step = steps.next(); ; step = steps.next()) if (step.done) return step.value.rows;
}

describe("coverage", () => {
  const [idle, blind, GAP] = [{}, { streaming: 0 }, "there is a gap in its sums"];
  it.each([
    ["no report", [], "none", "its edge sends no sums", 0],
    ["proxies that stream and are idle", [idle, idle], "whole", undefined, 10],
    ["no stream", [blind], "none", "no proxy has sent logs yet", 0],
    ["a first stream", [blind, idle], "whole", undefined, 5],
    ["streams that broke off for a while", [idle, blind, idle], "partial", GAP, 10],
    ["a lost report", [idle, { isLost: true }, idle], "whole", undefined, 15],
    ["a lost minute", [{ endsMinute: true }, { endsMinute: true, isLost: true }, idle], "partial", GAP, 10],
    ["a restart", [idle, "restart", idle], "partial", GAP, 10],
    ["overload", [{ dropped: 1 }, idle], "partial", "its edge has dropped entries", 10],
    ["overload before the window", [{ dropped: 1 }, ...Array(71).fill(idle)], "whole", undefined, 300],
    ["a mesh with no provider", [{ sources: { problem: "It\nis off." } }], "none", "It is off", 0],
  ])("with %s", (_, spans, data, reason, seconds) => {
    expect(seenIn("a", spans).coverage).toEqual({ cluster: "a", data, reason, seconds });
  });

  it("is partial once the edge has gone silent", () => {
    expect(seenIn("a", [idle], endOf(1) + 60_000).coverage.reason).toBe("its edge has sent no sums for 1m");
  });

  const line = (workload, sums = "1 0 0 0") => `caller shop/s s.shop front ${workload}  z 1 ${sums}`;
  it.each([
    ["more rows than an edge has", packLines(Array.from({ length: 8001 }, (_, n) => line(`w${n}`))), 8000],
    ["words that are no text", packLines([line("web"), line("\x1b[2J")]), 1],
    ["sums that are no counts", packLines([line("web"), line("w", "-1 0 0 0"), line("w", "1e9 0 0 0")]), 1],
    ["bytes that are not deflated", Buffer.from("hello"), 0],
    ["bytes that inflate without end", packLines([line("web"), "\n".repeat(5e6)]), 0],
  ])("is partial with %s", (_, rows, kept) => {
    const { coverage, callers } = seenIn("a", [{ sums: { ...packed([]), rows } }]);
    expect([coverage.data, coverage.reason, callers.length]).toEqual([
      "partial",
      "some of its sums cannot be read",
      kept,
    ]);
  });
});

describe("reports", () => {
  const calls = (count) => [row("caller", "s", "z", count)];

  it("of one minute take each other's place, and those of several add up", () => {
    const spans = [
      { rows: calls(3) },
      { rows: calls(5), endsMinute: true },
      { rows: calls(10) },
      "restart",
      { rows: calls(100) },
    ];
    expect(seenIn("a", spans).callers).toEqual([
      {
        side: "caller",
        service: "shop/s",
        target: "s.shop",
        namespace: "front",
        workload: "web",
        trustDomain: "",
        hop: "z",
        http: true,
        sums: [115, 0, 11_500, 115_000, 0, 0, 115],
      },
    ]);
  });

  it("count only within the window", () => {
    const minutes = minutesOf([{ rows: calls(7), endsMinute: true }, ...Array(12).fill({ rows: calls(1) })]);
    const within = (ms) => clusterTraffic("a", minutes, ms, endOf(13)).callers[0].sums[0];
    expect([within(60_000), within(120_000)]).toEqual([1, 8]);
  });

  it("take the room of the oldest, however many an edge sends", () => {
    const slots = [];
    for (let minute = 1; minute <= 40; minute++) keep(slots, minuteOf(report(minute), START + minute));
    expect(minutesIn(slots).map(({ minute }) => minute)).toEqual([33, 34, 35, 36, 37, 38, 39, 40]);
  });

  it("count once where two distributors have kept one minute", () => {
    const slots = [minuteOf(report(1, calls(9), { coveredMs: 9000 }), START), minuteOf(report(1, calls(5)), START + 1)];
    expect(clusterTraffic("a", minutesIn(slots), 60_000, START).callers[0].sums[0]).toBe(9);
  });

  it("give the busiest of many rows", () => {
    const rows = Array.from({ length: 5000 }, (_, n) =>
      row("caller", "s", "z", 1 + ((n * 7) % 5000), { workload: `w${n}` }),
    );
    expect(top(fleet("a>z", ""), { a: rows }, "caller").map(({ calls }) => calls)).toEqual(
      Array.from({ length: 10 }, (_, n) => 5000 - n),
    );
  });
});

describe("flows", () => {
  it("count a call once, however many gateways it crosses", () => {
    const traffic = {
      a: [row("caller", "s", "b", 100, { errors: 5 }), row("caller", "s", "b", 20, { http: false })],
      b: [row("gateway", "s", "c", 22)],
      c: [row("gateway", "s", "z", 22)],
      z: [row("gateway", "s", "z", 22), row("provider", "s", "", 103)],
    };
    const relayed = fleet("a>b b>c c>z", "b c");
    expect(top(relayed, traffic, "caller", "service", "provider", "hop")).toEqual([
      {
        ...{ cluster: "a", namespace: "front", workload: "web", service: "shop/s", provider: "z", hop: "b" },
        ...{ calls: 120, connections: 20, errors: 5, callsPerSecond: 24, p50Ms: 3.5, p99Ms: 4.97 },
        ...{ requestBytes: 12_000, responseBytes: 120_000, estimated: false },
      },
    ]);
    expect(top(relayed, traffic, "link").map(({ link, calls }) => `${link} ${calls}`)).toEqual(
      ["a:b", "b:c", "c:z"].map((link) => `${link} 120`),
    );
  });

  it("share calls out by what providers saw, where the ways part after the first hop", () => {
    const forked = fleet("a>b b>y b>z", "b", { providers: ["y", "z"] });
    const shares = (more) =>
      top(forked, { a: [row("caller", "s", "b", 101, { errors: 1 })], ...more }, "provider").map(
        ({ provider, calls, estimated }) => [provider, calls, estimated],
      );
    expect(shares({})).toEqual([
      ["y", 51, true],
      ["z", 50, true],
    ]);
    expect(shares({ y: [row("provider", "s", "", 11)], z: [row("provider", "s", "", 90)] })).toEqual([
      ["z", 90, true],
      ["y", 11, true],
    ]);
    expect(top(forked, { a: [row("caller", "s", "b", 101)] }, "hop")).toMatchObject([{ calls: 101, estimated: false }]);
  });

  it("follow a relay's fallback once its gateway has used it", () => {
    const standby = fleet("a>b b>y b>z", "b", { providers: ["z", { cluster: "y", priority: 1 }] });
    const providers = (more) => top(standby, { a: [row("caller", "s", "b", 10)], ...more }, "provider");
    expect(providers({})).toMatchObject([{ provider: "z", calls: 10, estimated: false }]);
    expect(providers({ b: [row("gateway", "s", "y", 1)], y: [row("provider", "s", "", 10)] })).toMatchObject([
      { provider: "y", calls: 10 },
    ]);
  });

  it("name no provider for calls that no route explains", () => {
    const rows = [row("caller", "s", "", 3, { errors: 3 }), row("caller", "gone", "b", 2)];
    expect(top(fleet("a>b b>z", "b"), { a: rows }, "provider")).toMatchObject([{ provider: "", calls: 5, errors: 3 }]);
  });
});

describe("a change", () => {
  const weighted = (y, z) =>
    fleet("a>y a>z", "", {
      providers: [
        { cluster: "y", weight: y },
        { cluster: "z", weight: z },
      ],
    });
  function atStake(before, after, rows) {
    const stakes = { before, after, ...preview(before, after) };
    const read = ([name, isWanted]) => [
      name,
      clusterTraffic(name, minutesOf(rows ? [{ rows }] : []), 60_000, endOf(1), isWanted),
    ];
    return trafficAtStake(stakes, new Map(Array.from(rowsAtStake(stakes), read)), () => true);
  }
  const [relayed, broken, CALLS] = [fleet("a>b b>z", "b"), fleet("a>b b>z", ""), [row("caller", "s", "b", 50)]];

  it("cuts the calls of a route that goes, and moves the part whose path changes", () => {
    expect(atStake(relayed, broken, CALLS).messages).toEqual([
      "This would cut about 10 live calls a second, to shop/s.",
    ]);
    expect(atStake(weighted(80, 20), weighted(50, 50), CALLS)).toMatchObject({ cut: 0, moved: 3, unseen: [] });
    expect(atStake(relayed, fleet("a>b b>z a>z:9", "b"), CALLS)).toMatchObject({ moved: 0, messages: [] });
  });

  it("tells no calls from no data", () => {
    expect(atStake(relayed, broken, [])).toMatchObject({ unseen: [], messages: [expect.stringContaining("no call")] });
    expect(atStake(relayed, broken, undefined)).toMatchObject({
      unseen: ["a"],
      messages: ["There is no data on live traffic in a."],
    });
  });
});

describe("findings", () => {
  const HOUR = 720;
  const routes = routesIn(fleet("a>z b>z", "", { consumers: ["a", "b"] }))("shop/s");
  const cohorts = Array.from(routes, ([key, definition]) => ({ definition, clusters: [clusterOfKey(key)] }));
  /** `called` are the calls that its edge remembers. */
  const hour = (called, length = HOUR + 12) => Array(length).fill({ called });
  const found = (spans) => {
    const now = endOf(spans.a.length);
    const watches = new Map(Object.entries(spans).map(([name, own]) => [name, watchOf(minutesOf(own), now)]));
    return usageFindings({ services: new Map([["shop/s", { cohorts }]]) }, watches, now).map(
      ({ code, fix }) => `${code}: ${fix}`,
    );
  };
  const CALL = [row("caller", "s", "z", 1)];

  it("name a service that nobody calls, and consumers that do not", () => {
    expect(found({ a: hour([]), b: hour([]) })).toEqual(["uncalled-service: If that lasts, stop sharing it."]);
    expect(found({ a: hour(CALL), b: hour([]) })).toEqual([
      "unused-consumers: If that lasts, set spec.consumers to a.",
    ]);
    expect(found({ a: hour(CALL), b: hour(CALL) })).toEqual([]);
  });

  it("say nothing where a call may have gone unseen", () => {
    const overloaded = hour([]).with(100, { dropped: 1 });
    expect(found({ a: hour([]), b: [] })).toEqual([]);
    expect(found({ a: hour([]), b: overloaded })).toEqual([]);
    expect(found({ a: hour([]), b: hour([]).with(100, "restart") })).toEqual([]);
    expect(found({ a: hour([], 100), b: hour([], 100) })).toEqual([]);
    expect(found({ a: hour([]), b: hour([]), z: hour([row("provider", "s", "", 1)]) })).toEqual([]);
  });
});
