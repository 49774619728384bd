import type { Fleet } from "../model/fleet.ts";
import { isServing } from "./routes.ts";
import { consumersOf, resolveServices } from "./service.ts";
import type { Member, Topology } from "./topology.ts";

/** Who can call a unit. */
export interface Reach {
  /** Each cluster that has a route, and whether it leads to a ready pod. */
  readonly callers: ReadonlyMap<string, boolean>;
  /** The providers that have no ready pod. */
  readonly unready: readonly string[];
}

/** Gives nothing for a unit that has no host. It computes no route, since a topology remembers who reaches whom. */
export function reachOfUnit(fleet: Fleet, usual: Topology, unit: string): Reach | undefined {
  const services = resolveServices(fleet, usual, unit).filter(({ hosts }) => hosts.length > 0);
  if (services.length === 0) return undefined;
  const callers = new Map<string, boolean>();
  const unready: string[] = [];
  for (const service of services) {
    const serving = service.providers.filter(isServing);
    unready.push(...serving.filter(({ ready }) => !ready).map(({ member }) => member.name));
    for (const caller of consumersOf(service)) {
      const reached = serving.filter(
        ({ member }) => caller === member || reaches(service.topology, caller.network, member),
      );
      if (reached.length > 0)
        callers.set(
          caller.name,
          reached.some(({ ready }) => ready),
        );
    }
  }
  return { callers, unready };
}

function reaches(topology: Topology, network: string | undefined, provider: Member): boolean {
  if (topology.link(network, provider)) return true;
  const relays = topology.distancesTo(provider);
  return topology.transitLinks(network).some(({ to }) => relays.has(to));
}

/** Whether each cluster but the changed ones can still be reached from every network that reached it. */
export function keepsPaths(before: Topology, after: Topology, changed: ReadonlySet<string>): boolean {
  const networks = [...new Set(Array.from(before.members.values(), ({ network }) => network))];
  return [...before.members.values()].every((was) => {
    const is = changed.has(was.name) ? undefined : after.members.get(was.name);
    return !is || networks.every((network) => reaches(after, network, is) || !reaches(before, network, was));
  });
}

export function isCutOff(cluster: string, before: Reach | undefined, after: Reach | undefined): boolean {
  const [was, is] = [before?.callers.get(cluster), after?.callers.get(cluster)];
  return was !== undefined && (is === undefined || (was && !is));
}
