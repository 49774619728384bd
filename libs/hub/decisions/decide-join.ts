import { Failure, sameData } from "#base";
import { resourcesOf, type ClusterJoin } from "#model";
import type { Transaction } from "./transaction.ts";

/** In the place of a join token's id. */
const BY_ACCOUNT = "service-account";

export interface AccountJoin {
  readonly cluster: string;
  /** The declaration that the token was checked against. */
  readonly join: ClusterJoin;
  readonly keyDigest: string;
  /** An edge that has lost its place takes it from no other, or two would replace each other for ever. */
  readonly isReturning: boolean;
}

/** The same key may ask again, since the first answer may have been lost. */
export function enrolByAccount(tx: Transaction, { cluster, join, keyDigest, isReturning }: AccountJoin): void {
  const { fleet, edges, joinGenerations } = tx.state;
  if (!sameData(resourcesOf(fleet, "Cluster").get(cluster)?.spec.join ?? null, join))
    throw new Failure("unavailable", `The Cluster ${cluster} has changed while the token was checked.`);
  const enrolled = edges.get(cluster);
  if (enrolled?.keyDigest === keyDigest) return;
  const { generation = 0, ended } = joinGenerations.get(cluster) ?? {};
  const raise = `set spec.join.generation of its Cluster to ${generation + 1}`;
  if (ended === "withheld")
    throw new Failure("forbidden", `A restore of the hub has withheld the edge of ${cluster}.`, {
      fix: `Run \`hopwise reinstate Edge/${cluster}\`, or ${raise}.`,
    });
  if (ended === "revoked" || (join.generation ?? 0) < generation)
    throw new Failure("forbidden", `The edge of ${cluster} was revoked, or its spec.join is an outdated one.`, {
      fix: `Once the cluster can be trusted, ${raise}.`,
    });
  if (enrolled && isReturning)
    throw new Failure("forbidden", `Another edge has joined as ${cluster} since this one did.`, {
      fix: "Stop this one. To have it take over, delete its Secret hopwise-edge-identity and start it again.",
    });
  tx.emit({ case: "edgeJoined", value: { cluster, tokenId: BY_ACCOUNT, keyDigest } });
}
