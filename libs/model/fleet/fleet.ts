import { DEFAULT_SUFFIX, type ServiceKey } from "../schema/hosts.ts";
import type { ClusterFacts, ServiceFacts } from "./inventory.ts";
import { asResourceKey, isTrafficKind, parseResourceKey, type KindName, type KindWith } from "./resource.ts";
import type { Resource, ResourceKey, ResourceNamed } from "./resource.ts";
import { isServiceKey, type ReleaseKey } from "./release-key.ts";

/** All that routes are computed from: what operators declared, what edges found, and each host's address. */
export interface Fleet {
  /** By kind, then by qualified name. */
  readonly resources: Map<string, Map<string, Resource>>;
  readonly clusterFacts: Map<string, ClusterFacts>;
  /** By service, then by cluster. */
  readonly serviceFacts: Map<ServiceKey, Map<string, ServiceFacts>>;
  /** The same way: the service accounts that an edge last reported, for as long as it reports none. */
  readonly formerAccounts: Map<ServiceKey, Map<string, readonly string[]>>;
  /** By host. It is also the record of which service owns a host. */
  readonly vips: Map<string, Vip>;
  /** Since when, for each cluster whose edge has been away for longer than its `expireAfter`. */
  readonly expired: Map<string, number>;
  /** By table, what is replaced at each write to it. */
  readonly stamps: Map<string, object>;
  /** Only in the fleet of an earlier revision, which the later waves of a rollout go by. */
  readonly overrule?: Overrule;
  /** It was read from files, and is no hub's. */
  readonly isOffline?: boolean;
}

/** What the newest commit denies. It holds in every wave. */
export interface Overrule {
  readonly newest: Fleet;
  /** The only namespaces of each cluster that may call a service. */
  audienceOf(service: ServiceKey): (cluster: string) => readonly string[] | undefined;
  withholderOf(cluster: string, service: ServiceKey): string | undefined;
}

export function hasTrafficKinds(fleet: Fleet): boolean {
  return [...fleet.resources.keys()].some(isTrafficKind);
}

export interface Vip {
  readonly address: string;
  readonly service: ReleaseKey;
  /** The operator chose it. */
  readonly fixed: boolean;
}

export function emptyFleet(): Fleet {
  return {
    resources: new Map(),
    clusterFacts: new Map(),
    serviceFacts: new Map(),
    formerAccounts: new Map(),
    vips: new Map(),
    expired: new Map(),
    stamps: new Map(),
  };
}

/** Changes to either leave the other alone. */
export function copyOfFleet(fleet: Fleet): Fleet {
  const nested = <K, V>(maps: Map<K, Map<string, V>>): Map<K, Map<string, V>> =>
    new Map(Array.from(maps, ([key, map]) => [key, new Map(map)]));
  return {
    resources: nested(fleet.resources),
    clusterFacts: new Map(fleet.clusterFacts),
    serviceFacts: nested(fleet.serviceFacts),
    formerAccounts: nested(fleet.formerAccounts),
    vips: new Map(fleet.vips),
    expired: new Map(fleet.expired),
    ...(fleet.isOffline && { isOffline: true }),
    stamps: new Map(),
  };
}

const NONE = new Map<string, never>();

/** By qualified name, which for a service is its key. */
type Table<Name extends KindName> = ReadonlyMap<
  Name extends KindWith<"service"> ? ServiceKey : string,
  ResourceNamed<Name>
>;

export function resourcesOf<Name extends KindName>(fleet: Fleet, kind: Name): Table<Name> {
  return (fleet.resources.get(kind) ?? NONE) as ReadonlyMap<string, unknown> as Table<Name>;
}

export function organizationSettingOf(fleet: Fleet): ResourceNamed<"OrganizationSetting"> | undefined {
  const [setting] = resourcesOf(fleet, "OrganizationSetting").values();
  return setting;
}

/** What default hosts end in. */
export function hostSuffixOf(fleet: Fleet): string {
  return organizationSettingOf(fleet)?.spec.hostSuffix ?? DEFAULT_SUFFIX;
}

export function resourceAt(fleet: Fleet, key: ResourceKey): Resource | undefined {
  const { kind, name } = parseResourceKey(key);
  return fleet.resources.get(kind)?.get(name);
}

export function allResources(fleet: Fleet): Resource[] {
  return [...fleet.resources.values()].flatMap((ofKind) => [...ofKind.values()]);
}

export function keyedResources(
  fleet: Fleet,
  kinds: Iterable<string> = fleet.resources.keys(),
): [ResourceKey, Resource][] {
  return [...kinds].flatMap((kind) =>
    Array.from(fleet.resources.get(kind) ?? [], ([name, each]): [ResourceKey, Resource] => [
      asResourceKey(`${kind}/${name}`),
      each,
    ]),
  );
}

export function globalServiceOf(fleet: Fleet, key: ReleaseKey): ResourceNamed<"GlobalService"> | undefined {
  return isServiceKey(key) ? resourcesOf(fleet, "GlobalService").get(key) : undefined;
}

/** By cluster. */
export function reportedFactsOf(fleet: Fleet, key: ReleaseKey): ReadonlyMap<string, ServiceFacts> | undefined {
  return isServiceKey(key) ? fleet.serviceFacts.get(key) : undefined;
}

/** A service is shared by a GlobalService, or by being exported in a cluster of the fleet. */
export function isShared(fleet: Fleet, service: ServiceKey): boolean {
  if (resourcesOf(fleet, "GlobalService").has(service)) return true;
  const clusters = resourcesOf(fleet, "Cluster");
  for (const [cluster, facts] of fleet.serviceFacts.get(service) ?? []) {
    if (facts.exported && facts.unshareable === undefined && clusters.has(cluster)) return true;
  }
  return false;
}

/** Accounts that have gone missing still count, or callers would stop checking who answers. */
export function accountsAt(fleet: Fleet, service: ServiceKey, cluster: string): readonly string[] {
  return (
    fleet.formerAccounts.get(service)?.get(cluster) ??
    fleet.serviceFacts.get(service)?.get(cluster)?.serviceAccounts ??
    []
  );
}

export function sharedServices(fleet: Fleet): ServiceKey[] {
  const known = new Set([...resourcesOf(fleet, "GlobalService").keys(), ...fleet.serviceFacts.keys()]);
  return [...known].filter((service) => isShared(fleet, service)).sort();
}

export interface ResourceEdits {
  readonly puts: readonly Resource[];
  readonly deletes: readonly ResourceKey[];
}
