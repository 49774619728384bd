import type { DirectObject } from "../kinds/istio/fields.ts";
import { derivedMap } from "./derived.ts";
import { DIRECT_KINDS, resourceKey, type ResourceKey } from "./resource.ts";

/** The Istio objects that teams write themselves, by key. */
export const directObjects = derivedMap((fleet): ReadonlyMap<ResourceKey, DirectObject> => {
  const objects = DIRECT_KINDS.flatMap(({ name }) => [...(fleet.resources.get(name)?.values() ?? [])]);
  return new Map(objects.map((object) => [resourceKey(object), object as DirectObject]));
});
