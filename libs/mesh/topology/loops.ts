import { canonicalIp, closure, getOrCreate, hostAndPort, indexBy, rangeTest } from "#base";
import type { Address } from "#model";
import type { Link, Member } from "./member.ts";

/** Ranks keep clusters from forming a loop, but calls go to addresses, and one of those may be a relay's that they have passed. */

/** Several networks may each have one of these. */
const isPrivate = rangeTest(["10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "100.64.0.0/10", "fc00::/7"]);

const textOf = ({ address, port }: Address): string => `${canonicalIp(address) ?? address} ${port}`;

interface Links {
  readonly transits: readonly Member[];
  link(from: string | undefined, to: Member): Link | undefined;
  transitLinks(from: string | undefined): readonly Link[];
}

export class Loops {
  readonly #topology: Links;
  /** The transit clusters that answer at each address. */
  readonly #relaysAt: ReadonlyMap<string, readonly Member[]>;
  readonly #involved = new Map<Member, boolean>();

  constructor(topology: Links) {
    this.#topology = topology;
    this.#relaysAt = indexBy(topology.transits, ({ addresses, discovered = [] }) =>
      [...addresses, ...discovered].map(textOf),
    );
  }

  /** Whether another cluster, which relays, has one of its addresses. */
  mayInvolve(to: Member): boolean {
    return getOrCreate(this.#involved, to, () =>
      to.addresses.some((each) => this.#relaysAt.get(textOf(each))?.some(({ name }) => name !== to.name)),
    );
  }

  /** The relay at which a call would arrive a second time, if `from` sent it to `to` at this address. */
  revisited(from: Member, to: Member, address: Address): Member | undefined {
    const others = (this.#relaysAt.get(textOf(address)) ?? []).filter(({ name }) => name !== to.name);
    return (
      others.find(({ name }) => name === from.name) ??
      others.find((relay) => {
        // Twins behind one load balancer have the same routes.
        if (to.transit && relay.network === to.network) return false;
        const dialled = this.#topology.link(from.network, relay)?.addresses ?? [];
        const isSamePlace = !isPrivate(address.address) || dialled.some((each) => textOf(each) === textOf(address));
        return isSamePlace && this.#leadsTo(relay, from);
      })
    );
  }

  /** Why a relay does not dial a cluster at some of its addresses, and how to mend that. */
  describe(from: Member, to: Member): { why: string; fix: string } | undefined {
    for (const address of (from.transit && from !== to && this.#topology.link(from.network, to)?.addresses) || []) {
      const relay = this.revisited(from, to, address);
      if (relay)
        return {
          why: `the address ${hostAndPort(address.address, address.port)} of ${to.name} is also that of ${relay.name}, so calls from ${from.name} would loop`,
          fix: `Correct spec.gateway.addresses of Cluster ${to.name} or ${relay.name}: each gateway needs its own.`,
        };
    }
    return undefined;
  }

  #leadsTo(relay: Member, to: Member): boolean {
    const onward = ({ network }: Member): Member[] => this.#topology.transitLinks(network).map((link) => link.to);
    return closure([relay], onward).has(to);
  }
}
