import { X509Certificate } from "node:crypto";
import { Gauge, Registry } from "prom-client";
import { trustedAuthorities, type HubContext } from "#hub";
import { troublesOf, type Troubles } from "#inspect";
import { Authenticator } from "./authenticator.ts";

/** A look at a large fleet takes seconds, and anybody may scrape. So it rests this many times as long as it took. */
const REST_FACTOR = 20;

/** Counts of what is wrong in the fleet. Only a token that reads everything gets them by cluster and service. */
export function fleetMetrics({ store, coordination }: HubContext): (token: string | undefined) => Promise<string> {
  const authenticator = new Authenticator(store.state);
  let last: { troubles: Promise<Troubles>; until: number } | undefined;
  const look = async (): Promise<Troubles> => {
    const present = await coordination.presentSessions().catch(() => undefined);
    const began = performance.now();
    return troublesOf({ store, present }).finally(() => {
      if (last) last.until = performance.now() + REST_FACTOR * (performance.now() - began);
    });
  };
  // An unknown token is not looked into: that takes a slow hash, and no limit stands before this path.
  const readsEverything = async (token: string | undefined): Promise<boolean> =>
    authenticator.knows(token) &&
    authenticator.sessionOf(token).then(
      (session) => session.access().readsEverything,
      () => false,
    );

  return async (token) => {
    if (!last || performance.now() >= last.until) last = { troubles: look(), until: Infinity };
    const [troubles, mayName] = await Promise.all([last.troubles, readsEverything(token)]);
    const registry = new Registry();
    const gauge = (name: string, help: string, all: readonly Record<string, string>[], isSecret = true): void => {
      const shown = isSecret && !mayName ? all.map(() => ({})) : all;
      const metric = new Gauge({ name, help, labelNames: Object.keys(shown[0] ?? {}), registers: [registry] });
      for (const labels of shown) metric.inc(labels);
    };
    gauge("hopwise_gone_edges", "Edges that have joined and are not connected, by `cluster`.", troubles.goneEdges);
    gauge("hopwise_dead_hops", "Next hops that no longer answer an edge, by `cluster` and `hop`.", troubles.deadHops);
    gauge("hopwise_refusing_clusters", "Clusters with objects that are not in place, by `cluster`.", troubles.refusing);
    gauge("hopwise_awaited_clusters", "Clusters whose answer others wait for, by `cluster`.", troubles.awaited);
    gauge(
      "hopwise_unserved_services",
      "Shared services with no ready provider, or with a named consumer that has no path, by `service`.",
      troubles.unserved,
    );
    gauge("hopwise_stopped_rollouts", "Rollouts by `state`: halted or paused.", troubles.stoppedRollouts, false);
    gauge(
      "hopwise_expiring_tokens",
      "Subjects whose last token lives for a week or more and has under a tenth of that left, by `subject`.",
      troubles.expiringTokens,
    );
    const ends = trustedAuthorities(store.state).map(({ certificate }) => new X509Certificate(certificate).validTo);
    if (ends.length > 0)
      new Gauge({
        name: "hopwise_authority_expiry_seconds",
        help: "How long the hub's latest CA still lasts.",
        registers: [registry],
      }).set((Math.max(...ends.map(Date.parse)) - Date.now()) / 1000);
    return registry.metrics();
  };
}
