import { z } from "zod";
import { fromYaml, sortedUnique } from "#base";
import type { Labels } from "#model";

/** The ConfigMap in which istiod gives each namespace the mesh's root certificates. */
export const ROOT_CONFIG_MAP = { name: "istio-ca-root-cert", key: "root-cert.pem" } as const;
/** Set by sidecar injection. Hopwise's entries select only pods that have it. */
export const SIDECAR_LABEL = { key: "security.istio.io/tlsMode", value: "istio" } as const;
export const AMBIENT_LABEL = { key: "istio.io/dataplane-mode", value: "ambient" } as const;
export const DNS_CAPTURE_VARIABLE = "ISTIO_META_DNS_CAPTURE";

const TRACERS = ["zipkin", "opentelemetry", "datadog", "skywalking", "lightstep", "stackdriver", "opencensus"];

const selectorSchema = z.object({
  matchLabels: z.record(z.string(), z.coerce.string()).nullish(),
  matchExpressions: z
    .array(z.object({ key: z.string(), operator: z.string(), values: z.array(z.coerce.string()).nullish() }))
    .nullish(),
});

const logServiceSchema = z.object({ service: z.string(), port: z.coerce.number() });

const meshSchema = z.object({
  trustDomain: z.string().nullish(),
  trustDomainAliases: z.array(z.string()).nullish(),
  caCertificates: z
    .array(z.object({ pem: z.string().nullish(), trustDomains: z.array(z.string()).nullish() }))
    .nullish(),
  extensionProviders: z.array(z.looseObject({ name: z.coerce.string() })).nullish(),
  defaultProviders: z.object({ accessLogging: z.array(z.string()).nullish() }).nullish(),
  outboundClusterStatName: z.string().nullish(),
  rootNamespace: z.string().nullish(),
  defaultServiceExportTo: z.array(z.string()).nullish(),
  discoverySelectors: z.array(selectorSchema).nullish(),
  defaultConfig: z.object({ proxyMetadata: z.record(z.string(), z.unknown()).nullish() }).nullish(),
});

/** What Hopwise needs to know of Istio's MeshConfig. */
export interface MeshSettings {
  readonly trustDomain: string;
  readonly trustedDomains: readonly string[];
  /** Roots, as PEM, beside the mesh's own. */
  readonly extraRoots: readonly string[];
  readonly rootNamespace: string | undefined;
  readonly serviceExportTo: readonly string[] | undefined;
  readonly tracingProviders: readonly string[];
  /** Absent where no provider takes access logs over gRPC. */
  readonly accessLogs?: {
    readonly providers: readonly { readonly name: string; readonly service: string; readonly port: number }[];
    readonly defaults: readonly string[];
    /** The logs then have other names for Envoy's clusters. */
    readonly renamesClusters: boolean;
  };
  readonly capturesDns: boolean;
  readonly discoverySelectors: readonly z.infer<typeof selectorSchema>[];
}

/** The names of a revision's objects end in this. */
export function suffixOfRevision(revision: string): string {
  return revision === "" || revision === "default" ? "" : `-${revision}`;
}

type ParsedMeshConfig = z.infer<typeof meshSchema>;

/** As istiod does: the later field wins, except in the three that it adds up. */
function merged(base: ParsedMeshConfig, over: ParsedMeshConfig): ParsedMeshConfig {
  const providers = [base, over].flatMap(({ extensionProviders }) => extensionProviders ?? []);
  return {
    ...base,
    ...over,
    trustDomainAliases: [base, over].flatMap(({ trustDomainAliases }) => trustDomainAliases ?? []),
    extensionProviders: [...new Map(providers.map((each) => [each.name, each])).values()],
    defaultConfig: { proxyMetadata: { ...base.defaultConfig?.proxyMetadata, ...over.defaultConfig?.proxyMetadata } },
  };
}

/** `shared` is the ConfigMap that istiod's SHARED_MESH_CONFIG names. Undefined where a text is not a MeshConfig. */
export function readMeshSettings(text: string, shared = ""): MeshSettings | undefined {
  let mesh: ParsedMeshConfig;
  try {
    mesh = [shared, text].map((each) => meshSchema.parse((each.trim() && fromYaml(each)) || {})).reduce(merged);
  } catch {
    return undefined;
  }
  const trustDomain = mesh.trustDomain || "cluster.local";
  const authorities = mesh.caCertificates ?? [];
  const others = [...(mesh.trustDomainAliases ?? []), ...authorities.flatMap((each) => each.trustDomains ?? [])];
  const providers = (mesh.extensionProviders ?? []).flatMap(({ name, envoyHttpAls }) => {
    const { data } = logServiceSchema.safeParse(envoyHttpAls);
    return data ? [{ name, ...data }] : [];
  });
  const defaults = mesh.defaultProviders?.accessLogging ?? [];
  const renamesClusters = Boolean(mesh.outboundClusterStatName);
  return {
    ...(providers.length > 0 && { accessLogs: { providers, defaults, renamesClusters } }),
    trustDomain,
    trustedDomains: sortedUnique(others.filter((domain) => domain !== trustDomain)),
    extraRoots: authorities.flatMap(({ pem }) => pem ?? []),
    rootNamespace: mesh.rootNamespace ?? undefined,
    serviceExportTo: mesh.defaultServiceExportTo ?? undefined,
    tracingProviders: sortedUnique(
      (mesh.extensionProviders ?? [])
        .filter((each) => TRACERS.some((tracer) => tracer in each))
        .map(({ name }) => name),
    ),
    capturesDns: String(mesh.defaultConfig?.proxyMetadata?.[DNS_CAPTURE_VARIABLE]) === "true",
    discoverySelectors: mesh.discoverySelectors ?? [],
  };
}

const valuesSchema = z.object({
  global: z.object({
    multiCluster: z.object({ clusterName: z.string().nullish() }).nullish(),
    proxy: z.object({ clusterDomain: z.string().nullish() }).nullish(),
  }),
});

/** What an Istio was told of its cluster when it was installed. */
export interface InstallValues {
  /** Empty where none was given. */
  readonly clusterName?: string | undefined;
  readonly domain?: string | undefined;
}

/** Of the sidecar injector's ConfigMap. */
export function readInstallValues(text: string): InstallValues {
  try {
    const { multiCluster, proxy } = valuesSchema.parse(fromYaml(text)).global;
    return { clusterName: multiCluster?.clusterName ?? undefined, domain: proxy?.clusterDomain || undefined };
  } catch {
    return {};
  }
}

/** Whether istiod reads the objects in a namespace that has these labels. */
export function isDiscovered({ discoverySelectors }: MeshSettings, labels: Labels): boolean {
  const holds = (key: string, operator: string, values: readonly string[]): boolean => {
    const value = labels[key];
    if (operator === "Exists" || operator === "DoesNotExist") return (value !== undefined) === (operator === "Exists");
    return (value !== undefined && values.includes(value)) === (operator === "In");
  };
  return (
    discoverySelectors.length === 0 ||
    discoverySelectors.some(
      ({ matchLabels, matchExpressions }) =>
        Object.entries(matchLabels ?? {}).every(([key, value]) => labels[key] === value) &&
        (matchExpressions ?? []).every(({ key, operator, values }) => holds(key, operator, values ?? [])),
    )
  );
}

/** Whether a Sidecar for a whole namespace blocks unknown hosts. An empty policy does, since that mode is the enum's first. */
export function isRegistryOnly(sidecar: object): boolean {
  const { workloadSelector, outboundTrafficPolicy } = sidecar as {
    workloadSelector?: object;
    outboundTrafficPolicy?: { mode?: string };
  };
  return !workloadSelector && Boolean(outboundTrafficPolicy) && outboundTrafficPolicy?.mode !== "ALLOW_ANY";
}
