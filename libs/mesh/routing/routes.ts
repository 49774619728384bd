import { getOrCreate, sortedUnique, sum } from "#base";
import { inSet, routeKeyOf, sameRoute, shareHost, shareOf, type ConsumeRoute, type Fleet, type Hop } from "#model";
import type { Route, RouteKey, ServiceRoutes, Share } from "#model";
import type { Member, Topology } from "../topology/topology.ts";
import { admittedBy, canRefuse } from "./admission.ts";
import { Budget } from "./budget.ts";
import { byCapacity } from "./capacity.ts";
import { Fallbacks, MOST_FALLBACKS } from "./fallbacks.ts";
import { Graph, type Way } from "./graph.ts";
import { nextHops } from "./groups.ts";
import { hostsFor, withParts, type Provider, type Service } from "./routable.ts";
import { consumersOf } from "./service.ts";
import { byRegion, weighRelayWays, weighWays, type Weighed } from "./weights.ts";

/** Each consumer's route, and the relay and provider routes behind those. A gateway that nobody points at has none. */
export function routeServices(fleet: Fleet, services: readonly Service[], budget = Budget.of(fleet)): ServiceRoutes {
  const routes = new Map<RouteKey, Route>();
  for (const each of services.flatMap(withParts)) {
    if (each.hosts.length === 0) continue;
    const consumers = consumersOf(each);
    budget.spend("steps", consumers.length);
    const router = new ServiceRouter(fleet, each, routes, budget, admittedBy(each, consumers));
    for (const consumer of consumers) router.addConsumer(consumer);
  }
  return routes;
}

/** The same, as if only one cluster called it. */
export function routeFrom(fleet: Fleet, service: Service, cluster: string, budget?: Budget): ServiceRoutes {
  const narrow = (each: Service): Service => ({
    ...each,
    consumers: consumersOf(each).some(({ name }) => name === cluster) ? [{ cluster }] : [],
    variants: each.variants.map(narrow),
    pods: [],
    portGroups: [],
  });
  return routeServices(fleet, [narrow(service)], budget);
}

/** The consumers that get a route, for a small part of the cost of the routes. */
export function routedConsumers(fleet: Fleet, service: Service): Member[] {
  const router = new ServiceRouter(fleet, service, new Map(), Budget.of(fleet));
  return service.hosts.length > 0 ? consumersOf(service).filter((each) => router.hasRouteFor(each)) : [];
}

/** A weight of 0 drains a provider. */
export function isServing(provider: Provider): boolean {
  return provider.backing !== undefined && provider.weight !== 0;
}

/** A step of the safe order takes longer than one of a search. */
const STEPS_OF_A_WALK = 2;

class ServiceRouter {
  readonly routes: Map<RouteKey, Route>;
  /** What each of its routes has, where it is so. */
  readonly #tunnels: Pick<ConsumeRoute, "hasTunnels"> | undefined;
  readonly #fleet: Fleet;
  readonly #topology: Topology;
  readonly #service: Service;
  readonly #identities: readonly string[];
  readonly #admits: readonly string[] | undefined;
  readonly #ready: Graph;
  /**
   * With the providers that have no ready pod, for callers who would otherwise have none. No gateway that such a
   * caller can reach has a path to a ready provider, so the two graphs never meet.
   */
  readonly #all: Graph;
  readonly #graphsToOne = new Map<Provider, Graph>();
  /** By network and region: the routes of a caller that has nothing of its own to tell it from its neighbours. */
  readonly #commonCalls = new Map<string, readonly ConsumeRoute[]>();
  readonly #relays = new Map<readonly Hop[], Route>();
  readonly #budget: Budget;
  readonly #searched = new Set<Member>();
  /** By network and region. False where there are few ways, so that a provider gets them all. */
  readonly #fallbacks = new Map<string, Fallbacks | false>();
  /** For each relay's route key, at most how many next hops lie behind it. */
  readonly #behind = new Map<RouteKey, number>();
  /** By target. */
  readonly #relayHops = new Map<string, number>();

  constructor(
    fleet: Fleet,
    service: Service,
    routes: Map<RouteKey, Route>,
    budget: Budget,
    admits?: readonly string[],
  ) {
    const { topology, hasTunnels } = service;
    this.#admits = admits;
    this.#budget = budget;
    this.routes = routes;
    this.#tunnels = hasTunnels ? { hasTunnels } : undefined;
    this.#fleet = fleet;
    this.#topology = topology;
    this.#service = service;
    // Drained and unready providers stay pinned, so that their return need not wait for every caller.
    const pinned = [...new Set(service.providers.map(({ identities }) => identities))].flat();
    budget.spend("steps", service.providers.length + 20 * pinned.length);
    this.#identities = sortedUnique(pinned);
    const serving = service.providers.filter(isServing);
    this.#ready = this.#graphOf(serving.filter(({ ready }) => ready));
    this.#all = serving.every(({ ready }) => ready) ? this.#ready : this.#graphOf(serving);
  }

  hasRouteFor(caller: Member): boolean {
    const isLocal = !this.#service.isAlwaysRemote && this.#all.providers.has(caller);
    return isLocal || [this.#ready, this.#all].some((graph) => graph.callerWays(caller).length > 0);
  }

  addConsumer(caller: Member): void {
    const isCommon = !caller.transit && !this.#all.providers.has(caller) && !this.#service.audienceIn(caller.name);
    const likeness = caller.hasMcs && this.#service.mcsHosts ? `${placeOf(caller)} mcs` : placeOf(caller);
    const calls = isCommon
      ? getOrCreate(this.#commonCalls, likeness, () => this.#callsOf(caller))
      : this.#callsOf(caller);
    for (const call of calls) {
      this.#budget.spend("hops", 1 + call.hops.length + (call.split?.length ?? 0));
      this.#budget.spend("steps", call.identities.length / 2);
      this.routes.set(routeKeyOf(caller.name, "call", call.target), call);
    }
  }

  #graphOf(providers: readonly Provider[]): Graph {
    return new Graph(this.#topology, providers, this.#budget, this.#searched);
  }

  #waysOf(graph: Graph, caller: Member): Weighed {
    const { ways, split } = weighWays(graph, caller, (provider) => this.#graphTo(provider));
    return { ways: byRegion(graph, caller, ways, this.#service.regionalFailover), split };
  }

  /** For a ready provider, where it has more ways to the others than it needs. */
  #fallbacksOf(caller: Member): Weighed | undefined {
    const graph = this.#ready;
    if (graph.providers.size <= MOST_FALLBACKS + 1) return undefined;
    const fallbacks = getOrCreate(this.#fallbacks, placeOf(caller), () => {
      const neighbour = { ...caller, transit: false };
      return (
        graph.callerWays(neighbour).length > MOST_FALLBACKS + 1 && new Fallbacks(this.#waysOf(graph, neighbour).ways)
      );
    });
    return fallbacks ? { ways: fallbacks.for(caller.name, (way) => graph.leadsPast(way, caller)) } : undefined;
  }

  /** It adds the gateways' routes behind them. */
  #callsOf(caller: Member): ConsumeRoute[] {
    // Local pods stay listed while none is ready: the sidecars skip them, and return to them without the hub.
    const { isAlwaysRemote, variant } = this.#service;
    let local = isAlwaysRemote ? undefined : this.#all.providers.get(caller);
    const stranded = this.#all !== this.#ready && !local?.ready && this.#ready.callerWays(caller).length === 0;
    const graph = stranded ? this.#all : this.#ready;
    const { ways, split } = (local?.ready ? this.#fallbacksOf(caller) : undefined) ?? this.#waysOf(graph, caller);
    // Not so for a subset, which a cluster may never have: its first route must wait for the hops.
    if (variant !== undefined && !local?.ready && ways.length > 0) local = undefined;
    const hosts = hostsFor(this.#service, caller);
    if ((ways.length === 0 && !local) || hosts.length === 0) return [];

    const shares = split && !local?.ready ? split.flatMap((provider) => this.#shareOf(caller, provider)) : [];
    const byPort = (this.#service.portGroups ?? [])
      .filter(({ target }) => this.routes.has(routeKeyOf(caller.name, "call", target)))
      .map(({ target, ports }) => ({ target, ports: ports.map(({ number }) => number) }));
    const main = this.#call(caller, graph, local?.ready ? ways : byCapacity(graph, ways), {
      target: this.#service.target,
      hosts,
      identities: this.#identities,
      ...(local && { local: local.backing }),
      ...(byPort.length > 0 && { byPort }),
      ...(shares.length > 0 && { split: shares.map(({ share }) => share) }),
    });
    return [...shares.map(({ call }) => call), main];
  }

  #graphTo(provider: Provider): Graph {
    return getOrCreate(this.#graphsToOne, provider, () => this.#graphOf([provider]));
  }

  #shareOf(caller: Member, provider: Provider): { share: Share; call: ConsumeRoute }[] {
    const target = shareOf(this.#service.target, provider.member.name);
    const name = shareHost(target);
    const vip = this.#fleet.vips.get(name)?.address;
    if (vip === undefined) return [];
    const graph = this.#graphTo(provider);
    const call = this.#call(caller, graph, graph.callerWays(caller), {
      target,
      hosts: [{ name, vip }],
      identities: provider.identities,
    });
    return [{ share: { target, weight: provider.weight ?? 1 }, call }];
  }

  #call(
    caller: Member,
    graph: Graph,
    ways: readonly Way[],
    call: Omit<ConsumeRoute, "role" | "service" | "ports" | "hops">,
  ): ConsumeRoute {
    const visibleTo = this.#service.audienceIn(caller.name);
    const visible = visibleTo && { visibleTo };
    const next = nextHops(this.#topology, caller, ways, call.local ? 1 : 0);
    const wire = inSet(call.target, this.#service.set);
    for (const { link } of ways) this.#addGateway(link.to, graph, wire);
    const { key: service, ports } = this.#service;
    const route: ConsumeRoute = Object.assign({ role: "consume" as const, service, ports }, next, call);
    Object.assign(route, visible, this.#tunnels);
    return wire === call.target ? route : { ...route, wire };
  }

  /** Gives at most how many next hops lie behind it. */
  #addGateway(member: Member, graph: Graph, target: string): number {
    const routeKey = routeKeyOf(member.name, "serve", target);
    if (this.routes.has(routeKey)) return this.#behind.get(routeKey) ?? 0;
    this.#budget.spend("hops", 1);
    const [{ gateway }, { key: service, ports }] = [member, this.#service];
    const provider = graph.providers.get(member);
    if (provider?.backing) {
      const { backing, identities } = provider;
      this.routes.set(routeKey, {
        role: "provide",
        service,
        ports,
        target,
        gateway,
        backing,
        identities,
        ...(this.#admits && canRefuse(service, backing) && { admits: this.#admits }),
        ...this.#tunnels,
      });
      return 0;
    }
    const ways = byCapacity(graph, weighRelayWays(graph, member));
    const next = nextHops(this.#topology, member, ways, 0);
    const route: Route = Object.assign(
      { role: "relay" as const, service, ports, target, gateway },
      next,
      this.#tunnels,
    );
    // Equal routes are one object, which is then weighed and compared once.
    const twin = this.#relays.get(next.hops);
    if (twin && sameRoute(twin, route)) this.routes.set(routeKey, twin);
    else {
      this.#relays.set(next.hops, route);
      this.routes.set(routeKey, route);
    }
    this.#budget.spend("hops", ways.length);
    const below = sum(ways.map(({ link }) => this.#addGateway(link.to, graph, target)));
    // The safe order walks all that lies behind each new hop.
    this.#budget.spend("steps", STEPS_OF_A_WALK * below);
    const all = (this.#relayHops.get(target) ?? 0) + ways.length;
    const behind = Math.min(all, ways.length + below);
    this.#relayHops.set(target, all);
    this.#behind.set(routeKey, behind);
    return behind;
  }
}

function placeOf({ network, region }: Member): string {
  return `${network ?? ""} ${region ?? "?"}`;
}
