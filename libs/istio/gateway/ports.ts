import { sortedUnique } from "#base";
import { EAST_WEST_PORT, type Server } from "#model";
import { envoyType, filterPatch, routePatch } from "./callouts.ts";
import { listenerPort, serverName, type GatewayContext } from "./context.ts";

/**
 * A denial at a gateway names its ports: on a connection that is not HTTP, Istio drops its other conditions, and would
 * close the servers that the pods have beside Hopwise's. But a policy goes by the port on the pod, which the Service chooses.
 */

/** On a gateway's policy: its servers' ports. An edge adds the ports that a Service maps them to, without waiting for the hub. */
export const SERVER_PORTS_ANNOTATION = "hopwise.io/server-ports";

/** Istio's charts lead 80 to itself or to 8080, and 443 to itself or to 8443. */
const UNPRIVILEGED = { below: 1024, offset: 8000 };

/** The ports on which the pods may take what comes to a server's own. */
export function listenersFor(context: GatewayContext, port = 0): string[] {
  const guess = context.isAssumed && port < UNPRIVILEGED.below ? [port + UNPRIVILEGED.offset] : [];
  const taken = context.neighbours
    .flatMap(({ servers }) => servers)
    .flatMap((each) => (each.port === port || each.role === "transit" ? [] : listenerPort(context, each.port ?? 0)));
  const unsure = [port, ...guess].filter((each) => !taken.includes(each));
  return sortedUnique([listenerPort(context, port), ...unsure].map(String));
}

export function portsAnnotation(servers: readonly Server[]): Record<string, string> {
  return {
    [SERVER_PORTS_ANNOTATION]: sortedUnique(
      [EAST_WEST_PORT, ...servers.flatMap(({ port }) => port ?? [])].map(String),
    ).join(),
  };
}

/** Where the ports are a guess, a request that takes a guarded server's routes on any other is refused. Only HTTP meets this filter. */
export function strayPatches(context: GatewayContext, servers: readonly Server[], purpose: string): object[] {
  return (context.isAssumed ? servers : []).flatMap((server) => {
    const route = serverName(context.gateway, server);
    const name = `${route}.${purpose}`;
    const ports = [...listenersFor(context, server.port), EAST_WEST_PORT];
    const permissions = ports.map((port) => ({ destination_port: Number(port) }));
    const rules = { action: "ALLOW", policies: { "guarded-ports": { permissions, principals: [{ any: true }] } } };
    const perRoute = { ...envoyType("extensions.filters.http.rbac.v3.RBACPerRoute"), rbac: { rules } };
    return [
      filterPatch({ name, typed_config: envoyType("extensions.filters.http.rbac.v3.RBAC") }),
      routePatch({ name: route }, { typed_per_filter_config: { [name]: perRoute } }),
    ];
  });
}
