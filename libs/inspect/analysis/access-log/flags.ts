export interface Cause {
  /** A response flag such as `UF`, or what else in the line gives the cause. */
  readonly flag: string;
  readonly name: string;
  /** This and the fix may hold `{at}`, which stands for " at" and the calls' addresses. */
  readonly meaning: string;
  readonly fix: string;
}

export const UPSTREAM_LOG = "Look in the log of the server and of its sidecar at that time.";
const OVERLOADED = "Give the proxy more memory or more replicas, or send it less.";
const DROPPED = "Look at the drop_overloads that the control plane sent for this service.";

/** Envoy's response flags: the short name, the long one, what happened, and what to do where the line says no more. */
// prettier-ignore
const FLAGS: readonly (readonly [string, string, string, string])[] = [
  ["NR", "NoRouteFound", "No route matched the request, or no filter chain matched the connection.", "Check the hosts, gateways and matches of the VirtualService, and the DestinationRule. For a connection, check its SNI, and whether it sent plain text to a port that takes only mTLS."],
  ["NC", "NoClusterFound", "The route leads to a service or subset that the proxy does not know.", "Define the subset in a DestinationRule, and check that exportTo and the Sidecar let this pod see the service."],
  ["UH", "NoHealthyUpstream", "The service has no healthy endpoint.", "Check that its pods are ready and have the subset's labels, and whether outlier detection has ejected them all."],
  ["UF", "UpstreamConnectionFailure", "The proxy could not connect to the upstream{at}.", "Check that it listens and can be reached, and look for a mutual TLS conflict between the DestinationRule and the PeerAuthentication."],
  ["UO", "UpstreamOverflow", "A circuit breaker was full, so the call was not sent.", "Raise the connectionPool limits in the DestinationRule, or add capacity."],
  ["URX", "UpstreamRetryLimitExceeded", "Every retry or connection attempt that is allowed has failed.", "Mend what fails the attempts: the other flags, or the upstream's log, name it."],
  ["UC", "UpstreamConnectionTermination", "The upstream{at} closed the connection before it had answered.", "Look for a restart, a mutual TLS conflict, or a server whose keep-alive time is shorter than the DestinationRule's idleTimeout."],
  ["UR", "UpstreamRemoteReset", "The upstream{at} reset the stream.", UPSTREAM_LOG],
  ["UT", "UpstreamRequestTimeout", "The upstream{at} did not answer within the route's timeout.", "Raise timeout or perTryTimeout in the VirtualService, or find out why the server is slow."],
  ["UPE", "UpstreamProtocolError", "The answer of the upstream{at} was not valid in the protocol that the proxy expected.", "Check that the port's declared protocol is the one that the server speaks."],
  ["UMSDR", "UpstreamMaxStreamDurationReached", "The request to the upstream lasted longer than a stream may.", "Raise the longest duration of a stream, or the caller's gRPC deadline."],
  ["DC", "DownstreamConnectionTermination", "The caller closed the connection before the answer was complete.", "Compare the caller's own timeout with the call's duration."],
  ["DR", "DownstreamRemoteReset", "The caller reset the stream.", "Look for a cancelled call or a passed deadline in the caller's log."],
  ["DPE", "DownstreamProtocolError", "What the caller sent was not valid HTTP.", "Often it is HTTPS sent to a port that is declared as HTTP. Declare the port as HTTPS, or call it with http://."],
  ["DT", "DurationTimeout", "The connection or request outlasted the longest duration allowed.", "Raise maxConnectionDuration, or let the caller reconnect."],
  ["SI", "StreamIdleTimeout", "Nothing moved on the stream for too long.", "Send keep-alives, or raise the stream's idle timeout."],
  ["LH", "FailedLocalHealthCheck", "The proxy failed a health check, as it does while it drains.", "If the pod was not shutting down, check its health."],
  ["LR", "LocalReset", "The proxy itself reset the connection.", "See the line's details, and the proxy's own log at that time."],
  ["DI", "DelayInjected", "A fault-injection rule delayed the request.", "If that is not meant, remove fault.delay from the route."],
  ["FI", "FaultInjected", "A fault-injection rule aborted the request.", "If that is not meant, remove fault.abort from the route. The same route's retries do not act on it."],
  ["RL", "RateLimited", "A rate limit refused the request.", "Call less often, or raise the limit."],
  ["RLSE", "RateLimitServiceError", "The rate-limit service failed, so the request was refused.", "Check that the rate-limit service runs, and that the proxy can reach it."],
  ["UAEX", "UnauthorizedExternalService", "An external authorization service refused the request, or could not be asked.", "Look in that service's log, and at the CUSTOM AuthorizationPolicy."],
  ["IH", "InvalidEnvoyRequestHeaders", "A header that Envoy checks strictly had an invalid value.", "Correct the caller's x-envoy-* headers."],
  ["DF", "DnsResolutionFailed", "The upstream's name could not be resolved.", "Check the name, and the DNS that the proxy uses."],
  ["OM", "OverloadManagerTerminated", "The proxy was short of resources, and ended the request.", OVERLOADED],
  ["DO", "DropOverload", "The request was among the share that is dropped to shed load.", DROPPED],
  ["UDO", "UnconditionalDropOverload", "Every request to this service is dropped to shed load.", DROPPED],
  ["NFCF", "NoFilterConfigFound", "A filter's configuration had not arrived.", "Check that each WasmPlugin can be fetched, and the proxy's connection to istiod."],
  ["RFCF", "ResponseFromCacheFilter", "The answer came from the proxy's cache.", "Nothing is wrong, unless the answer was stale."],
];

const BY_NAME = new Map(
  FLAGS.flatMap(([flag, name, meaning, fix]) =>
    [flag, name].map((key) => [key, { flag, name, meaning, fix }] as const),
  ),
);

export function causeOfFlag(flag: string): Cause {
  const unknown = { name: "Unknown", meaning: "Hopwise does not know this flag." };
  return BY_NAME.get(flag) ?? { flag, ...unknown, fix: "See %RESPONSE_FLAGS% in the manual of your version of Envoy." };
}
