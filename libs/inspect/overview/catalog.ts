import { sortedBy } from "#base";
import { globalServiceOf, namespaceOfRelease, reportedFactsOf } from "#model";
import { hierarchyOf, hostOfGatewayKey, isServiceKey, isShared, resourcesOf, ROOT, SHARE_SUFFIX } from "#model";
import type { Fleet, ReleaseKey, ServiceFacts } from "#model";
import { consumersOf, cordonAs, gatewayHostKeys, mayConsume, reachOfRelease, resolveServices } from "#mesh";
import { topologyOf, type Topology } from "#mesh";
import type { Access } from "#hub";
import { releasesFor, spreadsOver, type CatalogRelease, type CatalogSpread } from "./splits.ts";

export interface CatalogProvider {
  readonly cluster: string;
  /** `unknown`: no edge has reported the Service there. `away`: its edge has expired, so no route leads there. */
  readonly pods: "ready" | "unready" | "unknown" | "away";
  /** These two are as routing has them, so a cordon bears on them. */
  readonly priority: number;
  readonly weight?: number | undefined;
  readonly cordon?: string | undefined;
}

export interface CatalogCaller {
  readonly cluster: string;
  /** `unready`: no path leads to a ready pod. */
  readonly path: "ready" | "unready" | "none";
}

export interface CatalogSummary {
  /** `namespace/name`, or `gateway:HOST` */
  readonly service: ReleaseKey;
  /** False: edges have found it, and no other cluster can call it. */
  readonly shared: boolean;
  /** It has a GlobalService. */
  readonly declared: boolean;
  readonly hosts: readonly string[];
  readonly ports: readonly number[];
  readonly providers: readonly CatalogProvider[];
  readonly callerCount: number;
  /** The callers that have a path. */
  readonly routedCount: number;
  readonly unshareable?: string | undefined;
}

export interface CatalogEntry extends CatalogSummary {
  readonly callers: readonly CatalogCaller[];
  readonly spreads: readonly CatalogSpread[];
  readonly releases: readonly CatalogRelease[];
}

interface Filter {
  readonly search?: string | undefined;
  readonly shared?: boolean | undefined;
}

function isCallable(fleet: Fleet, service: ReleaseKey): boolean {
  return isServiceKey(service) ? isShared(fleet, service) : hostOfGatewayKey(service) !== undefined;
}

/** The keys of the services that are shared or were discovered, and of gateways' hosts. It resolves none of them. */
export function catalogKeys(fleet: Fleet, access: Access, { search = "", shared }: Filter = {}): ReleaseKey[] {
  const word = search
    .trim()
    .toLowerCase()
    .replace(/^(global)?service\//, "");
  const byHost = new Set<string>();
  if (word)
    for (const [host, { service }] of fleet.vips)
      if (host.includes(word) && !host.endsWith(SHARE_SUFFIX)) byHost.add(service);
  const all = [...resourcesOf(fleet, "GlobalService").keys(), ...fleet.serviceFacts.keys(), ...gatewayHostKeys(fleet)];
  const { readsEverything } = access;
  return [...new Set(all)].filter(
    (key) =>
      (key.includes(word) || byHost.has(key)) &&
      (shared === undefined || shared === isCallable(fleet, key)) &&
      (readsEverything || access.canReadRelease(key)),
  );
}

/** Whether the service's hosts are meant for the cluster, with a path or without. */
export function isCallableFrom(fleet: Fleet, key: ReleaseKey, cluster: string): boolean {
  const services = isCallable(fleet, key) ? resolveServices(fleet, topologyOf(fleet), key) : [];
  const isProvided = services.some(({ providers }) => providers.length > 0);
  return services.some((service) => {
    const member = service.topology.members.get(cluster);
    return member && mayConsume(service, member) && (service.providers.length > 0 || !isProvided);
  });
}

export function catalogEntry(fleet: Fleet, topology: Topology, access: Access, key: ReleaseKey): CatalogEntry {
  const services = isCallable(fleet, key) ? resolveServices(fleet, topology, key) : [];
  if (services.length === 0) return discovered(fleet, access, key);
  const routed = reachOfRelease(fleet, topology, key)?.callers;
  const callers = sortedBy(services.flatMap(consumersOf), ({ name }) => name)
    .filter(({ name }) => access.knowsCluster(name))
    .map(({ name }): CatalogCaller => {
      const leadsToPods = routed?.get(name);
      return { cluster: name, path: leadsToPods === undefined ? "none" : leadsToPods ? "ready" : "unready" };
    });
  return {
    service: key,
    shared: true,
    declared: globalServiceOf(fleet, key) !== undefined,
    hosts: [...new Set(services.flatMap(({ hosts }) => hosts.map(({ name }) => name)))],
    ports: [...new Set(services.flatMap(({ ports }) => ports.map(({ number }) => number)))],
    providers: services
      .flatMap(({ providers }) => providers)
      .map(({ member, ready, facts, priority, weight }) => ({
        cluster: member.name,
        pods: fleet.expired.has(member.name) ? "away" : !ready ? "unready" : facts?.ready ? "ready" : "unknown",
        priority,
        weight,
        cordon: cordonAs("PROVIDER", member),
      })),
    callerCount: callers.length,
    routedCount: callers.filter(({ path }) => path !== "none").length,
    callers,
    spreads: spreadsOver(fleet, access, key, services),
    releases: releasesFor(fleet, access, key),
  };
}

function discovered(fleet: Fleet, access: Access, key: ReleaseKey): CatalogEntry {
  const namespace = namespaceOfRelease(key);
  // Another team may have a Service of this name, where the namespace is theirs.
  const isOwn = ([cluster]: [string, ServiceFacts]): boolean =>
    access.can("READ", "GlobalService", hierarchyOf(fleet).ownerOf(cluster, namespace)?.scope ?? ROOT);
  const found = sortedBy(reportedFactsOf(fleet, key) ?? [], ([cluster]) => cluster).filter(isOwn);
  const ports = new Set(found.flatMap(([, facts]) => facts.ports.map(({ number }) => number)));
  const obstacles = found.map(([, { unshareable }]) => unshareable);
  return {
    service: key,
    shared: false,
    declared: false,
    hosts: [],
    ports: [...ports].sort((a, b) => a - b),
    providers: found.map(([cluster, { ready }]) => ({ cluster, pods: ready ? "ready" : "unready", priority: 0 })),
    callerCount: 0,
    routedCount: 0,
    unshareable: obstacles.includes(undefined) ? undefined : obstacles[0],
    callers: [],
    spreads: [],
    releases: releasesFor(fleet, access, key),
  };
}
