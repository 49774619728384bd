import { isoTime, sortedBy, sortedUnique } from "#base";
import { CATCH_ALL_RELEASE, namesOneRelease, type ReleaseKey } from "#model";
import { whyAhead, type HubState } from "#state";
import { acksOf, describeProcess, presenceOfTwin, stampOf, type Ack, type Deliveries, type EdgeRecord } from "#release";
import type { Hold, Releases } from "#release";
import type { EdgeTrouble } from "../analysis/edges.ts";

export interface ClusterProgress extends EdgeTrouble {
  readonly name: string;
  /** `unknown`: Redis, which knows who is connected, does not answer. */
  readonly edge: "connected" | "disconnected" | "not-joined" | "unknown";
  /** `pending`: its edge has not confirmed what was released. `waiting`: more is held back for other clusters. */
  readonly state: "in-sync" | "pending" | "waiting" | "refused";
  readonly pendingRoutes: number;
  readonly waitsFor: readonly string[];
  readonly lastSeen?: string | undefined;
  readonly refusedObjects: number;
  readonly refusals: EdgeRecord["refusals"];
  readonly heldDeletion?: EdgeRecord["heldDeletion"];
  /** The pods of its east-west gateway that have yet to take what its edge has written. */
  readonly laggingPods?: readonly string[];
}

export interface Progress {
  readonly clusters: readonly ClusterProgress[];
  readonly holds: readonly (Hold & { readonly service: ReleaseKey })[];
  /** The clusters that others wait for, and that themselves owe an answer. */
  readonly heldUpBy: readonly string[];
}

export interface ProgressScope {
  /** Only services whose goal changed in these revisions, and only routes released since. */
  readonly revisions?: { readonly from: number; readonly to: number };
  /** Listed even where they have nothing underway. */
  readonly clusters?: Iterable<string>;
  /** Only these services, for a reader who may not see them all. */
  readonly isVisible?: ((service: ReleaseKey) => boolean) | undefined;
  /** The clusters of whose edges such a reader may know more than whether they are connected. */
  readonly mayRead?: (cluster: string) => boolean;
}

interface Folds {
  readonly state: HubState;
  readonly releases: Releases;
  readonly deliveries: Deliveries;
}

interface Tally {
  /** The cluster's latest. */
  readonly ack: Ack | undefined;
  pending: number;
  stuck: boolean;
  readonly waitsFor: Set<string>;
}

/** How far each cluster is, judged by what it has confirmed and not by whether it is connected. */
export function progressOf(
  folds: Folds,
  present: ReadonlySet<string> | undefined,
  { revisions, clusters = [], isVisible, mayRead = () => !isVisible }: ProgressScope,
): Progress {
  const { state, releases, deliveries } = folds;
  const tallies = new Map<string, Tally>();
  const newTally = (cluster: string): Tally => {
    const entry = { ack: acksOf(deliveries, cluster).at(-1), pending: 0, stuck: false, waitsFor: new Set<string>() };
    tallies.set(cluster, entry);
    return entry;
  };
  const tally = (cluster: string): Tally => tallies.get(cluster) ?? newTally(cluster);
  for (const cluster of clusters) tally(cluster);

  const holds: (Hold & { service: ReleaseKey })[] = [];
  for (const [service, record] of releases.services) {
    if (isVisible?.(service) === false) continue;
    const isMeant = (revision: number): boolean =>
      !revisions || (revision >= revisions.from && revision <= revisions.to);
    const hasNewGoal = !revisions || record.revisions.some(isMeant);
    for (const hold of hasNewGoal ? record.holds : []) {
      holds.push({ service, ...hold });
      tally(hold.on);
      for (const cluster of hold.waiting) tally(cluster).waitsFor.add(hold.on);
    }
    for (const cohort of record.cohorts) {
      cohort.clusters.forEach((cluster, index) => {
        const { plan, revision } = stampOf(cohort, index);
        // A change of a hop names no service.
        if (!hasNewGoal && !(plan > cohort.stamp.plan && isMeant(revision))) return;
        const isAwaited = record.holds.length > 0 && record.holds.some(({ on }) => on === cluster);
        if (revision < (revisions?.from ?? 0) && !isAwaited) return;
        // A cluster with no edge owes nothing for a removal, nor for the entry that every cluster gets.
        if ((!cohort.definition || service === CATCH_ALL_RELEASE) && !state.edges.has(cluster) && !isAwaited) return;
        const entry = tally(cluster);
        const stuckAt = entry.ack?.stuck.size ? entry.ack.stuck.get(service) : undefined;
        if (plan <= (stuckAt ?? entry.ack?.plan ?? 0)) return;
        entry.pending++;
        entry.stuck ||= stuckAt !== undefined;
      });
    }
  }

  const listed = sortedBy(tallies, ([name]) => name).map(([name, { pending, stuck, waitsFor }]): ClusterProgress => {
    const record = deliveries.get(name);
    const edge = edgeState(state.edges.has(name), record, present);
    const refusals =
      record?.refusals.filter(({ service }) => !isVisible || (namesOneRelease(service) && isVisible(service))) ?? [];
    const refusedObjects = isVisible ? refusals.length : (record?.refusedObjects ?? 0);
    const refused = stuck || (!revisions && refusedObjects > 0);
    return {
      name,
      edge,
      state: refused ? "refused" : pending > 0 ? "pending" : waitsFor.size > 0 ? "waiting" : "in-sync",
      pendingRoutes: pending,
      waitsFor: [...waitsFor].sort(),
      lastSeen: record && isoTime(edge === "connected" ? Date.now() : record.lastSeen),
      refusedObjects: refused ? refusedObjects : 0,
      refusals: refused ? refusals : [],
      heldDeletion: refused && !isVisible ? record?.heldDeletion : undefined,
      twins: [],
      laggingPods: (edge === "connected" && mayRead(name) && record?.lag?.pods) || [],
      ...(record && edge !== "not-joined" && mayRead(name) && troubleOf(state, name, record, present)),
    };
  });
  const heldUpBy = sortedUnique(holds.map(({ on }) => on)).filter((cluster) => tally(cluster).pending > 0);
  return {
    clusters: listed,
    holds: sortedBy(holds, ({ service, on, reason }) => `${service} ${on} ${reason}`),
    heldUpBy,
  };
}

function troubleOf(
  { lineage }: HubState,
  cluster: string,
  { ahead, process, twin, inventoryProblem, noGroups }: EdgeRecord,
  present: ReadonlySet<string> | undefined,
): EdgeTrouble {
  return {
    ahead: ahead && whyAhead(lineage, ahead),
    twins: process && twin && present?.has(presenceOfTwin(cluster)) ? [process, twin].map(describeProcess) : [],
    inventoryProblem,
    isOutdated: noGroups,
  };
}

function edgeState(
  enrolled: boolean,
  record: EdgeRecord | undefined,
  present: ReadonlySet<string> | undefined,
): ClusterProgress["edge"] {
  if (!enrolled) return "not-joined";
  if (!record || record.closed) return "disconnected";
  return !present ? "unknown" : present.has(record.session) ? "connected" : "disconnected";
}
