import { describe, expect, it } from "vitest";
import { fleetOf, linked, service } from "../../../test/support/fleets.ts";
import { report, row } from "../../../test/support/seen.ts";
import { withReport } from "../../hub/traffic/minute.ts";
import { routesOfRelease } from "../../mesh/desired/desired.ts";
import { topologyOf } from "../../mesh/topology/topology.ts";
import { clusterOfKey } from "../../model/routes/route-key.ts";
import { preview } from "../preview/preview.ts";
import { clustersAtStake, trafficAtStake } from "../preview/traffic-at-stake.ts";
import { usageFindings } from "./findings.ts";
import { flowsOf } from "./flows.ts";
import { TrafficTable } from "./top.ts";
import { clusterTraffic } from "./window.ts";

const START = 600_000;
const endOf = (count) => START + 5000 * count;

/** The reports come five seconds apart, and the hub keeps the last six minutes. */
function seenIn(cluster, reports, now = endOf(reports.length)) {
  const minutes = [];
  reports.forEach((each, index) => {
    const minute = withReport(minutes.at(-1), each, endOf(index + 1));
    if (minute && minute !== minutes.at(-1)) minutes.push(minute);
  });
  return clusterTraffic(cluster, JSON.parse(JSON.stringify(minutes.slice(-6))), now);
}

const trafficOf = (rowsByCluster) =>
  new Map(Object.entries(rowsByCluster).map(([name, rows]) => [name, seenIn(name, rows ? [report(1, rows)] : [])]));
const fleet = (arrows, transits, spec = {}) =>
  fleetOf([...linked(arrows, transits), service("s", { providers: ["z"], consumers: ["a"], ...spec })]);
const routesIn = (given) => (key) => routesOfRelease(given, topologyOf(given), key);

function top(given, traffic, ...by) {
  const table = new TrafficTable(by, (cluster) => `net-${cluster}`);
  for (const flow of [...flowsOf(trafficOf(traffic), routesIn(given))].flat()) table.add(flow);
  return table.top(10).rows;
}

describe("coverage", () => {
  const blind = (sequence) => report(sequence, [], { coverage: { streaming: 0 } });
  it.each([
    ["no report", [], "none", "its edge sends no sums", 0],
    ["proxies that stream and are idle", [report(1), report(2)], "whole", undefined, 10],
    ["a report that comes again", [report(1), report(1)], "whole", undefined, 5],
    ["no stream", [blind(1)], "none", "no proxy has sent logs yet", 0],
    ["a first stream", [blind(1), report(2)], "whole", undefined, 5],
    [
      "streams that broke off for a while",
      [report(1), blind(2), report(3)],
      "partial",
      "there is a gap in its sums",
      10,
    ],
    ["a lost report", [report(1), report(3)], "partial", "there is a gap in its sums", 10],
    ["a restart", [report(5), report(1, [], { run: "new" })], "partial", "there is a gap in its sums", 10],
    ["overload", [report(1, [], { coverage: { dropped: 1n } })], "partial", "its edge has dropped entries", 5],
    ["a mesh with no provider", [report(1, [], { coverage: { problem: "It\nis off." } })], "none", "It is off", 0],
  ])("with %s", (_, reports, data, reason, seconds) => {
    expect(seenIn("a", reports).coverage).toEqual({ cluster: "a", data, reason, seconds });
  });

  it("is partial once the edge has gone silent", () => {
    expect(seenIn("a", [report(1)], endOf(1) + 60_000).coverage.reason).toBe("its edge has sent no sums for 1m");
  });

  it("is partial where an edge has more rows than the hub keeps, and its words stay text", () => {
    const rows = Array.from({ length: 8001 }, (_, n) => row("CALLER", "s", "z", 1, { workload: `\x1b[2J w${n}` }));
    const { coverage, callers } = seenIn("a", [report(1, rows)]);
    expect([coverage.data, callers.length, callers[0].workload]).toEqual(["partial", 8000, "?[2J?w0"]);
  });
});

describe("flows", () => {
  it("count a call once, however many gateways it crosses", () => {
    const traffic = {
      a: [row("CALLER", "s", "b", 100, { errors: 5 }), row("CALLER", "s", "b", 20, { http: false })],
      b: [row("GATEWAY", "s", "c", 22)],
      c: [row("GATEWAY", "s", "z", 22)],
      z: [row("GATEWAY", "s", "z", 22), row("PROVIDER", "s", "", 103)],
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
      ["net-a:net-b", "net-b:net-c", "net-c:net-z"].map((link) => `${link} 120`),
    );
  });

  it("share calls out by what providers saw, where the ways part after the first hop", () => {
    const forked = fleet("a>b b>y b>z", "b", { providers: ["y", "z"] });
    const shares = (more) =>
      top(forked, { a: [row("CALLER", "s", "b", 101, { errors: 1 })], ...more }, "provider").map(
        ({ provider, calls, estimated }) => [provider, calls, estimated],
      );
    expect(shares({})).toEqual([
      ["y", 51, true],
      ["z", 50, true],
    ]);
    expect(shares({ y: [row("PROVIDER", "s", "", 11)], z: [row("PROVIDER", "s", "", 90)] })).toEqual([
      ["z", 90, true],
      ["y", 11, true],
    ]);
    expect(top(forked, { a: [row("CALLER", "s", "b", 101)] }, "hop")).toMatchObject([{ calls: 101, estimated: false }]);
  });

  it("follow a relay's fallback once its gateway has used it", () => {
    const standby = fleet("a>b b>y b>z", "b", { providers: ["z", { cluster: "y", priority: 1 }] });
    const providers = (more) => top(standby, { a: [row("CALLER", "s", "b", 10)], ...more }, "provider");
    expect(providers({})).toMatchObject([{ provider: "z", calls: 10, estimated: false }]);
    expect(providers({ b: [row("GATEWAY", "s", "y", 1)], y: [row("PROVIDER", "s", "", 10)] })).toMatchObject([
      { provider: "y", calls: 10 },
    ]);
  });

  it("name no provider for calls that no route explains", () => {
    const rows = [row("CALLER", "s", "", 3, { errors: 3 }), row("CALLER", "gone", "b", 2)];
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
    return trafficAtStake(
      stakes,
      trafficOf(Object.fromEntries(clustersAtStake(stakes).map((each) => [each, rows]))),
      () => true,
    );
  }
  const [relayed, broken, CALLS] = [fleet("a>b b>z", "b"), fleet("a>b b>z", ""), [row("CALLER", "s", "b", 50)]];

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
  /** `first` is what the cluster's first report has. */
  const hour = (first, length = HOUR + 12) => Array.from({ length }, (_, n) => report(n + 1, n === 0 ? first : []));
  const found = (reports) => {
    const traffic = new Map(Object.entries(reports).map(([name, own]) => [name, seenIn(name, own)]));
    const services = new Map([["shop/s", { cohorts }]]);
    return usageFindings({ services }, traffic, endOf(reports.a.length)).map(({ code, fix }) => `${code}: ${fix}`);
  };
  const CALL = [row("CALLER", "s", "z", 1)];

  it("name a service that nobody calls, and consumers that do not", () => {
    expect(found({ a: hour([]), b: hour([]) })).toEqual(["uncalled-service: If that lasts, stop sharing it."]);
    expect(found({ a: hour(CALL), b: hour([]) })).toEqual([
      "unused-consumers: If that lasts, set spec.consumers to a.",
    ]);
    expect(found({ a: hour(CALL), b: hour(CALL) })).toEqual([]);
  });

  it("say nothing where a call may have gone unseen", () => {
    const overloaded = hour([]).with(100, report(101, [], { coverage: { dropped: 1n } }));
    expect(found({ a: hour([]), b: [] })).toEqual([]);
    expect(found({ a: hour([]), b: overloaded })).toEqual([]);
    expect(found({ a: hour([], 100), b: hour([], 100) })).toEqual([]);
    expect(found({ a: hour([]), b: hour([]), z: hour([row("PROVIDER", "s", "", 1)]) })).toEqual([]);
  });
});
