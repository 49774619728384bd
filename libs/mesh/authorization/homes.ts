import { groupBy, sortedUnique } from "#base";
import { ANY, gatewaysOf, hierarchyOf, namespacesIn, organizationSettingOf, parseServiceKey, selects } from "#model";
import { sharedServices, type Fleet, type GatewayNode, type ServiceKey, type WorkspaceNode } from "#model";
import { providersOf } from "../routing/service.ts";
import { declaredAmong } from "../topology/outlines.ts";
import { clustersWith, namespacesOf } from "../topology/presence.ts";
import type { Topology } from "../topology/topology.ts";
import { localEndsOf } from "../traffic/closures.ts";
import { serviceSettingsOf } from "../traffic/guarded.ts";
import type { OwnedNamespace } from "./gates.ts";

/** The namespaces that access policy holds in. */

export function homeOf(fleet: Fleet, cluster: string, namespace: string): OwnedNamespace | undefined {
  const hierarchy = hierarchyOf(fleet);
  const workspace = hierarchy.ownerOf(cluster, namespace);
  return workspace && { cluster, namespace, workspace, group: hierarchy.groupAt("security", cluster, namespace) };
}

/** Also for a service that has no workspace, where Hopwise leads calls to it. */
export function homeOfService(
  fleet: Fleet,
  topology: Topology,
  cluster: string,
  service: ServiceKey,
): OwnedNamespace | undefined {
  const { namespace } = parseServiceKey(service);
  const owned = homeOf(fleet, cluster, namespace);
  if (owned || !hasOrganizationRules(fleet)) return owned;
  return servingClusters(fleet, topology, service).includes(cluster)
    ? { cluster, namespace, workspace: undefined, group: undefined, services: [service] }
    : undefined;
}

export function homesOf(fleet: Fleet, workspace: WorkspaceNode, cluster: string): OwnedNamespace[] {
  const { patterns } = workspace;
  return sortedUnique([...namespacesOf(fleet, patterns, cluster), ...expectedIn(fleet, workspace, cluster)])
    .filter((namespace) => selects(patterns, cluster, namespace))
    .flatMap((namespace) => homeOf(fleet, cluster, namespace) ?? []);
}

/**
 * The namespaces that a cluster is known to have without its edge's word. One with a declared provider counts even against
 * that word, since the provider's entry is written the moment that the namespace appears.
 */
function expectedIn(fleet: Fleet, { groups, patterns: own }: WorkspaceNode, cluster: string): string[] {
  const isReported = fleet.clusterFacts.has(cluster);
  const named = isReported ? [] : [...serviceSettingsOf(fleet).keys(), ...gatewaysOf(fleet).flatMap(behind(fleet))];
  return [
    ...declaredAmong(fleet, namespacesIn(own, cluster), isReported ? cluster : undefined),
    ...named.map((service) => parseServiceKey(service).namespace),
    ...(isReported ? [] : groups.flatMap(({ patterns }) => namespacesIn(patterns, cluster))),
  ].filter((namespace) => namespace !== ANY);
}

/** The organization's rules hold there for the services that Hopwise leads calls to, and for no other pods. */
export function ownerlessHomes(fleet: Fleet, topology: Topology): OwnedNamespace[] {
  if (!hasOrganizationRules(fleet)) return [];
  const isOwned = (cluster: string, namespace: string): boolean =>
    hierarchyOf(fleet).ownerOf(cluster, namespace) !== undefined;
  const services = sortedUnique([...sharedServices(fleet), ...gatewaysOf(fleet).flatMap(behind(fleet))]);
  const found = services.flatMap((service) => {
    const { namespace } = parseServiceKey(service);
    return (isOwned(ANY, namespace) ? [] : servingClusters(fleet, topology, service))
      .filter((cluster) => !isOwned(cluster, namespace))
      .map((cluster) => ({ cluster, namespace, service }));
  });
  return [...groupBy(found, ({ cluster, namespace }) => `${cluster}/${namespace}`).values()].flatMap((all) =>
    all.slice(0, 1).map(({ cluster, namespace }) => ({
      cluster,
      namespace,
      workspace: undefined,
      group: undefined,
      services: all.map(({ service }) => service),
    })),
  );
}

export function allHomes(fleet: Fleet, topology: Topology): OwnedNamespace[] {
  const clusters = [...topology.members.keys()];
  const owned = [...hierarchyOf(fleet).workspaces.values()].flatMap((workspace) =>
    clusters.flatMap((cluster) => homesOf(fleet, workspace, cluster)),
  );
  return [...owned, ...ownerlessHomes(fleet, topology)];
}

function hasOrganizationRules(fleet: Fleet): boolean {
  return organizationSettingOf(fleet)?.spec.defaultSecuritySetting !== undefined;
}

function behind(fleet: Fleet): (gateway: GatewayNode) => ServiceKey[] {
  return ({ servers }) => servers.flatMap(({ rules }) => rules.flatMap((rule) => localEndsOf(fleet, rule)));
}

function servingClusters(fleet: Fleet, topology: Topology, service: ServiceKey): string[] {
  return sortedUnique([
    ...providersOf(fleet, topology, service).map(({ member }) => member.name),
    ...gatewaysOf(fleet)
      .filter((gateway) => behind(fleet)(gateway).includes(service))
      .flatMap(({ patterns, namespace }) => clustersWith(fleet, patterns, namespace)),
  ]);
}
