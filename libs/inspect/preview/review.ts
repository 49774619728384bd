import { Failure } from "#base";
import { asResourceKey, copyOfFleet, resourceKey, type Fleet, type ReleaseKey } from "#model";
import { allReleaseKeys } from "#mesh";
import { describeLosses, guardBindings, ReviewerAccess, touchedReleaseKeys, unmeantLosses } from "#hub";
import { watchReadableNamespaces, type Access, type HubContext, type Request } from "#hub";
import { notesOn } from "../status/notes.ts";
import { waitNotices } from "../status/rollout-waits.ts";
import type { ChangePlan } from "./change-plan.ts";
import { tryOut } from "./trial.ts";

const MOST_LOSSES = 100;

interface Tried extends Pick<ChangePlan, "changes" | "needsAllowLoss" | "losses" | "notes" | "findings" | "forbidden"> {
  readonly fleet: Fleet;
  /** The release units that the caller could read afterwards. */
  readonly readable: ReadonlySet<ReleaseKey>;
  readonly touched: ReadonlySet<ReleaseKey>;
  /** What it does to clusters and callers is not the caller's to see. */
  readonly hidesEffects: boolean;
}

/** Decides a change for its plan. Whoever may not make it, but may read all that it writes, gets the plan too. */
export function tryForPlan(context: HubContext, access: Access, request: Request): Tried {
  try {
    return tryAs(context, access, request);
  } catch (error) {
    if (!(error instanceof Failure) || error.code !== "forbidden") throw error;
    return tryAs(context, access, request, error.message);
  }
}

function refusalOf(guard: () => void): string[] {
  try {
    guard();
    return [];
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    return [error.message];
  }
}

/** The change is judged by the wider rights, and all that is said of it by the caller's own. */
function tryAs(context: HubContext, access: Access, request: Request, forbidden?: string): Tried {
  const { fleet } = context.store.state;
  const isReader = forbidden !== undefined;
  const seesPart = isReader && !access.readsEverything;
  const takesNamespaces = isReader ? watchReadableNamespaces(fleet, access) : () => false;
  const named = new Set([...(request.puts ?? []).map(resourceKey), ...(request.deletes ?? [])]);
  const isShown = ({ object }: { object: string }): boolean =>
    named.has(asResourceKey(object)) || access.canRead(asResourceKey(object));
  const isVisible = (releaseKey: ReleaseKey): boolean => access.canReadRelease(releaseKey);

  return tryOut(context, isReader ? new ReviewerAccess(fleet, access.principal) : access, request, (trial) => {
    const { tx, changes, findings } = trial;
    const hidesEffects = takesNamespaces();
    const all = unmeantLosses(tx, request);
    const counted = seesPart ? all.filter(({ releaseKey }) => !hidesEffects && isVisible(releaseKey)) : all;
    const losses = [
      ...describeLosses(counted, isVisible, MOST_LOSSES),
      ...(counted.length < all.length ? ["callers that you may not see"] : []),
    ];
    const replaced = refusalOf(() => guardBindings(tx, request));
    const notes = [
      ...replaced,
      ...(seesPart ? waitNotices(tx, access) : notesOn(tx, access)),
      ...(hidesEffects ? ["Its effects are left out, since it takes namespaces that you may not read yet."] : []),
    ];
    return {
      changes: changes.filter(isShown),
      touched: touchedReleaseKeys(tx),
      needsAllowLoss: losses.length + replaced.length > 0,
      losses,
      notes,
      forbidden,
      findings: hidesEffects ? [] : findings.filter(isShown),
      hidesEffects,
      fleet: tx.events.length > 0 ? copyOfFleet(fleet) : fleet,
      readable: new Set(access.readsEverything ? [] : allReleaseKeys(fleet).filter(isVisible)),
    };
  });
}
