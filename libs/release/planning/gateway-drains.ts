import { getOrCreate } from "#base";
import { clusterOfKey, gatewayKey, isGatewayKey, workspaceIn, workspaceOfAccessKey, type ReleaseKey } from "#model";
import type { Route, RouteKey, ServiceRoutes } from "#model";
import type { Step } from "../order/advance.ts";
import { confirmedPlan, type Timing } from "../order/confirmations.ts";
import { latestRoute, versionsFrom } from "../order/history.ts";
import type { Hold } from "../order/holds.ts";
import { acksOf } from "../plans/deliveries.ts";
import { routeHistoriesOf } from "../plans/releases.ts";
import type { Folds } from "./verdict.ts";

/** Beyond the settle times. A gateway may be deleted to shut it, so a caller that is away must not keep it open. */
const MOST_WAIT_MS = 4000;
const LOOK_AGAIN_MS = 200;

/**
 * A gateway's server goes after its callers have moved to another cluster's. Its guards stand in the workspace's other
 * gateways and access policy, so in that cluster all of those wait together.
 */
export class GatewayDrains {
  readonly #folds: Folds;
  readonly #timing: Timing;
  readonly #goalOf: (releaseKey: ReleaseKey) => ServiceRoutes | undefined;
  /** By a gateway's route key: when the route that this plan released has waited long enough. */
  readonly #deadlines = new Map<RouteKey, { plan: number; at: number }>();
  /** By workspace, the clusters that wait. It holds for one plan, so that the workspace's release units go out together. */
  readonly #waiting = new Map<string, ReadonlySet<string>>();
  #gateways: readonly ReleaseKey[] | undefined;

  constructor(folds: Folds, timing: Timing, goalOf: (releaseKey: ReleaseKey) => ServiceRoutes | undefined) {
    this.#folds = folds;
    this.#timing = timing;
    this.#goalOf = goalOf;
  }

  beginPlan(): void {
    this.#waiting.clear();
    this.#gateways = undefined;
  }

  /** The step, without the releases that have to wait. */
  heldBack(releaseKey: ReleaseKey, step: Step, now: number): Step {
    // A deletion may have been taken back.
    if (step.releases.size === 0 && isGatewayKey(releaseKey))
      for (const routeKey of routeHistoriesOf(this.#folds.releases.services.get(releaseKey)).keys())
        this.#deadlines.delete(routeKey);
    if (step.releases.size === 0 || !(isGatewayKey(releaseKey) || workspaceOfAccessKey(releaseKey))) return step;
    const workspace = workspaceIn(releaseKey);
    const waiting = getOrCreate(this.#waiting, workspace, () => this.#clustersWaiting(workspace, now));
    const held = new Set([...step.releases.keys()].map(clusterOfKey).filter((cluster) => waiting.has(cluster)));
    if (held.size === 0) return step;
    return {
      releases: new Map([...step.releases].filter(([routeKey]) => !held.has(clusterOfKey(routeKey)))),
      holds: [...held].sort().map((cluster): Hold => ({ on: cluster, reason: "in-use", waiting: [cluster] })),
      // At the same moment for all of the workspace's release units.
      wakeAt: (Math.floor(now / LOOK_AGAIN_MS) + 1) * LOOK_AGAIN_MS,
      awaited: new Map(),
    };
  }

  #clustersWaiting(workspace: string, now: number): Set<string> {
    this.#gateways ??= [...this.#folds.releases.services.keys()].filter(isGatewayKey);
    const own = this.#gateways.filter((each) => workspaceIn(each) === workspace);
    return new Set(own.flatMap((gateway) => this.#stillCalled(gateway, now)));
  }

  /** The clusters in which the gateway is to lose a host whose callers have yet to move on. */
  #stillCalled(gateway: ReleaseKey, now: number): string[] {
    const goals = new Map<ReleaseKey, ServiceRoutes | undefined>();
    const goalOf = (releaseKey: ReleaseKey): ServiceRoutes | undefined =>
      getOrCreate(goals, releaseKey, () => this.#goalOf(releaseKey));
    return [...routeHistoriesOf(this.#folds.releases.services.get(gateway))].flatMap(([routeKey, history]) => {
      const cluster = clusterOfKey(routeKey);
      const isLeft = (host: string): boolean => {
        const goal = goalOf(gateway);
        if (!goal || hostsServedBy(goal.get(routeKey)).includes(host)) return false;
        const ends = [...(goalOf(gatewayKey(host)) ?? [])].filter(([, route]) => endsHere(route));
        const movesAway = ends.length > 0 && ends.every(([end]) => clusterOfKey(end) !== cluster);
        return movesAway && this.#mayEndIn(cluster, gatewayKey(host), now);
      };
      if (hostsServedBy(latestRoute(history)).some(isLeft))
        return now < this.#deadlineOf(routeKey, history.plan, now) ? [cluster] : [];
      this.#deadlines.delete(routeKey);
      return [];
    });
  }

  #deadlineOf(routeKey: RouteKey, plan: number, now: number): number {
    const known = this.#deadlines.get(routeKey);
    const at = known?.plan === plan ? known.at : now + MOST_WAIT_MS + 2 * this.#timing.settleMs;
    this.#deadlines.set(routeKey, { plan, at });
    return at;
  }

  /** Whether the cluster's proxies may still hand calls for a release unit to its pods. */
  #mayEndIn(cluster: string, releaseKey: ReleaseKey, now: number): boolean {
    const { releases, deliveries } = this.#folds;
    const confirmed = confirmedPlan(acksOf(deliveries, cluster), releaseKey, now - this.#timing.settleMs);
    return [...routeHistoriesOf(releases.services.get(releaseKey))].some(
      ([routeKey, history]) =>
        clusterOfKey(routeKey) === cluster && versionsFrom(history, confirmed).some(({ route }) => endsHere(route)),
    );
  }
}

function hostsServedBy(route: Route | undefined): readonly string[] {
  return (route?.role === "configure" && route.serves) || [];
}

function endsHere(route: Route | undefined): boolean {
  return route?.role === "provide" || (route?.role === "consume" && route.local !== undefined);
}
