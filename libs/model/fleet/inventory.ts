import { z } from "zod";
import { compareText } from "#base";
import { accountName, dnsLabel, hostOrIp, labels, portNumber, protocol, shortText } from "../schema/fields.ts";
import { trustDomain } from "../schema/fields.ts";

export const MOST_POD_LABEL_SETS = 16;
export const MOST_DEAD_HOPS = 1000;
/** Of one service, in all its clusters. */
export const MOST_POD_NAMES = 256;
export const POD_NAME_LABEL = "statefulset.kubernetes.io/pod-name";

/** The lowest ordinals first, so that a StatefulSet which grows past a limit takes no name away. */
export function comparePodNames(a: string, b: string): number {
  const ordinalOf = (name: string): number => Number(/\d+$/.exec(name)?.[0] ?? 0);
  return ordinalOf(a) - ordinalOf(b) || compareText(a, b);
}

/** What controllers and Istio add. They change with each pod or each rollout, and would fill the log, so no edge reports them. */
export const PASSING_LABEL =
  /^(pod-template-(hash|generation)|controller-(revision-hash|uid)|job-name|((statefulset|apps|batch|topology)\.kubernetes\.io|(security|service|topology)\.istio\.io|helm\.sh)\/.*)$/;

/** What an edge finds out about its cluster. It is coarse on purpose: it goes into the log, and is kept for good. */
export const clusterFactsSchema = z.object({
  /** Absent: the cluster has no east-west gateway. */
  gateway: z
    .object({
      namespace: dnsLabel,
      selector: labels,
      addresses: z.array(z.object({ address: hostOrIp, port: portNumber })).max(64),
    })
    .optional(),
  namespaces: z.array(dnsLabel).max(20_000),
  locality: z.object({ region: shortText.optional(), zone: shortText.optional() }).optional(),
  trustDomain: trustDomain.optional(),
  /** Istio's, in which a policy holds for the whole mesh. */
  rootNamespace: dnsLabel.optional(),
  /** The namespaces that have gateway pods, which a policy for a whole namespace must spare. Absent: any may. */
  gatewayNamespaces: z.array(dnsLabel).max(20_000).optional(),
  /** For those, the values of the label `security.istio.io/tlsMode` that pods have, other than Istio's two. */
  tlsModes: z.record(dnsLabel, z.array(shortText).max(8)).optional(),
  /** The mesh-wide Sidecar has REGISTRY_ONLY. */
  registryOnly: z.boolean().optional(),
  /** Other trust domains that this mesh accepts. */
  trustedDomains: z.array(trustDomain).max(10_000).optional(),
  /** SHA-256, in hex, of each root certificate that the mesh trusts. */
  rootFingerprints: z
    .array(z.string().regex(/^[0-9a-f]{64}$/))
    .max(16)
    .optional(),
  /** The names of the mesh's extension providers for tracing. */
  tracingProviders: z.array(shortText).max(100).optional(),
  /** Hopwise is its implementation of Multi-Cluster Services. */
  hasMcs: z.boolean().optional(),
  /** The addresses of next hops that have answered the edge, and no longer do. */
  deadHops: z
    .array(z.object({ address: hostOrIp, port: portNumber }))
    .max(MOST_DEAD_HOPS)
    .optional(),
  /** What stands in Hopwise's way in this cluster. `status` shows them. */
  warnings: z
    .array(z.object({ code: dnsLabel, message: z.string().max(2000), fix: z.string().max(2000) }))
    .max(100)
    .optional(),
});

/** Of a Service that has a ServiceExport: what a ServiceImport shows. */
export const exportFactsSchema = z.object({
  /** When the ServiceExport was made, in seconds. */
  since: z.int().min(0),
  /** As the Service has them, in every protocol. */
  ports: z
    .array(
      z.object({
        name: dnsLabel.optional(),
        port: portNumber,
        protocol: z.enum(["TCP", "UDP", "SCTP"]),
        appProtocol: shortText.optional(),
      }),
    )
    .max(100),
  /** Present with the session affinity ClientIP. */
  affinitySeconds: z.int().min(1).optional(),
  internalTrafficPolicy: shortText.optional(),
  trafficDistribution: shortText.optional(),
  labels: labels.optional(),
  annotations: z
    .record(z.string().regex(/^([a-z0-9.-]{1,253}\/)?\w([\w.-]{0,61}\w)?$/), z.string())
    .refine((all) => JSON.stringify(all).length <= 4096)
    .optional(),
});

export const serviceFactsSchema = z.object({
  namespace: dnsLabel,
  name: dnsLabel,
  /** The Service has the export label or a ServiceExport. */
  exported: z.boolean(),
  /** Why it cannot be shared, such as being an ExternalName. */
  unshareable: z.string().max(2000).optional(),
  headless: z.boolean().optional(),
  export: exportFactsSchema.optional(),
  /** Of a headless Service: those of its pods that a StatefulSet has named. One more than fits shows that some do not. */
  podNames: z
    .array(dnsLabel)
    .max(MOST_POD_NAMES + 1)
    .optional(),
  /** Named, with numeric target ports, and without UDP or SCTP. */
  ports: z
    .array(
      z.object({
        name: dnsLabel,
        number: portNumber,
        targetPort: portNumber,
        protocol,
        isSniffed: z.boolean().optional(),
      }),
    )
    .max(100),
  selector: labels,
  serviceAccounts: z.array(accountName).max(100),
  ready: z.boolean(),
  /** Roughly, and only of a Service that is shared. */
  readyPods: z.int().min(1).max(1_000_000).optional(),
  /** The Service's own. */
  labels: labels.optional(),
  /** The different sets of labels that its ready pods have, besides the selector's. */
  podLabels: z.array(labels).max(MOST_POD_LABEL_SETS).optional(),
  /** Keys that are left out of those, for having too many values. */
  variedLabels: z.array(shortText).max(100).optional(),
});

export type ClusterFacts = z.infer<typeof clusterFactsSchema>;
export type ExportFacts = z.infer<typeof exportFactsSchema>;
export type ServiceFacts = z.infer<typeof serviceFactsSchema>;

/** Always the whole picture: a Service that is not listed is gone. Lists are sorted, so equal facts are equal data. */
export interface Inventory {
  readonly cluster: ClusterFacts;
  readonly services: readonly ServiceFacts[];
}
