import { canonicalJson, getOrCreate, sameData, sortKeys } from "#base";
import { accessKeyOf, directObjects, isAccessKind, isRootNamespace, routeKeyOf, securityLayers } from "#model";
import type { ConfigureRoute, Fleet, Labels, PodPolicy, ReleaseKey, ResourceKey, RouteKey, ServiceKey } from "#model";
import { checkFor, jwtRulesIn, renderKept, renderSettings, requestDemands, type Demand } from "#istio";
import type { IstioObject, KeptGuard, Setting } from "#istio";
import type { OwnedNamespace } from "../authorization/gates.ts";
import { guardsFor, guardsIn } from "../authorization/guards.ts";
import { homeOf, homeOfService, homesOf } from "../authorization/homes.ts";
import { tlsModesIn } from "../authorization/pods.ts";
import { dutiesOf, enforcementPointsOf, withDeputies } from "../authorization/relays.ts";
import { hasLabels } from "../topology/presence.ts";
import type { Topology } from "../topology/topology.ts";
import { configure } from "./configuration.ts";
import type { Exposure } from "./exposures.ts";
import { dutiesAt } from "./gateways.ts";
import { intrudes } from "./intrusions.ts";

interface View {
  readonly fleet: Fleet;
  readonly topology: Topology;
}

/** What is added to the newest fleet's policy, so that ways in which it no longer has stay guarded. It only denies. */
export class KeptGuards {
  /** By release unit. */
  readonly routes = new Map<string, Map<RouteKey, ConfigureRoute>>();
  readonly #newest: View;

  constructor(newest: View) {
    this.#newest = newest;
  }

  /** Holds the pods to what `former` asks of their callers, and the newest does not. */
  keepAtPods(exposure: Exposure, former: View): void {
    const { cluster, namespace, service } = exposure;
    this.#keepDirect(exposure, former);
    if (service === undefined || isRootNamespace(former.fleet, cluster, namespace)) return;
    const home = homeOfService(former.fleet, former.topology, cluster, service);
    const guardian = home && (home.workspace ?? securityLayers(former.fleet, undefined)[0]);
    if (!home || !guardian) return;
    const releaseKey = accessKeyOf(guardian.key);
    for (const guard of guardsFor(guardsIn(former.fleet, former.topology, home), service)) {
      const labels = { ...exposure.selector, ...guard.selector };
      const present = this.#presentGuards(exposure, service).filter(({ selector }) => hasLabels(labels, selector));
      const known = new Set(present.flatMap(demandsOf).map(meaningOf));
      const enforced = demandsOf(asEnforced(guard, home, former));
      const lacking = demandsOf(guard).flatMap((demand, index) =>
        known.has(meaningOf(demand)) ? [] : (enforced[index] ?? []),
      );
      if (lacking.length === 0) continue;
      // The former keys of an issuer that is still trusted may have been revoked.
      const trusted = present.flatMap(issuersOf).map(({ issuer }) => issuer);
      const issuers = issuersOf(guard).filter(({ issuer }) => !trusted.includes(issuer));
      const tlsModes = tlsModesIn(former.fleet, former.topology, home);
      this.#add(releaseKey, cluster, { namespace, labels, tlsModes, issuers, demands: lacking });
    }
  }

  /** A server goes on holding its callers to the rules of the services behind it. */
  keepAtGateway({ gateway, server, cluster }: NonNullable<Exposure["through"]>, { fleet, topology }: View): void {
    const member = topology.members.get(cluster);
    if (!member || intrudes(fleet, gateway.resource, member)) return;
    const releaseKey = accessKeyOf(gateway.group.workspace.key);
    const duties = dutiesOf(fleet, topology, gateway, server, cluster);
    const kept = dutiesAt(fleet, gateway, cluster, [{ gateway, server, cluster, duties }]);
    this.#add(releaseKey, cluster, { namespace: gateway.namespace, ...kept });
  }

  #presentGuards({ cluster, namespace }: Exposure, service: ServiceKey): PodPolicy[] {
    const { fleet, topology } = this.#newest;
    const found = homeOfService(fleet, topology, cluster, service);
    const home = found?.workspace
      ? homesOf(fleet, found.workspace, cluster).find((each) => each.namespace === namespace)
      : found;
    return home ? guardsFor(guardsIn(fleet, topology, home), service) : [];
  }

  /** A team's own object stays as it was, unless Istio would add it to one of today's, and so admit more. */
  #keepDirect(exposure: Exposure, former: View): void {
    for (const [key, route] of directPoliciesFor(exposure, former)) {
      const routeKey = routeKeyOf(exposure.cluster, "set", key);
      if (this.#presentObjects(exposure.cluster, key).length > 0 || this.routes.get(key)?.has(routeKey)) continue;
      const [object] = renderSettings(route) as [IstioObject];
      if (!this.#rivalsOf(exposure).some((rival) => widens(object, rival)))
        getOrCreate(this.routes, key, () => new Map()).set(routeKey, route);
    }
  }

  /** Today's security objects that may bear on the pods. */
  #rivalsOf(exposure: Exposure): IstioObject[] {
    const { cluster, namespace, selector } = exposure;
    const workspace = homeOf(this.#newest.fleet, cluster, namespace)?.workspace;
    const direct = directPoliciesFor(exposure, this.#newest).map(([key]) => key);
    return [...direct, ...(workspace ? [accessKeyOf(workspace.key)] : [])]
      .flatMap((releaseKey) => this.#presentObjects(cluster, releaseKey))
      .filter((each) => each.metadata.namespace === namespace && maySelect(each, selector));
  }

  #presentObjects(cluster: string, releaseKey: ReleaseKey): IstioObject[] {
    const route = configure(this.#newest.fleet, this.#newest.topology, releaseKey).get(
      routeKeyOf(cluster, "set", releaseKey),
    );
    return route?.role === "configure" ? renderSettings(route) : [];
  }

  #add(releaseKey: ReleaseKey, cluster: string, given: KeptGuard): void {
    const [guard, { namespace }] = [sortKeys(given), given];
    for (const {
      metadata: { name },
    } of renderKept(releaseKey, guard)) {
      const target = `${releaseKey}/${namespace}/${name}`;
      const route: ConfigureRoute = {
        role: "configure",
        service: releaseKey,
        target,
        settings: [{ type: "kept", guard, name } as Setting],
        ...(isRootNamespace(this.#newest.fleet, cluster, namespace) && { meshWide: [namespace] }),
      };
      const [routes, routeKey] = [
        getOrCreate(this.routes, releaseKey, () => new Map()),
        routeKeyOf(cluster, "set", target),
      ];
      // Of guards that share an object, every process must pick the same, in whichever order it meets them.
      const rival = routes.get(routeKey);
      if (!rival || canonicalJson(route) < canonicalJson(rival)) routes.set(routeKey, route);
    }
  }
}

/** By key, the teams' own security objects that may bear on the pods. */
export function directPoliciesFor(
  { cluster, namespace, selector }: Exposure,
  { fleet, topology }: View,
): [ResourceKey, ConfigureRoute][] {
  return [...directObjects(fleet)].flatMap(([key, object]): [ResourceKey, ConfigureRoute][] => {
    if (!isAccessKind(object.kind) || object.metadata.namespace !== namespace || !maySelect(object, selector))
      return [];
    const route = configure(fleet, topology, key).get(routeKeyOf(cluster, "set", key));
    return route?.role === "configure" ? [[key, route]] : [];
  });
}

function maySelect({ spec }: Pick<IstioObject, "spec">, pods: Labels): boolean {
  const { matchLabels = {} } = (spec.selector ?? {}) as { matchLabels?: Labels };
  return Object.entries(matchLabels).every(([key, value]) => (pods[key] ?? value) === value);
}

/** Whether a call that `present` refuses could pass once `kept` stands beside it. */
function widens(kept: IstioObject, present: IstioObject): boolean {
  const allows = ({ kind, spec }: IstioObject): boolean =>
    kind === "AuthorizationPolicy" && (spec.action ?? "ALLOW") === "ALLOW";
  if (kept.kind === "AuthorizationPolicy") return allows(kept) && allows(present);
  if (kept.kind === "RequestAuthentication") return present.kind !== "PeerAuthentication";
  return (
    present.kind === kept.kind &&
    (!sameData(kept.spec.mtls ?? null, { mode: "STRICT" }) || "portLevelMtls" in kept.spec)
  );
}

/** Asking for a certificate is a check like any other here, since a PeerAuthentication would compete with today's. */
function demandsOf(guard: PodPolicy): Demand[] {
  return [
    ...guard.gates.map((gate): Demand => ({ type: "caller", gate })),
    ...requestDemands(guard).filter((each) => checkFor(each).permits),
    ...(guard.trafficMode === "REQUIRED" ? [{ type: "certificate" } as const] : []),
  ];
}

/** The same for two that refuse the same calls, whichever settings they come from. */
function meaningOf(demand: Demand): string {
  return canonicalJson(checkFor(demand));
}

function asEnforced(guard: PodPolicy, home: OwnedNamespace, { fleet, topology }: View): PodPolicy {
  const posts = home.workspace && guard.gates.length > 0 ? enforcementPointsOf(fleet, topology, home.workspace) : [];
  return { ...guard, gates: guard.gates.map((gate) => withDeputies(gate, home, posts)) };
}

function issuersOf({ authentication }: PodPolicy): ReturnType<typeof jwtRulesIn> {
  return authentication.flatMap(({ spec }) => jwtRulesIn(spec));
}
