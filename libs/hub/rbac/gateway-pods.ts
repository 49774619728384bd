import { canonicalJson } from "#base";
import { ANY, derived, directObjects, gatewaysOf, hierarchyOf, narrowTo, objectReachOf } from "#model";
import { parseResourceKey, placeOf, type Fleet, type Labels, type ResourceKey } from "#model";
import { hasLabels } from "#mesh";
import type { Access } from "./access.ts";
import { demandOfOrganization } from "./demands.ts";

interface PodSelection {
  readonly key: ResourceKey;
  readonly tenant: string;
  readonly cluster: string;
  readonly labels: Labels;
}

const selectionsOf = derived((fleet): PodSelection[] => {
  const direct = [...directObjects(fleet)].flatMap(([key, object]) => {
    const [labels, group] = [objectReachOf(object).selector, hierarchyOf(fleet).groupOf(placeOf(object))];
    return labels && group
      ? [{ key, group, labels, patterns: narrowTo(group.patterns, object.metadata.namespace) }]
      : [];
  });
  return [...gatewaysOf(fleet), ...direct].flatMap(({ key, group, labels, patterns }) =>
    patterns.map(({ cluster }) => ({ key, tenant: group.workspace.tenant, cluster, labels })),
  );
});

/** Istio gives a Gateway to matching pods in every namespace, so one tenant's would configure another's gateway. */
export function guardGatewayPods(fleet: Fleet, access: Access): () => void {
  const label = ({ tenant, cluster, labels }: PodSelection): string => canonicalJson([tenant, cluster, labels]);
  const held = new Set(selectionsOf(fleet).map(label));
  return () => {
    const all = selectionsOf(fleet);
    for (const own of all.filter((each) => !held.has(label(each)))) {
      const meets = ({ tenant, cluster, labels }: PodSelection): boolean =>
        tenant !== own.tenant &&
        (cluster === own.cluster || cluster === ANY || own.cluster === ANY) &&
        (hasLabels(labels, own.labels) || hasLabels(own.labels, labels));
      if (all.some(meets))
        demandOfOrganization(access, parseResourceKey(own.key).kind, {
          needed: `for a gateway whose labels ${canonicalJson(own.labels)} do not tell its pods from those of another team's`,
          fix: "Istio gives a Gateway to matching pods in every namespace. Select the pods by a label that only they have.",
        });
    }
  };
}
