import { sortedBy } from "#base";
import { exportFactsSchema, type ExportFacts } from "#model";
import type { ExportView, ServiceView } from "../cluster/view.ts";

/** Kubernetes's, where a Service with ClientIP affinity gives none. */
const USUAL_AFFINITY_SECONDS = 10_800;

/** What a ServiceImport is made from. Labels or annotations that the hub would refuse stay behind, and the Service does not. */
export function exportFactsOf(
  service: ServiceView,
  { since, labels, annotations }: ExportView,
): ExportFacts | undefined {
  const { sessionAffinity, affinitySeconds = USUAL_AFFINITY_SECONDS, internalTrafficPolicy } = service.routing ?? {};
  const { shape } = exportFactsSchema;
  const ports = service.ports.map(({ name, port, protocol = "TCP", appProtocol }) => ({
    name: name || undefined,
    port,
    protocol,
    appProtocol,
  }));
  const facts = {
    since,
    ports: sortedBy(ports, ({ name = "" }) => name),
    affinitySeconds: sessionAffinity === "ClientIP" ? affinitySeconds : undefined,
    internalTrafficPolicy,
    trafficDistribution: service.routing?.trafficDistribution,
    labels: shape.labels.safeParse(labels).data,
    annotations: shape.annotations.safeParse(annotations).data,
  };
  return exportFactsSchema.safeParse(JSON.parse(JSON.stringify(facts))).data;
}
