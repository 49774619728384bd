import { canonicalIp } from "#base";
import { isServiceKey, parseServiceKey, type Attributes, type TrafficAttribute, type Value } from "#model";
import { grpcStatusOf, type StreamedEntry } from "./access-entry.ts";
import type { ProxyPod, Sighting } from "./sighting.ts";

/** A call at its caller or at its provider, with all that is known of it there. */
export interface SeenCall {
  readonly entry: StreamedEntry;
  readonly sighting: Sighting;
  readonly pod: ProxyPod;
  readonly cluster: string;
  readonly trustDomain: string | undefined;
}

type Reader = (call: SeenCall) => Value | undefined;

const isOutbound = ({ sighting }: SeenCall): boolean => sighting.side === "caller";

function bySide(atCaller: Reader | undefined, atProvider?: Reader): Reader {
  return (call) => (isOutbound(call) ? atCaller : atProvider)?.(call);
}

/** An empty text is absent, so that a default takes its place. */
function ofHttp(read: (entry: StreamedEntry) => Value | undefined): Reader {
  return ({ entry }) => {
    const value = entry.isHttp ? read(entry) : undefined;
    return value === "" ? undefined : value;
  };
}

function ofTcp(read: (entry: StreamedEntry) => Value): Reader {
  return ({ entry }) => (entry.isHttp ? undefined : read(entry));
}

function ofService(part: "name" | "namespace"): Reader {
  return ({ sighting: { destination } }) =>
    isServiceKey(destination.service) ? parseServiceKey(destination.service)[part] : undefined;
}

function present(headers: [string, string][]): Value {
  return Object.fromEntries(headers.filter(([, value]) => value !== ""));
}

const POD = {
  name: ({ pod }) => pod.name,
  uid: ({ pod }) => `kubernetes://${pod.name}.${pod.namespace}`,
  namespace: ({ pod }) => pod.namespace,
  workload: ({ pod }) => pod.workload,
  labels: ({ pod }) => pod.labels,
  ip: ({ pod }) => pod.address,
  principal: ({ pod, trustDomain }) => trustDomain && `${trustDomain}/ns/${pod.namespace}/sa/${pod.account}`,
  service: ({ pod: { labels, workload, namespace } }) =>
    `${labels["service.istio.io/canonical-name"] ?? labels.app ?? workload}.${namespace}`,
} satisfies Record<string, Reader>;

const callersNamespace: Reader = ({ sighting }) => sighting.namespace;
const principal = bySide(POD.principal, ({ entry }) => entry.peer.slice("spiffe://".length));
const host: Reader = ({ sighting, entry }) =>
  sighting.destination.host ?? (entry.authority.replace(/:\d+$/, "") || undefined);
const protocol: Reader = ({ entry }) => (entry.isHttp ? (grpcStatusOf(entry) ? "grpc" : "http") : "tcp");
const endedAt = (entry: StreamedEntry): number => Math.round(entry.startedAt + entry.durationMs);

const READERS: Readonly<Record<string, Reader>> = {
  "context.event": () => "traffic",
  "context.time": ({ entry }) => endedAt(entry),
  "cluster.name": ({ cluster }) => cluster,
  "source.user": principal,
  "source.ip": bySide(POD.ip),
  "request.headers": ofHttp((entry) =>
    present([
      ["user-agent", entry.userAgent],
      ["referer", entry.referer],
      ["x-request-id", entry.requestId],
      ...entry.requestHeaders,
    ]),
  ),
  ...({
    "context.protocol": protocol,
    "context.reporter.kind": (call) => (isOutbound(call) ? "outbound" : "inbound"),
    "context.proxy_error_code": ({ entry }) => entry.flags.join() || undefined,
    "api.protocol": (call) => (call.entry.isHttp ? protocol(call) : undefined),
    "source.name": bySide(POD.name),
    "source.uid": bySide(POD.uid),
    "source.labels": bySide(POD.labels),
    "source.namespace": callersNamespace,
    "source.principal": principal,
    "source.service": bySide(POD.service),
    "source.workload.name": bySide(POD.workload),
    "source.workload.namespace": callersNamespace,
    "destination.ip": bySide(({ entry }) => canonicalIp(entry.dialled.address), POD.ip),
    "destination.port": ({ entry }) => entry.dialled.port,
    "destination.hop": ({ sighting }) => sighting.hop || undefined,
    "destination.name": bySide(undefined, POD.name),
    "destination.uid": bySide(undefined, POD.uid),
    "destination.labels": bySide(undefined, POD.labels),
    "destination.namespace": ofService("namespace"),
    "destination.principal": bySide(undefined, POD.principal),
    "destination.service": host,
    "destination.service.host": host,
    "destination.service.name": ofService("name"),
    "destination.service.namespace": ofService("namespace"),
    "destination.workload.name": bySide(undefined, POD.workload),
    "destination.workload.namespace": bySide(undefined, POD.namespace),
    "request.time": ofHttp((entry) => Math.round(entry.startedAt)),
    "request.id": ofHttp((entry) => entry.requestId),
    "request.method": ofHttp((entry) => entry.method),
    "request.scheme": ofHttp((entry) => entry.scheme),
    "request.host": ofHttp((entry) => entry.authority),
    "request.path": ofHttp((entry) => entry.path),
    "request.url_path": ofHttp((entry) => entry.path.split("?", 1)[0]),
    "request.useragent": ofHttp((entry) => entry.userAgent),
    "request.referer": ofHttp((entry) => entry.referer),
    "request.size": ofHttp((entry) => entry.requestBodyBytes),
    "request.total_size": ofHttp((entry) => entry.requestHeaderBytes + entry.requestBodyBytes),
    "response.time": ofHttp(endedAt),
    "response.code": ofHttp((entry) => entry.status),
    "response.grpc_status": ofHttp(grpcStatusOf),
    "response.duration": ofHttp((entry) => entry.durationMs),
    "response.headers": ofHttp((entry) => present(entry.responseHeaders)),
    "response.size": ofHttp((entry) => entry.responseBodyBytes),
    "response.total_size": ofHttp((entry) => entry.responseHeaderBytes + entry.responseBodyBytes),
    "connection.mtls": bySide(undefined, () => true),
    "connection.duration": ofTcp((entry) => entry.durationMs),
    "connection.received.bytes": ofTcp((entry) => entry.requestBodyBytes),
    "connection.sent.bytes": ofTcp((entry) => entry.responseBodyBytes),
  } satisfies Record<TrafficAttribute, Reader>),
};

const BY_NAME = new Map(Object.entries(READERS));

/** Each is worked out only if a rule reads it. */
export function attributesOfCall(call: SeenCall): Attributes {
  return { get: (name) => BY_NAME.get(name)?.(call) };
}
