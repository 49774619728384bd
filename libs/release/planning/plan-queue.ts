import type { Commit, Event } from "../../../proto/gen/hopwise/v1/log_pb.ts";
import { sameData } from "#base";
import { isKeyOf, type ReleaseKey, type RouteKey } from "#model";
import { denialsIn, unlessSetAside, whyUnplanned, type Goal } from "#mesh";
import { Goals, impactOf, lastRolloutStep } from "#state";
import { advance } from "../order/advance.ts";
import type { Timing } from "../order/confirmations.ts";
import type { Hold } from "../order/holds.ts";
import { Binder, type Binding, type GroupDefinition } from "../plans/binder.ts";
import { acksOf } from "../plans/deliveries.ts";
import { latestRoutes, routeHistoriesOf } from "../plans/releases.ts";
import { GatewayDrains } from "./gateway-drains.ts";
import { hopChangesOf, type HopChange } from "./hop-changes.ts";
import { PendingServices } from "./pending-services.ts";
import { Renames } from "./renames.ts";
import { isAwaited, judgeWave, type Folds, type WaveVerdict } from "./verdict.ts";

/** A plan of this size takes some tens of milliseconds, so leases and heartbeats get their turn in between. */
const MOST_ROUTES_PER_PLAN = 4000;
/** A service at one of its limits counts for this many, however few routes it has. */
const ROUTES_AT_A_LIMIT = 2 * MOST_ROUTES_PER_PLAN;
/** Of each plan, on average, so that no flood of changes stops those that are underway. */
const ROUTES_FOR_LATER_STEPS = 200;

/** The fields of the message of that name. */
export interface ServicePlan {
  service: ReleaseKey;
  goalChanged: boolean;
  bindings: Binding[];
  holds: Hold[];
  setAside?: string;
}

export interface PlanFacts {
  readonly hopChanges: HopChange[];
  readonly groups: GroupDefinition[];
  readonly services: ServicePlan[];
  /** Every service is planned for the current revision. */
  readonly complete: boolean;
}

export interface Proposal extends PlanFacts {
  /** Call it if the plan was not written. */
  withdraw(): void;
}

/** One service's step, before its routes are bound. */
interface Look extends Omit<ServicePlan, "bindings"> {
  /** It goes into the plan even with no route. */
  readonly isNews: boolean;
  /** In routes. */
  readonly work: number;
}

/** Which services need a look, and the next step for each. It has no clock, and writes nothing. */
export class PlanQueue {
  readonly #folds: Folds;
  readonly #timing: Timing;
  readonly #goals: Goals;
  /** By service, the route keys that the rollout underway changes. */
  readonly #staged = new Map<ReleaseKey, readonly RouteKey[]>();
  readonly #departures: GatewayDrains;
  readonly #underway = new PendingServices();
  readonly #renames: Renames;
  /** Stands for who may dial whom, as the groups in the log follow it. */
  #links: object | undefined;
  /** Those that a commit is known to bear on. They go ahead of a pass over the whole fleet. */
  readonly #urgent = new Set<ReleaseKey>();
  /** What is left of the later steps' share. A large step overdraws it, and the next plans pay that back. */
  #allowance = 0;
  /** The last step of a rollout after which every service has had its look. */
  #plannedStep: number | undefined;

  constructor(folds: Folds, timing: Timing) {
    this.#folds = folds;
    this.#timing = timing;
    this.#renames = new Renames(folds, timing);
    this.#goals = new Goals(folds.state);
    this.#goals.markAllStale(folds.releases.services.keys());
    this.#departures = new GatewayDrains(folds, timing, (releaseKey) =>
      unlessSetAside(folds.state.fleet, () => this.#goals.goalOf(releaseKey).routes),
    );
  }

  noteCommit(commit: Commit): void {
    this.#goals.note(commit);
    const { services, clusters } = impactOf(commit);
    for (const service of services) this.#urgent.add(service);
    for (const cluster of clusters)
      for (const service of this.#folds.releases.servicesOfCluster.get(cluster) ?? []) this.#urgent.add(service);
    if (commit.events.some(changesWhoIsAwaited)) this.#underway.wakeAll();
  }

  noteAnswer(cluster: string): void {
    this.#underway.wakeAwaiting(cluster, acksOf(this.#folds.deliveries, cluster).at(-1)?.plan ?? 0);
  }

  /** For a plan of this planner's that was thought lost, and has turned up. */
  reconsider(services: Iterable<ReleaseKey>): void {
    for (const service of services) this.#goals.stale.add(service);
    this.#links = undefined;
    this.#plannedStep = undefined;
  }

  get wakeAt(): number {
    if (this.#goals.stale.size > 0 || this.#links !== this.#goals.links) return 0;
    return Math.min(this.#underway.wakeAt, this.#renames.wakeAt);
  }

  /** The rollout's next step, if one is due. `now` is on the clock of the acks, and `steady` on that of soaks. */
  verdict(now: number, steady: number): WaveVerdict | undefined {
    this.#notePlannedStep();
    // Commits that queue behind the rollout do not hold it up, or a steady flow of them would for good.
    const isPlanned =
      this.#plannedStep === lastRolloutStep(this.#folds.state) &&
      ![...this.#goals.stale].some((service) => this.#staged.has(service));
    if (!isPlanned || this.#links !== this.#goals.links) return undefined;
    return judgeWave(this.#folds, this.#staged, { now, steady, settleMs: this.#timing.settleMs });
  }

  propose(now: number): Proposal {
    // They go by themselves, and at once: the services' steps begin from the groups as those leave them.
    const hopChanges = this.#followLinks();
    if (hopChanges.length > 0)
      return { hopChanges, groups: [], services: [], complete: false, withdraw: () => this.reconsider([]) };

    const { stale } = this.#goals;
    this.#underway.wakeTimers(now);
    for (const service of this.#renames.takeDue(now)) this.#underway.wake(service);
    this.#departures.beginPlan();
    const binder = new Binder(this.#folds.releases.groups, (group) => this.#renames.vacatedAt(group) <= now);
    const looks = new Map<ReleaseKey, Look>();
    let routes = 0;
    const fillTo = (mostRoutes: number, queue: Iterable<ReleaseKey>): void => {
      for (const service of queue) {
        if (routes >= mostRoutes) return;
        // A service that is due again at once waits for the next plan.
        if (looks.has(service)) continue;
        const look = this.#lookAt(service, binder, now);
        looks.set(service, look);
        routes += look.work + 1;
      }
    };
    const allowance = Math.min(this.#allowance, 0) + ROUTES_FOR_LATER_STEPS;
    fillTo(allowance, this.#underway.due);
    this.#allowance = allowance - routes;
    fillTo(MOST_ROUTES_PER_PLAN, this.#inOrder(stale));

    const services = [...looks.values()].flatMap(({ isNews, service, goalChanged, holds, setAside }) => {
      const bindings = binder.bindingsOf(service);
      return isNews || bindings.length > 0 ? [{ service, goalChanged, bindings, holds, setAside }] : [];
    });
    for (const each of binder.misnamed) this.#renames.add(each);
    const withdraw = (): void => {
      for (const service of looks.keys()) this.#underway.delete(service);
      this.reconsider(looks.keys());
    };
    this.#notePlannedStep();
    return { hopChanges, groups: binder.definitions, services, complete: stale.size === 0, withdraw };
  }

  #notePlannedStep(): void {
    if (this.#goals.stale.size === 0) this.#plannedStep = lastRolloutStep(this.#folds.state);
  }

  #followLinks(): HopChange[] {
    const { links, topology } = this.#goals;
    if (links === this.#links) return [];
    this.#links = links;
    this.#underway.wakeAll();
    const isMember = (cluster: string): boolean => topology.members.has(cluster);
    return hopChangesOf(this.#folds.releases.groups, isMember, (from, to) => this.#goals.dial(from, to));
  }

  *#inOrder(stale: ReadonlySet<ReleaseKey>): Generator<ReleaseKey> {
    const { due } = this.#underway;
    // A first step drops dead next hops, so it goes ahead of other services' later steps, which mostly tidy up.
    for (const service of this.#urgent) if (stale.has(service)) yield service;
    for (const service of this.#urgent) {
      if (due.has(service)) yield service;
      if (!stale.has(service) && !this.#underway.has(service)) this.#urgent.delete(service);
    }
    yield* stale;
    yield* this.#underway.inTurn();
  }

  /** A service that fails is looked at again when a commit bears on it, and stops no other. */
  #lookAt(service: ReleaseKey, binder: Binder, now: number): Look {
    const [former, isStale] = [this.#underway.goalOf(service), this.#goals.stale.delete(service)];
    try {
      const goal = isStale || !former ? this.#goalOf(service) : former;
      const goalChanged = isStale && !(former && sameData([...former.routes], [...goal.routes]));
      return this.#step(service, goal, goalChanged, binder, now);
    } catch (error) {
      this.#underway.delete(service);
      this.#staged.delete(service);
      const setAside = whyUnplanned(error);
      const { state, releases } = this.#folds;
      const record = releases.services.get(service);
      const denials =
        unlessSetAside(state.fleet, () =>
          denialsIn(state.fleet, this.#goals.topology, service, latestRoutes(record)),
        ) ?? new Map<RouteKey, undefined>();
      binder.add(service, denials);
      const isNews = record?.setAside !== setAside;
      return { service, goalChanged: isStale, holds: [], setAside, isNews, work: ROUTES_AT_A_LIMIT };
    }
  }

  #goalOf(service: ReleaseKey): Goal {
    const goal = this.#goals.goalOf(service);
    if (goal.staged?.length) this.#staged.set(service, goal.staged);
    else this.#staged.delete(service);
    return goal;
  }

  #step(service: ReleaseKey, goal: Goal, goalChanged: boolean, binder: Binder, now: number): Look {
    const { state, releases, deliveries } = this.#folds;
    const record = releases.services.get(service);
    const histories = routeHistoriesOf(record);
    const most = advance({
      service,
      goal: goal.routes,
      histories,
      now,
      timing: this.#timing,
      acksOf: (cluster) => acksOf(deliveries, cluster),
      lastPlanOf: (cluster) => releases.planOfCluster.get(cluster)?.plan ?? 0,
      dial: (from, to) => this.#goals.dial(from, to),
      isDead: (cluster) => goal.dead.has(cluster),
      isAwaited: (cluster) => isAwaited(state, cluster),
      skippedPlanOf: (cluster) => state.rollouts.skippedCallers.get(cluster) ?? 0,
      hasWaves: state.fleet.resources.has("RolloutPolicy") || state.rollouts.underway.size > 0,
    });
    const step = this.#departures.heldBack(service, most, now);
    if (step.holds.length > 0) this.#underway.set(service, goal, step);
    else this.#underway.delete(service);

    binder.add(service, step.releases, goal.routes, histories);
    const isNews =
      record?.setAside !== undefined ||
      !sameData(step.holds, record?.holds ?? []) ||
      (goalChanged && step.holds.length > 0);
    const work = Math.max(goal.routes.size, goal.effort * ROUTES_AT_A_LIMIT) + step.releases.size;
    return { service, goalChanged, holds: step.holds, isNews, work };
  }
}

/** Or whether changes go in waves. The safe order goes by both, and no goal does. */
function changesWhoIsAwaited({ body }: Event): boolean {
  if (body.case === "resourcePut" || body.case === "resourceDeleted")
    return isKeyOf(body.value.key, "Cluster", "RolloutPolicy");
  return /^(edgeJoined|edgeRevoked|clusterExpired|clusterReturned|callerSkipped|rolloutEnded)$/.test(body.case ?? "");
}
