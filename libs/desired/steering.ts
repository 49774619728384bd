import { sortKeys } from "../base/canonical.ts";
import { groupBy } from "../base/collections.ts";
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

/** Finding what teams ask of one port of a host, in one cluster. */
const STEPS_OF_A_HOST = 10;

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
    budget.spend("steps", STEPS_OF_A_HOST * (1 + named.length) * (main?.ports.length ?? 1));
    const shared = named.map(({ name }) => Dispatch.shared(fleet, unit, cluster, routes, name));
    const local = Dispatch.local(fleet, unit, cluster, routes);
    const across = [...shared, ...(local?.isAcross ? [local] : [])];
    const isSteered = shared.some(({ isPlain }) => !isPlain);

    for (const [slot, call] of here) {
      const connections = connectionsOf(call, across);
      if (connections || (isSteered && call === main))
        put(slot, sortKeys({ ...call, connections, isSteered: (isSteered && call === main) || undefined }));
    }
    // Each host has a place of its own, so that one which waits for a target holds up no other.
    for (const dispatch of [...(isSteered ? shared : []), ...(local && !local.isPlain ? [local] : [])]) {
      const namespace = dispatch === local ? parseServiceKey(unit).namespace : OWN_NAMESPACE;
      const place = { name: `hopwise.${dispatch.host}`, namespace, service: unit };
      const exportTo = dispatch === local ? ["*"] : (main?.visibleTo ?? ["*"]);
      const rules = meshRoutes(dispatch.host, branchesOf(dispatch));
      const objects: IstioObject[] = [
        // Another service's route may name a subset of a local name that fails over.
        ...(dispatch.isAcross && (dispatch !== local || subsetsOf(fleet, unit, cluster).length === 0)
          ? []
          : localRule(fleet, unit, cluster, dispatch).map((spec) => istio("DestinationRule", place, spec))),
        ...(Object.keys(rules).length > 0
          ? [istio("VirtualService", place, { hosts: [dispatch.host], exportTo, ...rules })]
          : []),
      ];
      put(slotOf(cluster, "set", dispatch.host), {
        role: "configure",
        service: unit,
        target: dispatch.host,
        objects,
        needs: [...dispatch.needs].sort(),
      });
    }
  }
  return steered;
}

/** Istio refuses settings for a port that set nothing. */
const USUAL_BALANCING = { loadBalancer: { simple: "LEAST_REQUEST" } };

function branchesOf(dispatch: Dispatch): MeshBranch[] {
  const callers: (Tuning & { namespaces?: readonly string[] })[] = [...dispatch.callers, {}];
  return dispatch.plans.flatMap((plan) =>
    plan.branches.flatMap((branch) =>
      callers
        .filter(({ namespaces, connecting }) => plan.type === "HTTP" || !namespaces || connecting)
        .map(({ namespaces, ...tuning }) => ({
          plan,
          branch,
          namespaces,
          tuning,
          forwards: dispatch.forwards(branch.choices, tuning.connecting?.name),
        })),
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
function localRule(fleet: Fleet, unit: string, cluster: string, dispatch: Dispatch): IstioObject["spec"][] {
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
  const subsets = [undefined, ...subsetsOf(fleet, unit, cluster)].flatMap((version) =>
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
