import { listed, sortedUnique } from "#base";
import { DEFAULT_SET, parseServiceKey, resourcesOf, sharedServices, type Fleet, type GlobalService } from "#model";
import type { ServiceKey } from "#model";
import { admittedBy, consumersOf, exportersOf, resolveServices, selected, sharingsOf, topologyOf } from "#mesh";
import type { Topology } from "#mesh";
import type { HubState } from "#state";
import type { Review } from "./step.ts";

/** Before, a GlobalService took every Service of its name, no environment bounded a service, and nobody checked callers. */
export function upgradeRouting({ fleet, vipIndex }: HubState): Review[] {
  const topology = topologyOf(fleet);
  return sharedServices(fleet)
    .filter((key) => vipIndex.hostsOfService.has(key))
    .flatMap((key) => [...formerReach(fleet, topology, key), ...assumedDomains(fleet, topology, key)]);
}

function formerReach(fleet: Fleet, topology: Topology, key: ServiceKey): Review[] {
  const declared = resourcesOf(fleet, "GlobalService").get(key);
  const spec = declared?.spec ?? {};
  const exporters = exportersOf(fleet, key);
  const having = [...(fleet.serviceFacts.get(key) ?? [])].flatMap(([cluster, { exported, unshareable }]) =>
    unshareable === undefined && (exported || declared) && topology.members.has(cluster) ? [cluster] : [],
  );
  const unexported = spec.providers ? [] : having.filter((cluster) => !exporters.includes(cluster));
  const providers = spec.providers ?? having.sort().map((cluster) => ({ cluster }));

  const callers = spec.consumers ? selected(topology, spec.consumers) : [...topology.members.values()];
  const [first, second] = sharingsOf(fleet, topology, key, having).filter((each) => each.spec === declared?.spec);
  const isSplit = second !== undefined || callers.some((each) => first?.isFor?.(each) === false);
  if (unexported.length === 0 && !isSplit) return [];

  const consumers = isSplit
    ? (spec.consumers ?? [{}]).map((each) => ("cluster" in each ? each : { ...each, clusterSet: DEFAULT_SET }))
    : spec.consumers;
  const put: GlobalService = {
    ...(declared ?? { apiVersion: "hopwise.io/v1", kind: "GlobalService", metadata: parseServiceKey(key) }),
    spec: { ...spec, providers, ...(consumers && { consumers }) },
  };
  const message = [
    unexported.length > 0 &&
      `${listed(unexported.sort())} provided it without exporting it, so spec.providers lists today's providers.`,
    isSplit && "Its calls cross an environment's bounds, so it names its providers, and the whole set as consumers.",
  ];
  const fix = "Take out the clusters that should not serve it or call it, and copy the rest to your own file.";
  return [{ object: `GlobalService/${key}`, message: message.filter(Boolean).join(" "), fix, put }];
}

/** Nothing can be written down for these, since only the operator knows the domain. */
function assumedDomains(fleet: Fleet, topology: Topology, key: ServiceKey): Review[] {
  const isAssumed = (cluster: string): boolean =>
    (resourcesOf(fleet, "Cluster").get(cluster)?.spec.trustDomain ?? fleet.clusterFacts.get(cluster)?.trustDomain) ===
    undefined;
  const unknown = resolveServices(fleet, topology, key).flatMap((service) => {
    const consumers = consumersOf(service);
    return admittedBy(service, consumers) ? consumers.map(({ name }) => name).filter(isAssumed) : [];
  });
  if (unknown.length === 0) return [];
  return [
    {
      object: `GlobalService/${key}`,
      message: `Its providers refuse other trust domains than its consumers', and take that of ${listed(sortedUnique(unknown))} to be cluster.local.`,
      fix: "Where it is another, set spec.trustDomain of the Cluster.",
    },
  ];
}
