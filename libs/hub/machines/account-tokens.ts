import { decodeJwt, type JWTPayload } from "jose";
import { Failure, getOrCreate, isoTime, messageOf, quoted } from "#base";
import { CLOCK_TOLERANCE_SECONDS, discoverKeySet, joinAudience } from "#platform";
import { EDGE_ACCOUNT, resourcesOf, type ClusterJoin } from "#model";
import type { HubState } from "#state";
import { JwtVerifier } from "./credentials.ts";

/** Whoever had the cluster for a moment can make a token that expires in years. */
const MOST_AGE_SECONDS = 3600;
const DISCOVERY_MS = 5000;
/** Also for a failure, so that strangers cannot make the hub dial the issuer at will. */
const REMEMBER_MS = 10_000;

/** Checks the service-account tokens with which edges join. */
export class AccountTokenVerifier {
  readonly #signatures = new JwtVerifier();
  readonly #keyUrls = new Map<string, Promise<string>>();

  /** Gives the declaration that admits the token. */
  async verify(state: HubState, cluster: string, token: string, now: number): Promise<ClusterJoin> {
    const join = resourcesOf(state.fleet, "Cluster").get(cluster)?.spec.join;
    const claims = claimsOf(token);
    // One answer for all three, since anybody may ask.
    if (!join || join.issuer !== claims.iss || !(await this.#signatures.isSigned(token, await this.#withKeys(join))))
      throw new Failure(
        "unauthenticated",
        `No Cluster ${cluster} trusts this service-account token's issuer and key.`,
        {
          fix: `Declare spec.join in that Cluster, with the issuer ${quoted(claims.iss)} and its keys.`,
        },
      );
    const audiences = [...state.authorities.keys()].map((fingerprint) => joinAudience(cluster, fingerprint));
    checkClaims(claims, join, audiences, now / 1000);
    return join;
  }

  async #withKeys(join: ClusterJoin): Promise<ClusterJoin> {
    const { issuer, jwks, jwksUri } = join;
    if (jwks !== undefined || jwksUri !== undefined) return join;
    const found = getOrCreate(this.#keyUrls, issuer, () => {
      setTimeout(() => this.#keyUrls.delete(issuer), REMEMBER_MS).unref();
      return discoverKeys(issuer);
    });
    return { issuer, jwksUri: await found };
  }
}

function claimsOf(token: string): JWTPayload {
  try {
    return decodeJwt(token);
  } catch {
    throw new Failure("unauthenticated", "The service-account token is not a JWT.", {
      fix: "Give the edge the file of a projected token.",
    });
  }
}

function checkClaims(claims: JWTPayload, join: ClusterJoin, audiences: readonly string[], seconds: number): void {
  const { sub, aud, exp, iat, nbf = iat } = claims;
  const refuse = (why: string, fix: string): Failure =>
    new Failure("unauthenticated", `The service-account token ${why}.`, { fix });
  const subject = `system:serviceaccount:${(join.serviceAccount ?? EDGE_ACCOUNT).replace("/", ":")}`;
  if (sub !== subject)
    throw refuse(`is of ${quoted(sub)}, not of ${subject}`, "Name the edge's account in spec.join.serviceAccount.");
  if (!audiences.some((each) => [aud].flat().includes(each)))
    throw refuse("is for another audience", `Project it with the audience ${audiences.join(" or ")}.`);
  const renew = "Give the edge a projected token, which the kubelet renews, and check the clocks.";
  if (typeof exp !== "number" || typeof iat !== "number" || typeof nbf !== "number")
    throw refuse("does not say when it was made and when it expires", renew);
  if (nbf - CLOCK_TOLERANCE_SECONDS > seconds) throw refuse("is not valid yet", renew);
  if (exp + CLOCK_TOLERANCE_SECONDS <= seconds) throw refuse(`expired at ${isoTime(Math.max(0, exp) * 1000)}`, renew);
  if (iat + MOST_AGE_SECONDS <= seconds) throw refuse("is more than an hour old", renew);
}

async function discoverKeys(issuer: string): Promise<string> {
  try {
    return (await discoverKeySet(issuer, DISCOVERY_MS)).href;
  } catch (error) {
    throw new Failure("unavailable", `The hub cannot get the keys of ${quoted(issuer)}: ${messageOf(error)}`, {
      fix: "Let the hub reach the issuer, or give the keys in the Cluster's spec.join.jwks.",
    });
  }
}
