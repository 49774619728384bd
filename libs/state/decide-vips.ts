import { Failure, invalidInput } from "../base/errors.ts";
import { isInRange, type VipRange } from "../model/vip-range.ts";
import { isResting, settleVips, UNTIL_ACCEPTED, type Terms, type VipChanges } from "../model/vips.ts";
import { addressedUnits, allClaimsOf as claimsOf } from "../traffic/claims.ts";
import type { Draft } from "./draft.ts";
import type { HubState } from "./hub-state.ts";
import { holdersOf } from "./vip-holders.ts";

/** All that has an address, or may need one. */
export function allClaimants({ fleet, vipIndex }: HubState): string[] {
  return [...addressedUnits(fleet), ...vipIndex.hostsOfService.keys()];
}

/** A process's own range counts only until the log holds one. */
export function vipRangeOf({ vipIndex }: HubState, own: VipRange): VipRange {
  return vipIndex.range.get("current") ?? own;
}

export function allocate(draft: Draft, services: readonly string[], own: VipRange): void {
  const { fleet, vipIndex } = draft.state;
  const range = vipRangeOf(draft.state, own);
  const changes = settleVips(fleet, vipIndex, services, termsOf(draft, range));
  if (changes.problems.length > 0) throw invalidInput(changes.problems);
  if (changes.allocated.size > 0) holdRange(draft, range);
  emitChanges(draft, changes);
}

/** What worked before needs its addresses, so there is no cap, and no refusal. */
export function allocateForUpgrade(draft: Draft, own: VipRange): void {
  const { fleet, vipIndex } = draft.state;
  const range = vipRangeOf(draft.state, own);
  // A process that lacks the others' flag must not make its default the fleet's.
  const chosen = [...fleet.vips.values()].filter(({ fixed }) => !fixed);
  if (chosen.length > 0 && chosen.every(({ address }) => isInRange(range, address))) holdRange(draft, range);
  emitChanges(draft, settleVips(fleet, vipIndex, allClaimants(draft.state), { range, now: draft.steady, claimsOf }));
}

/** Addresses that are given out stay, inside the new range or not. */
export function setVipRange(draft: Draft, range: VipRange): void {
  holdRange(draft, range);
  serveWaiting(draft, range);
}

export interface Resting {
  readonly addresses: readonly string[];
  readonly holders: readonly string[];
  readonly all: boolean;
}

/** Ends the rest of these addresses, and gives them. `all` spares those that an edge still routes. */
export function freeVips(draft: Draft, { addresses, holders, all }: Resting, own: VipRange): string[] {
  const { vipIndex, rollouts } = draft.state;
  // The later waves of a rollout still route these.
  const routed = new Set(
    rollouts.underway.size > 0 ? Array.from(rollouts.replaced.values(), ({ vip }) => vip?.address) : [],
  );
  const resting = new Map(
    [...vipIndex.addresses].filter(([address, use]) => isResting(use, draft.steady) && !routed.has(address)),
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
  if (freed.length > 0) draft.emit({ case: "vipsFreed", value: { addresses: freed } });
  serveWaiting(draft, vipRangeOf(draft.state, own));
  return freed;
}

/** An export that got no address is not refused, and waits for one. */
export function serveWaiting(draft: Draft, range: VipRange): void {
  const { fleet, vipIndex } = draft.state;
  emitChanges(draft, settleVips(fleet, vipIndex, allClaimants(draft.state), termsOf(draft, range)));
}

function termsOf({ state, steady }: Draft, range: VipRange): Terms {
  return { range, now: steady, claimsOf, holdersOf, awaited: [...state.vipIndex.awaited.keys()].sort() };
}

function holdRange(draft: Draft, { text }: VipRange): void {
  if (draft.state.vipIndex.range.get("current")?.text !== text)
    draft.emit({ case: "vipRangeSet", value: { range: text } });
}

function emitChanges(draft: Draft, { released, allocated }: VipChanges): void {
  for (const host of released)
    draft.emit({ case: "vipReleased", value: { host, service: draft.state.fleet.vips.get(host)?.service } });
  for (const [host, { holders, ...vip }] of allocated)
    draft.emit({ case: "vipAllocated", value: { host, ...vip, holders: [...holders] } });
}
