import { allResources, type Fleet } from "../fleet/fleet.ts";
import { isKeyOf, isOwn, keyHasTrait, parseResourceKey, placeOfKey, resourceKey } from "../fleet/resource.ts";
import { scopeOfKey, type Resource, type ResourceKey } from "../fleet/resource.ts";
import { TSB_ANNOTATION } from "../kinds/istio/fields.ts";
import { isWithin, parseFqn } from "../schema/scope.ts";
import { isService, soleOwnerOf } from "./ownership.ts";

export function organizationOf({ metadata }: Resource): string | undefined {
  return (
    metadata.organization ??
    metadata.annotations?.[`${TSB_ANNOTATION}organization`] ??
    parseFqn(metadata.fqn ?? "").organization
  );
}

/** By key, all that stands below these resources, each with one of them that it stands below. */
export function descendantsOf(fleet: Fleet, keys: readonly ResourceKey[]): Map<ResourceKey, ResourceKey> {
  const found = new Map<ResourceKey, ResourceKey>();
  const parents = keys.filter((key) => keyHasTrait(key, "parent")).map((key) => ({ key, top: key }));
  const candidates = parents.length > 0 ? allResources(fleet).map((resource) => describe(fleet, resource)) : [];
  for (const { key, top } of parents) {
    for (const { key: child } of candidates.filter(childTest(key))) {
      if (child === key || found.has(child)) continue;
      found.set(child, top);
      // These two have children that do not stand under their scope.
      if (isKeyOf(key, "Organization", "Environment") && isKeyOf(child, "Tenant", "Workspace"))
        parents.push({ key: child, top });
    }
  }
  return found;
}

interface Candidate {
  readonly key: ResourceKey;
  readonly resource: Resource;
  readonly scope: string | undefined;
}

/** A service that is shared with the fleet outlives its workspace, since others call it. */
function describe(fleet: Fleet, resource: Resource): Candidate {
  const key = resourceKey(resource);
  if (!isService(resource)) return { key, resource, scope: scopeOfKey(key) };
  const needsWorkspace = resource.kind === "ExternalService" || resource.spec.visibility === "WORKSPACE";
  return { key, resource, scope: needsWorkspace ? soleOwnerOf(fleet, resource)?.scope : undefined };
}

function childTest(parent: ResourceKey): (candidate: Candidate) => boolean {
  const { kind } = parseResourceKey(parent);
  const { tenant, name } = placeOfKey(parent);
  if (kind === "Organization")
    return ({ resource }) => resource.kind !== "Cluster" && organizationOf(resource) === name;
  if (kind === "Environment")
    return ({ resource }) =>
      isOwn(resource) &&
      resource.kind === "Workspace" &&
      resource.metadata.tenant === tenant &&
      resource.spec.environment === name;
  const outer = scopeOfKey(parent);
  return ({ scope }) => scope !== undefined && isWithin(scope, outer);
}
