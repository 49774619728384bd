// The thread that reads access logs and runs rules on them, so that no flood of them delays the edge's own work.
import { parentPort, workerData, type MessagePort } from "node:worker_threads";
import { Counter, Gauge, Registry } from "prom-client";
import { messageOf } from "#base";
import { createLogger, giveWayToLoops, sparingly } from "#platform";
import { Intake } from "./intake.ts";
import { LogServer } from "./log-server.ts";
import { Questions, type FromWorker, type KnownProxy, type ToWorker, type WorkerSettings } from "./messages.ts";
import type { RequestReporter } from "./request-reporter.ts";

function readLogs(parent: MessagePort, { cluster, port, secretsFolder, logLevel }: WorkerSettings): void {
  giveWayToLoops();

  const post = (message: FromWorker): void => parent.postMessage(message);
  const logger = createLogger(logLevel);
  const warn = sparingly(
    (message, details) => logger.warn(details, message),
    () => performance.now(),
  );
  const metrics = new Registry();
  const intake = new Intake(cluster, metrics);
  const identities = new Questions<KnownProxy | undefined>();
  let reporter: RequestReporter | undefined;
  let refused = 0;

  const refusals = new Counter({
    name: "hopwise_edge_access_log_refusals_total",
    help: "Access-log streams that came from no proxy of this cluster, or found no room.",
    registers: [metrics],
  });
  const server = new LogServer({
    identify: (claim) => identities.ask((id) => post({ type: "identify", id, claim })),
    take: (entries, proxy) => intake.take(entries, proxy),
    onRefusal(address, reason) {
      refused++;
      refusals.inc();
      warn("refused a stream of access logs", { address, reason });
    },
  });
  const streaming: Gauge = new Gauge({
    name: "hopwise_edge_access_log_proxies",
    help: "Pods that have an access-log stream open to this edge.",
    registers: [metrics],
    collect: () => streaming.set(server.streaming),
  });

  /** The language of rules is loaded only where there are some. */
  async function followRules(resources: readonly string[]): Promise<void> {
    if (!reporter && resources.length === 0) return;
    const running = (reporter ??= new (await import("./request-reporter.ts")).RequestReporter(
      metrics,
      logger,
      secretsFolder,
    ));
    try {
      running.follow(resources);
    } catch (error) {
      logger.error({ reason: messageOf(error) }, "cannot read the rules on requests: keeping the former ones");
    }
    intake.onCalls = resources.length > 0 ? (calls) => running.report(calls) : undefined;
  }

  async function receive(message: ToWorker): Promise<void> {
    switch (message.type) {
      case "directory":
        return intake.follow(message.directory);
      case "rules":
        return followRules(message.resources);
      case "identified":
        return identities.answer(message.id, message.proxy);
      case "endSpan":
        post({ type: "span", span: { ...intake.endSpan(message.endsMinute), streaming: server.streaming, refused } });
        refused = 0;
        return;
      case "scrape":
        return post({ type: "scraped", id: message.id, text: await metrics.metrics() });
    }
  }

  // In order: a stream is read only once it is identified, and by then the directory and the rules are here.
  let received = server.listen(port).then((bound) => logger.info({ port: bound }, "taking access logs"));
  parent.on("message", (message: ToWorker) => void (received = received.then(() => receive(message))));
}

if (parentPort) readLogs(parentPort, workerData as WorkerSettings);
