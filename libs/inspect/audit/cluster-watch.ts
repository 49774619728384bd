import { sameData } from "#base";
import { clusterOfKey, type Fleet, type ReleaseKey, type Route } from "#model";
import { unlessSetAside } from "#mesh";
import { applyCommit, emptyHubState, emptyRollouts, Goals, type HubState } from "#state";
import { withoutRequests, type LoggedRevision } from "#hub";

export interface WatchPosition {
  readonly state: HubState;
  readonly routes: Map<ReleaseKey, Route[]>;
}

/** Replays commits, and tells which of them change what one cluster should do. */
export class ClusterWatch {
  /** By service. */
  readonly routes: Map<ReleaseKey, Route[]>;
  readonly #state: HubState;
  readonly #goals: Goals;
  readonly #cluster: string;
  readonly #matters: (service: ReleaseKey, fleet: Fleet) => boolean;

  constructor(
    cluster: string,
    matters: (service: ReleaseKey, fleet: Fleet) => boolean = () => true,
    from?: WatchPosition,
  ) {
    this.routes = from?.routes ?? new Map<ReleaseKey, Route[]>();
    this.#state = from?.state ?? emptyHubState();
    // A commit counts here when it is made, and not when its wave comes.
    this.#goals = new Goals({ ...this.#state, rollouts: emptyRollouts() });
    this.#cluster = cluster;
    this.#matters = matters;
  }

  /** From which another watch can go on. */
  get position(): WatchPosition {
    return { state: withoutRequests(this.#state), routes: this.routes };
  }

  /** Gives the services whose routes in the cluster the commit changed. */
  advance({ commit, revision }: LoggedRevision): ReleaseKey[] {
    applyCommit(this.#state, commit, revision);
    this.#goals.note(commit);
    const stale = [...this.#goals.stale];
    this.#goals.stale.clear();
    return stale.filter((service) => {
      if (!this.routes.has(service) && !this.#matters(service, this.#state.fleet)) return false;
      const goal = unlessSetAside(this.#state.fleet, () => this.#goals.goalOf(service));
      if (!goal) return false;
      const here = [...goal.routes]
        .filter(([routeKey]) => clusterOfKey(routeKey) === this.#cluster)
        .map(([, route]) => route);
      const changed = !sameData(here, this.routes.get(service) ?? []);
      if (here.length > 0) this.routes.set(service, here);
      else this.routes.delete(service);
      return changed;
    });
  }
}
