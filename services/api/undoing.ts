import { EVERYTHING, type Access } from "../../libs/access/access.ts";
import type { Moment } from "../../libs/history/moment.ts";
import { checked, type PastContext } from "../../libs/history/past.ts";
import { ROOT } from "../../libs/model/scope.ts";
import type { Call } from "../../libs/operation/operation.ts";
import type { HubState } from "../../libs/state/hub-state.ts";
import { emptiesFleet, revertRequest, rollbackRequest, type Undoing } from "../../libs/state/undo.ts";
import { REPLACEMENTS, RESTORABLE } from "./past-reads.ts";

/** A change that depends on the state that it meets. A plan and its write make it in the same way. */
export interface Intent {
  readonly requestIn: (state: HubState, access: Access) => Undoing;
  /** Of a rollback. */
  readonly restores?: number;
  readonly emptiesFleet?: (state: HubState) => boolean;
}

export async function rollbackIntent(
  context: PastContext,
  to: Moment,
  named: readonly string[],
  call: Call,
): Promise<Intent> {
  call.access().demand("WRITE", EVERYTHING, ROOT);
  const past = await context.past.read(RESTORABLE, to, checked(call));
  return {
    requestIn: (state) => rollbackRequest(state, past.state, named),
    restores: past.revision,
    emptiesFleet: (state) => emptiesFleet(state, past.state),
  };
}

export async function revertIntent(
  context: PastContext,
  revision: number,
  named: readonly string[],
  call: Call,
): Promise<Intent> {
  const replacements = await context.past.read(REPLACEMENTS, revision, call);
  return { requestIn: (state, access) => revertRequest(state, access, { revision, replacements }, named) };
}
