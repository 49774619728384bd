import { Failure, invalidInput } from "#base";
import { isInRange, isResting, settleVips, UNTIL_ACCEPTED, type VipChanges, type VipOptions } from "#model";
import type { ReleaseKey, VipRange } from "#model";
import { addressedKeys, allClaimsOf as claimsOf } from "#mesh";
import type { HubState } from "#state";
import type { Transaction } from "./transaction.ts";
import { holdersOf } from "./vip-holders.ts";

/** All that has an address, or may need one. */
export function allClaimants({ fleet, vipIndex }: HubState): ReleaseKey[] {
  return [...addressedKeys(fleet), ...vipIndex.hostsOfService.keys()];
}

/** A process's own range counts only until the log holds one. */
export function vipRangeOf({ vipIndex }: HubState, own: VipRange): VipRange {
  return vipIndex.range.get("current") ?? own;
}

export function allocate(tx: Transaction, services: readonly ReleaseKey[], own: VipRange): void {
  const { fleet, vipIndex } = tx.state;
  const range = vipRangeOf(tx.state, own);
  const changes = settleVips(fleet, vipIndex, services, vipOptionsOf(tx, range));
  if (changes.problems.length > 0) throw invalidInput(changes.problems);
  if (changes.allocated.size > 0) holdRange(tx, range);
  emitChanges(tx, changes);
}

/** What worked before needs its addresses, so there is no cap, and no refusal. */
export function allocateForUpgrade(tx: Transaction, own: VipRange): void {
  const { fleet, vipIndex } = tx.state;
  const range = vipRangeOf(tx.state, own);
  // A process that lacks the others' flag must not make its default the fleet's.
  const chosen = [...fleet.vips.values()].filter(({ fixed }) => !fixed);
  if (chosen.length > 0 && chosen.every(({ address }) => isInRange(range, address))) holdRange(tx, range);
  emitChanges(tx, settleVips(fleet, vipIndex, allClaimants(tx.state), { range, now: tx.steady, claimsOf }));
}

/** Addresses that are given out stay, inside the new range or not. */
export function setVipRange(tx: Transaction, range: VipRange): void {
  holdRange(tx, range);
  serveWaiting(tx, range);
}

export interface RestingVips {
  readonly addresses: readonly string[];
  readonly holders: readonly string[];
  readonly all: boolean;
}

/** Ends the rest of these addresses, and gives them. `all` spares those that an edge still routes. */
export function freeVips(tx: Transaction, { addresses, holders, all }: RestingVips, own: VipRange): string[] {
  const { vipIndex, rollouts } = tx.state;
  // The later waves of a rollout still route these.
  const routed = new Set(
    rollouts.underway.size > 0 ? Array.from(rollouts.replaced.values(), ({ vip }) => vip?.address) : [],
  );
  const resting = new Map(
    [...vipIndex.addresses].filter(([address, use]) => isResting(use, tx.steady) && !routed.has(address)),
  );
  const wrong = addresses.find((address) => !resting.has(address));
  if (wrong !== undefined)
    throw new Failure("conflict", `The address ${wrong} is not resting: it is in use, or free already.`, {
      fix: "See those in use with: hopwise get hosts",
    });
  const named = new Set(addresses);
  const freed = [...resting]
    .filter(
      ([address, use]) =>
        (all && use.releasedAt !== UNTIL_ACCEPTED) ||
        named.has(address) ||
        use.holders.some((each) => holders.includes(each)),
    )
    .map(([address]) => address)
    .sort();
  if (freed.length > 0) tx.emit({ case: "vipsFreed", value: { addresses: freed } });
  serveWaiting(tx, vipRangeOf(tx.state, own));
  return freed;
}

/** An export that got no address is not refused, and waits for one. */
export function serveWaiting(tx: Transaction, range: VipRange): void {
  const { fleet, vipIndex } = tx.state;
  emitChanges(tx, settleVips(fleet, vipIndex, allClaimants(tx.state), vipOptionsOf(tx, range)));
}

function vipOptionsOf({ state, steady }: Transaction, range: VipRange): VipOptions {
  return { range, now: steady, claimsOf, holdersOf, awaited: [...state.vipIndex.awaited.keys()].sort() };
}

function holdRange(tx: Transaction, { text }: VipRange): void {
  if (tx.state.vipIndex.range.get("current")?.text !== text) tx.emit({ case: "vipRangeSet", value: { range: text } });
}

function emitChanges(tx: Transaction, { released, allocated }: VipChanges): void {
  for (const host of released)
    tx.emit({ case: "vipReleased", value: { host, service: tx.state.fleet.vips.get(host)?.service } });
  for (const [host, { holders, ...vip }] of allocated)
    tx.emit({ case: "vipAllocated", value: { host, ...vip, holders: [...holders] } });
}
