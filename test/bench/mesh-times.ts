// Times Hopwise in the mesh lab, and Istio's multi-primary mode beside it. It exits with 1 if a median misses its limit.
// As root: npm run bench:mesh
import { setTimeout as sleep } from "node:timers/promises";
import { call, callDuring, callUntilAnswered } from "../../infra/meshlab/calls.ts";
import { takeDown, waitFor } from "../../infra/meshlab/machine.ts";
import { nft } from "../../infra/meshlab/network.ts";
import { addService, FIVE_LINKS, HTTP, serviceObjects, startClusters, startReviews } from "../mesh/support/clusters.ts";
import { fleet, settled, startHopwise } from "../mesh/support/hopwise.ts";
import { watchAsMultiPrimary } from "../mesh/support/multi-primary.ts";
import { answeredBy } from "../mesh/support/observe.ts";
import { DELETION, EDIT, timeExport, timeRepair, unexport } from "../mesh/support/timings.ts";

const ROUNDS = 10;
const FAULT_MS = 30_000;
const LINKS = { ...FIVE_LINKS, caller: ["dmz", "west"] };
const SELECTOR = { app: "reviews" };
const HOPWISE = { name: "Hopwise", suffix: "global", labels: { "hopwise.io/export": "true" } };
const MULTI_PRIMARY = { name: "multi-primary", suffix: "svc.cluster.local", labels: {} };

const median = (times) => times.toSorted((a, b) => a - b)[times.length >> 1];

function report(what, times, limitMs = Infinity) {
  const missed = median(times) > limitMs;
  const limit = limitMs < Infinity ? `, limit ${Math.round(limitMs)} ms${missed ? ", MISSED" : ""}` : "";
  console.log(`${what}: median ${median(times)} ms, slowest ${Math.max(...times)} ms${limit}\n  ${times.join(" ")}`);
  if (missed) process.exitCode = 1;
}

async function overTwoTransits({ clusters, client }) {
  const [exporting, deleting, editing] = [[], [], []];
  for (let round = 0; round < ROUNDS; round++) {
    exporting.push(await timeExport(clusters.east, client));
    await settled();
    deleting.push(await timeRepair(clusters.caller, ...DELETION));
    editing.push(await timeRepair(clusters.caller, ...EDIT));
    await unexport(clusters.east, clusters);
    await settled();
    await waitFor("the host to be gone", async () => !(await call(client, { ...HTTP, count: 1 })).callers.length);
    await sleep(1000);
  }
  report("Label to first answer, over two transits", exporting, 1000);
  report("Deleted object back", deleting, 2000);
  report("Edited object right", editing, 2000);
}

/** Each round has a Service of its own. It is made with curl, since kubectl's start would hide much of the difference. */
async function oneHopAway({ client }, pod, { name, suffix, labels }) {
  const times = [];
  for (let round = 0; round < ROUNDS; round++) {
    const service = `${name.toLowerCase()}-${round}`;
    const [declared, slice] = serviceObjects(service, [pod], SELECTOR, { labels });
    await pod.cluster.apply(slice);
    await sleep(1500);
    let startedAt;
    const target = { host: `${service}.shop.${suffix}`, port: 80 };
    const { endedAt, callers, answers } = await callUntilAnswered(client, target, () => {
      startedAt = Date.now();
      return pod.cluster.post("/api/v1/namespaces/shop/services", declared);
    });
    if (callers.length === 0) throw new Error(`No call was answered: ${JSON.stringify(answers)}`);
    times.push(endedAt - startedAt);
  }
  return times;
}

/** Both are called at once, so they meet the very same fault. */
async function callsLost({ client, gateways }, pods) {
  const [west] = pods;
  const modes = [HOPWISE, MULTI_PRIMARY];
  const nameOf = ({ name }) => `${name.toLowerCase()}-pair`;
  const targetOf = (mode) => ({ host: `${nameOf(mode)}.shop.${mode.suffix}`, port: 9000, tcp: true });
  const offer = (pod, isReady) =>
    Promise.all(modes.map((mode) => addService(nameOf(mode), [pod], SELECTOR, { labels: mode.labels, isReady })));
  const drop = "table ip fault { chain fault { type filter hook input priority 0; tcp dport 15443 drop; }; }";
  const faults = [
    [
      "a provider's last pod dies",
      () => west.fail().then(() => offer(west, false)),
      () => west.recover().then(() => offer(west, true)),
    ],
    [
      "a provider's gateway drops packets",
      () => nft(gateways.west.netns, drop),
      () => nft(gateways.west.netns, "delete table ip fault"),
    ],
  ];
  for (const pod of pods) await offer(pod, true);
  for (const [what, fault, mend] of faults) {
    for (const mode of modes) await answeredBy(client, targetOf(mode), ["dmz", "west"]);
    const lasting = sleep(2000)
      .then(fault)
      .then(() => sleep(FAULT_MS));
    const results = await Promise.all(
      modes.map((mode) => callDuring(client, { ...targetOf(mode), perSecond: 20 }, () => lasting)),
    );
    const lost = results.map(({ lostAt, total }, at) => `${modes[at].name} ${lostAt.length} of ${total}`);
    console.log(`TCP calls lost when ${what}: ${lost.join(", ")}`);
    await mend();
  }
}

try {
  const lab = await startClusters(LINKS, { trustDomainAliases: Object.keys(LINKS).map((name) => `${name}.example`) });
  const { caller, dmz, east, west } = lab.clusters;
  await startReviews(east);
  await startHopwise(lab.clusters, fleet({ ...LINKS, west: [] }, ["dmz", "core"]));
  await overTwoTransits(lab);

  const pods = await Promise.all([startReviews(west), startReviews(dmz)]);
  const own = await oneHopAway(lab, pods[0], HOPWISE);
  await watchAsMultiPrimary(caller, [west, dmz]);
  await answeredBy(lab.client, { host: "hopwise-0.shop.svc.cluster.local", port: 80 }, ["west"]);
  const peers = await oneHopAway(lab, pods[0], MULTI_PRIMARY);
  report("New Service to first answer, one hop away, multi-primary", peers);
  report("New Service to first answer, one hop away, Hopwise", own, 2.5 * median(peers));
  await callsLost(lab, pods);
} finally {
  await takeDown();
}
