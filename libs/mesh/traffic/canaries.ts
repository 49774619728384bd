import { listed, sortedUnique, type Problem } from "#base";
import { resourceKey, type Fleet, type ServiceKey } from "#model";
import { hasLabels } from "../topology/presence.ts";
import { providingClusters, serviceRouteIn, serviceRoutesOf, type RouteNode } from "./steerers.ts";
import { releasesOf, weighed } from "./versions.ts";

export interface OpenCanary extends Problem {
  readonly object: string;
  readonly service: ServiceKey;
  readonly fix: string;
}

/** The canaries whose pods get other tenants' calls too. Istio cannot select all pods but some, so the rest need a name. */
export function openCanaries(fleet: Fleet): OpenCanary[] {
  return [...releasesOf(fleet)].flatMap(([service, groups]) => {
    if (groups.some(({ spec }) => (spec.stage ?? "CANARY") !== "CANARY")) return [];
    const clusters = sortedUnique([
      ...providingClusters(fleet, service),
      ...(fleet.serviceFacts.get(service)?.keys() ?? []),
    ]);
    return groups.flatMap((group) => {
      const { labels = {} } = group.spec.services.find((each) => each.service === service) ?? {};
      // A weight that is written down is meant, even for the canary's pods.
      const spares = (route: RouteNode | undefined): boolean => {
        const subsets = route?.resource.spec.subsets ?? [];
        const isImplied = (index: number): boolean => subsets[index]?.weight === undefined;
        return (
          subsets.length > 0 &&
          !weighed(subsets).some((each, index) => each.weight > 0 && isImplied(index) && hasLabels(each.labels, labels))
        );
      };
      const open = clusters.filter((cluster) => !spares(serviceRouteIn(fleet, service, cluster, false)));
      if (clusters.length > 0 ? open.length === 0 : serviceRoutesOf(fleet).get(service)?.some(spares)) return [];
      return {
        object: resourceKey(group),
        service,
        field: "spec.services",
        message: `nothing keeps other tenants' calls to ${service} from the canary's pods${open.length > 0 ? ` in ${listed(open)}` : ""}`,
        fix: "Name the usual version in a ReleaseGroup with `stage: DEFAULT`, or give it the weight in a ServiceRoute.",
      };
    });
  });
}
