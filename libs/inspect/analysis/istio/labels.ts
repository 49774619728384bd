import type { Labels } from "#model";
import type { ClusterObjects, LabelledWorkload } from "./cluster-objects.ts";

/** Istio gives an endpoint these from its node and its cluster, or as it injects the sidecar. */
const FROM_ISTIO =
  /^(topology|failure-domain\.beta)\.(istio|kubernetes)\.io\/|^kubernetes\.io\/hostname$|^(service|security)\.istio\.io\/|^istio\.io\/rev$/;
/** A controller adds these to the pods that it makes from a template. */
const FROM_CONTROLLER =
  /pod-template-(hash|generation)$|^controller-revision-hash$|^(statefulset|apps|batch)\.kubernetes\.io\/|^(job-name|deployment|deploymentconfig)$/;

/** A manifest does not show all the labels that its pods come to have. */
export function mayHaveLabels(
  clusterObjects: ClusterObjects,
  { owner, labels }: LabelledWorkload,
  wanted: Labels,
): boolean {
  const isTemplate = owner.kind !== "Pod" && owner.shape === "Workload";
  // Argo Rollouts labels the pods of each stage as its strategy says.
  const hasRollout = (): boolean =>
    clusterObjects.inNamespace("Workload", owner.namespace).some(({ kind }) => kind === "Rollout");
  return Object.entries(wanted).every(([key, value]) => {
    if (labels[key] === value) return true;
    if (value === "") return false;
    if (key.startsWith("topology.")) return FROM_ISTIO.test(key);
    return !(key in labels) && (FROM_ISTIO.test(key) || (isTemplate && (FROM_CONTROLLER.test(key) || hasRollout())));
  });
}
