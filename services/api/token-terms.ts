import { z } from "zod";
import { EVERYTHING, type Access } from "../../libs/access/access.ts";
import { Failure } from "../../libs/base/errors.ts";
import { parseDuration } from "../../libs/base/time.ts";
import { duration, flag } from "../../libs/model/fields.ts";
import { ROOT } from "../../libs/model/scope.ts";
import type { Call } from "../../libs/operation/operation.ts";
import type { Token } from "../../libs/state/hub-state.ts";

export const ttl = duration("1ms");
export const ttlOrNever = z.union([ttl, z.literal("never")]);
export const HAND_OVER = { handOver: flag.optional() };

export interface Terms {
  readonly ttl: string;
  readonly handOver?: boolean | undefined;
}

export function managesTokens(access: Access): boolean {
  return access.can("SET_POLICY", EVERYTHING, ROOT);
}

export function demandHandOver(access: Access): void {
  access.demand("SET_POLICY", EVERYTHING, ROOT, "It is needed to hand a token over.");
  if (access.principal.limit)
    throw new Failure("forbidden", "A limited token hands nothing over.", {
      fix: "Use a token with no scope or role.",
    });
}

/** What the caller makes ends with their own token, by expiry or revocation, unless they hand it over. */
export function lifeOf(call: Call, { ttl, handOver }: Terms): Pick<Token, "expiresAt" | "madeBy"> {
  if (handOver) demandHandOver(call.access());
  const wanted = Date.now() + (parseDuration(ttl) ?? Infinity);
  const expiresAt = handOver ? wanted : Math.min(wanted, call.token.expiresAt ?? Infinity);
  return {
    expiresAt: Number.isFinite(expiresAt) ? expiresAt : undefined,
    madeBy: handOver ? undefined : (call.token.id ?? call.user),
  };
}
