import type { HubProcess, TestHub } from "../support/hub.ts";
import { until } from "../support/processes.ts";
import { ownClock } from "../support/wall-clock.ts";
import type { Fault } from "./faults.ts";

const SKEWS = [1_800_000, 40 * 86_400_000, -1_800_000, -40 * 86_400_000];

const clocks = new WeakMap<HubProcess, ReturnType<typeof ownClock>>();

/** Call it before the hub starts. */
export function giveClocks(hub: TestHub) {
  for (const [index, each] of hub.processes.entries())
    clocks.set(each, ownClock(each.daemon, hub.sandbox.path(`clock-${index}`)));
  return hub;
}

export const CLOCK_FAULTS: Fault[] = ["api", "planner", "distributor"].map((service) => ({
  name: `move the clocks of ${service}`,
  target: service,
  async strike({ hub, writers }, choice) {
    // Both move, each its own way: the one that leads is among them, and the two disagree.
    const moves = hub.running(service).map((replica) => clocks.get(replica)!);
    await Promise.all(moves.map((move, index) => move(SKEWS[(choice + index) % SKEWS.length])));
    const wanted = writers.attempts + 12;
    await until(() => writers.attempts >= wanted);
    await Promise.all(moves.map((move) => move(0)));
  },
}));
