import { counted, groupBy, listed, sortedUnique } from "#base";
import { ANY, hostOfGatewayKey, isConfiguration, isServiceKey, isShared, type Fleet, type ReleaseKey } from "#model";
import { isCutOff, reachOfRelease, resolveServices, routedKeysOf, topologyOf, type Reach, type Service } from "#mesh";
import { routedConsumers, unlessSetAside, type Topology } from "#mesh";
import { impactOf } from "#state";
import { touchedReleaseKeys } from "./at-risk.ts";
import { teamOffers } from "./team-offers.ts";
import type { Transaction } from "./transaction.ts";

const MOST_NAMED = 5;

export interface Loss {
  /** `route`: the release unit stays. `service`: it goes. `part`: a host, port or subset goes. `cluster`: the caller does. */
  readonly kind: "route" | "service" | "part" | "cluster";
  /** Or the key of the resource that offered it. It decides who may be told. */
  readonly releaseKey: ReleaseKey;
  /** What can no longer be called, in words. */
  readonly target: string;
  /** Empty where the callers are not known, as outside the fleet. */
  readonly clusters: readonly string[];
}

/** What callers have of a release unit. */
interface CallerView {
  readonly reach: Reach;
  readonly isShared: boolean;
  /** What its name means in a cluster. */
  readonly serviceIn: (cluster: string) => Service | undefined;
  /** By caller, the clusters whose pods it can call by their own names. */
  readonly podsIn: ReadonlyMap<string, readonly { readonly provider: string }[]>;
}

/**
 * The calls that work before the transaction and not after it. It looks only at what the events bear on. `meant` has the keys
 * of the resources that were asked to go, whose own going is no loss.
 */
export function lossesIn(tx: Transaction, meant: ReadonlySet<string> = new Set()): Loss[] {
  const impact = impactOf(tx);
  return [
    ...lossesOfReleases(tx, meant),
    ...(impact.teams ? lossesOfTeams(tx, meant) : []),
    ...emptiedClusters(
      tx,
      impact.clusters.filter((name) => !meant.has(`Cluster/${name}`)),
    ),
  ];
}

function lossesOfReleases(tx: Transaction, meant: ReadonlySet<string>): Loss[] {
  const { fleet } = tx.state;
  const releaseKeys = sortedUnique(touchedReleaseKeys(tx, { anyPathWillDo: true })).filter(
    (releaseKey) => !isConfiguration(releaseKey) && !meant.has(`GlobalService/${releaseKey}`),
  );
  if (releaseKeys.length === 0) return [];
  const called = tx.lookBack(() => {
    const topology = topologyOf(fleet);
    return releaseKeys.flatMap((releaseKey) => {
      const before = offerOf(fleet, topology, releaseKey);
      return before?.reach.callers.size ? [{ releaseKey, before }] : [];
    });
  });
  if (called.length === 0) return [];
  const topology = topologyOf(fleet);
  return called.flatMap(({ releaseKey, before }) => {
    const callers = [...before.reach.callers.keys()].filter((cluster) => topology.members.has(cluster));
    return between(releaseKey, callers, before, offerOf(fleet, topology, releaseKey)).filter(
      ({ clusters }) => clusters.length > 0,
    );
  });
}

function offerOf(fleet: Fleet, topology: Topology, releaseKey: ReleaseKey): CallerView | undefined {
  const [reach, services] = [reachOfRelease(fleet, topology, releaseKey), resolveServices(fleet, topology, releaseKey)];
  const serviceIn = (cluster: string): Service | undefined => {
    const member = topology.members.get(cluster);
    return member && services.find(({ isFor }) => isFor?.(member) ?? true);
  };
  // The pods of one cluster have the same paths.
  const pods = new Map(
    services.flatMap((each) => each.pods ?? []).map((pod) => [pod.providers[0]?.member.name ?? "", pod]),
  );
  const calls = [...pods].flatMap(([provider, pod]) =>
    (unlessSetAside(fleet, () => routedConsumers(fleet, pod)) ?? []).map(({ name }) => ({ name, provider })),
  );
  return (
    reach && {
      reach,
      isShared: isServiceKey(releaseKey) && isShared(fleet, releaseKey),
      serviceIn,
      podsIn: groupBy(calls, ({ name }) => name),
    }
  );
}

/** In words. A gateway's hosts are among the teams' offers, and nobody calls the host of a Service that only fails over. */
function partsIn({ isShared: shared, serviceIn, podsIn }: CallerView, cluster: string): string[] {
  const { hosts = [], ports = [] } = (shared ? serviceIn(cluster) : undefined) ?? {};
  return [
    ...hosts.map(({ name }) => `the host ${name}`),
    ...ports.map(({ number }) => `the port ${number}`),
    ...(podsIn.get(cluster) ?? []).map(({ provider }) => `the named pods in ${provider}`),
  ];
}

function between(
  releaseKey: ReleaseKey,
  callers: readonly string[],
  before: CallerView,
  after: CallerView | undefined,
): Loss[] {
  const name = hostOfGatewayKey(releaseKey) ?? releaseKey;
  if (before.isShared && !after?.isShared) return [{ kind: "service", releaseKey, target: name, clusters: callers }];
  if (!after) return [];
  const isCut = (cluster: string): boolean => isCutOff(cluster, before.reach, after.reach);
  const others = callers.filter((cluster) => !isCut(cluster));
  const hidden = others.filter((cluster) =>
    narrows(before.serviceIn(cluster)?.audienceIn(cluster), after.serviceIn(cluster)?.audienceIn(cluster)),
  );
  const lostParts = others.flatMap((cluster) => {
    const kept = partsIn(after, cluster);
    return partsIn(before, cluster).flatMap((part) => (kept.includes(part) ? [] : [{ part, cluster }]));
  });
  return [
    { kind: "route", releaseKey, target: name, clusters: callers.filter(isCut) },
    { kind: "part", releaseKey, target: `${name} in some namespaces`, clusters: hidden },
    ...Array.from(
      groupBy(lostParts, ({ part }) => part),
      ([part, lost]): Loss => ({
        kind: "part",
        releaseKey,
        target: `${part} of ${name}`,
        clusters: lost.map(({ cluster }) => cluster),
      }),
    ),
  ];
}

function narrows(before: readonly string[] = [ANY], after: readonly string[] = [ANY]): boolean {
  return !after.includes(ANY) && before.some((namespace) => !after.includes(namespace));
}

function lossesOfTeams(tx: Transaction, meant: ReadonlySet<string>): Loss[] {
  const { fleet } = tx.state;
  const [before, after] = [tx.lookBack(() => teamOffers(fleet)), teamOffers(fleet)];
  return [...before].flatMap(([target, keys]): Loss[] => {
    const releaseKey = after.has(target) ? undefined : keys.find((key) => !meant.has(key));
    return releaseKey === undefined ? [] : [{ kind: "part", releaseKey, target, clusters: [] }];
  });
}

/** A cluster that leaves the fleet has all its routes taken away. */
function emptiedClusters(tx: Transaction, touched: readonly string[]): Loss[] {
  const { fleet, changedAt } = tx.state;
  const unseen = new Set(touched.filter((name) => !changedAt.has(`Cluster/${name}`)));
  if (unseen.size === 0) return [];
  return tx.lookBack(() => {
    const [topology, emptied] = [topologyOf(fleet), [] as string[]];
    for (const releaseKey of routedKeysOf(fleet)) {
      for (const caller of reachOfRelease(fleet, topology, releaseKey)?.callers.keys() ?? [])
        if (unseen.delete(caller)) emptied.push(caller);
      if (unseen.size === 0) break;
    }
    return emptied
      .sort()
      .map((name) => ({ kind: "cluster", releaseKey: `Cluster/${name}`, target: "every service", clusters: [name] }));
  });
}

/** Each completes "It cuts off". What the reader may not see is only counted. */
export function describeLosses(
  losses: readonly Loss[],
  isVisible: (releaseKey: ReleaseKey) => boolean,
  most = MOST_NAMED,
): string[] {
  const visible = losses.filter(({ releaseKey }) => isVisible(releaseKey));
  const emptied = visible.flatMap(({ kind, clusters }) => (kind === "cluster" ? clusters : []));
  const named = visible.filter(({ kind }) => kind !== "cluster").slice(0, most);
  const told = new Set(named);
  const others = new Set(
    losses.filter((each) => each.kind !== "cluster" && !told.has(each)).map(({ releaseKey }) => releaseKey),
  );
  const unnamed = losses.filter(({ kind }) => kind === "cluster").length - emptied.length;
  return [
    ...(emptied.length > 0 ? [`${listed(emptied)} from every service`] : []),
    ...(unnamed > 0 ? [`${counted(unnamed, "other cluster")} from every service`] : []),
    ...named.map(({ clusters, target }) =>
      clusters.length > 0 ? `${listed(clusters)} from ${target}` : `the callers of ${target}`,
    ),
    ...(others.size > 0 ? [`the callers of ${counted(others.size, "other service")}`] : []),
  ];
}
