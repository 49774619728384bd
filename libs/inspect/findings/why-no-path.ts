import { getOrCreate, listed, sortedUnique } from "#base";
import { copyOfFleet, EAST_WEST_PORT, hostOfGatewayKey, routeKeyOf, type Fleet } from "#model";
import { isServing, resolveServices, routeFrom, serviceFrom, topologyOf, tracePaths, withParts } from "#mesh";
import { routedConsumers, type Member, type Service, type Topology } from "#mesh";
import { findGap, type Gap } from "./gap.ts";

/** Why a caller has no route to the providers of one target, for `explain` and for findings. Absent: none serves. */
export function gapTo(fleet: Fleet, version: Service, from: string, isAssuming = false): Gap | undefined {
  const providers = version.providers
    .filter((each) => isServing(each) || (isAssuming && each.weight !== 0 && !each.withheldBy))
    .map(({ member }) => member);
  if (providers.length === 0) return undefined;
  const isWithdrawn = (name: string): boolean => fleet.expired.has(name);
  if (![...providers, ...version.topology.transits].some(({ name }) => isWithdrawn(name)))
    return findGap(version.topology, version.topology.members.get(from) as Member, providers);

  // A withdrawn cluster has no addresses, which must not pass for a mistake in the files.
  const whole = copyOfFleet(fleet);
  whole.expired.clear();
  const restored = resolveServices(whole, topologyOf(whole), version.key)
    .flatMap(withParts)
    .find(({ target, set, providers }) => {
      const isSame = providers.every(({ member }, at) => member.name === version.providers[at]?.member.name);
      return target === version.target && set === version.set && isSame;
    });
  if (!restored) return undefined;
  const away = crossedBy(whole, restored, from).filter(isWithdrawn);
  if (away.length === 0) return gapTo(whole, restored, from, isAssuming);
  const causes = away.slice(0, 5).map((name) => `${name} is withdrawn, since its edge is away`);
  return {
    reason: `No path leads from ${from} to ${listed(providers.map(({ name }) => name))}: ${causes.join("; ")}.`,
    fixes: [`Bring back the edge of ${listed(away)}, which has been away for longer than spec.expireAfter.`],
  };
}

/** The clusters that a caller's paths to one target lead through or to. */
function crossedBy(fleet: Fleet, version: Service, from: string): string[] {
  const routes = routeFrom(fleet, version, from);
  const call = routes.get(routeKeyOf(from, "call", version.target));
  const starts = call?.role === "consume" ? [{ weight: 1, routes, call, localIsReady: true }] : [];
  return sortedUnique(tracePaths(from, starts).paths.flatMap(({ clusters }) => clusters.slice(1)));
}

export function lacksAddress(fleet: Fleet, cluster: string): boolean {
  return topologyOf(fleet).members.get(cluster)?.addresses.length === 0 && !fleet.expired.has(cluster);
}

const completions = new WeakMap<Topology, Topology>();

/** As it will be once edges have reported their gateways' addresses. */
export function withAllAddresses(fleet: Fleet): Topology {
  const completed = (member: Member): Member =>
    lacksAddress(fleet, member.name)
      ? { ...member, addresses: [{ address: `${member.name}.invalid`, port: EAST_WEST_PORT }] }
      : member;
  const known = topologyOf(fleet);
  return getOrCreate(completions, known, () =>
    [...known.members.keys()].some((name) => lacksAddress(fleet, name)) ? known.adjusted(completed) : known,
  );
}

/** Of the callers that have no path to a service, those that would have none with every gateway's address known either. */
export function cutOffAnyway(fleet: Fleet, { key }: Service, stranded: readonly string[]): readonly string[] {
  const topology = stranded.length > 0 ? withAllAddresses(fleet) : topologyOf(fleet);
  if (topology === topologyOf(fleet)) return stranded;
  const routed = resolveServices(fleet, topology, key).flatMap((each) => routedConsumers(fleet, each));
  const names = new Set(routed.map(({ name }) => name));
  return stranded.filter((name) => !names.has(name));
}

/** The clusters whose gateway addresses are all that a caller lacks for a path to one target. */
export function unaddressedOnTheWay(fleet: Fleet, { key, target }: Service, from: string): string[] {
  const service = serviceFrom(fleet, withAllAddresses(fleet), key, from);
  const version = service && withParts(service).find((each) => each.target === target);
  return version ? crossedBy(fleet, version, from).filter((each) => lacksAddress(fleet, each)) : [];
}

/** For a gateway's host with no provider. */
export function noGatewayFor(version: Service): string | undefined {
  const host = hostOfGatewayKey(version.key);
  return (
    host &&
    `No cluster is known to have a gateway for ${host} whose Service has the port ${EAST_WEST_PORT}. See the gateway's findings, with: hopwise status`
  );
}
