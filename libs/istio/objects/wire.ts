import { WIRE_SUFFIX, wireTargetOf, type ConsumeRoute, type Port, type ProvideRoute, type RelayRoute } from "#model";

export const EAST_WEST_GATEWAY = "hopwise-east-west";
export const ALL_WIRE_HOSTS = `*.${WIRE_SUFFIX}`;
/** A gateway answers a TLS hello for it by itself, and routes nothing there. */
export const ALIVE_HOST = "alive.hopwise-gateway.internal";

/** Gateways know a target by this name. An ingress gateway sees no port, so each of its tunnels has a name of its own. */
export function wireHostOf(target: string, tunnelPort?: number): string {
  return `${target}${tunnelPort === undefined ? "" : `.${tunnelPort}.port`}.${WIRE_SUFFIX}`;
}

/** The form in which a passthrough gateway takes a host and a port. */
export function sniOf(wireHost: string, port: number): string {
  return `outbound_.${port}_._.${wireHost}`;
}

export function wireHostFor(route: RelayRoute | ProvideRoute | ConsumeRoute, { number, protocol }: Port): string {
  return wireHostOf(wireTargetOf(route), route.hasTunnels && protocol === "TCP" ? number : undefined);
}
