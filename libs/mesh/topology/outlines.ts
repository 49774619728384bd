import { getOrCreate, noteRead, reading, sameData } from "#base";
import { ANY, derived, hostSuffixOf, PARTS, resourcesOf, unwatched, type Fleet, type ServiceKey } from "#model";
import { providerEntryAt } from "./sets.ts";

/** Where the GlobalServices are. Each workspace asks for each cluster, and a new weight must send none of them looking again. */

interface Outline {
  /** The clusters that some service of the namespace names as a provider, with no other condition. */
  readonly named: Set<string>;
  /** The services that select their providers. */
  readonly selecting: ServiceKey[];
}

const outlinesOf = derived((fleet) => {
  noteRead(PARTS.outlines);
  const outlines = new Map<string, Outline>();
  for (const [key, { metadata, spec }] of resourcesOf(unwatched(fleet), "GlobalService")) {
    const { named, selecting } = getOrCreate(outlines, metadata.namespace ?? "", () => ({
      named: new Set<string>(),
      selecting: [],
    }));
    for (const { cluster, clusterSet, network, labels } of spec.providers ?? []) {
      if (cluster !== undefined && (clusterSet ?? network ?? labels) === undefined) named.add(cluster);
      else if (selecting.at(-1) !== key) selecting.push(key);
    }
  }
  return outlines;
});

/** Those of the namespaces that have a GlobalService: with a provider in the cluster, where one is given. */
export function declaredAmong(fleet: Fleet, namespaces: readonly string[], cluster?: string): string[] {
  const outlines = reading(undefined, () => outlinesOf(fleet));
  if (namespaces.includes(ANY)) noteRead(PARTS.outlines);
  return (namespaces.includes(ANY) ? [...outlines.keys()] : namespaces).filter((namespace) => {
    noteRead(PARTS.outlines, namespace);
    const outline = outlines.get(namespace);
    if (!outline || cluster === undefined) return outline !== undefined;
    return outline.named.has(cluster) || outline.selecting.some((key) => providerEntryAt(fleet, key, cluster));
  });
}

/** Each service that has hosts outside the fleet's suffix, with those as `namespace/host`. */
export const foreignHostsOf = derived((fleet) => {
  noteRead(PARTS.outlines);
  const suffix = hostSuffixOf(fleet);
  return [...resourcesOf(unwatched(fleet), "GlobalService")].flatMap(([key, { metadata, spec }]) => {
    const hosts = spec.hosts?.filter((host) => !host.endsWith(`.${suffix}`)) ?? [];
    return hosts.length > 0 ? [{ key, hosts: hosts.map((host) => `${metadata.namespace}/${host}`) }] : [];
  });
}, sameData);
