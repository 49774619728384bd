import { toBinary, create } from "@bufbuild/protobuf";
import { describe, expect, it } from "vitest";
import { TrafficReportSchema, TrafficSide } from "../../../proto/gen/hopwise/v1/traffic_pb.ts";
import { logEntry, logMessage } from "../../../test/support/access-logs.ts";
import { fleetOf, linked, rendered, service } from "../../../test/support/fleets.ts";
import { readBatch, readEntry } from "./access-entry.ts";
import { ReadingBudget } from "./budget.ts";
import { directoryOf } from "./directory-of.ts";
import { withFormer } from "./directory.ts";
import { TrafficOutbox } from "./outbox.ts";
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
      [TrafficSide[side], destination.service, destination.target, hop, trustDomain, namespace, workload]
        .filter(Boolean)
        .join(" "),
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
      `CALLER shop/reviews ${SHARE} hop web client`,
      `GATEWAY shop/reviews ${SHARE} east`,
      `GATEWAY shop/reviews ${SHARE} east`,
      `PROVIDER shop/reviews ${SHARE} web.example web client`,
    ]);
  });

  it("names the own cluster for its own pods, and no hop where none was chosen", () => {
    expect(seen("east", CLIENT, { upstream: "10.2.0.5:8080" })).toEqual([
      "CALLER shop/reviews reviews.shop east web client",
    ]);
    expect(seen("east", CLIENT, {})).toEqual(["CALLER shop/reviews reviews.shop web client"]);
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

  it("keep requests and connections apart, and have nothing of a path", () => {
    const sums = new TrafficSums();
    for (const fields of [{ ms: 1 }, { ms: 1.5, status: 503 }, { ms: 7 }, { tcp: true, ms: 9000 }])
      sums.add(sighting, readEntry(logEntry(fields)));
    const rows = sums.take();
    expect(rows).toMatchObject([
      { http: true, calls: 3n, errors: 1n, requestBytes: 330n, responseBytes: 660n, latency: [1, 1, 0, 1] },
      { http: false, calls: 1n, errors: 0n, requestBytes: 10n, responseBytes: 20n, latency: [] },
    ]);
    const sent = Buffer.from(toBinary(TrafficReportSchema, create(TrafficReportSchema, { rows })));
    expect(sent.toString()).not.toMatch(/42|hush|curl/);
    expect(sums.take()).toEqual([]);
  });

  it("lose workloads before they lose calls", () => {
    const [sums, entry] = [new TrafficSums(), readEntry(logEntry())];
    for (let each = 0; each < 5000; each++) expect(sums.add({ ...sighting, workload: `w${each}` }, entry)).toBe(true);
    const taken = Array.from({ length: 3000 }, (_, each) => sums.add({ ...sighting, namespace: `n${each}` }, entry));
    const rows = sums.take();
    expect(rows).toHaveLength(4000);
    expect(rows[2000]).toMatchObject({ workload: "", calls: 3000n });
    expect(taken.filter(Boolean)).toHaveLength(1999);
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
  it("gives a new stream what has no acknowledgement, with its age", () => {
    const outbox = new TrafficOutbox("run", 0);
    for (const now of [5000, 11_000, 15_000]) outbox.add([], {}, now);
    outbox.acknowledge({ run: "another", sequence: 3n });
    outbox.acknowledge({ run: "run", sequence: 1n });
    expect(outbox.after(0n, 20_000)).toMatchObject({ run: "run", sequence: 2n, spanMs: 6000, ageMs: 9000 });
    expect(outbox.after(3n, 20_000)).toBeUndefined();
  });

  it("keeps only the newest while the hub is away", () => {
    const outbox = new TrafficOutbox("run", 0);
    for (let each = 1; each <= 200; each++) outbox.add([], {}, each);
    expect(outbox.after(0n, 200).sequence).toBe(81n);
    for (let each = 1; each <= 6; each++) outbox.add(Array(4000).fill({}), {}, 200 + each);
    expect(outbox.after(0n, 300).sequence).toBe(202n);
  });
});
