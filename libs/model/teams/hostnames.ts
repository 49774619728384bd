import { canonicalJson, indexBy, sha256 } from "#base";
import { derivedMaps } from "../fleet/derived.ts";
import { hasTls } from "../kinds/gateways.ts";
import type { ClusterChoice } from "../kinds/servers.ts";
import { defaultPortName, type Port } from "../schema/ports.ts";
import { gatewaysOf, type GatewayNode, type GatewayRule, type Server } from "./gateways.ts";

/** The hosts of ingress gateways, as things to route: who serves each, who relays it, and who spreads traffic over it. */

export interface HostnameUse {
  readonly gateway: GatewayNode;
  readonly server: Server;
}

/** The host that a tier-1 rule asks other clusters for. */
export function upstreamHost({ hostname }: Server, { modify }: GatewayRule): string {
  return modify?.rewrite?.authority?.toLowerCase().replace(/:\d+$/, "") ?? hostname;
}

export function spreadsOf(server: Server): { host: string; clusters: readonly ClusterChoice[] }[] {
  return server.rules.flatMap((rule) =>
    rule.to && "clusters" in rule.to ? [{ host: upstreamHost(server, rule), clusters: rule.to.clusters }] : [],
  );
}

/** A relay does not end TLS, so it can neither check a request nor treat one differently from the next. */
export function isRelayable({ authentication, authorization, rateLimiting, rules }: Server): boolean {
  const [rule, second] = rules;
  return (
    !authentication &&
    !authorization &&
    !rateLimiting &&
    !second &&
    !rule?.match?.length &&
    !rule?.modify &&
    rule?.to !== undefined &&
    "clusters" in rule.to
  );
}

/** Istio refuses a name with no dot in a Gateway, and reads one in a route as a Service's. */
export function hasUsableHost({ hostname }: Pick<Server, "hostname">): boolean {
  return hostname === "*" || hostname.includes(".");
}

export const hostnamesOf = derivedMaps((fleet) => {
  const uses = gatewaysOf(fleet).flatMap((gateway) =>
    gateway.isClosed ? [] : gateway.servers.filter(hasUsableHost).map((server) => ({ gateway, server })),
  );
  const playing = (role: Server["role"]): HostnameUse[] => uses.filter(({ server }) => server.role === role);
  return {
    served: indexBy(playing("ingress"), ({ server }) => (server.hostname === "*" ? [] : [server.hostname])),
    relayed: indexBy(playing("transit"), ({ server }) => (isRelayable(server) ? [server.hostname] : [])),
    spread: indexBy(playing("tier1"), ({ server }) => spreadsOf(server).map(({ host }) => host)),
  };
});

/** Some of a host's providers, routed as one. */
export interface ProviderSelection {
  readonly name: string;
  /** Empty: all of them. */
  readonly choices: readonly ClusterChoice[];
  readonly weight: number;
}

/** With weights, each choice is a target of its own. Without, they are one, so that the proxies fail over between them. */
export function selectionsOf(clusters: readonly ClusterChoice[]): ProviderSelection[] {
  const named = (given: readonly ClusterChoice[], weight: number): ProviderSelection => {
    const choices = given.map(({ weight, ...choice }) => choice);
    return {
      name: choices.length === 0 ? "all" : `some-${sha256(canonicalJson(choices)).slice(0, 8)}`,
      choices,
      weight,
    };
  };
  const unweighted = clusters.filter(({ weight }) => weight === undefined);
  if (clusters.every(({ weight }) => !weight)) return [named(unweighted, 1)];
  return clusters.map((choice) => named([choice], choice.weight ?? 0));
}

/** How callers inside the mesh get to one of a gateway's servers. */
export interface Entrance {
  readonly server: Server;
  readonly ports: readonly Port[];
  /** `http`: the gateway routes the requests. `direct`: bytes go to the server's service. `loop`: to the server's own port. */
  readonly way: "http" | "direct" | "loop";
}

const SPARE_HTTP_PORT = 15080;

/**
 * Istio lets only one mTLS server of a gateway answer for a host. So one HTTP server takes plain requests, and each
 * other port is a tunnel. A server that asks for a client's certificate is never entered past that check.
 */
export function entrancesOf(gateway: Pick<GatewayNode, "servers" | "topology">, host: string): Entrance[] {
  const servers = gateway.servers
    .filter(({ role, hostname }) => role === "ingress" && hostname === host)
    .sort((a, b) => (a.port ?? 0) - (b.port ?? 0));
  const main = servers.find(
    (server) =>
      server.protocol === "HTTP" && server.tls?.mode !== "MUTUAL" && server.rules.some(({ redirect }) => !redirect),
  );
  const port = (number: number, protocol: "HTTP" | "TCP"): Port => ({
    name: defaultPortName(protocol, number),
    number,
    protocol,
  });
  const isSpare = (number: number): boolean =>
    servers.every((server) => server.port !== number || (server.protocol === "HTTP" && !hasTls(server)));
  const httpPorts = main
    ? new Set([isSpare(80) ? 80 : SPARE_HTTP_PORT, ...(hasTls(main) ? [] : [main.port ?? 80])])
    : new Set<number>();
  const tunnels = servers.flatMap((server): Entrance[] => {
    const way = server.protocol === "HTTP" || server.tls?.mode === "MUTUAL" ? "loop" : "direct";
    const isUsable = !httpPorts.has(server.port ?? 0) && !(way === "loop" && gateway.topology?.proxyProtocol);
    return isUsable ? [{ server, way, ports: [port(server.port ?? 0, "TCP")] }] : [];
  });
  return main
    ? [{ server: main, way: "http", ports: [...httpPorts].map((number) => port(number, "HTTP")) }, ...tunnels]
    : tunnels;
}
