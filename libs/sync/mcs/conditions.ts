import type { ServiceFacts } from "#model";
import { CONFLICT_ANNOTATION, NO_CONFLICTS, type IstioObject } from "#istio";
import type { StatusCondition, ExportView } from "../cluster/view.ts";

type Verdict = readonly [isTrue: boolean, reason: string, message: string];

/** A ServiceExport's conditions, from what the edge sees of its Service and from the ServiceImport that the hub has sent. */
export function exportConditions(
  serviceExport: ExportView,
  service: { readonly facts?: ServiceFacts } | undefined,
  serviceImport: IstioObject | undefined,
  now: string,
): StatusCondition[] {
  const valid = validity(serviceExport, service);
  const conflict = valid[0] ? serviceImport?.metadata.annotations?.[CONFLICT_ANNOTATION] : undefined;
  const verdicts: Record<string, Verdict> = {
    Valid: valid,
    Ready: readiness(valid[0], conflict !== undefined, service?.facts),
    Conflict:
      conflict === undefined || conflict === NO_CONFLICTS
        ? [false, NO_CONFLICTS, "No other cluster's export differs."]
        : [true, conflict, `The exports differ. That of ${oldestIn(serviceImport)} is the oldest, and wins.`],
  };
  return Object.entries(verdicts).map(([type, [isTrue, reason, message]]) => {
    const status = isTrue ? "True" : "False";
    const before = serviceExport.conditions?.find((each) => each.type === type && each.status === status);
    const lastTransitionTime = before?.lastTransitionTime ?? now;
    return { type, status, reason, message, observedGeneration: serviceExport.generation, lastTransitionTime };
  });
}

function validity(serviceExport: ExportView, service: { readonly facts?: ServiceFacts } | undefined): Verdict {
  if (!service) return [false, "NoService", "There is no Service of this name."];
  const { facts } = service;
  if (facts?.unshareable !== undefined) return [false, "InvalidServiceType", facts.unshareable];
  if (!facts?.export) return [false, "InvalidService", "The Service has more ports or accounts than Hopwise takes."];
  const dropped = (["labels", "annotations"] as const).filter(
    (field) => serviceExport[field] && !facts.export?.[field],
  );
  const note =
    dropped.length > 0 ? ` Its exported ${dropped.join(" and ")} are malformed or too many, and stay behind.` : "";
  return [true, "Valid", `The Service can be exported.${note}`];
}

function readiness(isValid: boolean, isImported: boolean, facts: ServiceFacts | undefined): Verdict {
  if (!isValid) return [false, "Failed", "The export is not valid."];
  if (!isImported)
    return [false, "Pending", "The hub does not count this cluster as a provider yet. See why with: hopwise status"];
  const isAllTcp = facts?.export?.ports.every(({ protocol }) => protocol === "TCP");
  return [true, "Exported", isAllTcp ? "The cluster set may call it." : "The cluster set may call its TCP ports."];
}

function oldestIn(serviceImport: IstioObject | undefined): string | undefined {
  return (serviceImport?.status?.clusters as { cluster: string }[] | undefined)?.[0]?.cluster;
}
