import { z } from "zod";
import { Failure, nearestName, quoted } from "#base";
import { flag, mistake, nodeFqn, oneOf, resourceAt, resourcesOf, roleName, roleReference, ROOT } from "#model";
import { scopeOfFqn, subjectName, type Fleet } from "#model";
import type { Token } from "#state";
import type { Call } from "../operation/operation.ts";
import { HAND_OVER, lifeOf, ttlOrNever } from "../operation/token-lifetime.ts";
import { Access, EVERY_KIND, rulesOf } from "../rbac/access.ts";
import { holderOf, principalOf } from "./decide-access.ts";

export const tokenWish = oneOf(
  z.strictObject({
    /** With no colon, an operator's name cannot pass for a user's, an edge's or the hub's as a commit's author. */
    name: z
      .string()
      .regex(
        /^[A-Za-z0-9][\w.@+-]{0,127}$/,
        mistake("it is not an operator's name", "Use letters, digits and . _ @ + -"),
      )
      .optional(),
    user: subjectName.optional(),
    serviceAccount: subjectName.optional(),
    scope: nodeFqn.optional(),
    role: roleReference.optional(),
    operator: flag.optional(),
    ttl: ttlOrNever.default("30d"),
    ...HAND_OVER,
  }),
  ["name", "user", "serviceAccount"],
  false,
);

/** A token with a limit stands for less than its holder, so it has no say over the holder's other tokens. */
export function isOwnToken(token: Token, call: Call): boolean {
  const { name, limit } = call.access().principal;
  return (
    token.id === call.token.id ||
    token.madeBy === (call.token.id ?? name) ||
    (limit === undefined && holderOf(token) !== undefined && principalOf(token).name === name)
  );
}

export function tokenFor(
  fleet: Fleet,
  own: Token | undefined,
  call: Call,
  input: z.infer<typeof tokenWish>,
): Omit<Token, "id" | "hash"> {
  const { name, user, serviceAccount, scope, role } = input;
  const named = name ?? user ?? serviceAccount;
  const holder =
    named === undefined
      ? own
      : ({ kind: user ? "user" : serviceAccount ? "service-account" : "operator", subject: named } as const);
  if (!holder)
    throw new Failure(
      "forbidden",
      "A token from the OIDC provider cannot make one of the hub's, which would outlive the provider's word.",
      { fix: "Name a --user or a --service-account." },
    );
  const access = call.access();
  // Even one whose limit leaves it every right: its maker must be able to count on its expiry.
  if (own?.limit)
    throw new Failure("forbidden", "A limited token makes no tokens.", { fix: "Use a token with no scope or role." });
  if (holder.kind !== own?.kind || holder.subject !== own.subject)
    access.demand("SET_POLICY", EVERY_KIND, ROOT, "It is needed for another's token.");

  const key = holderOf(holder);
  if (key && !resourceAt(fleet, key)) throw new Failure("not-found", `There is no ${key}.`, { fix: "Apply it first." });
  const limit =
    scope === undefined && role === undefined
      ? undefined
      : { scope: scopeOfFqn(scope), role: roleName(role ?? "admin") };
  if (limit && !rulesOf(fleet, limit.role))
    throw new Failure("not-found", `There is no role ${quoted(limit.role)}.`, {
      fix: "Use reader, writer, creator, editor, admin, or a Role's name.",
    });
  const token = { kind: holder.kind, subject: holder.subject, limit };
  const hasEveryRight = holder.kind === "operator" && new Access(fleet, principalOf(token)).isAdmin;
  const namesake =
    name && hasEveryRight && (["User", "ServiceAccount"] as const).find((kind) => resourceAt(fleet, `${kind}/${name}`));
  if (namesake) {
    throw new Failure("conflict", `That would be a token with every right, under the name of ${namesake}/${name}.`, {
      fix: `For one with that ${namesake}'s roles, use --${namesake === "User" ? "user" : "service-account"} ${name}.`,
    });
  }
  if (hasEveryRight && !input.operator) {
    const near = name && nearestName(name, [...resourcesOf(fleet, "User").keys()]);
    throw new Failure(
      "invalid",
      `That would be a token with every right, for the operator ${quoted(holder.subject)}.`,
      {
        fix: `If that is meant, add --operator (operator in the API). Otherwise give --user ${near || "NAME"}, --service-account NAME, or a --role or --scope.`,
      },
    );
  }
  if (input.operator && holder.kind !== "operator")
    throw new Failure("invalid", `A token of ${key} has its roles, and is no operator's.`, {
      fix: "Leave out --operator, or give an operator's name.",
    });
  return { ...token, ...lifeOf(call, input) };
}
