import type { Plan, ServicePlan } from "../../../proto/gen/hopwise/v1/plan_pb.ts";
import { getOrCreate, sameData } from "#base";
import { asReleaseKey, clusterOfKey, ROUTING_RULES, sameRoute, type ReleaseKey, type ServiceRoutes } from "#model";
import { denialsIn, unlessSetAside } from "#mesh";
import { applyCommit, emptyHubState, Goals } from "#state";
import { applyPlan, emptyReleases, forgetReplaced, isStepToward, latestRoutes, routeKeysBoundBy } from "#release";
import type { Changes } from "#release";
import { withRemovals, type LoggedRevision } from "#hub";

/** Takes commits and plans in the order in which the planner saw them, and tells whether each plan follows. */
export class PlanChecker {
  /** How many plans each version has made under other routing rules. */
  readonly otherVersions = new Map<string, number>();
  readonly #state = emptyHubState();
  readonly #goals = new Goals(this.#state);
  readonly #releases = emptyReleases();
  /** Every identity that a service's gateways have served under. It outlasts the service: an edge may be slow to remove one. */
  readonly #served = new Map<string, Set<string>>();
  #last = { epoch: 0n, planner: "", rules: ROUTING_RULES };
  #number = 0;

  takeCommit({ commit, revision }: Omit<LoggedRevision, "hash">): void {
    applyCommit(this.#state, commit, revision);
    this.#goals.note(commit);
  }

  /** One that `isWhole` has every route. */
  faultIn(given: Plan, isWhole = false): string | undefined {
    const { epoch, planner, version, rules } = given;
    if (epoch < this.#last.epoch || (epoch === this.#last.epoch && planner !== this.#last.planner))
      return "a superseded planner made it";
    if (isWhole || rules !== this.#last.rules) this.#goals.markAllStale(this.#releases.services.keys());
    this.#last = { epoch, planner, rules };
    const isOurs = rules === ROUTING_RULES;
    if (!isOurs) this.otherVersions.set(version, (this.otherVersions.get(version) ?? 0) + 1);

    const plan = isWhole ? withRemovals(given, this.#releases) : given;
    const before = isOurs ? plan.services.map(({ service }) => this.#routesOf(asReleaseKey(service))) : [];
    const changes = applyPlan(this.#releases, plan, ++this.#number);
    for (const { service } of plan.services) forgetReplaced(this.#releases, asReleaseKey(service), () => Infinity);
    for (const { service, after } of changes.bindings)
      for (const identity of after?.definition.role === "provide" ? after.definition.identities : [])
        getOrCreate(this.#served, service, () => new Set()).add(identity);
    if (!isOurs) return undefined;

    let fault = this.#faultInHops(plan) ?? (isWhole ? undefined : faultInGroups(plan, changes));
    for (const [index, each] of plan.services.entries())
      fault ??= this.#faultInService(each, before[index] ?? new Map());
    if (!plan.complete) return fault;
    for (const service of this.#goals.stale) {
      const { holds = [], setAside } = this.#releases.services.get(service) ?? {};
      // A held one too, since only a goal that was computed is known to go stale again.
      const goal = this.#goalOf(service);
      if (holds.length === 0 && setAside === undefined) fault ??= this.#missedGoal(service, goal);
    }
    this.#goals.stale.clear();
    return fault;
  }

  #faultInHops({ hopChanges }: Plan): string | undefined {
    for (const { clusters, hop, addresses } of hopChanges) {
      const given = addresses.map(({ address, port }) => ({ address, port }));
      const wrong = clusters.find((cluster) => !sameData(this.#goals.dial(cluster, hop) ?? [], given));
      if (wrong !== undefined) return `it gives ${wrong} other addresses for ${hop} than the revision does`;
    }
    return undefined;
  }

  #faultInService(plan: ServicePlan, before: ServiceRoutes): string | undefined {
    const { holds, setAside } = plan;
    const service = asReleaseKey(plan.service);
    const [routeKeys, routes] = [routeKeysBoundBy(plan), this.#routesOf(service)];
    if (setAside) {
      const denials =
        routeKeys.length > 0 ? denialsIn(this.#state.fleet, this.#goals.topology, service, before) : undefined;
      const isSound = routeKeys.every(
        (routeKey) => denials?.has(routeKey) && sameRoute(routes.get(routeKey), denials.get(routeKey)),
      );
      return isSound ? undefined : `it changes routes of ${service}, which it sets aside`;
    }
    const goal = this.#goalOf(service);
    if (!goal) return undefined;
    this.#goals.stale.delete(service);
    if (holds.length === 0) return this.#missedGoal(service, goal);
    const stray = routeKeys.find((routeKey) => {
      const release = {
        routeKey,
        previous: before.get(routeKey),
        released: routes.get(routeKey),
        goal: goal.get(routeKey),
      };
      return !isStepToward(release, (from, to) => this.#goals.dial(from, to), this.#served.get(service) ?? new Set());
    });
    return stray && `it gives ${clusterOfKey(stray)} a route for ${service} that the revision does not allow`;
  }

  #routesOf(service: ReleaseKey): ServiceRoutes {
    return latestRoutes(this.#releases.services.get(service));
  }

  /** Absent past the limits. */
  #goalOf(service: ReleaseKey): ServiceRoutes | undefined {
    return unlessSetAside(this.#state.fleet, () => this.#goals.goalOf(service).routes);
  }

  #missedGoal(service: ReleaseKey, goal: ServiceRoutes | undefined): string | undefined {
    if (!goal) return undefined;
    const routes = this.#routesOf(service);
    const wrong = [...goal.keys(), ...routes.keys()].find(
      (routeKey) => !sameRoute(goal.get(routeKey), routes.get(routeKey)),
    );
    return wrong && `it leaves ${clusterOfKey(wrong)} with another route for ${service} than the revision gives`;
  }
}

/** Other hops for a group are a change to each of its routes, and each must be checked as one. */
function faultInGroups(plan: Plan, { groups, bindings }: Changes): string | undefined {
  const defined = new Set(plan.groups.map(({ name }) => name));
  const redefined = groups.filter(({ name }) => defined.has(name));
  const unchecked = redefined.find(
    (group) => bindings.filter(({ after }) => after?.group === group).length < group.users,
  );
  return unchecked && `it gives a group of ${unchecked.cluster} other hops, and leaves out some of its routes`;
}
