import { historyOf } from "../../libs/history/history.ts";
import { stateAt, versionNotice, type Moment, type PastState } from "../../libs/history/moment.ts";
import type { HubContext } from "../../libs/ledger/hub-context.ts";
import type { Call } from "../../libs/operation/operation.ts";
import { upgradedCopy } from "../../libs/upgrade/upgrade.ts";

/** The present state changes at every await, so use it at once. */
export async function viewAt(
  { ledger, log }: HubContext,
  moment: Moment | undefined,
  call: Call,
  showsRoutes = false,
): Promise<PastState> {
  if (!moment) return { state: ledger.state, revision: ledger.revision, until: Infinity };
  const history = await historyOf(log, call);
  const past = await stateAt(history, moment);
  const notice = showsRoutes ? await versionNotice(history, past.revision) : undefined;
  if (notice) call.notice(notice);
  return showsRoutes ? { ...past, state: upgradedCopy(past.state) } : past;
}
