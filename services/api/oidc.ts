import { readFile } from "node:fs/promises";
import type { JSONWebKeySet } from "jose";
import { decodeText, Failure, isRecord, messageOf } from "#base";
import { claimAt } from "#platform";
import { JwtIssuer, tokenRefusal, safeUrl } from "./jwt-issuer.ts";

export interface OidcOptions {
  readonly issuer: string;
  readonly audiences: readonly string[];
  /** A URL or a file. Absent: the issuer's discovery document names it. */
  readonly jwks: string | undefined;
  readonly userClaim: string;
  readonly groupsClaim: string;
}

export interface OidcIdentity {
  readonly login: string;
  readonly groups: readonly string[];
  readonly expiresAt: number;
}

/** Takes the tokens of the provider at which people sign in. */
export class OidcVerifier {
  readonly options: OidcOptions;
  readonly #issuer: JwtIssuer;

  private constructor(options: OidcOptions, keys: URL | JSONWebKeySet | undefined) {
    this.options = options;
    this.#issuer = new JwtIssuer(options.issuer, keys);
  }

  static async open(options: OidcOptions): Promise<OidcVerifier> {
    const { issuer, jwks } = options;
    if (jwks === undefined) safeUrl(issuer, "--oidc-issuer");
    if (jwks === undefined || jwks.includes("://"))
      return new OidcVerifier(options, jwks === undefined ? undefined : safeUrl(jwks, "--oidc-jwks"));
    try {
      return new OidcVerifier(options, { ...(JSON.parse(decodeText(await readFile(jwks))) as JSONWebKeySet) });
    } catch (error) {
      throw new Failure("usage", `Cannot read the key set ${jwks}: ${messageOf(error)}`, {
        fix: 'Give a JSON file such as {"keys": [...]}.',
      });
    }
  }

  async verify(token: string): Promise<OidcIdentity> {
    const { audiences, userClaim, groupsClaim } = this.options;
    const payload = await this.#issuer.verify(token, audiences);
    const login = claimAt(payload, userClaim);
    if (typeof login !== "string" || !/^[^\p{C}\s]{1,253}$/u.test(login))
      throw tokenRefusal(`its claim ${userClaim} names no user`);
    // Entra lets a user choose the address, and says only in xms_edov that its domain's owner vouches for it.
    if (userClaim === "email" && ![true, "true"].includes((payload.email_verified ?? payload.xms_edov) as string))
      throw tokenRefusal(
        "it does not say that its email is verified",
        "Have the provider send email_verified or xms_edov, or give the hub another --oidc-user-claim.",
      );
    const isElsewhere = isRecord(payload._claim_names) && Object.hasOwn(payload._claim_names, groupsClaim);
    if (claimAt(payload, groupsClaim) === undefined && (isElsewhere || (groupsClaim === "groups" && payload.hasgroups)))
      throw tokenRefusal(
        "its user has more groups than the provider puts in a token",
        "Have the provider send only the groups that are assigned to this application, or use its roles with --oidc-groups-claim.",
      );
    const groups = [claimAt(payload, groupsClaim)].flat().filter((each) => typeof each === "string");
    return { login, groups, expiresAt: (payload.exp ?? 0) * 1000 };
  }
}
