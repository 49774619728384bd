import type { Finding, Labels } from "#model";
import type { InstallValues } from "#istio";
import type { LiveObject } from "./live-objects.ts";

/** Where in the cluster to look. */
export interface DiscoveryScope {
  /** The edge's own. */
  readonly namespace: string;
  readonly istioNamespace: string;
  readonly gatewaySelector: Labels;
  /** Whether the cluster's ServiceExports are for Hopwise. Undefined: nobody has said. */
  readonly serviceExports?: boolean;
}

export interface ServicePort {
  readonly name?: string;
  readonly port: number;
  readonly targetPort?: number | string;
  readonly nodePort?: number;
  readonly protocol?: string;
  readonly appProtocol?: string;
}

export interface ServiceView {
  readonly namespace: string;
  readonly name: string;
  /** It has the export label. */
  readonly labelled: boolean;
  readonly labels?: Labels;
  /** The namespaces to which its annotation has Istio show it. */
  readonly exportTo?: readonly string[];
  readonly type: string;
  readonly headless: boolean;
  /** Its first address is. */
  readonly isIpv6?: boolean;
  readonly selector: Labels;
  readonly ports: readonly ServicePort[];
  /** Its load balancer's addresses or host names, and its external IPs. */
  readonly outsideAddresses: readonly string[];
  /** Its node ports work only on the nodes that run its pods. */
  readonly localTrafficOnly: boolean;
  /** Only a ServiceImport shows these. */
  readonly routing?: {
    readonly sessionAffinity?: string | undefined;
    readonly affinitySeconds?: number | undefined;
    readonly internalTrafficPolicy?: string | undefined;
    readonly trafficDistribution?: string | undefined;
  };
}

export interface StatusCondition {
  readonly type: string;
  readonly status: string;
  readonly reason?: string;
  readonly message?: string;
  readonly observedGeneration?: number | undefined;
  readonly lastTransitionTime?: string;
}

export interface ExportView {
  readonly namespace: string;
  readonly name: string;
  /** Istio can make one for every Service, and nobody chose to share those. */
  readonly isAutomatic: boolean;
  /** When it was made, in seconds. */
  readonly since: number;
  readonly generation?: number | undefined;
  readonly labels?: Labels | undefined;
  readonly annotations?: Labels | undefined;
  readonly conditions?: readonly StatusCondition[] | undefined;
}

export interface PodView {
  readonly namespace: string;
  readonly labels: Labels;
  readonly account: string;
  /** Its Deployment or the like. Absent: it stands alone. */
  readonly workload?: string | undefined;
  readonly node: string | undefined;
  readonly address?: string | undefined;
  readonly ready: boolean;
  readonly hasSidecar: boolean;
  readonly capturesDns: boolean;
  /** It asks its node's DNS servers, or its own. */
  readonly skipsClusterDns?: boolean;
  readonly namedPorts: Readonly<Record<string, number>>;
  readonly istiod?: Istiod;
}

export interface Istiod {
  readonly revision: string;
  /** The name of a second ConfigMap with a MeshConfig, which that of the revision overrides. */
  readonly sharedConfig: string | undefined;
}

export interface NodeView {
  readonly name: string;
  readonly createdAt: string;
  readonly ready: boolean;
  readonly address: string | undefined;
  readonly region: string | undefined;
  readonly zone: string | undefined;
}

export interface ConfigView {
  readonly name: string;
  /** Istio's MeshConfig, as YAML. */
  readonly mesh?: string;
  /** Root certificates, as PEM. */
  readonly roots?: string;
  readonly values?: InstallValues;
}

/** What is kept of each object, by source. */
export interface Items {
  readonly namespaces: { readonly name: string; readonly labels: Labels };
  readonly services: ServiceView;
  readonly pods: PodView;
  readonly nodes: NodeView;
  readonly exports: ExportView;
  readonly sidecars: LiveObject;
  readonly istioConfig: ConfigView;
  readonly ownRoot: ConfigView;
  /** The zones leave out Hopwise's own, which resolves nothing. */
  readonly coreDns: { readonly zones: readonly string[]; readonly corefile: string | undefined };
  readonly coreDnsCustom: Readonly<Record<string, string>>;
  readonly kubeDns: { readonly stubDomains: readonly string[] };
  readonly nodeDns: { readonly corefile: string };
}

/** The cluster at one moment, from complete lists only. Each map is by `namespace/name`. */
export type ClusterView = { readonly [Name in keyof Items]: ReadonlyMap<string, Items[Name]> } & {
  /** Of the kinds that Hopwise writes, whoever made them. */
  readonly istioObjects: readonly LiveObject[];
  /** Those outside the cluster that have a WorkloadEntry of Hopwise's. */
  readonly machines?: readonly PodView[];
};

/** A finding before it has a severity. Its object is such as `Sidecar/web/default`. */
export type Warning = Omit<Finding, "severity">;

/** Names the first few, so that a message stays short and changes seldom. */
export function someOf(names: readonly string[]): string {
  return names.length > 5 ? `${names.slice(0, 5).join(", ")} and more` : names.join(", ");
}
