import { invalidInput } from "../base/errors.ts";
import type { VipRange } from "../model/vip-range.ts";
import { settleVips } from "../model/vips.ts";
import { claimsOf, unitsOf } from "../traffic/units.ts";
import type { Draft } from "./draft.ts";
import type { HubState } from "./hub-state.ts";

/** All that has an address, or may need one. */
export function allClaimants({ fleet, vipIndex }: HubState): string[] {
  return [...unitsOf(fleet), ...vipIndex.hostsOfService.keys()];
}

export function allocate(draft: Draft, services: readonly string[], range: VipRange): void {
  const { fleet, vipIndex } = draft.state;
  const { released, allocated, problems } = settleVips(fleet, vipIndex, services, {
    range,
    now: draft.stamp.time,
    claimsOf,
  });
  if (problems.length > 0) throw invalidInput(problems);
  for (const host of released)
    draft.emit({ case: "vipReleased", value: { host, service: fleet.vips.get(host)?.service } });
  for (const [host, vip] of allocated) draft.emit({ case: "vipAllocated", value: { host, ...vip } });
}
