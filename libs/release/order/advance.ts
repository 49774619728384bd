import { closure, getOrCreate, sortedUnique } from "#base";
import { ANY_IDENTITY, clusterOfKey, hopsOf, isOnSide, routeKeyOf, sameRoute, targetOfKey, wireTargetOf } from "#model";
import type { ConfigureRoute, ConsumeRoute, Hop, ProvideRoute, RelayRoute, Route, RouteKey } from "#model";
import { gatewaysAfter } from "#state";
import { Holds, type Hold, type HoldReason } from "./holds.ts";
import { InForce, type StepInput } from "./in-force.ts";
import { requeueHintOf, type RequeueHint } from "./requeue-hint.ts";

export interface Step extends RequeueHint {
  /** An absent route is a removal. */
  readonly releases: ReadonlyMap<RouteKey, Route | undefined>;
  /** None: with these releases, the service has reached its goal. */
  readonly holds: Hold[];
}

/** The safe order: the most that can go out now for one service, with no loop and no lost call in any state between. */
export function advance(input: StepInput): Step {
  return new Stepper(input).step();
}

function admitsAll(admits: ProvideRoute["admits"], wanted: ProvideRoute["admits"]): boolean {
  if (admits === undefined || admits === wanted) return true;
  const known = new Set(admits);
  return wanted?.every((each) => known.has(each) || known.has(each.split("/")[0] ?? "")) ?? false;
}

interface Served {
  readonly cluster: string;
  readonly identity: string;
}

class Stepper {
  readonly #input: StepInput;
  readonly #inForce: InForce;
  readonly #holds = new Holds();
  /** By target. Callers get their routes after the gateways, so it holds for all of them. */
  #served: Map<string, Served[]> | undefined;
  /** By the identities that a caller pins, and then by target. Most callers have the same. */
  readonly #unpinned = new Map<readonly string[], Map<string, Served[]>>();
  readonly #pins = new Map<readonly string[], Set<string>>();
  /** By gateway, the callers whose traffic may pass it. Any release empties it. */
  readonly #upstream = new Map<RouteKey, RouteKey[]>();
  /** Of the gateways' route keys. A release to any of them empties it. */
  readonly #readiness = new Map<RouteKey, boolean>();
  /** The route keys that were not ready to be pointed at. */
  readonly #unready = new Set<RouteKey>();
  /** By a caller's next hop, the providers behind it that may still refuse a new consumer. */
  readonly #yetToAdmit = new Map<RouteKey, RouteKey[]>();
  #hasCallers: boolean | undefined;

  constructor(input: StepInput) {
    this.#input = input;
    this.#inForce = new InForce(input);
  }

  step(): Step {
    const { goal, histories } = this.#input;
    const unwanted = [...histories.keys()]
      .filter((routeKey) => !goal.has(routeKey) && this.#inForce.latest(routeKey))
      .sort();
    for (const routeKey of unwanted) this.#retire(routeKey);
    // Gateways go first, so that callers pin whatever the gateways are about to serve.
    const wanted: Record<"serve" | "call" | "set", RouteKey[]> = { serve: [], call: [], set: [] };
    for (const [routeKey, { role }] of goal)
      wanted[role === "configure" ? "set" : role === "consume" ? "call" : "serve"].push(routeKey);
    for (const routeKey of [...wanted.serve.sort(), ...wanted.call.sort(), ...wanted.set.sort()]) {
      const route = goal.get(routeKey);
      if (route?.role === "configure") this.#put(routeKey, this.#configure(routeKey, route));
      else if (route)
        this.#put(routeKey, route.role === "provide" ? this.#provide(routeKey, route) : this.#point(routeKey, route));
    }
    const holds = this.#holds.sorted();
    const { releases } = this.#inForce;
    const waits = { holds, unready: this.#unready };
    return { releases, holds, ...requeueHintOf(this.#input, this.#inForce, waits) };
  }

  #put(routeKey: RouteKey, route: Route | undefined): void {
    this.#release(routeKey, route?.role === "consume" ? this.#withPins(routeKey, route) : route);
  }

  #release(routeKey: RouteKey, route: Route | undefined): void {
    if (sameRoute(route, this.#inForce.latest(routeKey))) return;
    this.#inForce.release(routeKey, route);
    if (this.#upstream.size > 0) this.#upstream.clear();
    // Nothing that a gateway's readiness depends on lies in a caller's route, and there may be thousands of those.
    if (route?.role !== "consume") this.#readiness.clear();
  }

  #hold(routeKey: RouteKey, reason: HoldReason, on: string): void {
    this.#holds.add(on, reason, clusterOfKey(routeKey));
  }

  /** An entry goes only when nobody points at it. */
  #retire(routeKey: RouteKey): void {
    const users = this.#inForce.pointersAt(routeKey);
    for (const user of users) this.#hold(routeKey, "in-use", clusterOfKey(user));
    this.#release(routeKey, users.size > 0 ? this.#stillValid(routeKey) : undefined);
  }

  /** A relay that starts to provide shows its callers a new identity. */
  #provide(routeKey: RouteKey, goal: ProvideRoute): Route | undefined {
    const isProvider = this.#inForce.latest(routeKey)?.role === "provide";
    return isProvider || this.#callersAccept(routeKey, () => goal.identities) ? goal : this.#stillValid(routeKey);
  }

  /** Rules send traffic to a target only once the cluster has confirmed a route for it. */
  #configure(routeKey: RouteKey, goal: ConfigureRoute): Route | undefined {
    const latest = this.#inForce.latest(routeKey);
    const current = new Set(this.#inForce.pointersOf(routeKey, latest));
    const isReady = (to: RouteKey): boolean =>
      current.has(to) || (this.#inForce.latest(to) !== undefined && this.#inForce.isConfirmed(to));
    const unready = this.#inForce.pointersOf(routeKey, goal).filter((to) => !isReady(to));
    if (unready.length === 0) return goal;
    for (const to of unready) this.#unready.add(to);
    this.#hold(routeKey, "next-hop", clusterOfKey(routeKey));
    return latest;
  }

  /** Old hops stay until all the new ones are ready, and are then swapped in one write. */
  #point(routeKey: RouteKey, goal: ConsumeRoute | RelayRoute): Route | undefined {
    const latest = this.#inForce.latest(routeKey);
    if (goal.role === "relay" && latest?.role === "relay" && sameRoute(goal, latest)) return latest;
    const [current, wanted] = [this.#inForce.pointersOf(routeKey, latest), this.#inForce.pointersOf(routeKey, goal)];
    const added = without(wanted, current);
    const awaitsPins = goal.role === "consume" && this.#awaitsOwnPins(routeKey, goal, added);
    const blocked = added.filter((to) => !this.#mayPoint(routeKey, goal, to) || awaitsPins);
    if (blocked.length === 0 && !awaitsPins) return goal;

    const old = this.#stillValid(routeKey);
    if (old && !("hops" in old)) return old;
    const barred = new Set<RouteKey | undefined>(blocked);
    const ready = goal.hops.filter((_, index) => !barred.has(wanted[index]));
    if (old === undefined) {
      // A first route waits for all that will carry traffic, but not for its fallbacks.
      const first = goal.role === "consume" && goal.local ? [] : goal.hops.filter(({ tier }) => tier === 0);
      const sharesReady = blocked.every((to) => isOnSide(to, "serve"));
      return sharesReady && without(first, ready).length === 0 ? { ...goal, hops: ready } : undefined;
    }
    // A route that has lost all its hops takes whichever new ones are ready.
    const hops = old.hops.length > 0 ? old.hops : ready;
    if (goal.role === "relay" || old.role === "relay") return { ...goal, hops };
    const local = old.local && (goal.local ?? old.local);
    return {
      ...goal,
      hops,
      wire: old.hops.length > 0 ? old.wire : goal.wire,
      local,
      split: old.split,
      byPort: old.byPort,
      identities: sortedUnique([...goal.identities, ...old.identities]),
    };
  }

  /** Given both in one write, Envoy dials a new endpoint for a moment under the old identities, and refuses it. */
  #awaitsOwnPins(routeKey: RouteKey, goal: ConsumeRoute, added: readonly RouteKey[]): boolean {
    const latest = this.#inForce.latest(routeKey);
    if (latest?.role !== "consume") return false;
    const gainsEndpoints = added.some((to) => isOnSide(to, "serve")) || (goal.local && !latest.local);
    if (!gainsEndpoints || !this.#hasYetToPin(routeKey, this.#withPins(routeKey, goal).identities)) return false;
    // A route that has nowhere left to go has no call to lose.
    if (!latest.local && hopsOf(this.#stillValid(routeKey)).length === 0) return false;
    this.#hold(routeKey, "new-identity", clusterOfKey(routeKey));
    return true;
  }

  #mayPoint(routeKey: RouteKey, goal: Route, to: RouteKey): boolean {
    if (!this.#isReady(to)) {
      this.#unready.add(to);
      this.#hold(routeKey, "next-hop", clusterOfKey(to));
      return false;
    }
    if (goal.role === "consume") return this.#providersAdmit(routeKey, to);
    const feeders = this.#inForce.feeders(to, routeKey);
    for (const feeder of feeders) this.#hold(routeKey, "cycle", clusterOfKey(feeder));
    if (feeders.length > 0) return false;
    // A relay that has nowhere left to go has no call to lose.
    const left = this.#stillValid(routeKey);
    if (left?.role === "relay" && left.hops.length === 0) return true;
    return this.#callersAccept(routeKey, () => this.#inForce.identitiesBehind(to));
  }

  /** A provider that has yet to confirm its new consumers would refuse their calls. */
  #providersAdmit(caller: RouteKey, hop: RouteKey): boolean {
    const behind = getOrCreate(this.#yetToAdmit, hop, () => {
      const preferred = (routeKey: RouteKey): RouteKey[] => {
        const route = this.#inForce.latest(routeKey);
        return gatewaysAfter(route).filter((_, index) => hopsOf(route)[index]?.tier === 0);
      };
      return [...closure([hop], preferred)].filter((routeKey) => {
        const goal = this.#input.goal.get(routeKey);
        const isNarrower = (route: Route | undefined): boolean =>
          route?.role === "provide" && goal?.role === "provide" && !admitsAll(route.admits, goal.admits);
        return this.#inForce.routesAt(routeKey).some(isNarrower);
      });
    });
    for (const provider of behind) {
      this.#unready.add(provider);
      this.#hold(caller, "next-hop", clusterOfKey(provider));
    }
    return behind.length === 0;
  }

  #isReady(routeKey: RouteKey): boolean {
    const route = this.#inForce.latest(routeKey);
    if (route === undefined) return false;
    const isReady = (): boolean =>
      this.#inForce.isConfirmed(routeKey) &&
      ((route.role === "consume" && route.local !== undefined) || this.#inForce.endsAtProvider(routeKey, () => true));
    return isOnSide(routeKey, "serve") ? getOrCreate(this.#readiness, routeKey, isReady) : isReady();
  }

  /** Whether every caller whose traffic may pass this gateway has pinned these identities. */
  #callersAccept(gateway: RouteKey, identitiesOf: () => readonly string[]): boolean {
    // Callers get their routes after the gateways, so the answer holds for all of these.
    if (!(this.#hasCallers ??= this.#inForce.hasCallers())) return true;
    const upstream = getOrCreate(this.#upstream, gateway, () =>
      [...this.#inForce.upstreamOf(gateway)].filter((routeKey) => isOnSide(routeKey, "call")),
    );
    const identities = upstream.length > 0 ? identitiesOf() : [];
    const answers = new Map<readonly string[], boolean>();
    const holdouts = upstream.filter((caller) => this.#hasYetToPin(caller, identities, answers));
    for (const caller of holdouts) this.#hold(gateway, "new-identity", clusterOfKey(caller));
    return holdouts.length === 0;
  }

  /** False too for a caller that an operator has skipped. */
  #hasYetToPin(
    caller: RouteKey,
    identities: readonly string[],
    answers = new Map<readonly string[], boolean>(),
  ): boolean {
    const { histories, isAwaited, skippedPlanOf } = this.#input;
    const accepts = (route: Route | undefined): boolean =>
      route?.role !== "consume" ||
      getOrCreate(answers, route.identities, () => {
        const pins = this.#pinsOf(route);
        return pins.has(ANY_IDENTITY) || identities.every((each) => pins.has(each));
      });
    if (!isAwaited(clusterOfKey(caller)) || this.#inForce.routesAt(caller).every(accepts)) return false;
    const versions = histories.get(caller)?.versions ?? [];
    const offered = versions[versions.findLastIndex(({ route }) => !accepts(route)) + 1];
    return !offered || offered.since > (skippedPlanOf?.(clusterOfKey(caller)) ?? 0);
  }

  /** The route key's latest route without its forbidden and dead next hops: dropping those waits for nothing. */
  #stillValid(routeKey: RouteKey): Route | undefined {
    const route = this.#inForce.latest(routeKey);
    if (route === undefined || !("hops" in route)) return route;
    const { dial, isDead, goal } = this.#input;
    const here = clusterOfKey(routeKey);
    const wanted = new Set(this.#inForce.pointersOf(routeKey, goal.get(routeKey)));
    const isOfUse = (to: RouteKey): boolean =>
      wanted.has(to) || this.#inForce.endsAtProvider(to, (cluster) => !isDead(cluster));
    const hops = hopsOf(route).flatMap((hop): Hop[] => {
      const addresses = dial(here, hop.cluster);
      return addresses && isOfUse(routeKeyOf(hop.cluster, "serve", wireTargetOf(route))) ? [{ ...hop, addresses }] : [];
    });
    if (route.role === "relay") return { ...route, hops };
    const inUse = <T extends { target: string }>(all: readonly T[] = []): T[] | undefined => {
      const kept = all.filter(({ target }) => isOfUse(routeKeyOf(here, "call", target)));
      return kept.length > 0 ? kept : undefined;
    };
    return { ...route, hops, split: inUse(route.split), byPort: inUse(route.byPort) };
  }

  /** A caller loses an identity last: only when no gateway serves under it any more. */
  #withPins(routeKey: RouteKey, route: ConsumeRoute): ConsumeRoute {
    const target = wireTargetOf(route);
    const byTarget = getOrCreate(this.#unpinned, route.identities, () => new Map());
    const others = getOrCreate(byTarget, target, () => {
      const served = (this.#served ??= this.#identitiesServed()).get(target) ?? [];
      return served.filter(({ identity }) => !this.#pinsOf(route).has(identity));
    });
    const inReach = this.#input.hasWaves && others.length > 0 ? this.#identitiesInReach(routeKey, route) : undefined;
    const leaving = others.filter(({ identity }) => inReach?.has(identity) ?? true);
    for (const { cluster } of leaving) this.#hold(routeKey, "old-identity", cluster);
    if (leaving.length === 0) return route;
    return { ...route, identities: sortedUnique([...route.identities, ...leaving.map(({ identity }) => identity)]) };
  }

  /** Those that a caller's traffic may meet, by any route that is in force or still to come. */
  #identitiesInReach(caller: RouteKey, route: ConsumeRoute): Set<string> {
    const routesAt = (routeKey: RouteKey): (Route | undefined)[] => [
      ...this.#inForce.routesAt(routeKey),
      this.#input.goal.get(routeKey),
    ];
    const first = [route, ...routesAt(caller)].flatMap(gatewaysAfter);
    const gateways = closure(first, (routeKey) => routesAt(routeKey).flatMap(gatewaysAfter));
    return new Set(
      [...gateways].flatMap(routesAt).flatMap((each) => (each?.role === "provide" ? each.identities : [])),
    );
  }

  #pinsOf({ identities }: ConsumeRoute): ReadonlySet<string> {
    return getOrCreate(this.#pins, identities, () => new Set(identities));
  }

  #identitiesServed(): Map<string, Served[]> {
    const served = new Map<string, Served[]>();
    for (const routeKey of this.#input.histories.keys()) {
      if (!isOnSide(routeKey, "serve") || !this.#inForce.latest(routeKey)) continue;
      const ofTarget = getOrCreate(served, targetOfKey(routeKey), () => []);
      for (const route of this.#inForce.routesAt(routeKey))
        for (const identity of route?.role === "provide" ? route.identities : [])
          ofTarget.push({ cluster: clusterOfKey(routeKey), identity });
    }
    return served;
  }
}

/** Most lists are short, and a set would cost more than it saves. */
function without<T>(all: readonly T[], others: readonly T[]): T[] {
  if (others.length <= 8) return all.filter((each) => !others.includes(each));
  const known = new Set(others);
  return all.filter((each) => !known.has(each));
}
