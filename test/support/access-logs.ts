// A proxy's end of Envoy's access-log service, played by a test. The mesh lab holds the edge to real proxies.
import { once } from "node:events";
import { connect } from "node:http2";
import { createConnection } from "node:net";
import { BinaryWriter, WireType } from "@bufbuild/protobuf/wire";

/** A message from its fields by number. A list repeats its field. */
function encoded(fields): Uint8Array {
  const writer = new BinaryWriter();
  for (const [key, given] of Object.entries(fields)) {
    for (const value of [given ?? []].flat()) {
      if (typeof value === "number") writer.tag(Number(key), WireType.Varint).uint64(value);
      else if (typeof value === "string") writer.tag(Number(key), WireType.LengthDelimited).string(value);
      else
        writer.tag(Number(key), WireType.LengthDelimited).bytes(value instanceof Uint8Array ? value : encoded(value));
    }
  }
  return writer.finish();
}

const address = (text) => text && { 1: { 2: text.split(":")[0], 3: Number(text.split(":")[1]) } };
const time = (ms) => ({ 1: Math.floor(ms / 1000), 2: Math.round((ms % 1000) * 1e6) });
const pairs = (headers = {}) => Object.entries(headers).map(([name, value]) => ({ 1: name, 2: value }));

/** An HTTPAccessLogEntry, with the fields that Envoy fills. `flags` are the numbers of ResponseFlags's fields. */
export function logEntry({ host = "reviews.shop.global", status = 200, ms = 3, tcp = false, ...rest } = {}) {
  const { cluster = `outbound|80||${host};`, upstream, sni, peer, flags = [], path = "/reviews/42?token=hush" } = rest;
  const common = {
    2: address("10.1.0.7:41000"),
    3: address("240.0.0.9:80"),
    4: sni && { 3: sni, 5: peer && { 1: { 1: peer } } },
    5: time(1_900_000_000_000),
    ...Object.fromEntries([6, 7, 8, 9, 10, 11, 12, 23].map((number) => [number, time(ms)])),
    13: address(upstream),
    14: address("10.1.0.7:52000"),
    15: cluster,
    16: Object.fromEntries(flags.map((number) => [number, 1])),
    19: "default",
    20: address("10.1.0.7:41000"),
    26: "0b6f2a0e-5f0b-4f4e-9d55-0c1f6f0f7a11",
    29: 700,
    30: 300,
    33: 6,
  };
  if (tcp) return encoded({ 1: common, 3: { 12: 10 }, 4: { 3: 20 } });
  const request = {
    1: 1,
    2: "http",
    3: host,
    5: path,
    6: "curl/8.5.0",
    9: common[26],
    11: 100,
    12: 10,
    13: pairs(rest.headers),
  };
  const response = { 1: { 1: status }, 2: 200, 3: 20, 5: pairs(rest.trailers), 6: "via_upstream" };
  return encoded({ 1: common, 2: 2, 3: request, 4: response });
}

/** A StreamAccessLogsMessage. `pod` is `NAME.NAMESPACE`. */
export function logMessage(entries, pod?) {
  const identifier = pod && { 1: { 1: `sidecar~10.1.0.7~${pod}~web.svc.cluster.local` }, 2: "http_envoy_accesslog" };
  return encoded({ 1: identifier, 2: { 1: entries } });
}

/** Opens a stream from an address on loopback, in the name of a pod. `ended` gives gRPC's status. */
export function streamAs(pod: string, localAddress: string, port: number) {
  const session = connect(`http://127.0.0.1:${port}`, {
    createConnection: () => createConnection({ host: "127.0.0.1", port, localAddress }),
  }).on("error", () => undefined);
  const call = session.request({
    ":method": "POST",
    ":path": "/envoy.service.accesslog.v3.AccessLogService/StreamAccessLogs",
    "content-type": "application/grpc",
    te: "trailers",
  });
  const ended = new Promise((resolve) => {
    const onHeaders = (headers) => headers["grpc-status"] && resolve(Number(headers["grpc-status"]));
    call.on("response", onHeaders).on("trailers", onHeaders).on("error", resolve).resume();
  });
  const sendBytes = async (message: Uint8Array) => {
    const prefix = Buffer.alloc(5);
    prefix.writeUInt32BE(message.length, 1);
    if (call.destroyed) throw new Error(`The stream of ${pod} has ended: ${await ended}`);
    if (!call.write(Buffer.concat([prefix, message]))) await once(call, "drain");
  };
  const send = (entries) => sendBytes(logMessage(entries, pod));
  return { send, sendBytes, ended, close: () => session.destroy() };
}

export const LOG_PROVIDER = {
  name: "hopwise",
  envoyHttpAls: { service: "hopwise-access-logs.hopwise-system.svc.cluster.local", port: 8473 },
};

const LOG_SERVICE = {
  kind: "Service",
  metadata: { name: "hopwise-access-logs", namespace: "hopwise-system" },
  spec: { ports: [{ port: 8473 }] },
};

export const telemetry = (namespace, accessLogging, name = "logs") => ({
  kind: "Telemetry",
  metadata: { name, namespace },
  spec: { accessLogging },
});

/** What a cluster has where its mesh sends the edge its logs. */
export const LOGGING_MESH = [
  LOG_SERVICE,
  telemetry("istio-system", [{ providers: [{ name: "hopwise" }] }]),
  {
    kind: "ConfigMap",
    metadata: { name: "istio", namespace: "istio-system" },
    data: { mesh: JSON.stringify({ extensionProviders: [LOG_PROVIDER] }) },
  },
];

/** `WORKLOAD-5d8f-x` in the namespace web, of a Deployment. */
export function callerPod(workload, podIP, labels: object = { "security.istio.io/tlsMode": "istio" }) {
  const metadata = {
    name: `${workload}-5d8f-x`,
    namespace: "web",
    labels: { app: workload, version: "v2", "pod-template-hash": "5d8f", ...labels },
    ownerReferences: [{ kind: "ReplicaSet", name: `${workload}-5d8f` }],
  };
  return { kind: "Pod", metadata, spec: { serviceAccountName: workload }, status: { podIP } };
}
