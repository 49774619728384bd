// `npm run bench`. docs/design/scale.md has the method.
import { mkdirSync, readFileSync, renameSync } from "node:fs";
import { cpus, loadavg } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { Command, InvalidArgumentError, Option } from "commander";
import { sum } from "../../../libs/base/arithmetic.ts";
import { chunkBySize } from "../../../libs/base/collections.ts";
import { startKafka, startRedis } from "../../support/brokers.ts";
import { objectsIn } from "../../support/fleets.ts";
import { until } from "../../support/processes.ts";
import { standardFleet } from "../fleet.ts";
import { oneStep, pastStalledEdge, steady, Weights, withAndWithout } from "./changes.ts";
import { bareReconnect, coldPlan, commandLine, loseTransit, newService, pauses, restart } from "./events.ts";
import { retries } from "./http.ts";
import { checkEdges, weightedServices } from "./oracle.ts";
import { Rig } from "./rig.ts";
import { soak } from "./soak.ts";
import { churnNamespaces, teamsOf } from "./teams.ts";
import { reporting, startReports } from "./traffic.ts";

const PARTS = [
  "change",
  "with",
  "stalled",
  "service",
  "steady",
  "commands",
  "traffic",
  "restart",
  "transit",
  "pause",
  "dial",
  "check",
];

const atLeast = (least: number) => (text: string) => {
  if (!/^\d+$/.test(text) || Number(text) < least) throw new InvalidArgumentError(`Give a number from ${least} up.`);
  return Number(text);
};

const options = new Command("npm run bench --")
  .option("--clusters <count>", "the size of the fleet", atLeast(50), 1000)
  .addOption(new Option("--shape <name>", "who calls what").choices(["standard", "everywhere"]).default("standard"))
  .option("--embedded", "use the embedded log, with the hub in one process")
  .option("--teams", "add 100 tenants with settings, a RolloutPolicy, and namespaces that come and go")
  .option("--traffic", "have every edge report its traffic all along")
  .option("--distributors <count>", "share the edges between so many", atLeast(1), 1)
  .option("--seed <number>", "of the fleet", atLeast(0), 1)
  .option("--with <file>", "time one change with these resources too, and without them, by turns")
  .addOption(new Option("--only <parts...>", "after the first plan, only these").choices(PARTS))
  .option("--rate <count>", "steady changes a second", atLeast(1), 450)
  .option("--soak <minutes>", "go on with steady changes, and report the memory by the minute", atLeast(1))
  .addOption(new Option("--profile <parts...>", "write their CPU profiles to profiles/").choices(["plan", ...PARTS]))
  .option("--json", "print the result as one line of JSON")
  .parse()
  .opts();

const { clusters, shape, seed } = options;
const fleet = standardFleet({ clusters, shape, seed });
const result = {
  clusters,
  services: fleet.services.length,
  shape,
  teams: options.teams ?? false,
  traffic: options.traffic ?? false,
  log: options.embedded ? "embedded" : "kafka",
  machine: `${cpus().length} × ${cpus()[0].model}, Node ${process.version}`,
  loadBefore: loadavg()[0],
};
const [kafka, redis] = options.embedded ? [] : await Promise.all([startKafka(), startRedis()]);
const rig = new Rig();
process.once("SIGINT", () => void finish().finally(() => process.exit(130)));

function finish() {
  return Promise.all([rig.close(), kafka?.stop(), redis?.stop()]);
}

/** A part that starts a process says when the profile can begin. */
async function measure(part: string, work: (onStart: () => void) => Promise<object | void>) {
  if (part !== "plan" && part !== "soak" && options.only?.includes(part) === false) return;
  const daemons = options.profile?.includes(part) ? [...rig.daemons] : [];
  const toggleProfiles = () => daemons.forEach(([, daemon]) => daemon.signal("SIGUSR2"));
  if (work.length === 0) toggleProfiles();
  const figures = await work(toggleProfiles);
  toggleProfiles();
  for (const [name] of daemons)
    await until(() => (renameSync(`profiles/${name}.cpuprofile`, `profiles/${part}-${name}.cpuprofile`), true));
  console.error(`${part}: ${JSON.stringify({ ...figures, rssMiB: rig.memory("VmRSS") })}`);
  Object.assign(result, figures);
}

try {
  const profileTo = options.profile && "profiles";
  if (profileTo) mkdirSync(profileTo, { recursive: true });
  await rig.start(kafka && { kafka, redis }, {
    profileTo,
    vipRange: "240.0.0.0/12",
    distributors: options.distributors,
  });
  console.error(`Applying ${clusters} clusters and ${fleet.services.length} services, and joining their edges...`);
  for (const resources of chunkBySize(fleet.resources, 2000, () => 1)) await rig.api("/v1/apply", { resources });
  const weights = new Weights(rig, weightedServices(fleet));
  const names = fleet.regions.flatMap(({ transits, workloads }) => [...transits, ...workloads]);
  await rig.connectEdges(names, fleet.services);
  for (const resources of options.teams ? teamsOf(fleet.resources) : [])
    await rig.api("/v1/apply", { resources, allowLoss: true });
  const workloads = fleet.regions.flatMap((region) => region.workloads);
  const endChurn = options.teams ? churnNamespaces(rig, workloads) : undefined;

  if (options.traffic) await startReports(rig, fleet);

  const samples = shape === "standard" ? 1000 : 100;
  const nextNumber = fleet.services.length;
  await measure("plan", (onStart) => coldPlan(rig, onStart));
  await measure("change", () => oneStep(weights, kafka, samples));
  if (options.with) await measure("with", () => withAndWithout(weights, objectsIn(readFileSync(options.with, "utf8"))));
  // A wave waits for each of its edges.
  if (!options.teams) await measure("stalled", () => pastStalledEdge(weights, samples));
  await measure("service", () => newService(rig, fleet.regions, nextNumber));
  await measure("steady", () => steady(weights, options.rate, 30));
  if (options.soak) {
    const terms = { minutes: options.soak, perSecond: options.rate, serviceNumber: nextNumber + 100 };
    await measure("soak", () => soak(weights, fleet.regions, terms));
  }
  await measure("commands", () => commandLine(rig, fleet.regions, nextNumber + 99));
  if (options.traffic) await measure("traffic", () => reporting(rig, kafka));
  await measure("restart", (onStart) => restart(rig, onStart));
  await measure("transit", async () => ({
    regionalTransitLoss: await loseTransit(rig, fleet.regions[1].transits[0]),
    coreTransitLoss: await loseTransit(rig, fleet.regions[0].transits[0]),
  }));
  const peaks = rig.peakMiB();
  Object.assign(result, { peakRssMiB: sum(Object.values(peaks)), peakRssMiBByProcess: peaks });
  await measure("pause", async () => ({
    ...(await pauses(rig, fleet.regions[2].transits[0], () => weights.change())),
    peakRssMiBWithAnalysis: sum(Object.values(rig.peakMiB())),
  }));
  endChurn?.();
  await sleep(2000);
  await rig.settled();
  await measure("dial", () => bareReconnect(rig));
  await measure("check", () => checkEdges(rig, kafka));
  Object.assign(result, { retries });
  console.log(options.json ? JSON.stringify(result) : result);
} finally {
  await finish();
}
// The sockets that were kept alive would hold the process for a while.
process.exit();
