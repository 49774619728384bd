import { Failure, groupBy } from "#base";
import { parseServiceKey, serviceOfKey } from "#model";
import { ANY, COMMON_NAMESPACES, hierarchyOf, intersect, isGranted, isService, parsePattern } from "#model";
import { parseResourceKey, partOwnersOf, patternName, resourceAt, resourcesOf, ROOT, selects } from "#model";
import { sharedServices, type Fleet, type Pattern, type ResourceKey, type Scope, type WorkspaceNode } from "#model";
import { topologyOf } from "#mesh";
import { EVERY_KIND, type Access } from "./access.ts";
import { demandOfOrganization } from "./demands.ts";
import { serviceScope } from "./services.ts";

/** Who may give a workspace a namespace. Call each before the change, and what it gives after. */

/** One that waits for its environment may get all that it selects, and whoever applies that need not know. */
function reachOf({ resource: { spec }, environment, patterns }: WorkspaceNode): readonly Pattern[] {
  return spec.environment !== undefined && !environment ? spec.namespaceSelector.names.map(parsePattern) : patterns;
}

/** Within a tenant, a namespace may move from one workspace to another. */
export function guardNewNamespaces(fleet: Fleet, access: Access): () => void {
  const byTenant = (): [string, Pattern[]][] =>
    Array.from(
      groupBy(hierarchyOf(fleet).workspaces.values(), ({ tenant }) => tenant),
      ([tenant, workspaces]) => [tenant, workspaces.flatMap(reachOf)],
    );
  const before = new Map(byTenant());
  return () => {
    for (const [tenant, patterns] of byTenant()) {
      const held = before.get(tenant) ?? [];
      const known = new Set(held.map(patternName));
      const taken = patterns.find(
        (each) =>
          !known.has(patternName(each)) &&
          !selects(held, each.cluster, each.namespace) &&
          !isGranted(fleet, tenant, each),
      );
      if (taken)
        demandOfOrganization(access, "Workspace", {
          needed: `to give Tenant/${tenant} ${patternName(taken)}, which its spec.namespaces do not cover`,
          fix: "Ask an administrator of the organization to add the namespace to the workspace, or a pattern for it to the Tenant.",
        });
    }
  };
}

/** An environment is the tenant's to change, and it bounds the clusters of a privileged workspace too. */
export function guardPrivilege(fleet: Fleet, access: Access): () => void {
  const before = hierarchyOf(fleet).workspaces;
  return () => {
    for (const { scope, privileged, patterns } of hierarchyOf(fleet).workspaces.values()) {
      const earlier = before.get(scope)?.patterns ?? [];
      if (privileged && !patterns.every(({ cluster, namespace }) => selects(earlier, cluster, namespace)))
        access.demand("WRITE", EVERY_KIND, ROOT, "It is needed to bring a privileged workspace into more clusters.");
    }
  };
}

/** A namespace's owner may route its services for every caller, and all callers depend on these. */
export function guardCommonNamespaces(fleet: Fleet, access: Access): () => void {
  const before = hierarchyOf(fleet).workspaces;
  return () => {
    const common = [
      ...COMMON_NAMESPACES.map((namespace) => ({ cluster: ANY, namespace })),
      ...[...topologyOf(fleet).members.values()].flatMap(({ name: cluster, gateway, rootNamespace }) =>
        [gateway.namespace, rootNamespace].map((namespace) => ({ cluster, namespace })),
      ),
    ];
    for (const { scope, patterns } of hierarchyOf(fleet).workspaces.values()) {
      const earlier = before.get(scope)?.patterns ?? [];
      const gained = patterns.filter(({ cluster, namespace }) => !selects(earlier, cluster, namespace));
      const taken = intersect(gained, common).find(({ cluster, namespace }) => !selects(earlier, cluster, namespace));
      if (taken)
        access.demand(
          "WRITE",
          EVERY_KIND,
          ROOT,
          `It is needed to give a workspace ${patternName(taken)}, on which all teams depend.`,
        );
    }
  };
}

/** Not even a tenant's pattern gives it a namespace with a shared service: that would hand the service over. */
export function guardServices(fleet: Fleet, access: Access): () => void {
  const keys = [
    ...sharedServices(fleet).map((name) => `GlobalService/${name}` as const),
    ...Array.from(resourcesOf(fleet, "ExternalService").keys(), (name) => `ExternalService/${name}` as const),
  ];
  const ownersOf = (key: ResourceKey): Scope[] => partOwnersOf(fleet, key).map(({ scope }) => scope);
  const before = new Map(keys.map((key) => [key, { owners: ownersOf(key), sole: soleScope(key) }]));
  function soleScope(key: ResourceKey): Scope {
    const resource = resourceAt(fleet, key);
    return isService(resource) ? serviceScope(fleet, resource) : ROOT;
  }
  return () => {
    if (hierarchyOf(fleet).workspaces.size === 0) return;
    for (const [key, { owners, sole }] of before) {
      const { kind } = parseResourceKey(key);
      const changesHands =
        ownersOf(key).some((scope) => !owners.includes(scope)) || ![sole, ROOT].includes(soleScope(key));
      if (
        !changesHands ||
        [sole, ...(sole === ROOT && !resourceAt(fleet, key) ? owners : [])].some((scope) =>
          access.can("WRITE", kind, scope),
        )
      )
        continue;
      throw new Failure(
        "forbidden",
        `The namespace ${parseServiceKey(serviceOfKey(key)).namespace} has a shared service that ${access.principal.name} may not change, so a workspace of theirs cannot take it.`,
        {
          fix: "Ask an administrator of the organization to add the namespace.",
        },
      );
    }
  };
}
