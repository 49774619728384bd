import { decodeJwt, type JSONWebKeySet, type JWTPayload } from "jose";
import { getOrCreate, groupBy, quoted } from "#base";
import { claimAt } from "#platform";
import { derived, resourcesOf, type FederatedIdentity, type Fleet } from "#model";
import { JwtIssuer, tokenRefusal } from "./jwt-issuer.ts";

interface Trust {
  readonly account: string;
  readonly rule: FederatedIdentity;
}

export interface FederatedCaller {
  readonly expiresAt: number;
  /** The ServiceAccount, for as long as it trusts the token. */
  readonly accountIn: (fleet: Fleet) => string | undefined;
}

const trustsByIssuer = derived((fleet) =>
  groupBy(
    [...resourcesOf(fleet, "ServiceAccount")].flatMap(([account, { spec }]) =>
      (spec.oidc ?? []).map((rule): Trust => ({ account, rule })),
    ),
    ({ rule }) => rule.issuer,
  ),
);

/** How much of the subject the rule names, where a whole one is more than any start of it. 0: the rule is not met. */
function closeness({ audience, subjects, claims = {} }: FederatedIdentity, payload: JWTPayload): number {
  const { sub, aud } = payload;
  const has = ([name, values]: [string, readonly string[]]): boolean =>
    [claimAt(payload, name)]
      .flat()
      .some((each) => /^(string|number|boolean)$/.test(typeof each) && values.includes(String(each)));
  if (typeof sub !== "string" || ![aud].flat().includes(audience) || !Object.entries(claims).every(has)) return 0;
  const lengthOf = (pattern: string): number =>
    pattern.endsWith("*")
      ? Number(sub.startsWith(pattern.slice(0, -1))) * pattern.length
      : Number(sub === pattern) * (sub.length + 2);
  return Math.max(...subjects.map(lengthOf));
}

/** The rules that fit the claims best. */
function bestTrusts(fleet: Fleet, payload: JWTPayload): Trust[] {
  const scored = (trustsByIssuer(fleet).get(payload.iss ?? "") ?? []).map(
    (trust) => [trust, closeness(trust.rule, payload)] as const,
  );
  const best = scored.reduce((most, [, score]) => Math.max(most, score), 1);
  return scored.flatMap(([trust, score]) => (score === best ? [trust] : []));
}

function unverifiedClaims(token: string): JWTPayload {
  try {
    return decodeJwt(token);
  } catch {
    return {};
  }
}

/** It quotes only what the caller has sent. */
export function untrusted(token: string): Error {
  const { iss, sub, aud } = unverifiedClaims(token);
  return tokenRefusal(
    `no ServiceAccount trusts the subject ${JSON.stringify(sub)?.slice(0, 600)} of ${quoted(iss)}, for the audience ${quoted(aud)} and with these claims`,
    "Compare the token with spec.oidc in: hopwise get serviceaccounts -o yaml",
  );
}

export function issuerOf(token: string): string | undefined {
  const { iss } = unverifiedClaims(token);
  return typeof iss === "string" ? iss : undefined;
}

export function trustsIssuer(fleet: Fleet, issuer: string): boolean {
  return trustsByIssuer(fleet).has(issuer);
}

/** Takes a job's own OIDC token for the ServiceAccount that trusts it. */
export class Federation {
  readonly #issuers = new WeakMap<FederatedIdentity, JwtIssuer>();

  /** Undefined: no ServiceAccount names such a token. The claims only choose a rule, whose keys must then vouch for them. */
  async verify(token: string, fleet: Fleet): Promise<FederatedCaller | undefined> {
    const trusts = bestTrusts(fleet, unverifiedClaims(token));
    const [first] = trusts;
    if (!first) return undefined;
    const { account, rule } = first;
    const { issuer, jwks, jwksUri, audience } = rule;
    const keys = (): URL | JSONWebKeySet | undefined =>
      jwksUri ? new URL(jwksUri) : jwks ? (JSON.parse(jwks) as JSONWebKeySet) : undefined;
    const payload = await getOrCreate(this.#issuers, rule, () => new JwtIssuer(issuer, keys())).verify(token, [
      audience,
    ]);
    if (trusts.some((each) => each.account !== account))
      throw tokenRefusal("several ServiceAccounts trust it alike", "Tell them apart by their subjects or claims.");
    const stillHolds = (trust: Trust): boolean =>
      trust.account === account && trust.rule.jwks === jwks && trust.rule.jwksUri === jwksUri;
    return {
      expiresAt: (payload.exp ?? 0) * 1000,
      accountIn: (now) => (bestTrusts(now, payload).some(stillHolds) ? account : undefined),
    };
  }
}
