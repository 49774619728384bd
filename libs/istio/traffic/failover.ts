import { isIP } from "node:net";
import { listed } from "#base";
import { finding, hopsOf, isHttp, LAST_TIER, type Finding, type Port, type Route } from "#model";
import { overlaid, type Policy } from "./policy.ts";

export function tierLabel(tier: number): string {
  return `hopwise.io/tier-${tier}`;
}

/** Callers and local pods lack every tier label, so they match on all of them and come first. Tier N sinks N places. */
const BY_TIER = {
  simple: "ROUND_ROBIN",
  localityLbSetting: {
    enabled: true,
    failoverPriority: Array.from({ length: LAST_TIER }, (_, index) => tierLabel(LAST_TIER - index)),
  },
};

/**
 * One endpoint stands for a whole cluster, so only a failed connection counts against it, and never an answer. Once
 * all are ejected, `minHealthPercent` has the proxy try them all.
 */
const ON_FAILED_CONNECTIONS = {
  splitExternalLocalOriginErrors: true,
  consecutiveLocalOriginFailures: 2,
  consecutiveGatewayErrors: 0,
  consecutive5xxErrors: 0,
  interval: "1s",
  baseEjectionTime: "5s",
  maxEjectionPercent: 100,
  minHealthPercent: 1,
};

/** Load balancers between clusters forget a connection that is idle, some after a minute. Linux alone would wait two hours. */
const KEEP_ALIVE = { time: "30s", interval: "10s", probes: 6 };

/** For a host whose endpoints are other clusters, with a team's settings over it. Their limit counts connections too. */
export function failoverPolicy(port: Pick<Port, "protocol">, ...settings: (Policy | undefined)[]): Policy {
  // A gateway balances connections, not requests: without limits, a caller stays on one remote pod. On an HTTP port
  // the age limit ends a connection between requests, and on any other it would cut it.
  const connectionPool = {
    tcp: { connectTimeout: "2s", tcpKeepalive: KEEP_ALIVE, ...(isHttp(port) && { maxConnectionDuration: "10s" }) },
    http: { maxRequestsPerConnection: 100 },
  };
  const usual: Policy = { loadBalancer: BY_TIER, connectionPool };
  const policy = settings.reduce<Policy>(overlaid, usual);
  const asked = (policy.outlierDetection as { consecutive5xxErrors?: number } | undefined)?.consecutive5xxErrors;
  // No setting takes the next hops or their tiers away. With PASSTHROUGH a proxy would dial the VIP, which leads nowhere.
  const { simple, consistentHash } = policy.loadBalancer as Policy;
  const balancing = consistentHash
    ? { consistentHash }
    : { simple: simple === "PASSTHROUGH" ? BY_TIER.simple : simple };
  return {
    ...policy,
    loadBalancer: { ...balancing, localityLbSetting: BY_TIER.localityLbSetting },
    outlierDetection: { ...ON_FAILED_CONNECTIONS, ...(asked && { consecutiveLocalOriginFailures: asked }) },
  };
}

/** For objects that go to files. An edge that writes to Kubernetes turns the hostnames into addresses. */
export function hostnameTierFindings(cluster: string, routes: readonly Route[]): Finding[] {
  const services = routes.flatMap((route) => {
    const hops = hopsOf(route);
    const byName =
      (route.role === "consume" && route.local && "backend" in route.local) ||
      hops.some(({ addresses }) => addresses.some(({ address }) => isIP(address) === 0));
    return byName && hops.some(({ tier }) => tier > 0) ? [route.service] : [];
  });
  if (services.length === 0) return [];
  return [
    finding(
      "tiers-under-dns",
      `Cluster/${cluster}`,
      `The fallbacks of ${listed([...new Set(services)])} involve hostnames. Istio before 1.30 ignores tiers there, and sends traffic to the fallbacks too.`,
      "Use Istio 1.30 or later, IP addresses, or an edge that writes to Kubernetes.",
    ),
  ];
}
