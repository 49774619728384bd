import { sortedUnique } from "#base";
import { callersLogProviders, sidecarAdmits, type MeshSettings } from "#istio";
import { installValuesIn } from "../cluster/revisions.ts";
import { someOf, type ClusterView, type DiscoveryScope, type Warning } from "../cluster/view.ts";
import type { FoundMesh } from "./mesh.ts";

/** The chart makes it where traffic is switched on. */
const SERVICE = "hopwise-access-logs";
const SEE_NOTES = "`helm get notes` on the edge's release shows it.";

export interface AccessLogSetup {
  /** Why no proxy sends the edge its logs. */
  readonly fault?: Warning;
  /** Where some do not. */
  readonly unlogged: readonly string[];
}

function faulty(object: string, cause: string, fix: string): AccessLogSetup {
  const message = `No access log reaches the edge, so this cluster's traffic is not seen: ${cause}.`;
  return { fault: { code: "access-logs-unsent", object, message, fix }, unlogged: [] };
}

/** Whether the mesh is set up to send access logs to the edge. */
export function accessLogSetup(view: ClusterView, mesh: FoundMesh, scope: DiscoveryScope): AccessLogSetup {
  const port = view.services.get(`${scope.namespace}/${SERVICE}`)?.ports[0]?.port;
  if (port === undefined)
    return faulty(
      `Service/${scope.namespace}/${SERVICE}`,
      "its Service is missing",
      "Set the chart's traffic.enabled.",
    );
  const { domain = "cluster.local" } = installValuesIn(view.istioConfig.values());
  const host = `${SERVICE}.${scope.namespace}.svc.${domain}`;
  const providersIn = (settings: MeshSettings | undefined): string[] =>
    (settings?.accessLogs?.providers ?? [])
      .filter((each) => each.port === port && [host, `${scope.namespace}/${host}`].includes(each.service))
      .map(({ name }) => name);

  const own = providersIn(mesh.settings);
  const lacking = mesh.revisions.find(({ settings }) => providersIn(settings).length === 0);
  if (lacking || own.length === 0) {
    const cause = `the MeshConfig in ${lacking?.configMap ?? "istio"} has no envoyHttpAls provider for ${host}:${port}`;
    return faulty("MeshConfig", cause, `Add it to meshConfig.extensionProviders. ${SEE_NOTES}`);
  }
  if (mesh.settings?.accessLogs?.renamesClusters)
    return faulty("MeshConfig", "outboundClusterStatName hides which host a call is for", "Remove that setting.");

  const root = mesh.settings?.rootNamespace ?? scope.istioNamespace;
  const telemetries = view.istioObjects.filter(({ kind }) => kind === "Telemetry");
  const meshWide = telemetries.filter(({ namespace, claim }) => namespace === root && claim.isForNamespace);
  if (meshWide.length > 1) {
    const cause = `Istio uses only the oldest of ${someOf(meshWide.map(({ name }) => name).sort())} in ${root}`;
    return faulty(`Namespace/${root}`, cause, "Merge these Telemetries into one.");
  }
  const usual = callersLogProviders(meshWide[0]?.claim.accessLogging ?? [], mesh.settings?.accessLogs?.defaults ?? []);
  const logsHere = (providers: readonly string[]): boolean => providers.some((name) => own.includes(name));
  if (!logsHere(usual)) {
    const cause = `no Telemetry for all of ${root} has callers log to the provider ${own.join(" or ")}`;
    return faulty(meshWide[0]?.key ?? `Namespace/${root}`, cause, `Add it to accessLogging there. ${SEE_NOTES}`);
  }

  const hiding = [...view.sidecars.values()].filter(
    ({ claim, namespace }) => !sidecarAdmits(claim, namespace, scope.namespace, host),
  );
  const hidesAll = hiding.find(({ namespace, claim }) => namespace === root && claim.isForNamespace);
  if (hidesAll)
    return faulty(hidesAll.key, "the mesh's Sidecar hides the edge", `Add ${scope.namespace}/* to its hosts.`);
  const overriding = telemetries.filter(
    (each) => each !== meshWide[0] && !logsHere(callersLogProviders(each.claim.accessLogging ?? [], usual)),
  );
  return { unlogged: sortedUnique([...hiding, ...overriding].map(({ namespace }) => namespace)) };
}

export function accessLogWarnings(view: ClusterView, mesh: FoundMesh, scope: DiscoveryScope): Warning[] {
  if (!view.services.has(`${scope.namespace}/${SERVICE}`)) return [];
  const { fault, unlogged } = accessLogSetup(view, mesh, scope);
  if (unlogged.length === 0) return fault ? [fault] : [];
  return [
    {
      code: "access-logs-partial",
      object: "Telemetry",
      message: `Calls from ${someOf(unlogged)} are not seen: a Telemetry there leaves out the edge's provider, or a Sidecar hides the edge.`,
      fix: `Name the provider in that Telemetry too, or add ${scope.namespace}/* to that Sidecar's hosts.`,
    },
  ];
}
