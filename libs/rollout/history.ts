import { pointersOf, type Route, type Slot } from "../routing/route.ts";

export interface Version {
  /** Absent: the slot was emptied. */
  readonly route: Route | undefined;
  /** The plan that first gave the slot this footprint, and its time. */
  readonly since: number;
  readonly at: number;
}

/** The routes that one slot may hold: the latest released, and those before it that an edge may still have. */
export interface SlotHistory {
  /** Oldest first, and never empty. */
  readonly versions: readonly Version[];
  /** The plan that released the latest route, and that plan's revision. */
  readonly plan: number;
  readonly revision: number;
}

const NEVER_FILLED: readonly Version[] = [{ route: undefined, since: 0, at: 0 }];

export function latestRoute(history: SlotHistory | undefined): Route | undefined {
  return history?.versions.at(-1)?.route;
}

/** All of a route that bears on the safe order. Routes that differ only in weights or addresses count as one. */
export function footprintOf(slot: Slot, route: Route | undefined): string {
  if (route === undefined) return "";
  const identities = "identities" in route ? route.identities : [];
  const admitted = route.role === "provide" ? (route.admits ?? []) : [];
  return [route.role, ...pointersOf(slot, route).sort(), ...identities, ...admitted].join();
}

export function withRelease(
  history: SlotHistory | undefined,
  slot: Slot,
  route: Route | undefined,
  { plan, revision, at }: { readonly plan: number; readonly revision: number; readonly at: number },
): SlotHistory {
  const footprint = footprintOf(slot, route);
  const earlier = history?.versions ?? NEVER_FILLED;
  const last = earlier.at(-1);
  if (last && footprintOf(slot, last.route) === footprint) {
    return { versions: earlier.with(-1, { route, since: last.since, at: last.at }), plan, revision };
  }
  // A footprint that comes back is kept once, so a flapping route costs no memory while its edge is away.
  const others = earlier.filter((each, index) => index === 0 || footprintOf(slot, each.route) !== footprint);
  return { versions: others.concat({ route, since: plan, at }), plan, revision };
}

/** The versions that a cluster may hold, given the latest plan that it is known to have. */
export function versionsFrom(history: SlotHistory, confirmedPlan: number): readonly Version[] {
  return history.versions.slice(
    Math.max(
      0,
      history.versions.findLastIndex(({ since }) => since <= confirmedPlan),
    ),
  );
}

/** Drops what the cluster has long since replaced. Nothing is left of a slot whose removal is that old. */
export function forget(history: SlotHistory, confirmedPlan: number): SlotHistory | undefined {
  const versions = versionsFrom(history, confirmedPlan);
  if (versions.length === 1 && versions[0]?.route === undefined) return undefined;
  return versions.length === history.versions.length ? history : { ...history, versions };
}
