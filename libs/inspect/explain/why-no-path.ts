import { listed, sortedUnique } from "#base";
import { copyOfFleet, EAST_WEST_PORT, hostOfGatewayKey, type Fleet } from "#model";
import { isServing, resolveServices, routeFrom, topologyOf, tracePaths, withParts } from "#mesh";
import type { Member, Service } from "#mesh";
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
  const routes = routeFrom(whole, restored, from);
  const starts = [...routes.values()].flatMap((call) =>
    call.role === "consume" && call.target === version.target ? [{ weight: 1, routes, call, localIsReady: true }] : [],
  );
  const away = sortedUnique(tracePaths(from, starts).paths.flatMap(({ clusters }) => clusters.slice(1))).filter(
    isWithdrawn,
  );
  if (away.length === 0) return gapTo(whole, restored, from, isAssuming);
  const causes = away.slice(0, 5).map((name) => `${name} is withdrawn, since its edge is away`);
  return {
    reason: `No path leads from ${from} to ${listed(providers.map(({ name }) => name))}: ${causes.join("; ")}.`,
    fixes: [`Bring back the edge of ${listed(away)}, which has been away for longer than spec.expireAfter.`],
  };
}

/** For a gateway's host with no provider. */
export function noGatewayFor(version: Service): string | undefined {
  const host = hostOfGatewayKey(version.key);
  return (
    host &&
    `No cluster is known to have a gateway for ${host} whose Service has the port ${EAST_WEST_PORT}. See the gateway's findings, with: hopwise status`
  );
}
