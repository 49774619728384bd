import { Failure, getOrCreate, isoTime, sortedBy } from "#base";
import { asReleaseKey } from "#model";
import { impactOf } from "#state";
import { acksOf, applyObservation, clustersBoundBy, confirmedPlan, type Deliveries } from "#release";
import { commitsOf, noSuchRevision, plansOf, redacted, type Access, type History, type LoggedRevision } from "#hub";
import { logEntryOf, type LogEntry } from "./entries.ts";

export interface ClusterDelivery {
  readonly cluster: string;
  /** The last plan that took the cluster toward this revision, and when it was released. */
  readonly plan: number;
  readonly released: string;
  readonly confirmed: string | null;
}

export interface RevisionStory extends LogEntry {
  /** False: more of it is still held back. */
  readonly fullyReleased: boolean;
  readonly deliveries: readonly ClusterDelivery[];
}

interface RevisionRelease {
  plan: number;
  time: bigint;
  /** The last plan for each service. */
  readonly services: Map<string, number>;
}

/** A commit, with when it was released to each cluster and when each edge confirmed it. */
export async function storyOf(history: History, revision: number, access: Access): Promise<RevisionStory> {
  const found = redacted(await findRevision(history, revision), access);
  if (found.commit.events.length === 0)
    throw new Failure("not-found", `Revision ${revision} changes nothing that you may read.`, {
      fix: "See those that do with: hopwise audit log",
    });
  const { byCluster, fullyReleased } = await releasesOf(history, found, access);

  const confirmed = new Map<string, string>();
  const deliveries: Deliveries = new Map();
  for await (const observation of byCluster.size > 0 ? history.observations() : []) {
    const { cluster, timeMs } = observation;
    const release = byCluster.get(cluster);
    if (!release || confirmed.has(cluster) || !applyObservation(deliveries, observation, Number(timeMs))) continue;
    if ([...release.services].every(([service, plan]) => plan <= confirmedPlan(acksOf(deliveries, cluster), service)))
      confirmed.set(cluster, isoTime(timeMs));
    if (confirmed.size === byCluster.size) break;
  }
  return {
    ...logEntryOf(found),
    fullyReleased,
    deliveries: sortedBy(byCluster, ([cluster]) => cluster).map(([cluster, { plan, time }]) => ({
      cluster,
      plan,
      released: isoTime(time),
      confirmed: confirmed.get(cluster) ?? null,
    })),
  };
}

async function findRevision(history: History, revision: number): Promise<LoggedRevision> {
  let head = 0;
  for await (const each of commitsOf(history)) {
    if (each.revision === revision) return each;
    head = each.revision;
  }
  throw noSuchRevision(revision, head);
}

/** Follows each service whose goal the revision changed, until nothing of it is held. */
async function releasesOf(
  history: History,
  { revision, commit }: LoggedRevision,
  access: Access,
): Promise<{ byCluster: Map<string, RevisionRelease>; fullyReleased: boolean }> {
  const impact = impactOf(commit);
  const isWide =
    impact.topology || commit.events.some(({ body }) => /^(rolloutStarted|waveOpened)$/.test(body.case ?? ""));
  const named = new Set(impact.services);
  const byCluster = new Map<string, RevisionRelease>();
  const underway = new Set<string>();
  let planned = false;
  for await (const { number, plan } of plansOf(history)) {
    if (plan.revision < revision) continue;
    const note = (cluster: string, service: string): void => {
      const release = getOrCreate(byCluster, cluster, () => ({ plan: 0, time: 0n, services: new Map() }));
      Object.assign(release, { plan: number, time: plan.timeMs }).services.set(service, number);
    };
    // A change of a hop is for whichever services pass it.
    for (const { clusters } of isWide && !planned ? plan.hopChanges : [])
      for (const cluster of clusters) if (access.canRead(`Cluster/${cluster}`)) note(cluster, "");
    for (const { service: text, goalChanged, bindings, holds } of plan.services) {
      const service = asReleaseKey(text);
      if (!planned && goalChanged && (isWide || named.has(service)) && access.canReadRelease(service))
        underway.add(service);
      if (!underway.has(service)) continue;
      for (const cluster of clustersBoundBy({ bindings })) note(cluster, service);
      if (holds.length === 0) underway.delete(service);
    }
    planned ||= plan.complete;
    if (planned && underway.size === 0) return { byCluster, fullyReleased: true };
  }
  return { byCluster, fullyReleased: false };
}
