import { createLocalJWKSet, createRemoteJWKSet, errors, jwtVerify } from "jose";
import type { JSONWebKeySet, JWTPayload, JWTVerifyGetKey } from "jose";
import { Failure, isSafeUrl, messageOf } from "#base";
import { CLOCK_TOLERANCE_SECONDS, discoverKeySet, JWT_ALGORITHMS, KEY_SET_ERROR } from "#platform";

const TIMEOUT_MS = 5000;
const RETRY_MS = 2000;

export function tokenRefusal(why: string, fix = "Get a new one from the provider, for this hub's audience."): Failure {
  return new Failure("unauthenticated", `The OIDC token is refused: ${why}.`, { fix });
}

/** Whoever can change the keys on their way can be anybody. */
export function safeUrl(text: string, what: string): URL {
  if (isSafeUrl(text)) return new URL(text);
  throw new Failure("usage", `${what} is not an https:// URL.`, { fix: "Plain HTTP is taken only on loopback." });
}

/** Checks one issuer's tokens. It sends no request before the first of them: a hub must start while its issuers are down. */
export class JwtIssuer {
  readonly #issuer: string;
  #keys: Promise<JWTVerifyGetKey> | undefined;

  /** With no keys, the issuer's discovery document names them. */
  constructor(issuer: string, keys?: URL | JSONWebKeySet) {
    this.#issuer = issuer;
    this.#keys = keys && Promise.resolve(keys instanceof URL ? remoteKeys(keys) : createLocalJWKSet(keys));
  }

  async verify(token: string, audiences: readonly string[]): Promise<JWTPayload> {
    const keys: JWTVerifyGetKey = async (...args) => (await this.#findKeys())(...args);
    try {
      const { payload } = await jwtVerify(token, keys, {
        issuer: this.#issuer,
        audience: [...audiences],
        algorithms: JWT_ALGORITHMS,
        requiredClaims: ["exp"],
        clockTolerance: CLOCK_TOLERANCE_SECONDS,
      });
      return payload;
    } catch (error) {
      const isOfToken = error instanceof errors.JOSEError && !KEY_SET_ERROR.test(error.code);
      if (isOfToken) throw tokenRefusal(error instanceof errors.JWTExpired ? "it has expired" : error.message);
      throw new Failure("unavailable", `The hub cannot get the keys of ${this.#issuer}: ${messageOf(error)}`, {
        fix: "Try again, or use a token of the hub's own.",
      });
    }
  }

  #findKeys(): Promise<JWTVerifyGetKey> {
    return (this.#keys ??= this.#discover().catch((error: unknown) => {
      setTimeout(() => (this.#keys = undefined), RETRY_MS).unref();
      throw error;
    }));
  }

  async #discover(): Promise<JWTVerifyGetKey> {
    return remoteKeys(await discoverKeySet(this.#issuer, TIMEOUT_MS));
  }
}

function remoteKeys(url: URL): JWTVerifyGetKey {
  return createRemoteJWKSet(url, { timeoutDuration: TIMEOUT_MS });
}
