import { getOrCreate, groupBy, sum } from "#base";
import { hopsOf, LAST_TIER, routeKeyOf, wireTargetOf, type Hop, type Route, type ServiceRoutes } from "#model";

/** Where a route's calls end, summed on the graph: relays multiply the paths, and no list could hold them all. */

/** By provider, how much arrives there. */
type Ends = Map<string, number>;

/** The paths that take the same tier at each step. */
export interface Preference {
  /** Those tiers as digits, without the zeros at the end, so that the better sorts first. */
  readonly tiers: string;
  readonly ends: Ends;
}

export interface Step {
  readonly hop: Hop;
  /** Of its tier. */
  readonly share: number;
  readonly route: Route;
}

export function withTier(tiers: string, later: string): string {
  return `${tiers}${later}`.replace(/0+$/, "");
}

/** How one caller's calls spread over the gateways. */
export class Spread {
  readonly #routes: ServiceRoutes;
  readonly #caller: string;
  /** By cluster, since equal routes are one object. */
  readonly #known = new Map<Route, Map<string, Preference[]>>();

  constructor(routes: ServiceRoutes, caller: string) {
    this.#routes = routes;
    this.#caller = caller;
  }

  /** Only the hops that lead to pods: a proxy ejects the others, and their tier takes the load. */
  stepsOf(route: Route): Step[] {
    const live = hopsOf(route).flatMap((hop) => {
      const next = this.#routes.get(routeKeyOf(hop.cluster, "serve", wireTargetOf(route)));
      return next && hop.cluster !== this.#caller && this.#behind(next, hop.cluster).length > 0 ? [{ hop, next }] : [];
    });
    return [...groupBy(live, ({ hop }) => hop.tier).values()].flatMap((tier) => {
      const total = sum(tier.map(({ hop }) => hop.weight));
      return tier.map(({ hop, next }) => ({ hop, share: hop.weight / total, route: next }));
    });
  }

  /** Best first. The one at the last tier stands for all that are worse too. */
  preferencesOf(route: Route, hasOwnPods = false): Preference[] {
    const all = new Map<string, Ends>(hasOwnPods ? [["", new Map([[this.#caller, 1]])]] : []);
    for (const { hop, share, route: next } of this.stepsOf(route))
      for (const { tiers, ends } of this.#behind(next, hop.cluster))
        addTo(
          getOrCreate(all, withTier(`${hop.tier}`, tiers), () => new Map()),
          ends,
          share,
        );
    const ranked = [...all.keys()].sort().map((tiers) => ({ tiers, ends: all.get(tiers) as Ends }));
    for (const { ends } of ranked.splice(LAST_TIER + 1)) addTo(ranked[LAST_TIER]?.ends as Ends, ends, 1);
    return ranked;
  }

  #behind(route: Route, cluster: string): Preference[] {
    if (route.role === "provide") return [{ tiers: "", ends: new Map([[cluster, 1]]) }];
    const known = getOrCreate(this.#known, route, () => new Map<string, Preference[]>());
    if (!known.has(cluster)) {
      // Routes that clusters confirmed at different times could form a ring.
      known.set(cluster, []);
      known.set(cluster, this.preferencesOf(route));
    }
    return known.get(cluster) ?? [];
  }
}

function addTo(total: Ends, ends: Ends, share: number): void {
  for (const [cluster, part] of ends) total.set(cluster, (total.get(cluster) ?? 0) + part * share);
}
