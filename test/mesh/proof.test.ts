import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, expect, test } from "vitest";
import { call, callDuring } from "../../infra/meshlab/calls.ts";
import { allSettled } from "../../infra/meshlab/lab.ts";
import { takeDown, waitFor } from "../../infra/meshlab/machine.ts";
import { nft } from "../../infra/meshlab/network.ts";
import { Pod } from "../../infra/meshlab/pod.ts";
import { routeObjects, startClusters, startReviews, TCP } from "./support/clusters.ts";
import { apply, fleet, hopwise, resource, settled, startHopwise, status } from "./support/hopwise.ts";
import { acceptedConnections, answeredBy, losesNoCall, rejectedUpdates } from "./support/observe.ts";

const LINKS = { caller: ["dmz", "core"], dmz: ["east", "west"], core: ["east", "west"], east: [], west: [] };
const reviews = (...providers) => resource("GlobalService", "reviews", { providers, consumers: ["caller"] }, "shop");

let lab;

/** Under 20 TCP calls a second, while the pod hears nothing from istiod for 10 s. Its webhook goes on working. */
function whileCutOff(pod, resources, meanwhile) {
  return callDuring(lab.client, { ...TCP, perSecond: 20 }, async () => {
    await nft(pod.netns, "table ip cut { chain cut { type filter hook input priority 0; tcp sport 15012 drop; }; }");
    const cut = sleep(10_000);
    await apply(resources, []);
    await sleep(5000);
    await meanwhile();
    await cut;
    await nft(pod.netns, "delete table ip cut");
    await settled();
    await sleep(2000);
  });
}

beforeAll(async () => {
  lab = await startClusters(LINKS);
  await Promise.all([startReviews(lab.clusters.east), startReviews(lab.clusters.west)]);
  await startHopwise(lab.clusters, [...fleet(LINKS, ["dmz"]), reviews("east")], { inSubnet: true });
  await answeredBy(lab.client, TCP, ["east"]);
});
afterAll(takeDown);

test("routes wait for a relay that is cut off from istiod, status names its pod, and no call is lost", async () => {
  const { core } = lab.gateways;
  const { answers, total } = await whileCutOff(core, fleet(LINKS, ["core"]), async () => {
    expect(await status()).toMatchObject({
      heldUpBy: ["core"],
      clusters: expect.arrayContaining([
        expect.objectContaining({ name: "core", state: "pending", laggingPods: ["istio-system/eastwest"] }),
      ]),
    });
    expect(await hopwise(["status"])).toContain("istiod has yet to reach its gateway istio-system/eastwest");
  });
  console.log(JSON.stringify(answers));
  expect(answers).toEqual({ "east/reviews": total });
  expect(await acceptedConnections(core)).toBeGreaterThan(20);
  expect(await routeObjects(lab.clusters.dmz)).toEqual([]);
  await waitFor("the marker to go with the last route", async () => {
    const gateways = await lab.clusters.dmz.list("gateways.networking.istio.io", "-n", "istio-system");
    return gateways.every(({ metadata }) => !metadata.name.startsWith("hopwise"));
  });
  expect(await rejectedUpdates(core)).toEqual([]);
});

test("a provider's entry stays for as long as a relay that is cut off may still point at it", async () => {
  const { answers, total } = await whileCutOff(lab.gateways.core, [reviews("west")], async () => {
    expect((await status()).holds).toContainEqual(expect.objectContaining({ on: "core", reason: "in-use" }));
  });
  console.log(JSON.stringify(answers));
  expect(answers["east/reviews"] + answers["west/reviews"]).toBe(total);
  await answeredBy(lab.client, TCP, ["west"]);
});

test("providers with 1 and 9 ready pods get about a tenth and nine tenths of the calls", async () => {
  await apply([reviews("east", "west")]);
  const pod = (number) => ({
    name: `more-${number}`,
    namespace: "shop",
    host: 20 + number,
    labels: { app: "reviews" },
  });
  const { revision } = await settled();
  await allSettled(Array.from({ length: 8 }, (_, number) => Pod.start(lab.clusters.west, pod(number))));
  const { lostAt } = await callDuring(lab.client, { ...TCP, perSecond: 20 }, async () => {
    await sleep(33_000);
    expect((await settled()).revision - revision).toBe(1);
    await sleep(2000);
  });
  expect(lostAt).toEqual([]);

  const { answers } = await call(lab.client, { ...TCP, count: 1000 });
  console.log(JSON.stringify(answers));
  expect(Object.keys(answers)).toHaveLength(10);
  expect(answers["east/reviews"]).toBeGreaterThan(60);
  expect(answers["east/reviews"]).toBeLessThan(160);
});

test("a port that comes to one provider first is answered there alone, and costs the other ports no call", async () => {
  const addPort = (cluster) => {
    const patch = [{ op: "add", path: "/spec/ports/-", value: { name: "tcp-new", port: 9001, targetPort: 8081 } }];
    return cluster.kubectl("-n", "shop", "patch", "service", "reviews", "--type=json", "-p", JSON.stringify(patch));
  };
  const added = { ...TCP, port: 9001, count: 200 };
  await losesNoCall(lab.client, ["east", "west"], async () => {
    await addPort(lab.clusters.east);
    await answeredBy(lab.client, { ...added, count: 1 }, ["east"]);
    await settled();
    await sleep(1000);
    expect((await call(lab.client, added)).answers).toEqual({ "east/reviews": 200 });
    await addPort(lab.clusters.west);
    await answeredBy(lab.client, added, ["east", "west"]);
    await settled();
  });
});
