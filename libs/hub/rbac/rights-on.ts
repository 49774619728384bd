import { Failure, listed, quoted } from "#base";
import { hasTrait, hierarchyOf, isResourceKey, isRuleKind, isService, isServiceKind, keyedResources } from "#model";
import { ANY, parentScope, partOwnersOf, PERMISSIONS, placeOfKey, resourceAt, ROOT, scopeOfKey, selects } from "#model";
import type { AnyKind, Fleet, Permission, ResourceKey, Scope } from "#model";
import type { Access } from "./access.ts";
import { serviceScope } from "./services.ts";

export interface KindRights {
  readonly kind: string;
  readonly permissions: readonly Permission[];
}

type Where = { readonly [Part in "name" | "namespace" | "tenant" | "workspace" | "group"]?: string | undefined };

/** What the caller's roles allow on one resource, or with no name on all of a kind at a node. Fields may take more. */
export function rightsOn(fleet: Fleet, access: Access, kind: AnyKind, where: Where): KindRights {
  const key = where.name === undefined ? undefined : keyFor(fleet, access, kind, where);
  const scopes = [ROOT, ...(key ? scopesOfKey(fleet, access, kind, key) : scopesOfKind(fleet, kind, where))];
  const may = (permission: Permission): boolean => {
    if (permission === "READ" && key) return access.canRead(key);
    if (permission !== "READ" && isRuleKind(kind.name)) return access.isAdmin;
    const needed = permission !== "READ" && hasTrait(kind.name, "rbac") ? "SET_POLICY" : permission;
    return scopes.some((scope) => access.can(needed, kind.name, scope));
  };
  return { kind: kind.name, permissions: PERMISSIONS.filter(may) };
}

/** The parents come with the name or beside it, or are those of the only such resource that the caller can read. */
function keyFor(fleet: Fleet, access: Access, kind: AnyKind, where: Where): ResourceKey {
  const names = (where.name ?? "").split("/");
  const outer = kind.parents.slice(0, Math.max(0, kind.parents.length + 1 - names.length));
  const given = outer.map((parent) => where[parent as keyof Where]);
  const key = `${kind.name}/${[...given, ...names].join("/")}`;
  if (!given.includes(undefined) && isResourceKey(key)) return key;
  const [only, ...others] = keyedResources(fleet, [kind.name]).filter(
    ([each, resource]) =>
      each.endsWith(`/${where.name}`) &&
      outer.every((parent, at) => given[at] === undefined || given[at] === placeOfKey(each)[parent]) &&
      access.canRead(each, resource),
  );
  if (only && others.length === 0) return only[0];
  throw new Failure("usage", `${quoted(where.name)} does not name one ${kind.name}.`, {
    fix: `Give its ${listed([...kind.parents, "name"])}, with slashes between.`,
  });
}

function scopesOfKey(fleet: Fleet, access: Access, kind: AnyKind, key: ResourceKey): Scope[] {
  if (!isServiceKind(kind.name)) return [scopeOfKey(key)];
  const resource = resourceAt(fleet, key);
  // One that the caller may not read is answered as one that is absent.
  if (isService(resource) && access.canRead(key)) return [serviceScope(fleet, resource)];
  return partOwnersOf(fleet, key).map(({ scope }) => scope);
}

function scopesOfKind(fleet: Fleet, kind: AnyKind, { namespace, tenant, workspace, group }: Where): Scope[] {
  if (isServiceKind(kind.name) && namespace !== undefined)
    return hierarchyOf(fleet)
      .claimantsOf(namespace)
      .filter(
        ({ patterns }) => selects(patterns, ANY, namespace) || patterns.some((each) => each.namespace === namespace),
      )
      .map(({ scope }) => scope);
  // No role in a tenant reaches a kind that stands outside them all.
  const isInTenant = isServiceKind(kind.name) || kind.name === "AccessBindings" || kind.parents.includes("tenant");
  if (!isInTenant || tenant === undefined) return [];
  const within = (parent: "workspace" | "group", name: string | undefined): string | undefined =>
    kind.parents.includes(parent) || (parent === "workspace" && !kind.parents.includes("tenant")) ? name : undefined;
  const inner = within("workspace", workspace);
  const { groupType } = kind;
  return [parentScope({ tenant, workspace: inner, groupType, group: inner && groupType && within("group", group) })];
}
