import { getOrCreate, sameData } from "#base";
import { clusterOfKey, globalServiceOf, hopsOf, hostOfGatewayKey, isConfiguration, pointersOf } from "#model";
import type { Fleet, ReleaseKey, Route, RouteKey, ServiceRoutes } from "#model";
import { admittedBy, canRefuse } from "../routing/admission.ts";
import { unlessSetAside } from "../routing/budget.ts";
import type { Service } from "../routing/routable.ts";
import { consumersOf, mayConsume, resolveServices } from "../routing/service.ts";
import type { Topology } from "../topology/topology.ts";

/**
 * The changes that take out of a release unit's routes, as released, what the fleet forbids: links, callers and providers. It searches
 * no path, so it works for a release unit that is set aside. Taking away closes no loop, so it needs no order.
 */
export function denialsIn(
  fleet: Fleet,
  topology: Topology,
  releaseKey: ReleaseKey,
  released: ServiceRoutes,
): Map<RouteKey, Route | undefined> {
  if (isConfiguration(releaseKey) || released.size === 0) return new Map();
  const isService = hostOfGatewayKey(releaseKey) === undefined;
  const services = isService ? (unlessSetAside(fleet, () => resolveServices(fleet, topology, releaseKey)) ?? []) : [];
  const narrow = services.length > 0 ? narrowerFor(fleet, releaseKey, services) : (route: Route): Route => route;
  const routes = new Map<RouteKey, Route>();
  for (const [routeKey, route] of released) {
    const cluster = clusterOfKey(routeKey);
    const kept = topology.members.has(cluster) ? narrow(route, cluster) : undefined;
    if (kept) routes.set(routeKey, kept);
  }

  const permitted = new Map<RouteKey, Route>();
  const leadsOn = (routeKey: RouteKey | undefined): boolean => {
    const route = routeKey === undefined ? undefined : withLiveHops(routeKey);
    return route !== undefined && (route.role !== "relay" || route.hops.length > 0);
  };
  const withLiveHops = (routeKey: RouteKey): Route | undefined => {
    const route = permitted.get(routeKey) ?? routes.get(routeKey);
    if (!route || permitted.has(routeKey)) return route;
    permitted.set(routeKey, route);
    const [here, next] = [clusterOfKey(routeKey), pointersOf(routeKey, route)];
    const hops = hopsOf(route).filter(({ cluster }, index) => topology.dial(here, cluster) && leadsOn(next[index]));
    if ("hops" in route && hops.length < route.hops.length) permitted.set(routeKey, { ...route, hops });
    return permitted.get(routeKey);
  };
  return new Map(
    Array.from(released.keys(), (routeKey) => [routeKey, withLiveHops(routeKey)] as const).filter(
      ([routeKey, route]) => !sameData(route ?? null, released.get(routeKey)),
    ),
  );
}

function narrowerFor(
  fleet: Fleet,
  releaseKey: ReleaseKey,
  services: readonly Service[],
): (route: Route, cluster: string) => Route | undefined {
  const offers = new Map(
    services.flatMap((service) => service.providers.map((provider) => [provider.member.name, { service, provider }])),
  );
  // Where `providers` has changed, the new ones cannot be routed to, and the old ones are all that callers have.
  const isByExport = globalServiceOf(fleet, releaseKey)?.spec.providers === undefined;
  const isWithheld = (cluster: string): boolean =>
    offers.has(cluster) ? offers.get(cluster)?.provider.withheldBy !== undefined : isByExport;
  const admitted = new Map<Service, string[] | undefined>();
  const admitsOf = (service: Service): string[] | undefined =>
    getOrCreate(admitted, service, () => admittedBy(service, consumersOf(service)));

  return (route, cluster) => {
    const member = services[0]?.topology.members.get(cluster);
    const seen = member && services.find(({ isFor }) => isFor?.(member) ?? true);
    if (route.role === "consume") {
      if (!seen || !mayConsume(seen, member)) return undefined;
      const visibleTo = seen.audienceIn(cluster) ?? route.visibleTo;
      const { local, ...rest } = route;
      return { ...rest, ...(visibleTo && { visibleTo }), ...(local && !isWithheld(cluster) && { local }) };
    }
    if (route.role !== "provide") return route;
    if (isWithheld(cluster)) return undefined;
    const service = offers.get(cluster)?.service ?? seen;
    const admits = service && canRefuse(releaseKey, route.backing) ? admitsOf(service) : undefined;
    return admits ? { ...route, admits } : route;
  };
}
