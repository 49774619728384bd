import { isRecord, parseDuration } from "#base";
import type { ClientTls, Connecting, StickySession } from "#model";

/** The parts of a DestinationRule's traffic policy. */

export type Policy = Readonly<Record<string, unknown>>;

export const SYSTEM_ROOTS = "/etc/ssl/certs/ca-certificates.crt";

/** Istio knows no days, and protobuf nothing but seconds. */
export function seconds(duration: string | undefined): string | undefined {
  return duration === undefined ? undefined : `${(parseDuration(duration) ?? 0) / 1000}s`;
}

/** Field by field, at any depth. Istio takes one way of balancing, so a new one replaces the old. */
export function overlaid(base: Policy, over: Policy | undefined): Policy {
  const merged: Record<string, unknown> = { ...base };
  if (over?.simple !== undefined) delete merged.consistentHash;
  if (over?.consistentHash !== undefined) ["simple", "consistentHash"].forEach((field) => delete merged[field]);
  for (const [key, value] of Object.entries(over ?? {})) {
    const earlier = merged[key];
    if (value !== undefined) merged[key] = isRecord(earlier) && isRecord(value) ? overlaid(earlier, value) : value;
  }
  return merged;
}

function hashedBy(header: string | undefined, cookie: StickySession["cookie"], others: object): Policy {
  const httpCookie = cookie && { name: cookie.name, path: cookie.path, ttl: seconds(cookie.ttl ?? "0") };
  // A caller that preferred its own zone would hash over other pods than one in another zone.
  return { consistentHash: { httpHeaderName: header, httpCookie, ...others }, localityLbSetting: { enabled: false } };
}

export function stickyPolicy(sticky: StickySession | undefined): Policy | undefined {
  return sticky && { loadBalancer: hashedBy(sticky.header, sticky.cookie, { useSourceIp: sticky.useSourceIp }) };
}

const FAILURES_TOLERATED = { LOW: 20, MEDIUM: 10, HIGH: 5 } as const;

export function connectingPolicy({ sensitivity, loadBalancer, tcp, http, needsMtls }: Connecting): Policy {
  const { consistentHash: hash, simple } = loadBalancer ?? {};
  const inSeconds = (count: number | undefined): string | undefined => (count ? `${count}s` : undefined);
  const tcpKeepalive = tcp?.keepAlive && {
    probes: tcp.keepAlive.probes,
    time: inSeconds(tcp.keepAlive.idleTime),
    interval: inSeconds(tcp.keepAlive.interval),
  };
  return {
    loadBalancer: hash
      ? hashedBy(hash.httpHeaderName, hash.httpCookie, {
          httpQueryParameterName: hash.httpQueryParameterName,
          useSourceIp: hash.useSourceIp,
        })
      : simple && { simple },
    outlierDetection: sensitivity && { consecutive5xxErrors: FAILURES_TOLERATED[sensitivity], maxEjectionPercent: 100 },
    connectionPool: (tcp ?? http) && {
      tcp: tcp && { connectTimeout: seconds(tcp.connectTimeout), maxConnections: tcp.maxConnections, tcpKeepalive },
      http: http && { http2MaxRequests: http.maxRequests, maxRequestsPerConnection: http.maxRequestsPerConnection },
    },
    tls: needsMtls && { mode: "ISTIO_MUTUAL" },
  };
}

/** TLS toward a server outside the mesh. Its certificate is always checked. */
export function originatedTls(
  { mode = "DISABLED", secretName, files, subjectAltNames }: ClientTls,
  host: string,
): Policy {
  if (mode === "DISABLED") return { mode: "DISABLE" };
  const credentials = secretName
    ? { credentialName: secretName }
    : { ...files, caCertificates: files?.caCertificates ?? SYSTEM_ROOTS };
  return { mode, sni: host, subjectAltNames: subjectAltNames?.length ? subjectAltNames : [host], ...credentials };
}
