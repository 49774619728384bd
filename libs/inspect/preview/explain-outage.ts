import type { Fleet } from "#model";
import { routesOfRelease, topologyOf } from "#mesh";
import { startsOf } from "../explain/explain-paths.ts";
import { explainRoute, refusal, type ExplainQuery, type RouteExplanation } from "../explain/explain.ts";
import { releaseKeyOfHost } from "../explain/hosts.ts";
import { canDial, describeOutage, during, failsOver, outageIn, type Outage, type OutageQuery } from "./outage.ts";

/** As `explain`, and under an outage where one is supposed. */
export function explainSupposing(
  fleet: Fleet,
  host: string,
  from: string,
  question: ExplainQuery & OutageQuery,
): RouteExplanation {
  const outage = outageIn(fleet, question, question.isVisible);
  const usual = explainRoute(fleet, host, from, question);
  if (!outage || !usual.reachable) return usual;
  if (outage.clusters.includes(from)) return refusal(usual.host, from, `${from} itself is out.`);
  const left = explainRoute(during(fleet, outage), host, from, question);
  if (!left.reachable)
    return refusal(
      usual.host,
      from,
      `Without ${describeOutage(outage)}, no path is left. Add another link, transit cluster or provider to outlast that.`,
    );
  if (isInstalled(fleet, outage, usual, question)) return left;
  const note = `The proxies do not fail over to this by themselves: calls fail until the hub routes without ${describeOutage(outage)}.`;
  return { ...left, reason: `${note} ${left.reason}`.trim() };
}

function isInstalled(fleet: Fleet, outage: Outage, usual: RouteExplanation, { tenant, port }: ExplainQuery): boolean {
  const { host, from, paths, assumes } = usual;
  const key = releaseKeyOfHost(fleet, host);
  // Those paths have no routes yet.
  if (key === undefined || assumes)
    return paths.some(({ clusters }) =>
      clusters.slice(1).every((to, step) => canDial(fleet, outage, clusters[step] ?? "", to)),
    );
  const asked = { key, host, from, tenant, port };
  const starts = startsOf(fleet, (each) => routesOfRelease(fleet, topologyOf(fleet), each), asked);
  return failsOver(fleet, outage, from, starts ?? []);
}
