import { z } from "zod";
import { counted, Failure, isoTime, listed, nearestName, quoted } from "#base";
import { newOperatorToken } from "#platform";
import { flag, mistake, nodeFqn, oneOf, resourceAt, resourcesOf, roleName, roleReference, ROOT } from "#model";
import { scopeOfFqn, shortText, subjectName, type Fleet, type Limit } from "#model";
import type { Token } from "#state";
import { Access, demandHandOver, describeToken, endTokens, EVERY_KIND, HAND_OVER, holderOf, isLive } from "#hub";
import { issueToken, lifeOf, managesTokens, operation, pageOf, PAGING, principalOf, rightsOf, rulesOf } from "#hub";
import { tokenAt, ttlOrNever, type Call, type Grant, type HubContext, type Operation, type Rights } from "#hub";
import type { TokenLifetime } from "#hub";
import type { Writer } from "./writer.ts";

export interface TokenView {
  readonly id: string;
  readonly kind: Token["kind"];
  readonly subject: string;
  readonly expires?: string | undefined;
  readonly limit?: Limit | undefined;
  /** The token's id, or the OIDC caller, that it ends with. */
  readonly madeBy?: string | undefined;
  /** Only in the answer that makes it. */
  readonly token?: string;
}

export interface CallerIdentity {
  readonly name: string;
  readonly teams: readonly string[];
  readonly grants: readonly Grant[];
  readonly rights: Rights;
  readonly limit?: Limit | undefined;
  readonly expires?: string | undefined;
}

const wish = oneOf(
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

function viewOf({ id, kind, subject, expiresAt, limit, madeBy }: Token): TokenView {
  return { id, kind, subject, expires: expiresAt === undefined ? undefined : isoTime(expiresAt), limit, madeBy };
}

export function issuedView(token: Token, text: string, { handOver }: TokenLifetime, call: Call): TokenView {
  if (!handOver && token.expiresAt !== undefined && token.expiresAt === call.token.expiresAt)
    call.notice("It expires with the token that made it. One that lasts longer takes --hand-over.");
  return { ...viewOf(token), token: text };
}

/** A token with a limit stands for less than its holder, so it has no say over the holder's other tokens. */
function isOwn(token: Token, call: Call): boolean {
  const { name, limit } = call.access().principal;
  return (
    token.id === call.token.id ||
    token.madeBy === (call.token.id ?? name) ||
    (limit === undefined && holderOf(token) !== undefined && principalOf(token).name === name)
  );
}

function tokenFor(
  fleet: Fleet,
  own: Token | undefined,
  call: Call,
  input: z.infer<typeof wish>,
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

export function tokenOperations({ store }: HubContext, writer: Writer): Operation[] {
  const needs = "own-checks";
  return [
    operation(
      {
        route: "GET /v1/whoami",
        rpc: "GetCaller",
        summary: "Says who the caller is, and which roles they have where.",
        needs,
      },
      z.strictObject({}),
      (_, call): CallerIdentity => {
        const { principal, teams, grants } = call.access();
        const { expiresAt } = call.token;
        return {
          name: principal.name,
          teams,
          grants,
          rights: rightsOf(call.access()),
          limit: principal.limit,
          expires: expiresAt === undefined ? undefined : isoTime(expiresAt),
        };
      },
    ),

    operation(
      {
        route: "GET /v1/tokens",
        rpc: "ListTokens",
        summary: "Lists the caller's tokens, or for an administrator all.",
        needs,
      },
      z.strictObject(PAGING),
      (input, call) => {
        const seesAll = managesTokens(call.access());
        const live = [...store.state.tokens.values()].filter(
          (token) => isLive(token, Date.now()) && (seesAll || isOwn(token, call)),
        );
        return {
          revision: store.revision,
          ...pageOf(live.map(viewOf), ({ kind, subject, id }) => `${kind} ${subject} ${id}`, input),
        };
      },
    ),

    operation(
      {
        route: "POST /v1/tokens",
        rpc: "CreateToken",
        summary: "Makes a token. With no holder named, it is the caller's.",
        needs,
        makesCredential: true,
      },
      wish,
      async (input, call): Promise<TokenView> => {
        const { id, hash, text } = newOperatorToken();
        const decide = (): Token => ({
          id,
          hash,
          ...tokenFor(store.state.fleet, store.state.tokens.get(call.token.id ?? ""), call, input),
        });
        let token = decide();
        await writer.write(call, {
          message: `Issue a token for ${principalOf(token).name}`,
          decide: (tx) => issueToken(tx, (token = decide())),
        });
        return issuedView(token, text, input, call);
      },
    ),

    operation(
      {
        route: "POST /v1/tokens/:id/revoke",
        rpc: "RevokeToken",
        summary: "Revokes a token, and all that was made with it.",
        needs,
      },
      z.strictObject({ id: shortText }),
      async ({ id }, call) => {
        const committed = await writer.write(call, {
          message: "Revoke a token",
          decide(tx) {
            const token = tx.state.tokens.get(id);
            if (!token || !isOwn(token, call))
              call.access().demand("SET_POLICY", EVERY_KIND, ROOT, "It is needed for another's token.");
            const ended = endTokens(tx, [tokenAt(tx.state, id)]);
            return ended.filter((each) => each !== token && isLive(each, tx.stamp.time)).map(describeToken);
          },
        });
        const made = committed.status === "repeated" ? [] : committed.result;
        if (made.length > 0)
          call.notice(`It had made ${counted(made.length, "token")}, revoked with it: ${listed(made, 20)}.`);
        return { revision: committed.revision };
      },
    ),

    operation(
      {
        route: "POST /v1/tokens/:id/hand-over",
        rpc: "HandOverToken",
        summary: "Lets a token outlive the one that made it.",
        needs: ["SET_POLICY", EVERY_KIND],
        makesCredential: true,
      },
      z.strictObject({ id: shortText }),
      async ({ id }, call) => {
        const { revision } = await writer.write(call, {
          message: "Hand a token over",
          decide(tx) {
            demandHandOver(call.access());
            const token = tokenAt(tx.state, id);
            if (token.madeBy !== undefined) issueToken(tx, { ...token, madeBy: undefined });
          },
        });
        return { revision };
      },
    ),
  ];
}
