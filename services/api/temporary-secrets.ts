import { createCipheriv, createDecipheriv, createHmac, randomBytes } from "node:crypto";
import type { Coordination } from "#platform";

const CIPHER = "aes-256-gcm";
const [NONCE_BYTES, TAG_BYTES] = [12, 16];

export function newSecret(): string {
  return randomBytes(24).toString("base64url");
}

/**
 * Secrets that stand in for a token for a while, at every replica. The store has each token encrypted under its
 * stand-in, which only the holder has: so reading the store reveals no token, and writing to it makes none.
 */
export class TemporarySecrets {
  readonly #coordination: Coordination;
  readonly #purpose: "sign-in" | "session";

  constructor(coordination: Coordination, purpose: "sign-in" | "session") {
    this.#coordination = coordination;
    this.#purpose = purpose;
  }

  keep(secret: string, token: string, ttlMs: number): Promise<void> {
    return this.#coordination.post(this.#box(secret), this.#seal(secret, token), ttlMs);
  }

  /** It lasts no longer for that. False: it has gone meanwhile, and stays gone. */
  replace(secret: string, token: string): Promise<boolean> {
    return this.#coordination.replace(this.#box(secret), this.#seal(secret, token));
  }

  /** Does the work unless another holder, at any replica, is at work on this secret. */
  async exclusively<T>(secret: string, holder: string, ms: number, work: () => Promise<T>): Promise<T | undefined> {
    const lease = this.#box(secret);
    if (!(await this.#coordination.holdLease(lease, holder, ms))) return undefined;
    return work().finally(() => this.#coordination.releaseLease(lease, holder).catch(() => undefined));
  }

  async find(secret: string): Promise<string | undefined> {
    return this.#unseal(secret, await this.#coordination.peek(this.#box(secret)));
  }

  /** Of any number who try at once, one gets the token. */
  async take(secret: string): Promise<string | undefined> {
    return this.#unseal(secret, await this.#coordination.collect(this.#box(secret)));
  }

  #derive(use: "key" | "box", secret: string): Buffer {
    return createHmac("sha256", secret).update(`${this.#purpose} ${use}`).digest();
  }

  #box(secret: string): string {
    return `${this.#purpose}:${this.#derive("box", secret).toString("hex")}`;
  }

  #seal(secret: string, token: string): string {
    const nonce = randomBytes(NONCE_BYTES);
    const cipher = createCipheriv(CIPHER, this.#derive("key", secret), nonce);
    return Buffer.concat([nonce, cipher.update(token), cipher.final(), cipher.getAuthTag()]).toString("base64");
  }

  #unseal(secret: string, [message]: readonly string[]): string | undefined {
    if (message === undefined) return undefined;
    const sealed = Buffer.from(message, "base64");
    try {
      const nonce = sealed.subarray(0, NONCE_BYTES);
      const decipher = createDecipheriv(CIPHER, this.#derive("key", secret), nonce, { authTagLength: TAG_BYTES });
      decipher.setAuthTag(sealed.subarray(-TAG_BYTES));
      return Buffer.concat([decipher.update(sealed.subarray(NONCE_BYTES, -TAG_BYTES)), decipher.final()]).toString();
    } catch {
      // A damaged entry is as good as none: its holder signs in again.
      return undefined;
    }
  }
}
