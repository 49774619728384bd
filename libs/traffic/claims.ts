import type { Fleet } from "../model/fleet.ts";
import type { Claim } from "../model/vips.ts";
import { outsideClaimsOf, outsideTcpHostsOf } from "./outside.ts";
import { claimsOf, unitsOf } from "./units.ts";

/** All that may need an address: what is routed, and outside hosts. */
export function addressedUnits(fleet: Fleet): string[] {
  return [...unitsOf(fleet), ...outsideTcpHostsOf(fleet).keys()];
}

export function allClaimsOf(fleet: Fleet, unit: string): Claim[] {
  return outsideClaimsOf(fleet, unit) ?? claimsOf(fleet, unit);
}
