import { X509Certificate } from "node:crypto";
import { readFile } from "node:fs/promises";
import type { Server as HttpServer } from "node:http";
import { createServer as createTcpServer, type AddressInfo, type Server, type Socket } from "node:net";
import { createServer as createTlsServer, createSecureContext, type SecureContextOptions } from "node:tls";
import { ServerCredentials, type Server as GrpcServer } from "@grpc/grpc-js";
import { Gauge, type Registry } from "prom-client";
import { cannotListen, decodeText, Failure, messageOf } from "#base";
import type { Logger } from "#platform";

export interface TlsFiles {
  readonly cert: string;
  readonly key: string;
}

export interface PortOptions {
  readonly host: string;
  readonly port: number;
  readonly tls: TlsFiles | undefined;
  readonly http: HttpServer;
  readonly grpc: GrpcServer | undefined;
  readonly logger: Logger;
  readonly metrics?: Registry;
}

export interface OpenPort {
  readonly port: number;
  close(): void;
}

const FIRST_BYTES_MS = 20_000;
const RELOAD_MS = 2000;

/** One port for REST, which is HTTP/1.1, and for gRPC, which is HTTP/2: so there is one address, and one certificate. */
export async function openPort({ host, port, tls, http, grpc, ...telemetry }: PortOptions): Promise<OpenPort> {
  const injector = grpc?.createConnectionInjector(ServerCredentials.createInsecure());
  const handOver = (socket: Socket, isHttp2: boolean): void => {
    if (!isHttp2) http.emit("connection", socket.resume());
    else if (injector) injector.injectConnection(socket);
    else socket.destroy();
  };
  const server = tls ? await tlsServer(tls, handOver, telemetry) : createTcpServer((socket) => sniff(socket, handOver));
  const sockets = new Set<Socket>();
  server.on("connection", (socket: Socket) => {
    sockets.add(socket.setNoDelay());
    socket.on("error", () => undefined).on("close", () => sockets.delete(socket));
  });
  await new Promise<void>((resolve, reject) => {
    server
      .once("error", (error) => reject(cannotListen(host, port, "--port", messageOf(error))))
      .listen(port, host, resolve);
  });
  // Node starts the timers that end slow requests on this event.
  http.emit("listening");
  return {
    port: (server.address() as AddressInfo).port,
    close() {
      server.close();
      grpc?.forceShutdown();
      for (const socket of sockets) socket.destroy();
    },
  };
}

/** HTTP/2 opens with `PRI`, which is no method of HTTP/1.1. */
function sniff(socket: Socket, handOver: (socket: Socket, isHttp2: boolean) => void): void {
  const giveUp = setTimeout(() => socket.destroy(), FIRST_BYTES_MS).unref();
  const look = (): void => {
    const first = socket.read(3) as Buffer | null;
    if (!first) return;
    clearTimeout(giveUp);
    socket.off("readable", look).unshift(first);
    handOver(socket, first.toString("latin1") === "PRI");
  };
  socket.on("readable", look);
}

async function tlsServer(
  files: TlsFiles,
  handOver: (socket: Socket, isHttp2: boolean) => void,
  { logger, metrics }: Pick<PortOptions, "logger" | "metrics">,
): Promise<Server> {
  let current = await loadPair(files);
  const expiry: Gauge = new Gauge({
    name: "hopwise_api_certificate_expiry_seconds",
    help: "How long the certificate that the API serves still lasts. Absent without `--tls-cert`.",
    registers: metrics ? [metrics] : [],
    collect: () => expiry.set((Date.parse(new X509Certificate(current.cert).validTo) - Date.now()) / 1000),
  });
  // Browsers and curl offer both protocols, and so get HTTP/1.1. Only gRPC's clients offer HTTP/2 alone.
  const server = createTlsServer(
    { ...current, ALPNProtocols: ["http/1.1", "h2"], handshakeTimeout: FIRST_BYTES_MS },
    (socket) =>
      handOver(
        socket.on("error", () => undefined),
        socket.alpnProtocol === "h2",
      ),
  );
  let complaint: string | undefined;
  const reload = async (): Promise<void> => {
    try {
      const next = await loadPair(files);
      complaint = undefined;
      if (next.cert === current.cert && next.key === current.key) return;
      server.setSecureContext((current = next));
      logger.info("loaded the API's new certificate");
    } catch (error) {
      if (complaint !== messageOf(error))
        logger.warn({ reason: (complaint = messageOf(error)) }, "keeping the API's last certificate");
    }
  };
  const timer = setInterval(() => void reload(), RELOAD_MS).unref();
  return server.on("close", () => clearInterval(timer));
}

async function loadPair(files: TlsFiles): Promise<SecureContextOptions & { cert: string }> {
  try {
    const pair = {
      cert: decodeText(await readFile(files.cert)),
      key: decodeText(await readFile(files.key)),
      minVersion: "TLSv1.2" as const,
    };
    if (pair.cert.trim() === "" || pair.key.trim() === "") throw new Error("a file is empty");
    createSecureContext(pair);
    return pair;
  } catch (error) {
    throw new Failure("usage", `Cannot use ${files.cert} with ${files.key}: ${messageOf(error)}`, {
      fix: "Give a certificate chain and its unencrypted key, as PEM.",
    });
  }
}
