import { sortedBy, sortedUnique } from "#base";
import { resourcesOf, type Cluster, type Fleet, type ResourceKey } from "#model";
import { deadHopsOf, networkCostsOf, topologyOf } from "#mesh";
import type { Access } from "#hub";

export interface MapLink {
  readonly from: string;
  readonly to: string;
  readonly cost: number;
}

export interface MapCluster {
  readonly name: string;
  readonly network?: string | undefined;
  readonly transit: boolean;
  readonly expired: boolean;
  /** The reader may know its name, and not its definition. */
  readonly hidden?: boolean;
  /** Absent: the default one. */
  readonly clusterSet?: string | undefined;
  readonly cordon?: Cluster["spec"]["cordon"];
  /** What its edge has observed, where the links are what was declared. */
  readonly deadHops?: readonly string[];
}

export interface FleetMap {
  readonly networks: readonly string[];
  readonly links: readonly MapLink[];
  readonly clusters: readonly MapCluster[];
}

/** Of a cluster that they only have a namespace in, a team learns the name alone, as from `status`. */
export function mapOf(fleet: Fleet, access: Access): FleetMap {
  const mayRead = (key: ResourceKey): boolean => access.readsEverything || access.canRead(key);
  const clusters = sortedBy(resourcesOf(fleet, "Cluster"), ([name]) => name).flatMap(
    ([name, { spec }]): MapCluster[] => {
      if (!mayRead(`Cluster/${name}`))
        return access.knowsCluster(name) ? [{ name, transit: false, expired: false, hidden: true }] : [];
      const deadHops = deadHopsOf(fleet, topologyOf(fleet), name).filter((hop) => access.knowsCluster(hop));
      const { network, transit = false, clusterSet, cordon } = spec;
      return [{ name, network, transit, expired: fleet.expired.has(name), clusterSet, cordon, deadHops }];
    },
  );
  const links = [...networkCostsOf(fleet)]
    .filter(([from]) => mayRead(`Network/${from}`))
    .flatMap(([from, reached]) => Array.from(reached, ([to, cost]) => ({ from, to, cost })))
    .filter(({ from, to }) => from !== to);
  return {
    networks: sortedUnique([
      ...[...resourcesOf(fleet, "Network").keys()].filter((name) => mayRead(`Network/${name}`)),
      ...links.flatMap(({ from, to }) => [from, to]),
      ...clusters.flatMap(({ network }) => network ?? []),
    ]),
    links: sortedBy(links, ({ from, to }) => `${from} ${to}`),
    clusters,
  };
}
