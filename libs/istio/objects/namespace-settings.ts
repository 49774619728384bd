import { sortedUnique, sortKeys } from "#base";
import { EAST_WEST_PORT, OWN_NAMESPACE, SHARE_SUFFIX, type ReleaseKey, type Tracing } from "#model";
import { istio, type IstioObject } from "./object.ts";

/** The objects that hold for all pods of a namespace. */

export const ROOT_NAMESPACE = "istio-system";

/** On an object that the hub knows to be in Istio's root namespace. An edge writes no other of a team's there. */
export const MESH_WIDE_ANNOTATION = "hopwise.io/mesh-wide";

export function markMeshWide(object: IstioObject): IstioObject {
  const annotations = { ...object.metadata.annotations, [MESH_WIDE_ANNOTATION]: "true" };
  return sortKeys({ ...object, metadata: { ...object.metadata, annotations } });
}

export interface Mesh {
  readonly rootNamespace: string;
  /** The mesh-wide Sidecar has REGISTRY_ONLY. A namespace's own takes its place whole, so it must say that again. */
  readonly registryOnly: boolean;
}

export interface SidecarSetting {
  readonly namespace: string;
  /** `namespace/host` entries, and those of the shared hosts. */
  readonly visible: readonly string[];
  readonly shared: readonly string[];
  readonly egress?: { readonly namespace: string; readonly host: string } | undefined;
  readonly mesh: Mesh;
}

/**
 * istiod's cache of routes does not notice a new `egressProxy`, and calls would go on past the gateway. It keeps no routes
 * for a namespace that sees a match on callers, so here is one that nobody meets.
 */
const UNCACHED = {
  hosts: [`uncached.${SHARE_SUFFIX}`],
  exportTo: ["."],
  http: [{ match: [{ sourceLabels: { "hopwise.io/nobody": "true" } }], directResponse: { status: 404 } }],
};

export function renderSidecar(
  releaseKey: ReleaseKey,
  { namespace, visible, shared, egress, mesh }: SidecarSetting,
): IstioObject[] {
  // A shared host's entry is in Hopwise's namespace, or in the service's own where the cluster has its pods.
  const always = [
    `${ROOT_NAMESPACE}/*`,
    `${mesh.rootNamespace}/*`,
    `${OWN_NAMESPACE}/*`,
    ...shared,
    ...(egress ? [`${egress.namespace}/*`] : []),
  ];
  const outboundTrafficPolicy = egress
    ? { mode: "ALLOW_ANY", egressProxy: { host: egress.host, port: { number: EAST_WEST_PORT } } }
    : mesh.registryOnly
      ? { mode: "REGISTRY_ONLY" }
      : undefined;
  const hosts = visible.includes("*/*") ? ["*/*"] : sortedUnique([...visible, ...always]);
  const place = { namespace, service: releaseKey };
  return [
    ...(egress ? [istio("VirtualService", { ...place, name: "hopwise-uncached" }, UNCACHED)] : []),
    istio("Sidecar", { ...place, name: "hopwise-default" }, { egress: [{ hosts }], outboundTrafficPolicy }),
  ];
}

export function renderTelemetry(
  releaseKey: ReleaseKey,
  namespace: string,
  { provider, samplingPercentage, disabled, tags = {} }: Tracing,
): IstioObject {
  const customTags = Object.entries(tags).map(([name, { literal, header, environment }]) => [
    name,
    literal !== undefined
      ? { literal: { value: literal } }
      : header !== undefined
        ? { header: { name: header } }
        : { environment: { name: environment } },
  ]);
  const tracing = {
    providers: provider === undefined ? undefined : [{ name: provider }],
    randomSamplingPercentage: samplingPercentage,
    disableSpanReporting: disabled,
    customTags: customTags.length > 0 ? (Object.fromEntries(customTags) as object) : undefined,
  };
  return istio("Telemetry", { name: "hopwise-tracing", namespace, service: releaseKey }, { tracing: [tracing] });
}
