import { getOrCreate, sortedUnique } from "#base";
import { accountsAt, ANY, ANY_IDENTITY, completePort, defaultHost, defaultPortName, hostOfGatewayKey } from "#model";
import { hostsOf, hostSuffixOf, isClustersetHost, isServiceKey, isShared, namespacesIn, parseServiceKey } from "#model";
import { partOwnersOf, POD_NAME_LABEL, podOf, resourcesOf, shareHost, targetName, type Backing } from "#model";
import type { Fleet, GlobalService, Labels, Port, ProviderEntry, ReleaseKey, ServiceFacts, ServiceKey } from "#model";
import { hasLabels, hasReadyPods } from "../topology/presence.ts";
import { exportersOf, selected, selectorFor, sharingsOf, type Sharing } from "../topology/sets.ts";
import type { Member, Topology } from "../topology/topology.ts";
import { failoverClusters, regionalFailoverOf } from "../traffic/failover.ts";
import { withholderOf } from "../traffic/guarded.ts";
import { derivedNamesOf } from "../traffic/pod-names.ts";
import { ownRoutesOf, type RouteNode } from "../traffic/steerers.ts";
import { releasesOf, subsetsOf } from "../traffic/versions.ts";
import { underCordons } from "./cordons.ts";
import { resolveGatewayHost } from "./gateway-host.ts";
import { portGroupsOf } from "./port-groups.ts";
import { addressedHosts, variantService, type Provider, type Service } from "./routable.ts";
import { topologyFor } from "./transit.ts";

type Spec = GlobalService["spec"];

interface Options {
  /** Where no edge has reported, a Service that would fail over is taken to be in the clusters that its team names. */
  readonly assume?: boolean;
}

/** What a release unit is in each cluster set that has it. */
export function resolveServices(fleet: Fleet, usual: Topology, key: ReleaseKey, options: Options = {}): Service[] {
  return servicesAsDeclared(fleet, usual, key, options).map(underCordons);
}

function servicesAsDeclared(fleet: Fleet, usual: Topology, key: ReleaseKey, { assume = false }: Options): Service[] {
  const gatewayHost = hostOfGatewayKey(key);
  if (gatewayHost !== undefined)
    return resolveGatewayHost(fleet, topologyFor(fleet, usual, [gatewayHost]), gatewayHost);
  if (!isServiceKey(key)) return [];
  if (isShared(fleet, key)) {
    const topology = topologyFor(fleet, usual, hostsOf(fleet, key));
    return sharingsOf(fleet, topology, key, exportersOf(fleet, key)).map((sharing) => {
      const hosts = sharing.spec?.hosts ?? [defaultHost(key, hostSuffixOf(fleet))];
      return withDerivedNames(fleet, serviceOf(fleet, topology, key, sharing, hosts, sharing.spec?.consumers));
    });
  }
  const failingOver = failoverClusters(fleet, key, { assume });
  if (failingOver.length < 2) return [];
  const hosts = [shareHost(targetName(key))];
  const topology = topologyFor(fleet, usual, hosts);
  return sharingsOf(fleet, topology, key, failingOver).map((sharing) => {
    const consumers = sharing.offers.map(({ member }) => ({ cluster: member.name }));
    return serviceOf(fleet, topology, key, sharing, hosts, consumers);
  });
}

/** What a release unit's hosts mean in one cluster. */
export function serviceFrom(
  fleet: Fleet,
  topology: Topology,
  key: ReleaseKey,
  cluster: string,
  options?: Options,
): Service | undefined {
  const member = topology.members.get(cluster);
  return member && resolveServices(fleet, topology, key, options).find(({ isFor }) => isFor?.(member) ?? true);
}

/** In every set. */
export function providersOf(fleet: Fleet, topology: Topology, key: ReleaseKey): Provider[] {
  return resolveServices(fleet, topology, key).flatMap(({ providers }) => providers);
}

function serviceOf(
  fleet: Fleet,
  topology: Topology,
  key: ServiceKey,
  { set, spec, offers, isFor }: Sharing,
  hostNames: readonly string[],
  consumers: Service["consumers"],
): Service {
  const present = offers.map((offer) => {
    const facts = fleet.serviceFacts.get(key)?.get(offer.member.name);
    return { ...offer, facts: facts?.unshareable === undefined ? facts : undefined };
  });
  const ports = portsOf(
    spec,
    present.flatMap(({ facts }) => facts ?? []),
    (port) => routesRequests(fleet, key, port),
  );
  const declaredAccounts = spec?.serviceAccounts?.length ? spec.serviceAccounts : undefined;
  const knownAccounts =
    declaredAccounts ?? sortedUnique(offers.flatMap(({ member }) => accountsAt(fleet, key, member.name)));
  const { namespace } = parseServiceKey(key);
  const identitiesIn = (trustDomain: string, accounts: readonly string[]): string[] =>
    accounts.length > 0
      ? sortedUnique(accounts).map((account) => `spiffe://${trustDomain}/ns/${namespace}/sa/${account}`)
      : [ANY_IDENTITY];
  const usualIdentities = new Map<string, string[]>();
  let usualBacking: Backing | undefined;

  const providers = present.map(({ entry, member, facts }): Provider => {
    const [own, { trustDomain }] = [declaredAccounts ? [] : accountsAt(fleet, key, member.name), member];
    // A provider with no pod yet will most likely run under the accounts that the others use.
    const identities =
      own.length > 0
        ? identitiesIn(trustDomain, own)
        : getOrCreate(usualIdentities, trustDomain, () => identitiesIn(trustDomain, knownAccounts));
    const withheldBy = withholderOf(fleet, member.name, key);
    const backed = (): Backing | undefined => backingOf(spec, entry, facts, ports);
    const isUsual = facts === undefined && entry.backend === undefined;
    const backing = withheldBy !== undefined ? undefined : isUsual ? (usualBacking ??= backed()) : backed();
    return {
      member,
      priority: entry.priority ?? 0,
      weight: entry.weight,
      ready: facts === undefined || facts.ready || !isAbout(facts, backing),
      pods: facts && isAbout(facts, backing) ? facts.readyPods : undefined,
      backing,
      withheldBy,
      identities,
      facts,
    };
  });

  const isAnotherSets = spec === undefined && resourcesOf(fleet, "GlobalService").has(key);
  const owners = partOwnersOf(fleet, `GlobalService/${key}`);
  const service: Service = {
    key,
    target: targetName(key),
    topology,
    hosts: addressedHosts(fleet, key, hostNames),
    ports,
    providers,
    set,
    isFor,
    consumers,
    isEnforced: true,
    audienceIn: isAnotherSets ? () => undefined : audienceOfService(fleet, key),
    regionalFailover: regionalFailoverOf(fleet, owners[0]),
    variants: [],
  };
  const variants = subsetsOf(fleet, key).map(({ name, labels }) => ({
    ...variantService(fleet, service, name),
    providers: providers.map((provider) => narrowed(provider, labels)),
  }));
  return { ...service, variants, portGroups: portGroupsOf(fleet, service) };
}

/** Of a service's pods times its consumers. It keeps pods' names from taking the service past a limit. */
const MOST_POD_ROUTES = 10_000;

function withDerivedNames(fleet: Fleet, service: Service): Service {
  const { key, providers } = service;
  if (!isServiceKey(key) || !providers.some(({ facts }) => facts?.export ?? facts?.podNames)) return service;
  const derived = derivedNamesOf(fleet, key);
  const isExported = providers.some(({ facts }) => facts?.export);
  const named = (own: readonly string[], found: readonly string[]): Pick<Service, "hosts" | "mcsHosts"> => {
    const added = found.filter((host) => !own.includes(host) && (isExported || !isClustersetHost(host)));
    return { hosts: addressedHosts(fleet, key, [...own, ...added]), mcsHosts: new Set(added.filter(isClustersetHost)) };
  };
  const byCluster = new Map(providers.map((provider) => [provider.member.name, provider]));
  const pods = derived.pods.flatMap(({ name, cluster, hosts }): Service[] => {
    const provider = byCluster.get(cluster);
    if (!provider?.facts || !isAbout(provider.facts, provider.backing)) return [];
    // No other pod can stand in for it, so its route stays whatever its readiness or its cluster's weight.
    const only = { ...narrowed(provider, { [POD_NAME_LABEL]: name }), priority: 0, weight: undefined, ready: true };
    const target = podOf(service.target, cluster, name);
    return only.backing
      ? [{ ...service, ...named([], hosts), target, providers: [only], variants: [], portGroups: [] }]
      : [];
  });
  const room = pods.length > 0 ? Math.floor(MOST_POD_ROUTES / Math.max(1, consumersOf(service).length)) : 0;
  const own = service.hosts.map(({ name }) => name);
  const unnamedPods = derived.leftOut + Math.max(0, pods.length - room);
  return { ...service, ...named(own, derived.hosts), pods: pods.slice(0, room), unnamedPods };
}

/** A backend's pods cannot be told apart, so it has no subsets. */
function narrowed(provider: Provider, labels: Labels): Provider {
  const { backing, facts, ready } = provider;
  const fits =
    backing &&
    "selector" in backing &&
    Object.entries(labels).every(([key, value]) => (backing.selector[key] ?? value) === value);
  if (!fits) return { ...provider, backing: undefined };
  const selector = { ...backing.selector, ...labels };
  return {
    ...provider,
    backing: { ...backing, selector },
    // Edges count a Service's pods, and not a subset's.
    pods: undefined,
    ready: ready && (!facts || !isAbout(facts, backing) || hasReadyPods(facts, selector)),
  };
}

export function audienceOfService(fleet: Fleet, key: ServiceKey): Service["audienceIn"] {
  const isPrivate = resourcesOf(fleet, "GlobalService").get(key)?.spec.visibility === "WORKSPACE";
  const audience = isPrivate
    ? partOwnersOf(fleet, `GlobalService/${key}`).flatMap(({ patterns }) => patterns)
    : undefined;
  const overruling = fleet.overrule?.audienceOf(key);
  return (cluster) => {
    const [own, today] = [audience && namespacesIn(audience, cluster), overruling?.(cluster)];
    if (!own || !today) return own ?? today;
    return own.includes(ANY) ? today : own.filter((each) => today.includes(each) || today.includes(ANY));
  };
}

export function mayConsume(service: Pick<Service, "consumers" | "audienceIn" | "isFor">, member: Member): boolean {
  if (service.isFor?.(member) === false || service.audienceIn(member.name)?.length === 0) return false;
  return !service.consumers || selectorFor(service.consumers, member) !== undefined;
}

export function consumersOf({ topology, consumers, audienceIn, isFor }: Service): Member[] {
  const candidates = consumers ? selected(topology, consumers) : [...topology.members.values()];
  return candidates.filter((member) => mayConsume({ consumers: undefined, audienceIn, isFor }, member));
}

/** Whether a team has asked for something of a port that takes seeing its requests. */
function routesRequests(fleet: Fleet, key: ServiceKey, port: number): boolean {
  const isForHttp = ({ resource: { spec } }: RouteNode): boolean =>
    (spec.portLevelSettings?.find((each) => each.port === port)?.trafficType ?? "HTTP") === "HTTP";
  return (
    ownRoutesOf(fleet, key).some(isForHttp) || releasesOf(fleet).has(key) || failoverClusters(fleet, key).length > 1
  );
}

/**
 * The declared ports, or else every port that any provider has. One with no protocol is sniffed only where that is
 * needed, since a caller then has to speak first.
 */
function portsOf(
  spec: Spec | undefined,
  allFacts: readonly ServiceFacts[],
  needsSniffing: (port: number) => boolean,
): Port[] {
  const found = allFacts.flatMap((facts) => facts.ports);
  const candidates =
    spec?.ports?.map((declared): Port => {
      const same =
        declared.appProtocol === undefined ? found.find(({ number }) => number === declared.number) : undefined;
      return {
        ...completePort(declared),
        ...(same && declared.protocol === undefined && { protocol: same.protocol, isSniffed: same.isSniffed }),
      };
    }) ?? found;
  const byNumber = new Map<number, Port>();
  const names = new Set<string>();
  for (const { name: wanted, number, protocol, isSniffed } of candidates) {
    if (byNumber.has(number)) continue;
    let name = wanted;
    for (let n = 0; names.has(name); n++) name = defaultPortName(protocol, number) + (n > 0 ? `-${n}` : "");
    names.add(name);
    byNumber.set(number, { name, number, protocol, ...(isSniffed && needsSniffing(number) && { isSniffed }) });
  }
  return [...byNumber.values()].sort((a, b) => a.number - b.number);
}

function backingOf(
  spec: Spec | undefined,
  { backend }: ProviderEntry,
  facts: ServiceFacts | undefined,
  ports: readonly Port[],
): Backing | undefined {
  const targetPorts: Record<string, number> = {};
  const byNumber = <T extends { number: number }>(all: readonly T[] = []): Map<number, T> =>
    new Map(all.toReversed().map((each) => [each.number, each]));
  const [declaredPorts, foundPorts] = [byNumber(spec?.ports), byNumber(facts?.ports)];
  for (const { name, number } of ports) {
    const [declared, found] = [declaredPorts.get(number), foundPorts.get(number)];
    if (!declared && facts && !found) continue;
    // A backend is a Service, which listens on its own port and not on its pods'.
    targetPorts[name] = declared?.targetPort ?? (backend === undefined ? found?.targetPort : undefined) ?? number;
  }
  if (Object.keys(targetPorts).length === 0) return undefined;
  if (backend !== undefined) return { backend, targetPorts };
  const selector = spec?.selector ?? facts?.selector ?? {};
  return Object.keys(selector).length > 0 ? { selector, targetPorts } : undefined;
}

/** Whether the Kubernetes Service's pods include all that the backing leads to, so that its readiness says something. */
function isAbout(facts: ServiceFacts, backing: Backing | undefined): boolean {
  if (backing === undefined) return true;
  if ("backend" in backing) return backing.backend.startsWith(`${facts.name}.${facts.namespace}.svc.`);
  return hasLabels(backing.selector, facts.selector);
}
