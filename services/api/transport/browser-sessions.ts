import type { FastifyInstance, FastifyRequest } from "fastify";
import { z } from "zod";
import { Buckets, Failure, isoTime, sha256 } from "#base";
import type { Coordination } from "#platform";
import { oneOf } from "#model";
import { checkedInput, type Operation } from "#hub";
import type { OidcClient, OidcClientSettings } from "../oidc-client.ts";
import { SessionStore, type SessionTokens } from "../session-store.ts";
import { newSecret, TemporarySecrets } from "../temporary-secrets.ts";
import type { RequestGate } from "./gate.ts";

const KEY_HEADER = "hopwise-session";
const LIFE_MS = 12 * 3_600_000;
const AGAIN = "Get a new link with: hopwise console";

const [short, pageUrl] = [z.string().min(1).max(100), z.url({ protocol: /^https?$/ }).max(16_384)];

const proof = oneOf(
  z.strictObject({
    code: z.string().max(100).optional(),
    token: z.string().optional(),
    oidc: z.strictObject({ callback: pageUrl, verifier: short, state: short, nonce: short }).optional(),
  }),
  ["code", "token", "oidc"],
);

export interface SingleSignOn {
  readonly console: OidcClient | undefined;
  readonly commandLine: OidcClientSettings | undefined;
}

/** How one can sign in. It needs no token. */
export interface SignInMethods {
  readonly console: boolean;
  readonly commandLine?: OidcClientSettings | undefined;
}

/** Links and sessions stay in memory for hours, so nobody may make them as fast as other requests. */
export function signInLimit(): (user: string) => void {
  const buckets = new Buckets(1, 100);
  return (user) => {
    if (!buckets.take(user))
      throw new Failure("too-many", `${user} signs in too often.`, { fix: "Wait a second, and try again." });
  };
}

/**
 * A session has two halves, and neither works alone. No script can read the cookie. The key is in the page's own
 * storage and comes in a header, which no other origin can read or make a browser send: not even another port of this
 * host, which does get the cookie.
 */
export class BrowserSessions {
  readonly #links: TemporarySecrets;
  readonly #sessions: SessionStore;
  readonly #sso: SingleSignOn | undefined;
  readonly #exchanges = new Buckets(10, 200);

  constructor(coordination: Coordination, sso?: SingleSignOn) {
    this.#links = new TemporarySecrets(coordination, "sign-in");
    this.#sessions = new SessionStore(coordination, sso?.console);
    this.#sso = sso;
  }

  /** What the request has in place of an Authorization header. */
  async authorizationOf(request: FastifyRequest, operation: Operation): Promise<string | undefined> {
    if (keyOf(request) === undefined) return undefined;
    refuseOtherSites(request);
    const token = await this.#sessions.tokenOf(secretOf(request));
    if (token === undefined) throw new Failure("unauthenticated", "The session has ended.", { fix: "Sign in again." });
    if (operation.makesCredential)
      throw new Failure("forbidden", "A browser's session makes no tokens or links, which could outlive it.", {
        fix: "Use the command line.",
      });
    return `Bearer ${token}`;
  }

  serve(app: FastifyInstance, gate: RequestGate): void {
    const limit = signInLimit();
    app.get("/v1/sign-in", (): SignInMethods => ({
      console: !!this.#sso?.console,
      commandLine: this.#sso?.commandLine,
    }));
    // The page keeps the attempt, so a stranger can make the hub store nothing, and cannot finish it for another.
    app.post("/v1/sign-in", { bodyLimit: 64 * 1024 }, async (request, reply) => {
      refuseOtherSites(request);
      const { redirectUri } = checkedInput(z.strictObject({ redirectUri: pageUrl }), request.body);
      return reply.header("cache-control", "no-store").send(await this.#provider(request).begin(redirectUri));
    });
    app.post("/v1/session", { bodyLimit: 64 * 1024 }, async (request, reply) => {
      refuseOtherSites(request);
      const tokens = await this.#tokensFor(request);
      const { session } = await gate.admit({ method: "POST" }, `Bearer ${tokens.token}`, request.ip);
      limit(session.user);
      const [key, cookie, now] = [newSecret(), newSecret(), Date.now()];
      const lifeMs = tokens.refreshToken ? LIFE_MS : Math.min(LIFE_MS, (session.token.expiresAt ?? Infinity) - now);
      await this.#sessions.open(`${key}.${cookie}`, tokens, lifeMs);
      return reply
        .header("set-cookie", cookieFor(request, key, cookie, lifeMs))
        .header("cache-control", "no-store")
        .send({ key, expires: isoTime(now + lifeMs) });
    });
    app.delete("/v1/session", async (request, reply) => {
      refuseOtherSites(request);
      await this.#sessions.close(secretOf(request));
      return reply.header("set-cookie", cookieFor(request, keyOf(request) ?? "", "", 0)).send({});
    });
  }

  async #tokensFor(request: FastifyRequest): Promise<SessionTokens> {
    const { code, token: given, oidc } = checkedInput(proof, request.body);
    if (oidc) return this.#provider(request).finish(new URL(oidc.callback), oidc);
    const token = code === undefined ? given?.trim() : await this.#links.take(code);
    if (token === undefined)
      throw new Failure("unauthenticated", "This link has been used, or has expired.", { fix: AGAIN });
    return { token };
  }

  /** Strangers come here, and must not be able to flood the provider in the hub's name. */
  #provider({ ip }: FastifyRequest): OidcClient {
    if (!this.#sso?.console)
      throw new Failure("not-found", "This hub has no single sign-on.", { fix: "Start it with --oidc-client-id." });
    if (!this.#exchanges.take(ip))
      throw new Failure("too-many", "This address signs in too often.", { fix: "Wait a second, and try again." });
    return this.#sso.console;
  }
}

function refuseOtherSites({ headers }: FastifyRequest): void {
  if ((headers["sec-fetch-site"] ?? "same-origin") === "same-origin") return;
  throw new Failure("forbidden", "The request comes from another site's page.", {
    fix: "Open the console at the hub's own address.",
  });
}

function keyOf({ headers }: FastifyRequest): string | undefined {
  return headers[KEY_HEADER]?.toString();
}

/** Hubs on several ports of one host share a cookie jar, so each session has a name of its own. */
function cookieName(key: string): string {
  return `hopwise-${sha256(key).slice(0, 8)}`;
}

function secretOf(request: FastifyRequest): string {
  const key = keyOf(request) ?? "";
  const prefix = `${cookieName(key)}=`;
  const cookie = request.headers.cookie?.split(/; */).find((each) => each.startsWith(prefix));
  return `${key}.${cookie?.slice(prefix.length) ?? ""}`;
}

function cookieFor({ headers, protocol }: FastifyRequest, key: string, value: string, lifeMs: number): string {
  // Behind a proxy that ends TLS, only the browser knows.
  const isSecure = protocol === "https" || headers.origin?.startsWith("https:");
  const attributes = `Path=/; Max-Age=${Math.ceil(lifeMs / 1000)}; HttpOnly; SameSite=Strict`;
  return `${cookieName(key)}=${value}; ${attributes}${isSecure ? "; Secure" : ""}`;
}
