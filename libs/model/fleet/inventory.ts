import { z } from "zod";
import { accountName, dnsLabel, hostOrIp, labels, portNumber, protocol, shortText } from "../schema/fields.ts";
import { trustDomain } from "../schema/fields.ts";

export const MOST_POD_LABEL_SETS = 16;
export const MOST_DEAD_HOPS = 1000;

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

export const serviceFactsSchema = z.object({
  namespace: dnsLabel,
  name: dnsLabel,
  /** The Service has the export label or a ServiceExport. */
  exported: z.boolean(),
  /** Why it cannot be shared, such as being an ExternalName. */
  unshareable: z.string().max(2000).optional(),
  headless: z.boolean().optional(),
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
export type ServiceFacts = z.infer<typeof serviceFactsSchema>;

/** Always the whole picture: a Service that is not listed is gone. Lists are sorted, so equal facts are equal data. */
export interface Inventory {
  readonly cluster: ClusterFacts;
  readonly services: readonly ServiceFacts[];
}
