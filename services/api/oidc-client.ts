import { decodeJwt } from "jose";
import * as oidc from "openid-client";
import { Failure, isSafeUrl, messageOf } from "#base";
import { safeUrl } from "./jwt-issuer.ts";

const PROVIDER_TIMEOUT_MS = 10_000;
/** After the provider has failed, so that not every request waits for it. */
const PAUSE_MS = 5000;
/** A token with less life left would expire on its way. */
const LEAST_USEFUL_MS = 2000;
const LONGEST_MARGIN_MS = 60_000;
const USUAL_SCOPES = ["profile", "email", "groups", "offline_access"];

/** All of it is public: the hub tells it to whoever wants to sign in. */
export interface OidcClientSettings {
  readonly issuer: string;
  readonly clientId: string;
  /** Absent: those of the usual ones that the provider lists. */
  readonly scopes?: readonly string[] | undefined;
  /** For the authorization request. Absent: the consent that the standard demands for `offline_access`. */
  readonly parameters?: Readonly<Record<string, string>> | undefined;
}

/** The ID token is what the hub takes, as Kubernetes does: an access token may be opaque, or for another audience. */
export interface OidcTokens {
  readonly token: string;
  readonly refreshToken?: string | undefined;
  /** By this machine's clock, which need not agree with the provider's. */
  readonly renewAt: number;
}

/** What the one who began a sign-in keeps until the provider sends them back. */
export interface SignInAttempt {
  readonly verifier: string;
  readonly state: string;
  readonly nonce: string;
}

/** The provider's flows, for the command line and for the console. A refusal is `unauthenticated`, and an outage `unavailable`. */
export class OidcClient {
  readonly #settings: OidcClientSettings;
  readonly #secret: string | undefined;
  #discovered: Promise<oidc.Configuration> | undefined;

  constructor(settings: OidcClientSettings, secret?: string) {
    this.#settings = settings;
    this.#secret = secret;
  }

  begin(redirectUri: string): Promise<{ url: string; attempt: SignInAttempt }> {
    const attempt = { verifier: oidc.randomPKCECodeVerifier(), state: oidc.randomState(), nonce: oidc.randomNonce() };
    return this.#ask(async (provider) => {
      const scope = this.#scope(provider);
      const { href } = oidc.buildAuthorizationUrl(provider, {
        ...(this.#settings.parameters ?? (scope.split(" ").includes("offline_access") ? { prompt: "consent" } : {})),
        redirect_uri: redirectUri,
        scope,
        state: attempt.state,
        nonce: attempt.nonce,
        code_challenge: await oidc.calculatePKCECodeChallenge(attempt.verifier),
        code_challenge_method: "S256",
      });
      return { url: href, attempt };
    });
  }

  finish(callback: URL, { verifier, state, nonce }: SignInAttempt): Promise<OidcTokens> {
    const checks = { pkceCodeVerifier: verifier, expectedState: state, expectedNonce: nonce };
    return this.#ask(async (provider) => tokensOf(await oidc.authorizationCodeGrant(provider, callback, checks)));
  }

  byDevice(show: (offer: oidc.DeviceAuthorizationResponse) => void): Promise<OidcTokens> {
    return this.#ask(async (provider) => {
      if (!provider.serverMetadata().device_authorization_endpoint)
        throw new Failure("usage", `${this.#settings.issuer} offers no device flow.`, { fix: "Use --browser." });
      const offer = await oidc.initiateDeviceAuthorization(provider, { scope: this.#scope(provider) });
      show(offer);
      return tokensOf(await oidc.pollDeviceAuthorizationGrant(provider, offer));
    });
  }

  /** While the provider is down, the token at hand serves for as long as it lasts. */
  async renew(tokens: OidcTokens): Promise<OidcTokens> {
    const { token, refreshToken = "" } = tokens;
    try {
      return await this.#ask(async (provider) =>
        tokensOf(await oidc.refreshTokenGrant(provider, refreshToken), refreshToken),
      );
    } catch (error) {
      const leftMs = (decodeJwt(token).exp ?? 0) * 1000 - Date.now();
      if (!(error instanceof Failure) || error.code !== "unavailable" || leftMs < LEAST_USEFUL_MS) throw error;
      return { ...tokens, renewAt: Date.now() + Math.min(PAUSE_MS, leftMs - LEAST_USEFUL_MS) };
    }
  }

  /** False: the provider has no way to. */
  revoke(refreshToken: string): Promise<boolean> {
    return this.#ask(async (provider) => {
      if (!provider.serverMetadata().revocation_endpoint) return false;
      await oidc.tokenRevocation(provider, refreshToken, { token_type_hint: "refresh_token" });
      return true;
    });
  }

  #scope(provider: oidc.Configuration): string {
    const listed = provider.serverMetadata().scopes_supported ?? [];
    const scopes = this.#settings.scopes ?? USUAL_SCOPES.filter((each) => listed.includes(each));
    return [...new Set(["openid", ...scopes])].join(" ");
  }

  async #ask<T>(work: (provider: oidc.Configuration) => Promise<T>): Promise<T> {
    try {
      this.#discovered ??= this.#discover().catch((error: unknown) => {
        this.#discovered = undefined;
        throw error;
      });
      return await work(await this.#discovered);
    } catch (error) {
      throw error instanceof Failure ? error : failureOf(error, this.#settings);
    }
  }

  async #discover(): Promise<oidc.Configuration> {
    const issuer = safeUrl(this.#settings.issuer, "The OIDC issuer");
    const provider = await oidc.discovery(
      issuer,
      this.#settings.clientId,
      undefined,
      this.#secret === undefined ? oidc.None() : oidc.ClientSecretBasic(this.#secret),
      { timeout: PROVIDER_TIMEOUT_MS / 1000, execute: issuer.protocol === "http:" ? [oidc.allowInsecureRequests] : [] },
    );
    const { authorization_endpoint, token_endpoint } = provider.serverMetadata();
    if (![authorization_endpoint, token_endpoint].every((url) => isSafeUrl(url ?? "")))
      throw new Error("its discovery document lacks https:// endpoints for signing in");
    return provider;
  }
}

function tokensOf(
  answer: oidc.TokenEndpointResponse & oidc.TokenEndpointResponseHelpers,
  formerRefreshToken?: string,
): OidcTokens {
  const claims = answer.claims();
  if (!claims || !answer.id_token)
    throw new Failure("unauthenticated", "The provider sent no ID token.", { fix: "Sign in again." });
  const lifeMs = (claims.exp - claims.iat) * 1000;
  return {
    token: answer.id_token,
    refreshToken: answer.refresh_token ?? formerRefreshToken,
    renewAt: Date.now() + lifeMs - Math.min(LONGEST_MARGIN_MS, lifeMs / 2),
  };
}

function failureOf(error: unknown, { issuer, clientId }: OidcClientSettings): Failure {
  const isAnswer = error instanceof oidc.ResponseBodyError || error instanceof oidc.AuthorizationResponseError;
  const said = isAnswer
    ? error
    : error instanceof oidc.WWWAuthenticateChallengeError
      ? { error: "invalid_client", ...error.cause[0]?.parameters }
      : undefined;
  const cause = error instanceof Error && error.cause instanceof Error ? `: ${messageOf(error.cause)}` : "";
  const reason = said ? [said.error, said.error_description].filter(Boolean).join(": ") : messageOf(error) + cause;
  if (said && /^(invalid_grant|access_denied|expired_token)$/.test(said.error))
    return new Failure("unauthenticated", `${issuer} refuses the sign-in: ${reason}`, { fix: "Sign in again." });
  return new Failure("unavailable", `Cannot sign in at ${issuer}: ${reason}`, {
    fix: said
      ? `Check how the client ${clientId} is registered there.`
      : "Try again. A private CA of the provider goes in NODE_EXTRA_CA_CERTS.",
    cause: error,
  });
}
