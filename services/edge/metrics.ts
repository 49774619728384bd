import { Counter, Gauge, Registry } from "prom-client";
import { processGauges } from "#platform";
import { dialKey } from "#sync";
import type { Vitals } from "./edge.ts";
import type { HopWatcher } from "./hop-watcher.ts";

/** Any pod of the cluster can read them, so they name nothing. Only those of rules do. */
export function edgeMetrics(vitals: Vitals, watcher: HopWatcher | undefined): Registry {
  const registry = new Registry();
  const registers = [registry];
  const gauge = processGauges(registry);
  gauge("hopwise_edge_connected", "1 while this edge has a stream to the hub.", () => Number(vitals.isConnected));
  gauge(
    "hopwise_edge_certificate_expiry_seconds",
    "How long this edge's certificate still lasts.",
    () => ((vitals.certificateExpiry?.() ?? NaN) - Date.now()) / 1000,
  );
  gauge(
    "hopwise_edge_stranded_groups",
    "Next-hop groups in which every hop is dead, so that their calls have no live path.",
    () => watcher?.states.filter((members) => members.every(({ state }) => state === "dead")).length ?? 0,
  );
  const hops: Gauge = new Gauge({
    name: "hopwise_edge_next_hops",
    help: "The addresses of this cluster's next hops that are alive, dead, or unknown since they have never answered the edge.",
    labelNames: ["state"],
    registers,
    collect() {
      for (const state of ["alive", "dead", "unknown"]) hops.set({ state }, 0);
      const states = new Map(watcher?.states.flat().map(({ dial, state }) => [dialKey(dial), state]));
      for (const state of states.values()) hops.inc({ state: state === "silent" ? "unknown" : state });
    },
  });
  const dials: Counter = new Counter({
    name: "hopwise_edge_dials_total",
    help: "TLS hellos with which this edge has watched its hops, its routes and its gateway.",
    registers,
    collect() {
      dials.reset();
      dials.inc(watcher?.dials ?? 0);
    },
  });
  return registry;
}
