import { groupBy, sortedUnique } from "#base";
import { portVariant } from "#model";
import { defaultHost, gatewayKey, globalServiceOf, hierarchyOf, hostnamesOf, hostOfGatewayKey, hostsOf } from "#model";
import { hostSuffixOf, isServiceKey, isShared, parseServiceKey, resourcesOf, selectionsOf } from "#model";
import { sharedServices, shareHost, shareOf, spreadsOf, targetName, variantOf, type Fleet } from "#model";
import type { ProviderEntry, ProviderSelection, ReleaseKey, ServiceKey, VipClaim } from "#model";
import { exportersOf, providerEntryAt, providerEntryFor, selected, sharingsOf } from "../topology/sets.ts";
import { topologyOf } from "../topology/topology.ts";
import { failoverClusters } from "./failover.ts";
import { derivedNamesOf } from "./pod-names.ts";
import { serviceRoutesOf } from "./steerers.ts";
import { releasesOf, subsetsOf } from "./versions.ts";

export function gatewayHostKeys(fleet: Fleet): ReleaseKey[] {
  const { served, spread } = hostnamesOf(fleet);
  return sortedUnique([...served.keys(), ...spread.keys()]).map(gatewayKey);
}

/** Every release unit that may have a route or an object. A team's Service may have one without being shared. */
export function routedKeysOf(fleet: Fleet): ReleaseKey[] {
  const hierarchy = hierarchyOf(fleet);
  const ofTeams =
    hierarchy.workspaces.size === 0
      ? []
      : [...fleet.serviceFacts.keys()].filter(
          (key) => hierarchy.claimantsOf(parseServiceKey(key).namespace).length > 0,
        );
  return sortedUnique([
    ...sharedServices(fleet),
    ...ofTeams,
    ...serviceRoutesOf(fleet).keys(),
    ...releasesOf(fleet).keys(),
    ...gatewayHostKeys(fleet),
  ]);
}

/** The hosts of its main target. A service that only fails over has one that nobody calls by name. */
function routedHosts(fleet: Fleet, releaseKey: ReleaseKey): readonly string[] {
  const host = hostOfGatewayKey(releaseKey);
  if (host !== undefined) return hostnamesOf(fleet).served.has(host) && !host.includes("*") ? [host] : [];
  if (!isServiceKey(releaseKey)) return [];
  if (isShared(fleet, releaseKey)) return hostsOf(fleet, releaseKey);
  return failoverClusters(fleet, releaseKey).length > 1 ? [shareHost(targetName(releaseKey))] : [];
}

/** What tier-1 gateways ask of a host. */
export function selectionsFor(fleet: Fleet, host: string): ProviderSelection[] {
  const spreads = (hostnamesOf(fleet).spread.get(host) ?? []).flatMap(({ server }) =>
    spreadsOf(server).filter((each) => each.host === host),
  );
  return [
    ...new Map(spreads.flatMap(({ clusters }) => selectionsOf(clusters)).map((each) => [each.name, each])).values(),
  ];
}

/** The hosts that need an address: the release unit's own, and one for each target that a route may point at. */
export function claimsOf(fleet: Fleet, releaseKey: ReleaseKey): VipClaim[] {
  const [hosts, host] = [routedHosts(fleet, releaseKey), hostOfGatewayKey(releaseKey)];
  if (hosts.length === 0 && host === undefined) return [];
  const spec = globalServiceOf(fleet, releaseKey)?.spec;
  const service = isServiceKey(releaseKey) ? releaseKey : undefined;
  const { providers, ofOtherSets } = service ? declaredShapeOf(fleet, service) : { providers: [], ofOtherSets: false };
  const variants = (service ? subsetsOf(fleet, service) : selectionsFor(fleet, host ?? "")).map(({ name }) =>
    variantOf(targetName(releaseKey), name),
  );
  // Whether a caller needs a split depends on the paths, so each provider that could be in one has its host ready.
  const weighted = new Set(providers.filter((each) => each.weight !== undefined).map((each) => each.priority ?? 0));
  const sharing = providers.filter((each) => providers.length > 1 && weighted.has(each.priority ?? 0));
  const shares = [targetName(releaseKey), ...variants].flatMap((target) =>
    sharing.map(({ cluster }) => shareOf(target, cluster)),
  );
  const claims = [...hosts, ...[...variants, ...shares].map(shareHost).sort()].map((name, index) => ({
    service: releaseKey,
    host: name,
    fixed: index === 0 ? spec?.address : undefined,
    declared: spec !== undefined,
  }));
  const derived = service && isShared(fleet, service) ? derivedNamesOf(fleet, service) : undefined;
  const found = [
    ...(service && ofOtherSets ? [defaultHost(service, hostSuffixOf(fleet))] : []),
    ...(service && !spec?.ports ? partialPortsOf(fleet, service) : []).map((port) =>
      shareHost(variantOf(targetName(releaseKey), portVariant(port))),
    ),
    ...(derived ? [derived, ...derived.pods].flatMap((each) => each.hosts) : []),
  ];
  const undeclared = found.filter((name) => !hosts.includes(name));
  return [
    ...claims,
    ...undeclared.map((name) => ({ service: releaseKey, host: name, fixed: undefined, declared: false })),
  ];
}

/** The ports that some of the Services which may provide it have, and others lack. */
function partialPortsOf(fleet: Fleet, service: ServiceKey): number[] {
  const all = [...(fleet.serviceFacts.get(service) ?? [])];
  const mayProvide = ([cluster, { exported, unshareable }]: (typeof all)[number]): boolean =>
    unshareable === undefined && (exported || !isShared(fleet, service) || !!providerEntryAt(fleet, service, cluster));
  const providers = all.length > 1 ? all.filter(mayProvide) : [];
  const uses = groupBy(
    providers.flatMap(([, { ports }]) => ports),
    ({ number }) => number,
  );
  return [...uses].flatMap(([number, { length }]) => (length < providers.length ? [number] : []));
}

/** Whether a change to a cluster can change the hosts that a service claims, though that cluster does not export it. */
export function claimsByClusters(fleet: Fleet, service: ServiceKey): boolean {
  const { providers, hosts } = resourcesOf(fleet, "GlobalService").get(service)?.spec ?? {};
  if (!providers) return false;
  return providers.some(({ cluster }) => cluster === undefined) || (!!hosts && exportersOf(fleet, service).length > 0);
}

/** The providers that a GlobalService names or selects, and whether other sets have the service by export alone. */
function declaredShapeOf(
  fleet: Fleet,
  service: ServiceKey,
): { providers: (ProviderEntry & { cluster: string })[]; ofOtherSets: boolean } {
  const spec = resourcesOf(fleet, "GlobalService").get(service)?.spec;
  const named = (spec?.providers ?? []).flatMap(({ cluster, ...entry }) =>
    cluster === undefined ? [] : [{ ...entry, cluster }],
  );
  if (!claimsByClusters(fleet, service)) return { providers: named, ofOtherSets: false };
  const topology = topologyOf(fleet);
  const chosen = selected(topology, spec?.providers ?? []).flatMap((member) => {
    const entry = providerEntryFor(spec, member);
    return entry?.cluster === undefined ? [{ ...entry, cluster: member.name }] : [];
  });
  const sharings = sharingsOf(fleet, topology, service, exportersOf(fleet, service));
  return { providers: [...named, ...chosen], ofOtherSets: sharings.some((each) => each.spec === undefined) };
}
