import { Failure, invalidInput, listed, sameData, sortedBy, sortedUnique } from "#base";
import { descendantsOf, isKeyOf, keyHasTrait, resourceAt, ROOT, scopeOfKey, type Fleet, type Resource } from "#model";
import type { ResourceKey } from "#model";
import type { HubState } from "#state";
import type { Access } from "../rbac/access.ts";
import type { ResourceChange } from "./decide-fleet.ts";
import type { Request } from "./decide-resources.ts";

export interface Undoing extends Request {
  /** What it would also do, had these been named. */
  readonly leftAlone?: readonly ResourceChange[];
}

export interface Replacement {
  readonly key: ResourceKey;
  readonly before: Resource | undefined;
  readonly after: Resource | undefined;
}

/** By key, what a resource is to become. */
type Targets = ReadonlyMap<ResourceKey, Resource | undefined>;

/** To restore such a resource revives access, and to delete one ends tokens. */
function isAboutAccess(key: ResourceKey): boolean {
  return keyHasTrait(key, "admission");
}

/** Makes the resources what they were. Of those about access, only the `named`. */
export function rollbackRequest(present: HubState, past: HubState, named: readonly ResourceKey[]): Undoing {
  const keys = sortedUnique([...present.changedAt.keys(), ...past.changedAt.keys()]);
  return restoring(present.fleet, new Map(keys.map((key) => [key, resourceAt(past.fleet, key)])), named);
}

export function replacementsBetween(earlier: HubState, later: HubState): Replacement[] {
  return sortedUnique([...earlier.changedAt.keys(), ...later.changedAt.keys()])
    .map((key) => ({ key, before: resourceAt(earlier.fleet, key), after: resourceAt(later.fleet, key) }))
    .filter(({ key, before }) => differs(later.fleet, key, before));
}

/** Undoes what one commit did to resources, and nothing that came after it. */
export function revertRequest(
  { fleet, changedAt }: HubState,
  access: Access,
  { revision, replacements }: { readonly revision: number; readonly replacements: readonly Replacement[] },
  named: readonly ResourceKey[],
): Undoing {
  const isReadable = ({ key, before, after }: Replacement): boolean =>
    [before, after, resourceAt(fleet, key)].every((each) => !each || access.canRead(key, each));
  // One answer for both, so that a team learns nothing about the commits of others.
  if (replacements.length === 0 || !replacements.every(isReadable))
    throw access.readsEverything
      ? new Failure("conflict", `Revision ${revision} changed no resource, so there is nothing to revert.`, {
          fix: "Tokens, edges and their reports cannot be reverted. Find the commit with: hopwise audit log",
        })
      : new Failure("forbidden", `Revision ${revision} is not a change to only resources that you may read.`, {
          fix: "Apply the earlier form of your own resources, or ask an administrator.",
        });

  const request = restoring(fleet, new Map(replacements.map(({ key, before }) => [key, before])), named);
  const { puts = [], deletes = [], leftAlone = [] } = request;
  if (puts.length + deletes.length === 0 && leftAlone.length > 0)
    throw new Failure("conflict", `Revision ${revision} changed only access, which goes back only by name.`, {
      fix: `Add: --access ${leftAlone.map(({ object }) => object).join()}`,
    });

  const skipped = new Set(leftAlone.map(({ object }) => object));
  const overtaken = replacements
    .filter(({ key, before, after }) => !skipped.has(key) && [before, after].every((each) => differs(fleet, key, each)))
    .map(({ key }) =>
      changedAt.has(key) ? `${key} was changed by revision ${changedAt.get(key)}` : `${key} was deleted`,
    );
  const own = new Set(replacements.map(({ key }) => key));
  const orphans = [...descendantsOf(fleet, deletes)]
    .filter(([key]) => !own.has(key) && (changedAt.get(key) ?? 0) > revision)
    .map(([key, parent]) => `${access.canRead(key) ? key : "a resource"} was written below ${parent}`);
  if (overtaken.length + orphans.length > 0)
    throw new Failure(
      "conflict",
      `Revision ${revision} cannot be reverted, since later ${listed(sortedUnique([...overtaken, ...orphans]))}. Nothing was changed.`,
      { fix: `Revert the later commits first, or apply what you want. See them with: hopwise audit diff ${revision}` },
    );
  return { ...request, chosen: "wholesale" };
}

function differs(fleet: Fleet, key: ResourceKey, resource: Resource | undefined): boolean {
  return !sameData(resourceAt(fleet, key) ?? null, resource ?? null);
}

function restoring(fleet: Fleet, targets: Targets, named: readonly ResourceKey[]): Undoing {
  const strangers = named.filter((key) => !isAboutAccess(key) || !targets.has(key));
  if (strangers.length > 0)
    throw invalidInput(
      strangers.map((object) => ({
        object,
        field: "access",
        message: "it is none of the resources about access that could go back",
        fix: "Name those that `hopwise plan` lists as left alone.",
      })),
    );
  const changing = sortedBy(targets, ([key]) => key).filter(([key, resource]) => differs(fleet, key, resource));
  const asked = new Set(named);
  const isTaken = (key: ResourceKey): boolean => asked.has(key) || !isAboutAccess(key);
  const going = changing.flatMap(([key, resource]) => (!resource && isTaken(key) ? [key] : []));
  // Bindings that outlived their node would grant its roles on the next one of that name.
  const unbound = new Set(
    [
      ...descendantsOf(
        fleet,
        going.filter((key) => scopeOfKey(key) !== ROOT),
      ).keys(),
    ].filter((key) => isKeyOf(key, "AccessBindings") && targets.has(key) && !targets.get(key)),
  );
  return {
    puts: changing.flatMap(([key, resource]) => (resource && isTaken(key) ? [resource] : [])),
    deletes: sortedUnique([...going, ...unbound]),
    children: "keep",
    leftAlone: changing
      .filter(([key]) => !isTaken(key) && !unbound.has(key))
      .map(([object, resource]) => ({
        object,
        change: !resource ? "deleted" : resourceAt(fleet, object) ? "updated" : "created",
      })),
  };
}

/** A time that is a little too early would otherwise delete the whole fleet, also where nobody calls anything yet. */
export function emptiesFleet(present: HubState, past: HubState): boolean {
  const hasAny = ({ changedAt }: HubState): boolean => [...changedAt.keys()].some((key) => !isAboutAccess(key));
  return !hasAny(past) && hasAny(present);
}
