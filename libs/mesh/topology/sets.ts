import { groupBy, noteRead, sortedBy, sortedUnique } from "#base";
import { DEFAULT_SET, hierarchyOf, labelFor, parseServiceKey, resourcesOf, type ClusterSelector } from "#model";
import type { Fleet, GlobalService, ProviderEntry, ServiceKey } from "#model";
import { hasLabels } from "./presence.ts";
import { memberOf, MEMBERS, type Member, type Topology } from "./topology.ts";

type Spec = GlobalService["spec"];

export interface ProviderOffer {
  readonly member: Member;
  readonly entry: ProviderEntry;
}

/** What one name means within one cluster set, or within the sets that a GlobalService has joined. */
export interface Sharing {
  readonly set: string;
  /** Absent where exports alone make the service. */
  readonly spec: Spec | undefined;
  /** In order of name. */
  readonly offers: readonly ProviderOffer[];
  /** Whether the name means this service in a cluster. Absent: it does in all. */
  readonly isFor?: (member: Member) => boolean;
}

export function matches({ cluster, clusterSet, network, labels = {} }: ClusterSelector, member: Member): boolean {
  return (
    (cluster === undefined || cluster === member.name) &&
    (clusterSet === undefined || clusterSet === member.clusterSet) &&
    (network === undefined || network === member.network) &&
    hasLabels(member.labels, labels)
  );
}

/** Labels and networks may match anywhere by accident, so only a name reaches into another set. */
function isByName({ cluster, clusterSet }: ClusterSelector): boolean {
  return cluster !== undefined || clusterSet !== undefined;
}

interface Index<T> {
  readonly named: ReadonlyMap<string | undefined, readonly T[]>;
  readonly others: readonly T[];
}

const indexes = new WeakMap<readonly ClusterSelector[], Index<ClusterSelector>>();
const FEW_SELECTORS = 16;

/** The one with the cluster's name, or else the first that selects it. A list may name thousands of clusters. */
export function selectorFor<T extends ClusterSelector>(selectors: readonly T[], member: Member): T | undefined {
  const fits = (each: T): boolean => matches(each, member);
  if (selectors.length <= FEW_SELECTORS)
    return selectors.find((each) => each.cluster === member.name && fits(each)) ?? selectors.find(fits);
  if (!indexes.has(selectors)) {
    const named = groupBy(selectors, ({ cluster }) => cluster);
    indexes.set(selectors, { named, others: named.get(undefined) ?? [] });
  }
  const { named, others } = indexes.get(selectors) as Index<T>;
  return named.get(member.name)?.find(fits) ?? others.find(fits);
}

/** The entry of `providers` that holds for a cluster. */
export function providerEntryFor(spec: Spec | undefined, member: Member): ProviderEntry | undefined {
  return spec?.providers && selectorFor(spec.providers, member);
}

export function providerEntryAt(fleet: Fleet, service: ServiceKey, cluster: string): ProviderEntry | undefined {
  const spec = resourcesOf(fleet, "GlobalService").get(service)?.spec;
  const resource = spec?.providers && resourcesOf(fleet, "Cluster").get(cluster);
  return resource
    ? providerEntryFor(spec, memberOf(fleet, resource))
    : spec?.providers?.find((each) => each.cluster === cluster);
}

/** Each subset of a service asks again, with the same list. */
const selections = new WeakMap<readonly ClusterSelector[], { topology: WeakRef<Topology>; members: Member[] }>();

/** The clusters that these selectors match, in order. */
export function selected(topology: Topology, selectors: readonly ClusterSelector[]): readonly Member[] {
  const known = selections.get(selectors);
  if (known?.topology.deref() === topology) return (noteRead(MEMBERS), known.members);
  const names = selectors.map(({ cluster }) => cluster);
  // A list of names spares a look at every cluster of the fleet.
  const candidates = names.every((name) => name !== undefined)
    ? sortedUnique(names).flatMap((name) => topology.members.get(name) ?? [])
    : [...topology.members.values()];
  const members = candidates.filter((member) => selectorFor(selectors, member));
  if (names.includes(undefined) && selectors.length > 1)
    selections.set(selectors, { topology: new WeakRef(topology), members });
  return members;
}

export function exportersOf(fleet: Fleet, key: ServiceKey): string[] {
  return [...(fleet.serviceFacts.get(key) ?? [])].flatMap(([cluster, { exported, unshareable }]) =>
    exported && unshareable === undefined ? [cluster] : [],
  );
}

/** The Environment that bounds a namespace's services in a cluster, as `tenant/name`. */
export function environmentAt(fleet: Fleet, cluster: string, namespace: string): string | undefined {
  const hierarchy = hierarchyOf(fleet);
  const owner = hierarchy.ownerOf(cluster, namespace);
  // A cluster that only calls may be in the environment without having the namespace.
  const candidates = owner ? [owner] : hierarchy.claimantsOf(namespace);
  const { tenant, environment } = candidates.find((each) => each.environment?.spec.clusters?.includes(cluster)) ?? {};
  return environment && `${tenant}/${environment.metadata.name}`;
}

/** Each cluster's set as far as a namespace goes. Absent: the whole fleet is the default set. */
function boundariesOf(fleet: Fleet, topology: Topology, namespace: string): ((member: Member) => string) | undefined {
  const isBounded = hierarchyOf(fleet)
    .claimantsOf(namespace)
    .some(({ environment }) => environment?.spec.clusters);
  if (!isBounded) return topology.hasSets ? ({ clusterSet }) => clusterSet : undefined;
  return ({ name, clusterSet }) => {
    const environment = environmentAt(fleet, name, namespace);
    return environment === undefined ? clusterSet : labelFor(`${clusterSet}/${environment}`);
  };
}

/** Never empty. `volunteers` offer the service by themselves, which counts only in sets where `providers` has nobody. */
export function sharingsOf(
  fleet: Fleet,
  topology: Topology,
  key: ServiceKey,
  volunteers: readonly string[],
): Sharing[] {
  const spec = resourcesOf(fleet, "GlobalService").get(key)?.spec;
  const declared = selected(topology, spec?.providers ?? []).map((member) => ({
    member,
    entry: providerEntryFor(spec, member) ?? {},
  }));
  const offered = volunteers.toSorted().flatMap((cluster): ProviderOffer[] => {
    const member = topology.members.get(cluster);
    return member ? [{ member, entry: { cluster } }] : [];
  });
  // A selector says where the service may run. Calls must not go where the edge finds that it does not.
  const isThere = ({ member, entry }: ProviderOffer): boolean =>
    (entry.cluster ?? entry.backend) !== undefined ||
    !member.hasReported ||
    fleet.serviceFacts.get(key)?.has(member.name) === true;

  const homeOf = boundariesOf(fleet, topology, parseServiceKey(key).namespace);
  if (!homeOf) return [{ set: DEFAULT_SET, spec, offers: spec?.providers ? declared.filter(isThere) : offered }];

  const joined = sortedUnique(declared.filter(({ entry }) => isByName(entry)).map(({ member }) => homeOf(member)));
  const main = joined.includes(DEFAULT_SET) ? DEFAULT_SET : joined[0];
  const ownSetOf = (member: Member): string => {
    const home = homeOf(member);
    return main !== undefined && joined.includes(home) ? main : home;
  };
  const declaredBySet = groupBy(declared, ({ member }) => ownSetOf(member));
  const hosting = main ?? (declaredBySet.size === 1 ? [...declaredBySet.keys()][0] : undefined);
  const guests = spec?.consumers?.filter(isByName) ?? [];
  const setOf = (member: Member): string => {
    const own = ownSetOf(member);
    return hosting !== undefined && !declaredBySet.has(own) && selectorFor(guests, member) ? hosting : own;
  };
  const sharing = (set: string, governing: Spec | undefined, offers: readonly ProviderOffer[]): Sharing => ({
    set,
    spec: governing,
    offers,
    isFor: (member) => setOf(member) === set,
  });
  const elsewhere = offered.filter(({ member }) => !declaredBySet.has(setOf(member)));
  const sharings = [
    ...sortedBy(declaredBySet, ([set]) => set).map(([set, offers]) => sharing(set, spec, offers.filter(isThere))),
    ...sortedBy(
      groupBy(elsewhere, ({ member }) => setOf(member)),
      ([set]) => set,
    ).map(([set, offers]) => sharing(set, spec?.providers ? undefined : spec, offers)),
  ];
  return sharings.length > 0 ? sharings : [{ set: DEFAULT_SET, spec, offers: [] }];
}
