import { sortedBy } from "#base";
import { asResourceKey } from "#model";
import { allResources, isKeyOf, resourceAt, ruleFindings, type Finding, type Fleet, type ResourceKey } from "#model";
import { intrusionFindings } from "#mesh";
import { waveFindings } from "#state";
import { accessFindings } from "./access.ts";
import { machineFindings } from "./machines.ts";
import { routingFindings } from "./routing.ts";
import { teamFindings } from "./teams.ts";
import { trafficFindings } from "./traffic.ts";

/** Finding them takes a look at every namespace of every cluster. */
function hasNoAccessFindings(key: ResourceKey): boolean {
  return isKeyOf(key, "GlobalService", "Network");
}

/** About the whole fleet, or about the resources with these keys. */
export function allFindings(fleet: Fleet, only?: ReadonlySet<ResourceKey>): Finding[] {
  const resources = only ? [...only].flatMap((key) => resourceAt(fleet, key) ?? []) : allResources(fleet);
  const found = [
    ...routingFindings(fleet, only),
    ...teamFindings(fleet, resources),
    ...trafficFindings(fleet, resources),
    ...intrusionFindings(fleet, resources),
    ...waveFindings(fleet, only),
    ...ruleFindings(fleet, only),
    ...machineFindings(fleet, only),
    ...[...(only && [...only].every(hasNoAccessFindings) ? [] : accessFindings(fleet))].filter(
      ({ object }) => only?.has(asResourceKey(object)) ?? true,
    ),
  ];
  return sortedBy(found, ({ object, code, message }) => `${object} ${code} ${message}`);
}
