import { isDeepStrictEqual } from "node:util";
import { getOrCreate, groupBy, reading, sameData, sortedBy, Watched } from "#base";
import { DEFAULT_SET, derived, EAST_WEST_PORT, networksIn, resourcesOf, type Address, type Cluster } from "#model";
import type { ClusterChoice, ClusterFacts, Fleet, GatewayPods } from "#model";
import { Loops } from "./loops.ts";
import type { Cordon, Link, Member } from "./member.ts";

export type { Link, Member };

const DEFAULT_GATEWAY: GatewayPods = { namespace: "istio-system", selector: { istio: "eastwestgateway" } };

/** The table of a topology's clusters. All else of a topology bears on every route. */
export const MEMBERS = "members";

/** Above any path's cost. A cordoned relay adds it to its links, and one adds it twice to a link that it sees dead. */
export const LAST_RESORT = 1e10;

/** One cluster's report makes a new topology, which is compared with earlier ones. The others' members stay the same objects. */
const lastMembers = new WeakMap<Cluster, { facts: ClusterFacts | undefined; isExpired: boolean; member: Member }>();

export function memberOf(fleet: Fleet, cluster: Cluster): Member {
  const [facts, isExpired] = [fleet.clusterFacts.get(cluster.metadata.name), fleet.expired.has(cluster.metadata.name)];
  const last = lastMembers.get(cluster);
  if (last && last.facts === facts && last.isExpired === isExpired) return last.member;
  const member = newMember(cluster, facts, isExpired);
  lastMembers.set(cluster, { facts, isExpired, member });
  return member;
}

function newMember({ metadata, spec }: Cluster, facts: ClusterFacts | undefined, isExpired: boolean): Member {
  const declared = spec.gateway?.addresses?.map((each) => ({ ...each, port: each.port ?? EAST_WEST_PORT }));
  return {
    name: metadata.name,
    network: spec.network,
    clusterSet: spec.clusterSet ?? DEFAULT_SET,
    transit: spec.transit ?? false,
    region: spec.locality?.region ?? facts?.locality?.region,
    labels: { ...spec.labels, ...metadata.labels },
    trustDomain: spec.trustDomain ?? facts?.trustDomain ?? "cluster.local",
    hasReported: facts !== undefined,
    rootNamespace: spec.rootNamespace ?? facts?.rootNamespace ?? "istio-system",
    gateway: {
      namespace: spec.gateway?.namespace ?? facts?.gateway?.namespace ?? DEFAULT_GATEWAY.namespace,
      selector: spec.gateway?.selector ?? facts?.gateway?.selector ?? DEFAULT_GATEWAY.selector,
    },
    // Nobody dials an expired cluster, which withdraws it as a provider and as a relay.
    addresses: isExpired ? [] : (declared ?? facts?.gateway?.addresses ?? []),
    ...(spec.transit && declared && facts?.gateway && { discovered: facts.gateway.addresses }),
    ...(spec.transit && facts?.deadHops && { deadHops: facts.deadHops }),
    ...(facts?.hasMcs && { hasMcs: true }),
    ...(spec.cordon && { cordon: spec.cordon }),
  };
}

export function cordonAs(role: Cordon["only"], { cordon, transit }: Member): Cordon["stage"] | undefined {
  return (cordon?.only ?? role) === role && (role === "PROVIDER" || transit) ? cordon?.stage : undefined;
}

/** A report is about addresses, so it ends by itself when a gateway gets new ones. */
export function isAmongDead(addresses: readonly Address[] | undefined, dead: readonly Address[]): boolean {
  return (
    addresses?.every((one) => dead.some(({ address, port }) => address === one.address && port === one.port)) ?? false
  );
}

export function isChosen({ name, network, labels = {} }: ClusterChoice, member: Member): boolean {
  const hasLabels = Object.entries(labels).every(([key, value]) => member.labels[key] === value);
  return (name ?? member.name) === member.name && (network ?? member.network) === member.network && hasLabels;
}

/** A tier-1 gateway's list may name the next cluster on the way, or the provider at its end. */
export function mayForward({ opened = [] }: Member, next: Member, provider: Member): boolean {
  return (
    opened.length === 0 ||
    opened.some((choice) => choice.weight !== 0 && (isChosen(choice, next) || isChosen(choice, provider)))
  );
}

export const topologyOf = derived(
  (fleet): Topology => {
    const members = Array.from(resourcesOf(fleet, "Cluster").values(), (each) => memberOf(fleet, each));
    return new Topology(members, networkCostsOf(fleet));
  },
  (a, b) => a.hasMembersOf(b) && a.hasLinksOf(b),
);

/** The cost from each network to each that it reaches. TSB's links cost 1, unless a Network says otherwise. */
export function networkCostsOf(fleet: Fleet): Map<string, Map<string, number>> {
  const reach = new Map<string, Map<string, number>>();
  for (const { spec } of resourcesOf(fleet, "OrganizationSetting").values()) {
    for (const [name, reached] of Object.entries(spec.networkSettings?.networkReachability ?? {}))
      reach.set(name, new Map(networksIn(reached).map((network) => [network, 1])));
  }
  for (const [name, { spec }] of resourcesOf(fleet, "Network")) {
    const links = getOrCreate(reach, name, () => new Map());
    for (const { network, cost = 1 } of spec.reaches ?? []) links.set(network, cost);
  }
  return reach;
}

/** Who can dial whom. It never changes; it remembers its answers, which depend on a caller's network alone. */
export class Topology {
  /** In order of name. */
  readonly members: ReadonlyMap<string, Member>;
  /** Some cluster is outside the default set. */
  readonly hasSets: boolean;
  readonly hasOneTrustDomain: boolean;
  /** Without those that are drained, or are being drained. */
  readonly transits: readonly Member[];
  readonly cordoned: readonly Member[];
  readonly #reach: ReadonlyMap<string, ReadonlyMap<string, number>>;
  readonly #transitLinks = new Map<string | undefined, Link[]>();
  readonly #links = new Map<Member, Map<string | undefined, Link>>();
  readonly #dialers = new Map<Member, { from: Member; cost: number }[]>();
  readonly #likenesses = new Map<Member, Member>();
  /** By the transit clusters that dial them. */
  readonly #firstDialledBy = new Map<string, Member>();
  readonly #distances = new Map<Member, ReadonlyMap<Member, number>>();
  #searchSteps: number | undefined;
  #loops: Loops | undefined;
  #lifted: Topology | undefined;
  #unlifted: Topology | undefined;

  constructor(members: readonly Member[], reach: ReadonlyMap<string, ReadonlyMap<string, number>>) {
    const sorted = sortedBy(members, ({ name }) => name);
    this.members = new Watched(MEMBERS, new Map(sorted.map((member) => [member.name, member])));
    this.transits = sorted.filter((each) => each.transit && (cordonAs("TRANSIT", each) ?? "CORDONED") === "CORDONED");
    this.cordoned = sorted.filter(({ cordon }) => cordon);
    this.#reach = reach;
    this.hasSets = members.some(({ clusterSet }) => clusterSet !== DEFAULT_SET);
    this.hasOneTrustDomain = members.every(({ trustDomain }) => trustDomain === members[0]?.trustDomain);
  }

  adjusted(adjust: (member: Member) => Member): Topology {
    return new Topology(Array.from(this.members.values(), adjust), this.#reach);
  }

  /** As it would be with only the drains that have ended. Absent: it is that. */
  get withCordonsLifted(): Topology | undefined {
    const isLifted = ({ cordon }: Member): boolean => cordon !== undefined && cordon.stage !== "DRAINED";
    if (!this.cordoned.some(isLifted)) return undefined;
    this.#lifted ??= reading(undefined, () =>
      this.adjusted((member) => (isLifted(member) ? { ...member, cordon: undefined } : member)),
    );
    this.#lifted.#unlifted = this;
    return this.#lifted;
  }

  /** The way back from `withCordonsLifted`. */
  get withCordons(): Topology {
    return this.#unlifted ?? this;
  }

  hasMembersOf(other: Topology): boolean {
    return sameData([...this.members.values()], [...other.members.values()]);
  }

  hasLinksOf(other: Topology): boolean {
    return isDeepStrictEqual(this.#reach, other.#reach);
  }

  /** The names of the clusters that differ. Absent: the difference may bear on routes that those have no part in. */
  localChangesIn(other: Topology): string[] | undefined {
    const changed = other === this ? [] : this.changedIn(other);
    const isAlike = this.hasSets === other.hasSets && this.hasOneTrustDomain === other.hasOneTrustDomain;
    const isLocal = isAlike && this.hasLinksOf(other) && changed.every(({ transit }) => !transit);
    return isLocal ? changed.map(({ name }) => name) : undefined;
  }

  /** The clusters that differ between the two, or are named, each as both of them have it. */
  changedIn(other: Topology, named: ReadonlySet<string> = new Set()): Member[] {
    const differing = (a: Topology, b: Topology): Member[] =>
      [...a.members.values()].filter((each) => named.has(each.name) || !sameData(each, b.members.get(each.name)));
    return [...differing(this, other), ...differing(other, this)];
  }

  /** The addresses at which one cluster may dial another. */
  dial(from: string, to: string): readonly Address[] | undefined {
    const [source, destination] = [this.members.get(from), this.members.get(to)];
    return source && destination && this.withoutLoops(source, this.link(source.network, destination))?.addresses;
  }

  get loops(): Loops {
    return (this.#loops ??= new Loops(this));
  }

  /** What one cluster may use of its network's link. */
  withoutLoops(from: Member, link: Link | undefined): Link | undefined {
    if (!link || !from.transit || !this.loops.mayInvolve(link.to)) return link;
    const addresses = link.addresses.filter((each) => !this.loops.revisited(from, link.to, each));
    if (addresses.length === link.addresses.length) return link;
    return addresses.length > 0 ? { ...link, addresses, onlyFrom: from.name } : undefined;
  }

  /** The cost from one network to another, where it reaches it. */
  networkCost(from: string | undefined, to: string | undefined): number | undefined {
    if (to === undefined || to === from) return 1;
    return from === undefined ? undefined : this.#reach.get(from)?.get(to);
  }

  /** How a cluster on a network dials another's gateway. Addresses meant for that network hide the general ones. */
  link(network: string | undefined, to: Member): Link | undefined {
    const cost = this.networkCost(network, to.network);
    if (cost === undefined) return undefined;
    const links = getOrCreate(this.#links, to, () => new Map());
    const link = links.get(network) ?? this.#newLink(network, to, cost);
    if (link) links.set(network, link);
    return link;
  }

  #newLink(network: string | undefined, to: Member, cost: number): Link | undefined {
    const specific = to.addresses.filter(({ from }) => network !== undefined && from?.includes(network));
    const usable = specific.length > 0 ? specific : to.addresses.filter(({ from }) => from === undefined);
    if (usable.length === 0) return undefined;
    const distinct = new Map(usable.map(({ address, port }) => [`${address} ${port}`, { address, port }]));
    return { to, cost, addresses: sortedBy(distinct, ([key]) => key).map(([, address]) => address) };
  }

  transitLinks(network: string | undefined): readonly Link[] {
    return getOrCreate(this.#transitLinks, network, () => this.transits.flatMap((to) => this.link(network, to) ?? []));
  }

  /** A cluster to which the same paths lead. Providers on one network mostly have the same, and share a search. */
  likenessOf(provider: Member): Member {
    return getOrCreate(this.#likenesses, provider, () => {
      if (provider.transit || this.transits.some(({ opened }) => opened)) return provider;
      const dialers = this.#dialersOf(provider).map(({ from, cost }) => `${from.name} ${cost}`);
      return getOrCreate(this.#firstDialledBy, dialers.join(), () => provider);
    });
  }

  /** What one search may take, known before any is made: it follows each link between transit clusters. */
  get searchSteps(): number {
    if (this.#searchSteps !== undefined) return this.#searchSteps;
    const onNetwork = groupBy(this.transits, ({ network }) => network);
    let links = 0;
    for (const [from, { length }] of onNetwork) {
      const reached = new Set([from, undefined, ...((from !== undefined && this.#reach.get(from)?.keys()) || [])]);
      for (const to of reached) links += length * (onNetwork.get(to)?.length ?? 0);
    }
    return (this.#searchSteps = links + this.transits.length ** 2 / 8);
  }

  /** The cost of the cheapest path from each transit cluster to a provider, through none of `avoided`. */
  distancesTo(provider: Member, avoided?: ReadonlySet<Member>): ReadonlyMap<Member, number> {
    if (avoided) return this.#search(provider, avoided);
    const likeness = this.likenessOf(provider);
    return getOrCreate(this.#distances, likeness, () => this.#search(likeness, new Set()));
  }

  /** Dijkstra's search, backwards from the provider. */
  #search(provider: Member, avoided: ReadonlySet<Member>): Map<Member, number> {
    const settled = new Map<Member, number>();
    const frontier = new Map([[provider, 0]]);
    while (frontier.size > 0) {
      let [nearest, distance] = [provider, Infinity];
      for (const [member, cost] of frontier) if (cost < distance) [nearest, distance] = [member, cost];
      frontier.delete(nearest);
      settled.set(nearest, distance);
      for (const { from, cost } of this.#dialersOf(nearest)) {
        if (settled.has(from) || avoided.has(from) || !mayForward(from, nearest, provider)) continue;
        frontier.set(from, Math.min(distance + cost, frontier.get(from) ?? Infinity));
      }
    }
    settled.delete(provider);
    return settled;
  }

  #dialersOf(to: Member): { from: Member; cost: number }[] {
    return getOrCreate(this.#dialers, to, () =>
      this.transits.flatMap((from) => {
        const link = this.withoutLoops(from, this.link(from.network, to));
        const isDead = from.deadHops && isAmongDead(link?.addresses, from.deadHops);
        const penalty = isDead ? 2 * LAST_RESORT : cordonAs("TRANSIT", from) ? LAST_RESORT : 0;
        return link ? [{ from, cost: link.cost + penalty }] : [];
      }),
    );
  }
}
