import { randomUUID } from "node:crypto";
import { Counter, Gauge } from "prom-client";
import { sleep } from "../../../libs/base/async.ts";
import { digestOf } from "../../../libs/rules/handlers.ts";
import { rulebookOf } from "../../../libs/rules/rulebook.ts";
import { Courier } from "./courier.ts";
import type { Engine } from "./engine.ts";
import { Pages, positionOf } from "./pages.ts";

/** Reports go in rounds, so that a change finds no work of theirs in its way, and a burst makes few calls. */
const ROUND_MS = 500;
const LEASE = "reports";
const LEASE_MS = 10_000;

/** Sends the reports while this process has the lease, and closes the adapters that the rules no longer have. */
export async function runReporter(engine: Engine, signal: AbortSignal): Promise<void> {
  const { context, adapters } = engine;
  const { ledger, coordination, metrics } = context;
  const holder = randomUUID();
  const couriers = new Map<string, Courier>();
  const leaving = new Map<string, Promise<void>>();
  const dismiss = (name: string, courier: Courier, saves: boolean): void => {
    const stopped = courier.stop(saves).then(() => void (leaving.get(name) === stopped && leaving.delete(name)));
    couriers.delete(name);
    leaving.set(name, stopped);
  };

  const sent = new Counter({
    name: "hopwise_reports_total",
    help: "Reports that a handler has taken.",
    labelNames: ["handler"],
    registers: [metrics],
  });
  const lag: Gauge = new Gauge({
    name: "hopwise_report_lag_seconds",
    help: "The age of the oldest event that is still being sent to a handler.",
    labelNames: ["handler"],
    registers: [metrics],
    collect() {
      lag.reset();
      const now = Date.now();
      for (const [handler, { busySince = now }] of couriers) lag.set({ handler }, Math.max(0, now - busySince) / 1000);
    },
  });
  const office = {
    engine,
    pages: new Pages(context),
    onSent: (handler: string, reports: number): void => sent.inc({ handler }, reports),
  };

  for (let heldUntil = 0; !signal.aborted; await sleep(ROUND_MS, signal)) {
    if (rulebookOf(ledger.state.fleet).feeds.size > 0 && ledger.isCurrent) {
      const askedAt = performance.now();
      const holds = await coordination.holdLease(LEASE, holder, LEASE_MS).catch(() => undefined);
      if (holds !== undefined) heldUntil = holds ? askedAt + LEASE_MS / 2 : 0;
    }
    const leads = performance.now() < heldUntil;
    const { feeds, handlers } = rulebookOf(ledger.state.fleet);
    if (!leads && couriers.size > 0) adapters.resign();
    for (const [name, courier] of couriers) {
      const feed = feeds.get(name);
      if (!leads || !feed || digestOf(feed.handler) !== courier.digest) dismiss(name, courier, leads && Boolean(feed));
    }
    adapters.keepOnly(handlers.values());
    office.pages.forget();
    const end = positionOf(ledger);
    for (const [name, feed] of leads ? feeds : []) {
      const courier = couriers.get(name) ?? new Courier(name, digestOf(feed.handler), office, leaving.get(name));
      couriers.set(name, courier);
      courier.wake({ feed, end });
    }
  }
  const led = couriers.size > 0;
  for (const [name, courier] of couriers) dismiss(name, courier, true);
  await Promise.all(leaving.values());
  if (led) await coordination.releaseLease(LEASE, holder).catch(() => undefined);
}
