import { compareText } from "#base";
import { clustersetHost, comparePodNames, defaultHost, hostSuffixOf, MOST_POD_NAMES, resourcesOf } from "#model";
import type { Fleet, ServiceKey } from "#model";
import { providerEntryAt } from "../topology/sets.ts";

export interface NamedPod {
  readonly name: string;
  readonly cluster: string;
  /** Under the fleet's suffix, and as the Multi-Cluster Services API spells it. */
  readonly hosts: readonly string[];
}

/** The names that follow from the Services of a shared service's providers, beside its own hosts. */
export function derivedNamesOf(
  fleet: Fleet,
  service: ServiceKey,
): { hosts: string[]; pods: NamedPod[]; leftOut: number } {
  const providers = [...(fleet.serviceFacts.get(service) ?? [])].filter(
    ([cluster, facts]) =>
      (facts.export ?? facts.podNames) &&
      facts.unshareable === undefined &&
      resourcesOf(fleet, "Cluster").has(cluster) &&
      (facts.exported || providerEntryAt(fleet, service, cluster)),
  );
  if (providers.length === 0) return { hosts: [], pods: [], leftOut: 0 };
  const hosts = providers.some(([, facts]) => facts.export) ? [clustersetHost(service)] : [];
  const parents = [defaultHost(service, hostSuffixOf(fleet)), ...hosts];
  const pods = providers
    .flatMap(([cluster, { podNames = [] }]) => podNames.map((name) => ({ name, cluster })))
    .sort((a, b) => comparePodNames(a.name, b.name) || compareText(a.cluster, b.cluster));
  const withHosts = pods.slice(0, MOST_POD_NAMES).map(({ name, cluster }) => ({
    name,
    cluster,
    hosts: parents.map((parent) => `${name}.${cluster}.${parent}`).filter(({ length }) => length <= 253),
  }));
  return { hosts, pods: withHosts, leftOut: pods.length - withHosts.length };
}
