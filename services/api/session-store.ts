import { Failure, sleep } from "#base";
import type { Coordination } from "#platform";
import type { OidcClient, OidcTokens } from "./oidc-client.ts";
import { newSecret, TemporarySecrets } from "./temporary-secrets.ts";

/** Longer than a renewal, which is at most two requests to the provider. */
const LEASE_MS = 25_000;

export type SessionTokens = Pick<OidcTokens, "token"> & Partial<OidcTokens>;

/** Browsers' sessions, at every replica. One that came from the provider renews its token as it is used. */
export class SessionStore {
  readonly #sealed: TemporarySecrets;
  readonly #provider: OidcClient | undefined;

  constructor(coordination: Coordination, provider: OidcClient | undefined) {
    this.#sealed = new TemporarySecrets(coordination, "session");
    this.#provider = provider;
  }

  open(secret: string, tokens: SessionTokens, lifeMs: number): Promise<void> {
    return this.#sealed.keep(secret, textOf(tokens), lifeMs);
  }

  async tokenOf(secret: string): Promise<string | undefined> {
    const holder = newSecret();
    for (; ; await sleep(100)) {
      const tokens = await this.#find(secret);
      if (!isDue(tokens)) return tokens?.token;
      // A refresh token may work only once, and a provider that sees it again ends the sign-in.
      const renewed = await this.#sealed.exclusively(secret, holder, LEASE_MS, () => this.#renew(secret));
      if (renewed) return renewed.token;
    }
  }

  async close(secret: string): Promise<void> {
    await this.#revoke(tokensIn(await this.#sealed.take(secret)));
  }

  async #find(secret: string): Promise<SessionTokens | undefined> {
    return tokensIn(await this.#sealed.find(secret));
  }

  async #renew(secret: string): Promise<{ token: string | undefined }> {
    const tokens = await this.#find(secret);
    if (!isDue(tokens) || !this.#provider) return { token: tokens?.token };
    const next = await this.#provider.renew(tokens).catch(async (error: unknown) => {
      if (error instanceof Failure && error.code === "unauthenticated") await this.#sealed.take(secret);
      throw error;
    });
    if (await this.#sealed.replace(secret, textOf(next))) return next;
    await this.#revoke(next);
    return { token: undefined };
  }

  /** The only copy is gone by now, so a provider that is down keeps nobody signed in. */
  async #revoke(tokens: SessionTokens | undefined): Promise<void> {
    if (tokens?.refreshToken) await this.#provider?.revoke(tokens.refreshToken).catch(() => undefined);
  }
}

function isDue(tokens: SessionTokens | undefined): tokens is OidcTokens {
  return tokens?.refreshToken !== undefined && Date.now() >= (tokens.renewAt ?? 0);
}

/** A token has no space in it. */
function textOf({ token, refreshToken, renewAt }: SessionTokens): string {
  return refreshToken === undefined ? token : `${token} ${renewAt} ${refreshToken}`;
}

function tokensIn(text: string | undefined): SessionTokens | undefined {
  const [token, renewAt, ...rest] = text?.split(" ") ?? [];
  if (token === undefined) return undefined;
  return renewAt === undefined ? { token } : { token, renewAt: Number(renewAt), refreshToken: rest.join(" ") };
}
