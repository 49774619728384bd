import { getOrCreate } from "#base";
import { ANY, derivedMap, directObjects, gatewaysBy, hierarchyOf, isServiceKey, localHost, namespacesIn } from "#model";
import { narrowTo, objectReachOf, parseServiceKey, placeOf, routeKeyOf, shareHost, subsetName } from "#model";
import { targetName, variantOf, type ConsumeRoute, type Fleet, type Pattern, type Port, type PortPlan } from "#model";
import type { ReleaseKey, ServiceRoutes, WeightedSubset } from "#model";
import { balanced, sharesAt, type Tuning } from "#model";
import type { Forward } from "#istio";
import { hasLabels, hasNamespace } from "../topology/presence.ts";
import { callersOf, type Callers } from "../traffic/clients.ts";
import { failoverClusters } from "../traffic/failover.ts";
import { serviceRouteIn, type RouteNode } from "../traffic/steerers.ts";
import { planPorts, releasesOf } from "../traffic/versions.ts";

/** The hosts for which a team has written its own VirtualService, DestinationRule or ServiceEntry. */
export const directHostsOf = derivedMap((fleet) => {
  const kinds = new Map<string, Set<string>>();
  for (const object of directObjects(fleet).values())
    for (const [, host] of objectReachOf(object).configures) getOrCreate(kinds, host, () => new Set()).add(object.kind);
  return kinds;
});

const directPatternsOf = derivedMap((fleet) => {
  const patterns = new Map<string, Pattern[]>();
  for (const object of directObjects(fleet).values()) {
    const own = narrowTo(hierarchyOf(fleet).groupOf(placeOf(object))?.patterns ?? [], object.metadata.namespace);
    for (const [, host] of objectReachOf(object).configures) getOrCreate(patterns, host, () => []).push(...own);
  }
  return patterns;
});

/** Only where the object goes: in another cluster the namespace may be another team's, and one that waits goes nowhere. */
function hasDirectRules(fleet: Fleet, host: string, cluster: string): boolean {
  return namespacesIn(directPatternsOf(fleet).get(host) ?? [], cluster).length > 0;
}

/** Where the calls to one host go in one cluster. Sidecars' routes and gateways' are both made from it. */
export class HostRouting {
  readonly host: string;
  readonly route: RouteNode | undefined;
  readonly ports: readonly Port[];
  readonly callers: readonly Callers[];
  /** Calls go to the release unit's targets, which span clusters. Otherwise they stay with the cluster's own Service. */
  readonly isAcross: boolean;
  /** The targets that `forwards` has led to. */
  readonly needs = new Set<string>();
  /** Where only some namespaces may see the targets that a local name fails over to: those, and the way of all others. */
  audience: { readonly namespaces: readonly string[]; readonly others: HostRouting } | undefined;
  readonly #fleet: Fleet;
  readonly #releaseKey: ReleaseKey;
  #plans: readonly PortPlan[] | undefined;
  readonly #callAt: (target: string) => ConsumeRoute | undefined;

  private constructor(
    fleet: Fleet,
    releaseKey: ReleaseKey,
    cluster: string,
    routes: ServiceRoutes,
    host: string,
    isAcross: boolean,
    ports: readonly Port[],
  ) {
    this.#fleet = fleet;
    this.#releaseKey = releaseKey;
    this.#callAt = (target) => routes.get(routeKeyOf(cluster, "call", target)) as ConsumeRoute | undefined;
    this.host = host;
    this.isAcross = isAcross;
    this.route = isServiceKey(releaseKey) ? serviceRouteIn(fleet, releaseKey, cluster, isAcross) : undefined;
    this.ports = ports;
    this.callers = callersOf(fleet, cluster, host);
  }

  /** For a shared host, or a gateway's. */
  static shared(
    fleet: Fleet,
    releaseKey: ReleaseKey,
    cluster: string,
    routes: ServiceRoutes,
    host: string,
  ): HostRouting {
    const call = routes.get(routeKeyOf(cluster, "call", targetName(releaseKey))) as ConsumeRoute | undefined;
    return new HostRouting(fleet, releaseKey, cluster, routes, host, true, call?.ports ?? []);
  }

  /** For a Service's cluster-local name. Absent where Hopwise leaves that name alone. */
  static local(fleet: Fleet, releaseKey: ReleaseKey, cluster: string, routes: ServiceRoutes): HostRouting | undefined {
    if (!isServiceKey(releaseKey)) return undefined;
    const [host, { namespace }, facts] = [
      localHost(releaseKey),
      parseServiceKey(releaseKey),
      fleet.serviceFacts.get(releaseKey)?.get(cluster),
    ];
    const route = serviceRouteIn(fleet, releaseKey, cluster, false);
    const isThere = facts ? facts.unshareable === undefined : route !== undefined && !fleet.clusterFacts.has(cluster);
    if (!isThere || !hasNamespace(fleet, cluster, namespace) || hasDirectRules(fleet, host, cluster)) return undefined;
    const hierarchy = hierarchyOf(fleet);
    const call = routes.get(routeKeyOf(cluster, "call", targetName(releaseKey))) as ConsumeRoute | undefined;
    const failsOver = call !== undefined && failoverClusters(fleet, releaseKey).includes(cluster) && !facts?.headless;
    // Others' settings alone are no reason to write beside objects that its owners may have, or in front of single pods.
    const isGateway = gatewaysBy(fleet)
      .namespace.get(namespace)
      ?.some(({ labels }) => hasLabels(facts?.selector ?? {}, labels));
    const isBridged =
      hierarchy.ownerOf(cluster, namespace) &&
      !hierarchy.groupAt("traffic", cluster, namespace)?.isDirect &&
      !facts?.headless &&
      !isGateway;
    if (!route && !failsOver && !releasesOf(fleet).has(releaseKey) && !isBridged) return undefined;
    const routing = (isAcross: boolean): HostRouting =>
      new HostRouting(fleet, releaseKey, cluster, routes, host, isAcross, facts?.ports ?? []);
    const whole = routing(failsOver);
    if (failsOver && call.visibleTo && !call.visibleTo.includes(ANY))
      whole.audience = { namespaces: call.visibleTo, others: routing(false) };
    return whole;
  }

  seenFrom(namespace: string): HostRouting {
    return !this.audience || this.audience.namespaces.includes(namespace) ? this : this.audience.others;
  }

  get plans(): readonly PortPlan[] {
    return (this.#plans ??= planPorts(this.#fleet, this.#releaseKey, this.route?.resource.spec, this.ports));
  }

  /** Whether Istio would send every call the same way without a VirtualService. */
  get isPlain(): boolean {
    const isUsual = ({ branches }: PortPlan): boolean =>
      branches.length === 1 &&
      branches.every(
        ({ match, fault, choices }) =>
          !match && !fault && choices.every(({ subset, other }) => subset === undefined && !other),
      );
    return (
      this.callers.length === 0 &&
      !this.route &&
      this.plans.every(isUsual) &&
      !(this.isAcross && isServiceKey(this.#releaseKey) && this.host === localHost(this.#releaseKey))
    );
  }

  /** A port may be left out where there is only one. One that is sniffed has a plan for requests, and then another. */
  planFor(port: number | undefined, isForRequests: boolean): PortPlan | undefined {
    const plans = isForRequests ? this.plans : this.plans.toReversed();
    const [only] = plans;
    const second = plans.find((plan) => plan.port !== only?.port);
    return (
      plans.find((plan) => plan.port === port) ??
      (!second && (port === undefined || only?.port === undefined) ? only : undefined)
    );
  }

  /** A version that no path leads to drops out, and the others take its share. `settings` are the caller's own. */
  forwards(choices: readonly WeightedSubset[], settings: Tuning["connecting"], isGateway = false): Forward[] {
    const known = this.subsetFor(settings, isGateway);
    return choices.flatMap(({ subset, weight, port, other }): Forward[] => {
      if (weight === 0) return [];
      if (other) return [{ host: other.host, subset, port, weight }];
      if (!this.isAcross) return [{ host: this.host, subset: subsetName(subset, known), port, weight }];
      const main = targetName(this.#releaseKey);
      return this.toTarget(subset === undefined ? main : variantOf(main, subset), port, weight).map((each) => ({
        ...each,
        subset: known,
      }));
    });
  }

  /** The subset of the host's rule that has a caller's settings. */
  subsetFor(settings: Tuning["connecting"], isGateway: boolean): string | undefined {
    if (!settings || !this.callers.some(({ connecting }) => connecting?.name === settings.name)) return undefined;
    return isGateway && !this.isAcross ? balanced(settings).name : settings.name;
  }

  toTarget(target: string, port: number | undefined, weight: number): Forward[] {
    const call = this.#callAt(target);
    if (!call || weight === 0) return [];
    const split = sharesAt(call, port);
    const shares = split ?? [{ target, weight: 1 }];
    const total = shares.reduce((sum, share) => sum + share.weight, 0);
    for (const share of shares) this.needs.add(share.target);
    const own = call.hosts.find(({ name }) => name === this.host) ?? call.hosts[0];
    return shares.map((share) => ({
      host: split ? shareHost(share.target) : (own?.name ?? ""),
      port,
      weight: (weight * share.weight) / total,
    }));
  }
}
