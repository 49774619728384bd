import { sortKeys } from "#base";
import { APPLY_SET_ANNOTATION, resourceAt, resourceKey, resourcesOf, type Fleet, type Resource } from "#model";

/** A resource names its set itself, so a rollback restores that too, and a deletion leaves nothing behind. */
export function applySetOf(resource: Resource | undefined): string | undefined {
  return resource?.metadata.annotations?.[APPLY_SET_ANNOTATION];
}

export function inApplySet(resource: Resource, name: string): Resource {
  const annotations = { ...resource.metadata.annotations, [APPLY_SET_ANNOTATION]: name };
  return sortKeys({ ...resource, metadata: { ...resource.metadata, annotations } } as Resource);
}

/**
 * A file that is silent about a cordon or an apply set leaves it: applying the fleet again must not send calls to a cluster
 * that is switched off. An etag shows that they were seen.
 */
export function withStanding(fleet: Fleet, given: Resource, etags: ReadonlyMap<string, string>): Resource {
  const before = etags.has(resourceKey(given)) ? undefined : resourceAt(fleet, resourceKey(given));
  const set = applySetOf(given) === undefined ? applySetOf(before) : undefined;
  const put = set === undefined ? given : inApplySet(given, set);
  if (put.kind !== "Cluster" || put.spec.cordon || !before) return put;
  const cordon = resourcesOf(fleet, "Cluster").get(put.metadata.name)?.spec.cordon;
  return cordon ? { ...put, spec: { ...put.spec, cordon } } : put;
}
