import { compareText, getOrCreate } from "../base/collections.ts";
import { LAST_TIER, type Hop } from "./route.ts";
import type { Provider } from "./routable.ts";
import { mayForward, type Link, type Member, type Topology } from "./topology.ts";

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

function compareRanks(a: Rank, b: Rank): number {
  return a.priority - b.priority || a.cost - b.cost;
}

/** Equal ways share a tier, and each worse one opens the next. */
export function toHops(ways: readonly Way[], firstTier: number): Hop[] {
  const ordered = ways.toSorted((a, b) => compareRanks(a, b) || compareText(a.link.to.name, b.link.to.name));
  let tier = firstTier;
  return ordered.map((way, index) => {
    if (compareRanks(way, ordered[index - 1] ?? way) !== 0) tier = Math.min(LAST_TIER, tier + 1);
    return { cluster: way.link.to.name, addresses: way.link.addresses, tier, weight: way.weight ?? 1 };
  });
}

/**
 * How gateways forward one target. A provider never relays, and a relay forwards only to providers and to relays of
 * strictly better rank: so there is no loop, whichever fallbacks are in use.
 */
export class Graph {
  readonly providers: ReadonlyMap<Member, Provider>;
  readonly hasWeights: boolean;
  readonly #topology: Topology;
  readonly #distances: readonly { priority: number; from: ReadonlyMap<Member, number> }[];
  readonly #relayWays = new Map<Member, Way[]>();
  readonly #ends = new Map<Member, ReadonlySet<Provider>>();

  constructor(topology: Topology, providers: readonly Provider[]) {
    this.#topology = topology;
    this.providers = new Map(providers.map((provider) => [provider.member, provider]));
    this.hasWeights = providers.some(({ weight }) => weight !== undefined);
    const cannotRelay = [...this.providers.keys()].filter((member) => member.transit);
    this.#distances = providers.map(({ member, priority }) => ({
      priority,
      from: topology.distancesTo(
        member,
        cannotRelay.filter((other) => other !== member),
      ),
    }));
  }

  /** A caller's sidecars are no part of any loop, so they may use every way that leads somewhere else. */
  callerWays(caller: Member): Way[] {
    // A tier-1 gateway opens a way only to providers that the caller cannot dial itself.
    const isNeeded = (to: Member): boolean =>
      !to.opened || [...this.endsOf(to)].some(({ member }) => !this.#topology.link(caller.network, member));
    const ways = this.#waysFrom(caller).filter(({ link }) => isNeeded(link.to));
    if (this.providers.has(caller)) {
      return ways.filter(({ link }) => [...this.endsOf(link.to)].some(({ member }) => member !== caller));
    }
    return caller.transit ? ways.filter(({ link }) => !this.#leadsTo(link.to, caller, new Set())) : ways;
  }

  relayWays(relay: Member): readonly Way[] {
    return getOrCreate(this.#relayWays, relay, () => {
      const own = this.#rankOf(relay);
      return this.#waysFrom(relay).filter(({ link, priority, cost }) => {
        const isCloser =
          this.providers.has(link.to) || (own && compareRanks({ priority, cost: cost - link.cost }, own) < 0);
        return (
          isCloser &&
          (!relay.opened || [...this.endsOf(link.to)].some(({ member }) => mayForward(relay, link.to, member)))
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
      return new Set(best.flatMap(({ link }) => [...this.endsOf(link.to)]));
    });
  }

  #waysFrom(from: Member): Way[] {
    const ways: Way[] = [];
    for (const { member, priority } of this.providers.values()) {
      const link = member === from ? undefined : this.#topology.link(from.network, member);
      if (link) ways.push({ link, priority, cost: link.cost });
    }
    for (const link of this.#topology.transitLinks(from.network)) {
      const rank = link.to === from ? undefined : this.#rankOf(link.to);
      if (rank) ways.push({ link, priority: rank.priority, cost: rank.cost + link.cost });
    }
    return ways;
  }

  /** A relay's best (priority, cost). Providers, and clusters with no path, have none. */
  #rankOf(relay: Member): Rank | undefined {
    let best: Rank | undefined;
    for (const { priority, from } of this.#distances) {
      const cost = from.get(relay);
      if (cost !== undefined && (!best || compareRanks({ priority, cost }, best) < 0)) best = { priority, cost };
    }
    return best;
  }

  #leadsTo(from: Member, to: Member, seen: Set<Member>): boolean {
    if (from === to) return true;
    if (seen.has(from) || this.providers.has(from)) return false;
    seen.add(from);
    return this.relayWays(from).some(({ link }) => this.#leadsTo(link.to, to, seen));
  }
}
