import type { Brokers, TestHub } from "../support/hub.ts";
import { metricsOf } from "../support/monitoring.ts";
import { until, type Daemon } from "../support/processes.ts";
import { Random } from "../support/random.ts";
import { CLOCK_FAULTS } from "./clocks-faults.ts";
import { DAMAGE_FAULTS } from "./damage-faults.ts";
import { EDGE_FAULTS } from "./edges-faults.ts";
import type { Writers } from "./writers.ts";

export interface Scene extends Brokers {
  hub: TestHub;
  writers: Writers;
}

export interface Fault {
  name: string;
  /** Two faults with one target never come at once. */
  target: string;
  /** Does the harm, lets it be felt, and ends it. `choice` picks among replicas or edges. */
  strike(scene: Scene, choice: number): Promise<void>;
}

const among = <T>(items: T[], choice: number) => items[choice % items.length];

function whileWritersTry({ writers }: Scene) {
  const wanted = writers.attempts + 12;
  return until(() => writers.attempts >= wanted);
}

/** Resolves once a change that was made after the call has been planned. */
export async function planningGoesOn({ hub }: Scene) {
  const { revision } = await until(() => hub.status());
  await until(async () => (await hub.status()).plannedRevision > revision);
}

async function killAndStart(scene: Scene, daemon: Daemon) {
  await daemon.stop("SIGKILL");
  await whileWritersTry(scene);
  daemon.start();
}

async function pause(daemon: Daemon, meanwhile: () => Promise<unknown>) {
  daemon.signal("SIGSTOP");
  await meanwhile();
  daemon.signal("SIGCONT");
}

function leaderOf(hub: TestHub) {
  return until(async () => {
    const { epoch } = (await hub.status()).planner;
    const planner = hub
      .running("planner")
      .find(({ daemon }) => daemon.logged("this planner leads").some((line) => line.epoch === epoch))!;
    return (await metricsOf(planner.url)).hopwise_planner_leading === 1 && { daemon: planner.daemon, epoch };
  });
}

export const FAULTS: Fault[] = [
  ...["api", "distributor", "audit"].map((service): Fault => ({
    name: `kill -9 ${service}`,
    target: service,
    strike: (scene, choice) => killAndStart(scene, among(scene.hub.running(service), choice).daemon),
  })),
  {
    name: "kill -9 leading planner",
    target: "planner",
    strike: async (scene) => killAndStart(scene, (await leaderOf(scene.hub)).daemon),
  },
  {
    name: "kill -9 edge",
    target: "edge",
    strike: (scene, choice) => killAndStart(scene, among([...scene.hub.edges.values()], choice)),
  },
  {
    name: "pause leading planner",
    target: "planner",
    async strike({ hub }) {
      const { daemon, epoch } = await leaderOf(hub);
      await pause(daemon, () => until(async () => (await hub.status()).planner.epoch > epoch));
    },
  },
  {
    name: "pause api",
    target: "api",
    strike: (scene, choice) => pause(among(scene.hub.running("api"), choice).daemon, () => whileWritersTry(scene)),
  },
  {
    name: "restart Kafka",
    target: "kafka",
    async strike(scene) {
      await scene.kafka.kill();
      await whileWritersTry(scene);
      await scene.kafka.start();
    },
  },
  { name: "wipe Redis", target: "redis", strike: ({ redis }) => redis.wipe() },
  {
    name: "Redis down",
    target: "redis",
    async strike(scene) {
      await scene.redis.kill();
      await whileWritersTry(scene);
      await planningGoesOn(scene);
      await scene.redis.start();
    },
  },
  ...DAMAGE_FAULTS,
  ...EDGE_FAULTS,
  ...CLOCK_FAULTS,
];

/** Every kind comes once before any comes again, and some come in pairs. */
export function scheduleOf(seed: number, count: number) {
  const random = new Random(seed);
  const faults: Fault[] = [];
  while (faults.length < count) faults.push(...random.shuffled(FAULTS));
  const steps: { fault: Fault; choice: number }[][] = [];
  for (const fault of faults.slice(0, count)) {
    const [last, strike] = [steps.at(-1), { fault, choice: random.int(0, 99) }];
    if (last?.length === 1 && last[0].fault.target !== fault.target && random.chance(0.4)) last.push(strike);
    else steps.push([strike]);
  }
  return steps;
}
