import { getOrCreate, groupBy, sortKeys } from "#base";
import { clusterOfKey, isServiceKey, namespaceOfRelease, OWN_NAMESPACE, reportedFactsOf, resourcesOf } from "#model";
import { routeKeyOf, SHARE_SUFFIX, targetName, variantOf, type ConsumeRoute, type Fleet } from "#model";
import { hostOfGatewayKey, type ReleaseKey, type Route, type RouteKey, type ServiceRoutes, type Tuning } from "#model";
import { settle, type HostRules, type MeshBranch } from "#istio";
import type { Budget } from "../routing/budget.ts";
import { serviceRoutesOf } from "../traffic/steerers.ts";
import { stickinessOf, subsetsOf } from "../traffic/versions.ts";
import { HostRouting } from "./host-routing.ts";
import { scalesFor } from "./scales.ts";

/** Finding what teams ask of one host, in one cluster. */
const STEPS_OF_A_HOST = 10;
const BYTES_OF_A_STEP = 50;
/** One match or destination of a rule. Their number is a product, so it is charged before the objects are made. */
const STEPS_OF_A_PART = 4;

type Subsets = ReturnType<typeof subsetsOf>;

/**
 * Adds what teams ask of a release unit to its routes: versions, failover of the local name, and callers' settings. All that
 * bears on one host in a cluster goes into one VirtualService and one DestinationRule.
 */
export function steer(
  fleet: Fleet,
  releaseKey: ReleaseKey,
  routes: ServiceRoutes,
  budget: Budget,
): Map<RouteKey, Route> {
  const [steered, weigh] = [new Map(routes), scalesFor(budget)];
  const put = (routeKey: RouteKey, route: Route): void => {
    weigh(route);
    steered.set(routeKey, route);
  };
  /** By all that they are made from. Most clusters get the same. */
  const rules = new Map<string, Map<string, Route>>();
  const calls = groupBy(
    [...routes].filter((entry): entry is [RouteKey, ConsumeRoute] => entry[1].role === "consume"),
    ([routeKey]) => clusterOfKey(routeKey),
  );
  const mayHaveService =
    isServiceKey(releaseKey) && serviceRoutesOf(fleet).has(releaseKey)
      ? resourcesOf(fleet, "Cluster").keys()
      : (reportedFactsOf(fleet, releaseKey)?.keys() ?? []);
  for (const cluster of new Set([...calls.keys(), ...mayHaveService].sort())) {
    if (!resourcesOf(fleet, "Cluster").has(cluster)) continue;
    const here = calls.get(cluster) ?? [];
    const main = here.find(([, { target }]) => target === targetName(releaseKey))?.[1];
    const named = (main?.hosts ?? []).filter(({ name }) => !name.endsWith(`.${SHARE_SUFFIX}`));
    budget.spend("steps", STEPS_OF_A_HOST * (1 + named.length));
    const shared = named.map(({ name }) => HostRouting.shared(fleet, releaseKey, cluster, routes, name));
    const local = HostRouting.local(fleet, releaseKey, cluster, routes);
    // A tier-1 gateway may call what it selects of a host that its cluster's sidecars do not have.
    const spread = main ? undefined : hostOfGatewayKey(releaseKey);
    const selected = spread === undefined ? [] : [HostRouting.shared(fleet, releaseKey, cluster, routes, spread)];
    const across = [...shared, ...selected, ...(local?.isAcross ? [local] : [])];
    const isSteered = shared.some(({ isPlain }) => !isPlain);

    for (const [routeKey, call] of here) {
      const connections = connectionsOf(call, across);
      if (connections || (isSteered && call === main))
        put(routeKey, sortKeys({ ...call, connections, isSteered: (isSteered && call === main) || undefined }));
    }
    const dispatches = [...(isSteered ? shared : []), ...(local && !local.isPlain ? [local] : [])];
    if (dispatches.length === 0) continue;
    const targets = here.map(([, { target, hosts, split, byPort }]) => [
      target,
      hosts.map(({ name }) => name),
      split,
      byPort,
    ]);
    const alike = getOrCreate(rules, JSON.stringify([targets, main?.visibleTo]), () => new Map());
    // Each host has a place of its own, so that one which waits for a target holds up no other.
    for (const dispatch of dispatches) {
      const { host, isAcross, route, ports, callers, audience } = dispatch;
      const subsets =
        dispatch === local && isServiceKey(releaseKey) ? subsetsOf(fleet, releaseKey, cluster) : undefined;
      const key = JSON.stringify([host, isAcross, route?.key, audience?.others.route?.key, ports, callers, subsets]);
      budget.spend("steps", key.length / BYTES_OF_A_STEP);
      const made = getOrCreate(alike, key, () => rulesOf(releaseKey, dispatch, subsets, main?.visibleTo, budget));
      put(routeKeyOf(cluster, "set", host), made);
    }
  }
  return steered;
}

/** `subsets` are given for a Service's local name. */
function rulesOf(
  releaseKey: ReleaseKey,
  dispatch: HostRouting,
  subsets: Subsets | undefined,
  visibleTo: readonly string[] | undefined,
  budget: Budget,
): Route {
  const { host, isAcross, audience } = dispatch;
  const setting = settle(releaseKey, {
    type: "host-rules",
    host,
    namespace: subsets ? namespaceOfRelease(releaseKey) : OWN_NAMESPACE,
    exportTo: subsets ? ["*"] : (visibleTo ?? ["*"]),
    branches: [dispatch, audience?.others].flatMap((each) => (each ? branchesOf(each, dispatch, budget) : [])),
    // Another service's route may name a subset of a local name that fails over.
    local: isAcross && !audience && !subsets?.length ? undefined : localOf(subsets ?? [], audience?.others ?? dispatch),
  });
  return {
    role: "configure",
    service: releaseKey,
    target: host,
    settings: setting ? [setting] : [],
    needs: [...dispatch.needs].sort(),
  };
}

function localOf(subsets: Subsets, dispatch: HostRouting): HostRules["local"] {
  const spec = dispatch.route?.resource.spec;
  const versions = [undefined, ...subsets].map((subset) => ({
    ...subset,
    sticky: stickinessOf(spec, undefined, subset?.name),
    byPort: (spec?.portLevelSettings ?? []).map(({ port }) => ({
      port,
      sticky: stickinessOf(spec, port, subset?.name),
    })),
  }));
  return { versions, callers: connectingIn([dispatch]) };
}

/** For the callers that `whole` leaves to `dispatch`. */
function branchesOf(dispatch: HostRouting, whole: HostRouting, budget: Budget): MeshBranch[] {
  const tuned = dispatch.callers
    .map((each) => ({ ...each, namespaces: each.namespaces.filter((name) => whole.seenFrom(name) === dispatch) }))
    .filter(({ namespaces }) => namespaces.length > 0);
  const callers: (Tuning & { namespaces?: readonly string[] })[] = [...tuned, {}];
  const within = dispatch.audience?.namespaces;
  return dispatch.plans.flatMap((plan) =>
    plan.branches.flatMap((branch) =>
      callers
        .filter(({ namespaces, connecting }) => plan.type === "HTTP" || !namespaces || connecting)
        .map(({ namespaces, ...tuning }) => {
          const forwards = dispatch.forwards(branch.choices, tuning.connecting);
          budget.spend(
            "steps",
            STEPS_OF_A_PART * (forwards.length + (branch.match?.length ?? 1) * ((namespaces ?? within)?.length ?? 1)),
          );
          const [{ port, type }, { match, fault }, { timeout, retries }] = [plan, branch, tuning];
          return {
            plan: { port, type },
            branch: { match, fault },
            namespaces,
            within,
            tuning: { timeout, retries },
            forwards,
          };
        }),
    ),
  );
}

function connectingIn(dispatches: readonly HostRouting[]): NonNullable<Tuning["connecting"]>[] {
  const all = dispatches.flatMap(({ callers }) => callers.flatMap(({ connecting }) => connecting ?? []));
  return [...new Map(all.map((each) => [each.name, each])).values()];
}

function connectionsOf(
  { service, target, ports }: ConsumeRoute,
  dispatches: readonly HostRouting[],
): ConsumeRoute["connections"] {
  const spec = dispatches.find(({ route }) => route)?.route?.resource.spec;
  const subset = spec?.subsets?.find(({ name }) =>
    `.${target}`.endsWith(`.${variantOf(targetName(service), name)}`),
  )?.name;
  const sticky = ports.flatMap(({ number }) => {
    const session = stickinessOf(spec, number, subset);
    return session ? [[number, session] as const] : [];
  });
  const named = Object.fromEntries(connectingIn(dispatches).map(({ name, ...connecting }) => [name, connecting]));
  return sticky.length + Object.keys(named).length > 0 ? { byPort: Object.fromEntries(sticky), named } : undefined;
}
