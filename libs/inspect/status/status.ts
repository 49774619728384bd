import { VERSION } from "#base";
import { asResourceKey, finding, type Finding, type ReleaseKey } from "#model";
import { topologyOf } from "#mesh";
import { lastRolloutStep } from "#state";
import { reviewFindings, type Access, type HubStore } from "#hub";
import { awaitedEdge, troubleFindings } from "../analysis/edges.ts";
import { setAsideFindings } from "../findings/set-aside.ts";
import { progressOf, type ClusterProgress, type Progress, type ProgressScope } from "./progress.ts";
import {
  currentView,
  rolloutHolding,
  takenBackOf,
  viewOfRollout,
  type RolloutView,
  type TakenBack,
} from "./rollout-view.ts";

export interface ClusterStatus extends ClusterProgress {
  /** False: an edge has joined under this name, but there is no such Cluster. */
  readonly declared: boolean;
  readonly network?: string | undefined;
  readonly transit: boolean;
  readonly trustDomain?: string | undefined;
  readonly rootFingerprints: readonly string[];
  readonly edgeVersion?: string | undefined;
  readonly releasedPlan: number;
  readonly confirmedPlan: number;
}

export interface Status extends Progress {
  readonly version: string;
  readonly revision: number;
  readonly plannedRevision: number;
  readonly planner: { readonly id: string; readonly epoch: number };
  readonly clusters: readonly ClusterStatus[];
  readonly findings: readonly Finding[];
  readonly rollout?: RolloutView | undefined;
}

export interface ChangeProgress extends Progress {
  /** The revision at which the planner had dealt with the change. Pass it back, to leave later changes out. */
  readonly plannedAt?: number | undefined;
  readonly done: boolean;
  /** The rollout that holds the change, or that took it back. */
  readonly rollout?: RolloutView | undefined;
  /** Where an abort has undone some of the change, or all. */
  readonly takenBack?: TakenBack | undefined;
}

/** The hub's state as one reader may see it. `present` has the connected sessions, where Redis has answered. */
export interface Sight {
  readonly store: Pick<HubStore, "state" | "releases" | "deliveries" | "revision">;
  readonly present: ReadonlySet<string> | undefined;
  readonly access: Access;
}

export function fleetStatusOf({ store, present, access }: Sight, ofFleet: readonly Finding[]): Status {
  const { state, releases, deliveries } = store;
  const { members } = topologyOf(state.fleet);
  const clusters = [...members.keys(), ...state.edges.keys()].filter((name) => access.knowsCluster(name));
  const progress = progressOf(store, present, {
    clusters,
    isVisible: filterOf(access),
    mayRead: (name) => access.canRead(`Cluster/${name}`),
  });
  // A review may name any team.
  const reviews = access.readsEverything ? reviewFindings(state) : [];
  const undeclared = [...state.edges.keys()].filter((name) => !members.has(name)).sort();
  return {
    version: VERSION,
    revision: store.revision,
    plannedRevision: releases.plannedRevision,
    planner: { id: releases.planner, epoch: releases.epoch },
    rollout: currentView(state, access),
    ...progress,
    clusters: progress.clusters.map((cluster) => {
      const mayRead = access.canRead(`Cluster/${cluster.name}`);
      const [member, record] = mayRead ? [members.get(cluster.name), deliveries.get(cluster.name)] : [];
      return {
        ...cluster,
        declared: members.has(cluster.name),
        network: member?.network,
        transit: member?.transit ?? false,
        trustDomain: member?.trustDomain,
        rootFingerprints: (mayRead && state.fleet.clusterFacts.get(cluster.name)?.rootFingerprints) || [],
        edgeVersion: record?.version,
        releasedPlan: (mayRead && releases.planOfCluster.get(cluster.name)?.plan) || 0,
        confirmedPlan: record?.acks.at(-1)?.plan ?? 0,
      };
    }),
    findings: [
      ...progress.clusters.flatMap((cluster) => [...troubleFindings(cluster)]),
      ...[...state.vipIndex.awaited.keys()].sort().map(awaitedEdge),
      ...undeclared.map(undeclaredCluster),
      ...ofFleet,
      ...reviews,
    ]
      .filter(({ object }) => access.readsEverything || access.canRead(asResourceKey(object)))
      .concat(setAsideFindings(releases, filterOf(access))),
  };
}

export function changeProgressOf(
  { store, present, access }: Sight,
  input: { revision: number; since?: number | undefined; plannedAt?: number | undefined; service?: string | undefined },
): ChangeProgress {
  const { state, releases } = store;
  const from = input.since ?? input.revision;
  const holder = rolloutHolding(state, from, input.revision);
  const rollout = holder && viewOfRollout(state, holder, access);
  const takenBack = takenBackOf(state, input.revision, access);
  if (releases.plannedRevision < Math.max(input.revision, input.plannedAt ? 0 : lastRolloutStep(state)))
    return { done: false, clusters: [], holds: [], heldUpBy: [], rollout, takenBack };
  const plannedAt = input.plannedAt ?? releases.plannedRevision;
  const scope: ProgressScope =
    input.service === undefined
      ? { revisions: { from, to: plannedAt }, isVisible: filterOf(access) }
      : { isVisible: (service) => service === input.service && access.canReadRelease(service) };
  const progress = progressOf(store, present, scope);
  // Each wave is planned at a revision of its own, so there is no last one yet.
  if (rollout) return { done: false, ...progress, rollout, takenBack };
  return { plannedAt, done: progress.clusters.every(({ state }) => state === "in-sync"), ...progress };
}

export function filterOf(access: Access): ((service: ReleaseKey) => boolean) | undefined {
  return access.readsEverything ? undefined : (service) => access.canReadRelease(service);
}

export function undeclaredCluster(name: string): Finding {
  return finding(
    "unknown-cluster",
    `Cluster/${name}`,
    `An edge has joined as ${name}, and waits for a Cluster of that name.`,
    `Apply one, or remove the edge with: hopwise token revoke --edge ${name}`,
  );
}
