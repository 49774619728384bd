import { closure, getOrCreate } from "#base";
import { clusterOfKey, hopsOf, isOnSide, pointersOf, type Address, type ReleaseKey, type Route } from "#model";
import type { RouteKey, ServiceRoutes } from "#model";
import { carriedPlan, confirmedPlan, type Ack, type Timing } from "./confirmations.ts";
import { footprintOf, latestRoute, versionsFrom, type RouteHistory } from "./history.ts";

/** All that the next step for one service depends on. */
export interface StepInput {
  readonly service: ReleaseKey;
  readonly goal: ServiceRoutes;
  readonly histories: ReadonlyMap<RouteKey, RouteHistory>;
  readonly now: number;
  readonly timing: Timing;
  readonly acksOf: (cluster: string) => readonly Ack[];
  /** The last plan that changed something in a cluster. */
  readonly lastPlanOf: (cluster: string) => number;
  /** Absent: the link is forbidden. */
  readonly dial: (from: string, to: string) => readonly Address[] | undefined;
  /** A provider with no ready pod. */
  readonly isDead: (cluster: string) => boolean;
  /** False for a cluster with no edge, or one that left the fleet. It holds nobody up, but still counts toward cycles. */
  readonly isAwaited: (cluster: string) => boolean;
  /** The last plan whose identities an operator has said not to wait for in a cluster. */
  readonly skippedPlanOf?: (cluster: string) => number;
  /** Changes go out in waves, so a caller is kept from identities that only another wave's callers can reach. */
  readonly hasWaves?: boolean;
}

const NOWHERE: readonly RouteKey[] = [];

/** What the proxies of a fleet may be doing for one service: every route that is confirmed, in flight, or about to go out. */
export class InForce {
  readonly releases = new Map<RouteKey, Route | undefined>();
  readonly #input: StepInput;
  /** Most steps never ask who points at a route key, so this is made on the first question. */
  #pointedAtBy: Map<RouteKey, Set<RouteKey>> | undefined;
  readonly #pointers = new Map<Route, readonly RouteKey[]>();
  /** Where each key's routes may still send traffic, counting those that it has had of late. */
  readonly #lingering = new Map<RouteKey, readonly RouteKey[]>();

  constructor(input: StepInput) {
    this.#input = input;
  }

  release(routeKey: RouteKey, route: Route | undefined): void {
    this.releases.set(routeKey, route);
    this.#lingering.delete(routeKey);
    if (this.#pointedAtBy) this.#index(this.#pointedAtBy, routeKey, route);
  }

  /** The route keys that a route sends traffic to. Those that hops alone give are the same under whichever key it stands. */
  pointersOf(routeKey: RouteKey, route: Route | undefined): readonly RouteKey[] {
    if (route === undefined || route.role === "provide") return NOWHERE;
    if (route.role === "configure" || (route.role === "consume" && (route.split ?? route.byPort)))
      return pointersOf(routeKey, route);
    return getOrCreate(this.#pointers, route, () => pointersOf(routeKey, route));
  }

  latest(routeKey: RouteKey): Route | undefined {
    return this.releases.has(routeKey) ? this.releases.get(routeKey) : latestRoute(this.#input.histories.get(routeKey));
  }

  /** The routes that the route key may hold. */
  routesAt(routeKey: RouteKey): (Route | undefined)[] {
    const { isAwaited, timing } = this.#input;
    return isAwaited(clusterOfKey(routeKey)) ? this.#unreplaced(routeKey, timing.settleMs) : [this.latest(routeKey)];
  }

  /** Only this goes by proof alone. Sidecars give none, and what they enforce is judged by `routesAt`. */
  isConfirmed(routeKey: RouteKey): boolean {
    const planOf = isOnSide(routeKey, "serve") ? carriedPlan : confirmedPlan;
    const routes = this.#unreplaced(routeKey, this.#input.timing.settleMs, planOf);
    if (routes.length === 1) return true;
    if (routes[0] === undefined && routes.at(-1) !== undefined) return false;
    const footprint = footprintOf(routeKey, this.latest(routeKey));
    return routes.every((route) => footprintOf(routeKey, route) === footprint);
  }

  pointersAt(routeKey: RouteKey): ReadonlySet<RouteKey> {
    return (this.#pointedAtBy ??= this.#indexAll()).get(routeKey) ?? new Set();
  }

  /** Whether any caller has a route, or may still have one. */
  hasCallers(): boolean {
    for (const table of [this.#input.histories, this.releases])
      for (const routeKey of table.keys()) if (isOnSide(routeKey, "call")) return true;
    return false;
  }

  upstreamOf(routeKey: RouteKey): Set<RouteKey> {
    return closure(this.pointersAt(routeKey), (each) => this.pointersAt(each));
  }

  /** The identities of the providers that traffic sent to this route key may reach. */
  identitiesBehind(routeKey: RouteKey): string[] {
    const reached = closure([routeKey], (each) => this.routesAt(each).flatMap((route) => this.pointersOf(each, route)));
    return [...reached].flatMap((each) =>
      this.routesAt(each).flatMap((route) => (route?.role === "provide" ? route.identities : [])),
    );
  }

  /** The gateways that may still send traffic from `from` on to `to`. A new hop the other way would close a loop. */
  feeders(from: RouteKey, to: RouteKey): RouteKey[] {
    const { settleMs, lingerMs } = this.#input.timing;
    const onward = (routeKey: RouteKey): RouteKey[] =>
      this.#unreplaced(routeKey, settleMs + lingerMs).flatMap((route) => this.pointersOf(routeKey, route));
    const feeders: RouteKey[] = [];
    closure([from], (routeKey) => {
      const next = getOrCreate(this.#lingering, routeKey, () => onward(routeKey));
      if (next.includes(to)) feeders.push(routeKey);
      return next;
    });
    return feeders;
  }

  /** Whether the latest routes lead from the route key, over permitted links, to a provider that passes the test. */
  endsAtProvider(routeKey: RouteKey, accepts: (cluster: string) => boolean): boolean {
    const reached = new Set([routeKey]);
    for (const each of reached) {
      const [route, here] = [this.latest(each), clusterOfKey(each)];
      if (route?.role === "provide" && accepts(here)) return true;
      // A route's first pointers are those of its hops.
      const pointers = this.pointersOf(each, route);
      hopsOf(route).forEach(({ cluster }, index) => {
        const next = pointers[index];
        if (next !== undefined && this.#input.dial(here, cluster)) reached.add(next);
      });
    }
    return false;
  }

  /** The routes for which the cluster had confirmed no successor `graceMs` ago. */
  #unreplaced(routeKey: RouteKey, graceMs: number, planOf?: typeof carriedPlan): (Route | undefined)[] {
    const routes = this.#releasedBefore(routeKey, graceMs, planOf);
    if (this.releases.has(routeKey)) routes.push(this.releases.get(routeKey));
    return routes;
  }

  #releasedBefore(
    routeKey: RouteKey,
    graceMs: number,
    planOf: typeof carriedPlan = confirmedPlan,
  ): (Route | undefined)[] {
    const { histories, acksOf, service, now } = this.#input;
    const history = histories.get(routeKey);
    if (!history || history.versions.length === 1) return [latestRoute(history)];
    const confirmed = planOf(acksOf(clusterOfKey(routeKey)), service, now - graceMs);
    return versionsFrom(history, confirmed).map(({ route }) => route);
  }

  #indexAll(): Map<RouteKey, Set<RouteKey>> {
    const { histories, isAwaited, timing } = this.#input;
    const index = new Map<RouteKey, Set<RouteKey>>();
    for (const [routeKey, history] of histories) {
      const routes =
        history.versions.length > 1 && isAwaited(clusterOfKey(routeKey))
          ? this.#releasedBefore(routeKey, timing.settleMs)
          : [latestRoute(history)];
      for (const route of routes) this.#index(index, routeKey, route);
    }
    for (const [routeKey, route] of this.releases) this.#index(index, routeKey, route);
    return index;
  }

  #index(index: Map<RouteKey, Set<RouteKey>>, routeKey: RouteKey, route: Route | undefined): void {
    for (const pointer of this.pointersOf(routeKey, route)) getOrCreate(index, pointer, () => new Set()).add(routeKey);
  }
}
