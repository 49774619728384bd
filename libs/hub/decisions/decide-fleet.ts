import { canonicalJson, sameData, sortedBy, sortedUnique } from "#base";
import { isTrafficKind, parseResourceKey, resourceAt, resourceKey, resourcesOf, serviceKey } from "#model";
import type { Inventory, Resource, ResourceKey, ServiceKey, VipRange } from "#model";
import { claimsByClusters } from "#mesh";
import { refuseCostlyReport } from "./costs.ts";
import { endIfReverted, startRollout } from "./decide-rollout.ts";
import { allClaimants, allocate } from "./decide-vips.ts";
import type { Transaction } from "./transaction.ts";

export interface ResourceChange {
  readonly object: ResourceKey;
  readonly change: "created" | "updated" | "unchanged" | "deleted" | "absent";
}

/** Puts and deletes resources as one change, and once `check` has passed settles their hosts' addresses. */
export function changeResources(
  tx: Transaction,
  { puts = [], deletes = [] }: { readonly puts?: readonly Resource[]; readonly deletes?: readonly ResourceKey[] },
  range: VipRange,
  check: () => void = () => undefined,
): ResourceChange[] {
  const { fleet, changedAt } = tx.state;
  const changes: ResourceChange[] = [];
  startRollout(tx, { puts, deletes });
  for (const resource of sortedBy(puts, resourceKey)) {
    const key = resourceKey(resource);
    const before = resourceAt(fleet, key);
    const change = !before ? "created" : sameData(before, resource) ? "unchanged" : "updated";
    if (change !== "unchanged") tx.emit({ case: "resourcePut", value: { key, json: canonicalJson(resource) } });
    changes.push({ object: key, change });
  }
  for (const key of [...new Set(deletes)].sort()) {
    const change = changedAt.has(key) ? "deleted" : "absent";
    if (change === "deleted") tx.emit({ case: "resourceDeleted", value: { key } });
    changes.push({ object: key, change });
  }

  check();

  const services: ServiceKey[] = [];
  const clusters = new Set<string>();
  let [touchesTeams, touchesClusters] = [false, false];
  for (const { object, change } of changes) {
    const { kind, name } = parseResourceKey(object);
    if (change === "unchanged" || change === "absent") continue;
    if (kind === "GlobalService") services.push(name);
    touchesTeams ||= isTrafficKind(kind);
    if (kind !== "Cluster") continue;
    touchesClusters = true;
    // A cluster's exports count only while it is in the fleet.
    if (change !== "updated") clusters.add(name);
    if (resourcesOf(fleet, "Cluster").get(name)?.spec.expireAfter === undefined) markReturned(tx, name);
  }
  // A team's resource may give any release unit a subset, or take its last gateway.
  const others = touchesTeams ? allClaimants(tx.state) : [];
  if (touchesClusters)
    services.push(...[...resourcesOf(fleet, "GlobalService").keys()].filter((each) => claimsByClusters(fleet, each)));
  allocate(tx, [...services, ...servicesReportedBy(tx, clusters), ...others], range);
  for (const cluster of clusters) forgetIfGone(tx, cluster);
  endIfReverted(tx);
  return changes;
}

/** Records what differs from the cluster's last report. A report says nothing about any other cluster. */
export function recordInventory(tx: Transaction, cluster: string, inventory: Inventory, range: VipRange): void {
  const { fleet } = tx.state;
  if (!sameData(fleet.clusterFacts.get(cluster) ?? null, inventory.cluster)) {
    tx.emit({ case: "clusterReported", value: { cluster, json: canonicalJson(inventory.cluster) } });
  }
  const reported = new Map(inventory.services.map((facts) => [serviceKey(facts.namespace, facts.name), facts]));
  const known = new Set([...servicesReportedBy(tx, [cluster]), ...reported.keys()]);
  const changed = [...known]
    .sort()
    .filter((key) => !sameData(fleet.serviceFacts.get(key)?.get(cluster) ?? null, reported.get(key) ?? null));
  for (const service of changed) {
    const facts = reported.get(service);
    tx.emit({ case: "serviceReported", value: { cluster, service, json: facts ? canonicalJson(facts) : "" } });
  }
  allocate(tx, changed, range);
  refuseCostlyReport(tx, cluster);
}

export function markReturned(tx: Transaction, cluster: string): void {
  if (tx.state.fleet.expired.has(cluster)) tx.emit({ case: "clusterReturned", value: { cluster } });
}

/** With neither a Cluster nor an edge left, nothing keeps the inventory true. */
export function forgetIfGone(tx: Transaction, cluster: string): void {
  const { fleet, edges } = tx.state;
  if (edges.has(cluster) || resourcesOf(fleet, "Cluster").has(cluster) || !fleet.clusterFacts.has(cluster)) return;
  tx.emit({ case: "clusterReported", value: { cluster } });
  for (const service of servicesReportedBy(tx, [cluster])) {
    tx.emit({ case: "serviceReported", value: { cluster, service } });
  }
}

function servicesReportedBy({ state }: Transaction, clusters: Iterable<string>): ServiceKey[] {
  return sortedUnique([...clusters].flatMap((cluster) => [...(state.reportedBy.get(cluster)?.keys() ?? [])]));
}
