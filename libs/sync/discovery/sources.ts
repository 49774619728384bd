import { isIPv6 } from "node:net";
import { CONFIG_MAPS, hasLabel, NAMESPACES, NODES, PODS, SERVICE_EXPORTS, SERVICES } from "#platform";
import type { InformerSource, KubeObject, ListQuery } from "#platform";
import type { Labels } from "#model";
import { DNS_CAPTURE_VARIABLE, readInstallValues, ROOT_CONFIG_MAP, SIDECAR_LABEL, SIDECARS } from "#istio";
import { istioSource } from "../cluster/live-objects.ts";
import type { ConfigView, DiscoveryScope, Items, NodeView, PodView, ServicePort } from "../cluster/view.ts";
import type { StatusCondition, ExportView, ServiceView } from "../cluster/view.ts";
import { CORE_DNS, CORE_DNS_CUSTOM, DNS_NAMESPACE, foreignZonesIn } from "../dns/zone.ts";

const EXPORT_LABEL = { key: "hopwise.io/export", value: "true" } as const;

export type Sources = { readonly [Name in keyof Items]: InformerSource<Items[Name]> };

interface Conditions {
  readonly conditions?: readonly StatusCondition[];
}

interface Container {
  readonly ports?: readonly { readonly name?: string; readonly containerPort: number }[];
  readonly env?: readonly { readonly name: string; readonly value?: string }[];
}

interface Pod extends KubeObject {
  readonly spec?: {
    readonly serviceAccountName?: string;
    readonly nodeName?: string;
    readonly dnsPolicy?: string;
    readonly hostNetwork?: boolean;
    readonly containers?: readonly Container[];
    readonly initContainers?: readonly Container[];
  };
  readonly status?: Conditions & { readonly podIP?: string };
}

interface KubeService extends KubeObject {
  readonly spec?: {
    readonly type?: string;
    readonly clusterIP?: string;
    readonly selector?: Labels;
    readonly ports?: readonly ServicePort[];
    readonly externalIPs?: readonly string[];
    readonly externalTrafficPolicy?: string;
    readonly internalTrafficPolicy?: string;
    readonly trafficDistribution?: string;
    readonly sessionAffinity?: string;
    readonly sessionAffinityConfig?: { readonly clientIP?: { readonly timeoutSeconds?: number } };
  };
  readonly status?: { readonly loadBalancer?: { readonly ingress?: readonly { ip?: string; hostname?: string }[] } };
}

interface ServiceExport extends KubeObject {
  readonly spec?: { readonly exportedLabels?: Labels; readonly exportedAnnotations?: Labels };
  readonly status?: Conditions;
}

interface KubeNode extends KubeObject {
  readonly status?: Conditions & { readonly addresses?: readonly { type: string; address: string }[] };
}

interface ConfigMap extends KubeObject {
  readonly data?: Readonly<Record<string, string>>;
}

/** Everything that discovery reads, other than the kinds that Hopwise writes. */
export function sourcesFor({ namespace, istioNamespace }: DiscoveryScope): Sources {
  const configMap = (namespace: string, name: string): ListQuery => ({
    resource: CONFIG_MAPS,
    namespace,
    fieldSelector: `metadata.name=${name}`,
  });
  // An operator may rather not give the right to read these.
  const dns = <T>(name: string, pick: (data: NonNullable<ConfigMap["data"]>) => T): InformerSource<T> => ({
    query: configMap(DNS_NAMESPACE, name),
    noneOn: [403],
    pick: ({ data = {} }: ConfigMap) => pick(data),
  });
  return {
    namespaces: {
      query: { resource: NAMESPACES },
      pick: ({ metadata: { name, labels = {}, deletionTimestamp } }) =>
        deletionTimestamp ? undefined : { name, labels },
    },
    services: { query: { resource: SERVICES }, pick: pickService },
    pods: {
      query: { resource: PODS, fieldSelector: "status.phase!=Succeeded,status.phase!=Failed" },
      pick: pickPod,
    },
    nodes: { query: { resource: NODES }, pick: pickNode },
    exports: { query: { resource: SERVICE_EXPORTS }, noneOn: [404], pick: pickExport },
    sidecars: istioSource(SIDECARS),
    istioConfig: { query: { resource: CONFIG_MAPS, namespace: istioNamespace }, pick: pickIstioConfig },
    ownRoot: { query: configMap(namespace, ROOT_CONFIG_MAP.name), pick: pickIstioConfig },
    coreDns: dns(CORE_DNS.name, (data) => ({
      zones: Object.values(data).flatMap(foreignZonesIn),
      corefile: data.Corefile,
    })),
    coreDnsCustom: dns(CORE_DNS_CUSTOM.name, (data) => data),
    kubeDns: dns("kube-dns", ({ stubDomains = "" }) => ({
      stubDomains: Array.from(stubDomains.matchAll(/"([^"]+?)\.?"\s*:/g), ([, zone = ""]) => zone),
    })),
    nodeDns: dns("node-local-dns", ({ Corefile = "" }) => ({ corefile: Corefile })),
  };
}

function pickService({ metadata, spec = {}, status }: KubeService): ServiceView {
  const balancers = status?.loadBalancer?.ingress ?? [];
  return {
    namespace: metadata.namespace ?? "",
    name: metadata.name,
    labelled: hasLabel(metadata.labels, EXPORT_LABEL),
    labels: metadata.labels,
    exportTo: metadata.annotations?.["networking.istio.io/exportTo"]?.split(",").map((each) => each.trim()),
    type: spec.type ?? "ClusterIP",
    headless: spec.clusterIP === "None",
    ...(isIPv6(spec.clusterIP ?? "") && { isIpv6: true }),
    selector: spec.selector ?? {},
    ports: spec.ports ?? [],
    outsideAddresses: [...balancers.flatMap(({ ip, hostname }) => ip || hostname || []), ...(spec.externalIPs ?? [])],
    localTrafficOnly: spec.externalTrafficPolicy === "Local",
    routing: {
      sessionAffinity: spec.sessionAffinity,
      affinitySeconds: spec.sessionAffinityConfig?.clientIP?.timeoutSeconds,
      internalTrafficPolicy: spec.internalTrafficPolicy,
      trafficDistribution: spec.trafficDistribution,
    },
  };
}

function pickExport({ metadata, spec, status }: ServiceExport): ExportView {
  const { name, namespace = "", ownerReferences = [], creationTimestamp = "", generation } = metadata;
  const unlessEmpty = (all: Labels = {}): Labels | undefined => (Object.keys(all).length > 0 ? all : undefined);
  return {
    namespace,
    name,
    isAutomatic: ownerReferences.some(({ kind }) => kind === "Service"),
    since: Math.floor(Date.parse(creationTimestamp) / 1000) || 0,
    generation,
    labels: unlessEmpty(spec?.exportedLabels),
    annotations: unlessEmpty(spec?.exportedAnnotations),
    conditions: status?.conditions,
  };
}

function pickPod({ metadata, spec = {}, status }: Pod): PodView {
  const containers = [...(spec.containers ?? []), ...(spec.initContainers ?? [])];
  const ports = containers.flatMap(({ ports = [] }) => ports);
  const { dnsPolicy = "ClusterFirst" } = spec;
  const variables = containers.flatMap(({ env = [] }) => env);
  const valueOf = (variable: string): string | undefined => variables.findLast(({ name }) => name === variable)?.value;
  return {
    namespace: metadata.namespace ?? "",
    labels: metadata.labels ?? {},
    account: spec.serviceAccountName || "default",
    workload: workloadOf(metadata),
    node: spec.nodeName,
    address: status?.podIP,
    ready: isReady(status) && !metadata.deletionTimestamp,
    hasSidecar: hasLabel(metadata.labels, SIDECAR_LABEL),
    capturesDns: valueOf(DNS_CAPTURE_VARIABLE) === "true",
    skipsClusterDns:
      dnsPolicy !== "ClusterFirstWithHostNet" && (dnsPolicy !== "ClusterFirst" || spec.hostNetwork === true),
    namedPorts: Object.fromEntries(ports.flatMap(({ name, containerPort }) => (name ? [[name, containerPort]] : []))),
    ...(metadata.labels?.app === "istiod" && {
      istiod: { revision: valueOf("REVISION") ?? "default", sharedConfig: valueOf("SHARED_MESH_CONFIG") },
    }),
  };
}

/** The owner's name, without what changes at each rollout or each run of a CronJob. */
function workloadOf({ ownerReferences: [owner] = [], labels = {} }: Pod["metadata"]): string | undefined {
  const hash = labels["pod-template-hash"] ?? labels["rollouts-pod-template-hash"];
  if (hash && owner?.name?.endsWith(`-${hash}`)) return owner.name.slice(0, -hash.length - 1);
  return owner?.kind === "Job" ? owner.name?.replace(/-\d{8,10}$/, "") : owner?.name;
}

function pickNode({ metadata, status }: KubeNode): NodeView {
  const addresses = ["ExternalIP", "InternalIP"].flatMap((wanted) =>
    (status?.addresses ?? []).flatMap(({ type, address }) => (type === wanted ? [address] : [])),
  );
  return {
    name: metadata.name,
    createdAt: metadata.creationTimestamp ?? "",
    ready: isReady(status),
    address: addresses.find((each) => !isIPv6(each)) ?? addresses[0],
    region: metadata.labels?.["topology.kubernetes.io/region"],
    zone: metadata.labels?.["topology.kubernetes.io/zone"],
  };
}

function pickIstioConfig({ metadata: { name }, data = {} }: ConfigMap): ConfigView | undefined {
  if (name === ROOT_CONFIG_MAP.name) return { name, roots: data[ROOT_CONFIG_MAP.key] };
  if (name.startsWith("istio-sidecar-injector")) return { name, values: readInstallValues(data.values ?? "") };
  return data.mesh === undefined ? undefined : { name, mesh: data.mesh };
}

function isReady(status: Conditions | undefined): boolean {
  return status?.conditions?.some(({ type, status }) => type === "Ready" && status === "True") ?? false;
}
