import { listed, sortedUnique } from "#base";
import { ANY, finding, gatewaysBy, hierarchyOf, isOwn, isRootNamespace, namespacesIn, objectReachOf } from "#model";
import { OWN_NAMESPACE, placeOf, resourceKey, scopeOfKey, selects, WELL_KNOWN_ROOTS, type DirectObject } from "#model";
import { resourceHasTrait, type Finding, type Fleet, type GatewayNode, type Labels, type Resource } from "#model";
import type { WorkspaceNode } from "#model";
import { hasLabels, hasNamespace } from "../topology/presence.ts";
import { topologyOf, type Member } from "../topology/topology.ts";
import { configureNamespaces } from "./namespaces.ts";

/** What a team wrote within its rights, and what has since come to touch something that is not its own. */

/** Only the edge may know where the east-west gateway stands, so no check of a change can rule this out. */
export function isCommonGround({ privileged }: WorkspaceNode, { gateway }: Member, namespace: string): boolean {
  return !privileged && (namespace === gateway.namespace || namespace === OWN_NAMESPACE);
}

/** Whether the resource would act on the cluster's east-west gateway or on its whole mesh, without the privilege to. */
export function intrudes(fleet: Fleet, resource: Resource, member: Member): boolean {
  return landsInRoot(fleet, resource, member) || takesEastWest(fleet, resource, member);
}

/** Each resource asks in each cluster, and few are gateways. */
function gatewayOf(fleet: Fleet, resource: Resource): GatewayNode | undefined {
  return resourceHasTrait(resource, "gateway") ? gatewaysBy(fleet).key.get(resourceKey(resource)) : undefined;
}

function landsInRoot(fleet: Fleet, resource: Resource, { name }: Member): boolean {
  const isPlaced = !isOwn(resource) || resource.kind === "ExternalService";
  const namespace = isPlaced ? resource.metadata.namespace : gatewayOf(fleet, resource)?.namespace;
  return (
    namespace !== undefined &&
    isRootNamespace(fleet, name, namespace) &&
    hierarchyOf(fleet).ownerOf(name, namespace)?.privileged === false
  );
}

/** The root namespaces that a workspace has, and in which its settings are therefore left out. */
function rootsOf(fleet: Fleet, workspace: WorkspaceNode, { name, rootNamespace }: Member): string[] {
  const named = namespacesIn(
    workspace.patterns.filter(({ namespace }) => namespace !== ANY),
    name,
  );
  return sortedUnique([rootNamespace, ...WELL_KNOWN_ROOTS]).filter(
    (namespace) => named.includes(namespace) && hasNamespace(fleet, name, namespace),
  );
}

function takesEastWest(fleet: Fleet, resource: Resource, member: Member): boolean {
  const group = hierarchyOf(fleet).groupOf(placeOf(resource));
  if (!group || group.workspace.privileged) return false;
  const takesGateway = (labels: Labels | undefined): boolean =>
    labels !== undefined && hasLabels(member.gateway.selector, labels);
  if (isOwn(resource)) {
    const gateway = gatewayOf(fleet, resource);
    return takesGateway(gateway?.labels) && selects(group.patterns, member.name, gateway?.namespace ?? "");
  }
  const { namespace } = resource.metadata;
  if (!selects(group.patterns, member.name, namespace)) return false;
  if (resource.kind === "Gateway") return takesGateway(objectReachOf(resource).selector);
  // A guard that selects the team's own pods stays, or those would be left open.
  return isCommonGround(group.workspace, member, namespace) && takesGateway(guardedBy(resource));
}

function guardedBy({ spec }: DirectObject): Labels {
  return (spec.selector as { matchLabels?: Labels } | undefined)?.matchLabels ?? {};
}

export function* intrusionFindings(fleet: Fleet, resources: Iterable<Resource>): Generator<Finding> {
  if (hierarchyOf(fleet).workspaces.size === 0) return;
  const members = [...topologyOf(fleet).members.values()];
  for (const resource of resources) {
    const object = resourceKey(resource);
    const workspace = resource.kind === "Workspace" ? hierarchyOf(fleet).workspaces.get(scopeOfKey(object)) : undefined;
    const isWithheld = (member: Member): boolean =>
      workspace
        ? [member.gateway.namespace, OWN_NAMESPACE].some((each) => selects(workspace.patterns, member.name, each)) &&
          configureNamespaces(fleet, workspace, member).some(({ namespace }) =>
            isCommonGround(workspace, member, namespace),
          )
        : intrudes(fleet, resource, member);
    const isPlaced = workspace ?? placeOf(resource).group ?? resource.kind === "ExternalService";
    const clusters = isPlaced ? members.filter(isWithheld).map(({ name }) => name) : [];
    if (clusters.length > 0)
      yield finding(
        "withheld",
        object,
        `${workspace ? "Its settings for a namespace are" : "It is"} left out in ${listed(clusters)}, so as not to act on the whole mesh, on the east-west gateway or on Hopwise's own pods.`,
        "Move those out of the workspace, select other pods, or have the workspace made privileged.",
      );
    const roots = workspace?.privileged === false ? members.flatMap((member) => rootsOf(fleet, workspace, member)) : [];
    if (roots.length > 0)
      yield finding(
        "root-namespace",
        object,
        `Its settings are left out of ${listed(sortedUnique(roots))}: what stands in Istio's root namespace holds for the whole mesh.`,
        "Take that namespace out of the workspace, and run the team's pods in another.",
      );
    const shadowed = outsideHostsOf(resource).filter((host) => fleet.vips.has(host));
    if (shadowed.length > 0)
      yield finding(
        "host-now-shared",
        object,
        `Hopwise now routes ${listed(shadowed)} too, and the workspace's pods may follow either.`,
        "Remove the host here, or ask an administrator who has shared it.",
      );
  }
}

function outsideHostsOf(resource: Resource): readonly string[] {
  if (!isOwn(resource)) return objectReachOf(resource).configures.map(([, host]) => host);
  return resource.kind === "ExternalService" ? resource.spec.hosts : [];
}
