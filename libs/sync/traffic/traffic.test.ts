import { describe, expect, it } from "vitest";
import { logEntry, logMessage } from "../../../test/support/access-logs.ts";
import { fleetOf, linked, rendered, service } from "../../../test/support/fleets.ts";
import { readBatch, readEntry } from "./access-entry.ts";
import { ReadingBudget } from "./budget.ts";
import { directoryOf } from "./directory-of.ts";
import { withFormer } from "./directory.ts";
import { TrafficOutbox } from "./outbox.ts";
import { unpackLines, unpackRows } from "./rows.ts";
import { isFailedCall, sightingsOf } from "./sighting.ts";
import { TrafficSums } from "./sums.ts";

const ADDRESSES = new Map(
  Object.entries({ "hop.test": ["192.0.2.1"], "east.test": ["192.0.2.2"], "west.test": ["192.0.2.3"] }),
);
const providers = [
  { cluster: "east", weight: 80 },
  { cluster: "west", weight: 20 },
];
const objects = rendered(fleetOf([...linked("web>hop hop>east hop>west", "hop"), service("reviews", { providers })]));
const directoryIn = (cluster) => directoryOf(objects[cluster], ADDRESSES);

const CLIENT = { namespace: "web", workload: "client", isGateway: false };
const GATEWAY = { namespace: "istio-system", workload: "eastwest", isGateway: true };
const SERVER = { namespace: "shop", workload: "reviews", isGateway: false };
const SHARE = "east.at.reviews.shop";
const SNI = `outbound_.80_._.${SHARE}.hopwise.internal`;
const ARRIVAL = { cluster: "inbound|8080||;", sni: SNI, peer: "spiffe://web.example/ns/web/sa/client" };

function seen(cluster, pod, fields, directory = directoryIn(cluster)) {
  return sightingsOf(readEntry(logEntry(fields)), pod, directory, cluster).map(
    ({ side, destination, hop, trustDomain, namespace, workload }) =>
      [side, destination.service, destination.target, hop, trustDomain, namespace, workload].filter(Boolean).join(" "),
  );
}

describe("an entry", () => {
  const call = { host: `${SHARE}.via.hopwise.global`, upstream: "192.0.2.1:15443" };

  it("is a caller's at only one of the proxies that a call passes", () => {
    const passed = { cluster: `${SNI};`, sni: SNI, tcp: true };
    expect([
      ...seen("web", CLIENT, call),
      ...seen("hop", GATEWAY, { ...passed, upstream: "192.0.2.2:15443" }),
      ...seen("east", GATEWAY, { ...passed, upstream: "10.2.0.5:8080" }),
      ...seen("east", SERVER, ARRIVAL),
    ]).toEqual([
      `caller shop/reviews ${SHARE} hop web client`,
      `gateway shop/reviews ${SHARE} east`,
      `gateway shop/reviews ${SHARE} east`,
      `provider shop/reviews ${SHARE} web.example web client`,
    ]);
  });

  it("names the own cluster for its own pods, and no hop where none was chosen", () => {
    expect(seen("east", CLIENT, { upstream: "10.2.0.5:8080" })).toEqual([
      "caller shop/reviews reviews.shop east web client",
    ]);
    expect(seen("east", CLIENT, {})).toEqual(["caller shop/reviews reviews.shop web client"]);
  });

  it("still counts after its route has gone", () => {
    const directory = withFormer(directoryOf([], new Map()), directoryIn("web"));
    expect(seen("web", CLIENT, call, directory)).toEqual(seen("web", CLIENT, call));
  });

  it.each([
    ["a local call", "web", CLIENT, { host: "reviews.shop.svc.cluster.local" }],
    ["a name that is not shared", "web", CLIENT, { host: "other.shop.global" }],
    ["a probe, which has no certificate", "east", SERVER, { ...ARRIVAL, peer: undefined }],
    ["a pod that claims to serve another namespace's service", "east", CLIENT, ARRIVAL],
    ["a sidecar that claims to be a gateway", "hop", CLIENT, { cluster: SNI }],
  ])("does not count for %s", (_, cluster, pod, fields) => {
    expect(seen(cluster, pod, fields)).toEqual([]);
  });

  it.each([
    [false, { status: 404 }],
    [true, { status: 503 }],
    [true, { status: 0 }],
    [true, { trailers: { "grpc-status": "14" } }],
    [false, { trailers: { "grpc-status": "5" } }],
    [false, { tcp: true }],
    [true, { tcp: true, flags: [6] }],
  ])("has failed: %s for %j", (failed, fields) => {
    expect(isFailedCall(readEntry(logEntry(fields)))).toBe(failed);
  });

  it("that is cut short is an error, or has only what came whole", () => {
    const bytes = logEntry();
    const whole = Array.from(bytes.keys()).filter((length) => {
      try {
        return readEntry(bytes.subarray(0, length));
      } catch {
        return false;
      }
    });
    // Before each of its four fields.
    expect(whole).toHaveLength(4);
    expect(() => readBatch(logMessage([bytes]).subarray(0, -1))).toThrow();
  });
});

describe("the sums", () => {
  const [sighting] = sightingsOf(readEntry(logEntry()), CLIENT, directoryIn("east"), "east");
  const [entry, rowsIn] = [readEntry(logEntry()), (sums) => unpackRows([sums.pack(0).rows]).rows];

  it("keep requests and connections apart, and have nothing of a path", () => {
    const sums = new TrafficSums();
    for (const fields of [{ ms: 1 }, { ms: 1.5, status: 503 }, { ms: 7 }, { tcp: true, ms: 9000 }])
      sums.add(sighting, readEntry(logEntry(fields)));
    expect(unpackLines(sums.pack(0).rows)).toEqual([
      "caller shop/reviews reviews.shop web client   1 3 1 330 660 1 1 0 1",
      "caller shop/reviews reviews.shop web client   0 1 0 10 20",
    ]);
    sums.beginMinute();
    expect(rowsIn(sums)).toEqual([]);
  });

  it("lose workloads before they lose calls", () => {
    const sums = new TrafficSums();
    for (let each = 0; each < 7000; each++) expect(sums.add({ ...sighting, workload: `w${each}` }, entry)).toBe(true);
    const taken = Array.from({ length: 5000 }, (_, each) => sums.add({ ...sighting, namespace: `n${each}` }, entry));
    const rows = rowsIn(sums);
    expect(rows).toHaveLength(8000);
    expect([rows[4000].workload, rows[4000].sums[0]]).toEqual(["", 3000]);
    expect(taken.filter(Boolean)).toHaveLength(3999);
  });

  it("can be read by the hub, whatever the proxies claim", () => {
    const sums = new TrafficSums();
    for (let each = 0; each < 8000; each++) {
      const claimed = { trustDomain: `${each} \x1b\n`.padEnd(1000, "é") };
      sums.add({ ...sighting, ...claimed }, { ...entry, responseBodyBytes: 2 ** 64 });
    }
    const { rows, isWhole } = unpackRows([sums.pack(0).rows]);
    expect([isWhole, rows.length < 1100, rows[0].sums[3]]).toEqual([true, true, Number.MAX_SAFE_INTEGER]);
    expect(rows[0].trustDomain).toBe("0".padEnd(300, "?"));
  });

  it("remember for a week which services were called, but not which were relayed", () => {
    const [sums, WEEK] = [new TrafficSums(), 7 * 24 * 3_600_000];
    for (const side of ["caller", "gateway"]) sums.add({ ...sighting, side }, entry);
    sums.pack(0);
    sums.beginMinute();
    expect(unpackLines(sums.pack(WEEK).called)).toEqual(["caller shop/reviews"]);
    expect(unpackLines(sums.pack(WEEK + 1).called)).toEqual([]);
  });
});

it("a pod that floods the edge leaves time for the others", () => {
  const budget = new ReadingBudget();
  const taken = { loud: 0, quiet: 0 };
  for (let now = 0; now < 10_000; now += 10) {
    const pod = now % 100 === 90 ? "quiet" : "loud";
    if (!budget.allows(pod, now)) continue;
    budget.spend(pod, 500, 10);
    taken[pod]++;
  }
  expect(taken.quiet).toBe(100);
  expect(taken.loud).toBeGreaterThan(400);
  expect(taken.loud).toBeLessThan(600);
});

it("a pause of the thread drops nothing while entries are few", () => {
  const budget = new ReadingBudget();
  budget.allows("pod", 0);
  budget.spend("pod", 30, 900);
  expect(budget.allows("pod", 900)).toBe(true);
});

describe("the outbox", () => {
  function afterSpans(count) {
    const outbox = new TrafficOutbox("run", 0);
    for (let now = 5000; now <= 5000 * count; now += 5000)
      outbox.add({ sums: new TrafficSums().pack(now), endsMinute: outbox.isMinuteOver(now) }, {}, now);
    return outbox;
  }
  function sent(outbox, span, now) {
    const next = outbox.after(span, now);
    const { minute, coveredMs, ageMs } = next?.report ?? {};
    return next ? [[minute, coveredMs, ageMs], ...sent(outbox, next.span, now)] : [];
  }

  it("gives a new stream the last report of each minute, with its age, and an old one only what has changed", () => {
    const outbox = afterSpans(14);
    expect(sent(outbox, 0, 71_000)).toEqual([
      [1, 60_000, 11_000],
      [2, 10_000, 1000],
    ]);
    expect(sent(outbox, 13, 71_000)).toEqual([[2, 10_000, 1000]]);
    expect(sent(outbox, 14, 71_000)).toEqual([]);
  });

  it("keeps only the minutes that the hub would show", () => {
    expect(sent(afterSpans(121), 0, 605_000).map(([minute]) => minute)).toEqual([6, 7, 8, 9, 10, 11]);
  });

  it("keeps what a reader had counted before it failed", () => {
    const outbox = afterSpans(3);
    outbox.endMinute();
    outbox.add({ endsMinute: false, entries: 0 }, { problem: "It failed." }, 20_000);
    expect(sent(outbox, 0, 20_000)).toEqual([
      [1, 15_000, 5000],
      [2, 0, 0],
    ]);
  });
});
