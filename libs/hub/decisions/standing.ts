import { sortKeys } from "#base";
import { APPLY_SET_ANNOTATION, resourceAt, resourceKey, resourcesOf, SOURCE_ANNOTATION } from "#model";
import type { Fleet, Resource } from "#model";

/** A resource names its set itself, so a rollback restores that too, and a deletion leaves nothing behind. */
export function applySetOf(resource: Resource | undefined): string | undefined {
  return resource?.metadata.annotations?.[APPLY_SET_ANNOTATION];
}

export function inApplySet(resource: Resource, name: string): Resource {
  return annotated(resource, APPLY_SET_ANNOTATION, name);
}

function annotated(resource: Resource, key: string, value: string): Resource {
  const annotations = { ...resource.metadata.annotations, [key]: value };
  return sortKeys({ ...resource, metadata: { ...resource.metadata, annotations } } as Resource);
}

/**
 * A file that is silent about a cordon, an apply set or a source leaves it: applying the fleet again must not send calls to a cluster
 * that is switched off. An etag shows that they were seen.
 */
export function withStanding(fleet: Fleet, given: Resource, etags: ReadonlyMap<string, string>): Resource {
  const before = etags.has(resourceKey(given)) ? undefined : resourceAt(fleet, resourceKey(given));
  let put = given;
  for (const key of [APPLY_SET_ANNOTATION, SOURCE_ANNOTATION]) {
    const value = before?.metadata.annotations?.[key];
    if (value !== undefined && given.metadata.annotations?.[key] === undefined) put = annotated(put, key, value);
  }
  if (put.kind !== "Cluster" || put.spec.cordon || !before) return put;
  const cordon = resourcesOf(fleet, "Cluster").get(put.metadata.name)?.spec.cordon;
  return cordon ? { ...put, spec: { ...put.spec, cordon } } : put;
}
