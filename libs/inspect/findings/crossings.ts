import { groupBy, listed, sortedUnique } from "#base";
import { finding, gatewayKey, hierarchyOf, namespacesIn, parseServiceKey, resourcesOf, routeKeyOf } from "#model";
import { selectionsOf, spreadsOf, type Finding, type Fleet, type GatewayNode, type Labels } from "#model";
import type { Server, WorkspaceNode } from "#model";
import { failoverClusters, hasLabels, routeFrom, serviceFrom, topologyOf, unlessSetAside, type Service } from "#mesh";
import { gapTo, unaddressedOnTheWay } from "./why-no-path.ts";
import { addressFix } from "./routing.ts";

/** Why calls that a team has asked to cross clusters do not. */

const MOST_CAUSES = 5;

/** For a tier-1 server in these clusters. `explain` gives the same causes. */
export function spreadFindings(fleet: Fleet, { key }: GatewayNode, server: Server, from: readonly string[]): Finding[] {
  const causes = spreadsOf(server).flatMap(({ host, clusters }) => {
    const wanted = selectionsOf(clusters).filter(({ weight }) => weight > 0);
    return from.flatMap((cluster) => {
      const service = serviceFrom(fleet, topologyOf(fleet), gatewayKey(host), cluster);
      const routes = service && unlessSetAside(fleet, () => routeFrom(fleet, service, cluster));
      if (service && !routes) return [];
      return wanted.flatMap(({ name }) => {
        const version = service?.variants.find(({ variant }) => variant === name);
        if (version && routes?.has(routeKeyOf(cluster, "call", version.target))) return [];
        return [{ cluster, host, ...causeOf(fleet, version, host, cluster) }];
      });
    });
  });
  const alike = groupBy(causes, ({ host, why, fix }) => [host, why, fix].join());
  return [...alike.values()].slice(0, MOST_CAUSES).map((all) => {
    const { code, host, why, fix } = all[0] as (typeof all)[number];
    const names = listed(sortedUnique(all.map(({ cluster }) => cluster)));
    const what = `From ${names}, ${server.field} has no path to some of its clusters' ingress gateways for ${host}.`;
    return finding(code, key, `${what} ${why}`, fix);
  });
}

function causeOf(
  fleet: Fleet,
  version: Service | undefined,
  host: string,
  from: string,
): { code: "no-path" | "no-gateway-address"; why: string; fix: string } {
  const unaddressed = version ? unaddressedOnTheWay(fleet, version, from) : [];
  if (unaddressed.length > 0) {
    const why = `The gateway address of ${listed(unaddressed)} is not known.`;
    return { code: "no-gateway-address", why, fix: unaddressed.slice(0, MOST_CAUSES).map(addressFix).join(" ") };
  }
  const gap = version && gapTo(fleet, version, from);
  if (gap) return { code: "no-path", why: gap.reason, fix: gap.fixes.join(" Or: ") };
  const fix = `Correct its clusters, or see why with: hopwise explain ${host} --from ${from}`;
  return { code: "no-path", why: "None of those is known to serve the host to the mesh.", fix };
}

/** Failover goes by the Services that edges report, so without those it renders nothing. */
export function* failoverFindings(
  fleet: Fleet,
  object: string,
  workspace: WorkspaceNode | undefined,
  gateways: readonly { readonly exposedServices?: readonly { serviceLabels: Labels }[] | undefined }[],
): Generator<Finding> {
  if (!workspace) return;
  const waiting = (message: string, fix: string): Finding => finding("no-failover", object, message, fix);
  const clusters = [...resourcesOf(fleet, "Cluster").keys()]
    .filter((cluster) => namespacesIn(workspace.patterns, cluster).length > 0)
    .sort();
  if (clusters.length < 2) {
    yield waiting(
      "No name fails over: the workspace is in fewer than two clusters.",
      "Add another to its namespaceSelector.",
    );
    return;
  }
  const silent = clusters.filter((cluster) => !fleet.clusterFacts.has(cluster));
  if (silent.length > 0) {
    yield waiting(
      `No name fails over to or from ${listed(silent)}: no edge has reported the Services there, with their labels.`,
      "Run an edge in each. Without edges, share the service by a GlobalService, and call its shared host.",
    );
    return;
  }
  const own = [...fleet.serviceFacts].filter(([key, byCluster]) =>
    [...byCluster.keys()].some(
      (each) => hierarchyOf(fleet).ownerOf(each, parseServiceKey(key).namespace) === workspace,
    ),
  );
  const crossing = own.map(([key, byCluster]) => ({ byCluster, between: failoverClusters(fleet, key) }));
  const failingOver = crossing.filter(({ between }) => between.length > 1);
  for (const labels of gateways.flatMap(({ exposedServices = [] }) =>
    exposedServices.length > 0 ? exposedServices.map(({ serviceLabels }) => serviceLabels) : [{}],
  )) {
    const isMet = failingOver.some(({ byCluster }) =>
      [...byCluster.values()].some((facts) => hasLabels(facts.labels ?? {}, labels)),
    );
    const pairs = Object.entries(labels).map((pair) => pair.join("="));
    if (!isMet)
      yield waiting(
        `No Service${pairs.length > 0 ? ` with the labels ${listed(pairs)}` : ""} is in two of the workspace's clusters, so nothing fails over.`,
        "Deploy it under one name in both. The labels are those of the Service, not of its pods.",
      );
  }
  for (const cluster of sortedUnique(failingOver.flatMap(({ between }) => between)))
    if (topologyOf(fleet).members.get(cluster)?.addresses.length === 0 && !fleet.expired.has(cluster))
      yield finding(
        "no-gateway-address",
        object,
        `No name fails over to ${cluster}: its gateway address is not known.`,
        addressFix(cluster),
      );
}
