import { ServerCredentials, status, type sendUnaryData, type Server, type ServerReadableStream } from "@grpc/grpc-js";
import { cannotListen, hostAndPort, listenAddress, messageOf } from "#base";
import { newServer } from "#platform";
import { readBatch, type LogBatch, type ProxyClaim } from "#sync";
import type { KnownProxy } from "./messages.ts";

/** Each has a connection of its own, whose memory lies outside the thread's limit. */
const MOST_STREAMS = 3000;
/** A proxy has one for each of its threads. */
const MOST_FROM_ONE_ADDRESS = 128;
const FIRST_MESSAGE_MS = 10_000;

const STREAM_ACCESS_LOGS = {
  path: "/envoy.service.accesslog.v3.AccessLogService/StreamAccessLogs",
  requestStream: true,
  responseStream: false,
  requestDeserialize: readBatch,
  responseSerialize: () => Buffer.alloc(0),
  requestSerialize: () => Buffer.alloc(0),
  responseDeserialize: () => ({}),
};

export interface LogReceiver {
  identify(claim: ProxyClaim): Promise<KnownProxy | undefined>;
  take(entries: LogBatch["entries"], from: KnownProxy): void;
  onRefusal(address: string, reason: string): void;
}

type Call = ServerReadableStream<LogBatch, object>;

/** Envoy's access-log service, for the proxies of this cluster. */
export class LogServer {
  readonly #receiver: LogReceiver;
  readonly #server: Server;
  readonly #streams = new Map<Call, { readonly address: string; proxy?: KnownProxy }>();
  readonly #byAddress = new Map<string, number>();

  constructor(receiver: LogReceiver) {
    this.#receiver = receiver;
    this.#server = newServer({
      // Envoy sends 16 KiB at a time.
      "grpc.max_receive_message_length": 2 ** 20,
      "grpc.max_connection_idle_ms": FIRST_MESSAGE_MS,
      "grpc.keepalive_time_ms": 60_000,
      "grpc.enable_channelz": 0,
    });
    const streamAccessLogs = (call: Call, reply: sendUnaryData<object>): void => this.#accept(call, reply);
    this.#server.addService({ streamAccessLogs: STREAM_ACCESS_LOGS }, { streamAccessLogs });
  }

  /** How many pods have a stream. */
  get streaming(): number {
    return new Set([...this.#streams.values()].flatMap(({ proxy }) => proxy?.pod.address ?? [])).size;
  }

  listen(port: number): Promise<number> {
    const host = listenAddress("::");
    return new Promise((resolve, reject) =>
      this.#server.bindAsync(hostAndPort(host, port), ServerCredentials.createInsecure(), (error, bound) =>
        error ? reject(cannotListen(host, port, "--access-log-port", messageOf(error))) : resolve(bound),
      ),
    );
  }

  #accept(call: Call, reply: sendUnaryData<object>): void {
    const address = call
      .getPeer()
      .replace(/:\d+$/, "")
      .replace(/^\[|\]$/g, "");
    const refuse = (code: status, details: string): void => {
      this.#forget(call);
      this.#receiver.onRefusal(address, details);
      reply({ code, details });
    };
    const fromThere = this.#byAddress.get(address) ?? 0;
    if (this.#streams.size >= MOST_STREAMS || fromThere >= MOST_FROM_ONE_ADDRESS)
      return refuse(status.RESOURCE_EXHAUSTED, "The edge has too many streams.");
    const stream: { address: string; proxy?: KnownProxy } = { address };
    this.#streams.set(call, stream);
    this.#byAddress.set(address, fromThere + 1);

    const timer = setTimeout(() => refuse(status.DEADLINE_EXCEEDED, "The stream sent nothing."), FIRST_MESSAGE_MS);
    const onEnd = (): void => {
      clearTimeout(timer);
      this.#forget(call);
    };
    call.on("close", onEnd).on("cancelled", onEnd).on("error", onEnd);
    call.once("data", ({ nodeId, entries }: LogBatch) => {
      clearTimeout(timer);
      call.pause();
      void this.#receiver.identify({ nodeId, address }).then((proxy) => {
        if (!proxy) return refuse(status.PERMISSION_DENIED, "This cluster has no such proxy at that address.");
        stream.proxy = proxy;
        this.#receiver.take(entries, proxy);
        call.on("data", (batch: LogBatch) => this.#receiver.take(batch.entries, proxy));
        if (call.readableEnded) reply(null, {});
        else call.on("end", () => reply(null, {})).resume();
      });
    });
  }

  #forget(call: Call): void {
    const address = this.#streams.get(call)?.address;
    if (address === undefined) return;
    this.#streams.delete(call);
    const left = (this.#byAddress.get(address) ?? 0) - 1;
    if (left > 0) this.#byAddress.set(address, left);
    else this.#byAddress.delete(address);
  }
}
