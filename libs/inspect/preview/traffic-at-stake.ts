import { groupBy, listed, sortedUnique, sum } from "#base";
import { asReleaseKey, isServiceKey, parseServiceKey, resourcesOf, type Fleet, type ReleaseKey } from "#model";
import { ruleOn, topologyOf } from "#mesh";
import type { RowFilter, SummedRow } from "#sync";
import type { Preview } from "./preview.ts";
import type { ClusterTraffic, FleetTraffic } from "../traffic/window.ts";

/** The calls a second that a change would cut or move, going by the last minutes. */
export interface TrafficAtStake {
  readonly cut: number;
  readonly moved: number;
  /** They arrive now, and a policy would refuse them. */
  readonly refused: number;
  /** The clusters concerned whose calls are not all known. With any, the figures are lower bounds. */
  readonly unseen: readonly string[];
  readonly messages: readonly string[];
}

export interface Stakes extends Pick<Preview, "routes" | "access"> {
  readonly before: Fleet;
  readonly after: Fleet;
}

interface Rate {
  readonly service: string;
  readonly perSecond: number;
}

function removedClusters({ before, after }: Stakes): string[] {
  return [...resourcesOf(before, "Cluster").keys()].filter((name) => !resourcesOf(after, "Cluster").has(name));
}

/** By cluster, the rows that tell what the change would do. An outage bears on most clusters, but on few rows of each. */
export function rowsAtStake(stakes: Stakes): Map<string, RowFilter> {
  const rerouted = groupBy(
    stakes.routes.filter(({ change, moved }) => (change === "changes" ? moved : change !== "gains")),
    ({ cluster }) => cluster,
  );
  const narrowed = new Set(stakes.access.filter(({ change }) => change === "loses").map(({ cluster }) => cluster));
  const removed = new Set(removedClusters(stakes));
  return new Map(
    sortedUnique([...rerouted.keys(), ...narrowed, ...removed]).map((cluster) => {
      const services = new Set<string>(rerouted.get(cluster)?.map(({ service }) => service));
      const isWanted: RowFilter = (side, service) =>
        side === "caller"
          ? removed.has(cluster) || services.has(service)
          : side === "provider" && narrowed.has(cluster);
      return [cluster, isWanted];
    }),
  );
}

function ratesOf(traffic: ClusterTraffic | undefined, rows: readonly SummedRow[] = [], part = 1): Rate[] {
  const seconds = traffic?.coverage.seconds || 1;
  return rows.map(({ service, sums: [calls = 0] }) => ({ service, perSecond: (part * calls) / seconds }));
}

/** `traffic` has the clusters at stake. Calls count only where the reader may read their service. */
export function trafficAtStake(
  stakes: Stakes,
  traffic: FleetTraffic,
  mayRead: (key: ReleaseKey) => boolean,
): TrafficAtStake {
  const callers = new Map(Array.from(traffic, ([name, own]) => [name, groupBy(own.callers, (row) => row.service)]));
  const ofRoutes = (partOf: (change: Stakes["routes"][number]) => number): Rate[] =>
    stakes.routes.flatMap((each) =>
      ratesOf(traffic.get(each.cluster), callers.get(each.cluster)?.get(each.service), partOf(each)),
    );
  const ofRemoved = removedClusters(stakes).flatMap((name) => ratesOf(traffic.get(name), traffic.get(name)?.callers));
  const isShown = ({ service }: Rate): boolean => mayRead(asReleaseKey(service));
  const rates = {
    cut: [...ofRoutes(({ change }) => Number(change === "loses" || change === "interrupted")), ...ofRemoved].filter(
      isShown,
    ),
    moved: ofRoutes(({ moved = 0 }) => moved).filter(isShown),
    refused: refusedRates(stakes, traffic).filter(isShown),
  };
  const coverage = Array.from(traffic.values(), (each) => each.coverage);
  const having = (data: string): string[] => coverage.filter((each) => each.data === data).map((each) => each.cluster);
  const [none, partial] = [having("none"), having("partial")];
  const told = [...tell("cut", rates.cut), ...tell("move", rates.moved), ...tell("refuse", rates.refused)];
  const seeing = [...having("whole"), ...partial].sort();
  return {
    cut: totalOf(rates.cut),
    moved: totalOf(rates.moved),
    refused: totalOf(rates.refused),
    unseen: [...none, ...partial].sort(),
    messages: [
      ...told,
      ...(told.length === 0 && seeing.length > 0
        ? [`In the last minutes, no call that this would cut or move has ended in ${listed(seeing)}.`]
        : []),
      ...(partial.length > 0 ? [`Not all calls in ${listed(partial)} are seen.`] : []),
      ...(none.length > 0 ? [`There is no data on live traffic in ${listed(none)}.`] : []),
    ],
  };
}

/** A provider's proxy logs the identity that its policy goes by. */
function refusedRates({ access, before, after }: Stakes, traffic: FleetTraffic): Rate[] {
  const narrowed = groupBy(
    access.filter(({ change }) => change === "loses"),
    ({ cluster }) => cluster,
  );
  return [...narrowed].flatMap(([cluster, changes]) => {
    const namespaces = new Set(changes.map(({ service }) => parseServiceKey(service).namespace));
    const isRefused = ({ service, trustDomain, namespace, workload: account }: SummedRow): boolean => {
      const key = asReleaseKey(service);
      const allows = (fleet: Fleet): boolean =>
        ruleOn(fleet, topologyOf(fleet), key, cluster, undefined, { trustDomain, namespace, account }).allowed;
      return isServiceKey(key) && namespaces.has(parseServiceKey(key).namespace) && allows(before) && !allows(after);
    };
    return ratesOf(traffic.get(cluster), traffic.get(cluster)?.providers.filter(isRefused));
  });
}

function totalOf(rates: readonly Rate[]): number {
  return Number(sum(rates.map(({ perSecond }) => perSecond)).toPrecision(3));
}

function tell(verb: string, rates: readonly Rate[]): string[] {
  const byService = Array.from(
    groupBy(rates, ({ service }) => service),
    ([service, own]) => ({ service, perSecond: totalOf(own) }),
  )
    .filter(({ perSecond }) => perSecond > 0)
    .sort((a, b) => b.perSecond - a.perSecond);
  const named = byService.map(({ service, perSecond }) =>
    byService.length > 1 ? `${service} (${perSecond})` : service,
  );
  return named.length > 0
    ? [`This would ${verb} about ${totalOf(rates)} live calls a second, to ${listed(named)}.`]
    : [];
}
