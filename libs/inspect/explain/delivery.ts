import { closure, listed, sameData, sortedUnique } from "#base";
import { accessKeyOf, clusterOfKey, hierarchyOf, isServiceKey, namespaceOfRelease, routeKeyOf, sideOf } from "#model";
import type { ReleaseKey, Route, ServiceRoutes } from "#model";
import { routesOfRelease, topologyOf, tracePaths, unlessSetAside, type RoutePath } from "#mesh";
import { rolloutsUnderway, stageAt, stagedGoalOf, stagesOf, wayPast, type HubState } from "#state";
import { cohortsIn, confirmedRelease, type Releases } from "#release";
import { progressOf, type ClusterProgress } from "../status/progress.ts";
import { viewOfRollout } from "../status/rollout-view.ts";
import type { Sight } from "../status/status.ts";
import { startsOf, type Asked, type RouteSource } from "./explain-paths.ts";
import type { ExplainQuery, RouteExplanation } from "./explain.ts";
import { isLocalName, releaseKeyOfHost } from "./hosts.ts";

export interface DeliveryWait {
  readonly reason: "planner" | "rollout" | "not-joined" | "edge-away" | "refused" | "unconfirmed";
  readonly cluster?: string;
  /** A rollout's revision. */
  readonly rollout?: number;
  readonly message: string;
  /** In commands. */
  readonly fix?: string | undefined;
}

/** How much of what is planned the clusters have confirmed. */
export interface RouteDelivery {
  /** `unknown`: no edge has joined for the caller's cluster, so the hub cannot tell what that has. */
  readonly state: "delivered" | "pending" | "unknown";
  /** By the routes that the clusters have now. */
  readonly reachable: boolean;
  readonly paths: readonly Pick<RoutePath, "clusters" | "tier" | "subset" | "host">[];
  readonly waitsFor: readonly DeliveryWait[];
}

export type ExplanationAtHub = RouteExplanation & { readonly delivery?: RouteDelivery | undefined };

const MOST_WAITS = 10;

/** A host that was removed is no longer in the fleet, and a cluster may still have it. */
export function releaseHolding(
  { state, releases }: Sight["store"],
  host: string,
  from: string,
): ReleaseKey | undefined {
  const hasHost = (route: Route | undefined): boolean =>
    route?.role === "consume" && route.hosts.some(({ name }) => name === host);
  return (
    releaseKeyOfHost(state.fleet, host) ??
    cohortsIn(releases, from).find(
      ({ cohort }) => hasHost(cohort.definition) || cohort.earlier.some(({ route }) => hasHost(route)),
    )?.service
  );
}

/**
 * Follows the confirmed routes as `explain` follows the planned ones. `callers` are those of the caller's cluster, where the
 * tables do not have them. Absent: the hub has no edge, or there is nothing to deliver.
 */
export function deliveryOf(
  sight: Sight,
  planned: RouteExplanation,
  { tenant, port, as, isVisible = () => true }: Omit<ExplainQuery, "offline">,
  callers?: readonly Route[],
): RouteDelivery | undefined {
  const [{ state, releases, deliveries }, { host, from }] = [sight.store, planned];
  const key =
    state.edges.size > 0 && isVisible(`Cluster/${from}`) ? releaseHolding(sight.store, host, from) : undefined;
  if (key === undefined || !isVisible(key)) return undefined;
  if (!state.edges.has(from))
    return planned.reachable
      ? { state: "unknown", reachable: false, paths: [], waitsFor: [notJoined(from)] }
      : undefined;

  const asked = { key, host, from, tenant, port };
  const [keys, behind] = [new Set<ReleaseKey>(), new Set<string>()];
  const pathsBy = (routesOf: RouteSource): RoutePath[] => {
    const known = new Map<ReleaseKey, ServiceRoutes | undefined>();
    const source: RouteSource = (each) => {
      if (isVisible(each) && !known.has(each)) known.set(each, routesOf(each));
      return known.get(each);
    };
    const own = isLocalName(host) && isServiceKey(key) && state.fleet.serviceFacts.get(key)?.has(from);
    const usual = own ? [{ weight: 1, routes: new Map(), call: undefined, localIsReady: true }] : [];
    return tracePaths(from, startsOf(state.fleet, source, asked) ?? usual).paths;
  };
  const paths = pathsBy((each) => {
    const confirmed = confirmedRelease(releases, deliveries, each);
    keys.add(each);
    for (const cluster of confirmed.behind) behind.add(cluster);
    return callers ? withCallers(confirmed.routes, from, callers, each) : confirmed.routes;
  });
  if (!planned.reachable && paths.length === 0) return undefined;

  const onPaths = new Set([from, ...[...planned.paths, ...paths].flatMap(({ clusters }) => clusters)]);
  const policies = as === undefined ? [] : policiesAt(state, planned, key);
  const unguarded = policies.filter((each) =>
    confirmedRelease(releases, deliveries, each.key).behind.has(each.cluster),
  );
  const isSame = sameData(paths, planned.paths);
  const awaited = isSame ? onPaths : closure([...onPaths], (cluster) => awaitedBy(releases, keys, cluster));
  const owing = sortedUnique([
    ...[...awaited].filter((each) => behind.has(each)),
    ...unguarded.map((at) => at.cluster),
  ]);
  const waits = [...(isSame ? [] : rolloutWaits(sight, asked, planned.paths, pathsBy)), ...edgeWaits(sight, owing)];
  return {
    state: isSame && waits.length === 0 ? "delivered" : "pending",
    reachable: paths.length > 0,
    paths: paths.map(({ clusters, tier, subset, host }) => ({ clusters, tier, subset, host })),
    waitsFor: waits.length > 0 || isSame ? waits.slice(0, MOST_WAITS) : [plannerWait(releases, key)],
  };
}

function withCallers(routes: ServiceRoutes, from: string, callers: readonly Route[], key: ReleaseKey): ServiceRoutes {
  return new Map([
    ...[...routes].filter(([routeKey]) => clusterOfKey(routeKey) !== from),
    ...callers
      .filter(({ service }) => service === key)
      .map((route) => [routeKeyOf(from, sideOf(route), route.target), route] as const),
  ]);
}

/** The release units of access policy that judge the caller at the ends of its paths. */
function policiesAt(
  { fleet }: HubState,
  { providers }: RouteExplanation,
  key: ReleaseKey,
): { cluster: string; key: ReleaseKey }[] {
  return providers.flatMap(({ cluster }) => {
    const workspace = isServiceKey(key) ? hierarchyOf(fleet).ownerOf(cluster, namespaceOfRelease(key)) : undefined;
    return workspace ? [{ cluster, key: accessKeyOf(workspace.key) }] : [];
  });
}

function awaitedBy({ services }: Releases, keys: Iterable<ReleaseKey>, cluster: string): string[] {
  const holds = [...keys].flatMap((key) => services.get(key)?.holds ?? []);
  return holds.filter(({ waiting }) => waiting.includes(cluster)).map(({ on }) => on);
}

/** Those without whose commits the paths would be others, while the waves keep the caller from the planned ones. */
function rolloutWaits(
  { store: { state }, access }: Sight,
  { from }: Asked,
  planned: readonly RoutePath[],
  pathsBy: (source: RouteSource) => RoutePath[],
): DeliveryWait[] {
  const stages = stagesOf(state);
  const differs = (source: RouteSource): boolean => !sameData(pathsBy(source), planned);
  if (!stages || !differs((key) => unlessSetAside(state.fleet, () => stagedGoalOf(stages, key).routes))) return [];
  const all = rolloutsUnderway(state).map((rollout) => viewOfRollout(state, rollout, access));
  const holding = all.filter(({ carries, queued }) => {
    if (all.length === 1) return true;
    const { fleet } = stageAt(
      state,
      [...carries, ...queued].sort((a, b) => a - b),
    );
    return differs((key) => routesOfRelease(fleet, topologyOf(fleet), key));
  });
  return (holding.length > 0 ? holding : all).map((view) => {
    const own = view.waves.find(({ clusters, state }) => clusters.includes(from) && state === "waiting");
    const message = `The rollout of revision ${view.revision} is ${view.state} at the wave ${view.wave}${own ? `, and ${from} is in the wave ${own.name}` : ""}.`;
    return { reason: "rollout", rollout: view.revision, message, fix: wayPast(view) };
  });
}

function notJoined(cluster: string): DeliveryWait {
  return { reason: "not-joined", cluster, message: `No edge has joined for ${cluster}.` };
}

function edgeWaits({ store, present, access }: Sight, owing: readonly string[]): DeliveryWait[] {
  if (owing.length === 0) return [];
  const { clusters } = progressOf(store, present, {
    clusters: owing,
    isVisible: (key) => access.canReadRelease(key),
    mayRead: (name) => access.canRead(`Cluster/${name}`),
  });
  return clusters.filter(({ name }) => owing.includes(name)).map(waitFor);
}

function waitFor({ name: cluster, edge, state, laggingPods = [] }: ClusterProgress): DeliveryWait {
  const as = (reason: DeliveryWait["reason"], message: string): DeliveryWait => ({ reason, cluster, message });
  if (edge === "not-joined") return notJoined(cluster);
  if (edge === "disconnected") return as("edge-away", `${cluster} has not confirmed its part: its edge is away.`);
  if (state === "refused") return as("refused", `${cluster} has refused objects that it was sent.`);
  const lag = laggingPods.length > 0 ? `: its gateway waits for ${listed(laggingPods)}` : "";
  return as("unconfirmed", `${cluster} has yet to confirm its part${lag}.`);
}

function plannerWait({ services }: Releases, key: ReleaseKey): DeliveryWait {
  const setAside = services.get(key)?.setAside;
  const message = setAside
    ? `The planner has set it aside. ${setAside}`
    : "The planner has yet to release the next step.";
  return { reason: "planner", message };
}
