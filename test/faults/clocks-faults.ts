import type { HubProcess, TestHub } from "../support/hub.ts";
import { until } from "../support/processes.ts";
import { ownClock } from "../support/wall-clock.ts";
import type { Fault } from "./faults.ts";

const SKEWS = [1_800_000, 40 * 86_400_000, -1_800_000, -40 * 86_400_000];

const clocks = new WeakMap<HubProcess, ReturnType<typeof ownClock>>();

/** A process gets its clock at a start, and keeps it for the rest of the run. */
async function clockOf(hub: TestHub, replica: HubProcess) {
  if (!clocks.has(replica)) {
    await replica.daemon.stop();
    clocks.set(replica, ownClock(replica.daemon, hub.sandbox.path(`clock-${hub.processes.indexOf(replica)}`)));
    replica.daemon.start();
    await hub.ready(replica);
  }
  return clocks.get(replica)!;
}

export const CLOCK_FAULTS: Fault[] = ["api", "planner", "distributor"].map((service) => ({
  name: `move the clocks of ${service}`,
  target: service,
  async strike({ hub, writers }, choice) {
    // Both move, each its own way: the one that leads is among them, and the two disagree.
    const moves: ReturnType<typeof ownClock>[] = [];
    for (const replica of hub.running(service)) moves.push(await clockOf(hub, replica));
    await Promise.all(moves.map((move, index) => move(SKEWS[(choice + index) % SKEWS.length])));
    const wanted = writers.attempts + 12;
    await until(() => writers.attempts >= wanted);
    await Promise.all(moves.map((move) => move(0)));
  },
}));
