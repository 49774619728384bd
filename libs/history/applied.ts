import { leftAloneBy } from "../ledger/whole-plan.ts";
import { confirmedPlan } from "../rollout/confirmations.ts";
import { clusterOfSlot, type Route, type Slot } from "../routing/route.ts";
import { applyObservation, marksOf, type Deliveries } from "../state/deliveries.ts";
import { releasesIn } from "../state/releases.ts";
import { plansOf, type History } from "./history.ts";
import { trueTimes, type Reading } from "./true-times.ts";

/** The routes that a cluster's edge had confirmed by a time. A service with a refused object stays at its last whole state. */
export async function confirmedRoutes(history: History, cluster: string, by: number): Promise<Route[]> {
  const deliveries: Deliveries = new Map();
  const stamps: Reading[] = [];
  for await (const each of history.observations())
    if (each.cluster === cluster) stamps.push({ time: Number(each.timeMs) });
  const times = trueTimes(stamps, Date.now()).values();
  for await (const observation of history.observations()) {
    if (observation.cluster !== cluster) continue;
    const { value: time } = times.next();
    if (time === undefined || time > by) break;
    applyObservation(deliveries, observation, time);
  }
  const marks = marksOf(deliveries, cluster);
  const isOwn = (slot: Slot): boolean => clusterOfSlot(slot) === cluster;
  const routes = new Map<Slot, Route>();
  for await (const { number, plan, isWhole } of plansOf(history)) {
    if (number > (marks.at(-1)?.plan ?? 0)) break;
    const leftAlone = isWhole && leftAloneBy(plan);
    if (leftAlone) for (const [slot, { service }] of routes) if (!leftAlone.has(service)) routes.delete(slot);
    for (const { service, releases } of plan.services) {
      const own = releases.filter(({ slots }) => slots.some(isOwn));
      for (const { slot, route } of number <= confirmedPlan(marks, service) ? releasesIn({ releases: own }) : []) {
        if (!isOwn(slot)) continue;
        // Deleting first keeps the most recently released route last, as the distributor has it.
        routes.delete(slot);
        if (route) routes.set(slot, route);
      }
    }
  }
  return [...routes.values()];
}
