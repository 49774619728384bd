import { getOrCreate, groupBy, listed } from "#base";
import { finding, globalServiceOf, hopsOf, hostOfGatewayKey, routeKeyOf, wireTargetOf, type Finding } from "#model";
import type { Fleet, ReleaseKey, ServiceRoutes } from "#model";
import { consumersOf, Graph, isServing, resolveServices, routedKeysOf, routeServices, topologyOf } from "#mesh";
import { unlessSetAside, type Member, type Service, type Topology } from "#mesh";
import { cutOffAnyway } from "../findings/why-no-path.ts";

/** Callers that would have no path to a service without one transit cluster, even once the hub had routed anew. */
export interface Dependence {
  readonly transit: string;
  readonly releaseKey: ReleaseKey;
  readonly host: string;
  readonly callers: readonly string[];
}

export function surveyReach(fleet: Fleet): { dependences: Dependence[]; findings: Finding[] } {
  const usual = topologyOf(fleet);
  const reduced = new Map<Topology, Map<string, Topology>>();
  const without = (topology: Topology, lost: string): Topology =>
    getOrCreate(
      getOrCreate(reduced, topology, () => new Map()),
      lost,
      () => topology.adjusted((each) => (each.name === lost ? { ...each, transit: false, addresses: [] } : each)),
    );

  const [dependences, findings]: [Dependence[], Finding[]] = [[], []];
  for (const service of routedKeysOf(fleet).flatMap(
    (releaseKey) => unlessSetAside(fleet, () => resolveServices(fleet, usual, releaseKey)) ?? [],
  )) {
    const [releaseKey, host] = [service.key, service.hosts[0]?.name];
    if (host === undefined) continue;
    const routes = unlessSetAside(fleet, () => routeServices(fleet, [service]));
    if (!routes) continue;
    const callers = consumersOf(service).filter(({ name }) => {
      const route = routes.get(routeKeyOf(name, "call", service.target));
      return route?.role === "consume" && !route.local;
    });
    for (const transit of relaysOnBestPaths(routes, service, callers)) {
      const providers = service.providers.filter((each) => isServing(each) && each.member.name !== transit);
      const graph = new Graph(without(service.topology, transit), providers);
      const cut = callers.filter((caller) => caller.name !== transit && graph.callerWays(caller).length === 0);
      if (cut.length > 0) dependences.push({ transit, releaseKey, host, callers: cut.map(({ name }) => name) });
    }
    if (hostOfGatewayKey(releaseKey) === undefined)
      findings.push(...unnamedCallers(fleet, service, host, routes), ...differingProtocols(fleet, service));
  }
  return { dependences, findings };
}

/** A cluster that all of a caller's paths cross is on any one of them. */
function relaysOnBestPaths(routes: ServiceRoutes, { target }: Service, callers: readonly Member[]): string[] {
  const relays = new Set<string>();
  for (const { name } of callers) {
    for (let route = routes.get(routeKeyOf(name, "call", target)); route;) {
      const next: string = hopsOf(route)[0]?.cluster ?? "";
      route = routes.get(routeKeyOf(next, "serve", wireTargetOf(route)));
      if (route?.role !== "relay" || relays.has(next)) break;
      relays.add(next);
    }
  }
  return [...relays].sort();
}

/** One for each transit cluster. */
export function soleTransits(dependences: readonly Dependence[]): Finding[] {
  return Array.from(
    groupBy(dependences, ({ transit }) => transit),
    ([transit, group]) => {
      const cuts = group.map(({ host, callers }) => `${host} (from ${listed(callers, 3)})`);
      return finding(
        "sole-transit",
        `Cluster/${transit}`,
        `Without ${transit}, no path is left to ${listed(cuts.sort(), 3)}.`,
        "Add a second transit cluster beside it, a link around it, or a provider on the callers' side.",
      );
    },
  );
}

/** A service that names no consumers is for whoever can reach it. So it is wrong only if nobody can. */
function* unnamedCallers(fleet: Fleet, service: Service, host: string, routes: ServiceRoutes): Generator<Finding> {
  const serving = service.providers.filter(isServing).map(({ member }) => member);
  if (service.consumers || serving.every(({ addresses }) => addresses.length === 0)) return;
  const others = consumersOf(service).filter((member) => !serving.includes(member));
  const unrouted = others
    .map(({ name }) => name)
    .filter((name) => !routes.has(routeKeyOf(name, "call", service.target)));
  // A gateway with no address has a finding of its own.
  const stranded = cutOffAnyway(fleet, service, unrouted);
  if (stranded.length === 0) return;
  yield finding(
    "no-path",
    `GlobalService/${service.key}`,
    `No path leads to it from ${listed(stranded)}.`,
    `See why with: hopwise explain ${host} --from ${stranded[0]}. If that is meant, name its callers in spec.consumers.`,
    stranded.length === others.length ? "warning" : "info",
  );
}

function* differingProtocols(fleet: Fleet, { key, ports, providers }: Service): Generator<Finding> {
  const declared = globalServiceOf(fleet, key)?.spec.ports;
  for (const { number, protocol } of ports) {
    const others = providers.filter(({ facts }) =>
      facts?.ports.some((port) => port.number === number && port.protocol !== protocol),
    );
    const own = declared?.find((port) => port.number === number);
    if (others.length === 0 || (own?.protocol ?? own?.appProtocol) !== undefined) continue;
    yield finding(
      "protocols-differ",
      `GlobalService/${key}`,
      `Callers take port ${number} for ${protocol}, but the Service in ${listed(others.map(({ member }) => member.name))} declares another protocol.`,
      "Give the port the same name or appProtocol in each cluster, or set its protocol in spec.ports.",
    );
  }
}
