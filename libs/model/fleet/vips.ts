import { listed, sortedUnique, type Problem } from "#base";
import { serviceOfSharedHost } from "../schema/hosts.ts";
import { gatewayKey, targetName, type ReleaseKey } from "./release-key.ts";
import { freeAddress, type VipRange } from "../schema/vip-range.ts";
import { globalServiceOf, hostSuffixOf, resourcesOf, type Fleet, type Vip } from "./fleet.ts";
import { Caps } from "./vip-caps.ts";

/** Callers may cache a name's address for long. Until then it must not lead to another service. */
export const VIP_REST_MS = 24 * 3600 * 1000;

/** In place of the time of release, for an address that an edge holds from before a restore. */
export const UNTIL_ACCEPTED = Infinity;

export interface HeldVip {
  readonly host: string;
  readonly address: string;
}

/** Who has, or last had, an address. */
export interface AddressUse {
  readonly host: string;
  /** The tenant and the edge whose caps it counts toward, as `Tenant/NAME` and `Edge/CLUSTER`. */
  readonly holders: readonly string[];
  readonly releasedAt?: number;
}

export function isResting({ releasedAt }: AddressUse, now: number): boolean {
  return releasedAt !== undefined && now < releasedAt + VIP_REST_MS;
}

/** The addresses that cannot be given out: those in use, and those that rest. */
export function takenAddresses({ addresses }: VipIndex, now: number): [string, AddressUse][] {
  return [...addresses].filter(([, use]) => use.releasedAt === undefined || isResting(use, now));
}

/** The fleet's VIPs from two more sides. */
export interface VipIndex {
  readonly addresses: Map<string, AddressUse>;
  readonly hostsOfService: Map<ReleaseKey, readonly string[]>;
  /** Absent until the first address is given out. */
  readonly range: Map<"current", VipRange>;
  /** The clusters whose edges have not said since a restore which addresses they hold. */
  readonly awaited: Map<string, true>;
}

export function emptyVipIndex(): VipIndex {
  return { addresses: new Map(), hostsOfService: new Map(), range: new Map(), awaited: new Map() };
}

export interface VipChanges {
  readonly released: string[];
  readonly allocated: Map<string, Vip & Pick<AddressUse, "holders">>;
  readonly problems: Problem[];
}

export interface VipClaim {
  readonly service: ReleaseKey;
  readonly host: string;
  readonly fixed: string | undefined;
  /** By a GlobalService. An export in a cluster yields to that, and is never a mistake. */
  readonly declared: boolean;
}

/** The hosts that callers use. The first gets a fixed address, if there is one. */
export function hostsOf(fleet: Fleet, service: ReleaseKey): readonly string[] {
  return globalServiceOf(fleet, service)?.spec.hosts ?? [`${targetName(service)}.${hostSuffixOf(fleet)}`];
}

/** Exported services and gateways whose host this service takes, or may give back. */
function rivalsOf(fleet: Fleet, index: VipIndex, service: ReleaseKey): ReleaseKey[] {
  return [...hostsOf(fleet, service), ...(index.hostsOfService.get(service) ?? [])].flatMap((host) => {
    const rival = serviceOfSharedHost(host, hostSuffixOf(fleet));
    // A GlobalService's own hosts yield to none, but the names that follow from its Services do.
    const mayYield =
      rival && (!resourcesOf(fleet, "GlobalService").has(rival) || !hostsOf(fleet, rival).includes(host));
    return mayYield ? [rival, gatewayKey(host)] : [gatewayKey(host)];
  });
}

export interface VipOptions {
  readonly range: VipRange;
  readonly now: number;
  readonly claimsOf: (fleet: Fleet, service: ReleaseKey) => VipClaim[];
  /** Absent: nobody has a cap. */
  readonly holdersOf?: (fleet: Fleet, service: ReleaseKey) => readonly string[];
  /** While any cluster is named here, a free address may not be free. */
  readonly awaited?: readonly string[];
}

/** Brings the VIPs of these services in line with the fleet, which already holds the change. */
export function settleVips(
  fleet: Fleet,
  index: VipIndex,
  services: Iterable<ReleaseKey>,
  { range, now, claimsOf, holdersOf = () => [], awaited = [] }: VipOptions,
): VipChanges {
  const touched = sortedUnique([...services].flatMap((service) => [service, ...rivalsOf(fleet, index, service)]));
  const claims = touched.flatMap((service) => claimsOf(fleet, service));
  const declaredHosts = new Set(claims.filter(({ declared }) => declared).map(({ host }) => host));
  const kept = new Set<string>();
  const open: VipClaim[] = [];
  for (const claim of claims) {
    const vip = fleet.vips.get(claim.host);
    const fits = claim.fixed === undefined ? vip?.fixed === false : vip?.fixed && vip.address === claim.fixed;
    const yields = !claim.declared && declaredHosts.has(claim.host);
    if (vip?.service === claim.service && fits && !yields) kept.add(claim.host);
    else open.push(claim);
  }
  const released = new Set(
    touched.flatMap((each) => index.hostsOfService.get(each) ?? []).filter((host) => !kept.has(host)),
  );
  const allocated = new Map() as VipChanges["allocated"];
  const newUses = new Map<string, string>();
  const problems: Problem[] = [];

  const holderOf = (address: string): string | undefined => {
    const use = index.addresses.get(address);
    return (
      newUses.get(address) ?? (use && use.releasedAt === undefined && !released.has(use.host) ? use.host : undefined)
    );
  };
  const isTakenFrom = (host: string, address: string): boolean => {
    const use = index.addresses.get(address);
    const resting = use !== undefined && use.host !== host && now < (use.releasedAt ?? now) + VIP_REST_MS;
    return resting || holderOf(address) !== undefined;
  };

  // Fixed addresses go first, so that no allocation takes one.
  const rank = (claim: VipClaim): number => (claim.fixed ? 0 : claim.declared ? 1 : 2);
  const caps = new Caps(range, index.addresses.size + open.length, () => takenAddresses(index, now));
  const capped = new Set<string>();
  let exhausted = false;
  for (const { service, host, fixed, declared } of open.sort((a, b) => rank(a) - rank(b))) {
    const refuse = (field: string, message: string, fix: string, rival?: string): void => {
      if (declared) problems.push({ object: `GlobalService/${service}`, field, message, fix, ...(rival && { rival }) });
    };
    const owner = allocated.get(host) ?? (released.has(host) ? undefined : fleet.vips.get(host));
    if (owner) {
      refuse(
        "spec.hosts",
        `the host ${host} belongs to the service ${owner.service}`,
        "Give one of the two another host.",
        `GlobalService/${owner.service}`,
      );
      continue;
    }
    const holder = fixed && holderOf(fixed);
    if (holder) {
      refuse(
        "spec.address",
        `the address ${fixed} belongs to the host ${holder}`,
        "Choose another, or leave `address` out.",
      );
      continue;
    }
    const holders = holdersOf(fleet, service);
    const last = fixed === undefined ? undefined : index.addresses.get(fixed);
    const isAnothers = last?.releasedAt === UNTIL_ACCEPTED || holders.some((each) => !last?.holders.includes(each));
    if (last && last.host !== host && isResting(last, now) && isAnothers) {
      refuse(
        "spec.address",
        `the address ${fixed} is resting, and callers of its last host may still dial it`,
        `Choose another, or have an operator run: hopwise vip free ${fixed}`,
      );
      continue;
    }
    // A host that passes from one service to another keeps its address.
    const former = fleet.vips.get(host);
    const inherited = former && !former.fixed && !holderOf(former.address) ? former.address : undefined;
    const address: string | undefined =
      fixed ?? inherited ?? (exhausted ? undefined : freeAddress(range, host, (each) => isTakenFrom(host, each)));
    if (address === undefined) {
      exhausted = true;
      refuse(
        "spec.hosts",
        `the range ${range.text} has no free address for ${host}`,
        "Set `address`, or have an operator free resting addresses with `hopwise vip free`, or widen the range with `hopwise vip range`.",
      );
      continue;
    }
    if (awaited.length > 0 && address !== former?.address) {
      if (problems.length === 0)
        refuse(
          "spec.hosts",
          `${host} gets no address yet: the hub was restored, and has not heard which addresses are held in ${listed(awaited)}`,
          "Have an operator run `hopwise reinstate edges`, or `hopwise accept-restore --without CLUSTER` for an edge that is gone.",
        );
      continue;
    }
    const full = caps.take(address, holders);
    if (full) {
      // One line says it all, where a change may ask for thousands.
      if (!capped.has(full.holder))
        refuse(
          "spec.hosts",
          `${host} gets no address: ${full.holder} has reached its cap of ${full.cap}, with those that still rest`,
          "Use fewer hosts, or have an operator free resting addresses with `hopwise vip free`, or widen the range with `hopwise vip range`.",
        );
      if (declared) capped.add(full.holder);
      continue;
    }
    allocated.set(host, { address, service, fixed: fixed !== undefined, holders });
    newUses.set(address, host);
  }
  return { released: [...released], allocated, problems };
}
