import type { Moment, PastState } from "../../libs/history/moment.ts";
import type { PastContext } from "../../libs/history/past.ts";
import type { Call } from "../../libs/operation/operation.ts";
import { STATE } from "./past-reads.ts";

/** The present state changes at every await, so use it at once. */
export async function viewAt(
  { ledger, past }: PastContext,
  moment: Moment | undefined,
  call: Call,
  showsRoutes = false,
): Promise<PastState> {
  if (!moment) return { state: ledger.state, revision: ledger.revision, until: Infinity };
  return past.read(STATE, { moment, showsRoutes }, call);
}
