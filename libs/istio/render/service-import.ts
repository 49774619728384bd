import { sortKeys } from "#base";
import { parseServiceKey, type ServiceImport, type ServiceKey } from "#model";
import { OWNER_LABEL, SERVICE_ANNOTATION, type IstioObject } from "../objects/object.ts";

export const SERVICE_IMPORT = "ServiceImport";
/** In a cluster that exports the service, the reason for its ServiceExport's condition Conflict. */
export const CONFLICT_ANNOTATION = "hopwise.io/export-conflict";
export const NO_CONFLICTS = "NoConflicts";

/** It is not Istio's, and no call depends on it. It travels to the edge as Istio's objects do. */
export function renderServiceImport(service: ServiceKey, given: ServiceImport): IstioObject {
  const { ports, isHeadless, address, affinitySeconds, internalTrafficPolicy, trafficDistribution, conflicts } = given;
  const exported = (all: Readonly<Record<string, string>> = {}): object =>
    Object.fromEntries(Object.entries(all).filter(([key]) => !key.startsWith("hopwise.io/")));
  return sortKeys({
    apiVersion: "multicluster.x-k8s.io/v1beta1",
    kind: SERVICE_IMPORT,
    metadata: {
      ...parseServiceKey(service),
      labels: { ...exported(given.labels), [OWNER_LABEL.key]: OWNER_LABEL.value },
      annotations: {
        ...exported(given.annotations),
        [SERVICE_ANNOTATION]: service,
        ...(conflicts && { [CONFLICT_ANNOTATION]: conflicts.join() || NO_CONFLICTS }),
      },
    },
    spec: {
      type: isHeadless ? "Headless" : "ClusterSetIP",
      ports,
      ips: address && [address],
      ipFamilies: ["IPv4"],
      sessionAffinity: affinitySeconds ? "ClientIP" : "None",
      sessionAffinityConfig: affinitySeconds && { clientIP: { timeoutSeconds: affinitySeconds } },
      internalTrafficPolicy,
      trafficDistribution,
    },
    status: { clusters: given.clusters.map((cluster) => ({ cluster })), endpointSliceObjects: "Absent" },
  });
}
