import { Failure } from "../base/errors.ts";
import type { Permission } from "../model/kinds/access.ts";
import { ROOT, type Scope } from "../model/scope.ts";
import type { Access } from "./access.ts";

interface Reason {
  /** Completes "It is needed". */
  readonly needed: string;
  readonly fix: string;
}

/** As `Access.demand`, where there is a better way out than to ask for a role. */
export function demandFor(access: Access, permission: Permission, kind: string, scope: Scope, reason: Reason): void {
  try {
    access.demand(permission, kind, scope, `It is needed ${reason.needed}.`);
  } catch (error) {
    throw error instanceof Failure ? new Failure(error.code, error.message, { fix: reason.fix }) : error;
  }
}

/** The organization's right: that of whoever may put such a resource in any tenant. */
export function demandOfOrganization(access: Access, kind: string, reason: Reason): void {
  if (!access.can("CREATE", kind, ROOT)) demandFor(access, "WRITE", kind, ROOT, reason);
}
