import { noteRead, sortedBy } from "#base";
import { ANY, isInNamespace, namespacesIn, PARTS, PASSING_LABEL, resourcesOf, selects, unwatched } from "#model";
import type { Fleet, GatewayNode, Labels, Pattern, ServiceFacts } from "#model";

/** What is where. A cluster whose edge has reported nothing is taken to have what its teams name outright. */

export function hasLabels(labels: Labels, wanted: Labels): boolean {
  return Object.entries(wanted).every(([key, value]) => labels[key] === value);
}

export function hasNamespace(fleet: Fleet, cluster: string, namespace: string): boolean {
  noteRead(PARTS.namespace, namespace);
  return reportedIn(fleet, cluster)?.includes(namespace) ?? true;
}

/** The caller notes which of them it looks for, so that others may come and go without it. */
export function reportedIn(fleet: Fleet, cluster: string): readonly string[] | undefined {
  return fleet.clusterFacts.has(cluster) ? unwatched(fleet).clusterFacts.get(cluster)?.namespaces : undefined;
}

/** In order, the clusters in which these patterns select the namespace, and that may have it. */
export function clustersWith(fleet: Fleet, patterns: readonly Pattern[], namespace: string): string[] {
  return [...resourcesOf(fleet, "Cluster").keys()]
    .filter((cluster) => selects(patterns, cluster, namespace) && hasNamespace(fleet, cluster, namespace))
    .sort();
}

/** The namespaces of a cluster that these patterns select. Those behind a `*` are known only from its edge. */
export function namespacesOf(fleet: Fleet, patterns: readonly Pattern[], cluster: string): string[] {
  const [reported, named] = [reportedIn(fleet, cluster), namespacesIn(patterns, cluster)];
  if (named.includes(ANY)) noteRead(PARTS.namespaces, cluster);
  else for (const namespace of named) noteRead(PARTS.namespace, namespace);
  if (reported) return named.includes(ANY) ? [...reported] : reported.filter((each) => named.includes(each));
  return namespacesIn(
    patterns.filter(({ namespace }) => namespace !== ANY),
    cluster,
  );
}

export function isAssumedIn(fleet: Fleet, patterns: readonly Pattern[], cluster: string, namespace: string): boolean {
  return (
    !fleet.clusterFacts.has(cluster) &&
    selects(
      patterns.filter((each) => each.cluster === cluster),
      cluster,
      namespace,
    )
  );
}

/** Whether a ready pod of the Service has these labels. What its edge has not said counts as yes. */
export function hasReadyPods({ selector, podLabels, variedLabels = [] }: ServiceFacts, wanted: Labels): boolean {
  const known = Object.fromEntries(
    Object.entries(wanted).filter(([key]) => !variedLabels.includes(key) && !PASSING_LABEL.test(key)),
  );
  return podLabels?.some((labels) => hasLabels({ ...labels, ...selector }, known)) ?? true;
}

/** The Service in front of a gateway's pods. */
export interface GatewayService {
  readonly host: string;
  /** Absent: it is assumed. */
  readonly facts: ServiceFacts | undefined;
}

export function gatewayServiceOf(
  fleet: Fleet,
  gateway: Pick<GatewayNode, "namespace" | "labels">,
  cluster: string,
  meshPort: number,
): GatewayService | undefined {
  const { namespace, labels } = gateway;
  const hostOf = (name: string): string => `${name}.${namespace}.svc.cluster.local`;
  // TSB's installer names a gateway's Service after its label `app`.
  if (!fleet.clusterFacts.has(cluster))
    return labels.app && /^[a-z][-a-z0-9]*$/.test(labels.app)
      ? { host: hostOf(labels.app), facts: undefined }
      : undefined;
  const isInFront = (facts: ServiceFacts): boolean =>
    facts.unshareable === undefined &&
    (hasLabels(facts.selector, labels) ||
      (Boolean(facts.podLabels?.length) &&
        (facts.podLabels ?? []).every((each) => hasLabels({ ...each, ...facts.selector }, labels))));
  const found = servicesIn(fleet, cluster, namespace).filter(isInFront);
  const facts = found.find(({ ports }) => ports.some(({ number }) => number === meshPort)) ?? found[0];
  return facts && { host: hostOf(facts.name), facts };
}

function servicesIn(fleet: Fleet, cluster: string, namespace: string): ServiceFacts[] {
  const found: ServiceFacts[] = [];
  for (const [key, byCluster] of fleet.serviceFacts) {
    const facts = isInNamespace(key, namespace) ? byCluster.get(cluster) : undefined;
    if (facts) found.push(facts);
  }
  return sortedBy(found, ({ name }) => name);
}
