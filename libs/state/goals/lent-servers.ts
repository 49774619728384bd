import { clusterOfKey, gatewaysBy, hostnamesOf, namesResource, selects } from "#model";
import type { ReleaseKey, Route, RouteKey, Server, ServiceRoutes } from "#model";
import { configureGateway, configureRoute } from "#mesh";
import type { Stage, Stages } from "../stages/stages.ts";

/**
 * A gateway's goal during a rollout. Callers of one wave are routed to the gateways of their own revision, so a cluster
 * in another wave serves those hosts to the mesh too: ahead of its wave, or past it. `versions` has each stage's goal.
 */
export function withLentServers(
  key: ReleaseKey,
  routes: ServiceRoutes,
  versions: readonly ServiceRoutes[],
  { all, placeOf }: Stages,
): ServiceRoutes {
  const result = new Map<RouteKey, Route>(routes);
  const inhabited = new Set(all.flatMap(({ topology }) => [...topology.members.keys()]).map(placeOf));
  const lenders = all.flatMap((stage, place) => {
    const gateway = inhabited.has(place) && namesResource(key) ? gatewaysBy(stage.fleet).key.get(key) : undefined;
    return gateway ? [{ stage, gateway, version: versions[place] }] : [];
  });
  for (const routeKey of new Set(lenders.flatMap(({ version }) => [...(version?.keys() ?? [])]))) {
    const cluster = clusterOfKey(routeKey);
    const own = all[placeOf(cluster)];
    if (!own) continue;
    const lent: Server[] = [];
    let base = routes.has(routeKey) ? lenders.find(({ stage }) => stage === own) : undefined;
    const kept = base?.gateway.servers ?? [];
    for (const lender of lenders) {
      const route = lender.version?.get(routeKey);
      for (const host of (route?.role === "configure" && route.serves) || []) {
        if (servesHost(own, cluster, host) || lent.some(({ hostname }) => hostname === host)) continue;
        const servers = lender.gateway.servers.filter(({ role, hostname }) => role === "ingress" && hostname === host);
        lent.push(...servers.map((server) => ({ ...server, isLent: true })));
        base ??= lender;
      }
    }
    if (!base || lent.length === 0) continue;
    const [{ fleet, topology }, gateway] = [base.stage, { ...base.gateway, servers: [...kept, ...lent] }];
    result.set(
      routeKey,
      configureRoute(fleet, key, cluster, configureGateway(fleet, topology, gateway, cluster), gateway),
    );
  }
  return result;
}

/** Whether a stage has a gateway of its own for the host in that cluster. */
export function servesHost({ fleet }: Stage, cluster: string, host: string): boolean {
  const uses = hostnamesOf(fleet).served.get(host) ?? [];
  return uses.some(({ gateway }) => selects(gateway.patterns, cluster, gateway.namespace));
}
