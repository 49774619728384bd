import { clusterOfKey, isOnSide, type RouteKey } from "#model";
import { activeRollout, haltedReleaseKeys, type Halt, type HubState, type Rollout } from "#state";
import { confirmedPlan } from "../order/confirmations.ts";
import { acksOf, type Deliveries } from "../plans/deliveries.ts";
import { routeHistoriesOf, type Releases } from "../plans/releases.ts";

export interface Folds {
  readonly state: HubState;
  readonly releases: Releases;
  readonly deliveries: Deliveries;
}

/** `soak`: the open wave has confirmed the change. `pass`: it has had these keys' routes for long enough. */
export type WaveVerdict = { readonly rollout: Rollout } & (
  | { readonly step: "soak" }
  | { readonly step: "pass"; readonly changed: ReadonlyMap<string, readonly RouteKey[]> }
  | { readonly step: "halt"; readonly halt: Halt }
);

export type Passing = Extract<WaveVerdict, { step: "pass" }>;

export function isAwaited({ fleet, edges }: HubState, cluster: string): boolean {
  return fleet.resources.get("Cluster")?.has(cluster) === true && edges.has(cluster) && !fleet.expired.has(cluster);
}

export function skippedClusters({ waves, skipped }: Rollout): Set<string> {
  return new Set(waves.flatMap(({ name, clusters }) => (skipped.includes(name) ? clusters : [])));
}

/** What the edges' answers say about the open wave. `staged` has, by release unit, the route keys that the rollout changes. */
export function judgeWave(
  { state, releases, deliveries }: Folds,
  staged: ReadonlyMap<string, readonly RouteKey[]>,
  { now, steady, settleMs }: { readonly now: number; readonly steady: number; readonly settleMs: number },
): WaveVerdict | undefined {
  const rollout = activeRollout(state);
  // A log may end with a halt that names no causes. It stands aside once they are found.
  if (rollout?.halt) return { rollout, step: "halt", halt: rollout.halt };
  const wave = rollout?.waves[rollout.wave];
  if (!wave || rollout.state !== "running" || releases.plannedRevision < rollout.changedIn) return undefined;
  const inWave = new Set(wave.clusters);
  const [skipped, halted] = [skippedClusters(rollout), haltedReleaseKeys(state)];

  const changed = new Map<string, RouteKey[]>();
  let isConfirmed = true;
  for (const [service, routeKeys] of staged) {
    // It fails already, and by no fault of this change.
    if (halted.has(service)) continue;
    const record = releases.services.get(service);
    const own = routeKeys.filter((routeKey) => inWave.has(clusterOfKey(routeKey)));
    if (own.length > 0) changed.set(service, own);
    if (record?.holds.some(({ waiting }) => waiting.some((cluster) => inWave.has(cluster)))) isConfirmed = false;
    for (const [routeKey, { plan, revision }] of routeHistoriesOf(record)) {
      const cluster = clusterOfKey(routeKey);
      if (revision < rollout.startedIn || skipped.has(cluster) || !isAwaited(state, cluster)) continue;
      const acks = acksOf(deliveries, cluster);
      if (plan <= confirmedPlan(acks, service, now - settleMs)) continue;
      // A refusal of an earlier route says nothing about this one, and a held deletion only waits for an operator.
      const isRefused = plan <= (acks.at(-1)?.plan ?? 0) && plan > confirmedPlan(acks, service);
      if (isRefused && !deliveries.get(cluster)?.heldDeletion)
        return { rollout, step: "halt", halt: refusalIn(deliveries, cluster, service) };
      // An entry that goes ahead of its own wave is part of this one.
      if (inWave.has(cluster) || (isOnSide(routeKey, "serve") && routeKeys.includes(routeKey))) isConfirmed = false;
    }
  }
  if (!isConfirmed) return undefined;
  const soakMs = changed.size > 0 && wave !== rollout.waves.at(-1) ? wave.soakMs : 0;
  if (soakMs > 0 && rollout.confirmedAt === undefined) return { rollout, step: "soak" };
  return soakMs === 0 || steady >= (rollout.confirmedAt ?? 0) + soakMs ? { rollout, step: "pass", changed } : undefined;
}

function refusalIn(deliveries: Deliveries, cluster: string, service: string): Halt {
  const refusals = deliveries.get(cluster)?.refusals ?? [];
  const refusal =
    refusals.find((each) => each.service === service) ?? refusals.find((each) => /^\*?$/.test(each.service));
  return {
    cluster,
    service,
    reason: refusal ? `it refused ${refusal.key}: ${refusal.reason}` : "it refused an object",
  };
}
