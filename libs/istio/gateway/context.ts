import { sha256 } from "#base";
import type { GatewayNode, ReleaseKey, Server } from "#model";
import type { ObjectPlace } from "../objects/object.ts";

export type Gateway = Pick<GatewayNode, "key" | "namespace" | "labels" | "servers" | "topology">;

/** One gateway resource in one cluster, as a setting has it. */
export interface Placement {
  readonly gateway: Gateway;
  /** The Service in front of its pods. With no ports, it is assumed. */
  readonly front?:
    | {
        readonly host: string;
        readonly ports?: readonly { number: number; targetPort?: number | undefined }[] | undefined;
      }
    | undefined;
  /** No edge has said what the cluster has, so nothing is known of the ports on its pods. */
  readonly isAssumed?: true | undefined;
  /** Its workspace's namespaces there. `["*"]`: all. */
  readonly workspaceNamespaces: readonly string[];
  /** The gateway resources that may be on the same pods, itself among them. */
  readonly neighbours: readonly Gateway[];
}

export interface GatewayContext extends Placement {
  /** What its objects are released with. */
  readonly releaseKey: ReleaseKey;
}

/** Servers are told apart by identity, which a stored setting has lost. */
export function gatewayContextOf(releaseKey: ReleaseKey, placement: Placement): GatewayContext {
  const { gateway, neighbours } = placement;
  return {
    ...placement,
    releaseKey,
    neighbours: neighbours.map((each) => (each.key === gateway.key ? gateway : each)),
  };
}

/** Its listeners, without what lies behind them: a change to a rule is then none to whoever shares its pods. */
export function listenersOf({ key, namespace, labels, servers, topology }: Gateway): Gateway {
  const outlines = servers.map(({ field, name, role, protocol, hostname, port, tls, rateLimiting, rules }): Server => {
    const forwards = rules.some(({ redirect }) => !redirect);
    return { field, name, role, protocol, hostname, port, tls, rateLimiting, rules: forwards ? [{}] : [] };
  });
  return { key, namespace, labels, servers: outlines, topology };
}

/** The name of a server's objects and routes. It stays while its host and port do. */
export function serverName({ key }: Pick<Gateway, "key">, { hostname, port }: Server): string {
  return shortName(`${hostname.replace("*", "any")}-${port}`, `${key} ${hostname} ${port}`);
}

export function gatewayName({ key }: Pick<Gateway, "key">): string {
  return shortName(key.slice(key.lastIndexOf("/") + 1), key);
}

/** Istio wants a Gateway's name to be a DNS label. This leaves room for `-tunnel`. */
function shortName(readable: string, identity: string): string {
  return `hopwise-${readable.replaceAll(".", "-").slice(0, 36)}-${sha256(identity).slice(0, 10)}`;
}

export function placeIn(
  { gateway, releaseKey }: { readonly gateway: Pick<Gateway, "namespace">; readonly releaseKey: ReleaseKey },
  name: string,
): ObjectPlace {
  return { name, namespace: gateway.namespace, service: releaseKey };
}

/** Istio listens on the port that the gateway's Service leads to. */
export function listenerPort({ front }: GatewayContext, port: number): number {
  return front?.ports?.find(({ number }) => number === port)?.targetPort ?? port;
}
