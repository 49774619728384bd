import { canonicalJson, sortedUnique } from "#base";
import { covers, EAST_WEST_PORT, hasTls, type Entrance, type Server } from "#model";
import { istio, type IstioObject } from "../objects/object.ts";
import { authorizationPolicies } from "../security/authorization.ts";
import { denials, withAnyPort, type Extent } from "../security/denial.ts";
import { istioJwtRules, jwtRulesIn, requestPermits } from "../security/request-guards.ts";
import { gatewayName, placeIn, type GatewayContext } from "./context.ts";
import { entrancesTo, meshNames } from "./listeners.ts";
import { listenersFor, portsAnnotation } from "./ports.ts";

/** Tokens and local rules. `moreDenials` go into the same policy. */
export function renderGuards(
  context: GatewayContext,
  servers: readonly Server[],
  moreDenials: readonly object[],
): IstioObject[] {
  const place = placeIn(context, gatewayName(context.gateway));
  const selector = { matchLabels: context.gateway.labels };
  const issuers = new Map(
    servers.flatMap(({ authentication }) => jwtRulesIn(authentication)).map((rule) => [canonicalJson(rule), rule]),
  );
  const guarded = servers.flatMap((server) => {
    const permits = requestPermits(server.authentication, server.authorization);
    const isInMesh = server.role === "egress" || meshEntrancesOf(context, server).length > 0;
    const sides = [...(server.role === "egress" ? [] : (["own"] as const)), ...(isInMesh ? (["mesh"] as const) : [])];
    return permits ? sides.flatMap((side) => denials(permits, extentOf(context, server, side))) : [];
  });
  const rules = [...guarded, ...moreDenials];
  return [
    ...(issuers.size > 0
      ? [istio("RequestAuthentication", place, { selector, jwtRules: istioJwtRules([...issuers.values()]) })]
      : []),
    ...authorizationPolicies(
      { ...place, annotations: portsAnnotation(guardedAmong(servers)) },
      selector,
      "DENY",
      rules,
    ),
  ];
}

/** The servers whose requests must pass a rule on tokens or paths. */
export function guardedAmong(servers: readonly Server[]): Server[] {
  return servers.filter(({ authentication, authorization }) => requestPermits(authentication, authorization));
}

/**
 * The requests of one server, on its own port or on the one for the mesh. On a connection that is not HTTP, Istio drops the HTTP conditions
 * and denies by the rest: so the rest must spare the streams that share a port.
 */
export function extentOf(context: GatewayContext, server: Server, side: "own" | "mesh"): Extent {
  const ports = listenersFor(context, side === "own" ? server.port : EAST_WEST_PORT);
  const others = context.neighbours.flatMap(({ servers }) =>
    servers.filter((each) => each !== server && each.role !== "transit"),
  );
  const [requests, streams] = [
    others.filter(({ protocol }) => protocol === "HTTP"),
    others.filter(({ protocol }) => protocol !== "HTTP"),
  ];
  const tunnels = context.neighbours
    .flatMap((gateway) => gateway.servers.flatMap((each) => entrancesTo(gateway, each)))
    .filter(({ way }) => way !== "http");
  const sharingPort = streams.filter(
    ({ port, hostname }) =>
      port === server.port && hasTls(server) && hostname !== server.hostname && !covers(hostname, server.hostname),
  );
  const sparedNames =
    server.hostname === "*"
      ? []
      : sortedUnique([...tunnels.map(meshNames), ...sharingPort.map(({ hostname }) => hostname)]);
  // Envoy picks a server that ends TLS by the name in the hello, so no other name leads to its routes.
  const ownNames =
    (side === "mesh" || hasTls(server)) && server.role !== "egress" && !server.hostname.includes("*")
      ? [server.hostname, ...(side === "mesh" ? meshEntrancesOf(context, server).map(meshNames) : [])]
      : [];
  // A wildcard cannot say "with any port", so it stands for all but the hosts that have a server of their own.
  const hosts = server.hostname.includes("*")
    ? {
        notHosts: sortedUnique(
          requests.flatMap(({ hostname, port }) =>
            hostname.includes("*") || (covers(server.hostname, hostname) && port !== server.port)
              ? []
              : withAnyPort(hostname),
          ),
        ),
      }
    : { hosts: withAnyPort(server.hostname) };
  const names = ownNames.length > 0 ? { values: ownNames } : sparedNames.length > 0 && { notValues: sparedNames };
  return { operation: { ...hosts, ports }, when: names ? [{ key: "connection.sni", ...names }] : [] };
}

function meshEntrancesOf({ gateway }: GatewayContext, server: Server): Entrance[] {
  return entrancesTo(gateway, server).filter(({ way }) => way === "http");
}
