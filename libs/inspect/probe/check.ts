import { groupBy } from "#base";
import { clusterOfKey, type ServiceRoutes } from "#model";
import { tracePaths } from "#mesh";
import { hasFailed, questionsFor, type HopOutcome, type HopProbe, type HopQuestion } from "./hops.ts";

export interface Trail {
  readonly target: string;
  readonly clusters: readonly string[];
  readonly tier: number;
}

export interface CheckedHop {
  readonly from: string;
  readonly to: string;
  /** Of several, the one that fared worst. */
  readonly address: string;
  readonly outcome: HopOutcome;
  readonly detail: string;
}

export interface ProbeCheck {
  readonly host: string;
  readonly from: string;
  /** `unknown`: no hop failed, but an edge could not be asked. */
  readonly result: "ok" | "failed" | "unknown" | "no-route";
  /** On the best path that has one. */
  readonly failedHop?: CheckedHop | undefined;
  readonly paths: readonly (Trail & { readonly hops: readonly CheckedHop[] })[];
  readonly reason: string;
}

const WORST_FIRST: readonly HopOutcome[] = ["unreachable", "wrong-identity", "no-answer", "unknown", "answered"];

/** A caller's paths to each target of a service, best first. A split only points at other targets. */
export function trailsFrom(routes: ServiceRoutes, from: string): Trail[] {
  return [...routes]
    .flatMap(([routeKey, call]) =>
      call.role === "consume" && !call.split && clusterOfKey(routeKey) === from
        ? tracePaths(from, [{ weight: 1, routes, call, localIsReady: true }]).paths.map(({ clusters, tier }) => ({
            target: call.target,
            clusters,
            tier,
          }))
        : [],
    )
    .sort((a, b) => a.tier - b.tier || a.target.localeCompare(b.target));
}

/** By the cluster whose edge must ask them. */
export function questionsAlong(
  routes: ServiceRoutes,
  trails: readonly Trail[],
  port?: number,
): Map<string, HopQuestion[]> {
  const steps = trails.flatMap(({ target, clusters }) =>
    clusters.slice(1).map((to, step) => ({ target, from: clusters[step] ?? "", to })),
  );
  const questions = [...new Map(steps.map((step) => [Object.values(step).join(" "), step])).values()].flatMap(
    ({ target, from, to }) => questionsFor(routes, from, target, port).filter((each) => each.to === to),
  );
  return groupBy(questions, ({ from }) => from);
}

export function verdictOn(trails: readonly Trail[], probes: readonly HopProbe[]): Omit<ProbeCheck, "host" | "from"> {
  const worstFirst = probes.toSorted((a, b) => WORST_FIRST.indexOf(a.outcome) - WORST_FIRST.indexOf(b.outcome));
  const paths = trails.map((trail) => ({
    ...trail,
    hops: trail.clusters.slice(1).flatMap((to, step) => {
      const from = trail.clusters[step];
      const probe = worstFirst.find((each) => each.target === trail.target && each.from === from && each.to === to);
      return probe
        ? [{ from: probe.from, to, address: probe.address, outcome: probe.outcome, detail: probe.detail }]
        : [];
    }),
  }));
  const unasked = new Set(probes.filter(({ outcome }) => outcome === "unknown").map(({ detail }) => detail));
  for (const { hops } of paths) {
    // A probe runs on to the provider, so one that got no answer is not at fault where the next one failed too.
    const step = hops.findIndex(
      (hop, step) => hop.outcome === "unreachable" || (hasFailed(hop) && !hasFailed(hops[step + 1] ?? ANSWERED)),
    );
    const failedHop = hops[step];
    if (!failedHop) continue;
    const reason = [failedHop.detail, adviceOn(failedHop, hops[step + 1]), ...unasked].join(" ");
    return { result: "failed", failedHop, paths, reason };
  }
  if (unasked.size > 0) return { result: "unknown", paths, reason: [...unasked].join(" ") };
  return {
    result: "ok",
    paths,
    reason: probes.length > 0 ? "" : "The call stays in its cluster, so there is no hop to probe.",
  };
}

const ANSWERED = { outcome: "answered" } as const;

function adviceOn({ from, to, outcome }: CheckedHop, next: CheckedHop | undefined): string {
  if (outcome === "unreachable") return `Check that gateway, and the firewalls between ${from} and ${to}.`;
  if (next?.outcome === "unknown") return `The fault may also lie beyond ${to}.`;
  if (outcome === "wrong-identity")
    return "Check the service's serviceAccounts, the provider's trustDomain, and that nothing on the way ends TLS.";
  return next
    ? `The edge of ${to} does get an answer, so check that its gateway has the route and may dial ${next.to}.`
    : `Check that the gateway of ${to} has the route, and that the service has a ready pod with a sidecar there.`;
}
