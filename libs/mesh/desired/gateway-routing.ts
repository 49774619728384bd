import { getOrCreate } from "#base";
import { gatewayKey, hostnamesOf, isHttp, routeKeyOf, selectionsOf, serviceKey, spreadsOf, targetName } from "#model";
import { upstreamHost, variantOf, type ClusterChoice, type ConsumeRoute, type Fleet } from "#model";
import type { GatewayDestination, GatewayNode, ReleaseKey, Route, RouteKey, Server, ServiceRoutes } from "#model";
import type { ServiceName, Tuning } from "#model";
import { serverName, settle, type Onward } from "#istio";
import { Budget } from "../routing/budget.ts";
import { routeFrom } from "../routing/routes.ts";
import { serviceFrom } from "../routing/service.ts";
import { clustersWith } from "../topology/presence.ts";
import type { Topology } from "../topology/topology.ts";
import { trafficAt, tuningOf } from "../traffic/clients.ts";
import { HostRouting } from "./host-routing.ts";
import type { Weigh } from "./scales.ts";

/** Where the rules of one gateway lead in one cluster. */
export class GatewayRouting {
  readonly #fleet: Fleet;
  readonly #topology: Topology;
  readonly #gateway: GatewayNode;
  readonly #cluster: string;
  readonly #routes = new Map<string, ServiceRoutes>();
  readonly #spreading = new Map<string, HostRouting>();

  constructor(fleet: Fleet, topology: Topology, gateway: GatewayNode, cluster: string) {
    this.#fleet = fleet;
    this.#topology = topology;
    this.#gateway = gateway;
    this.#cluster = cluster;
  }

  of(server: Server): Onward[][] {
    return server.rules.map((rule) => {
      if (!rule.to) return [];
      return "clusters" in rule.to
        ? [this.#toClusters(server, upstreamHost(server, rule), rule.to.clusters)]
        : this.#toService(server, rule.to);
    });
  }

  /** The targets of a gateway's host that the rules so far lead to. */
  needsOf(host: string): string[] {
    return [...(this.#spreading.get(host)?.needs ?? [])].sort();
  }

  #routesOf(releaseKey: ReleaseKey): ServiceRoutes {
    return getOrCreate(this.#routes, releaseKey, () => {
      const service = serviceFrom(this.#fleet, this.#topology, releaseKey, this.#cluster);
      // With no limit, or a service that is set aside would take the gateways that lead to it along.
      return service ? routeFrom(this.#fleet, service, this.#cluster, new Budget(false)) : new Map();
    });
  }

  #tuningFor(host: string): Tuning {
    return tuningOf(trafficAt(this.#fleet, this.#cluster, this.#gateway.namespace), host);
  }

  #toClusters({ protocol, port }: Server, host: string, clusters: readonly ClusterChoice[]): Onward {
    const releaseKey = gatewayKey(host);
    const routes = this.#routesOf(releaseKey);
    const dispatch = getOrCreate(this.#spreading, host, () =>
      HostRouting.shared(this.#fleet, releaseKey, this.#cluster, routes, host),
    );
    const forwards = selectionsOf(clusters).flatMap(({ name, weight }) => {
      const target = variantOf(targetName(releaseKey), name);
      const { ports = [] } = (routes.get(routeKeyOf(this.#cluster, "call", target)) as ConsumeRoute | undefined) ?? {};
      const entrance = ports.find((each) =>
        protocol === "HTTP" ? isHttp(each) : each.number === port && !isHttp(each),
      );
      return entrance ? dispatch.toTarget(target, entrance.number, weight) : [];
    });
    const tuning = this.#tuningFor(host);
    const subset = dispatch.subsetFor(tuning.connecting, true);
    return { forwards: forwards.map((each) => ({ ...each, subset })), tuning };
  }

  /** Whether Hopwise has a rule for the host, whose subsets carry callers' settings. */
  hasRuleFor({ host, namespace, name }: ServiceName): boolean {
    if (name === undefined) return this.#fleet.vips.has(host);
    const releaseKey = serviceKey(namespace ?? "", name);
    return HostRouting.local(this.#fleet, releaseKey, this.#cluster, this.#routesOf(releaseKey)) !== undefined;
  }

  /** A gateway does not follow the sidecars' VirtualService, so the service's own routes are written out again for it. */
  #toService(
    { protocol, port: listening }: Server,
    { service: { host, namespace, name }, port, tls }: Extract<GatewayDestination, { service: unknown }>,
  ): Onward[] {
    const tuning = this.#tuningFor(host);
    const releaseKey = name === undefined ? this.#fleet.vips.get(host)?.service : serviceKey(namespace ?? "", name);
    const asked = releaseKey && ([this.#fleet, releaseKey, this.#cluster, this.#routesOf(releaseKey)] as const);
    const dispatch =
      !asked || tls
        ? undefined
        : name === undefined
          ? HostRouting.shared(...asked, host)
          : HostRouting.local(...asked)?.seenFrom(this.#gateway.namespace);
    // Of several ports, Istio takes the one that the server listens on.
    const plan =
      dispatch?.planFor(port, protocol === "HTTP") ?? dispatch?.planFor(port ?? listening, protocol === "HTTP");
    if (!dispatch || !plan)
      return [
        {
          forwards: [{ host, port: port ?? (releaseKey === undefined ? (tls ? 443 : 80) : undefined), weight: 1 }],
          tuning,
        },
      ];
    const branches = protocol === "HTTP" ? plan.branches : plan.branches.filter(({ match }) => !match);
    return branches.map(({ match, fault, choices }) => {
      const withPorts = choices.map((choice) => ({ ...choice, port: choice.port ?? port }));
      return { match, fault, tuning, forwards: dispatch.forwards(withPorts, tuning.connecting, true) };
    });
  }
}

/** The routes of the tier-1 servers that spread traffic over a host. They go out once the targets that they point at are in place. */
export function spreadOver(fleet: Fleet, topology: Topology, host: string, weigh: Weigh): Map<RouteKey, Route> {
  const releaseKey = gatewayKey(host);
  const routes = new Map<RouteKey, Route>();
  for (const { gateway, server } of hostnamesOf(fleet).spread.get(host) ?? []) {
    if (spreadsOf(server)[0]?.host !== host) continue;
    for (const cluster of clustersWith(fleet, gateway.patterns, gateway.namespace)) {
      const [onwards, target] = [new GatewayRouting(fleet, topology, gateway, cluster), serverName(gateway, server)];
      const { key, namespace } = gateway;
      const setting = settle(releaseKey, {
        type: "server-routes",
        gateway: { key, namespace },
        server,
        onward: onwards.of(server),
      });
      const route: Route = {
        role: "configure",
        service: releaseKey,
        source: gateway.key,
        target,
        settings: setting ? [setting] : [],
        needs: onwards.needsOf(host),
      };
      weigh(route);
      routes.set(routeKeyOf(cluster, "set", target), route);
    }
  }
  return routes;
}
