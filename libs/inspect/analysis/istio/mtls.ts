import { covers, localHost, serviceKey, type Labels } from "#model";
import { hasLabels } from "#mesh";
import type { Diagnosis } from "../diagnosis.ts";
import { about, type AnalyzedObject } from "./analyzed-object.ts";
import { hostOf, type ClusterObjects } from "./cluster-objects.ts";
import { parseLocalHost } from "./hosts.ts";
import type { TrafficPolicy } from "./shapes.ts";

/** Callers' TLS settings against what the servers accept. */

const INJECT = "sidecar.istio.io/inject";
/** It has no sidecar, whatever the mesh's policy says. */
const API_SERVER = localHost(serviceKey("default", "kubernetes"));

interface TlsModeSetting {
  readonly field: string;
  /** Absent: left to Istio. */
  readonly mode: string | undefined;
}

/** Settings for a port replace those around them whole. */
export function tlsAt(policy: TrafficPolicy | undefined, field: string, port: number | undefined): TlsModeSetting {
  const index = policy?.portLevelSettings?.findIndex((each) => port !== undefined && each.port?.number === port) ?? -1;
  return index < 0
    ? { field: `${field}.tls`, mode: policy?.tls?.mode }
    : { field: `${field}.portLevelSettings[${index}].tls`, mode: policy?.portLevelSettings?.[index]?.tls?.mode };
}

export function lacksSidecar({ spec: { metadata } }: AnalyzedObject<"Workload">): boolean {
  return (metadata.labels[INJECT] ?? metadata.annotations[INJECT]) === "false";
}

interface Pods {
  readonly name: string;
  readonly namespace: string;
  readonly labels: Labels;
  readonly workload?: AnalyzedObject<"Workload">;
}

/** The narrowest policy that sets a mode decides. */
export function acceptedBy(
  clusterObjects: ClusterObjects,
  pods: Pods,
  port: string | undefined,
): { mode: string; by: AnalyzedObject } | undefined {
  if (pods.workload && lacksSidecar(pods.workload)) return { mode: "DISABLE", by: pods.workload };
  const policies = clusterObjects.all("PeerAuthentication");
  const isWide = ({ spec }: AnalyzedObject<"PeerAuthentication">): boolean =>
    Object.keys(spec.selector.matchLabels).length === 0;
  const local = policies.filter(({ namespace }) => namespace === pods.namespace);
  const own = local.find((each) => !isWide(each) && hasLabels(pods.labels, each.spec.selector.matchLabels));
  // With the pods' port unknown, any exception may be the one that is meant.
  if (own && port === undefined && Object.keys(own.spec.portLevelMtls).length > 0) return undefined;
  const wider = [
    local.find(isWide),
    policies.find((each) => each.namespace === clusterObjects.rootNamespace && isWide(each)),
  ];
  const levels = [
    { by: own, mode: own?.spec.portLevelMtls[port ?? ""]?.mode },
    ...[own, ...wider].map((by) => ({ by, mode: by?.spec.mtls?.mode })),
  ];
  for (const { by, mode = "UNSET" } of levels) if (by && mode !== "UNSET") return { mode, by };

  const older = clusterObjects.all("Policy");
  const near = older.filter(({ kind, namespace }) => kind === "Policy" && namespace === pods.namespace);
  const by =
    near.find(({ spec }) => spec.targets.some(({ name }) => name === pods.name)) ??
    near.find(({ spec }) => spec.targets.length === 0) ??
    older.find(({ kind }) => kind === "MeshPolicy");
  const mtls = by?.spec.peers.find((peer) => peer.mtls)?.mtls;
  return by && { mode: mtls ? (mtls.mode ?? "STRICT") : "DISABLE", by };
}

/** The Services that a rule is for. A wildcard is also for whichever others the policies' namespaces have. */
function hostsUnder(clusterObjects: ClusterObjects, rule: AnalyzedObject<"DestinationRule">): string[] {
  const host = hostOf(rule);
  if (!host.startsWith("*")) return [host];
  const namespaces = [...clusterObjects.all("PeerAuthentication"), ...clusterObjects.all("Policy")].map(
    ({ namespace }) => namespace,
  );
  return [
    ...new Set([
      host,
      ...clusterObjects.services.keys(),
      ...namespaces.map((each) => localHost(serviceKey(each, "*"))),
    ]),
  ].filter((each) => covers(host, each) && clusterObjects.rulesFor(each).includes(rule));
}

/** With no workload to look at, the pods are taken to have the Service's selector, or else `app: NAME`. */
function podsBehind(clusterObjects: ClusterObjects, host: string, subset: Labels): Pods[] {
  const [place, service] = [parseLocalHost(host), clusterObjects.services.get(host)];
  if (!place || host === API_SERVER || (service && Object.keys(service.spec.selector).length === 0)) return [];
  const workloads = service ? clusterObjects.workloadsOf(service) : [];
  if (workloads.length === 0)
    return [{ ...place, labels: { ...(service?.spec.selector ?? { app: place.name }), ...subset } }];
  return workloads
    .map((workload) => ({ ...place, labels: workload.spec.metadata.labels, workload }))
    .filter(({ labels }) => hasLabels(labels, subset));
}

/** Each port that callers dial, with the pods' own where that is known. */
function portsOf(clusterObjects: ClusterObjects, host: string, policies: readonly (TrafficPolicy | undefined)[]) {
  const known = clusterObjects.services.get(host)?.spec.ports.map(({ port, targetPort = String(port) }) => ({
    port,
    target: /^\d+$/.test(targetPort) ? targetPort : undefined,
  }));
  const named = policies.flatMap((policy) => policy?.portLevelSettings ?? []).map(({ port }) => port?.number);
  return known?.length ? known : [undefined, ...named].map((port) => ({ port, target: undefined }));
}

export function* mtlsConflicts(clusterObjects: ClusterObjects): Generator<Diagnosis> {
  for (const rule of clusterObjects.all("DestinationRule")) {
    const { trafficPolicy, subsets } = rule.spec;
    const variants = [{ labels: {}, trafficPolicy: undefined }, ...subsets];
    for (const host of hostsUnder(clusterObjects, rule)) {
      for (const [index, subset] of variants.entries()) {
        for (const { port, target } of portsOf(clusterObjects, host, [trafficPolicy, subset.trafficPolicy])) {
          const setting =
            index === 0
              ? tlsAt(trafficPolicy, "spec.trafficPolicy", port)
              : tlsAt(subset.trafficPolicy, `spec.subsets[${index - 1}].trafficPolicy`, port);
          if (index > 0 && setting.mode === undefined) continue;
          for (const pods of podsBehind(clusterObjects, host, subset.labels)) {
            const accepted = acceptedBy(clusterObjects, pods, target);
            if (accepted) yield* judge(clusterObjects, rule, setting, accepted);
          }
        }
      }
    }
  }
}

function* judge(
  clusterObjects: ClusterObjects,
  rule: AnalyzedObject<"DestinationRule">,
  { field, mode }: TlsModeSetting,
  { mode: accepted, by: rival }: { mode: string; by: AnalyzedObject },
): Generator<Diagnosis> {
  const host = hostOf(rule);
  const isAutomatic =
    rival.shape !== "Policy" && clusterObjects.meshes.every(({ config }) => config.enableAutoMtls !== false);
  if (accepted === "DISABLE" && mode === "ISTIO_MUTUAL") {
    yield about(rule, field, {
      code: "mtls-conflict",
      rival,
      message: `Callers use Istio's mTLS toward ${host}, but ${rival.key} turns it off at the pods. Calls fail with 503.`,
      fix: "Remove the `tls` setting, so that Istio picks the mode, or let the pods accept mTLS.",
    });
  } else if (accepted === "STRICT" && (mode === "DISABLE" || mode === "SIMPLE" || (!mode && !isAutomatic))) {
    const sent = mode === "SIMPLE" ? "TLS with no client certificate" : "plain text";
    yield about(rule, field, {
      code: "mtls-conflict",
      rival,
      message: `Callers send ${sent} to ${host}, but ${rival.key} admits only mTLS. Calls fail with 503.`,
      fix: `Set ${field}.mode to ISTIO_MUTUAL.`,
    });
  } else if (accepted === "STRICT" && !mode && rule.spec.trafficPolicy && !rule.isGenerated) {
    if (clusterObjects.meshes.length > 0) return;
    yield about(rule, field, {
      code: "mtls-implicit",
      rival,
      message: `It sets no TLS mode for ${host}, where ${rival.key} admits only mTLS. That works only with Istio's automatic mTLS, which is on by default.`,
      fix: `Where the mesh has enableAutoMtls: false, set ${field}.mode to ISTIO_MUTUAL.`,
    });
  }
}
