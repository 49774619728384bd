import { verify, X509Certificate } from "node:crypto";
import {
  compactVerify,
  createLocalJWKSet,
  createRemoteJWKSet,
  decodeJwt,
  errors,
  type FlattenedJWSInput,
  type JSONWebKeySet,
  type JWSHeaderParameters,
} from "jose";
import { Failure, getOrCreate, isoTime, isRecord, messageOf, quoted, type Fields } from "#base";
import { claimAt, CLOCK_TOLERANCE_SECONDS, JWT_ALGORITHMS, KEY_SET_ERROR } from "#platform";
import type { OnboardingJwtRule, OnboardingPolicy } from "#model";
import { demandsOf, unmetClaim, type Proof } from "#state";

type Policies = readonly (readonly [string, OnboardingPolicy])[];
type KeySource = Pick<OnboardingJwtRule, "issuer" | "jwks" | "jwksUri">;
type KeySet = (header?: JWSHeaderParameters, token?: FlattenedJWSInput) => Promise<CryptoKey>;

export interface Admitted {
  readonly policy: string;
  readonly proof: Proof;
}

/** `unauthenticated`: the credential is no good. `forbidden`: it is good, but not for this. */
export class CredentialRefusal extends Failure {
  /** Only where a signature or a secret vouches for it. */
  readonly subject: string;

  constructor(code: "unauthenticated" | "forbidden", message: string, fix: string, subject = "") {
    super(code, message, { fix });
    this.subject = subject;
  }
}

export const SEE_POLICY = "Compare the credential with: hopwise get onboardingpolicies -o yaml";

/** Checks JWTs against policies, and keeps their issuers' keys. */
export class JwtVerifier {
  readonly #keySets = new WeakMap<KeySource, KeySet>();
  /** By URL, so that many policies with one issuer fetch its keys once. */
  readonly #remote = new Map<string, KeySet>();

  /** A rule that names no audience takes `ownAudiences`. It throws unless one of the policies admits the token. */
  async admit(token: string, policies: Policies, ownAudiences: readonly string[], now: number): Promise<Admitted> {
    const payload = payloadOf(token);
    let failure: Failure = new CredentialRefusal(
      "unauthenticated",
      "No policy of this group trusts the JWT's issuer and signature.",
      SEE_POLICY,
    );
    for (const [policy, { spec }] of policies) {
      for (const rule of spec.jwt?.filter(({ issuer }) => issuer === payload.iss) ?? []) {
        try {
          if (await this.isSigned(token, rule)) return { policy, proof: proofOf(payload, rule, ownAudiences, now) };
        } catch (error) {
          if (!(error instanceof Failure)) throw error;
          // A rule that could not be tried might have admitted it.
          if (failure.code !== "unavailable") failure = error;
        }
      }
    }
    throw failure;
  }

  /** The token's subject, if any of these policies knows its signature. It admits to nothing. */
  async signerOf(token: string, policies: Iterable<OnboardingPolicy>): Promise<string | undefined> {
    const { iss, sub } = payloadOf(token);
    const rules = [...policies].flatMap(({ spec }) => spec.jwt?.filter(({ issuer }) => issuer === iss) ?? []);
    for (const rule of new Map(rules.map((each) => [each.jwks ?? each.jwksUri, each])).values())
      if (await this.isSigned(token, rule).catch(() => false)) return isSubject(sub) ? sub : undefined;
    return undefined;
  }

  async isSigned(token: string, rule: KeySource): Promise<boolean> {
    const check = (key: KeySet | CryptoKey): Promise<unknown> =>
      compactVerify(token, key as KeySet, { algorithms: JWT_ALGORITHMS });
    let isFetching = false;
    const keys: KeySet = async (...args) => {
      isFetching = rule.jwksUri !== undefined;
      const key = await this.#keysOf(rule)(...args);
      isFetching = false;
      return key;
    };
    try {
      await check(keys);
      return true;
    } catch (error) {
      if (error instanceof errors.JWKSMultipleMatchingKeys) {
        for await (const key of error) if (await check(key).catch(() => false)) return true;
        return false;
      }
      if (!isFetching || (error instanceof errors.JOSEError && !KEY_SET_ERROR.test(error.code))) return false;
      throw new Failure("unavailable", `The hub cannot get the keys of ${quoted(rule.issuer)}: ${messageOf(error)}`, {
        fix: "Check jwksUri, and that the hub reaches it.",
      });
    }
  }

  #keysOf(rule: KeySource): KeySet {
    const { jwks = "", jwksUri } = rule;
    if (jwksUri) return getOrCreate(this.#remote, jwksUri, () => createRemoteJWKSet(new URL(jwksUri)));
    const keys = this.#keySets.get(rule) ?? createLocalJWKSet(JSON.parse(jwks) as JSONWebKeySet);
    this.#keySets.set(rule, keys);
    return keys;
  }
}

function payloadOf(token: string): Fields {
  try {
    return decodeJwt(token);
  } catch {
    throw new CredentialRefusal(
      "unauthenticated",
      "The credential is not a JWT.",
      "Check what the credential plugin prints.",
    );
  }
}

function isSubject(value: unknown): value is string {
  return typeof value === "string" && /^[^\p{C}]{1,512}$/u.test(value);
}

/** For a token whose signature is right. */
function proofOf(payload: Fields, rule: OnboardingJwtRule, ownAudiences: readonly string[], now: number): Proof {
  const { sub, aud, exp, nbf } = payload;
  const subject = isSubject(sub) ? sub : "";
  const refuse = (why: string, fix: string): CredentialRefusal =>
    new CredentialRefusal("unauthenticated", `The JWT ${why}.`, fix, subject);
  const seconds = now / 1000;
  if (!subject) throw refuse("names no subject", "Have its issuer set the claim sub.");
  if (typeof exp !== "number" || exp < 0) throw refuse("has no expiry", "Have its issuer set the claim exp.");
  if (exp + CLOCK_TOLERANCE_SECONDS <= seconds)
    throw refuse(`expired at ${isoTime(exp * 1000)}`, "Have the plugin get a new one, and check the clocks.");
  if (nbf !== undefined && (typeof nbf !== "number" || nbf - CLOCK_TOLERANCE_SECONDS > seconds))
    throw refuse("is not valid yet", "Check the clocks of its issuer and of the hub.");
  if (!(rule.audiences ?? ownAudiences).some((each) => [aud].flat().includes(each)))
    throw refuse(
      `has the wrong audience, ${quoted(aud)}`,
      "Have the plugin use the audience in its request, and give the agent one that the policy takes.",
    );
  return { method: "jwt", issuer: rule.issuer, subject, claims: metClaims(payload, demandsOf(rule), subject) };
}

/** Only the values that the rule names are kept: the rest of a credential is not the log's business. */
function metClaims(fields: Fields, demands: Proof["claims"], subject: string): Proof["claims"] {
  const valuesOf = (name: string): string[] =>
    [claimAt(fields, name)]
      .flat()
      .flatMap((each) => (/^(string|number|boolean)$/.test(typeof each) ? String(each) : []));
  const claims = Object.fromEntries(
    Object.entries(demands).map(([name, values]) => [name, values.filter((each) => valuesOf(name).includes(each))]),
  );
  const unmet = unmetClaim(demands, claims);
  if (unmet === undefined) return claims;
  const message = `The credential's claim ${quoted(unmet)} does not admit it to this group.`;
  throw new CredentialRefusal("forbidden", message, SEE_POLICY, subject);
}

export function admitEc2(
  { document, signature }: { document: string; signature: string },
  policies: Policies,
): Admitted {
  const isSignedBy = (certificate: string): boolean => {
    const { publicKey } = new X509Certificate(certificate);
    const isRsa = publicKey.asymmetricKeyType === "rsa";
    return isRsa && verify("sha256", Buffer.from(document), publicKey, Buffer.from(signature, "base64"));
  };
  let refusal = new CredentialRefusal(
    "unauthenticated",
    "No policy of this group has the certificate that signed the EC2 identity document.",
    SEE_POLICY,
  );
  for (const [policy, { spec }] of policies) {
    for (const rule of spec.ec2?.filter(({ certificates }) => certificates.some(isSignedBy)) ?? []) {
      const fields: unknown = JSON.parse(document);
      if (!isRecord(fields) || !isSubject(fields.instanceId)) continue;
      const [issuer, subject] = [`${String(fields.accountId)}/${String(fields.region)}`, fields.instanceId];
      try {
        return {
          policy,
          proof: { method: "ec2", issuer, subject, claims: metClaims(fields, demandsOf(rule), subject) },
        };
      } catch (error) {
        refusal = error as CredentialRefusal;
      }
    }
  }
  throw refusal;
}
