import { setMaxListeners } from "node:events";
import { join } from "node:path";
import { Worker } from "node:worker_threads";
import { Registry } from "prom-client";
import { Failure, hostAndPort, Notifier, quoted } from "#base";
import { createLogger, createTracer } from "#platform";
import { DEFAULT_VIP_RANGE, hostOrIp, parseVipRange } from "#model";
import { DEFAULT_TIMING } from "#release";
import { HistoryPool, HubStore, loadSnapshot, recoverDerived, RuleEngine, type PastContext } from "#hub";
import { fleetMetrics } from "../../api/fleet-metrics.ts";
import { runReporter } from "../../api/rules/reporter.ts";
import { openPort, type OpenPort } from "../../api/transport/port.ts";
import { runAudit } from "../../audit/audit.ts";
import { openDistributor, type Distributor } from "../../distributor/distributor.ts";
import { runPlanner } from "../../planner/planner.ts";
import { HUB_SERVICES } from "../arguments.ts";
import { checkApiUsage, mountApi, newApp, tlsOf, type ApiOptions } from "../hub/api.ts";
import { limitGarbage } from "../hub/heap.ts";
import { serveMonitoring } from "../hub/monitoring.ts";
import { reportBreaks, serveUntilRepaired } from "../hub/rescue.ts";
import { keepSnapshots } from "../hub/snapshots.ts";
import { awaitLog, openCoordination } from "../hub/storage.ts";
import { upgradeLog } from "../hub/upgrade.ts";
import { stopOnSignal } from "../lifetime.ts";
import type { LogOptions } from "../open-log.ts";
import { write } from "../output.ts";
import { clearProgress, showProgress } from "../terminal.ts";

/** The build puts it beside this file's chunk. */
const HISTORY_WORKER = new URL("history-worker.js", import.meta.url);

interface Options extends LogOptions, ApiOptions {
  readonly data: string;
  readonly port: number;
  readonly grpcPort: number;
  readonly advertise?: readonly string[];
  readonly ca?: string;
  readonly ruleSecrets?: string;
  readonly redis?: string;
  readonly vipRange: string;
  readonly settle: number;
  readonly edgeCertTtl: number;
  readonly heartbeat: number;
  readonly snapshotEvery: number;
  readonly logLevel: string;
}

export async function runHub(options: Options): Promise<void> {
  checkUsage(options);
  checkApiUsage(options);
  limitGarbage();
  const vipRange = parseVipRange(options.vipRange);
  const stopping = stopOnSignal();
  let store: HubStore | undefined;
  const logger = createLogger(options.logLevel, () => ({ revision: store?.revision }));
  const coordination = await openCoordination(options, logger);
  const tracer = await createTracer("hopwise-hub");
  try {
    const log = await awaitLog(options, logger, stopping.signal);
    if (!log) return;
    try {
      store = new HubStore(log, logger, await loadSnapshot(log, coordination, logger));
      const context = { log, store, coordination, vipRange, logger, tracer, metrics: new Registry() };
      const past = new HistoryPool(context, () => new Worker(HISTORY_WORKER));
      await serve({ ...context, past }, options, stopping).finally(() => past.close());
      logger.info({ revision: store.revision }, "stopped");
    } finally {
      await log.close();
    }
  } finally {
    await Promise.all([coordination.close(), tracer.close()]);
  }
}

function checkUsage({ kafka, redis, advertise = [] }: Options): void {
  if (kafka && !redis) throw new Failure("usage", "A hub on Kafka needs Redis as well.", { fix: "Add --redis URL." });
  if (redis && !kafka)
    throw new Failure("usage", "Redis is for a hub on Kafka.", {
      fix: "Add --kafka BROKERS, or leave out --redis and HOPWISE_REDIS.",
    });
  const wrong = advertise.find((name) => !hostOrIp.safeParse(name).success);
  if (wrong !== undefined)
    throw new Failure("usage", `${quoted(wrong)} is not a host name or an IP address.`, {
      fix: "Give --advertise names with no scheme and no port.",
    });
}

function warnOfOtherRange({ store, vipRange, logger }: PastContext): void {
  const held = store.state.vipIndex.range.get("current")?.text;
  if (held !== undefined && ![held, DEFAULT_VIP_RANGE].includes(vipRange.text))
    logger.warn({ range: held }, "--vip-range is ignored, since the log holds a range: `hopwise vip range` changes it");
}

/** Runs the chosen services until the process is told to stop, or one of them fails. */
async function serve(context: PastContext, options: Options, stopping: AbortController): Promise<void> {
  const { store, logger } = context;
  const { signal } = stopping;
  const services = options.run ?? HUB_SERVICES;
  // Watchers come back after a restart: those from just before it start from the stored snapshot.
  if (services.includes("api")) context.past.checkpoint();
  await store.replay(signal, showProgress).finally(clearProgress);
  if (signal.aborted) return;
  if (services.includes("api")) context.past.checkpoint();

  // Only the topics that a change waits for are read record by record.
  const runsAny = (...names: string[]): boolean => services.some((name) => names.includes(name));
  store.changes.follower.lingers = !runsAny("api", "planner");
  store.plans.follower.lingers = !runsAny("planner", "distributor");
  store.deliveryFollower.lingers = !runsAny("planner");

  const failures: unknown[] = [];
  const supervised = (work: Promise<void>): Promise<void> =>
    work.catch((error: unknown) => {
      failures.push(error);
      stopping.abort();
    });
  // The log is read to the last, so that writes in flight are still answered.
  const reading = new AbortController();
  setMaxListeners(0, reading.signal);
  const following = supervised(store.follow(reading.signal));
  const running: Promise<void>[] = [];
  const app = newApp();
  const secrets = options.ruleSecrets ?? join(options.data, "secrets");
  const rules = new RuleEngine(context, secrets);
  let port: OpenPort | undefined;
  try {
    running.push(supervised(reportBreaks(context, signal)));
    if (store.changes.break) await serveUntilRepaired(context, options, secrets, signal);
    const isUpgraded = await upgradeLog(context, signal);
    if (failures.length > 0) throw failures[0];
    if (!isUpgraded) return;
    running.push(supervised(recoverDerived(store, logger, signal)));
    warnOfOtherRange(context);
    let distributor: Distributor | undefined;
    const isReady = (): boolean => !signal.aborted && (distributor?.isReady() ?? true);
    serveMonitoring(app, context, isReady, services.includes("api") ? fleetMetrics(context) : undefined);
    const grpc = await mountApi(app, context, options, rules);
    if (services.includes("distributor")) {
      distributor = await openDistributor(context, {
        host: options.listen,
        port: options.grpcPort,
        advertise: ["localhost", "127.0.0.1", ...(options.advertise ?? [])],
        authorityFolder: options.ca ?? join(options.data, "ca"),
        certificateMs: options.edgeCertTtl,
        heartbeatMs: options.heartbeat,
      });
      running.push(supervised(distributor.run(signal)));
    }
    await app.ready();
    const tls = tlsOf(options);
    port = await openPort({
      host: options.listen,
      port: options.port,
      tls,
      http: app.server,
      grpc,
      logger,
      metrics: context.metrics,
    });
    if (services.includes("planner"))
      running.push(supervised(runPlanner(context, { ...DEFAULT_TIMING, settleMs: options.settle }, signal)));
    if (services.includes("api")) running.push(supervised(runReporter(rules, signal)));
    if (services.includes("audit")) running.push(supervised(runAudit(context, signal)));
    if (options.redis)
      running.push(
        supervised(
          keepSnapshots(context, { every: options.snapshotEvery, isAudit: services.includes("audit") }, signal),
        ),
      );

    const url = `${tls ? "https" : "http"}://${hostAndPort(options.listen, port.port)}`;
    const edges = distributor && hostAndPort(options.listen, distributor.port);
    logger.info({ revision: store.revision, services, url, edges }, "ready");
    write(`The hub is ready at ${url}${edges ? `, and for edges at ${edges}` : ""}`);
    await new Notifier().wait(Infinity, signal);
  } finally {
    stopping.abort();
    await Promise.all([...running, store.committer.idle()]);
    port?.close();
    await Promise.all([app.close(), store.observer.idle(), rules.adapters.close()]);
    reading.abort();
    await following;
  }
  if (failures.length > 0) throw failures[0];
}
