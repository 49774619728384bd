import { sortedUnique } from "#base";
import { directObjects, gatewaysBy, hierarchyOf, isInNamespace, placeOf, resourcesOf, selects } from "#model";
import type { Bystander, Fleet, PodPolicy } from "#model";
import { hasLabels, hasReadyPods } from "../topology/presence.ts";
import type { Topology } from "../topology/topology.ts";
import { selectorOf } from "../traffic/guarded.ts";
import type { OwnedNamespace } from "./gates.ts";

/** Which pods of a namespace its policies select. */

/**
 * Gateways must stay open to the outside, and a policy cannot leave pods out. So beside a gateway, policies select by
 * the label `security.istio.io/tlsMode`, which only sidecars have, with each of these values. Absent: they select all pods.
 */
export function tlsModesIn(
  fleet: Fleet,
  topology: Topology,
  { cluster, namespace }: Pick<OwnedNamespace, "cluster" | "namespace">,
): string[] | undefined {
  const facts = fleet.clusterFacts.get(cluster);
  const hasGateway =
    (facts !== undefined && (facts.gatewayNamespaces?.includes(namespace) ?? true)) ||
    topology.members.get(cluster)?.gateway.namespace === namespace ||
    (gatewaysBy(fleet).namespace.get(namespace) ?? []).some((each) => selects(each.patterns, cluster, namespace)) ||
    [...directObjects(fleet).values()].some((each) => {
      // Istio gives a Gateway to matching pods in any namespace, and the edge keeps that to its workspace.
      const workspace = each.kind === "Gateway" ? hierarchyOf(fleet).workspaceOf(placeOf(each)) : undefined;
      return (
        workspace &&
        selects(workspace.patterns, cluster, namespace) &&
        (!facts || each.metadata.namespace === namespace)
      );
    });
  const reported = Object.entries(facts?.tlsModes ?? {}).find(([name]) => name === namespace)?.[1] ?? [];
  return hasGateway ? sortedUnique(["istio", "disabled", ...reported]) : undefined;
}

export function bystandersIn(
  fleet: Fleet,
  { cluster, namespace }: OwnedNamespace,
  guards: readonly PodPolicy[],
): Bystander[] {
  const settled = guards.filter(({ service, subset }) => service !== undefined && subset === undefined);
  const known = sortedUnique([...resourcesOf(fleet, "GlobalService").keys(), ...fleet.serviceFacts.keys()]);
  return known.flatMap((service) => {
    const selector = isInNamespace(service, namespace) ? selectorOf(fleet, cluster, service) : undefined;
    if (!selector) return [];
    const facts = fleet.serviceFacts.get(service)?.get(cluster);
    const mayShare = ({ selector: other }: PodPolicy): boolean =>
      Object.entries(other).every(([key, value]) => (selector[key] ?? value) === value) &&
      (hasLabels(selector, other) || !facts?.podLabels?.length || hasReadyPods(facts, other));
    return settled.some(mayShare) ? [] : [{ service, selector }];
  });
}
