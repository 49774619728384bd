import { listed } from "#base";
import type { Member, Topology } from "#mesh";

export interface Gap {
  readonly reason: string;
  /** Any one of these makes a path. */
  readonly fixes: readonly string[];
}

/** Why a caller has no path to any of the providers: what lies between all that it reaches, and all that reaches them. */
export function findGap(topology: Topology, caller: Member, providers: readonly Member[]): Gap {
  const ahead = [caller];
  const seen = new Set(ahead);
  for (const from of ahead) {
    for (const { to } of topology.transitLinks(from.network)) {
      if (!topology.withoutLoops(from, topology.link(from.network, to))) continue;
      if (!seen.has(to)) ahead.push(to);
      seen.add(to);
    }
  }
  const distances = new Map(providers.map((provider) => [provider, 0]));
  for (const provider of providers) {
    for (const [relay, cost] of topology.distancesTo(provider))
      distances.set(relay, Math.min(cost, distances.get(relay) ?? cost));
  }
  // The farthest on each side come first, so that a fix uses as much as possible of what is there.
  const near = ahead.toReversed();
  const far = [...distances].sort(([, a], [, b]) => b - a).map(([member]) => member);

  const loop = near.flatMap((from) => far.flatMap((to) => topology.loops.describe(from, to) ?? []))[0];
  const causes: GapCause[] = loop
    ? [[loop.why, loop.fix]]
    : [missingAddress(topology, near, far), missingRelay(topology, near, far), missingLink(topology, near, far)];
  const gaps = causes.filter((gap) => gap !== undefined);
  const names = listed(providers.map(({ name }) => name));
  return {
    reason: `No path leads from ${caller.name} to ${names}: ${gaps.map(([why]) => why).join("; ")}.`,
    fixes: gaps.map(([, fix]) => fix),
  };
}

type GapCause = readonly [why: string, fix: string] | undefined;

function addAddress(from: Member, to: Member): string {
  const audience = to.addresses.length > 0 && from.network !== undefined ? ` with from: [${from.network}]` : "";
  return `add an address${audience} to spec.gateway.addresses of Cluster ${to.name}`;
}

function firstReaching(topology: Topology, near: readonly Member[], to: Member): Member | undefined {
  return near.find((from) => topology.networkCost(from.network, to.network) !== undefined);
}

function missingAddress(topology: Topology, near: readonly Member[], far: readonly Member[]): GapCause {
  for (const to of far) {
    const from = firstReaching(topology, near, to);
    if (!from) continue;
    const audience =
      to.addresses.length === 0 ? "" : from.network ? ` for network ${from.network}` : ` for ${from.name}`;
    return [`${to.name} has no gateway address${audience}`, `${capitalised(addAddress(from, to))}.`];
  }
  return undefined;
}

function missingRelay(topology: Topology, near: readonly Member[], far: readonly Member[]): GapCause {
  const candidates = [...topology.members.values()].flatMap((member) => {
    const from =
      topology.transits.includes(member) || near.includes(member) || far.includes(member)
        ? undefined
        : firstReaching(topology, near, member);
    if (!from || !far.some((to) => topology.link(member.network, to))) return [];
    return [{ member, from, dialable: near.some((each) => topology.link(each.network, member)) }];
  });
  const best = candidates.find(({ dialable }) => dialable) ?? candidates[0];
  if (!best) return undefined;
  const { member, from, dialable } = best;
  if (member.transit) return [`${member.name} is drained`, `Run: hopwise uncordon ${member.name}`];
  const also = dialable ? "" : `, and ${addAddress(from, member)}`;
  return [`${member.name} is not a transit cluster`, `Set spec.transit: true on Cluster ${member.name}${also}.`];
}

function missingLink(topology: Topology, near: readonly Member[], far: readonly Member[]): GapCause {
  const unlinked = far.filter((to) => !firstReaching(topology, near, to));
  const to = unlinked.find(({ addresses }) => addresses.length > 0) ?? unlinked[0];
  const from = near.find(({ network }) => network !== undefined) ?? near.at(-1);
  if (!from || !to) return undefined;
  const dialable = to.addresses.some((each) => each.from?.includes(from.network ?? "") ?? true);
  const also = dialable ? "" : `, and ${addAddress(from, to)}`;
  if (from.network === undefined) {
    return [
      `${from.name} names no network, so it does not reach network ${to.network}`,
      `Set spec.network of Cluster ${from.name} to one that reaches ${to.network}${also}.`,
    ];
  }
  return [
    `network ${from.network} does not reach network ${to.network}`,
    `Add ${to.network} to spec.reaches of Network ${from.network}${also}.`,
  ];
}

function capitalised(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}
