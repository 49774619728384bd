import { routeKeyOf, targetName, type Fleet } from "#model";
import { goalOf, topologyOf, unlessSetAside } from "#mesh";
import { explainRoute, releaseKeyOfHost, type ExplainQuery, type RouteExplanation } from "../explain/explain.ts";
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
  const cutOff = (reason: string): RouteExplanation => ({
    host: usual.host,
    from,
    reachable: false,
    paths: [],
    reason,
  });
  if (outage.clusters.includes(from)) return cutOff(`${from} itself is out.`);
  const left = explainRoute(during(fleet, outage), host, from, question);
  if (!left.reachable)
    return cutOff(
      `Without ${describeOutage(outage)}, no path is left. Add another link, transit cluster or provider to outlast that.`,
    );
  if (isInstalled(fleet, outage, usual)) return left;
  const note = `The proxies do not fail over to this by themselves: calls fail until the hub routes without ${describeOutage(outage)}.`;
  return { ...left, reason: `${note} ${left.reason}`.trim() };
}

function isInstalled(fleet: Fleet, outage: Outage, { host, from, paths }: RouteExplanation): boolean {
  const releaseKey = releaseKeyOfHost(fleet, host);
  const goal =
    releaseKey === undefined ? undefined : unlessSetAside(fleet, () => goalOf(fleet, topologyOf(fleet), releaseKey));
  const start = routeKeyOf(from, "call", releaseKey ? targetName(releaseKey) : "");
  if (goal?.routes.has(start) && !failsOver(fleet, outage, goal.routes, start, [...goal.dead])) return false;
  // Offline there may be paths that have no routes yet, and a version has paths of its own.
  return paths.some(({ clusters }) =>
    clusters.slice(1).every((to, step) => canDial(fleet, outage, clusters[step] ?? "", to)),
  );
}
