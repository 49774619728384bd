import { z } from "zod";
import { counted, isoTime, listed } from "#base";
import { newOperatorToken } from "#platform";
import { ROOT, shortText, type Limit } from "#model";
import type { Token } from "#state";
import { demandHandOver, describeToken, endTokens, EVERY_KIND, isLive, isOwnToken, issueToken } from "#hub";
import { managesTokens, operation, pageOf, PAGING, principalOf, rightsOf, tokenAt, tokenFor, tokenWish } from "#hub";
import type { Call, Grant, HubContext, Operation, Rights, TokenLifetime } from "#hub";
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

function viewOf({ id, kind, subject, expiresAt, limit, madeBy }: Token): TokenView {
  return { id, kind, subject, expires: expiresAt === undefined ? undefined : isoTime(expiresAt), limit, madeBy };
}

export function issuedView(token: Token, text: string, { handOver }: TokenLifetime, call: Call): TokenView {
  if (!handOver && token.expiresAt !== undefined && token.expiresAt === call.token.expiresAt)
    call.notice("It expires with the token that made it. One that lasts longer takes --hand-over.");
  return { ...viewOf(token), token: text };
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
          (token) => isLive(token, Date.now()) && (seesAll || isOwnToken(token, call)),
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
      tokenWish,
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
            if (!token || !isOwnToken(token, call))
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
