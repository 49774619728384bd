import { Overlay } from "#base";
import { isAccessKind, kindsWith, parseResourceKey, resourcesOf, type Fleet, type Resource } from "#model";
import type { ResourceKey } from "#model";
import type { HubState } from "./hub-state.ts";
import { directly } from "./journal.ts";
import { replacedBy, type Replaced } from "./rollouts.ts";
import { restamp, writeResource } from "./tables.ts";

/** Some commits that not every cluster has. To lack one is to lack the later changes to its resources too. */
export type MissingCommits = readonly number[];

/** The resources without some commits, with what the edges report now. */
export function fleetWithout({ fleet, rollouts }: HubState, lacking: MissingCommits): Fleet {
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
  const vips = new Overlay(now.vips);
  const fleet: Fleet = { ...forkOf(now), vips: vips as unknown as Fleet["vips"] };
  for (const { key, resource, vip } of entries) {
    const { kind, name } = parseResourceKey(key);
    if (vip) vips.set(name, vip);
    else replaceResource(fleet, kind, name, resource);
  }
  restamp(directly, fleet, "vips");
  return fleet;
}

/** It shares the original's tables, so it holds only until that one changes. */
function forkOf(fleet: Fleet): Fleet {
  const fork = { ...fleet, resources: new Map(fleet.resources), stamps: new Map(fleet.stamps) };
  restamp(directly, fork, "resources");
  return fork;
}

const owners = new WeakMap<object, Fleet["resources"]>();

/** The only way to change a fleet from this file. */
export function replaceResource(fleet: Fleet, kind: string, name: string, resource: Resource | undefined): void {
  const shared = fleet.resources.get(kind) ?? new Map<string, Resource>();
  if (owners.get(shared) !== fleet.resources) {
    const own = new Overlay(shared) as unknown as typeof shared;
    owners.set(own, fleet.resources.set(kind, own));
  }
  writeResource(directly, fleet, kind, name, resource);
}

/** What each change that is lacking replaced, newest first. */
export function changesLacking({ rollouts }: HubState, lacking: MissingCommits): Replaced[] {
  const first = replacedBy(rollouts, lacking);
  return [...rollouts.replaced.values()]
    .filter(({ key, revision }) => revision >= (first.get(key)?.revision ?? Infinity))
    .sort((a, b) => b.revision - a.revision);
}

/** The revisions just before each lacking change to a resource. Without one, that before all that is lacking. */
export function lastServedIn({ rollouts }: HubState, key: ResourceKey, lacking: MissingCommits): number[] {
  const changes = [...rollouts.replaced.values()].filter((each) => each.key === key).map(({ revision }) => revision);
  const first = Math.min(...changes.filter((each) => lacking.includes(each)));
  const since = changes.filter((each) => each >= first).sort((a, b) => b - a);
  return (since.length > 0 ? since : [Math.min(...lacking)]).map((revision) => revision - 1);
}

/** One fleet's services, gateways and teams, under another's access policy. */
export function withPolicyOf(original: Fleet, source: Fleet): Fleet {
  const fleet = forkOf(original);
  for (const kind of new Set([...fleet.resources.keys(), ...source.resources.keys()].filter(isAccessKind))) {
    directly.set(fleet.resources, kind, source.resources.get(kind));
    directly.set(fleet.stamps, kind, source.stamps.get(kind));
  }
  takeSecurityDefaults(fleet, source);
  return fleet;
}

/** They stand in resources that go in waves, and bear on gateways and on withheld providers too. */
function takeSecurityDefaults(fleet: Fleet, source: Fleet): void {
  const parentOf = (name: string): string => name.slice(0, name.lastIndexOf("/") + 1);
  for (const kind of kindsWith("defaults")) {
    if (fleet.resources.get(kind) === source.resources.get(kind)) continue;
    const put = (name: string, resource: object): void => replaceResource(fleet, kind, name, resource as Resource);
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
