import { sum } from "../base/arithmetic.ts";
import { invalidInput, type Problem } from "../base/errors.ts";
import { configurationUnits } from "../desired/configuration.ts";
import { goalOf } from "../desired/desired.ts";
import { renderDirect } from "../istio/direct/render.ts";
import { excessOf, MOST_ENDPOINTS, MOST_STORED_BYTES, type Excess } from "../istio/excess.ts";
import { renderRoute } from "../istio/render.ts";
import { hostSuffixOf, isTrafficKind, resourceAt, type Fleet } from "../model/fleet.ts";
import { isOwn, parseResourceKey, placeOfKey } from "../model/resource.ts";
import { involvesAny, MOST_INVOLVED } from "../routing/bearing.ts";
import { resolveServices } from "../routing/service.ts";
import { topologyOf, type Member, type Topology } from "../routing/topology.ts";
import { workspaceOfUnit } from "../teams/guarded.ts";
import { serviceRoutesOf } from "../traffic/steerers.ts";
import { gatewayHostUnits, unitsOf } from "../traffic/units.ts";
import { releasesOf } from "../traffic/versions.ts";
import type { Draft } from "./draft.ts";
import { impactOf } from "./goals.ts";

/** Upper bounds on what an endpoint, and each of its ports, add to a ServiceEntry. */
const ENDPOINT_BYTES = 600;
const PORT_BYTES = 80;

/**
 * Refuses a change that makes an object which no cluster would take. One that was too large already blocks no change
 * but its own. Call it once hosts have their addresses.
 */
export function refuseUndeliverable(draft: Draft): void {
  const { fleet } = draft.state;
  const keys = draft.events.flatMap(({ body }) => (body.case === "resourcePut" ? [body.value.key] : []));
  const problems: Problem[] = [];
  const others: string[] = [];
  for (const key of keys) {
    const resource = resourceAt(fleet, key);
    // It needs no cluster to be judged, and may be applied before there is one.
    const excess =
      resource && !isOwn(resource) ? excessOf(renderDirect(key, resource, [], hostSuffixOf(fleet))) : undefined;
    if (excess) problems.push({ object: key, message: `it has ${excess.what}`, fix: excess.fix });
    if (resource && isOwn(resource)) others.push(key);
  }
  const topology = others.length > 0 ? topologyOf(fleet) : undefined;
  for (const unit of topology ? unitsAtRisk(draft, topology, others) : []) {
    const excess = topology && excessIn(fleet, topology, unit);
    if (!excess) continue;
    const own = others.find((key) => key === unit || key === `GlobalService/${unit}`);
    if (!own && draft.lookBack(() => excessIn(fleet, topologyOf(fleet), unit))) continue;
    // The object may be another team's, so the problem names what the author wrote.
    const object = own ?? others.find((key) => isTrafficKind(parseResourceKey(key).kind)) ?? others[0];
    problems.push({ object, message: `it would give a cluster ${excess.what}`, fix: excess.fix });
  }
  if (problems.length > 0) throw invalidInput(problems);
}

function excessIn(fleet: Fleet, topology: Topology, unit: string): Excess | undefined {
  for (const route of new Set(goalOf(fleet, topology, unit).routes.values())) {
    for (const object of renderRoute(route)) {
      const excess = excessOf(object);
      if (excess) return { ...excess, what: `an Istio ${object.kind} with ${excess.what}` };
    }
  }
  return undefined;
}

/** Rendering a whole fleet would cost more than the rest of the decision, and few objects can be large. */
function unitsAtRisk(draft: Draft, topology: Topology, keys: readonly string[]): Set<string> {
  const { fleet } = draft.state;
  const relayed = addressesOf([...topology.members.values()].filter(({ transit }) => transit));
  const hasManyHops = (unit: string): boolean =>
    resolveServices(fleet, topology, unit).some(({ providers, ports }) => {
      // A transit cluster may be a hop in each tier.
      const most = addressesOf(providers.map(({ member }) => member)) + 4 * relayed;
      return most > MOST_ENDPOINTS || most * (ENDPOINT_BYTES + ports.length * PORT_BYTES) > MOST_STORED_BYTES;
    });
  return new Set([...routedUnits(draft, topology).filter(hasManyHops), ...configuredUnits(fleet, keys)]);
}

function addressesOf(members: readonly Member[]): number {
  return sum(members.map(({ addresses }) => addresses.length));
}

/** Those that the change may give more next hops. */
function routedUnits(draft: Draft, topology: Topology): string[] {
  const { fleet } = draft.state;
  const { services, clusters, topology: isWide } = impactOf(draft);
  if (!isWide) return [...new Set(services)];
  const members = clusters.flatMap((name) => topology.members.get(name) ?? []);
  const isLocal = members.length > 0 && members.length <= MOST_INVOLVED && members.every(({ transit }) => !transit);
  return isLocal
    ? [...services, ...unitsOf(fleet).filter((unit) => involvesAny(fleet, unit, members))]
    : unitsOf(fleet);
}

/** Those whose objects hold rules that the changed resources' tenants wrote. */
function configuredUnits(fleet: Fleet, keys: readonly string[]): string[] {
  const ofTeams = keys.filter((key) => isTrafficKind(parseResourceKey(key).kind));
  const steered = (unit: string): boolean => serviceRoutesOf(fleet).has(unit) || releasesOf(fleet).has(unit);
  const services = keys.flatMap((key) => (key.startsWith("GlobalService/") ? [parseResourceKey(key).name] : []));
  if (ofTeams.length === 0) return services.filter(steered);
  const tenants = new Set(ofTeams.map((key) => placeOfKey(key).tenant));
  const isTheirs = (key: string): boolean => tenants.has(undefined) || tenants.has(placeOfKey(key).tenant);
  const isDirect = (unit: string): boolean => {
    const resource = resourceAt(fleet, unit);
    return resource !== undefined && !isOwn(resource);
  };
  const routed = [...serviceRoutesOf(fleet)].filter(([, routes]) => routes.some(({ key }) => isTheirs(key)));
  return [
    ...services.filter(steered),
    ...routed.map(([unit]) => unit),
    ...(ofTeams.some((key) => key.startsWith("ReleaseGroup/")) ? releasesOf(fleet).keys() : []),
    ...(ofTeams.some((key) => /^\w*Gateway\//.test(key)) ? gatewayHostUnits(fleet) : []),
    ...configurationUnits(fleet).filter((unit) => !isDirect(unit) && isTheirs(workspaceOfUnit(unit) ?? unit)),
  ];
}
