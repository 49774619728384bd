import { EVERYTHING, type Access } from "../../libs/access/access.ts";
import { historyOf } from "../../libs/history/history.ts";
import type { Moment } from "../../libs/history/moment.ts";
import { restorableAt } from "../../libs/history/upgraded.ts";
import type { HubContext } from "../../libs/ledger/hub-context.ts";
import { ROOT } from "../../libs/model/scope.ts";
import type { Call } from "../../libs/operation/operation.ts";
import type { HubState } from "../../libs/state/hub-state.ts";
import {
  emptiesFleet,
  replacementsBetween,
  revertRequest,
  rollbackRequest,
  type Undoing,
} from "../../libs/state/undo.ts";

/** A change that depends on the state that it meets. A plan and its write make it in the same way. */
export interface Intent {
  readonly requestIn: (state: HubState, access: Access) => Undoing;
  /** Of a rollback. */
  readonly restores?: number;
  readonly emptiesFleet?: (state: HubState) => boolean;
}

export async function rollbackIntent(
  { log }: HubContext,
  to: Moment,
  named: readonly string[],
  call: Call,
): Promise<Intent> {
  call.access().demand("WRITE", EVERYTHING, ROOT);
  const past = await restorableAt(await historyOf(log, call), to);
  return {
    requestIn: (state) => rollbackRequest(state, past.state, named),
    restores: past.revision,
    emptiesFleet: (state) => emptiesFleet(state, past.state),
  };
}

export async function revertIntent(
  { log }: HubContext,
  revision: number,
  named: readonly string[],
  call: Call,
): Promise<Intent> {
  const history = await historyOf(log, call);
  const after = await restorableAt(history, { revision });
  const before = await restorableAt(history, { revision: revision - 1 });
  const replacements = replacementsBetween(before.state, after.state);
  return { requestIn: (state, access) => revertRequest(state, access, { revision, replacements }, named) };
}
