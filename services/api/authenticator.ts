import { randomBytes, scrypt, timingSafeEqual } from "node:crypto";
import { rm } from "node:fs/promises";
import { promisify } from "node:util";
import { decodeText, Failure, groupBy } from "#base";
import { createSecretFile, newOperatorToken, readIfPresent, tokenHash, tokenIdOf } from "#platform";
import { derived, resourcesOf } from "#model";
import type { HubState, Token } from "#state";
import { Access, allRightsOf, isAdminToken, issueToken, principalOf, withOffspring, type Call } from "#hub";
import type { HubContext, Principal } from "#hub";
import { Federation, issuerOf, trustsIssuer, untrusted } from "./federation.ts";
import type { OidcVerifier } from "./oidc.ts";

const ADMIN = "admin";

/** A person may have chosen the first admin token, and the log is kept for good: so its hash is salted and slow. */
async function slowHash(token: string, salt: string): Promise<string> {
  const key = (await promisify(scrypt)(token, salt, 32)) as Buffer;
  return `scrypt:${salt}:${key.toString("hex")}`;
}

function sameText(a: string, b: string): boolean {
  return a.length === b.length && timingSafeEqual(Buffer.from(a), Buffer.from(b));
}

export type ApiSession = Pick<Call, "user" | "access" | "token">;

const FIX =
  "Run `hopwise login`, or set HOPWISE_TOKEN to a token. A new hub writes its first to admin-token in its data folder.";
const MOST_REMEMBERED = 10_000;

const usersByLogin = derived((fleet) =>
  groupBy(resourcesOf(fleet, "User").values(), ({ metadata, spec }) => spec.loginName ?? metadata.name),
);

export class Authenticator {
  readonly #state: HubState;
  readonly #oidc: OidcVerifier | undefined;
  readonly #federation = new Federation();
  /** The hashes of OIDC tokens that have passed. */
  readonly #verified = new Set<string>();
  /** Once the admin token has been seen, a fast hash tells it from every other. */
  #admin: { readonly stored: string; readonly fast: string } | undefined;

  constructor(state: HubState, oidc?: OidcVerifier) {
    this.#state = state;
    this.#oidc = oidc;
  }

  /** Whether the token has been good before. It costs next to nothing to tell. */
  knows(token: string | undefined): boolean {
    const hash = tokenHash(token ?? "");
    return (
      this.#issued(token ?? "") !== undefined || this.#verified.has(hash) || sameText(this.#admin?.fast ?? "", hash)
    );
  }

  async sessionOf(text: string | undefined): Promise<ApiSession> {
    if (!text) throw new Failure("unauthenticated", "The hub needs a token.", { fix: FIX });
    const issuer = issuerOf(text);
    const isForeign = issuer !== undefined && (this.#oidc !== undefined || trustsIssuer(this.#state.fleet, issuer));
    const token =
      this.#issued(text) ?? (!isForeign && (await this.isAdmin(text)) ? this.#state.tokens.get(ADMIN) : undefined);
    if (token)
      return this.#session({ ...token, text }, () =>
        this.#state.tokens.get(token.id)?.hash === token.hash ? principalOf(token) : undefined,
      );
    if (issuer === undefined) throw new Failure("unauthenticated", "The hub does not accept this token.", { fix: FIX });

    const session = (await this.#sessionOfJob(text)) ?? (await this.#sessionOfPerson(text, issuer));
    if (this.#verified.size >= MOST_REMEMBERED) this.#verified.clear();
    this.#verified.add(tokenHash(text));
    return session;
  }

  async #sessionOfJob(text: string): Promise<ApiSession | undefined> {
    const job = await this.#federation.verify(text, this.#state.fleet);
    return (
      job &&
      this.#session({ id: undefined, expiresAt: job.expiresAt, text }, () => {
        const subject = job.accountIn(this.#state.fleet);
        return subject === undefined ? undefined : principalOf({ kind: "service-account", subject });
      })
    );
  }

  async #sessionOfPerson(text: string, issuer: string): Promise<ApiSession> {
    if (issuer !== this.#oidc?.options.issuer) throw untrusted(text);
    const { login, groups: oidcGroups, expiresAt } = await this.#oidc.verify(text);
    return this.#session({ id: undefined, expiresAt, text }, () => {
      // A login that two users have is neither's.
      const [user, second] = usersByLogin(this.#state.fleet).get(login) ?? [];
      const name = second ? undefined : user?.metadata.name;
      return {
        name: name ? `user:${name}` : `oidc:${login}`,
        isOperator: false,
        subject: name && `users/${name}`,
        oidcGroups,
      };
    });
  }

  #issued(text: string): Token | undefined {
    const token = this.#state.tokens.get(tokenIdOf(text) ?? "");
    return token && token.kind !== "join" && token.kind !== "machine" && sameText(token.hash, tokenHash(text))
      ? token
      : undefined;
  }

  /** A stream may outlive its token and its roles, so both are looked at anew each time. */
  #session({ id, expiresAt, text }: ApiSession["token"], currentPrincipal: () => Principal | undefined): ApiSession {
    const { fleet } = this.#state;
    let known: { version: object | undefined; access: Access } | undefined;
    const access = (): Access => {
      const principal = currentPrincipal();
      if (!principal || Date.now() >= (expiresAt ?? Infinity))
        throw new Failure("unauthenticated", principal ? "The token has expired." : "The token has been revoked.", {
          fix: "Get a new one.",
        });
      const version = allRightsOf(fleet);
      if (!known || known.version !== version) known = { version, access: new Access(fleet, principal) };
      return known.access;
    };
    return { user: access().principal.name, access, token: { id, expiresAt, text } };
  }

  async isAdmin(token: string): Promise<boolean> {
    const stored = this.#state.tokens.get(ADMIN)?.hash;
    if (stored === undefined) return false;
    if (this.#admin?.stored === stored) return sameText(this.#admin.fast, tokenHash(token));
    if (!sameText(stored, await slowHash(token, stored.split(":")[1] ?? ""))) return false;
    this.#admin = { stored, fast: tokenHash(token) };
    return true;
  }
}

export interface AdminTokenOptions {
  /** From the environment. */
  readonly given: string | undefined;
  /** Where a token that the hub makes is written. */
  readonly path: string;
  /** Replace the admin token, for when all tokens are lost. */
  readonly reset: boolean;
}

/** Gives a new hub its first token. Of several replicas that start at once, one's token wins. */
export async function ensureAdminToken(
  { store, logger }: HubContext,
  authenticator: Authenticator,
  { given, path, reset }: AdminTokenOptions,
): Promise<void> {
  // The flag may stay on over restarts, and the same token is no replacement.
  const replaces = reset && !(given && (await authenticator.isAdmin(given)));
  const isNeeded = (state: HubState): boolean => replaces || ![...state.tokens.values()].some(isAdminToken);
  if (isNeeded(store.state)) {
    if (reset && !given) await rm(path, { force: true });
    // The file comes first: a crash in between must not leave a hub whose token nobody has.
    const made = !given && (await createSecretFile(path, `${newOperatorToken().text}\n`));
    const token = given ?? (await readIfPresent(path, decodeText))?.trim() ?? "";
    if (!/^[\x21-\x7e]+$/.test(token)) {
      throw new Failure(
        "usage",
        `The admin token in ${given ? "HOPWISE_ADMIN_TOKEN" : path} is empty, or has a space or a character outside ASCII.`,
        { fix: "Use a long random word." },
      );
    }
    const hash = await slowHash(token, randomBytes(16).toString("hex"));
    const { revision } = await store.committer.commit({
      author: "system:hub",
      message: "Issue the admin token",
      decide(tx) {
        if (!isNeeded(tx.state)) return;
        const former = tx.state.tokens.get(ADMIN);
        for (const { id } of withOffspring(tx.state.tokens.values(), former ? [former] : []))
          tx.emit({ case: "tokenRevoked", value: { id } });
        issueToken(tx, { id: ADMIN, hash, kind: "operator", subject: ADMIN, expiresAt: undefined });
      },
    });
    if (!given && (await authenticator.isAdmin(token)))
      logger.info({ revision, path }, "wrote the admin token to a file");
    else if (made) await rm(path);
  }
  if (given && !(await authenticator.isAdmin(given))) {
    logger.warn(
      "HOPWISE_ADMIN_TOKEN is ignored, since this hub already has its tokens: --reset-admin-token replaces the admin's",
    );
  }
}
