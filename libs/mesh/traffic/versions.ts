import { groupBy, indexBy, sortedBy } from "#base";
import { asServiceKey, defaultHost, derivedMap, hostSuffixOf, isHttp, isServiceKey } from "#model";
import { parseServiceReference, resourceKey, resourcesOf, serviceKey, TENANT_HEADER, type Branch } from "#model";
import type { Fleet, Labels, Port, PortPlan, ReleaseGroup, ReleaseKey, RequestMatch, ServiceKey } from "#model";
import type { ServiceRouteSpec, StickySession, WeightedSubset } from "#model";
import { ownRoutesOf } from "./steerers.ts";

/** The versions of a service, and which calls go to which: from ServiceRoutes and ReleaseGroups. */

export const releasesOf = derivedMap((fleet) =>
  indexBy(sortedBy(resourcesOf(fleet, "ReleaseGroup").values(), resourceKey), ({ spec }) =>
    spec.services.map(({ service }) => asServiceKey(service)),
  ),
);

export interface Subset {
  readonly name: string;
  readonly labels: Labels;
}

export const releaseSubset = ({ metadata }: ReleaseGroup): string => `release-${metadata.name}`;

/** The subsets of a cluster's own Service, or with no cluster, those that calls across clusters may ask for. */
export function subsetsOf(fleet: Fleet, service: ServiceKey, cluster?: string): Subset[] {
  const routed = ownRoutesOf(fleet, service, cluster).flatMap(({ resource }) => resource.spec.subsets ?? []);
  const released = (releasesOf(fleet).get(service) ?? []).flatMap((group) =>
    group.spec.services.flatMap((each) =>
      each.service === service ? [{ name: releaseSubset(group), labels: each.labels }] : [],
    ),
  );
  return [...groupBy([...routed, ...released], ({ name }) => name)].map(([name, [first]]) => ({
    name,
    labels: first?.labels ?? {},
  }));
}

/** Those with no weight share equally where no other has any, and otherwise get nothing. */
export function weighed<T extends { readonly weight?: number | undefined }>(
  items: readonly T[],
): (T & { weight: number })[] {
  const missing = items.some(({ weight }) => weight) ? 0 : 1;
  return items.map((item) => ({ ...item, weight: items.length === 1 ? 1 : (item.weight ?? missing) }));
}

export function matchesEveryCall(matches: readonly RequestMatch[]): boolean {
  return matches.some(({ uri, headers = {} }) => !uri && Object.keys(headers).length === 0);
}

/** `ports` are those that the service is known to have. */
export function planPorts(
  fleet: Fleet,
  service: ReleaseKey,
  route: ServiceRouteSpec | undefined,
  ports: readonly Port[],
): PortPlan[] {
  const types = new Map<number | undefined, PortPlan["type"]>(
    ports.map((port) => [port.number, isHttp(port) ? "HTTP" : "TCP"]),
  );
  for (const { port, trafficType = "HTTP" } of route?.portLevelSettings ?? []) types.set(port, trafficType);
  if (types.size === 0) types.set(undefined, "HTTP");
  const groups = (isServiceKey(service) && releasesOf(fleet).get(service)) || [];
  const standing = ["PROMOTED", "DEFAULT"].flatMap((stage) => groups.filter(({ spec }) => spec.stage === stage))[0];

  // Istio gives the HTTP of a sniffed port to the `http` routes, and all else to the `tcp` ones.
  const both = [...types].flatMap(([port, type]) => {
    if (!ports.some(({ number, isSniffed }) => number === port && isSniffed)) return [{ port, type, rules: type }];
    const isSaid = route?.portLevelSettings?.some((each) => each.port === port) ?? false;
    const rules = type === "HTTP" || (!isSaid && !(route?.tcpRoutes && !route.httpRoutes)) ? "HTTP" : type;
    const other = type === "HTTP" ? "TCP" : type;
    return [
      { port, type: "HTTP", rules },
      { port, type: other, rules: other },
    ] as const;
  });

  return both.map(({ port, type, rules }) => {
    const isListed = !route?.portLevelSettings?.length || route.portLevelSettings.some((each) => each.port === port);
    const subsets = weighed(route?.subsets ?? []).map(({ name, weight }) => ({ subset: name, weight, port }));
    const usual: Branch = standing
      ? { choices: [{ subset: releaseSubset(standing), weight: 1, port }], release: standing.metadata.name }
      : { choices: subsets.length > 0 ? subsets : [{ weight: 1, port }] };
    const forTenants = (type === "HTTP" ? groups : []).flatMap((group): Branch[] => {
      const { header = TENANT_HEADER, tenants = [] } = group.spec;
      const match = tenants.map((exact) => ({ headers: { [header]: { exact } } }));
      return match.length > 0
        ? [{ match, choices: [{ subset: releaseSubset(group), weight: 1, port }], release: group.metadata.name }]
        : [];
    });
    const written =
      route && isListed && isServiceKey(service) ? writtenBranches(fleet, service, route, port, rules, usual) : [];
    const leavesCalls = written.every(({ match }) => match);
    return { port, type, branches: [...forTenants, ...written, ...(leavesCalls ? [usual] : [])] };
  });
}

function writtenBranches(
  fleet: Fleet,
  service: ServiceKey,
  spec: ServiceRouteSpec,
  port: number | undefined,
  type: PortPlan["type"],
  usual: Branch,
): Branch[] {
  const routes: NonNullable<ServiceRouteSpec["httpRoutes"]> =
    (type === "HTTP" ? spec.httpRoutes : spec.tcpRoutes) ?? [];
  const hasCanary = releasesOf(fleet)
    .get(service)
    ?.some(({ spec: { stage = "CANARY" } }) => stage === "CANARY");
  const total = usual.choices.reduce((sum, { weight }) => sum + weight, 0);
  return routes.flatMap(({ match = [], destination = [], fault }) => {
    const here = match.filter((each) => each.port === port).map(({ uri, headers }) => ({ uri, headers }));
    if (match.length > 0 && here.length === 0) return [];
    const choices = weighed(destination).flatMap(({ subset, weight, port, destinationHost }): WeightedSubset[] => {
      const named = destinationHost === undefined ? undefined : parseServiceReference(destinationHost);
      const isOwn =
        !named ||
        serviceKey(named.namespace ?? "", named.name ?? "") === service ||
        named.host === defaultHost(service, hostSuffixOf(fleet));
      // "Any pod" would include the canary's.
      if (isOwn && subset === undefined && hasCanary)
        return usual.choices.map((each) => ({ ...each, port, weight: (weight * each.weight) / total }));
      return [{ subset, weight, port, other: isOwn ? undefined : named }];
    });
    const isForAll = here.length === 0 || matchesEveryCall(here);
    return [{ match: isForAll ? undefined : here, fault, choices: choices.length > 0 ? choices : usual.choices }];
  });
}

/** The nearest setting counts: the subset's for the port, the port's, then the service's. */
export function stickinessOf(
  spec: ServiceRouteSpec | undefined,
  port: number | undefined,
  subset?: string,
): StickySession | undefined {
  const lists = [spec?.subsets?.find(({ name }) => name === subset)?.portLevelSettings, spec?.portLevelSettings];
  const settings = lists.flatMap((list) => list?.filter((each) => each.port === port) ?? []);
  const found = settings.find(({ stickySession }) => stickySession)?.stickySession ?? spec?.stickySession;
  const fits = found?.useSourceIp ?? settings.every(({ trafficType = "HTTP" }) => trafficType === "HTTP");
  return fits ? found : undefined;
}
