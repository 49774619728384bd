import { sortKeys } from "../base/canonical.ts";
import { getOrCreate, groupBy } from "../base/collections.ts";
import { istio, OWN_NAMESPACE, type IstioObject } from "../istio/object.ts";
import { connectingPolicy, overlaid, stickyPolicy, type Policy } from "../istio/policy.ts";
import { meshRoutes, type MeshBranch } from "../istio/routes.ts";
import { resourcesOf, type Fleet } from "../model/fleet.ts";
import { parseServiceKey, SHARE_SUFFIX, targetName, variantOf } from "../model/hosts.ts";
import type { Budget } from "../routing/budget.ts";
import {
  clusterOfSlot,
  slotOf,
  type ConsumeRoute,
  type Route,
  type ServiceRoutes,
  type Slot,
} from "../routing/route.ts";
import type { Tuning } from "../traffic/clients.ts";
import { serviceRoutesOf } from "../traffic/steerers.ts";
import { stickinessOf, subsetsOf } from "../traffic/versions.ts";
import { Dispatch, subsetName } from "./dispatch.ts";
import { scalesFor } from "./scales.ts";

/** Finding what teams ask of one host, in one cluster. */
const STEPS_OF_A_HOST = 10;
const BYTES_OF_A_STEP = 50;
/** One match or destination of a rule. Their number is a product, so it is charged before the objects are made. */
const STEPS_OF_A_PART = 4;

type Subsets = ReturnType<typeof subsetsOf>;

/**
 * Adds what teams ask of a unit to its routes: versions, failover of the local name, and callers' settings. All that
 * bears on one host in a cluster goes into one VirtualService and one DestinationRule.
 */
export function steer(fleet: Fleet, unit: string, routes: ServiceRoutes, budget: Budget): Map<Slot, Route> {
  const [steered, weigh] = [new Map(routes), scalesFor(budget)];
  const put = (slot: Slot, route: Route): void => {
    weigh(route);
    steered.set(slot, route);
  };
  /** By all that they are made from. Most clusters get the same. */
  const rules = new Map<string, Map<string, Route>>();
  const calls = groupBy(
    [...routes].filter((entry): entry is [Slot, ConsumeRoute] => entry[1].role === "consume"),
    ([slot]) => clusterOfSlot(slot),
  );
  const mayHaveService = serviceRoutesOf(fleet).has(unit)
    ? resourcesOf(fleet, "Cluster").keys()
    : (fleet.serviceFacts.get(unit)?.keys() ?? []);
  for (const cluster of new Set([...calls.keys(), ...mayHaveService].sort())) {
    if (!resourcesOf(fleet, "Cluster").has(cluster)) continue;
    const here = calls.get(cluster) ?? [];
    const main = here.find(([, { target }]) => target === targetName(unit))?.[1];
    const named = (main?.hosts ?? []).filter(({ name }) => !name.endsWith(`.${SHARE_SUFFIX}`));
    budget.spend("steps", STEPS_OF_A_HOST * (1 + named.length));
    const shared = named.map(({ name }) => Dispatch.shared(fleet, unit, cluster, routes, name));
    const local = Dispatch.local(fleet, unit, cluster, routes);
    const across = [...shared, ...(local?.isAcross ? [local] : [])];
    const isSteered = shared.some(({ isPlain }) => !isPlain);

    for (const [slot, call] of here) {
      const connections = connectionsOf(call, across);
      if (connections || (isSteered && call === main))
        put(slot, sortKeys({ ...call, connections, isSteered: (isSteered && call === main) || undefined }));
    }
    const dispatches = [...(isSteered ? shared : []), ...(local && !local.isPlain ? [local] : [])];
    if (dispatches.length === 0) continue;
    const targets = here.map(([, { target, hosts, split }]) => [target, hosts.map(({ name }) => name), split]);
    const alike = getOrCreate(rules, JSON.stringify([targets, main?.visibleTo]), () => new Map());
    // Each host has a place of its own, so that one which waits for a target holds up no other.
    for (const dispatch of dispatches) {
      const { host, isAcross, route, ports, callers } = dispatch;
      const subsets = dispatch === local ? subsetsOf(fleet, unit, cluster) : undefined;
      const key = JSON.stringify([host, isAcross, route?.key, ports, callers, subsets]);
      budget.spend("steps", key.length / BYTES_OF_A_STEP);
      const made = getOrCreate(alike, key, () => rulesOf(unit, dispatch, subsets, main?.visibleTo, budget));
      put(slotOf(cluster, "set", host), made);
    }
  }
  return steered;
}

/** `subsets` are given for a Service's local name. */
function rulesOf(
  unit: string,
  dispatch: Dispatch,
  subsets: Subsets | undefined,
  visibleTo: readonly string[] | undefined,
  budget: Budget,
): Route {
  const { host, isAcross } = dispatch;
  const place = {
    name: `hopwise.${host}`,
    namespace: subsets ? parseServiceKey(unit).namespace : OWN_NAMESPACE,
    service: unit,
  };
  const exportTo = subsets ? ["*"] : (visibleTo ?? ["*"]);
  const rules = meshRoutes(host, branchesOf(dispatch, budget));
  const objects: IstioObject[] = [
    // Another service's route may name a subset of a local name that fails over.
    ...(isAcross && !subsets?.length
      ? []
      : localRule(subsets ?? [], dispatch).map((spec) => istio("DestinationRule", place, spec))),
    ...(Object.keys(rules).length > 0 ? [istio("VirtualService", place, { hosts: [host], exportTo, ...rules })] : []),
  ];
  return { role: "configure", service: unit, target: host, objects, needs: [...dispatch.needs].sort() };
}

/** Istio refuses settings for a port that set nothing. */
const USUAL_BALANCING = { loadBalancer: { simple: "LEAST_REQUEST" } };

function branchesOf(dispatch: Dispatch, budget: Budget): MeshBranch[] {
  const callers: (Tuning & { namespaces?: readonly string[] })[] = [...dispatch.callers, {}];
  return dispatch.plans.flatMap((plan) =>
    plan.branches.flatMap((branch) =>
      callers
        .filter(({ namespaces, connecting }) => plan.type === "HTTP" || !namespaces || connecting)
        .map(({ namespaces, ...tuning }) => {
          const forwards = dispatch.forwards(branch.choices, tuning.connecting?.name);
          budget.spend(
            "steps",
            STEPS_OF_A_PART * (forwards.length + (branch.match?.length ?? 1) * (namespaces?.length ?? 1)),
          );
          return { plan, branch, namespaces, tuning, forwards };
        }),
    ),
  );
}

function namedPolicies(dispatches: readonly Dispatch[]): Record<string, Policy> {
  const all = dispatches.flatMap(({ callers }) => callers.flatMap(({ connecting }) => connecting ?? []));
  return Object.fromEntries(all.map((connecting) => [connecting.name, connectingPolicy(connecting)]));
}

function connectionsOf(
  { service, target, ports }: ConsumeRoute,
  dispatches: readonly Dispatch[],
): ConsumeRoute["connections"] {
  const spec = dispatches.find(({ route }) => route)?.route?.resource.spec;
  const subset = spec?.subsets?.find(({ name }) =>
    `.${target}`.endsWith(`.${variantOf(targetName(service), name)}`),
  )?.name;
  const sticky = ports.flatMap(({ number }) => {
    const policy = stickyPolicy(stickinessOf(spec, number, subset));
    return policy ? [[number, policy] as const] : [];
  });
  const named = namedPolicies(dispatches);
  return sticky.length + Object.keys(named).length > 0 ? { byPort: Object.fromEntries(sticky), named } : undefined;
}

/** Callers' settings are subsets that select nothing, since a host has one rule. The service's own stickiness wins over them. */
function localRule(versions: Subsets, dispatch: Dispatch): IstioObject["spec"][] {
  const spec = dispatch.route?.resource.spec;
  const policyOf = (base: Policy, subset: string | undefined): Policy | undefined => {
    const withSticky = (port: number | undefined): Policy =>
      overlaid(base, stickyPolicy(stickinessOf(spec, port, subset)));
    // Settings for a port inherit nothing.
    const byPort = spec?.portLevelSettings?.map(({ port }) => ({ ...withSticky(port), port: { number: port } })) ?? [];
    const portLevelSettings = byPort
      .filter(({ port, ...policy }) => JSON.stringify(policy) !== JSON.stringify(withSticky(undefined)))
      .map((each) => (Object.keys(each).length > 1 ? each : { ...each, ...USUAL_BALANCING }));
    const policy = {
      ...withSticky(undefined),
      portLevelSettings: portLevelSettings.length > 0 ? portLevelSettings : undefined,
    };
    return JSON.stringify(policy) === "{}" ? undefined : policy;
  };
  const settings: [string | undefined, Policy][] = [[undefined, {}], ...Object.entries(namedPolicies([dispatch]))];
  const subsets = [undefined, ...versions].flatMap((version) =>
    settings.flatMap(([name, base]) => {
      const subset = subsetName(version?.name, name);
      return subset === undefined
        ? []
        : [{ name: subset, labels: version?.labels, trafficPolicy: policyOf(base, version?.name) }];
    }),
  );
  const trafficPolicy = policyOf({}, undefined);
  return subsets.length > 0 || trafficPolicy
    ? [{ host: dispatch.host, exportTo: ["*"], trafficPolicy, subsets: subsets.length > 0 ? subsets : undefined }]
    : [];
}
