import { hasTrait, isServiceKind, KINDS, ROOT, type Permission } from "#model";
import { EVERY_KIND, type Access } from "./access.ts";

/** What a client may offer its user. Each write is still judged on its own. */
export interface Rights {
  /** The kinds that the caller may create or update, on at least one node. */
  readonly writableKinds: readonly string[];
  readonly deletableKinds: readonly string[];
  /** Also to abort a rollout. */
  readonly rollBack: boolean;
  /** To pause and resume one. */
  readonly steerRollout: boolean;
}

/** No role in a tenant reaches these. */
const OF_THE_FLEET = KINDS.filter(
  ({ name, parents }) => !parents.includes("tenant") && !isServiceKind(name) && !/^(Tenant|AccessBindings)$/.test(name),
).map(({ name }): string => name);

/** Whether the caller has one of these permissions for the kind, on at least one node. */
export function maySomewhere(access: Access, anyOf: readonly Permission[], kind: string): boolean {
  // Where a grant and the token's limit overlap, the narrower of the two is in the overlap.
  return [...access.grants, access.principal.limit]
    .flatMap((each) => (each ? [each.scope] : []))
    .filter((scope) => !OF_THE_FLEET.includes(kind) || !scope.startsWith("tenants/"))
    .some((scope) => anyOf.some((permission) => access.can(permission, kind, scope)));
}

export function rightsOf(access: Access): Rights {
  const kinds = KINDS.map(({ name }) => name);
  return {
    writableKinds: kinds.filter((kind) => maySomewhere(access, ["CREATE", "WRITE", "SET_POLICY"], kind)),
    deletableKinds: kinds.filter((kind) =>
      maySomewhere(access, [hasTrait(kind, "rbac") ? "SET_POLICY" : "DELETE"], kind),
    ),
    rollBack: access.can("WRITE", EVERY_KIND, ROOT),
    steerRollout: access.can("WRITE", "RolloutPolicy", ROOT),
  };
}
