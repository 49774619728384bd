import { Access } from "../access/access.ts";
import { Failure } from "../base/errors.ts";
import { allUnits } from "../desired/desired.ts";
import { resourceAt } from "../model/fleet.ts";
import type { VipRange } from "../model/vip-range.ts";
import { topologyOf } from "../routing/topology.ts";
import { abortRollout } from "./decide-abort.ts";
import { routesIn, sameRoutes } from "./dependence.ts";
import type { Draft } from "./draft.ts";
import type { HubState } from "./hub-state.ts";
import { changesLacking, fleetWithout, type Lacking } from "./past.ts";
import { stageAt } from "./stages.ts";

export const WOULD_LIFT_DENIAL =
  "It is not taken back by itself, since that would undo another commit's denial or deletion.";

/** Does nothing where somebody has steered the rollout since it halted. */
export function rollBackHalted(draft: Draft, revision: number, range: VipRange): void {
  const { state } = draft;
  const rollout = state.rollouts.underway.get(revision);
  if (rollout?.state !== "halted") return;
  if (liftsDenial(state, rollout.carries)) throw new Failure("conflict", WOULD_LIFT_DENIAL);
  abortRollout(draft, new Access(state.fleet, { name: "system:planner", isOperator: true }), range, rollout);
}

/**
 * Whether taking these commits back would open what another commit has closed. One commit alone is its author's own.
 * The later waves have the former resources under today's denials, so any route that would change there is one.
 */
export function liftsDenial(state: HubState, causes: Lacking): boolean {
  const undone = changesLacking(state, causes).filter(({ vip }) => !vip);
  if (new Set(undone.map(({ revision }) => revision)).size < 2) return false;
  const fleet = fleetWithout(state, causes);
  // They are newest first, so this is the commit that deleted it.
  const lastChanged = new Map(undone.toReversed().map(({ key, revision }) => [key, revision]));
  for (const [key, revision] of lastChanged)
    if (revision !== causes[0] && resourceAt(fleet, key) && !resourceAt(state.fleet, key)) return true;
  const [restored, denying] = [{ fleet, topology: topologyOf(fleet) }, stageAt(state, causes)];
  const units = new Set([fleet, denying.fleet].flatMap(allUnits));
  return [...units].some((unit) => !sameRoutes(routesIn(restored, unit), routesIn(denying, unit)));
}
