import type { Plan, ServicePlan } from "../../../proto/gen/hopwise/v1/plan_pb.ts";
import { compareText, getOrCreate, Pool } from "#base";
import { asReleaseKey } from "#model";
import { routeKeyIn, storedBindingKey, type BindingKey, type ReleaseKey, type Route, type RouteKey } from "#model";
import { confirmedAt, confirmedPlan, MEMORY_MS } from "../order/confirmations.ts";
import type { RouteHistory } from "../order/history.ts";
import type { Hold, HoldReason } from "../order/holds.ts";
import { forget, rebind, routeHistoryOf, routeOf, type Cohort } from "./cohorts.ts";
import { readDefinition } from "./definitions.ts";
import { acksOf, type Deliveries } from "./deliveries.ts";
import { changeHop, defineGroup, NO_FORMER, type Groups, type NextHopGroup, type PlanStamp } from "./groups.ts";

export interface ServiceRelease {
  readonly cohorts: readonly Cohort[];
  readonly holds: readonly Hold[];
  /** The last few revisions at which its goal was found changed. */
  readonly revisions: readonly number[];
  /** Why the planner cannot plan it. Its routes stay as they are. */
  readonly setAside: string | undefined;
}

/** The fold of the topic `plans`. */
export interface Releases {
  epoch: number;
  planner: string;
  /** The highest revision that a plan names, and the highest that is planned in full. */
  namedRevision: number;
  plannedRevision: number;
  /** The steady time of the latest plan that has one, and that plan's revision. */
  counted?: { readonly revision: number; readonly steady: number };
  readonly services: Map<ReleaseKey, ServiceRelease>;
  readonly groups: Groups;
  /** The services that have a route in each cluster, or had one of late. */
  readonly servicesOfCluster: Map<string, Set<ReleaseKey>>;
  /** The last plan that changed something in each cluster. */
  readonly planOfCluster: Map<string, PlanStamp>;
}

/** A route as the tables have it. */
export interface BoundRoute {
  readonly definition: Route;
  readonly group: NextHopGroup | undefined;
}

export interface Rebinding {
  readonly cluster: string;
  readonly service: ReleaseKey;
  readonly key: BindingKey;
  readonly before: BoundRoute | undefined;
  readonly after: BoundRoute | undefined;
}

/** What a plan has changed. */
export interface Changes {
  readonly bindings: Rebinding[];
  /** Those that were in use, and have other hops now. */
  readonly groups: NextHopGroup[];
}

const names = new Pool<string>(50_000);
const NOTHING: ServiceRelease = { cohorts: [], holds: [], revisions: [], setAside: undefined };

/** Each decoded record brings its own copy of a cluster's name. */
export function sharedName(name: string): string {
  return names.share(name, name);
}

export function emptyReleases(): Releases {
  return {
    epoch: 0,
    planner: "",
    namedRevision: 0,
    plannedRevision: 0,
    services: new Map(),
    groups: new Map(),
    servicesOfCluster: new Map(),
    planOfCluster: new Map(),
  };
}

export function applyPlan(releases: Releases, plan: Plan, number: number): Changes {
  const revision = Number(plan.revision);
  const stamp = { plan: number, revision, time: Number(plan.timeMs) };
  releases.epoch = Number(plan.epoch);
  releases.planner = plan.planner;
  releases.namedRevision = Math.max(releases.namedRevision, revision);
  if (plan.steadyMs) releases.counted = { revision, steady: Number(plan.steadyMs) };
  if (plan.complete) releases.plannedRevision = revision;

  const changed = plan.hopChanges.flatMap((each) => changeHop(releases.groups, each, stamp));
  const redefined = plan.groups.flatMap((each) => defineGroup(releases.groups, each, stamp));
  const changes: Changes = { bindings: [], groups: [...changed, ...redefined] };
  for (const each of plan.services) applyToService(releases, each, stamp, changes.bindings);
  // All its routes were bound anew, and have taken its past along.
  for (const group of redefined) group.former = NO_FORMER;
  for (const list of [changes.groups, changes.bindings])
    for (const { cluster } of list) releases.planOfCluster.set(cluster, stamp);
  return changes;
}

function applyToService(releases: Releases, plan: ServicePlan, stamp: PlanStamp, changes: Rebinding[]): void {
  const { goalChanged, holds, setAside } = plan;
  const record = releases.services.get(asReleaseKey(plan.service)) ?? NOTHING;
  const known = record.cohorts[0]?.definition?.service;
  const service = known === plan.service ? known : asReleaseKey(plan.service);
  let { cohorts } = record;
  for (const { key: given, definition: json, clusters, groups } of plan.bindings) {
    const namesake = cohorts.findLast((each) => each.key === given && each.definition);
    const key = namesake?.key ?? storedBindingKey(given);
    const definition = readDefinition(json, (namesake ?? cohorts.at(-1))?.definition);
    const bound = new Map<string, NextHopGroup | undefined>();
    clusters.forEach((cluster, index) => bound.set(sharedName(cluster), groupNamed(releases, cluster, groups[index])));
    const left = new Map<string, BoundRoute>();
    cohorts = rebind(cohorts, { key, definition, stamp }, bound, (cluster, former, group) => {
      if (former.definition) left.set(cluster, { definition: former.definition, group });
    });
    for (const [cluster, group] of bound) {
      const before = left.get(cluster);
      if (group) group.users++;
      if (before?.group) before.group.users--;
      if (before?.group && before.group !== group) before.group.leftAt = stamp.plan;
      if (definition) getOrCreate(releases.servicesOfCluster, cluster, () => new Set()).add(service);
      changes.push({ cluster, service, key, before, after: definition && { definition, group } });
    }
  }
  releases.services.set(service, {
    cohorts,
    holds: holds.map(({ on, reason, waiting }) => ({
      on: sharedName(on),
      reason: sharedName(reason) as HoldReason,
      waiting: waiting.map(sharedName),
    })),
    revisions: goalChanged ? record.revisions.slice(-15).concat(stamp.revision) : record.revisions,
    setAside: setAside || undefined,
  });
}

function groupNamed({ groups }: Releases, cluster: string, name: string | undefined): NextHopGroup | undefined {
  const group = name ? groups.get(cluster)?.get(name) : undefined;
  if (name && !group) throw new Error(`${cluster} has no group ${name}`);
  return group;
}

/** Keeps the memory in proportion to the fleet, and not to its past. `confirmedBy` gives a plan that a cluster has long had. */
export function forgetReplaced(
  releases: Releases,
  service: ReleaseKey,
  confirmedBy: (cluster: string) => number,
): void {
  const record = releases.services.get(service);
  if (!record) return;
  const cohorts = forget(record.cohorts, confirmedBy);
  if (cohorts.length === 0 && record.holds.length === 0 && !record.setAside) releases.services.delete(service);
  else if (cohorts !== record.cohorts) releases.services.set(service, { ...record, cohorts });
  const emptied = record.cohorts.flatMap(({ definition, clusters }) => (definition ? [] : clusters));
  const remaining = new Set(emptied.length > 0 ? cohorts.flatMap(({ clusters }) => clusters) : []);
  for (const cluster of emptied.filter((each) => !remaining.has(each))) {
    const services = releases.servicesOfCluster.get(cluster);
    if (services?.delete(service) && services.size === 0) releases.servicesOfCluster.delete(cluster);
  }
}

/** One round of forgetting over all the tables, with a pause after each service and cluster. */
export function* sweep(releases: Releases, deliveries: Deliveries, now: () => number): Generator<void, void, void> {
  for (const service of releases.services.keys()) {
    const by = now() - MEMORY_MS;
    forgetReplaced(releases, service, (cluster) => confirmedPlan(acksOf(deliveries, cluster), service, by));
    yield;
  }
  for (const [cluster, groups] of releases.groups) {
    const isLongPast = (plan: number): boolean => confirmedAt(acksOf(deliveries, cluster), plan) <= now() - MEMORY_MS;
    for (const group of groups.values()) {
      if (group.former.length > 0 && isLongPast(group.stamp.plan)) group.former = NO_FORMER;
      if (group.users === 0 && (!deliveries.has(cluster) || isLongPast(group.leftAt))) groups.delete(group.name);
    }
    if (groups.size === 0) releases.groups.delete(cluster);
    yield;
  }
}

/** A service's routes as the safe order sees them: each with its next hops, and with what an edge may still hold. */
export function routeHistoriesOf(record: ServiceRelease | undefined): Map<RouteKey, RouteHistory> {
  const histories = new Map<RouteKey, RouteHistory>();
  for (const cohort of record?.cohorts ?? []) {
    let history: RouteHistory | undefined;
    cohort.clusters.forEach((cluster, index) => {
      const [group, previous] = [cohort.groups[index], cohort.groups[index - 1]];
      const isAlike =
        group?.hops === previous?.hops && group?.name === previous?.name && group?.stamp === previous?.stamp;
      if (!history || !isAlike || group?.former !== previous?.former) history = routeHistoryOf(cohort, index);
      histories.set(routeKeyIn(cluster, cohort.key), history);
    });
  }
  return histories;
}

export function latestRoutes(record: ServiceRelease | undefined): Map<RouteKey, Route> {
  const routes = new Map<RouteKey, Route>();
  for (const { key, definition, clusters, groups } of record?.cohorts ?? []) {
    if (!definition) continue;
    clusters.forEach((cluster, index) =>
      routes.set(routeKeyIn(cluster, key), routeOf(definition, groups[index]?.name, groups[index]?.hops)),
    );
  }
  return routes;
}

/** Each cohort that a cluster is in, with its place there. */
export function cohortsIn(
  releases: Releases,
  cluster: string,
): { service: ReleaseKey; cohort: Cohort; index: number }[] {
  const [found, name] = [[] as ReturnType<typeof cohortsIn>, sharedName(cluster)];
  for (const service of releases.servicesOfCluster.get(cluster) ?? []) {
    for (const cohort of releases.services.get(service)?.cohorts ?? []) {
      const index = cohort.clusters.indexOf(name);
      if (index >= 0) found.push({ service, cohort, index });
    }
  }
  return found;
}

/** The most recently bound come last, since they decide an object that several routes render. */
export function boundIn(releases: Releases, cluster: string): BoundRoute[] {
  return cohortsIn(releases, cluster)
    .sort((a, b) => a.cohort.stamp.plan - b.cohort.stamp.plan || compareText(a.service, b.service))
    .flatMap(({ cohort: { definition, groups }, index }) => (definition ? { definition, group: groups[index] } : []));
}

export function releasedRoutes(releases: Releases, cluster: string): Route[] {
  return boundIn(releases, cluster).map(({ definition, group }) => routeOf(definition, group?.name, group?.hops));
}
