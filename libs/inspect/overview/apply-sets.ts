import { getOrCreate, sortedBy } from "#base";
import { allResources, APPLY_SET_ANNOTATION, resourceKey, type Fleet } from "#model";
import type { Access } from "#hub";

export interface ApplySetView {
  readonly name: string;
  /** The keys of those that the caller may read. */
  readonly members: readonly string[];
}

export function visibleApplySets(fleet: Fleet, access: Access): ApplySetView[] {
  const sets = new Map<string, string[]>();
  for (const resource of allResources(fleet)) {
    const name = resource.metadata.annotations?.[APPLY_SET_ANNOTATION];
    if (name !== undefined && access.canRead(resourceKey(resource), resource))
      getOrCreate(sets, name, () => []).push(resourceKey(resource));
  }
  return sortedBy(sets, ([name]) => name).map(([name, members]) => ({ name, members: members.sort() }));
}
