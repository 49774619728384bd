import type { ResourceKey } from "#model";
import type { HubState } from "#state";
import { asCheckedCaller, emptiesFleet, revertRequest, rollbackRequest, type Access } from "#hub";
import type { Call, Moment, PastContext, Undoing } from "#hub";
import { REPLACEMENTS, RESTORABLE } from "./past-reads.ts";

/** A change that depends on the state that it meets. A plan and its write make it in the same way. */
export interface Intent {
  readonly requestIn: (state: HubState, access: Access) => Undoing;
  /** Of a rollback. */
  readonly restores?: number;
  readonly emptiesFleet?: (state: HubState) => boolean;
}

/** It reads all of the past, so check first that the caller may. */
export async function rollbackIntent(
  context: PastContext,
  to: Moment,
  named: readonly ResourceKey[],
  call: Call,
): Promise<Intent> {
  const past = await context.past.read(RESTORABLE, to, asCheckedCaller(call));
  return {
    requestIn: (state) => rollbackRequest(state, past.state, named),
    restores: past.revision,
    emptiesFleet: (state) => emptiesFleet(state, past.state),
  };
}

export async function revertIntent(
  context: PastContext,
  revision: number,
  named: readonly ResourceKey[],
  call: Call,
): Promise<Intent> {
  const replacements = await context.past.read(REPLACEMENTS, revision, call);
  return { requestIn: (state, access) => revertRequest(state, access, { revision, replacements }, named) };
}
