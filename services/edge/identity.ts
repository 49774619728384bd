import { X509Certificate } from "node:crypto";
import { readFile } from "node:fs/promises";
import type { MessageInitShape } from "@bufbuild/protobuf";
import { z } from "zod";
import { EdgeService, type Credentials, type JoinRequestSchema } from "../../proto/gen/hopwise/v1/edge_pb.ts";
import { Failure, messageOf, withDeadline } from "#base";
import { certificateRequest, fingerprintOf, isSignedBy, methodOf, needsRenewal, newKey, type HubLink } from "#platform";
import type { JoinToken, Trust } from "#platform";
import { isFurther, positionSchema, type Position } from "#model";
import type { TextStore } from "#sync";

const enrolledSchema = z.object({
  cluster: z.string(),
  tokenId: z.string(),
  key: z.string(),
  certificate: z.string(),
  authorities: z.array(z.string()),
});
const storedSchema = z.object({
  format: z.literal(1),
  enrolled: enrolledSchema.optional(),
  /** Saved before the token is spent, so that a join whose answer is lost can be asked again. */
  joining: z.object({ tokenId: z.string(), key: z.string() }).optional(),
  /** It is kept with the key, which outlives a pod's data folder. */
  position: positionSchema.optional(),
});

type Stored = z.infer<typeof storedSchema>;

const SAVE_MS = 2000;
/** In the place of a join token's id. */
const BY_ACCOUNT = "service-account";

/** What an edge needs to join with its service account. None of it is a secret. */
export interface Account {
  readonly cluster: string;
  /** Of the hub's CA. */
  readonly fingerprint: string;
  readonly tokenFile: string;
}

/** The edge's key and certificate, and how far it has followed its hub. */
export class EdgeIdentity {
  readonly #store: TextStore;
  readonly #link: HubLink;
  #stored: Stored;
  #saving: Promise<unknown> = Promise.resolve();
  #isUnsaved = false;

  private constructor(store: TextStore, link: HubLink, stored: Stored) {
    this.#store = store;
    this.#link = link;
    this.#stored = stored;
  }

  static async load(store: TextStore, link: HubLink): Promise<EdgeIdentity> {
    const text = await store.load();
    try {
      return new EdgeIdentity(store, link, text === undefined ? { format: 1 } : storedSchema.parse(JSON.parse(text)));
    } catch {
      throw new Failure("corrupt", "The edge's saved identity is damaged, or from a newer version of Hopwise.", {
        fix: "Delete identity.json in its data folder, or the Secret hopwise-edge-identity, and start it with a new join token.",
      });
    }
  }

  /** Absent until the edge has joined. */
  get cluster(): string | undefined {
    return this.#stored.enrolled?.cluster;
  }

  get trust(): Trust {
    const { key, certificate, authorities } = this.#enrolled;
    return { authorities, own: { key, certificate } };
  }

  get needsRenewal(): boolean {
    return needsRenewal(this.#enrolled.certificate, Date.now());
  }

  get expiry(): number {
    return Date.parse(new X509Certificate(this.#enrolled.certificate).validTo);
  }

  get position(): Position | undefined {
    return this.#stored.position;
  }

  /** Never rejects: a store that is down must not hold routes up, and `flush` tries again. */
  async advance(position: Position): Promise<void> {
    if (!isFurther(position, this.position)) return;
    this.#stored = { ...this.#stored, position };
    this.#isUnsaved = true;
    await withDeadline(this.flush(), SAVE_MS, () => new Error("late")).catch(() => undefined);
  }

  /** Saves what has changed, one write at a time. Gives why it could not. */
  flush(): Promise<string | undefined> {
    const saving = this.#saving.then(async () => {
      if (!this.#isUnsaved) return undefined;
      this.#isUnsaved = false;
      try {
        await this.#store.save(JSON.stringify(this.#stored));
        return undefined;
      } catch (error) {
        this.#isUnsaved = true;
        return messageOf(error);
      }
    });
    this.#saving = saving;
    return saving;
  }

  hasJoinedWith(token: JoinToken): boolean {
    return this.#stored.enrolled?.tokenId === token.id;
  }

  isSignedBy(fingerprint: string): boolean {
    const { certificate, authorities } = this.#enrolled;
    return authorities.some(
      (each) => fingerprintOf(each) === fingerprint && isSignedBy(new X509Certificate(certificate), each),
    );
  }

  knowsAuthority(fingerprint: string): boolean {
    return this.#enrolled.authorities.some((each) => fingerprintOf(each) === fingerprint);
  }

  async join(token: JoinToken, signal: AbortSignal): Promise<void> {
    const authorities = await this.#link.authoritiesWith(token.fingerprint, "the join token", signal);
    await this.#enrol(token.cluster, token.id, { token: token.text }, authorities, signal);
  }

  /** With a new key also where it has one, since that may be why it was revoked. */
  async joinByAccount({ cluster, fingerprint, tokenFile }: Account, signal: AbortSignal): Promise<void> {
    // The kubelet replaces the file before the token expires.
    const token = await readFile(tokenFile, "utf8").catch((error: unknown) => {
      throw new Failure("usage", `Cannot read the service-account token: ${messageOf(error)}`, {
        fix: "Check --account-token-file.",
      });
    });
    const authorities = await this.#link.authoritiesWith(fingerprint, "the fingerprint in --hub-fingerprint", signal);
    const account = { cluster, token: token.trim(), isReturning: this.cluster !== undefined };
    await this.#enrol(cluster, BY_ACCOUNT, { account }, authorities, signal);
  }

  async #enrol(
    cluster: string,
    tokenId: string,
    proof: MessageInitShape<typeof JoinRequestSchema>,
    authorities: string[],
    signal: AbortSignal,
  ): Promise<void> {
    let { joining } = this.#stored;
    if (joining?.tokenId !== tokenId) await this.#save({ joining: (joining = { tokenId, key: newKey() }) });
    const request = { ...proof, certificateRequest: await certificateRequest(joining.key) };
    const { credentials } = await this.#link.call(methodOf(EdgeService.method.join), request, signal, { authorities });
    await this.#save({ enrolled: { cluster, ...joining, ...checked(credentials) }, joining: undefined });
  }

  async renew(signal: AbortSignal): Promise<void> {
    const enrolled = this.#enrolled;
    const request = { cluster: enrolled.cluster, certificateRequest: await certificateRequest(enrolled.key) };
    const { credentials } = await this.#link.call(methodOf(EdgeService.method.renew), request, signal, {
      authorities: enrolled.authorities,
    });
    this.#stored = { ...this.#stored, enrolled: { ...enrolled, ...checked(credentials) } };
    // The key is unchanged, so a certificate that cannot be saved is simply renewed again after a restart.
    this.#isUnsaved = true;
    await this.flush();
  }

  get #enrolled(): z.infer<typeof enrolledSchema> {
    if (!this.#stored.enrolled) throw new Error("The edge has not joined.");
    return this.#stored.enrolled;
  }

  /** It counts only once it is saved, and takes its turn with `flush`. */
  #save(change: Partial<Stored>): Promise<void> {
    const saving = this.#saving.then(async () => {
      await this.#store.save(JSON.stringify({ ...this.#stored, ...change }));
      this.#stored = { ...this.#stored, ...change };
    });
    this.#saving = saving.catch(() => undefined);
    return saving;
  }
}

function checked(credentials: Credentials | undefined): { certificate: string; authorities: string[] } {
  if (!credentials?.certificate || credentials.authorities.length === 0)
    throw new Failure("unavailable", "The hub sent no certificate.");
  return { certificate: credentials.certificate, authorities: credentials.authorities };
}
