import { indexBy, sortedBy } from "#base";
import { ANY, derivedMap, hierarchyOf, hostSuffixOf, isShared, parseServiceKey, placeOf, resourceKey } from "#model";
import { resourcesOf, selects, serviceNamedBy, type Fleet, type GroupNode, type ServiceRoute } from "#model";
import type { ResourceKey, ServiceKey } from "#model";
import { exportersOf, sharingsOf } from "../topology/sets.ts";
import { topologyOf } from "../topology/topology.ts";
import { failoverClusters } from "./failover.ts";

/** Which ServiceRoute holds where. Two teams may have a namespace of one name, so naming a service does not make it one's own. */

export interface RouteNode {
  readonly key: ResourceKey;
  readonly resource: ServiceRoute;
  readonly group: GroupNode;
}

export const serviceRoutesOf = derivedMap((fleet) => {
  const nodes = sortedBy(resourcesOf(fleet, "ServiceRoute").values(), resourceKey).flatMap((resource): RouteNode[] => {
    const group = hierarchyOf(fleet).groupOf(placeOf(resource));
    return group && !group.isDirect ? [{ key: resourceKey(resource), resource, group }] : [];
  });
  return indexBy(nodes, ({ resource }) => {
    const service = serviceNamedBy(resource.spec.service, hostSuffixOf(fleet));
    return service === undefined ? [] : [service];
  });
});

/** The clusters to which calls across clusters go: those of one caller, or of any. */
export function providingClusters(fleet: Fleet, service: ServiceKey, caller?: string): string[] {
  if (!isShared(fleet, service)) return failoverClusters(fleet, service);
  const topology = topologyOf(fleet);
  const member = caller === undefined ? undefined : topology.members.get(caller);
  return sharingsOf(fleet, topology, service, exportersOf(fleet, service))
    .filter(({ isFor }) => !member || !isFor || isFor(member))
    .flatMap(({ offers }) => offers.map((offer) => offer.member.name));
}

function ownsIn({ group }: RouteNode, service: ServiceKey, cluster: string): boolean {
  return selects(group.workspace.patterns, cluster, parseServiceKey(service).namespace);
}

/** The routes whose workspace has the service in this cluster, or, with no cluster, in one that serves other clusters. */
export function ownRoutesOf(fleet: Fleet, service: ServiceKey, cluster?: string): readonly RouteNode[] {
  const nodes = serviceRoutesOf(fleet).get(service) ?? [];
  if (nodes.every((node) => ownsIn(node, service, ANY))) return nodes;
  const clusters = cluster === undefined ? providingClusters(fleet, service) : [cluster];
  return nodes.filter((node) => clusters.length === 0 || clusters.some((each) => ownsIn(node, service, each)));
}

/**
 * The one whose group has the cluster. Across clusters its workspace must also own a provider, and a caller elsewhere
 * follows the first route of a workspace that shares the service with no other.
 */
export function serviceRouteIn(
  fleet: Fleet,
  service: ServiceKey,
  cluster: string,
  isAcross: boolean,
): RouteNode | undefined {
  const nodes = serviceRoutesOf(fleet).get(service) ?? [];
  const { namespace } = parseServiceKey(service);
  const here = nodes.find(({ group }) => selects(group.patterns, cluster, namespace));
  if (!isAcross) return here;
  if (nodes.every((node) => ownsIn(node, service, ANY))) return here ?? nodes[0];
  const providers = providingClusters(fleet, service, cluster);
  const owners = new Set(providers.flatMap((each) => hierarchyOf(fleet).ownerOf(each, namespace) ?? []));
  if (here && owners.has(here.group.workspace)) return here;
  return owners.size === 1 ? nodes.find(({ group }) => owners.has(group.workspace)) : undefined;
}
