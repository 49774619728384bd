import type { Commit } from "../../../proto/gen/hopwise/v1/log_pb.ts";
import { Memo } from "#base";
import { asReleaseKey, DERIVATIONS, isAccessKind, isServiceKey, isStagedKind, PARTS, resourcesOf } from "#model";
import { watched, type Address, type ClusterFacts, type Fleet, type ReleaseKey, type ServiceRoutes } from "#model";
import { allReleaseKeys, goalOf, MEMBERS, topologyOf, type Topology } from "#mesh";
import type { HubState } from "../fold/hub-state.ts";
import { impactOf } from "../fold/impact.ts";
import { directly } from "../fold/journal.ts";
import { isStagedRelease } from "../fold/waves.ts";
import { stagesOf, type Stages } from "../stages/stages.ts";
import { FormerProviders } from "./former-providers.ts";
import { keptGuards } from "./leftovers.ts";
import { stagedDial, stagedGoalOf, type StagedGoal } from "./staged-goal.ts";
import { outlinesAmong, WRITE_TO_ALL, writesBetween, writesOf, writesOfReport, writesOfStages } from "./writes.ts";
import { writesOfDerived, type TableWrite } from "./writes.ts";

/** The state at the last look, as far as goals are computed from it. */
interface GoalInputs {
  readonly topology: Topology;
  readonly stages: Stages | undefined;
  readonly outlines: object | undefined;
  /** The results of the derivations among so many of the tables that goals have read: the newest, then each stage's. */
  readonly derived: Map<string, readonly unknown[]>;
  tables: number;
  /** What the stages differ in, but for what is derived. */
  readonly varying: readonly TableWrite[];
}

/**
 * What each cluster should have for now: the fleet's goals, but for the waves that a rollout has not reached. It follows
 * the state from commit to commit, and a goal goes stale when something that it has read changes.
 */
export class Goals {
  readonly #state: HubState;
  readonly #memo = new Memo();
  readonly #formerProviders = new FormerProviders(this.#memo);
  /** By release unit of access policy, what it keeps for the ways in that only the stages still have. */
  #kept: ReadonlyMap<ReleaseKey, ServiceRoutes> = new Map();
  readonly #stale = new Set<ReleaseKey>();
  readonly #facts: Map<string, ClusterFacts>;
  /** The release units that there were when other resources than services last changed. */
  #listed = new Set<ReleaseKey>();
  #events: Commit["events"] = [];
  #seen: GoalInputs;
  #links = {};

  /** Every release unit is stale at first. */
  constructor(state: HubState) {
    this.#state = state;
    this.#facts = new Map(state.fleet.clusterFacts);
    this.#seen = this.#look();
    this.#keepGuards();
    this.#list();
  }

  /** Call it once the state holds the commit. */
  note({ events }: Pick<Commit, "events">): void {
    for (const event of events) this.#events.push(event);
  }

  /** The caller deletes each release unit that it has dealt with. */
  get stale(): Set<ReleaseKey> {
    this.#refresh();
    return this.#stale;
  }

  get topology(): Topology {
    this.#refresh();
    return this.#seen.topology;
  }

  /** Is replaced whenever `dial` may give other answers. */
  get links(): object {
    this.#refresh();
    return this.#links;
  }

  markAllStale(also: Iterable<ReleaseKey> = []): void {
    const computed = [...this.#memo.names].filter((name) => !FormerProviders.asks(name)).map(asReleaseKey);
    for (const releaseKey of [...this.#listed, ...computed, ...also]) this.#stale.add(releaseKey);
  }

  dial(from: string, to: string): readonly Address[] | undefined {
    const { topology } = this;
    return this.#seen.stages ? stagedDial(this.#seen.stages, from, to) : topology.dial(from, to);
  }

  goalOf(releaseKey: ReleaseKey): StagedGoal {
    this.#refresh();
    const { topology, stages } = this.#seen;
    const compute = (): StagedGoal =>
      stages && isStagedRelease(releaseKey)
        ? stagedGoalOf(stages, releaseKey)
        : goalOf(watched(this.#state.fleet), topology, releaseKey);
    let goal: StagedGoal;
    try {
      goal = this.#memo.run(releaseKey, compute);
    } finally {
      if (this.#memo.tables.length !== this.#seen.tables) this.#noteDerived(this.#seen);
    }
    const isThere = (fleet: Fleet): boolean =>
      isServiceKey(releaseKey) &&
      (fleet.serviceFacts.has(releaseKey) || resourcesOf(fleet, "GlobalService").has(releaseKey));
    if (goal.routes.size === 0 && !this.#listed.has(releaseKey) && !this.#fleets().some(isThere))
      this.#memo.forget(releaseKey);
    const guards = this.#kept.get(releaseKey);
    return guards ? { ...goal, routes: new Map([...goal.routes, ...guards]) } : goal;
  }

  #fleets({ stages } = this.#seen): Fleet[] {
    return [this.#state.fleet, ...(stages?.all.map(({ fleet }) => fleet) ?? [])];
  }

  #look(): GoalInputs {
    const { fleet } = this.#state;
    const [topology, stages] = [topologyOf(fleet), stagesOf(this.#state)];
    return this.#noteDerived({
      topology,
      stages,
      outlines: fleet.stamps.get(PARTS.outlines),
      derived: new Map(),
      tables: 0,
      varying: stages ? writesOfStages(this.#state, topology, stages.all) : [],
    });
  }

  #keepGuards(): void {
    const [before, { topology, stages }] = [this.#kept, this.#seen];
    if (!stages) this.#formerProviders.clear();
    this.#kept = stages ? keptGuards(this.#state, topology, stages, this.#formerProviders) : new Map();
    this.#noteDerived(this.#seen);
    for (const releaseKey of [...before.keys(), ...this.#kept.keys()]) this.#stale.add(releaseKey);
  }

  #noteDerived(seen: GoalInputs): GoalInputs {
    for (const table of this.#memo.tables.slice(seen.tables)) {
      const derivation = DERIVATIONS.get(table);
      const results = derivation && this.#fleets(seen).map((fleet) => derivation.resultOf(fleet));
      if (results) seen.derived.set(table, results);
    }
    seen.tables = this.#memo.tables.length;
    return seen;
  }

  /** Release units come with services, whose events name them, and with other resources, whose events do not. */
  #list(): void {
    this.#listed = new Set([...this.#fleets().flatMap(allReleaseKeys), ...this.#kept.keys()]);
    for (const releaseKey of this.#listed) if (!this.#memo.has(releaseKey)) this.#stale.add(releaseKey);
  }

  #refresh(): void {
    if (this.#events.length === 0) return;
    const [events, before] = [this.#events, this.#seen];
    this.#events = [];
    const after = (this.#seen = this.#look());
    const written = events.flatMap((event) =>
      event.body.case === "clusterReported" ? this.#report(event.body.value.cluster) : writesOf(event),
    );
    const moved = writesBetween(before.topology, after.topology);
    const rederived = [...after.derived].flatMap(([table, [newest]]) =>
      writesOfDerived(this.#memo, table, [newest, before.derived.get(table)?.[0]]),
    );
    for (const releaseKey of impactOf({ events }).services) this.#stale.add(releaseKey);
    this.#invalidate([
      ...written,
      ...(after.outlines === before.outlines ? [] : outlinesAmong(written)),
      ...moved,
      ...rederived,
    ]);

    const isBeyondServices = written.some(
      ([table]) => table !== "GlobalService" && (isStagedKind(table) || isAccessKind(table)),
    );
    const isRestaged =
      isBeyondServices ||
      written.some(([table]) => table === "clusterFacts" || table === "expired") ||
      events.some(({ body }) => /^(rollout(Started|Halted|Resumed|Ended)|waveOpened)$/.test(body.case ?? ""));
    const restaged = isRestaged ? [before, after].flatMap((each) => this.#varyingIn(each)) : [];
    this.#invalidate(restaged, isStagedRelease);
    if ([...moved, ...restaged].some((write) => write === WRITE_TO_ALL || write[0] === MEMBERS)) this.#links = {};
    this.#keepGuards();
    if (isBeyondServices) this.#list();
  }

  /** It is worked out late, since goals go on reading new keys after a look. */
  #varyingIn({ varying, derived }: GoalInputs): TableWrite[] {
    return [...varying, ...[...derived].flatMap(([table, results]) => writesOfDerived(this.#memo, table, results))];
  }

  #report(cluster: string): TableWrite[] {
    const [before, after] = [this.#facts.get(cluster), this.#state.fleet.clusterFacts.get(cluster)];
    directly.set(this.#facts, cluster, after);
    return writesOfReport(cluster, before, after);
  }

  #invalidate(writes: readonly TableWrite[], isMeant: (releaseKey: ReleaseKey) => boolean = () => true): void {
    const distinct = new Map(writes.map((write) => [write.join(" "), write]));
    const readers = writes.includes(WRITE_TO_ALL)
      ? [[...this.#memo.names]]
      : Array.from(distinct.values(), ([table, key]) => this.#memo.readersOf(table, key));
    for (const name of readers.flat()) {
      if (FormerProviders.asks(name)) this.#formerProviders.forget(name);
      else if (isMeant(asReleaseKey(name))) this.#stale.add(asReleaseKey(name));
    }
  }
}
