import { groupBy, sha256, sortedBy, sortedUnique } from "#base";
import { matchesLabels } from "#platform";
import type { ClusterFacts } from "#model";
import { SIDECAR_LABEL, type Mesh, type MeshSettings } from "#istio";
import type { LiveObject } from "../cluster/live-objects.ts";
import { commonSettings, revisionsIn, type IstioRevision } from "../cluster/revisions.ts";
import type { ClusterView, DiscoveryScope, PodView } from "../cluster/view.ts";

export interface FoundMesh {
  readonly revisions: readonly IstioRevision[];
  /** Absent where no revision's can be read. */
  readonly settings?: MeshSettings;
  /** Empty while istiod has published no root. */
  readonly rootFingerprints: readonly string[];
}

export function findMesh(view: ClusterView, { istioNamespace }: Pick<DiscoveryScope, "istioNamespace">): FoundMesh {
  const configs = sortedBy(view.istioConfig.values(), ({ name }) => name);
  const istiods = [...view.pods.values()].flatMap((pod) => (pod.namespace === istioNamespace && pod.istiod) || []);
  const revisions = revisionsIn(configs, istiods);
  const settings = commonSettings(revisions.flatMap((each) => each.settings ?? []));
  // Where the control plane runs elsewhere, Istio's namespace may have no copy.
  const roots = [...configs, ...view.ownRoot.values()].find(({ roots }) => roots)?.roots;
  const pems = roots ? [roots, ...(settings?.extraRoots ?? [])] : [];
  return { revisions, settings, rootFingerprints: sortedUnique(pems.flatMap(fingerprintsIn)) };
}

/** With no word on it, the root namespace is istiod's own, as Istio's charts have it. */
export function meshOf(
  revisions: readonly IstioRevision[],
  sidecars: Iterable<LiveObject>,
  istioNamespace: string,
): Mesh {
  const rootNamespace = revisions[0]?.settings?.rootNamespace || istioNamespace;
  const registryOnly = [...sidecars].some(
    (each) => each.namespace === rootNamespace && each.stance === "registry-only",
  );
  return { rootNamespace, registryOnly };
}

/** Istio puts it on the pods that it deploys for a Gateway of the Kubernetes Gateway API. */
const GATEWAY_API_LABEL = "gateway.networking.k8s.io/gateway-name";
const MOST_TLS_MODES = 8;

export function gatewayTest(view: ClusterView): (pod: PodView) => boolean {
  const gateways = view.istioObjects.filter(({ kind }) => kind === "Gateway").map(({ claim }) => claim.selector ?? {});
  return ({ labels, hasSidecar }) =>
    !hasSidecar && (GATEWAY_API_LABEL in labels || gateways.some((selector) => matchesLabels(selector, labels)));
}

/** What the hub must know to aim access policy and Sidecars. */
export function policyFacts(
  view: ClusterView,
  { revisions }: FoundMesh,
  istioNamespace: string,
): Pick<ClusterFacts, "rootNamespace" | "registryOnly" | "gatewayNamespaces" | "tlsModes"> {
  const { rootNamespace, registryOnly } = meshOf(revisions, view.sidecars.values(), istioNamespace);
  const isGateway = gatewayTest(view);
  const beside = [...groupBy(view.pods.values(), ({ namespace }) => namespace)].filter(([, pods]) =>
    pods.some(isGateway),
  );
  const tlsModes = sortedBy(beside, ([namespace]) => namespace).flatMap(([namespace, pods]) => {
    const modes = pods.flatMap(({ labels }) => labels[SIDECAR_LABEL.key] ?? []);
    const odd = sortedUnique(modes.filter((mode) => mode !== SIDECAR_LABEL.value && mode !== "disabled"));
    return odd.length > 0 ? [[namespace, odd.slice(0, MOST_TLS_MODES)] as const] : [];
  });
  return {
    rootNamespace,
    registryOnly: registryOnly || undefined,
    gatewayNamespaces: sortedUnique(beside.map(([namespace]) => namespace)),
    tlsModes: tlsModes.length > 0 ? Object.fromEntries(tlsModes) : undefined,
  };
}

function fingerprintsIn(pem: string): string[] {
  const certificates = pem.matchAll(/-----BEGIN CERTIFICATE-----([^-]+)-----END CERTIFICATE-----/g);
  return [...certificates].map(([, base64 = ""]) => sha256(Buffer.from(base64, "base64")));
}
