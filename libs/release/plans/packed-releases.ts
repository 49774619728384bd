import { setImmediate as yieldToOthers } from "node:timers/promises";
import { getOrCreate, pack, unpack, type Packed } from "#base";
import type { ReleaseKey } from "#model";
import { cohortOf, type CohortHistory } from "./cohorts.ts";
import { sharedName, type Releases, type ServiceRelease } from "./releases.ts";

/** Its cohorts have names in the place of references, and in one text: thousands of short ones take long to read. */
type Stored = Omit<ServiceRelease, "cohorts"> & {
  readonly cohorts: readonly (CohortHistory & { clusters: string; groups: string })[];
};

const SERVICES_AT_ONCE = 200;

/** The tables are taken at once, so plans may be folded meanwhile. */
export async function packReleases({ services, groups, planOfCluster, ...rest }: Releases): Promise<Packed> {
  const records = [...services];
  const frozen = {
    ...rest,
    servicesOfCluster: new Map(),
    planOfCluster: new Map(planOfCluster),
    groups: new Map(
      Array.from(groups, ([cluster, own]) => [
        cluster,
        new Map(Array.from(own, ([name, group]) => [name, { ...group }])),
      ]),
    ),
    services: new Map<ReleaseKey, Stored>(),
  };
  for (const [index, [service, record]] of records.entries()) {
    const cohorts = record.cohorts.map((cohort) => ({
      ...cohort,
      clusters: cohort.clusters.join(),
      groups: cohort.groups.map((group) => group?.name).join(),
    }));
    frozen.services.set(service, { ...record, cohorts });
    if (index % SERVICES_AT_ONCE === 0) await yieldToOthers();
  }
  return pack(frozen);
}

export function unpackReleases(packed: Packed): Releases {
  const stored = unpack(packed) as Omit<Releases, "services"> & { readonly services: Map<ReleaseKey, Stored> };
  const releases: Releases = { ...stored, services: new Map() };
  for (const [service, record] of stored.services) {
    const cohorts = record.cohorts.map((cohort) => {
      const clusters = cohort.clusters.split(",").map(sharedName);
      for (const cluster of clusters) getOrCreate(releases.servicesOfCluster, cluster, () => new Set()).add(service);
      const names = cohort.groups === "" ? [] : cohort.groups.split(",");
      const groups = names.map((name, index) => releases.groups.get(clusters[index] ?? "")?.get(name));
      return cohortOf(cohort, clusters, groups);
    });
    releases.services.set(service, { ...record, cohorts });
  }
  return releases;
}
