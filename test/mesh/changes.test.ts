import { afterAll, beforeAll, expect, test } from "vitest";
import { call, callDuring } from "../../infra/meshlab/calls.ts";
import { allSettled } from "../../infra/meshlab/lab.ts";
import { inside, pidOf, run, takeDown, waitFor } from "../../infra/meshlab/machine.ts";
import { setName } from "../../infra/meshlab/network.ts";
import { Pod } from "../../infra/meshlab/pod.ts";
import { CALLER_IDENTITY, HTTP, ownedObjects, startClusters, startReviews, TCP } from "./support/clusters.ts";
import { apply, edgeName, fleet, hopwise, resource, settled, startHopwise, status } from "./support/hopwise.ts";
import { acceptedConnections, answeredBy, answerers, rejectedUpdates, shareOf } from "./support/observe.ts";

// One fleet goes through these changes in order. Both providers start out behind the same two relays.
const BEHIND_RELAYS = { caller: ["dmz"], dmz: ["core"], core: ["east", "west"], east: ["west"], west: ["east"] };
const WITH_SHORTCUT = { ...BEHIND_RELAYS, caller: ["dmz", "west"] };

let lab, eastPod, westPod;

const reviews = (...providers) => resource("GlobalService", "reviews", { providers }, "shop");
const weighted = (east, west) => reviews({ cluster: "east", weight: east }, { cluster: "west", weight: west });

/**
 * Makes the change under streams of calls that go on until `clusters` answer, and expects no call to be lost.
 * A sidecar retries an HTTP call that could not connect, so only the TCP stream shows every fault.
 */
async function loseNone(what, change, clusters, afterwards = async () => undefined) {
  let tcp;
  const http = await callDuring(lab.client, { ...HTTP, count: 3000 }, async () => {
    tcp = await callDuring(lab.client, TCP, async () => {
      await (Array.isArray(change) ? apply(change) : change());
      await settled();
      await answeredBy(lab.client, { ...HTTP, count: 300 }, clusters);
      await afterwards();
    });
  });
  console.log(`${what}: HTTP ${JSON.stringify(http.answers)}, TCP ${JSON.stringify(tcp.answers)}`);
  expect(http.total).toBeGreaterThanOrEqual(3000);
  expect([http, tcp].flatMap(answerers).filter((each) => !(each in lab.clusters))).toEqual([]);
  expect(http.callers).toEqual([CALLER_IDENTITY]);
}

/** The margin is over five standard deviations of a thousand calls. */
async function expectShareOfEast(options, share) {
  const calls = await call(lab.client, { ...options, count: 1000 });
  console.log(`Wanted ${share} from east on port ${options.port}: ${JSON.stringify(calls.answers)}`);
  expect(answerers(calls)).toEqual(["east", "west"]);
  expect(Math.abs(shareOf(calls, "east") - share)).toBeLessThan(0.07);
}

beforeAll(async () => {
  lab = await startClusters(WITH_SHORTCUT);
  const { east, west } = lab.clusters;
  [eastPod, westPod] = await allSettled([startReviews(east), startReviews(west, "reviews-west")]);
  await startHopwise(lab.clusters, [...fleet(BEHIND_RELAYS, ["dmz", "core"]), reviews("east")]);
  await answeredBy(lab.client, HTTP, ["east"]);
});
afterAll(takeDown);

// A sidecar may learn a name before its route, as in the wait above. The lab must not charge that to a later change.
test("calls that the sidecar passed through to the VIP fail no later call", async () => {
  const setPorts = (range) => run(inside(lab.client.netns, ["sysctl", "-qw", `net.ipv4.ip_local_port_range=${range}`]));
  // With so few ports, later calls are sure to draw the one that the sidecar used.
  await setPorts("61000 61031");
  try {
    const unrouted = await call(lab.client, { ...HTTP, headers: { host: "unknown.test" }, count: 1 });
    expect(unrouted.answers).toEqual({ 503: 1 });
    expect((await call(lab.client, { ...HTTP, count: 200 })).answers).toEqual({ "east/reviews": 200 });
  } finally {
    await setPorts("32768 60999");
  }
});

test("adding a provider behind a relay, with a new identity, loses no call", async () => {
  await loseNone("Adding a provider behind a relay", [reviews("east", "west")], ["east", "west"]);
});

test("a caller's edge that hangs holds a new identity back, and status names it", async () => {
  await loseNone("Removing a provider behind a relay", [reviews("east")], ["east"]);
  const edge = pidOf(edgeName(lab.clusters.caller));
  async function addWestMeanwhile() {
    process.kill(edge, "SIGSTOP");
    try {
      await apply([reviews("east", "west")], []);
      const isOnCaller = ({ on, reason }) => on === "caller" && reason === "new-identity";
      await waitFor("the hold", async () => (await status()).holds.some(isOnCaller));
      expect(await hopwise(["status"])).toContain("core waits for caller to accept a new provider's identity");
      expect(answerers(await call(lab.client, { ...TCP, count: 200 }))).toEqual(["east"]);
    } finally {
      process.kill(edge, "SIGCONT");
    }
  }
  await loseNone("Adding a provider while an edge hangs", addWestMeanwhile, ["east", "west"]);
});

test("a split of 80 to 20 loses no call, and holds behind shared relays", async () => {
  await loseNone("Setting weights", [weighted(80, 20)], ["east", "west"]);
  await expectShareOfEast(HTTP, 0.8);
  await expectShareOfEast(TCP, 0.8);
});

test("shifting the weights loses no call", async () => {
  await loseNone("Shifting weights", [weighted(20, 80)], ["east", "west"]);
  await expectShareOfEast(HTTP, 0.2);
});

test("draining a provider, and then stopping it, loses no call", async () => {
  try {
    await loseNone("Draining a provider", [weighted(100, 0)], ["east"], () => westPod.fail());
  } finally {
    // The later tests need it, whatever came of this one.
    await westPod.fail();
    await westPod.recover();
  }
  await loseNone("Removing the weights", [reviews("east")], ["east"]);
});

test("moving to another transit cluster loses no call", async () => {
  // The pods of dmz, which call nothing, lose their route.
  const move = () => apply(fleet(WITH_SHORTCUT, ["west"]), ["--wait", "--allow-loss"]);
  await loseNone("Moving to another transit", move, ["east"]);
  const relays = async (cluster) => (await ownedObjects(cluster)).some(({ kind }) => kind === "Gateway");
  const { dmz, core, west } = lab.clusters;
  expect(await Promise.all([dmz, core, west].map(relays))).toEqual([false, false, true]);
  await loseNone("Moving back", fleet(WITH_SHORTCUT, ["dmz", "core"]), ["east"]);
});

test("adding a nearer provider, and removing it, loses no call", async () => {
  await loseNone("Adding a nearer provider", [reviews("east", "west")], ["west"]);
  await loseNone("Removing a provider", [reviews("east")], ["east"]);
});

test("adding a provider in the caller's own cluster, which moves its objects to another namespace, loses no call", async () => {
  await startReviews(lab.clusters.caller);
  await loseNone("Adding a local provider", [reviews("east", "caller")], ["caller"]);
  await loseNone("Removing a local provider", [reviews("east")], ["east"]);
});

test("a provider known only by a DNS name answers, and sees the caller", async () => {
  setName("legacy.east.test", eastPod.address);
  const ports = [{ name: "http", number: 80, targetPort: 8080 }];
  const providers = [{ cluster: "east", backend: "legacy.east.test" }];
  await apply([resource("GlobalService", "legacy", { ports, providers }, "shop")]);
  const calls = await answeredBy(lab.client, { host: "legacy.shop.global", port: 80 }, ["east"]);
  expect(calls.callers).toEqual([CALLER_IDENTITY]);
});

test("with every pod down a call fails, and nothing circles between providers that fall back to each other", async () => {
  const settings = { name: "client", namespace: "web", host: 10, labels: { app: "client" } };
  const westClient = await Pod.start(lab.clusters.west, settings);
  await apply([reviews("east", "west")]);
  await answeredBy(westClient, HTTP, ["west"]);
  const { revision } = await settled();
  await westPod.fail();
  await answeredBy(westClient, HTTP, ["east"]);
  await eastPod.fail();

  async function expectFailures(when) {
    const accepted = () => Promise.all(Object.values(lab.gateways).map(acceptedConnections));
    const before = await accepted();
    const calls = await Promise.all([lab.client, westClient].map((pod) => call(pod, { ...HTTP, count: 5 })));
    const most = Math.max(...(await accepted()).map((count, index) => count - before[index]));
    const slowestMs = Math.max(...calls.map((each) => each.slowestMs));
    console.log(`Every pod down, ${when}: the slowest of 10 calls took ${slowestMs} ms; ${most} connections at most`);
    expect(calls.map(answerers)).toEqual([["503"], ["503"]]);
    // A sidecar tries three times. In a loop, one call alone makes hundreds of connections.
    expect(most).toBeLessThan(60);
  }
  await expectFailures("at once");
  await waitFor("both edges' reports", async () => (await settled()).revision >= revision + 2);
  await expectFailures("once the hub knows");
});

test("no proxy has rejected any of these changes, with Istio's own Gateway on the same port", async () => {
  const pods = [lab.client, ...Object.values(lab.gateways)];
  expect((await Promise.all(pods.map(rejectedUpdates))).flat()).toEqual([]);
});
