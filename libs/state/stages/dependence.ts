import { sameData } from "#base";
import { clusterOfKey, isKeyOf, isWithin, keyHasTrait, resourceAt, scopeOfKey, serviceOfKey } from "#model";
import type { ReleaseKey, ResourceKey, Route, ServiceRoutes } from "#model";
import { allReleaseKeys, configurationKeysOf, conflictsIn, gatewayHostKeys, routesOfRelease } from "#mesh";
import type { HubState } from "../fold/hub-state.ts";
import { replacedBy, rolloutsAside, stagedCommits, type Rollout } from "../fold/rollouts.ts";
import { isStagedRelease } from "../fold/waves.ts";
import { isEntangled, namesService, type Edit } from "./mentions.ts";
import { stageAt, type Stage } from "./stages.ts";

/** These judge at the time of a decision. The log has their answers, so a later version may judge otherwise. */

/** The rollout's commits that make a difference to a release unit. All of them, where none does alone. */
export function causesOf(state: HubState, { carries }: Rollout, releaseKey: ReleaseKey): readonly number[] {
  if (carries.length === 1) return carries;
  const others = stagedCommits(state.rollouts).filter((each) => !carries.includes(each));
  const withAll = routesIn(stageAt(state, others), releaseKey);
  const causes = carries.filter(
    (each) => !sameRoutes(withAll, routesIn(stageAt(state, [...others, each]), releaseKey)),
  );
  return causes.length > 0 ? causes : carries;
}

/** The release units that a halted change has broken, or may have. */
export function haltedReleaseKeys(state: HubState): Set<ReleaseKey> {
  return new Set(
    rolloutsAside(state).flatMap(({ carries, halt }) => [
      ...(halt ? [halt.service] : []),
      ...Array.from(replacedBy(state.rollouts, carries).keys(), (key) =>
        isKeyOf(key, "GlobalService") ? serviceOfKey(key) : key,
      ),
    ]),
  );
}

/** Whether a commit needs a halted rollout, or one that waits for it, to have gone out first. */
export function dependsOn(state: HubState, commit: number, { carries, waiting, halt }: Rollout): boolean {
  const held = [...carries, ...waiting].filter((each) => each < commit);
  if (held.length === 0) return false;
  const [own, theirs] = [editsOf(state, [commit]), editsOf(state, held)];
  return (
    own.some((edit) => halt && namesService(edit, halt.service)) ||
    own.some((edit) => theirs.some((other) => areKin(edit.key, other.key))) ||
    own.some(liftsDefault) ||
    isEntangled(own, theirs) ||
    failsWithout(state, commit, held, [own, theirs])
  );
}

function editsOf({ fleet, rollouts }: HubState, commits: readonly number[]): Edit[] {
  const own = [...replacedBy(rollouts, commits).values()].filter(({ vip }) => !vip);
  const last = Math.max(...commits);
  const later = replacedBy(
    rollouts,
    stagedCommits(rollouts).filter((each) => each > last),
  );
  return own.map(({ key, resource }) => ({
    key,
    before: resource,
    after: later.has(key) ? later.get(key)?.resource : resourceAt(fleet, key),
  }));
}

/** They are one resource, or one stands below the other. */
function areKin(a: ResourceKey, b: ResourceKey): boolean {
  const holds = (outer: ResourceKey, inner: ResourceKey): boolean =>
    keyHasTrait(outer, "container") && isWithin(scopeOfKey(inner), scopeOfKey(outer));
  return a === b || holds(a, b) || holds(b, a);
}

/** A former default still guards what a halted change deleted, for as long as its commit is remembered. */
function liftsDefault({ before, after }: Edit): boolean {
  const [was, is] = [before, after].map((each) =>
    each && "defaultSecuritySetting" in each.spec ? each.spec.defaultSecuritySetting : undefined,
  );
  return was !== undefined && !sameData(was, is ?? null);
}

/** Ahead of the held commits it would make a fleet that nobody has asked for. That must lose no route, and be consistent. */
function failsWithout(state: HubState, commit: number, held: readonly number[], sides: readonly Edit[][]): boolean {
  const later = stagedCommits(state.rollouts).filter((each) => each > commit);
  const without = (...commits: number[]): Stage => stageAt(state, [...later, ...commits]);
  const [both, ahead, heldAlone, neither] = [without(), without(...held), without(commit), without(commit, ...held)];

  const conflictsOf = ({ fleet }: Stage): string[] =>
    conflictsIn(fleet).map(({ object, field, message }) => `${object} ${field} ${message}`);
  const conflicts = conflictsOf(ahead);
  const known = new Set(conflicts.length > 0 ? [both, neither].flatMap(conflictsOf) : []);
  if (conflicts.some((each) => !known.has(each))) return true;

  // Only a release unit that both sides bear on can differ.
  const narrow = sides.find((edits) => edits.every(({ key }) => isKeyOf(key, "GlobalService")));
  const near = narrow && releaseKeysNear(both, narrow);
  return allReleaseKeys(ahead.fleet)
    .filter((releaseKey) => isStagedRelease(releaseKey) && (near?.has(releaseKey) ?? true))
    .some((releaseKey) => {
      const routes = routesIn(ahead, releaseKey);
      const missing = [...routesIn(both, releaseKey)].flatMap(([routeKey, route]) =>
        serves(route) && !serves(routes.get(routeKey)) && ahead.topology.members.has(clusterOfKey(routeKey))
          ? [routeKey]
          : [],
      );
      if (missing.length === 0) return false;
      // A route that the held commits add by themselves is theirs to bring.
      const [theirs, former] = [routesIn(heldAlone, releaseKey), routesIn(neither, releaseKey)];
      return missing.some((routeKey) => serves(former.get(routeKey)) || !serves(theirs.get(routeKey)));
    });
}

/** The services themselves, and the teams' gateways and settings, which may name them. */
function releaseKeysNear({ fleet }: Stage, edits: readonly Edit[]): Set<ReleaseKey> {
  return new Set([
    ...edits.map(({ key }) => serviceOfKey(key)),
    ...gatewayHostKeys(fleet),
    ...configurationKeysOf(fleet),
  ]);
}

/** Gateways' entries are left out: they differ with the path. */
function serves(route: Route | undefined): boolean {
  if (route?.role !== "consume") return route?.role === "configure";
  return route.hops.length > 0 || route.local !== undefined || route.split !== undefined;
}

export function routesIn(
  { fleet, topology }: Pick<Stage, "fleet" | "topology">,
  releaseKey: ReleaseKey,
): ServiceRoutes {
  return routesOfRelease(fleet, topology, releaseKey);
}

export function sameRoutes(a: ServiceRoutes, b: ServiceRoutes): boolean {
  return a.size === b.size && [...a].every(([routeKey, route]) => sameData(route, b.get(routeKey) ?? null));
}
