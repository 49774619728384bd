import { getOrCreate } from "#base";
import { bindingKeyOf, clusterOfKey, groupOf, hopsOf, sameDefinition, sameHops, sameRoute, type Address } from "#model";
import type { Hop, ReleaseKey, Route, RouteKey, ServiceRoutes } from "#model";
import { nameOfHops } from "#mesh";
import { latestRoute, type RouteHistory } from "../order/history.ts";
import { writeDefinition } from "./definitions.ts";
import type { Groups, NextHopGroup } from "./groups.ts";

/** The fields of the messages of these names. */
export interface Binding {
  key: string;
  definition: string;
  clusters: string[];
  groups: string[];
}

export interface GroupDefinition {
  clusters: string[];
  name: string;
  hops: (Omit<Hop, "addresses"> & { addresses: Address[] })[];
}

export function toDefinition(clusters: string[], name: string, hops: readonly Hop[]): GroupDefinition {
  return { clusters, name, hops: hops.map((hop) => ({ ...hop, addresses: [...hop.addresses] })) };
}

/** A route that had to take another name than its goal has, since other routes still need that one as it is. */
export interface Misnamed {
  readonly service: ReleaseKey;
  readonly cluster: string;
  readonly name: string;
}

interface WantedBinding {
  readonly routeKey: RouteKey;
  readonly route: Route | undefined;
  readonly name: string | undefined;
  /** It is its goal's. */
  readonly isFinal: boolean;
  /** Only its group's name is to change. */
  readonly isRename: boolean;
}

/**
 * Binds the routes of one plan to groups. The safe order goes target by target, so a group in use takes other hops only
 * if all its routes do so in this plan. Otherwise they move to another group, each when it is ready.
 */
export class Binder {
  readonly misnamed: Misnamed[] = [];
  readonly #groups: Groups;
  readonly #isVacated: (group: NextHopGroup) => boolean;
  readonly #wishes = new Map<string, WantedBinding[]>();
  /** The routes that stay in a group, and all want these other hops for it. */
  readonly #movers = new Map<NextHopGroup, { hops: readonly Hop[]; count: number }>();
  /** By cluster and name: the hops that this plan binds to. */
  readonly #claims = new Map<string, Map<string, readonly Hop[]>>();
  readonly #definitions = new Map<readonly Hop[], GroupDefinition[]>();

  /** `isVacated`: its edge has confirmed that the routes which left it no longer select it. */
  constructor(groups: Groups, isVacated: (group: NextHopGroup) => boolean) {
    this.#groups = groups;
    this.#isVacated = isVacated;
  }

  get definitions(): GroupDefinition[] {
    return [...this.#definitions.values()].flat();
  }

  /** A group can take other hops only if all its services are added before the first `bindingsOf`. */
  add(
    service: ReleaseKey,
    releases: ReadonlyMap<RouteKey, Route | undefined>,
    goal: ServiceRoutes = new Map(),
    histories: ReadonlyMap<RouteKey, RouteHistory> = new Map(),
  ): void {
    const wishes: WantedBinding[] = [];
    for (const [routeKey, route] of releases) {
      const [hops, wanted, latest] = [hopsOf(route), goal.get(routeKey), latestRoute(histories.get(routeKey))];
      const isFinal = hops.length > 0 && sameHops(hops, hopsOf(wanted));
      const isUnmoved = sameHops(hops, hopsOf(latest));
      const name =
        hops.length === 0
          ? undefined
          : (groupOf(isFinal ? wanted : isUnmoved ? latest : undefined) ?? nameOfHops(hops));
      wishes.push({ routeKey, route, name, isFinal, isRename: false });
      if (name !== undefined && !isUnmoved && name === groupOf(latest))
        this.#noteMover(clusterOfKey(routeKey), name, hops);
    }
    for (const [routeKey, history] of histories) {
      const [route, latest] = [goal.get(routeKey), latestRoute(history)];
      if (groupOf(route) !== groupOf(latest) && !releases.has(routeKey) && sameRoute(route, latest))
        wishes.push({ routeKey, route, name: groupOf(route), isFinal: true, isRename: true });
    }
    this.#wishes.set(service, wishes);
  }

  /** Clusters whose routes differ only in their next hops share one. */
  bindingsOf(service: ReleaseKey): Binding[] {
    const byKey = new Map<string, { route: Route | undefined; binding: Binding }>();
    const byText = new Map<string, Binding>();
    for (const { routeKey, route, name, isFinal, isRename } of this.#wishes.get(service) ?? []) {
      const [cluster, hops] = [clusterOfKey(routeKey), hopsOf(route)];
      let group = name;
      if (name !== undefined && !this.#claim(cluster, name, hops)) {
        if (isFinal) this.misnamed.push({ service, cluster, name });
        if (isRename) continue;
        group = this.#spareName(cluster, hops);
      }
      const key = bindingKeyOf(routeKey);
      let last = byKey.get(key);
      if (!last || (last.route !== route && !(last.route && route && sameDefinition(last.route, route)))) {
        const definition = writeDefinition(route);
        const binding = getOrCreate(byText, key + definition, () => ({ key, definition, clusters: [], groups: [] }));
        byKey.set(key, (last = { route, binding }));
      }
      last.binding.clusters.push(cluster);
      last.binding.groups.push(group ?? "");
    }
    return Array.from(byText.values(), (each) => (each.groups.some(Boolean) ? each : { ...each, groups: [] }));
  }

  #noteMover(cluster: string, name: string, hops: readonly Hop[]): void {
    const group = this.#groups.get(cluster)?.get(name);
    const movers = group && getOrCreate(this.#movers, group, () => ({ hops, count: 0 }));
    if (movers && sameHops(movers.hops, hops)) movers.count++;
  }

  /** Whether the name stands for these hops in the cluster, once the plan is folded. */
  #claim(cluster: string, name: string, hops: readonly Hop[]): boolean {
    const claims = getOrCreate(this.#claims, cluster, () => new Map<string, readonly Hop[]>());
    const [claimed, group] = [claims.get(name), this.#groups.get(cluster)?.get(name)];
    if (claimed) return sameHops(claimed, hops);
    const isSame = group !== undefined && sameHops(group.hops, hops);
    if (group && !isSame) {
      const movers = this.#movers.get(group);
      const moving = movers && sameHops(movers.hops, hops) ? movers.count : 0;
      if (moving < group.users || !this.#isVacated(group)) return false;
    }
    claims.set(name, hops);
    // Each reader forgets an unused group in its own time.
    if (isSame && group.users > 0) return true;
    const alike = getOrCreate(this.#definitions, hops, () => []);
    const known = alike.find((each) => each.name === name);
    if (known) known.clusters.push(cluster);
    else alike.push(toDefinition([cluster], name, hops));
    return true;
  }

  #spareName(cluster: string, hops: readonly Hop[]): string {
    const stem = nameOfHops(hops);
    for (let number = 1; ; number++) if (this.#claim(cluster, `${stem}-${number}`, hops)) return `${stem}-${number}`;
  }
}
