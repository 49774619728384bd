import { invalidInput, type Problem } from "#base";
import { asResourceKey, hostSuffixOf, isOwn, isTrafficKind, parseResourceKey, resourceAt, type Route } from "#model";
import type { ResourceKey, ServiceRoutes } from "#model";
import { excessOf, MOST_STORED_BYTES, renderDirect, renderOwn, sizeOfRoute, type Excess } from "#istio";
import { routesOfRelease, topologyOf } from "#mesh";
import { reconfiguredKeys } from "./at-risk.ts";
import type { WorkedOut } from "./costs.ts";
import type { Transaction } from "./transaction.ts";

/**
 * Refuses a change that makes an object which no cluster would take. One that was too large already blocks no change
 * but its own. Call it once hosts have their addresses.
 */
export function refuseUndeliverable(tx: Transaction, known: WorkedOut = new Map()): void {
  const { fleet } = tx.state;
  const keys = tx.events.flatMap(({ body }) => (body.case === "resourcePut" ? [asResourceKey(body.value.key)] : []));
  const problems: Problem[] = [];
  const others: ResourceKey[] = [];
  for (const key of keys) {
    const resource = resourceAt(fleet, key);
    // It needs no cluster to be judged, and may be applied before there is one.
    const excess =
      resource && !isOwn(resource) ? excessOf(renderDirect(key, resource, [], hostSuffixOf(fleet))) : undefined;
    if (excess) problems.push({ object: key, message: `it has ${excess.what}`, fix: excess.fix });
    if (resource && isOwn(resource)) others.push(key);
  }
  // Of the routes between clusters only the heaviest can have such an object, and those have been worked out.
  const topology = others.length > 0 ? topologyOf(fleet) : undefined;
  for (const releaseKey of topology ? new Set([...known.keys(), ...reconfiguredKeys(fleet, others)]) : []) {
    const excess = topology && excessIn(known.get(releaseKey) ?? routesOfRelease(fleet, topology, releaseKey));
    if (!excess) continue;
    const own = others.find((key) => key === releaseKey || key === `GlobalService/${releaseKey}`);
    if (!own && tx.lookBack(() => excessIn(routesOfRelease(fleet, topologyOf(fleet), releaseKey)))) continue;
    // The object may be another team's, so the problem names what the author wrote.
    const object = own ?? others.find((key) => isTrafficKind(parseResourceKey(key).kind)) ?? others[0];
    problems.push({ object, message: `it would give a cluster ${excess.what}`, fix: excess.fix });
  }
  if (problems.length > 0) throw invalidInput(problems);
}

function excessIn(routes: ServiceRoutes): Excess | undefined {
  const sound = new Set<object>();
  for (const route of new Set(routes.values())) {
    if (route.role !== "configure" && !mayBeTooLarge(route)) continue;
    for (const object of renderOwn(route)) {
      const excess = sound.has(object) ? undefined : excessOf(object);
      if (excess) return { ...excess, what: `an Istio ${object.kind} with ${excess.what}` };
      if (route.role === "configure") sound.add(object);
    }
  }
  return undefined;
}

/** Sizes are estimates, hence the margin. */
function mayBeTooLarge(route: Route): boolean {
  return sizeOfRoute(route).bytes / (route.role === "consume" ? route.hosts.length : 1) > MOST_STORED_BYTES / 4;
}
