import { quoted } from "#base";
import type { AnalyzedObject } from "../analyzed-object.ts";
import { boundGatewaysOf, routingsOf, type RoutingRule } from "../cluster-objects.ts";
import { MESH, overlap } from "../hosts.ts";
import { policiesOf } from "../traffic-policies.ts";
import { ofHost, type Refusals } from "./fields.ts";

export function* ofRoutes(routes: AnalyzedObject<"VirtualService">): Refusals {
  const { hosts, gateways, tls, tcp } = routes.spec;
  if (hosts.length === 0 && gateways.length + tls.length + tcp.length > 0)
    yield ["spec.hosts", "only a delegate has none, and that has no gateways and only `http` routes", "Add the hosts."];
  for (const [index, host] of hosts.entries()) {
    const field = `spec.hosts[${index}]`;
    yield* ofHost(field, host);
    if (host === "*" && boundGatewaysOf(routes).includes(MESH))
      yield [field, "* is only for routes that are bound to gateways alone", "Name the hosts, or the gateways."];
    const other = hosts.find((each, at) => at < index && overlap(each, host));
    if (other) yield [field, `${host} overlaps ${other}`, "Keep the wider of the two."];
  }
  for (const routing of routingsOf(routes)) yield* ofRouting(routing);
}

const RETRY_ON =
  /^([1-5]\d\d|5xx|gateway-error|reset(-before-request)?|connect-failure|retriable-(4xx|status-codes|headers)|refused-stream|envoy-ratelimited|http3-post-connect-failure|cancelled|deadline-exceeded|internal|resource-exhausted|unavailable)$/;

function* ofRouting({ field, rule }: RoutingRule): Refusals {
  const { route, retries, fault } = rule;
  for (const [index, { destination }] of route.entries())
    yield* ofHost(`${field}.route[${index}].destination.host`, destination.host);
  if (route.length > 1 && !route.some(({ weight }) => weight))
    yield [`${field}.route`, "its destinations have no weight above 0", "Give each a weight."];
  for (const other of (rule.redirect ?? rule.directResponse) ? (["rewrite", "fault"] as const) : [])
    if (rule[other]) yield [`${field}.${other}`, "the route answers by itself", "Remove it."];
  if (rule.mirror && rule.mirrors.length > 0)
    yield [`${field}.mirrors`, "it stands beside mirror", "Keep one of the two."];
  if (retries && !retries.attempts && (retries.perTryTimeout ?? retries.retryOn))
    yield [`${field}.retries`, "it has settings, but no attempts", "Set attempts, or remove the others."];
  for (const word of retries?.retryOn ? retries.retryOn.split(",") : [])
    if (!RETRY_ON.test(word))
      yield [
        `${field}.retries.retryOn`,
        `${quoted(word)} is no condition`,
        "List some such as 5xx,reset,503, with no spaces.",
      ];
  const { httpStatus = 0, grpcStatus } = fault?.abort ?? {};
  if (fault?.abort && !grpcStatus && !(httpStatus >= 200 && httpStatus <= 600))
    yield [`${field}.fault.abort`, "it has no status from 200 to 599", "Set httpStatus or grpcStatus."];
  if (fault && (fault.delay ? !fault.delay.fixedDelay : !fault.abort))
    yield [`${field}.fault`, "it has no abort, and no delay with a fixedDelay", "Add one."];
}

export function* ofRule(rule: AnalyzedObject<"DestinationRule">): Refusals {
  yield* ofHost("spec.host", rule.spec.host);
  for (const { field, policy } of policiesOf(rule)) {
    const { tls, loadBalancer, outlierDetection: detection } = policy;
    if (field.endsWith("]") && !policy.port) yield [field, "it names no port", "Set port.number."];
    const hasFiles = Boolean(tls?.clientCertificate ?? tls?.privateKey ?? tls?.caCertificates);
    if (tls?.credentialName && hasFiles && ["SIMPLE", "MUTUAL"].includes(tls.mode))
      yield [`${field}.tls`, "files stand beside credentialName", "Keep one of the two."];
    if (tls?.mode === "MUTUAL" && !tls.credentialName && !(tls.clientCertificate && tls.privateKey))
      yield [
        `${field}.tls`,
        "MUTUAL needs a certificate and its key",
        "Set credentialName, or use ISTIO_MUTUAL for the mesh's own.",
      ];
    if (loadBalancer?.simple && loadBalancer.consistentHash)
      yield [`${field}.loadBalancer`, "simple stands beside consistentHash", "Keep one of the two."];
    const at = `${field}.loadBalancer.localityLbSetting`;
    const { distribute = [], failover = [] } = loadBalancer?.localityLbSetting ?? {};
    if (distribute.length > 0 && failover.length > 0)
      yield [at, "distribute stands beside failover", "Keep one of the two."];
    if (distribute.some(({ to }) => Object.values(to).reduce((sum: number, each = 0) => sum + each, 0) !== 100))
      yield [`${at}.distribute`, "its weights do not add up to 100", "Correct them."];
    if (failover.some(({ from, to }) => from === to || /[/*]/.test(from + to)))
      yield [`${at}.failover`, "it must lead from one region to another", "Give two regions, with no zone."];
    if (Math.max(detection?.maxEjectionPercent ?? 0, detection?.minHealthPercent ?? 0) > 100)
      yield [`${field}.outlierDetection`, "a percentage is above 100", "Lower it."];
    if (detection?.consecutiveLocalOriginFailures && !detection.splitExternalLocalOriginErrors)
      yield [
        `${field}.outlierDetection`,
        "it counts local failures that it does not tell apart",
        "Set splitExternalLocalOriginErrors.",
      ];
  }
}
