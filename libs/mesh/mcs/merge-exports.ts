import { compareText, sameData } from "#base";
import type { ExportFacts, ServiceImport } from "#model";

export interface ClusterExport extends ExportFacts {
  readonly cluster: string;
  readonly isHeadless: boolean;
}

type ExportedPort = ExportFacts["ports"][number];

/** By the reason that the API gives to a difference, what the exports must agree on. */
const PROPERTIES: Readonly<Record<string, (each: ClusterExport) => unknown>> = {
  PortConflict: ({ ports }) => ports,
  TypeConflict: ({ isHeadless }) => isHeadless,
  SessionAffinityConflict: ({ affinitySeconds }) => affinitySeconds !== undefined,
  LabelsConflict: ({ labels }) => labels,
  AnnotationsConflict: ({ annotations }) => annotations,
  InternalTrafficPolicyConflict: ({ internalTrafficPolicy }) => internalTrafficPolicy,
  TrafficDistributionConflict: ({ trafficDistribution }) => trafficDistribution,
};

/** As KEP-1645 has it: the ports of all, and otherwise the oldest export wins. */
export function mergeExports(exports: readonly ClusterExport[]): ServiceImport | undefined {
  const inOrder = exports.toSorted((a, b) => a.since - b.since || compareText(a.cluster, b.cluster));
  const [oldest] = inOrder;
  if (!oldest) return undefined;
  const differs = (property: (each: ClusterExport) => unknown, among = inOrder): boolean =>
    among.some((each) => !sameData(property(each) ?? null, property(among[0] ?? each) ?? null));
  const conflicts = Object.entries(PROPERTIES).flatMap(([reason, property]) => (differs(property) ? [reason] : []));
  const sticky = inOrder.filter(({ affinitySeconds }) => affinitySeconds !== undefined);
  if (differs(({ affinitySeconds }) => affinitySeconds, sticky)) conflicts.push("SessionAffinityConfigConflict");

  const ports: ExportedPort[] = [];
  for (const port of inOrder.flatMap((each) => each.ports))
    if (!ports.some((known) => clash(known, port))) ports.push(port);
  const { since, cluster, ...properties } = oldest;
  return { ...properties, ports, clusters: inOrder.map((each) => each.cluster), conflicts };
}

function clash(a: ExportedPort, b: ExportedPort): boolean {
  return a.name === b.name || (a.port === b.port && a.protocol === b.protocol);
}
