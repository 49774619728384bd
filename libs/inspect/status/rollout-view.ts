import { isoTime, sortedUnique } from "#base";
import { resourceAt, resourceKey } from "#model";
import { activeRollout, ascending, changesLacking, currentRollout, freeCommits, rolloutsAside } from "#state";
import { endedRollouts, rolloutsUnderway, wallTimeOf } from "#state";
import type { EndedRollout, Halt, HubState, Rollout } from "#state";
import { abortOf, mayAbort, mayResume, type Access } from "#hub";

export interface WaveView {
  readonly name: string;
  /** An abort leaves the waves that it had opened `aborted`, and the others `cancelled`. */
  readonly state:
    "done" | "skipped" | "releasing" | "soaking" | "paused" | "halted" | "waiting" | "aborted" | "cancelled";
  readonly clusters: readonly string[];
  readonly soakUntil?: string | undefined;
}

export interface RolloutView {
  /** The last commit that it carries, which is its name. */
  readonly revision: number;
  /** The revision before the first. */
  readonly base: number;
  readonly carries: readonly number[];
  readonly state: Rollout["state"] | "done" | "aborted";
  /** The latest wave that was opened. */
  readonly wave: string;
  readonly waves: readonly WaveView[];
  readonly halt?: Halt | undefined;
  /** The revisions that wait for it to end. */
  readonly queued: readonly number[];
  /** The other rollouts that are underway. */
  readonly alongside: readonly number[];
  /** What the caller may do. */
  readonly mayResume: boolean;
  readonly mayAbort: boolean;
}

/** What an abort has done to one commit. */
export interface TakenBack {
  /** The one that was aborted, and the revision that did so. */
  readonly rollout: number;
  readonly revision: number;
  readonly undone: readonly string[];
  readonly kept: readonly string[];
}

/** What an abort would do. */
export interface Reversal {
  readonly changes: readonly { readonly object: string; readonly change: "deleted" | "restored" }[];
  /** How many more the caller may not read. */
  readonly hidden: number;
  /** The later revisions that lose their changes to these resources. */
  readonly overwritten: readonly number[];
}

export function viewOfRollout(state: HubState, rollout: Rollout | EndedRollout, access: Access): RolloutView {
  const { revision, base, carries, waves, wave, confirmedAt, skipped } = rollout;
  const outcome = "isAborted" in rollout ? (rollout.isAborted ? "aborted" : "done") : undefined;
  const halt = rollout.state === "queued" ? undefined : rollout.halt;
  const running = confirmedAt === undefined ? "releasing" : "soaking";
  const atWork = ({ running, paused: "paused", halted: "halted", queued: "waiting" } as const)[rollout.state];
  const stateOf = (name: string, index: number): WaveView["state"] => {
    if (outcome === "aborted") return index <= wave ? "aborted" : "cancelled";
    if (skipped.includes(name)) return "skipped";
    return index > wave ? "waiting" : index === wave && !outcome ? atWork : "done";
  };
  const mayKnow = halt && (access.readsEverything || access.canReadRelease(halt.service));
  return {
    revision,
    base,
    carries,
    state: outcome ?? rollout.state,
    wave: waves[wave]?.name ?? "",
    waves: waves.map(({ name, clusters, soakMs }, index): WaveView => {
      const isSoaking = stateOf(name, index) === "soaking" && confirmedAt !== undefined;
      return {
        name,
        state: stateOf(name, index),
        clusters: clusters.filter((cluster) => access.knowsCluster(cluster)),
        soakUntil: isSoaking ? isoTime(wallTimeOf(state, confirmedAt + soakMs)) : undefined,
      };
    }),
    halt: mayKnow ? halt : undefined,
    queued: outcome ? [] : queuedBehind(state, rollout),
    alongside: outcome ? [] : rolloutsUnderway(state).flatMap((each) => (each === rollout ? [] : [each.revision])),
    mayResume: !outcome && mayResume(state, access, rollout),
    mayAbort: !outcome && mayAbort(state, access, rollout),
  };
}

function queuedBehind(state: HubState, rollout: Rollout): readonly number[] {
  if (rollout !== activeRollout(state)) return rollout.waiting;
  const resumed = rolloutsAside(state).filter((each) => each.state === "queued");
  return ascending([...freeCommits(state), ...resumed.flatMap(({ carries }) => carries)]);
}

export function currentView(state: HubState, access: Access): RolloutView | undefined {
  const rollout = currentRollout(state);
  return rollout && viewOfRollout(state, rollout, access);
}

export function viewOfReversal(state: HubState, rollout: Rollout, access: Access): Reversal {
  const { puts, deletes } = abortOf(state, rollout);
  const all = [
    ...deletes.map((object) => ({ object, change: "deleted" as const, form: resourceAt(state.fleet, object) })),
    ...puts.map((form) => ({ object: resourceKey(form), change: "restored" as const, form })),
  ];
  const shown = all.filter(({ object, form }) => access.canRead(object, form));
  const revisions = changesLacking(state, rollout.carries).map(({ revision }) => revision);
  return {
    changes: shown.map(({ object, change }) => ({ object, change })),
    hidden: all.length - shown.length,
    overwritten: ascending(revisions.filter((each) => !rollout.carries.includes(each))),
  };
}

export function takenBackOf(state: HubState, commit: number, access: Access): TakenBack | undefined {
  const aborts = endedRollouts(state).filter(({ reverted }) => reverted.includes(commit));
  const last = aborts.at(-1);
  if (!last) return undefined;
  const fates = aborts
    .flatMap(({ fates }) => fates)
    .filter((each) => each.revision === commit && access.canRead(each.key));
  const undone = new Set(fates.filter(({ isUndone }) => isUndone).map(({ key }) => key));
  const kept = sortedUnique(fates.map(({ key }) => key).filter((key) => !undone.has(key)));
  return { rollout: last.revision, revision: last.changedIn, undone: sortedUnique(undone), kept };
}

/** The rollout that still holds a change of these revisions, or that took it back. A halt says most, so it comes first. */
export function rolloutHolding(state: HubState, from: number, to: number): Rollout | EndedRollout | undefined {
  const aside = rolloutsAside(state).sort((a, b) => Number(b.state === "halted") - Number(a.state === "halted"));
  const holds = (rollout: Rollout): boolean =>
    [...rollout.carries, ...queuedBehind(state, rollout)].some((each) => each >= from && each <= to);
  return (
    [...aside, activeRollout(state)].find((each) => each && holds(each)) ??
    [...state.rollouts.ended.values()].find(({ reverted }) => from === to && reverted.includes(to))
  );
}
