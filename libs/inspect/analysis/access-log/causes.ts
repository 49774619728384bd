import { causesOfDetails } from "./details.ts";
import { causeOfFlag, UPSTREAM_LOG, type Cause } from "./flags.ts";
import type { LoggedCall } from "./parse.ts";
import { READINGS, type Reading } from "./readings.ts";
import { isBlocked, isInbound, isPassedOn, isToGateway, isUnshared, says } from "./signs.ts";

/** Where the call was meant to go is itself the cause. Its flag then says only that nothing is there. */
// prettier-ignore
const DEAD_ENDS: readonly (readonly [string, Reading])[] = [
  ["UnsharedName", [isUnshared, "The caller dialled a name under the fleet's suffix that is not shared with this cluster or namespace. Such names lead nowhere{at}.", "Check the name. `hopwise explain HOST --from CLUSTER` says why it has no route."]],
  ["OutboundBlocked", [isBlocked, "The proxy blocked a call to a destination{at} that it does not know, as outboundTrafficPolicy REGISTRY_ONLY has it do.", "Declare the host and port in a ServiceEntry or an ExternalService. If one has them, check its exportTo, and the Sidecar's egress hosts."]],
];

const isUpstreams = (call: LoggedCall): boolean =>
  says(/via_upstream/)(call) || (call.details.length === 0 && call.address !== undefined);

/** For an error that no flag accounts for. */
// prettier-ignore
const UNFLAGGED: readonly Reading[] = [
  [says(/direct_response/), "A route answers with this fixed status. No upstream was called.", "If that is not meant, look for directResponse in the VirtualService."],
  [(call) => isUpstreams(call) && isInbound(call), "The status is the application's own answer{at}.", "Look in its log at that time."],
  [(call) => isUpstreams(call) && isPassedOn(call), "The status is the answer of a server outside the mesh{at}.", "Look in that server's log, or at the body of its answer."],
  [(call) => isUpstreams(call) && isToGateway(call), "The status came back through the gateway{at}, from the server in another cluster or from a proxy before it.", UPSTREAM_LOG],
  [isUpstreams, "This proxy found nothing wrong. The status is the answer of the upstream{at}, or of its sidecar.", UPSTREAM_LOG],
  [({ details }) => details.length > 0, "The proxy, or one of its filters, gave this status itself.", "The details name the reason."],
];

const NO_FLAG: Cause = {
  flag: "-",
  name: "NoFlag",
  meaning: "This proxy set no flag. The status is the upstream's own answer, or a route's fixed one.",
  fix: UPSTREAM_LOG,
};

/** These may stand beside any status. */
const HARMLESS = ["DI", "RFCF"];

/** None, for a call that went well. */
export function causesOfLine(call: LoggedCall): Cause[] {
  const ofFlags = call.flags.map(causeOfFlag);
  const [name, [, meaning, fix] = []] = DEAD_ENDS.find(([, [holds]]) => holds(call)) ?? [];
  if (name && meaning && fix) return [{ flag: ofFlags[0]?.flag ?? "-", name, meaning, fix }];
  const causes = [
    ...ofFlags.map((cause) => read(call, READINGS.get(cause.flag), cause)),
    ...causesOfDetails(call.details),
  ];
  if ((call.status ?? 0) < 400 || !causes.every(({ flag }) => HARMLESS.includes(flag))) return causes;
  return [...causes, read(call, UNFLAGGED, NO_FLAG)];
}

function read(call: LoggedCall, readings: readonly Reading[] | undefined, usual: Cause): Cause {
  const [, meaning = usual.meaning, fix = usual.fix] = readings?.find(([holds]) => holds(call)) ?? [];
  return { ...usual, meaning, fix };
}

/** What `{at}` stands for. A call that has an upstream cluster and no address was sent nowhere. */
export function loggedAddressOf(call: LoggedCall): string | undefined {
  const isAboutDialled =
    isBlocked(call) || isUnshared(call) || call.flags.some((each) => /^(NR|NoRouteFound)$/.test(each));
  return call.address ?? (isAboutDialled ? call.dialled : undefined);
}
