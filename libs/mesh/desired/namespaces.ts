import { directObjects, hierarchyOf, hostSuffixOf, isRootNamespace, namespacesIn, parentScope } from "#model";
import { parseServiceReference, placeOf, resourcesOf, selects, settingsOf, SHARE_SUFFIX } from "#model";
import { CLUSTERSET_ZONE, organizationSettingOf, workspaceSettingOf, type Fleet, type Tracing } from "#model";
import type { WorkspaceNode } from "#model";
import { isRegistryOnly, type Setting, type SidecarSetting } from "#istio";
import { foreignHostsOf } from "../topology/outlines.ts";
import { namespacesOf } from "../topology/presence.ts";
import { providerEntryAt } from "../topology/sets.ts";
import type { Member, Topology } from "../topology/topology.ts";
import { trafficAt } from "../traffic/clients.ts";

/** What a workspace's settings ask of each of its namespaces in a cluster. */
export function configureNamespaces(
  fleet: Fleet,
  workspace: WorkspaceNode,
  member: Member,
): Extract<Setting, { type: "sidecar" | "tracing" }>[] {
  let provided: string[] | undefined;
  return namespacesToConfigure(fleet, workspace, member).flatMap((namespace) => {
    const tracing = tracingOf(fleet, workspace, namespace);
    const sidecar = sidecarOf(
      fleet,
      workspace,
      member,
      namespace,
      () => (provided ??= providedHosts(fleet, member.name)),
    );
    return [
      ...(sidecar ? [{ type: "sidecar" as const, ...sidecar }] : []),
      ...(tracing ? [{ type: "tracing" as const, namespace, tracing }] : []),
    ];
  });
}

function namespacesToConfigure(fleet: Fleet, { patterns }: WorkspaceNode, { name }: Member): string[] {
  return namespacesOf(fleet, patterns, name).filter((each) => !isRootNamespace(fleet, name, each));
}

/** Whether the cluster's mesh-wide Sidecar has REGISTRY_ONLY. Absent: nobody has said. */
function registryOnlyIn(fleet: Fleet, { name, rootNamespace }: Member): boolean | undefined {
  const facts = fleet.clusterFacts.get(name);
  const isOurs = [...directObjects(fleet).values()].some(
    (each) =>
      each.kind === "Sidecar" &&
      each.metadata.namespace === rootNamespace &&
      isRegistryOnly(each.spec) &&
      selects(hierarchyOf(fleet).groupOf(placeOf(each))?.patterns ?? [], name, rootNamespace),
  );
  return (
    isOurs || facts?.registryOnly || (resourcesOf(fleet, "Cluster").get(name)?.spec.registryOnly ?? (facts && false))
  );
}

/** Those that get REGISTRY_ONLY in some Sidecar only because nobody has said. */
export function clustersAssumedClosed(fleet: Fleet, topology: Topology): Member[] {
  const workspaces = [...hierarchyOf(fleet).workspaces.values()];
  return [...topology.members.values()].filter(
    (member) =>
      registryOnlyIn(fleet, member) === undefined &&
      workspaces.some((workspace) =>
        namespacesToConfigure(fleet, workspace, member).some((namespace) => {
          const sidecar = sidecarOf(fleet, workspace, member, namespace, () => []);
          return sidecar && !sidecar.egress && sidecar.mesh.registryOnly;
        }),
      ),
  );
}

/** The hosts outside the suffix of the services that a cluster provides. Each Sidecar there lists them. */
function providedHosts(fleet: Fleet, cluster: string): string[] {
  return foreignHostsOf(fleet).flatMap(({ key, hosts }) =>
    (fleet.serviceFacts.get(key)?.has(cluster) ?? false) || providerEntryAt(fleet, key, cluster) ? hosts : [],
  );
}

function sidecarOf(
  fleet: Fleet,
  workspace: WorkspaceNode,
  member: Member,
  namespace: string,
  provided: () => string[],
): SidecarSetting | undefined {
  const cluster = member.name;
  const { reachability: { mode = "CLUSTER", hosts = [] } = {}, egress } = trafficAt(fleet, cluster, namespace);
  if (mode === "CLUSTER" && !egress) return undefined;
  const hierarchy = hierarchyOf(fleet);
  const hasOwn = [...directObjects(fleet).values()].some(
    (each) =>
      each.kind === "Sidecar" &&
      each.metadata.namespace === namespace &&
      !each.spec.workloadSelector &&
      selects(hierarchy.groupOf(placeOf(each))?.patterns ?? [], cluster, namespace),
  );
  if (hasOwn) return undefined;
  const node = (mode === "GROUP" && hierarchy.groupAt("traffic", cluster, namespace)) || workspace;
  const visible =
    mode === "CUSTOM"
      ? hosts
      : mode === "NAMESPACE"
        ? ["./*"]
        : mode === "CLUSTER"
          ? ["*/*"]
          : namespacesIn(node.patterns, cluster).map((each) => `${each}/*`);
  const suffix = hostSuffixOf(fleet);
  const zones = SHARE_SUFFIX.endsWith(`.${suffix}`) ? [suffix] : [suffix, SHARE_SUFFIX];
  if (member.hasMcs) zones.push(CLUSTERSET_ZONE);
  const gateway = egress && parseServiceReference(egress.host);
  return {
    namespace,
    visible,
    shared: [...zones.map((zone) => `*/*.${zone}`), ...provided()],
    egress: gateway && { host: gateway.host, namespace: gateway.namespace ?? "*" },
    mesh: { rootNamespace: member.rootNamespace, registryOnly: registryOnlyIn(fleet, member) ?? true },
  };
}

/** Absent where the organization's holds as it is. Istio replaces a list of tags whole, so those from above are repeated. */
function tracingOf(fleet: Fleet, workspace: WorkspaceNode, namespace: string): Tracing | undefined {
  const { namespaces, ...own } = workspaceSettingOf(fleet, workspace)?.spec.tracing ?? {};
  const below = [
    settingsOf(fleet).tenants.get(parentScope({ tenant: workspace.tenant }))?.spec.tracing,
    own,
    namespaces && Object.hasOwn(namespaces, namespace) ? namespaces[namespace] : undefined,
  ];
  if (below.every((level) => Object.keys(level ?? {}).length === 0)) return undefined;
  return [organizationSettingOf(fleet)?.spec.tracing, ...below].reduce<Tracing>(
    (above, level) => ({ ...above, ...level, tags: { ...above.tags, ...level?.tags } }),
    {},
  );
}
