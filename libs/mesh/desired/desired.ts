import { clusterOfKey, hostOfGatewayKey, isConfiguration, resourcesOf, workspaceOfAccessKey, type Fleet } from "#model";
import { derived, type ReleaseKey, type Route, type ServiceRoutes } from "#model";
import { importRoutes } from "./service-imports.ts";
import { Budget, unlessSetAside } from "../routing/budget.ts";
import { routeServices } from "../routing/routes.ts";
import { resolveServices } from "../routing/service.ts";
import { topologyOf, type Topology } from "../topology/topology.ts";
import { routedKeysOf } from "../traffic/routed-keys.ts";
import { configurationKeysOf, configure } from "./configuration.ts";
import { stepsOfSelectors } from "./estimate.ts";
import { spreadOver } from "./gateway-routing.ts";
import { idleRoutes } from "./idle-routes.ts";
import { scalesFor } from "./scales.ts";
import { steer } from "./steering.ts";

export interface Goal {
  readonly routes: ServiceRoutes;
  /** The providers that have no ready pod, or may no longer be called. */
  readonly dead: ReadonlySet<string>;
  /** The largest part of a limit that it takes. */
  readonly effort: number;
}

/** Derived, so that a goal reads the answer and not each workspace. */
const maySteer = derived((fleet) => resourcesOf(fleet, "Workspace").size + resourcesOf(fleet, "ReleaseGroup").size > 0);

export function allReleaseKeys(fleet: Fleet): ReleaseKey[] {
  return [...routedKeysOf(fleet), ...configurationKeysOf(fleet)];
}

/**
 * What every cluster should end up with for one release unit. It throws TooCostly at a limit. Access policy meets the limits
 * only when a change is decided: a denial that is in the log must go out, whatever it costs.
 */
export function goalOf(
  fleet: Fleet,
  topology: Topology,
  releaseKey: ReleaseKey,
  budget = workspaceOfAccessKey(releaseKey) === undefined ? Budget.of(fleet) : new Budget(false),
): Goal {
  if (isConfiguration(releaseKey)) {
    budget.spend("steps", 5 * topology.members.size);
    return { routes: configure(fleet, topology, releaseKey, budget), dead: new Set(), effort: budget.effort };
  }
  budget.spend("steps", stepsOfSelectors(fleet, releaseKey));
  const services = resolveServices(fleet, topology, releaseKey);
  const dead = new Set(
    services
      .flatMap(({ providers }) => providers)
      .filter(({ ready, withheldBy }) => !ready || withheldBy !== undefined)
      .map(({ member }) => member.name),
  );
  const inUse = routeServices(fleet, services, budget);
  const idle = idleRoutes(fleet, topology, releaseKey, { services, routes: inUse });
  const others = [...idle, ...services.flatMap((service) => importRoutes(fleet, service))];
  const routed = others.length > 0 ? new Map([...inUse, ...others]) : inUse;
  const weigh = scalesFor(budget);
  for (const route of routed.values()) weigh(route);
  if (!maySteer(fleet)) return { routes: routed, dead, effort: budget.effort };
  const host = hostOfGatewayKey(releaseKey);
  const onward = host === undefined ? [] : spreadOver(fleet, topology, host, weigh);
  return { routes: new Map([...steer(fleet, releaseKey, routed, budget), ...onward]), dead, effort: budget.effort };
}

/** None for a release unit that the planner sets aside. */
export function routesOfRelease(fleet: Fleet, topology: Topology, releaseKey: ReleaseKey): ServiceRoutes {
  return unlessSetAside(fleet, () => goalOf(fleet, topology, releaseKey).routes) ?? new Map();
}

/** All that each cluster should end up with, or each of those named. A cluster with nothing to do has an empty list. */
export function desiredRoutes(fleet: Fleet, only?: readonly string[]): Map<string, Route[]> {
  return routesOfReleases(fleet, allReleaseKeys(fleet), only);
}

/** The part of `desiredRoutes` that comes from these release units. */
export function routesOfReleases(
  fleet: Fleet,
  releaseKeys: readonly ReleaseKey[],
  only?: readonly string[],
): Map<string, Route[]> {
  const topology = topologyOf(fleet);
  const byCluster = new Map<string, Route[]>([...(only ?? topology.members.keys())].map((name) => [name, []]));
  for (const releaseKey of releaseKeys) {
    for (const [routeKey, route] of routesOfRelease(fleet, topology, releaseKey))
      byCluster.get(clusterOfKey(routeKey))?.push(route);
  }
  return byCluster;
}
