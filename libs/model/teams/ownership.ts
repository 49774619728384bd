import { resourceAt, type Fleet } from "../fleet/fleet.ts";
import { hasTrait, resourceHasTrait, serviceOfKey, type KindWith, type Resource } from "../fleet/resource.ts";
import type { ResourceKey, ResourceNamed } from "../fleet/resource.ts";
import { parseServiceKey } from "../schema/hosts.ts";
import { ANY, selects } from "../schema/selector.ts";
import { hierarchyOf, type WorkspaceNode } from "./hierarchy.ts";

/** A service has no parents. It belongs to whoever owns its namespace. */
export type ServiceResource = ResourceNamed<KindWith<"service">>;

export function isServiceKind(kind: string): boolean {
  return hasTrait(kind, "service");
}

export function isService(resource: Resource | undefined): resource is ServiceResource {
  return resource !== undefined && resourceHasTrait(resource, "service");
}

export function clustersNamedBy(service: ServiceResource): readonly string[] | undefined {
  if (service.kind === "ExternalService") return service.spec.clusters;
  // A selector may come to match any cluster.
  const names = service.spec.providers?.map(({ cluster }) => cluster);
  return names?.every((name) => name !== undefined) ? names : undefined;
}

/** The workspace that owns the service's namespace in every cluster where the service may be. */
export function soleOwnerOf(fleet: Fleet, service: ServiceResource): WorkspaceNode | undefined {
  const { namespace = "" } = service.metadata;
  const named = clustersNamedBy(service);
  const clusters = named?.length ? named : [ANY];
  return hierarchyOf(fleet)
    .claimantsOf(namespace)
    .find(({ patterns }) => clusters.every((cluster) => selects(patterns, cluster, namespace)));
}

/** Those that name the service's namespace, or own all of a cluster that has the service. It need not be declared. */
export function partOwnersOf(fleet: Fleet, key: ResourceKey): WorkspaceNode[] {
  const service = serviceOfKey(key);
  const { namespace } = parseServiceKey(service);
  const resource = resourceAt(fleet, key);
  const clusters = (isService(resource) && clustersNamedBy(resource)) || [
    ...(fleet.serviceFacts.get(service)?.keys() ?? []),
  ];
  return hierarchyOf(fleet)
    .claimantsOf(namespace)
    .filter(
      ({ patterns }) =>
        patterns.some((each) => each.namespace === namespace) ||
        [ANY, ...clusters].some((cluster) => selects(patterns, cluster, namespace)),
    );
}
