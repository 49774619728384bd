import * as check from "./warnings.ts";
import { sortedUnique } from "#base";
import { clusterFactsSchema, type ClusterFacts, type Labels } from "#model";
import { SERVICE_ANNOTATION } from "#istio";
import { installValuesIn } from "../cluster/revisions.ts";
import type { ClusterView, DiscoveryScope, NodeView, Warning } from "../cluster/view.ts";
import { accessLogWarnings } from "./access-logs.ts";
import { downLimiter } from "./counting.ts";
import { ignoredExports } from "./exports.ts";
import { findGateway, type FoundGateway } from "./gateway.ts";
import { ipv6Warnings } from "./ip-families.ts";
import { leakingNames } from "./leaks.ts";
import { findMesh, policyFacts, type FoundMesh } from "./mesh.ts";

/** The cluster as it is right now, apart from its Services. */
export interface ClusterObservation {
  readonly facts: Omit<ClusterFacts, "warnings">;
  readonly warnings: readonly Warning[];
  readonly gateway: FoundGateway | undefined;
  readonly mesh: FoundMesh;
  /** The services whose pods the gateway leads to. */
  readonly provided?: ReadonlySet<string>;
}

/** The warnings concern `ownHosts`: those that the cluster has, unless others are given. */
export function observeCluster(
  view: ClusterView,
  scope: DiscoveryScope,
  ownHosts = sharedHostsIn(view),
): ClusterObservation {
  const gateway = findGateway(view, scope);
  const mesh = findMesh(view, scope);
  const { settings, rootFingerprints } = mesh;
  const { facts, warnings } = keepValid({
    gateway: gateway?.facts,
    namespaces: sortedUnique([...view.namespaces.values()].map(({ name }) => name)),
    locality: localityOf([...view.nodes.values()]),
    trustDomain: settings?.trustDomain,
    trustedDomains: settings && [...settings.trustedDomains],
    tracingProviders: settings?.tracingProviders.length ? [...settings.tracingProviders] : undefined,
    rootFingerprints: rootFingerprints.length > 0 ? [...rootFingerprints] : undefined,
    hasMcs: scope.serviceExports || undefined,
    ...policyFacts(view, mesh, scope.istioNamespace),
  });
  warnings.push(
    ...check.overlappingGateways(view.istioObjects, gatewayLabels(gateway, scope)),
    ...check.overreachingGateways(view),
    ...check.rivalClaims(view.istioObjects, installValuesIn(view.istioConfig.values()).domain),
    ...check.addedAllowances(view.istioObjects),
    ...check.hidingSidecars(view, ownHosts, settings?.rootNamespace ?? scope.istioNamespace),
    ...check.unresolvableHosts(view, ownHosts, settings),
    ...leakingNames(view, scope),
    ...ignoredExports(view, scope),
    ...downLimiter(view),
    ...accessLogWarnings(view, mesh, scope),
    ...check.ambientNamespaces(view),
    ...check.undiscoveredNamespaces(view, ownHosts, mesh.revisions),
    ...differingRevisions(mesh),
    ...ipv6Warnings(view, gateway?.facts),
  );
  if (!settings) warnings.push(unknownMesh(mesh, scope));
  return { facts, warnings, gateway, mesh, provided: providedIn(view) };
}

/** A relay's entry selects a group instead. */
function providedIn({ istioObjects }: ClusterView): Set<string> {
  const entries = istioObjects.filter(
    ({ kind, name, own }) => kind === "ServiceEntry" && name.startsWith("wire.") && !own?.group,
  );
  return new Set(entries.flatMap(({ own }) => own?.annotations[SERVICE_ANNOTATION] ?? []));
}

/** Without the catch-all entry's wildcard, which nobody calls. */
export function sharedHostsIn(view: ClusterView): check.OwnHost[] {
  return check.ownHostsIn(view).filter(({ host }) => !host.startsWith("*"));
}

export function gatewayLabels(gateway: FoundGateway | undefined, scope: DiscoveryScope): Labels[] {
  return gateway ? [scope.gatewaySelector, ...gateway.pods.map(({ labels }) => labels)] : [];
}

/** Only what all nodes agree on. */
function localityOf(nodes: readonly NodeView[]): ClusterFacts["locality"] {
  const common = (field: "region" | "zone"): string | undefined => {
    const values = sortedUnique(nodes.flatMap((node) => node[field] ?? []));
    return values.length === 1 ? values[0] : undefined;
  };
  const [region, zone] = [common("region"), common("zone")];
  return region === undefined ? undefined : { region, ...(zone && { zone }) };
}

/** The hub refuses a whole report for one bad field, so such a field stays behind. */
function keepValid(found: ClusterFacts): { facts: ClusterFacts; warnings: Warning[] } {
  const issues = clusterFactsSchema.safeParse(found).error?.issues ?? [];
  const invalid = sortedUnique(issues.map(({ path }) => String(path[0])));
  const kept = Object.entries(found).filter(([field, value]) => value !== undefined && !invalid.includes(field));
  return {
    facts: { namespaces: [], ...Object.fromEntries(kept) },
    warnings: invalid.map((field) => ({
      code: "fact-left-out",
      object: field,
      message: `The cluster's ${field} is left out of the inventory: it is malformed, or has too many items.`,
      fix: "Correct it in the cluster, or declare it in the Cluster resource.",
    })),
  };
}

function differingRevisions({ revisions }: FoundMesh): Warning[] {
  return (["trustDomain", "rootNamespace"] as const).flatMap((field) => {
    const said = revisions.flatMap(({ configMap, settings }) =>
      settings?.[field] ? [[configMap, settings[field]]] : [],
    );
    if (new Set(said.map(([, value]) => value)).size < 2) return [];
    return {
      code: "revisions-differ",
      object: `MeshConfig/${field}`,
      message: `Istio's revisions differ in ${field}, and a cluster can have only one: ${said.map((each) => each.join(" has ")).join(", ")}.`,
      fix: `Give them the same ${field}, or remove the revision that is no longer used.`,
    };
  });
}

function unknownMesh({ revisions }: FoundMesh, { istioNamespace }: DiscoveryScope): Warning {
  const configMap = revisions[0]?.configMap;
  return {
    code: "mesh-config-unknown",
    object: `ConfigMap/${istioNamespace}/${configMap ?? "istio"}`,
    message: configMap
      ? `The trust domain is unknown: the ConfigMap ${istioNamespace}/${configMap} holds no valid MeshConfig.`
      : `The trust domain is unknown: the namespace ${istioNamespace} has no ConfigMap named istio.`,
    fix: "Give Istio's namespace with --istio-namespace, or declare trustDomain in the Cluster resource.",
  };
}
