import { setTimeout as sleep } from "node:timers/promises";
import { steady, type Weights } from "./changes.ts";
import { acrossTransits } from "./events.ts";

/** Steady changes, while each second a service comes and goes and an edge reconnects. Gives the memory by the minute. */
export async function soak(weights: Weights, regions, { minutes, perSecond, serviceNumber }) {
  const { rig } = weights;
  const edges = [...rig.edges.values()];
  const memory = [];
  let isOver = false;
  const churn = async () => {
    for (let round = 0; !isOver; round++) {
      const { service, steps } = acrossTransits(regions, serviceNumber + (round % 10));
      await rig.deliver(service, steps.flat());
      await rig.api("/v1/delete", {
        objects: [`GlobalService/${service.metadata.namespace}/${service.metadata.name}`],
      });
      edges[round % edges.length].hangUp();
      await sleep(1000);
    }
  };
  const measure = async () => {
    while (memory.length < minutes) {
      const { steadyPerSecond, steadyP99Ms } = await steady(weights, perSecond, 60);
      memory.push({ ...rig.memory("VmRSS"), steadyPerSecond, steadyP99Ms });
      console.error(`  minute ${memory.length}: ${JSON.stringify(memory.at(-1))}`);
      for (const daemon of rig.daemons.values()) daemon.output = "";
    }
    isOver = true;
  };
  await Promise.all([churn(), measure()]);
  await rig.settled();
  return { soakMiB: memory };
}
