import { Failure, sameData } from "#base";
import { hasTrait, isOwn, isRuleKind, isService, isServiceKind, isTrafficKind, parseResourceKey } from "#model";
import { partOwnersOf, refuseNewFilters, resourceAt, resourceKey, ROOT, scopeOfKey, type Fleet } from "#model";
import type { Resource, ResourceEdits, ResourceKey, ResourceNamed } from "#model";
import { EVERY_KIND, type Access } from "./access.ts";
import { guardGatewayPods } from "./gateway-pods.ts";
import { guardHosts } from "./hosts.ts";
import { guardInheritedRules } from "./loosening.ts";
import { guardCommonNamespaces, guardNewNamespaces, guardPrivilege, guardServices } from "./namespaces.ts";
import { demandAtOwner, demandReserved, notYours } from "./services.ts";
import { guardSiblings, refuseStrandedRoutes } from "./siblings.ts";
import { guardTransit, openedTransit } from "./transit.ts";

/** It is called before a change, and what it gives after. So it sees all that the change does, in whichever way. */
type ChangeGuard = (fleet: Fleet, access: Access) => () => void;

/** By the kinds that they bear on. Without its default environment, a workspace is in every cluster. */
const GUARDS: readonly (readonly [(kind: string) => boolean, readonly ChangeGuard[]])[] = [
  [
    (kind) => /^(Workspace|Environment)$/.test(kind),
    [guardPrivilege, guardCommonNamespaces, guardServices, guardNewNamespaces],
  ],
  [(kind) => /^(Workspace|Environment|GatewayGroup)$/.test(kind), [guardTransit]],
  [(kind) => kind === "GlobalService" || isTrafficKind(kind), [guardHosts, guardSiblings]],
  [
    (kind) => /^(Workspace|Environment|IstioGateway)$/.test(kind) || hasTrait(kind, "group", "gateway"),
    [guardGatewayPods],
  ],
  [
    (kind) => /^(Organization|Environment)$/.test(kind) || hasTrait(kind, "container", "security"),
    [guardInheritedRules],
  ],
];

/**
 * Throws unless the caller may make the change. Call it before the change, and what it gives after: a service's
 * owner may come with the same commit.
 */
export function authorize(fleet: Fleet, access: Access, { puts, deletes }: ResourceEdits): () => void {
  const keys = [...puts.map(resourceKey), ...deletes];
  const forAll = [refuseNewFilters(fleet)];
  if (keys.some((key) => /^(Workspace|Environment)\//.test(key))) forAll.push(refuseStrandedRoutes(fleet, access));
  if (access.isAdmin) return () => forAll.forEach((check) => check());
  const rule = keys.find((key) => isRuleKind(parseResourceKey(key).kind));
  if (rule)
    throw new Failure("forbidden", `Only an admin of the organization may change ${rule}.`, {
      fix: "Ask one to. See your own roles with: hopwise whoami",
    });
  const afterwards: (() => void)[] = [];
  for (const resource of puts) {
    const key = resourceKey(resource);
    const { kind } = parseResourceKey(key);
    const before = resourceAt(fleet, key);
    if (isService(resource)) {
      const permission = before ? "WRITE" : "CREATE";
      if (isService(before)) demandAtOwner(fleet, access, permission, before);
      afterwards.push(() => {
        demandAtOwner(fleet, access, permission, resource);
        if (resource.kind === "GlobalService")
          demandReserved(fleet, access, permission, resource, before as ResourceNamed<"GlobalService"> | undefined);
      });
      continue;
    }
    const scope = scopeOfKey(key);
    // Whoever made it may apply the same file again.
    const mayRepeat =
      sameData(before ?? null, resource) && access.can("CREATE", kind, scope) && access.can("READ", kind, scope);
    access.demand(hasTrait(kind, "rbac") ? "SET_POLICY" : !before || mayRepeat ? "CREATE" : "WRITE", kind, scope);
    if (changesJoin(before, resource))
      access.demand("SET_POLICY", kind, scope, `It is needed for spec.join of ${key}, as for a join token.`);
    const reserved = reservedChange(before, resource) ?? openedTransit(fleet, before, resource);
    if (reserved) access.demand("WRITE", EVERY_KIND, ROOT, `It is needed for ${reserved} of ${key}.`);
  }
  for (const key of deletes) demandDeletion(fleet, access, key);
  const kinds = [...new Set(keys.map((key) => parseResourceKey(key).kind))];
  for (const [bearsOn, guards] of GUARDS)
    if (kinds.some(bearsOn)) afterwards.push(...guards.map((guard) => guard(fleet, access)));
  return () => [...afterwards, ...forAll].forEach((check) => check());
}

export function demandDeletion(fleet: Fleet, access: Access, key: ResourceKey): void {
  const { kind } = parseResourceKey(key);
  const resource = resourceAt(fleet, key);
  if (isService(resource)) demandAtOwner(fleet, access, "DELETE", resource);
  else if (!isServiceKind(kind)) access.demand(hasTrait(kind, "rbac") ? "SET_POLICY" : "DELETE", kind, scopeOfKey(key));
  else if (![ROOT, ...partOwnersOf(fleet, key).map(({ scope }) => scope)].some((at) => access.can("DELETE", kind, at)))
    throw notYours(access, key);
}

function changesJoin(before: Resource | undefined, after: Resource): boolean {
  const [was, is] = [before, after].map(
    (each) => (each && isOwn(each) && each.kind === "Cluster" && each.spec.join) || null,
  );
  return is !== null && !sameData(was, is);
}

/** The fields by which a team could reach beyond what it was given. */
function reservedChange(before: Resource | undefined, after: Resource): string | undefined {
  if (!isOwn(after)) return undefined;
  const earlier: Readonly<Record<string, unknown>> | undefined = before?.spec;
  if (after.kind === "Tenant") {
    const given = (["domains", "namespaces"] as const).find(
      (field) => !sameData(earlier?.[field] ?? null, after.spec[field] ?? null),
    );
    return given && `spec.${given}`;
  }
  return after.kind === "Workspace" && after.spec.privileged && !sameData(earlier ?? null, after.spec)
    ? "a change to the privileged spec"
    : undefined;
}
