import { sortedUnique } from "#base";
import { someOf, type ClusterView, type DiscoveryScope, type ExportView, type Warning } from "../cluster/view.ts";

/** Nothing in a ServiceExport says whom it is for, so only the edge's operator can say that it is for Hopwise. */
export function honouredExport(
  { exports }: ClusterView,
  scope: DiscoveryScope,
  service: string,
): ExportView | undefined {
  const found = exports.get(service);
  return scope.serviceExports === true && !found?.isAutomatic ? found : undefined;
}

/** Until the operator has said whose they are. */
export function ignoredExports({ exports, services }: ClusterView, { serviceExports }: DiscoveryScope): Warning[] {
  const ignored = [...exports].filter(
    ([key, { isAutomatic }]) => !isAutomatic && services.get(key)?.labelled === false,
  );
  if (serviceExports !== undefined || ignored.length === 0) return [];
  return [
    {
      code: "service-export-ignored",
      object: "ServiceExports",
      message:
        `These ServiceExports share nothing with the fleet, since they may be for another multi-cluster system: ` +
        `${someOf(sortedUnique(ignored.map(([key]) => key)))}.`,
      fix:
        "If they are for Hopwise, set serviceExports=true in the edge's chart (--service-exports), or label those " +
        "Services hopwise.io/export=true. If not, set it to false (--no-service-exports).",
    },
  ];
}
