import { hierarchyOf, selects, type Fleet, type Pattern, type Permission, type Scope } from "#model";
import { Access } from "./access.ts";

/**
 * The rights with which a reader's change is tried and then discarded: they may write just what they may read. Every guard
 * that keeps a team's writer to their own therefore holds for them too. Never commit with these.
 */
export class ReviewerAccess extends Access {
  override can(permission: Permission, kind: string, scope: Scope): boolean {
    return super.can(permission, kind, scope) || super.can("READ", kind, scope);
  }

  /** READ is what they lack, and would do. */
  override demand(permission: Permission, kind: string, scope: Scope, why?: string): void {
    if (!this.can(permission, kind, scope)) super.demand("READ", kind, scope, why);
  }
}

/**
 * A namespace that a writer takes becomes theirs to see. One that a reader only proposes does not. Call it before the change,
 * and what it gives after.
 */
export function watchReadableNamespaces(fleet: Fleet, access: Access): () => boolean {
  const readable = (): Pattern[] =>
    [...hierarchyOf(fleet).workspaces.values(), ...hierarchyOf(fleet).groups.values()]
      .filter(({ key, scope }) => access.canRead(key) || access.can("READ", "GlobalService", scope))
      .flatMap(({ patterns }) => patterns);
  if (access.readsEverything) return () => false;
  const before = readable();
  return () => readable().some(({ cluster, namespace }) => !selects(before, cluster, namespace));
}
