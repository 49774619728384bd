import { getOrCreate } from "#base";
import type { Fleet, ReleaseKey } from "#model";
import type { Member, Topology } from "../topology/topology.ts";
import { LIMITS } from "./budget.ts";
import type { Provider } from "./routable.ts";
import { isServing } from "./routes.ts";
import { consumersOf, resolveServices } from "./service.ts";

/** Who can call a release unit. */
export interface Reach {
  /** Each cluster that has a route, and whether it leads to a ready pod. */
  readonly callers: ReadonlyMap<string, boolean>;
  /** The providers that have no ready pod. */
  readonly unready: readonly string[];
}

/** Gives nothing for a release unit that has no host. It computes no route, since a topology remembers who reaches whom. */
export function reachOfRelease(fleet: Fleet, usual: Topology, releaseKey: ReleaseKey): Reach | undefined {
  const services = resolveServices(fleet, usual, releaseKey).filter(({ hosts }) => hosts.length > 0);
  if (services.length === 0) return undefined;
  const callers = new Map<string, boolean>();
  const unready: string[] = [];
  for (const service of services) {
    const serving = service.providers.filter(isServing);
    unready.push(...serving.filter(({ ready }) => !ready).map(({ member }) => member.name));
    const [local, ready] = [new Map(serving.map((each) => [each.member, each])), serving.filter((each) => each.ready)];
    const byNetwork = new Map<string | undefined, Provider | false>();
    for (const caller of consumersOf(service)) {
      const isReached = ({ member }: Provider): boolean => reaches(service.topology, caller.network, member);
      const own = local.get(caller);
      const best = own?.ready
        ? own
        : getOrCreate(byNetwork, caller.network, () => ready.find(isReached) ?? serving.find(isReached) ?? false) ||
          own;
      if (best) callers.set(caller.name, best.ready);
    }
  }
  return { callers, unready };
}

function reaches(topology: Topology, network: string | undefined, provider: Member): boolean {
  if (topology.link(network, provider)) return true;
  const relays = topology.distancesTo(provider);
  return topology.transitLinks(network).some(({ to }) => relays.has(to));
}

/**
 * Whether each cluster but the changed ones can still be reached from every network that reached it. False too where
 * that would take long to find out.
 */
export function keepsPaths(before: Topology, after: Topology, changed: ReadonlySet<string>): boolean {
  const networks = [...new Set(Array.from(before.members.values(), ({ network }) => network))];
  // The same networks dial the clusters of one network whose addresses are meant for the same.
  const samples = new Map<string, Member>();
  for (const was of before.members.values()) {
    const isSingular = was.transit || after.loops.mayInvolve(after.members.get(was.name) ?? was);
    const kind = JSON.stringify([was.network, isSingular && was.name, was.addresses.map(({ from }) => from)]);
    if (!changed.has(was.name)) samples.set(kind, was);
  }
  if (samples.size * (networks.length + before.searchSteps + after.searchSteps) > 10 * LIMITS.steps.most) return false;
  return [...samples.values()].every((was) => {
    const is = after.members.get(was.name);
    return !is || networks.every((network) => reaches(after, network, is) || !reaches(before, network, was));
  });
}

export function isCutOff(cluster: string, before: Reach | undefined, after: Reach | undefined): boolean {
  const [was, is] = [before?.callers.get(cluster), after?.callers.get(cluster)];
  return was !== undefined && (is === undefined || (was && !is));
}
