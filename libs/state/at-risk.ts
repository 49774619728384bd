import { configurationUnits } from "../desired/configuration.ts";
import { isTrafficKind, resourceAt, type Fleet } from "../model/fleet.ts";
import { isOwn, parseResourceKey, placeOfKey } from "../model/resource.ts";
import { involvesAny, MOST_INVOLVED } from "../routing/bearing.ts";
import type { Topology } from "../routing/topology.ts";
import { workspaceOfUnit } from "../teams/guarded.ts";
import { serviceRoutesOf } from "../traffic/steerers.ts";
import { gatewayHostUnits, unitsOf } from "../traffic/units.ts";
import { releasesOf } from "../traffic/versions.ts";
import type { Draft } from "./draft.ts";
import { impactOf } from "./goals.ts";

/** Those that the change may give more next hops. `reporting` has the clusters whose facts it changes. */
export function routedUnits(draft: Draft, topology: Topology, reporting: readonly string[] = []): string[] {
  const { fleet } = draft.state;
  const { services, clusters, topology: isWide } = impactOf(draft);
  if (!isWide) return [...new Set(services)];
  const members = [...clusters, ...reporting].flatMap((name) => topology.members.get(name) ?? []);
  const linksMore = draft.events.some(
    ({ body }) => body.case === "resourcePut" && /^(Network|OrganizationSetting)\//.test(body.value.key),
  );
  const isLocal =
    !linksMore && members.length > 0 && members.length <= MOST_INVOLVED && members.every(({ transit }) => !transit);
  return isLocal
    ? [...services, ...unitsOf(fleet).filter((unit) => involvesAny(fleet, unit, members))]
    : unitsOf(fleet);
}

/** Those whose objects hold rules that the changed resources' tenants wrote. */
export function configuredUnits(fleet: Fleet, keys: readonly string[]): string[] {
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
