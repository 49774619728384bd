import { indexBy, sortedBy } from "#base";
import { derivedMaps } from "../fleet/derived.ts";
import { resourcesOf, type Fleet } from "../fleet/fleet.ts";
import { scopeOfKey, type ResourceKey } from "../fleet/resource.ts";
import { GROUP_KINDS, type Environment, type Group, type Workspace } from "../kinds/hierarchy.ts";
import { GROUP_TYPES, type GroupType } from "../schema/kind.ts";
import { parentScope, type Place, type Scope } from "../schema/scope.ts";
import { ANY, intersect, parsePattern, selects, type Pattern } from "../schema/selector.ts";

/** Of a workspace that names none. It need not exist. */
export const DEFAULT_ENVIRONMENT = "default";

export interface WorkspaceNode {
  readonly key: ResourceKey;
  readonly scope: Scope;
  readonly tenant: string;
  readonly resource: Workspace;
  readonly environment: Environment | undefined;
  /** What it owns: its selector, within its environment's clusters. */
  readonly patterns: readonly Pattern[];
  readonly privileged: boolean;
  readonly groups: GroupNode[];
}

export interface GroupNode {
  readonly key: ResourceKey;
  readonly scope: Scope;
  readonly type: GroupType;
  readonly resource: Group;
  readonly workspace: WorkspaceNode;
  /** Its selector, within its workspace: so `*` stands for all that the workspace has. */
  readonly patterns: readonly Pattern[];
  readonly isDirect: boolean;
}

const nodesOf = derivedMaps((fleet) => {
  const [workspaces, groups] = [new Map<Scope, WorkspaceNode>(), new Map<Scope, GroupNode>()];
  for (const [name, resource] of sortedBy(resourcesOf(fleet, "Workspace"), ([each]) => each)) {
    const node = workspaceNode(fleet, `Workspace/${name}`, resource);
    workspaces.set(node.scope, node);
  }
  for (const type of GROUP_TYPES) {
    const kind = GROUP_KINDS[type].name;
    for (const [name, resource] of sortedBy<[string, Group]>(resourcesOf(fleet, kind), ([each]) => each)) {
      const { tenant, workspace: parent } = resource.metadata;
      const workspace = workspaces.get(parentScope({ tenant, workspace: parent }));
      if (!workspace) continue;
      const key: ResourceKey = `${kind}/${name}`;
      const patterns = intersect(resource.spec.namespaceSelector.names.map(parsePattern), workspace.patterns);
      const isDirect = type === "istiointernal" || resource.spec.configMode === "DIRECT";
      const node = { key, scope: scopeOfKey(key), type, resource, workspace, patterns, isDirect };
      groups.set(node.scope, node);
      workspace.groups.push(node);
    }
  }
  const claimants = indexBy(workspaces.values(), ({ patterns }) => patterns.map(({ namespace }) => namespace));
  const ofAny = claimants.get(ANY) ?? [];
  for (const [namespace, own] of claimants) claimants.set(namespace, [...new Set([...own, ...ofAny])]);
  return { workspaces, groups, claimants };
});

/** Who owns which namespace. A group whose workspace is absent is not in it. */
export class Hierarchy {
  /** By scope, in order. */
  readonly workspaces: ReadonlyMap<Scope, WorkspaceNode>;
  readonly groups: ReadonlyMap<Scope, GroupNode>;
  readonly #claimants: ReadonlyMap<string, readonly WorkspaceNode[]>;

  constructor(fleet: Fleet) {
    ({ workspaces: this.workspaces, groups: this.groups, claimants: this.#claimants } = nodesOf(fleet));
  }

  workspaceOf({ tenant, workspace }: Omit<Place, "name">): WorkspaceNode | undefined {
    return this.workspaces.get(parentScope({ tenant, workspace }));
  }

  groupOf(place: Place): GroupNode | undefined {
    return this.groups.get(parentScope(place));
  }

  /** Those that own the namespace in any cluster. */
  claimantsOf(namespace: string): readonly WorkspaceNode[] {
    if (namespace === ANY) return [...this.workspaces.values()];
    return this.#claimants.get(namespace) ?? this.#claimants.get(ANY) ?? [];
  }

  ownerOf(cluster: string, namespace: string): WorkspaceNode | undefined {
    return this.claimantsOf(namespace).find(({ patterns }) => selects(patterns, cluster, namespace));
  }

  groupAt(type: GroupType, cluster: string, namespace: string): GroupNode | undefined {
    return this.ownerOf(cluster, namespace)?.groups.find(
      (group) => group.type === type && selects(group.patterns, cluster, namespace),
    );
  }
}

function workspaceNode(fleet: Fleet, key: ResourceKey, resource: Workspace): WorkspaceNode {
  const { tenant = "" } = resource.metadata;
  const { namespaceSelector, environment: name, privileged = false } = resource.spec;
  const environment = resourcesOf(fleet, "Environment").get(`${tenant}/${name ?? DEFAULT_ENVIRONMENT}`);
  // Until its environment exists, nothing says which clusters it may have.
  const clusters = environment || name === undefined ? (environment?.spec.clusters ?? [ANY]) : [];
  const patterns = intersect(
    namespaceSelector.names.map(parsePattern),
    clusters.map((cluster) => ({ cluster, namespace: ANY })),
  );
  return { key, scope: scopeOfKey(key), tenant, resource, environment, patterns, privileged, groups: [] };
}

export function hierarchyOf(fleet: Fleet): Hierarchy {
  return new Hierarchy(fleet);
}
