import type { Event, RolloutStarted } from "../../../proto/gen/hopwise/v1/log_pb.ts";
import { sortedUnique } from "#base";
import { asReleaseKey } from "#model";
import { isAccessKind, parseResourceKey, type ReleaseKey, type Resource, type ResourceKey, type Vip } from "#model";
import type { MapEditor } from "./journal.ts";
import type { Wave } from "./waves.ts";

/** How many ended rollouts are remembered, for those who still wait for one. */
const MOST_ENDED = 32;

/** Why a rollout halted. */
export interface Halt {
  readonly cluster: string;
  readonly service: ReleaseKey;
  readonly reason: string;
}

/** Some commits on their way through the waves. The last of them, `revision`, is its name. */
export interface Rollout {
  readonly base: number;
  readonly revision: number;
  readonly carries: readonly number[];
  /** The later commits that depend on it, while it stands aside. */
  readonly waiting: readonly number[];
  /** Fixed at the start, so that no later commit can move a cluster to a wave that is open. */
  readonly waves: readonly Wave[];
  readonly rollBack: boolean;
  readonly probe: boolean;
  /** The place of the latest open wave. */
  readonly wave: number;
  readonly skipped: readonly string[];
  /** `queued`: it was resumed after a halt, and another goes first. */
  readonly state: "running" | "paused" | "halted" | "queued";
  readonly halt?: Halt | undefined;
  /** The steady time at which the open wave had confirmed the change. */
  readonly confirmedAt?: number | undefined;
  /** The revisions of its first event and of its latest. */
  readonly startedIn: number;
  readonly changedIn: number;
}

export interface EndedRollout extends Rollout {
  readonly isAborted: boolean;
  /** The revisions whose changes were taken back. */
  readonly reverted: readonly number[];
  /** What became of each resource that those changed. */
  readonly fates: readonly { readonly revision: number; readonly key: ResourceKey; readonly isUndone: boolean }[];
}

/** What a resource or a host's address was, before a revision that not every cluster has yet. */
export interface Replaced {
  readonly revision: number;
  /** With a `vip` it is `Host/NAME`, which finds no resource. */
  readonly key: ResourceKey;
  readonly resource?: Resource | undefined;
  readonly vip?: Vip | undefined;
}

export interface Rollouts {
  /** One has the turn. Those that have halted stand aside, by their revision, so that others can pass. */
  readonly underway: Map<"current" | number, Rollout>;
  /** It means something only while one is underway. */
  readonly replaced: Map<string, Replaced>;
  /** The same for access policy, which goes in no wave. It still guards what only the later waves serve. */
  readonly policies: Map<string, Replaced>;
  /** By commit, the clusters that keep it from a rollout which halted or began again, and when that had started. */
  readonly reached: Map<number, { readonly clusters: readonly string[]; readonly since: number }>;
  /** By revision. */
  readonly ended: Map<number, EndedRollout>;
  /** By cluster, the last plan whose identities nobody waits for it to confirm. */
  readonly skippedCallers: Map<string, number>;
}

interface HasRollouts {
  readonly rollouts: Rollouts;
}

export function emptyRollouts(): Rollouts {
  return {
    underway: new Map(),
    replaced: new Map(),
    policies: new Map(),
    reached: new Map(),
    ended: new Map(),
    skippedCallers: new Map(),
  };
}

/** Oldest first. */
export function rolloutsUnderway({ rollouts }: HasRollouts): Rollout[] {
  return [...rollouts.underway.values()].sort((a, b) => a.revision - b.revision);
}

/** The oldest that is underway. */
export function currentRollout(state: HasRollouts): Rollout | undefined {
  return rolloutsUnderway(state)[0];
}

/** The one whose turn it is to open waves. */
export function activeRollout({ rollouts }: HasRollouts): Rollout | undefined {
  return rollouts.underway.get("current");
}

export function rolloutsAside(state: HasRollouts): Rollout[] {
  return rolloutsUnderway(state).filter((each) => each !== activeRollout(state));
}

/** Oldest first. */
export function endedRollouts({ rollouts }: HasRollouts): EndedRollout[] {
  return [...rollouts.ended.values()].sort((a, b) => a.changedIn - b.changedIn || a.revision - b.revision);
}

/** The latest revision that moved a rollout, or 0. */
export function lastRolloutStep({ rollouts: { underway, ended } }: HasRollouts): number {
  return Math.max(0, ...[...underway.values(), ...ended.values()].map(({ changedIn }) => changedIn));
}

export function openClusters({ waves, wave }: Rollout): string[] {
  return waves.slice(0, wave + 1).flatMap(({ clusters }) => clusters);
}

/** By key, each thing that these commits changed, as it was before the first of them. */
export function replacedBy(
  { replaced }: Pick<Rollouts, "replaced">,
  commits: Iterable<number>,
): Map<ResourceKey, Replaced> {
  const among = new Set(commits);
  const own = [...replaced.values()].filter(({ revision }) => among.has(revision));
  return new Map(own.sort((a, b) => b.revision - a.revision).map((each) => [each.key, each]));
}

/** The commits that not every cluster has yet, oldest first. */
export function stagedCommits({ replaced }: Pick<Rollouts, "replaced">): number[] {
  return ascending(Array.from(replaced.values(), ({ revision }) => revision));
}

/** Those that no rollout carries, and that depend on no halt. They go out together as the next. */
export function freeCommits(state: HasRollouts): number[] {
  const taken = new Set(rolloutsUnderway(state).flatMap(({ carries, waiting }) => [...carries, ...waiting]));
  return stagedCommits(state.rollouts).filter((each) => !taken.has(each));
}

export function ascending(revisions: Iterable<number>): number[] {
  return [...new Set(revisions)].sort((a, b) => a - b);
}

export function noteReplaced(rollouts: Rollouts, entry: Replaced, editor: MapEditor): void {
  const id = `${entry.revision} ${entry.key}`;
  const entries = isAccessKind(parseResourceKey(entry.key).kind) ? rollouts.policies : rollouts.replaced;
  if (rollouts.underway.size === 0 || entries.has(id)) return;
  // An address that an edge's report frees is a fact, and holds for every wave.
  if (entry.vip && !isStaged(rollouts, entry.revision)) return;
  editor.set(entries, id, entry);
}

function isStaged({ replaced }: Rollouts, revision: number): boolean {
  for (const each of replaced.values()) if (each.revision === revision) return true;
  return false;
}

export type RolloutEvent = Extract<Event["body"], { case: `rollout${string}` | `wave${string}` | "callerSkipped" }>;

export function isRolloutEvent(body: Event["body"]): body is RolloutEvent {
  return /^(rollout|wave|callerSkipped)/.test(body.case ?? "");
}

export function evolveRollout(
  rollouts: Rollouts,
  event: RolloutEvent,
  { revision: changedIn, time }: { readonly revision: number; readonly time: number },
  editor: MapEditor,
): void {
  const { underway } = rollouts;
  if (event.case === "callerSkipped")
    return editor.set(rollouts.skippedCallers, event.value.cluster, Number(event.value.plan));
  if (event.case === "rolloutStarted") return start(rollouts, event.value, changedIn, editor);
  const seat = underway.has(Number(event.value.revision)) ? Number(event.value.revision) : "current";
  const before = underway.get(seat);
  if (!before) return;
  const change = (fields: Partial<Rollout>, to: "current" | number = seat): void => {
    if (to !== seat) editor.set(underway, seat, undefined);
    editor.set(underway, to, { ...before, ...fields, changedIn });
  };
  switch (event.case) {
    case "waveConfirmed":
      return change({ confirmedAt: time });
    case "waveSkipped":
      return change({ skipped: sortedUnique([...before.skipped, event.value.wave]) });
    case "waveOpened":
      return change({ wave: before.waves.findIndex(({ name }) => name === event.value.wave), confirmedAt: undefined });
    case "rolloutPaused":
      return change({ state: "paused" });
    case "rolloutHalted": {
      const { cluster, reason } = event.value;
      const service = asReleaseKey(event.value.service);
      const halted = { state: "halted", halt: { cluster, service, reason }, confirmedAt: undefined } as const;
      const carries = event.value.causes.map(Number);
      const [first, revision] = [carries[0], carries.at(-1)];
      if (first === undefined || revision === undefined) return change(halted);
      keepReached(rollouts, before, editor);
      return change({ ...halted, base: first - 1, revision, carries }, revision);
    }
    case "rolloutAwaited":
      return change({ waiting: ascending([...before.waiting, Number(event.value.by)]) });
    case "rolloutResumed":
      return event.value.queued
        ? change({ state: "queued" })
        : change({ state: "running", halt: undefined, waiting: [] }, "current");
    case "rolloutEnded":
      editor.set(underway, seat, undefined);
      return end(rollouts, { ...before, changedIn }, event.value.aborted, editor);
  }
}

function start(rollouts: Rollouts, started: RolloutStarted, changedIn: number, editor: MapEditor): void {
  const [base, revision, { waves, rollBack, probe }] = [Number(started.base), Number(started.revision), started];
  const before = activeRollout({ rollouts });
  if (before) keepReached(rollouts, before, editor);
  if (rollouts.underway.size === 0) forget(rollouts, (entry) => entry.revision <= base, editor);
  const carries = ascending(
    started.carries.length > 0
      ? started.carries.map(Number)
      : [...stagedCommits(rollouts).filter((each) => each <= revision), revision],
  );
  editor.set(rollouts.underway, "current", {
    base,
    revision,
    carries,
    waiting: [],
    waves: waves.map(({ name, clusters, soakMs }) => ({ name, clusters: [...clusters], soakMs: Number(soakMs) })),
    rollBack,
    probe,
    wave: 0,
    skipped: [],
    state: "running",
    startedIn: carries.reduce((first, each) => Math.min(first, rollouts.reached.get(each)?.since ?? first), changedIn),
    changedIn,
  });
}

function keepReached({ reached }: Rollouts, rollout: Rollout, editor: MapEditor): void {
  for (const commit of rollout.carries) {
    const clusters = sortedUnique([...(reached.get(commit)?.clusters ?? []), ...openClusters(rollout)]);
    editor.set(reached, commit, { clusters, since: rollout.startedIn });
  }
}

function end(rollouts: Rollouts, rollout: Rollout, isAborted: boolean, editor: MapEditor): void {
  const [own, carried] = [replacedBy(rollouts, rollout.carries), new Set(rollout.carries)];
  const isUndone = ({ key, revision }: Replaced): boolean =>
    isAborted && revision >= (own.get(key)?.revision ?? Infinity);
  const undone = [...rollouts.replaced.values()].filter((each) => isUndone(each) && each.revision < rollout.changedIn);
  const left = [...rollouts.replaced.values()].filter((each) => !carried.has(each.revision) && !isUndone(each));
  const reverted = ascending(undone.map(({ revision }) => revision));
  const policies = [...rollouts.policies.values()];
  const restored = new Set(policies.filter(({ revision }) => revision === rollout.changedIn).map(({ key }) => key));
  const fates = [...rollouts.replaced.values(), ...policies]
    .filter(({ vip, revision }) => !vip && reverted.includes(revision))
    .map((each) => ({ revision: each.revision, key: each.key, isUndone: isUndone(each) || restored.has(each.key) }));
  // An address goes with the resources of its commit.
  const staged = new Set(left.filter(({ vip }) => !vip).map(({ revision }) => revision));
  forget(rollouts, (each) => !staged.has(each.revision) || isUndone(each), editor);

  const [oldest] = endedRollouts({ rollouts });
  if (oldest && rollouts.ended.size >= MOST_ENDED) editor.set(rollouts.ended, oldest.revision, undefined);
  editor.set(rollouts.ended, rollout.revision, { ...rollout, isAborted, reverted, fates });
}

/** A policy is remembered for as long as any commit before it is, or its own. */
function forget(rollouts: Rollouts, isOver: (entry: Replaced) => boolean, editor: MapEditor): void {
  const { replaced, policies, reached } = rollouts;
  for (const [id, entry] of [...replaced]) if (isOver(entry)) editor.set(replaced, id, undefined);
  const staged = stagedCommits(rollouts);
  for (const [id, { revision }] of [...policies])
    if (revision < (staged[0] ?? Infinity)) editor.set(policies, id, undefined);
  for (const commit of [...reached.keys()]) if (!staged.includes(commit)) editor.set(reached, commit, undefined);
}
