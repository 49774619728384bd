import { getOrCreate, groupBy } from "#base";
import { LAST_RESORT, mayForward, type Link, type Member, type Topology } from "../topology/topology.ts";
import { Budget } from "./budget.ts";
import type { Provider } from "./routable.ts";

/** Lower is better, and priority comes before cost. */
export interface Rank {
  readonly priority: number;
  readonly cost: number;
}

/** One way onward: a link, and the best that lies behind it. */
export interface Way extends Rank {
  readonly link: Link;
  readonly weight?: number;
}

export function penaltyIn(costOrPriority: number): number {
  return costOrPriority - (costOrPriority % LAST_RESORT);
}

export function compareRanks(a: Rank, b: Rank): number {
  return a.priority - b.priority || a.cost - b.cost;
}

/**
 * How gateways forward one target. A provider never relays, and a relay forwards only to providers and to relays of
 * strictly better rank: so there is no loop, whichever fallbacks are in use.
 */
export class Graph {
  readonly providers: ReadonlyMap<Member, Provider>;
  readonly hasWeights: boolean;
  /** Several providers' pods are counted. */
  readonly hasCounts: boolean;
  readonly #topology: Topology;
  readonly #budget: Budget;
  readonly #distances: readonly { priority: number; from: ReadonlyMap<Member, number> }[];
  readonly #ranks = new Map<Member, Rank | undefined>();
  /** By network. */
  readonly #ways = new Map<string | undefined, readonly Way[]>();
  readonly #relayWays = new Map<Member, Way[]>();
  readonly #ends = new Map<Member, ReadonlySet<Provider>>();
  #byPriority: ReadonlyMap<number, readonly Provider[]> | undefined;

  /** `searched` has the clusters whose search, which the topology remembers, the budget has paid for. */
  constructor(
    topology: Topology,
    providers: readonly Provider[],
    budget = new Budget(false),
    searched = new Set<Member>(),
  ) {
    this.#topology = topology;
    this.#budget = budget;
    this.providers = new Map(providers.map((provider) => [provider.member, provider]));
    this.hasWeights = providers.some(({ weight }) => weight !== undefined);
    this.hasCounts = providers.filter(({ pods, weight }) => pods !== undefined && weight === undefined).length > 1;
    const cannotRelay = new Set([...this.providers.keys()].filter((member) => member.transit));
    budget.spend("steps", providers.length * (1 + topology.transits.length / 8));
    const priorities = new Map<Member, number>();
    for (const { member, priority } of providers) {
      const likeness = topology.likenessOf(member);
      priorities.set(likeness, Math.min(priority, priorities.get(likeness) ?? priority));
    }
    this.#distances = Array.from(priorities, ([member, priority]) => {
      const avoidsAny = cannotRelay.size > (cannotRelay.has(member) ? 1 : 0);
      if (avoidsAny || !searched.has(member)) budget.spend("steps", topology.searchSteps);
      if (!avoidsAny) searched.add(member);
      return { priority, from: topology.distancesTo(member, avoidsAny ? cannotRelay : undefined) };
    });
  }

  providersWith(priority: number): readonly Provider[] {
    this.#byPriority ??= groupBy(this.providers.values(), (each) => each.priority);
    const providers = this.#byPriority.get(priority) ?? [];
    this.#budget.spend("steps", providers.length);
    return providers;
  }

  /** A caller's sidecars are no part of any loop, so they may use every way that leads somewhere else. */
  callerWays(caller: Member): Way[] {
    // A tier-1 gateway opens a way only to providers that the caller cannot dial itself.
    const isNeeded = (to: Member): boolean =>
      !to.opened || this.listEnds(to).some(({ member }) => !this.#topology.link(caller.network, member));
    const ways = this.#waysFrom(caller).filter(({ link }) => isNeeded(link.to));
    if (this.providers.has(caller)) return ways.filter((way) => this.leadsPast(way, caller));
    if (!caller.transit) return ways;
    const known = new Map([[caller, true]]);
    return ways.filter(({ link }) => !this.#leadsBack(link.to, known));
  }

  /** Whether a way ends at any provider but this one. */
  leadsPast({ link }: Way, provider: Member): boolean {
    for (const { member } of this.endsOf(link.to)) if (member !== provider) return true;
    return false;
  }

  relayWays(relay: Member): readonly Way[] {
    return getOrCreate(this.#relayWays, relay, () => {
      const own = this.#rankOf(relay);
      return this.#waysFrom(relay).filter(({ link, priority, cost }) => {
        const isCloser =
          this.providers.has(link.to) || (own && compareRanks({ priority, cost: cost - link.cost }, own) < 0);
        return (
          isCloser && (!relay.opened || this.listEnds(link.to).some(({ member }) => mayForward(relay, link.to, member)))
        );
      });
    });
  }

  /** The providers that get what is sent to this gateway, while no fallback is in use. */
  endsOf(member: Member): ReadonlySet<Provider> {
    return getOrCreate(this.#ends, member, () => {
      const provider = this.providers.get(member);
      if (provider) return new Set([provider]);
      const own = this.#rankOf(member);
      const ways = this.relayWays(member);
      const cheapest = ways.filter((way) => own && compareRanks(way, own) === 0);
      const best = cheapest.length > 0 ? cheapest : ways;
      return new Set(best.flatMap(({ link }) => this.listEnds(link.to)));
    });
  }

  /** The same, for whoever goes through them all. */
  listEnds(member: Member): Provider[] {
    const ends = this.endsOf(member);
    this.#budget.spend("steps", ends.size);
    return [...ends];
  }

  #waysFrom(from: Member): Way[] {
    const ways = getOrCreate(this.#ways, from.network, () => this.#waysOn(from.network));
    this.#budget.spend("steps", 1 + ways.length);
    const others = ways.filter(({ link }) => link.to !== from);
    if (!from.transit || !others.some(({ link }) => this.#topology.loops.mayInvolve(link.to))) return others;
    return others.flatMap((way) => {
      const link = this.#topology.withoutLoops(from, way.link);
      return link ? [{ ...way, link }] : [];
    });
  }

  #waysOn(network: string | undefined): Way[] {
    this.#budget.spend("steps", this.providers.size + this.#topology.transits.length / 8);
    const ways: Way[] = [];
    for (const { member, priority } of this.providers.values()) {
      const link = this.#topology.link(network, member);
      if (link) ways.push({ link, priority, cost: link.cost });
    }
    for (const link of this.#topology.transitLinks(network)) {
      const rank = this.#rankOf(link.to);
      if (rank) ways.push({ link, priority: rank.priority, cost: rank.cost + link.cost });
    }
    return ways;
  }

  /** A relay's best (priority, cost). Providers, and clusters with no path, have none. */
  #rankOf(relay: Member): Rank | undefined {
    if (this.#ranks.has(relay)) return this.#ranks.get(relay);
    let best: Rank | undefined;
    for (const { priority, from } of this.#distances) {
      const cost = from.get(relay);
      if (cost === undefined) continue;
      // A live standby is better than a preferred provider behind a dead link or a cordon.
      const rank = { priority: penaltyIn(cost) + priority, cost };
      if (!best || compareRanks(rank, best) < 0) best = rank;
    }
    this.#ranks.set(relay, best);
    return best;
  }

  /** `known` starts with the caller, and keeps each answer. */
  #leadsBack(from: Member, known: Map<Member, boolean>): boolean {
    return getOrCreate(known, from, () => {
      const ways = this.providers.has(from) ? [] : this.relayWays(from);
      this.#budget.spend("steps", ways.length);
      return ways.some(({ link }) => this.#leadsBack(link.to, known));
    });
  }
}
