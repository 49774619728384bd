import { CATCH_ALL_ADDRESS, EAST_WEST_PORT, WIRE_SUFFIX } from "#model";
import type { LoggedCall } from "./parse.ts";

/** What a line shows of a call's way, and of how far it came. */
export type Sign = (call: LoggedCall) => boolean;

export function says(pattern: RegExp): Sign {
  return ({ details }) => details.some((each) => pattern.test(each));
}

export function all(...signs: Sign[]): Sign {
  return (call) => signs.every((sign) => sign(call));
}

export function not(sign: Sign): Sign {
  return (call) => !sign(call);
}

function inCluster(pattern: RegExp): Sign {
  return ({ upstream = "" }) => pattern.test(upstream);
}

export const isTcp: Sign = (call) => call.isTcp;
export const hasSni: Sign = ({ serverName }) => serverName !== undefined;

/** From a sidecar to the application beside it. */
export const isInbound = inCluster(/^inbound\||^InboundPassthroughCluster/);
/** To an address that the mesh does not know. */
export const isPassedOn = inCluster(/^PassthroughCluster/);
export const isBlocked: Sign = (call) => inCluster(/^BlackHoleCluster/)(call) || call.route === "block_all";
export const isUnshared: Sign = ({ dialled, address, upstream }) =>
  [dialled, address].some((each) => each?.startsWith(`${CATCH_ALL_ADDRESS}:`)) ||
  /\|\*\.(global|clusterset\.local);?$/.test(upstream ?? "");
export const hasSubset = inCluster(/^outbound\|\d+\|[^|]+\||^outbound_\.\d+_\.[^_]+_\./);
/** A service of Kubernetes' own, with no subset. */
export const isWholeService = inCluster(/^outbound\|\d+\|\|.*\.svc\.(?!clusterset\.)/);
export const isNamedHost = inCluster(/^outbound\|/);
export const isToSharedHost = inCluster(/\.(global|clusterset\.local|hopwise\.internal);?$/);

/** The line is an east-west gateway's, which passes the caller's TLS on unread. */
export const isRelayed = inCluster(/^outbound_\./);
export const isToGateway: Sign = ({ address }) => address?.endsWith(`:${EAST_WEST_PORT}`) ?? false;
export const isAtGateway: Sign = ({ dialled }) => dialled?.endsWith(`:${EAST_WEST_PORT}`) ?? false;
export const hasWireName: Sign = ({ serverName }) => serverName?.endsWith(`.${WIRE_SUFFIX}`) ?? false;

/** A gRPC call has the status 200 however it fails, so the details count first. */
export const isAnswering: Sign = (call) =>
  says(/after_response_started/)(call) || (!says(/before_response_started/)(call) && (call.status ?? 500) < 400);

/** A refused handshake, and a connection that was closed just as it was reused, fail at once. */
export const isLate: Sign = ({ durationMs = 0 }) => durationMs >= 1000;

export const isRefused = says(/connect[_ ]error:[_ ](111\b|Connection[_ ]refused)/i);
export const saysUnreachable = says(/connect[_ ]error:[_ ](1(01|13)\b|No[_ ]route|Network[_ ]is[_ ]unreachable)/i);
export const isOutOfSockets = says(/error:[_ ](24\b|99\b|Too[_ ]many[_ ]open|Cannot[_ ]assign)|socket[_ ]creation/i);
export const isInHandshake = says(/TLS[_ ]error|WRONG_VERSION_NUMBER|CERTIFICATE_VERIFY_FAILED/);
export const isReset = says(/Connection[_ ]reset[_ ]by[_ ]peer|connect[_ ]error:[_ ]104\b/);
/** Istio waits 10 s for a connection, and Hopwise 2 s. Nothing else takes that long and leaves no reason. */
export const isTimedOut: Sign = (call) =>
  says(/connection[_ ]timeout|connect[_ ]error:[_ ](110\b|Connection[_ ]timed)/i)(call) ||
  ((call.durationMs ?? 0) >= 1900 && !isInHandshake(call) && !says(/connect[_ ]error/)(call));
