import type { FastifyInstance } from "fastify";
import { Gauge } from "prom-client";
import { processGauges, TOPIC_NAMES } from "#platform";
import type { HubContext } from "#hub";
import { tokenIn } from "../../api/transport/gate.ts";

/** Health and metrics need no token. Without one they name no resource but rules and handlers, and what those put into labels. */
export function serveMonitoring(
  app: FastifyInstance,
  { store, log, metrics }: HubContext,
  isReady: () => boolean,
  ofFleet?: (token: string | undefined) => Promise<string>,
): void {
  const registers = [metrics];
  const gauge = processGauges(metrics);
  gauge("hopwise_revision", "The latest revision that this process has read.", () => store.revision);
  gauge("hopwise_planning_lag_revisions", "Revisions that no plan has dealt with yet.", () =>
    Math.max(0, store.revision - store.releases.plannedRevision),
  );
  gauge(
    "hopwise_held_services",
    "Services with routes that are held back.",
    () => [...store.releases.services.values()].filter(({ holds }) => holds.length > 0).length,
  );
  gauge("hopwise_log_up", "1 while the log answers.", () => Number(store.isAnswering));
  gauge("hopwise_log_writes_stopped", "1 while a damaged commit stops all writes.", () =>
    Number(store.changes.break !== undefined),
  );
  const setAside: Gauge = new Gauge({
    name: "hopwise_log_set_aside_records",
    help: "Damaged and stray records of a topic that this process has read.",
    labelNames: ["topic"],
    registers,
    collect: () => TOPIC_NAMES.forEach((topic) => setAside.set({ topic }, store.setAside[topic])),
  });

  const followers = {
    changes: store.changes.follower,
    plans: store.plans.follower,
    deliveries: store.deliveryFollower,
  };
  const lag: Gauge = new Gauge({
    name: "hopwise_log_lag_records",
    help: "Records of a topic that this process has not read. Absent while the log does not answer.",
    labelNames: ["topic"],
    registers,
    async collect() {
      lag.reset();
      await Promise.allSettled(
        TOPIC_NAMES.map(async (topic) =>
          lag.set({ topic }, Math.max(0, (await log.topics[topic].end()) - followers[topic].offset)),
        ),
      );
    },
  });

  app.get("/healthz", () => "ok\n");
  app.get("/readyz", async (_, reply) =>
    isReady() && (await store.sync()) ? "ok\n" : reply.code(503).send("not ready\n"),
  );
  app.get("/metrics", async ({ headers }, reply) => {
    const parts = await Promise.all([metrics.metrics(), ofFleet?.(tokenIn(headers.authorization))]);
    return reply.type(metrics.contentType).send(parts.join(""));
  });
}
