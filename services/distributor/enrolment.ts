import { X509Certificate } from "node:crypto";
import type { AccountProof, JoinRequest, RenewRequest } from "../../proto/gen/hopwise/v1/edge_pb.ts";
import { Failure } from "#base";
import { edgeNameIn, isSignedBy, issueEdgeCertificate, keyDigestOf, parseJoinToken, requestedKey } from "#platform";
import type { Authority } from "#platform";
import { EDGE_ACCOUNT, isDnsLabel } from "#model";
import type { HubState } from "#state";
import { AccountTokenVerifier, enrolByAccount, enrolEdge, trustedAuthorities, type HubContext } from "#hub";

const MOST_TOKEN_LENGTH = 16_384;

/** Whom a certificate shows at the other end of a stream. */
export interface Peer {
  readonly cluster: string;
  readonly keyDigest: string;
  /** The fingerprint of the authority that signed it. */
  readonly authority: string;
  readonly expiresAt: number;
}

export interface Issued {
  readonly credentials: { certificate: string; authorities: string[] };
}

export function peerOf(state: HubState, rawCertificate: Buffer | undefined): Peer {
  const certificate = rawCertificate && new X509Certificate(rawCertificate);
  const cluster = certificate && edgeNameIn(certificate);
  const authority = certificate && trustedAuthorities(state).find((each) => isSignedBy(certificate, each.certificate));
  if (!certificate || !cluster || !authority)
    throw new Failure("unauthenticated", "The stream needs a valid certificate from this hub.");
  return {
    cluster,
    keyDigest: keyDigestOf(certificate),
    authority: authority.fingerprint,
    expiresAt: Date.parse(certificate.validTo),
  };
}

/** TLS checks a certificate once. A stream lasts, so this is asked again for as long as it does. */
export function refusalOf(state: HubState, peer: Peer, now: number): Failure | undefined {
  if (state.edges.get(peer.cluster)?.keyDigest !== peer.keyDigest) return notEnrolled(peer.cluster);
  if (now >= peer.expiresAt) return new Failure("unauthenticated", "The edge's certificate has expired.");
  if (!state.authorities.has(peer.authority))
    return new Failure("unauthenticated", "The CA of the edge's certificate has been retired.");
  return undefined;
}

function notEnrolled(cluster: string): Failure {
  return new Failure("forbidden", "This edge has been revoked or replaced.", {
    fix: `Start it with a new token from: hopwise token join ${cluster}`,
  });
}

/** Gives edges their certificates. What enrols an edge is its key, so one that was away past expiry can renew. */
export class EdgeEnroller {
  readonly #context: HubContext;
  readonly #authority: () => Authority;
  readonly #certificateMs: number;
  readonly #accounts = new AccountTokenVerifier();

  constructor(context: HubContext, authority: () => Authority, certificateMs: number) {
    this.#context = context;
    this.#authority = authority;
    this.#certificateMs = certificateMs;
  }

  authorities(): string[] {
    return trustedAuthorities(this.#context.store.state).map(({ certificate }) => certificate);
  }

  async join(request: JoinRequest): Promise<Issued> {
    if (request.account) return this.#joinByAccount(request.account, request.certificateRequest);
    const { cluster, id: tokenId, hash } = parseJoinToken(request.token);
    const key = await requestedKey(request.certificateRequest);
    const { revision } = await this.#context.store.committer.commit({
      author: `edge:${cluster}`,
      message: "Join the fleet",
      decide: (tx) => enrolEdge(tx, { cluster, tokenId, hash, keyDigest: key.digest }),
    });
    this.#context.logger.info({ revision, cluster }, "edge joined");
    return this.#issue(cluster, key);
  }

  async #joinByAccount({ cluster, token, isReturning }: AccountProof, certificateRequest: string): Promise<Issued> {
    const { store, logger } = this.#context;
    if (!isDnsLabel(cluster) || token.length > MOST_TOKEN_LENGTH)
      throw new Failure("invalid", "The cluster's name or the service-account token is not usable.");
    if (!(await store.sync())) throw new Failure("unavailable", "The hub cannot read its log.");
    const join = await this.#accounts.verify(store.state, cluster, token, Date.now());
    const key = await requestedKey(certificateRequest);
    const { revision } = await store.committer.commit({
      author: `edge:${cluster}`,
      message: `Join the fleet as the service account ${join.serviceAccount ?? EDGE_ACCOUNT} of ${join.issuer}`,
      decide: (tx) => enrolByAccount(tx, { cluster, join, keyDigest: key.digest, isReturning }),
    });
    logger.info({ revision, cluster, issuer: join.issuer }, "edge joined");
    return this.#issue(cluster, key);
  }

  async renew({ cluster, certificateRequest }: RenewRequest): Promise<Issued> {
    const { store } = this.#context;
    const key = await requestedKey(certificateRequest);
    // With the log down, edges that were enrolled when it was last read still renew.
    const isCurrent = await store.sync();
    if (store.state.edges.get(cluster)?.keyDigest === key.digest) return this.#issue(cluster, key);
    throw isCurrent ? notEnrolled(cluster.slice(0, 63)) : new Failure("unavailable", "The hub cannot read its log.");
  }

  async #issue(cluster: string, { publicKey }: Awaited<ReturnType<typeof requestedKey>>): Promise<Issued> {
    const certificate = await issueEdgeCertificate(this.#authority(), cluster, publicKey, this.#certificateMs);
    return { credentials: { certificate, authorities: this.authorities() } };
  }
}
