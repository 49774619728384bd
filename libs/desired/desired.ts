import { sortedBy } from "../base/collections.ts";
import { machineFindings } from "../machines/findings.ts";
import type { Finding } from "../model/finding.ts";
import { allResources, resourceAt, resourcesOf, type Fleet } from "../model/fleet.ts";
import { hostOfGatewayKey } from "../model/hosts.ts";
import { waveFindings } from "../rollout/waves.ts";
import { findingsOf } from "../routing/findings.ts";
import { clusterOfSlot, type Route, type ServiceRoutes } from "../routing/route.ts";
import { routeServices } from "../routing/routes.ts";
import { resolveServices } from "../routing/service.ts";
import { topologyOf, type Topology } from "../routing/topology.ts";
import { ruleFindings } from "../rules/rulebook.ts";
import { teamFindings } from "../teams/findings.ts";
import { unitsOf } from "../traffic/units.ts";
import { accessFindings } from "./access-findings.ts";
import { configurationUnits, configure, isConfiguration } from "./configuration.ts";
import { intrusionFindings } from "./intrusions.ts";
import { spreadOver } from "./onward.ts";
import { steer } from "./steering.ts";
import { trafficFindings } from "./traffic-findings.ts";

export interface Goal {
  readonly routes: ServiceRoutes;
  /** The providers that have no ready pod, or may no longer be called. */
  readonly dead: ReadonlySet<string>;
}

export function allUnits(fleet: Fleet): string[] {
  return [...unitsOf(fleet), ...configurationUnits(fleet)];
}

/** What every cluster should end up with for one unit. */
export function goalOf(fleet: Fleet, topology: Topology, unit: string): Goal {
  if (isConfiguration(unit)) return { routes: configure(fleet, topology, unit), dead: new Set() };
  const services = resolveServices(fleet, topology, unit);
  const dead = new Set(
    services
      .flatMap(({ providers }) => providers)
      .filter(({ ready, withheldBy }) => !ready || withheldBy !== undefined)
      .map(({ member }) => member.name),
  );
  const routed = routeServices(fleet, services);
  if (resourcesOf(fleet, "Workspace").size + resourcesOf(fleet, "ReleaseGroup").size === 0)
    return { routes: routed, dead };
  const host = hostOfGatewayKey(unit);
  return {
    routes: new Map([...steer(fleet, unit, routed), ...(host === undefined ? [] : spreadOver(fleet, topology, host))]),
    dead,
  };
}

/** All that each cluster should end up with, or each of those named. A cluster with nothing to do has an empty list. */
export function desiredRoutes(fleet: Fleet, only?: readonly string[]): Map<string, Route[]> {
  return routesOfUnits(fleet, allUnits(fleet), only);
}

/** The part of `desiredRoutes` that comes from these units. */
export function routesOfUnits(fleet: Fleet, units: readonly string[], only?: readonly string[]): Map<string, Route[]> {
  const topology = topologyOf(fleet);
  const byCluster = new Map<string, Route[]>([...(only ?? topology.members.keys())].map((name) => [name, []]));
  for (const unit of units) {
    for (const [slot, route] of goalOf(fleet, topology, unit).routes) byCluster.get(clusterOfSlot(slot))?.push(route);
  }
  return byCluster;
}

/** About the whole fleet, or about the resources with these keys. */
export function allFindings(fleet: Fleet, only?: ReadonlySet<string>): Finding[] {
  const resources = only ? [...only].flatMap((key) => resourceAt(fleet, key) ?? []) : allResources(fleet);
  const found = [
    ...findingsOf(fleet, only),
    ...teamFindings(fleet, resources),
    ...trafficFindings(fleet, resources),
    ...intrusionFindings(fleet, resources),
    ...waveFindings(fleet, only),
    ...ruleFindings(fleet, only),
    ...machineFindings(fleet, only),
    ...[...accessFindings(fleet)].filter(({ object }) => only?.has(object) ?? true),
  ];
  return sortedBy(found, ({ object, code, message }) => `${object} ${code} ${message}`);
}
