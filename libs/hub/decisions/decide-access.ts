import { Failure, groupBy, quoted, sortedBy } from "#base";
import { resourcesOf, type ResourceKey } from "#model";
import type { HubState, Token } from "#state";
import type { Principal } from "../rbac/access.ts";
import { forgetIfGone } from "./decide-fleet.ts";
import type { Transaction } from "./transaction.ts";

export function isLive(token: Token, now: number): boolean {
  return now < (token.expiresAt ?? Infinity);
}

export function isAdminToken({ kind, limit }: Token): boolean {
  return kind === "operator" && limit === undefined;
}

/** The key of the User or ServiceAccount whose token it is. */
export function holderOf({ kind, subject }: Pick<Token, "kind" | "subject">): ResourceKey | undefined {
  return kind === "user" ? `User/${subject}` : kind === "service-account" ? `ServiceAccount/${subject}` : undefined;
}

export function principalOf({ kind, subject, limit }: Pick<Token, "kind" | "subject" | "limit">): Principal {
  if (kind === "user") return { name: `user:${subject}`, isOperator: false, subject: `users/${subject}`, limit };
  if (kind === "service-account")
    return { name: `serviceaccount:${subject}`, isOperator: false, subject: `serviceaccounts/${subject}`, limit };
  return { name: subject, isOperator: kind === "operator", limit };
}

/** Such as `4f0c2a9d81be (user ann)`. */
export function describeToken({ id, kind, subject }: Token): string {
  return `${id} (${kind} ${subject})`;
}

/** Those tokens, and all that was made with them, at any remove. */
export function withOffspring(tokens: Iterable<Token>, ended: readonly Token[]): Token[] {
  const madeBy = groupBy(tokens, (token) => token.madeBy ?? "");
  const found = new Set(ended);
  for (const { id } of found) for (const made of madeBy.get(id) ?? []) found.add(made);
  return sortedBy([...found], ({ id }) => id);
}

/** Revokes them with their offspring, unless that would lock everybody out. */
export function endTokens(tx: Transaction, tokens: readonly Token[]): Token[] {
  const ended = withOffspring(tx.state.tokens.values(), tokens);
  for (const { id } of ended) tx.emit({ case: "tokenRevoked", value: { id } });
  const last = ended.find(isAdminToken);
  if (!last || [...tx.state.tokens.values()].some((each) => isAdminToken(each) && isLive(each, tx.stamp.time)))
    return ended;
  throw new Failure("conflict", "That would end the last operator token, and lock everybody out.", {
    fix: "Make one that stands alone first, with: hopwise token create NAME --operator --hand-over",
  });
}

export function issueToken(tx: Transaction, { id, hash, kind, subject, expiresAt, limit, madeBy }: Token): void {
  const cases = {
    operator: "operator",
    join: "cluster",
    user: "user",
    "service-account": "serviceAccount",
    machine: "machineGroup",
  } as const;
  const who = { case: cases[kind], value: subject };
  tx.emit({
    case: "tokenIssued",
    value: { id, hash, expiresMs: BigInt(expiresAt ?? 0), subject: who, limit, madeBy },
  });
}

export function tokenAt({ tokens }: HubState, id: string): Token {
  const token = tokens.get(id);
  if (token) return token;
  throw new Failure("not-found", `There is no token with the id ${quoted(id)}.`, {
    fix: "See them with: hopwise token list",
  });
}

/** Ends the edge's enrolment, and voids the join tokens and the `spec.join` that could start another. */
export function revokeEdge(tx: Transaction, cluster: string, { mayReturn = false } = {}): void {
  const unused = [...tx.state.tokens.values()].filter(({ kind, subject }) => kind === "join" && subject === cluster);
  const enrolled = tx.state.edges.has(cluster);
  const isOpen = resourcesOf(tx.state.fleet, "Cluster").get(cluster)?.spec.join !== undefined;
  if (!enrolled && !isOpen && unused.length === 0) {
    throw new Failure("not-found", `The cluster ${quoted(cluster)} has no edge and no join token.`, {
      fix: "See the edges with: hopwise status",
    });
  }
  for (const id of unused.map((token) => token.id).sort()) tx.emit({ case: "tokenRevoked", value: { id } });
  if (enrolled || isOpen) tx.emit({ case: "edgeRevoked", value: { cluster, mayReturn } });
  forgetIfGone(tx, cluster);
}

/** The same key may ask again, since the first answer may have been lost. */
export function enrolEdge(
  tx: Transaction,
  join: { cluster: string; tokenId: string; hash: string; keyDigest: string },
): void {
  const { cluster, tokenId, hash, keyDigest } = join;
  const enrolled = tx.state.edges.get(cluster);
  if (enrolled?.tokenId === tokenId && enrolled.keyDigest === keyDigest) return;
  const refuse = (why: string): Failure =>
    new Failure("unauthenticated", `The join token ${why}.`, {
      fix: `Make a new one with: hopwise token join ${cluster}`,
    });
  const token = tx.state.tokens.get(tokenId);
  if (enrolled?.tokenId === tokenId) throw refuse("has already been used");
  if (token?.kind !== "join" || token.subject !== cluster || token.hash !== hash)
    throw refuse("is unknown, used or revoked");
  if (!isLive(token, tx.stamp.time)) throw refuse("has expired");
  tx.emit({ case: "edgeJoined", value: { cluster, tokenId, keyDigest } });
}

/** Oldest first. */
export function trustedAuthorities(state: HubState): { fingerprint: string; certificate: string }[] {
  const inOrder = [...state.authorities].sort(([, a], [, b]) => a.revision - b.revision);
  return inOrder.map(([fingerprint, { certificate }]) => ({ fingerprint, certificate }));
}

/** During a rotation, every distributor can prove that it descends from the oldest CA. */
export function fingerprintForTokens(state: HubState): string {
  const [oldest] = trustedAuthorities(state);
  if (oldest) return oldest.fingerprint;
  throw new Failure("unavailable", "The hub has no CA yet.", { fix: "Start a distributor, which makes or loads it." });
}
