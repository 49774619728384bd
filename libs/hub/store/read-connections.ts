import type { Connecting, ConsumeRoute, StickySession } from "#model";

/** Format 1 held a route's connection settings as parts of Istio's traffic policy. */

type Hash = NonNullable<NonNullable<Connecting["loadBalancer"]>["consistentHash"]>;

interface StoredPolicy {
  readonly loadBalancer?: Connecting["loadBalancer"];
  readonly outlierDetection?: { readonly consecutive5xxErrors: keyof typeof SENSITIVITIES };
  readonly connectionPool?: {
    readonly tcp?: {
      readonly connectTimeout?: string;
      readonly maxConnections?: number;
      readonly tcpKeepalive?: { readonly probes?: number; readonly time?: string; readonly interval?: string };
    };
    readonly http?: { readonly http2MaxRequests?: number; readonly maxRequestsPerConnection?: number };
  };
  readonly tls?: object;
}

export interface StoredConnections {
  readonly byPort: Readonly<Record<number, { readonly loadBalancer: { readonly consistentHash: Hash } }>>;
  readonly named: Readonly<Record<string, StoredPolicy>>;
}

const SENSITIVITIES = { 20: "LOW", 10: "MEDIUM", 5: "HIGH" } as const;

/** The settings that render as these policies. */
export function readConnections({ byPort, named }: StoredConnections): ConsumeRoute["connections"] {
  return {
    byPort: Object.fromEntries(
      Object.entries(byPort).map(([port, { loadBalancer }]) => [port, stickinessIn(loadBalancer.consistentHash)]),
    ),
    named: Object.fromEntries(Object.entries(named).map(([name, policy]) => [name, connectingFrom(policy)])),
  };
}

function stickinessIn({ httpHeaderName: header, httpCookie: cookie, useSourceIp }: Hash): StickySession {
  return { header, cookie, useSourceIp };
}

function connectingFrom({ loadBalancer, outlierDetection, connectionPool, tls }: StoredPolicy): Connecting {
  const { tcp, http } = connectionPool ?? {};
  const secondsIn = (text: string | undefined): number | undefined => (text ? Number.parseInt(text) : undefined);
  const keepAlive = tcp?.tcpKeepalive && {
    probes: tcp.tcpKeepalive.probes,
    idleTime: secondsIn(tcp.tcpKeepalive.time),
    interval: secondsIn(tcp.tcpKeepalive.interval),
  };
  return {
    sensitivity: outlierDetection && SENSITIVITIES[outlierDetection.consecutive5xxErrors],
    loadBalancer,
    tcp: tcp && { connectTimeout: tcp.connectTimeout, maxConnections: tcp.maxConnections, keepAlive },
    http: http && { maxRequests: http.http2MaxRequests, maxRequestsPerConnection: http.maxRequestsPerConnection },
    needsMtls: tls && true,
  };
}
