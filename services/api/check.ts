import { z } from "zod";
import { Failure, listed, sortedUnique } from "#base";
import { shortText, wholeNumber, type ServiceRoutes } from "#model";
import { latestRoutes } from "#release";
import { operation, type HubContext, type Operation } from "#hub";
import { explainRoute, probeFrom, questionsAlong, releaseKeyOfHost, trailsFrom, verdictOn } from "#inspect";
import type { ProbeCheck } from "#inspect";
import { sightFilter } from "./explain.ts";

export function checkOperation(context: HubContext): Operation {
  return operation(
    {
      route: "POST /v1/check",
      rpc: "CheckRoute",
      summary: "Has the edges probe a caller's paths to a host, and names the first hop that fails.",
      needs: "own-checks",
    },
    z.strictObject({ host: z.string().max(254), from: shortText, port: wholeNumber(1, 65535).optional() }),
    async ({ host: wanted, from, port }, call): Promise<ProbeCheck> => {
      const { state, releases } = context.store;
      const access = call.access();
      const isVisible = sightFilter(access);
      const { host, reachable, paths, reason } = explainRoute(state.fleet, wanted, from, { offline: false, isVisible });
      const [local, releaseKey] = [host.endsWith(".svc.cluster.local"), releaseKeyOfHost(state.fleet, host)];
      const leaves = paths.some(({ clusters }) => clusters.length > 1);
      // What is on the wire is what was released, which may be behind what `explain` says.
      const mayProbe =
        releaseKey !== undefined &&
        isVisible?.(releaseKey) !== false &&
        access.knowsCluster(from) &&
        (!local || leaves);
      const routes: ServiceRoutes = mayProbe ? latestRoutes(releases.services.get(releaseKey)) : new Map();
      const trails = trailsFrom(routes, from);
      if (trails.length === 0 && (!reachable || leaves)) {
        const held = `The route has not been released to ${from} yet. See what holds it up, with: hopwise status`;
        return { host, from, result: "no-route", paths: [], reason: reachable ? held : reason };
      }
      if (port !== undefined && trails.length > 0) demandPort(routes, host, port);
      const probes = await Promise.all(
        Array.from(questionsAlong(routes, trails, port), ([cluster, own]) =>
          probeFrom(context, cluster, own, call.signal),
        ),
      );
      return { host, from, ...verdictOn(trails, probes.flat()) };
    },
  );
}

function demandPort(routes: ServiceRoutes, host: string, port: number): void {
  const ports = [...routes.values()].flatMap((route) => ("ports" in route ? route.ports : []));
  if (ports.some(({ number }) => number === port)) return;
  throw new Failure("invalid", `${host} has no port ${port}.`, {
    fix: `Give one that it has: ${listed(sortedUnique(ports.map(({ number }) => `${number}`)))}.`,
  });
}
