import { once } from "node:events";
import { mkdir } from "node:fs/promises";
import { createServer, type Server } from "node:http";
import { join } from "node:path";
import { cannotListen, Failure, messageOf } from "#base";
import { createLogger, createTracer, HubLink, lockFolder, parseJoinToken, type Logger } from "#platform";
import { isDnsLabel } from "#model";
import { scopeOf } from "#sync";
import { runEdge, type EdgeOptions, type Vitals } from "../../edge/edge.ts";
import { fileStore, folderBackend } from "../../edge/folder-backend.ts";
import { keepHeapSmall } from "../../edge/heap.ts";
import { HopWatcher } from "../../edge/hop-watcher.ts";
import type { Account } from "../../edge/identity.ts";
import { TrafficWatch } from "../../edge/traffic/traffic-watch.ts";
import { stopOnSignal } from "../lifetime.ts";

interface Options {
  readonly hub: string;
  readonly joinToken?: string;
  readonly cluster?: string;
  readonly hubFingerprint?: string;
  readonly accountTokenFile?: string;
  readonly data?: string;
  readonly out?: string;
  readonly probe?: boolean;
  readonly kubeconfig?: string;
  readonly context?: string;
  readonly namespace: string;
  readonly gatewaySelector?: Record<string, string>;
  readonly istioNamespace: string;
  readonly serviceExports?: boolean;
  readonly dnsZone: boolean;
  readonly watchHops: boolean;
  readonly machineAccounts?: string[];
  readonly accessLogPort?: number;
  readonly ruleSecrets?: string;
  readonly healthPort?: number;
  readonly logLevel: string;
}

export async function runEdgeCommand(options: Options): Promise<void> {
  keepHeapSmall();
  const { signal } = stopOnSignal();
  const link = new HubLink(options.hub);
  const token = options.joinToken ? parseJoinToken(options.joinToken) : undefined;
  const account = accountOf(options);
  const cluster = (token ?? account)?.cluster;
  const dataFolder = options.data ?? (cluster && join(".hopwise", "edges", cluster));
  if (dataFolder === undefined) {
    throw new Failure("usage", "The edge needs a join token, or the data folder of an edge that has joined.", {
      fix: "Give --join-token or --data.",
    });
  }
  const logger = createLogger(options.logLevel);
  const watcher = options.out === undefined && options.watchHops ? new HopWatcher(logger) : undefined;
  const place = await placeOf(options, dataFolder, logger, watcher);
  await mkdir(dataFolder, { recursive: true, mode: 0o700 });
  const unlock = await lockFolder(dataFolder);
  const tracer = await createTracer("hopwise-edge");
  const vitals: Vitals = { isConnected: false };
  const onConnection = (isConnected: boolean): void => {
    vitals.isConnected = isConnected;
    watcher?.noteHub(isConnected);
  };
  const { accessLogPort: port, ruleSecrets: secretsFolder = join(dataFolder, "secrets") } = options;
  const traffic = port === undefined ? undefined : new TrafficWatch({ port, secretsFolder, dataFolder, logger });
  let health: Server | undefined;
  try {
    if (options.healthPort !== undefined) health = await serveHealth(options.healthPort, vitals, watcher, traffic);
    await runEdge(
      { ...place, link, token, account, dataFolder, logger, tracer, vitals, traffic, onConnection },
      signal,
    );
  } finally {
    health?.close().closeAllConnections();
    await Promise.all([tracer.close(), unlock()]);
  }
}

function accountOf({
  cluster,
  hubFingerprint: fingerprint,
  accountTokenFile: tokenFile,
}: Options): Account | undefined {
  if ((cluster ?? fingerprint ?? tokenFile) === undefined) return undefined;
  if (cluster && isDnsLabel(cluster) && fingerprint && /^[0-9a-f]{64}$/.test(fingerprint) && tokenFile)
    return { cluster, fingerprint, tokenFile };
  throw new Failure(
    "usage",
    "To join with a service account takes --cluster, --hub-fingerprint and --account-token-file.",
    {
      fix: "Give the Cluster's name, the first line of `hopwise ca list`, and the projected token's file.",
    },
  );
}

async function placeOf(
  options: Options,
  dataFolder: string,
  logger: Logger,
  watcher: HopWatcher | undefined,
): Promise<Pick<EdgeOptions, "store" | "mayProbe" | "openBackend">> {
  const { out } = options;
  if (out !== undefined) {
    return {
      store: fileStore(join(dataFolder, "identity.json")),
      mayProbe: options.probe === true,
      openBackend: (cluster) => Promise.resolve(folderBackend(out, cluster)),
    };
  }
  const { connectKubernetes, IDENTITY_SECRET, openKubernetesBackend, secretStore } =
    await import("../../edge/kubernetes/backend.ts");
  const client = await connectKubernetes(options);
  return {
    store: secretStore(client, options.namespace, IDENTITY_SECRET),
    mayProbe: true,
    async openBackend(cluster) {
      const backend = {
        ...options,
        logger,
        watcher,
        hubHosts: options.hub.split(",").map((each) => each.trim().replace(/:\d+$/, "")),
      };
      const accounts = options.machineAccounts;
      if (!accounts) return openKubernetesBackend(client, backend);
      const { Registrar } = await import("../../edge/kubernetes/machines/registrar.ts");
      const machines = new Registrar({ client, scope: scopeOf(options), cluster, accounts, logger });
      return openKubernetesBackend(client, { ...backend, machines });
    },
  };
}

/** An edge without a hub is alive, and keeps its cluster's routes in force. It is only not ready. */
async function serveHealth(
  port: number,
  vitals: Vitals,
  watcher: HopWatcher | undefined,
  traffic: TrafficWatch | undefined,
): Promise<Server> {
  const metrics = (await import("../../edge/metrics.ts")).edgeMetrics(vitals, watcher);
  const server = createServer(({ url }, response) => {
    if (url === "/metrics")
      return void Promise.all([metrics.metrics(), traffic?.scrape()]).then((texts) =>
        response.setHeader("content-type", metrics.contentType).end(texts.join("")),
      );
    const status = url === "/healthz" ? 200 : url === "/readyz" ? (vitals.isConnected ? 200 : 503) : 404;
    response.writeHead(status).end(status === 503 ? "not connected to the hub\n" : status === 200 ? "ok\n" : "");
  });
  await once(server.listen(port), "listening").catch((error: unknown) => {
    throw cannotListen("*", port, "--health-port", messageOf(error));
  });
  return server;
}
