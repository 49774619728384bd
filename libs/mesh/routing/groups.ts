import { compareText, getOrCreate, groupBy, Pool, sha256 } from "#base";
import { LAST_TIER, NO_HOPS, type Hop, type NextHops } from "#model";
import type { Member, Topology } from "../topology/topology.ts";
import { compareRanks, type Way } from "./graph.ts";

/** Thousands of services have the same next hops. */
const known = new WeakMap<Topology, Pool<NextHops>>();

/** Equal ways share a tier, and each worse one opens the next. */
export function nextHops(topology: Topology, from: Member, ways: readonly Way[], firstTier: number): NextHops {
  if (ways.length === 0) return { hops: NO_HOPS };
  const ordered = ways.toSorted((a, b) => compareRanks(a, b) || compareText(a.link.to.name, b.link.to.name));
  let [tier, id] = [firstTier, from.network ?? ""];
  const hops = ordered.map((way, index): Hop => {
    if (compareRanks(way, ordered[index - 1] ?? way) !== 0) tier = Math.min(LAST_TIER, tier + 1);
    id += ` ${way.link.to.name} ${tier} ${way.weight ?? 1}${way.link.onlyFrom ? `@${way.link.onlyFrom}` : ""}`;
    return { cluster: way.link.to.name, addresses: way.link.addresses, tier, weight: way.weight ?? 1 };
  });
  const pool = getOrCreate(known, topology, () => new Pool<NextHops>(40_000));
  // Routes that a drain keeps stand beside the others in a cluster, so a network must stand for the same clusters in both.
  return pool.get(id) ?? pool.share(id, { hops, group: nameOfHops(byNetwork(topology.withCordons, from, hops)) });
}

/** Addresses are no part of it, so a group keeps its name when they change. */
export function nameOfHops(hops: readonly Omit<Hop, "addresses">[]): string {
  const parts = new Set(hops.map(({ cluster, tier, weight }) => `${tier} ${cluster} ${weight}`));
  return sha256([...parts].sort().join()).slice(0, 16);
}

/** A network stands for its transit clusters where all of them are equal hops. A group then keeps its name when one is lost. */
function byNetwork(topology: Topology, from: Member, hops: readonly Hop[]): Omit<Hop, "addresses">[] {
  const transits = topology.transitLinks(from.network).flatMap(({ to }) => (to.opened ? [] : [to]));
  const networkOf = new Map(transits.map(({ name, network }) => [name, `@${network ?? ""}`]));
  const peers = groupBy(networkOf.values(), (network) => network);
  const alike = groupBy(hops, ({ cluster, tier, weight }) => `${networkOf.get(cluster) ?? cluster} ${tier} ${weight}`);
  return [...alike.values()].flatMap((equals) => {
    const network = networkOf.get(equals[0]?.cluster ?? "") ?? "";
    return equals.length === peers.get(network)?.length ? equals.map((hop) => ({ ...hop, cluster: network })) : equals;
  });
}
