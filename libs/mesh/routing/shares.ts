import { getOrCreate, groupBy, sum } from "#base";
import { hopsOf, LAST_TIER, routeKeyOf, wireTargetOf } from "#model";
import type { Backing, Hop, Port, Route, ServiceRoutes } from "#model";

/** Where a route's calls end, summed on the graph: relays multiply the paths, and no list could hold them all. */

/** By provider, how much arrives there. */
type Ends = Map<string, number>;

/** The paths that take the same tier at each step. */
export interface Preference {
  /** Those tiers as digits, without the zeros at the end, so that the better sorts first. */
  readonly tiers: string;
  readonly ends: Ends;
}

export interface ShareStep {
  readonly hop: Hop;
  /** A relay's best hops that lead to pods have tier 0, since it sends them all that it gets. */
  readonly tier: number;
  /** Of its tier. */
  readonly share: number;
  readonly route: Route;
}

export function withTier(tiers: string, later: string): string {
  return `${tiers}${later}`.replace(/0+$/, "");
}

const ALL_OPEN: (from: string, to: string) => boolean = () => true;

/** How one caller's calls spread over the gateways. */
export class Spread {
  readonly #routes: ServiceRoutes;
  readonly #caller: string;
  readonly #port: number | undefined;
  readonly #isOpen: typeof ALL_OPEN;
  /** By cluster, since equal routes are one object. */
  readonly #known = new Map<Route, Map<string, Preference[]>>();

  constructor(routes: ServiceRoutes, caller: string, port: number | undefined, isOpen = ALL_OPEN) {
    this.#isOpen = isOpen;
    this.#port = port;
    this.#routes = routes;
    this.#caller = caller;
  }

  hasPort({ ports }: { readonly ports: readonly Port[] }, { targetPorts }: Backing): boolean {
    const name = ports.find(({ number }) => number === this.#port)?.name;
    return this.#port === undefined || ports.length === 0 || (name !== undefined && Object.hasOwn(targetPorts, name));
  }

  /** Only the hops that lead to pods: a proxy ejects the others, and their tier takes the load. */
  stepsOf(route: Route, at: string): ShareStep[] {
    const live = hopsOf(route).flatMap((hop) => {
      const next = this.#routes.get(routeKeyOf(hop.cluster, "serve", wireTargetOf(route)));
      const isOpen = hop.cluster !== this.#caller && this.#isOpen(at, hop.cluster);
      return next && isOpen && this.#behind(next, hop.cluster).length > 0 ? [{ hop, next }] : [];
    });
    const best = route.role === "relay" ? Math.min(...live.map(({ hop }) => hop.tier)) : 0;
    return [...groupBy(live, ({ hop }) => hop.tier).values()].flatMap((tier) => {
      const total = sum(tier.map(({ hop }) => hop.weight));
      return tier.map(({ hop, next }) => ({ hop, tier: hop.tier - best, share: hop.weight / total, route: next }));
    });
  }

  /** Best first. The one at the last tier stands for all that are worse too. */
  preferencesOf(route: Route, at: string, hasOwnPods = false): Preference[] {
    const all = new Map<string, Ends>(hasOwnPods ? [["", new Map([[this.#caller, 1]])]] : []);
    for (const { hop, tier, share, route: next } of this.stepsOf(route, at))
      for (const { tiers, ends } of this.#behind(next, hop.cluster))
        addTo(
          getOrCreate(all, withTier(`${tier}`, tiers), () => new Map()),
          ends,
          share,
        );
    const ranked = [...all.keys()].sort().map((tiers) => ({ tiers, ends: all.get(tiers) as Ends }));
    for (const { ends } of ranked.splice(LAST_TIER + 1)) addTo(ranked[LAST_TIER]?.ends as Ends, ends, 1);
    return ranked;
  }

  #behind(route: Route, cluster: string): Preference[] {
    if (route.role === "provide")
      return this.hasPort(route, route.backing) ? [{ tiers: "", ends: new Map([[cluster, 1]]) }] : [];
    const known = getOrCreate(this.#known, route, () => new Map<string, Preference[]>());
    if (!known.has(cluster)) {
      // Routes that clusters confirmed at different times could form a ring.
      known.set(cluster, []);
      known.set(cluster, this.preferencesOf(route, cluster));
    }
    return known.get(cluster) ?? [];
  }
}

function addTo(total: Ends, ends: Ends, share: number): void {
  for (const [cluster, part] of ends) total.set(cluster, (total.get(cluster) ?? 0) + part * share);
}
