import { UPSTREAM_LOG } from "./flags.ts";
import { all, hasSni, hasSubset, hasWireName, isAnswering, isAtGateway, isInbound, isInHandshake } from "./signs.ts";
import {
  isLate,
  isNamedHost,
  isOutOfSockets,
  isPassedOn,
  isRefused,
  isRelayed,
  isReset,
  isToSharedHost,
} from "./signs.ts";
import { isTcp, isTimedOut, isToGateway, saysUnreachable, isWholeService, not, says, type Sign } from "./signs.ts";

/** When it holds, what happened, and what to do. */
export type Reading = readonly [Sign, string, string];

const ASK_HUB =
  "`hopwise explain HOST --from CLUSTER` shows the path, and `hopwise status` whether each cluster has it.";
const APP_LOG = "Look in the application's log at that time, and for a restart.";
const NETWORK = "Check the firewalls, NetworkPolicies and routes on the way, and that the address is still in use.";
const LONG_ANSWER =
  "Look for a restart, or a limit on how long an answer may last or be idle, at the server and at any load balancer between.";

/** A flag's meaning, by what else the line says. The first that holds is taken. */
// prettier-ignore
export const READINGS: ReadonlyMap<string, readonly Reading[]> = new Map(Object.entries<readonly Reading[]>({
  NR: [
    [all(isTcp, hasWireName), "This east-west gateway{at} has no route for the service in the caller's SNI.", ASK_HUB],
    [all(isTcp, isAtGateway, hasSni), "This east-west gateway{at} has no server, or no service, for the caller's SNI.", "Check the hosts of its AUTO_PASSTHROUGH Gateway, and that the service is exported to the gateway's namespace."],
    [all(isTcp, isAtGateway), "A connection with no SNI reached this east-west gateway{at}, which routes by nothing else.", "A load balancer's health check does no harm. Any other caller needs a sidecar, and ISTIO_MUTUAL toward the service."],
    [all(isTcp, hasSni), "The caller spoke TLS, but no filter chain{at} takes its SNI.", "At a gateway, check the servers' hosts and the routes' sniHosts. At a sidecar, check that the caller uses Istio's mTLS."],
    [isTcp, "The connection had no SNI, and no filter chain{at} takes such.", "At a sidecar, the caller sent plain text to a port that takes only mTLS: give it a sidecar. At a gateway, call it by name, with TLS."],
    [({ status }) => status === 503, "A route matched, but it leads to a service or subset that the proxy does not know.", "Check the route's host, port and subset, and the DestinationRule."],
    [({ status }) => status !== undefined, "No route matched the request's host and path.", "Check the hosts, gateways and matches of the VirtualService. A port in the Host header counts too."],
  ],
  NC: [
    [all(isNamedHost, not(hasSubset)), "The route leads to a service or port that the proxy does not know.", "Check the route's host and port, and that exportTo and the Sidecar let this pod see the service."],
  ],
  UH: [
    [isPassedOn, "The proxy could not tell which address the caller had dialled.", "Do not call the proxy's own ports. Check the pod's iptables rules."],
    [isToSharedHost, "The proxy has no next hop left for this shared service: it was given none, or has ejected them all.", ASK_HUB],
    [hasSubset, "The subset has no healthy endpoint.", "Check that ready pods have the subset's labels, and whether outlier detection has ejected them all."],
    [(call) => isWholeService(call) || isRelayed(call), "The service has no healthy endpoint.", "Check that the Service selects pods that are ready, and whether outlier detection has ejected them all."],
    [isNamedHost, "The host's ServiceEntry has no healthy endpoint.", "Check its endpoints or workloadSelector, that its name resolves, and whether outlier detection has ejected them all."],
  ],
  UF: [
    [isOutOfSockets, "The proxy had no socket or local port left for a connection.", "Raise its limit on open files, or let it reuse connections."],
    [says(/Secret[_ ]is[_ ]not[_ ]supplied/), "The proxy lacks the certificate with which it is to start TLS.", "Check the DestinationRule's credentialName or files, and the proxy's connection to istiod."],
    [all(isToGateway, isReset), "The east-west gateway{at} took the connection, and reset it in the TLS handshake. Most likely it has no route for this SNI, or cannot reach its own next hop.", `Look in that gateway's log for NR, UH or UF. ${ASK_HUB}`],
    [all(isInHandshake, isReset), "The upstream{at} took the connection, and reset it in the TLS handshake.", "Check that it expects TLS on that port, and this SNI. If it has a sidecar, that one's log says why."],
    [isInHandshake, "The proxy reached the upstream{at}, but the TLS handshake failed.", "The network is sound. Mend what the TLS error names."],
    [all(isInbound, isTimedOut), "The sidecar's connection to the server{at} timed out.", "Check that the address is this pod's own, and that the application still accepts connections."],
    [isInbound, "The call reached this pod's sidecar, but the application{at} took no connection.", "Check that it has started, and listens on that port and address: since Istio 1.10, localhost alone is not enough."],
    [all(isToGateway, isRefused), "The east-west gateway{at} refused the connection, so nothing listens there.", "Check that gateway's pods and Service, and that its Gateway has a server on the port. Then: hopwise doctor"],
    [all(isToGateway, (call) => isTimedOut(call) || saysUnreachable(call)), "The east-west gateway{at} did not answer.", "Check the firewalls and the load balancer before it, and that it is still that Cluster's address."],
    [isToGateway, "The proxy could not connect through the east-west gateway{at}.", `Check that the gateway can be reached, and look in its log. ${ASK_HUB}`],
    [isRefused, "The upstream{at} refused the connection, so nothing listens on that port.", "Check the port, and whether the server was starting or stopping."],
    [saysUnreachable, "The network has no way to the upstream{at}.", NETWORK],
    [isTimedOut, "The upstream{at} did not answer the attempt to connect.", NETWORK],
    [isPassedOn, "The proxy could not connect to a server outside the mesh{at}.", "Check that it listens, and that this pod may reach it."],
    [isRelayed, "This east-west gateway could not connect to the pod{at}.", "Check that the pod runs, and that no NetworkPolicy keeps the gateway out."],
  ],
  URX: [
    [({ flags }) => flags.some((each) => /^(U[FCRTOH]|Upstream(?!Retry))$|^Upstream(?!Retry)/.test(each)), "Every attempt that is allowed has failed.", "Mend what the other flag names."],
    [says(/via_upstream/), "The upstream{at} answered every attempt with a status that is retried.", UPSTREAM_LOG],
  ],
  UC: [
    [all(isAnswering, isToGateway), "The connection through the east-west gateway{at} was closed after the response had begun, which cut it short.", `${LONG_ANSWER} A gateway that restarts, or loses the route, closes it too.`],
    [isAnswering, "The upstream{at} closed the connection after the response had begun, which cut it short.", LONG_ANSWER],
    [isTcp, "The upstream{at} closed the connection.", UPSTREAM_LOG],
    [all(isInbound, isLate), "The application{at} held the request, and then closed the connection with no answer.", "Look for a crash, or a time limit of its own, in its log."],
    [isInbound, "The application{at} closed the connection before it had answered.", "Look for a restart, a port that expects TLS, or a keep-alive time shorter than the sidecar's idleTimeout."],
    [isToGateway, "The connection through the east-west gateway{at} was closed before an answer came.", "Look in the logs of that gateway and of the server's sidecar, and at the idle timeout of the load balancer."],
    [isLate, "The upstream{at} held the request, and then closed the connection with no answer.", "Look for a restart, or a time limit at the server or at a load balancer between."],
    [isPassedOn, "A server outside the mesh{at} closed the connection before it had answered.", "Check that it speaks plain HTTP on that port, and how long it keeps idle connections."],
  ],
  UR: [
    [says(/refused[_ ]stream/), "The upstream{at} refused the stream, and did no work on it.", "Check its limit on concurrent streams, and whether it was shutting down. Such a call is safe to retry."],
    [isAnswering, "The upstream{at} reset the stream after the response had begun, which cut it short.", LONG_ANSWER],
    [isInbound, "The application{at} reset the stream.", APP_LOG],
  ],
  UT: [
    [says(/per_try_(idle_)?timeout/), "The upstream{at} did not answer within the time of one attempt.", "Raise retries.perTryTimeout in the VirtualService, or find out why the server is slow."],
    [isInbound, "The application{at} did not finish within the time that the caller had set.", "Raise the caller's timeout or gRPC deadline, or find out why the application is slow."],
    [isAnswering, "The response of the upstream{at} was not complete within the route's timeout.", "Raise timeout in the VirtualService, or the caller's gRPC deadline. A stream needs none."],
    [says(/response_timeout/), "The upstream{at} did not answer within the route's timeout.", "Raise timeout in the VirtualService, or find out why the server is slow."],
  ],
  UPE: [
    [isAnswering, "The response of the upstream{at} began well, and then broke off or went against its own headers.", "Compare its Content-Length or chunks with what it sent, and look for a restart."],
    [says(/http[12]\.\w*(header|content_length|transfer_encoding)/), "The upstream{at} answered with headers that are too large or not valid.", "Correct the headers that the details name."],
  ],
  UO: [
    [isInbound, "This pod's sidecar had reached its limit toward the application, so the call was not sent.", "Raise the connectionPool limits in the DestinationRule or the Sidecar, or add pods."],
    [isPassedOn, "The proxy had reached its limit on calls to hosts outside the mesh.", "Give the host a ServiceEntry, and a DestinationRule with higher connectionPool limits."],
  ],
  DC: [
    [({ status }) => status !== undefined, "The caller closed the connection after the response had begun.", "That is usual for a stream or a cancelled download. Otherwise, look at the caller's timeout."],
    [({ durationMs }) => durationMs !== undefined && durationMs < 100, "The caller closed the connection almost at once, with no answer yet.", "Look for a cancelled call or a restart in the caller's log."],
    [not(isTcp), "The caller closed the connection before the upstream{at} had answered.", "Compare the caller's own timeout with the call's duration, and find out why the server is slow."],
  ],
  DPE: [
    [(call) => call.status === 431 || says(/too_large|too_many_headers/)(call), "The request's headers were too large, or too many.", "Send fewer, such as smaller cookies."],
    [({ method }) => method !== undefined, "The request began as HTTP, and then broke its rules.", "Correct what the details name, such as a header or the Content-Length."],
  ],
  SI: [
    [isAnswering, "The response had begun, and then nothing moved on the stream for too long.", "Send keep-alives, or raise the stream's idle timeout."],
  ],
  UAEX: [
    [says(/ext_authz_denied/), "An external authorization service refused the request.", "Its log says why."],
    [says(/ext_authz_error/), "An external authorization service could not be asked, so the request was refused.", "Check that it runs, and its address and timeout in the mesh's extensionProviders."],
    [says(/^[A-Z_]{8,}:/), "Mixer's check of the request did not pass.", "Mend what its status names."],
  ],
  RL: [
    [says(/local_rate_limited/), "This proxy's own rate limit refused the request.", "Call less often, or raise its token bucket."],
  ],
}));
