import { resourcesOf, type Fleet } from "../model/fleet.ts";
import { parseResourceKey, type Resource } from "../model/resource.ts";
import { isAccessKind } from "../rollout/waves.ts";
import type { HubState } from "./hub-state.ts";
import { directly, setNested } from "./journal.ts";
import { replacedBy, type Replaced } from "./rollouts.ts";

/** Some commits that not every cluster has. To lack one is to lack the later changes to its resources too. */
export type Lacking = readonly number[];

/** The resources without some commits, with what the edges report now. */
export function fleetWithout({ fleet, rollouts }: HubState, lacking: Lacking): Fleet {
  return restored(fleet, replacedBy(rollouts, lacking).values());
}

/** For its access policy: a revision that the rollouts underway remember. */
export function fleetAt({ fleet, rollouts }: HubState, revision: number): Fleet {
  const later = [...rollouts.replaced.values(), ...rollouts.policies.values()].filter(
    (each) => each.revision > revision,
  );
  return restored(
    fleet,
    later.sort((a, b) => b.revision - a.revision),
  );
}

function restored(now: Fleet, entries: Iterable<Replaced>): Fleet {
  const fleet: Fleet = { ...withOwnResources(now), vips: new Map(now.vips) };
  for (const { key, resource, vip } of entries) {
    const { kind, name } = parseResourceKey(key);
    if (vip) fleet.vips.set(name, vip);
    else setNested(directly, fleet.resources, kind, name, resource);
  }
  return fleet;
}

/** What each change that is lacking replaced, newest first. */
export function changesLacking({ rollouts }: HubState, lacking: Lacking): Replaced[] {
  const first = replacedBy(rollouts, lacking);
  return [...rollouts.replaced.values()]
    .filter(({ key, revision }) => revision >= (first.get(key)?.revision ?? Infinity))
    .sort((a, b) => b.revision - a.revision);
}

/** The revisions just before each lacking change to a resource. Without one, that before all that is lacking. */
export function lastServedIn({ rollouts }: HubState, key: string, lacking: Lacking): number[] {
  const changes = [...rollouts.replaced.values()].filter((each) => each.key === key).map(({ revision }) => revision);
  const first = Math.min(...changes.filter((each) => lacking.includes(each)));
  const since = changes.filter((each) => each >= first).sort((a, b) => b - a);
  return (since.length > 0 ? since : [Math.min(...lacking)]).map((revision) => revision - 1);
}

/** One fleet's services, gateways and teams, under another's access policy. */
export function withPolicyOf(original: Fleet, source: Fleet): Fleet {
  const fleet = withOwnResources(original);
  for (const kind of [...fleet.resources.keys()].filter(isAccessKind)) fleet.resources.delete(kind);
  for (const [kind, byName] of source.resources) if (isAccessKind(kind)) fleet.resources.set(kind, new Map(byName));
  takeSecurityDefaults(fleet, source);
  return fleet;
}

function withOwnResources(fleet: Fleet): Fleet {
  return {
    ...fleet,
    resources: new Map(Array.from(fleet.resources, ([kind, byName]) => [kind, new Map(byName)])),
    versions: new Map([["teams", {}]]),
  };
}

/** They stand in resources that go in waves, and bear on gateways and on withheld providers too. */
function takeSecurityDefaults(fleet: Fleet, source: Fleet): void {
  const parentOf = (name: string): string => name.slice(0, name.lastIndexOf("/") + 1);
  for (const kind of ["OrganizationSetting", "TenantSetting", "WorkspaceSetting"] as const) {
    const put = (name: string, resource: object): void =>
      setNested(directly, fleet.resources, kind, name, resource as Resource);
    const present = new Map(Array.from(resourcesOf(source, kind), ([name, each]) => [parentOf(name), { name, each }]));
    for (const [name, earlier] of [...resourcesOf(fleet, kind)]) {
      const defaultSecuritySetting = present.get(parentOf(name))?.each.spec.defaultSecuritySetting;
      put(name, { ...earlier, spec: { ...earlier.spec, defaultSecuritySetting } });
      present.delete(parentOf(name));
    }
    for (const { name, each } of present.values()) {
      const { defaultSecuritySetting } = each.spec;
      if (defaultSecuritySetting) put(name, { ...each, spec: { defaultSecuritySetting } });
    }
  }
}
