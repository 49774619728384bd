import { sortedUnique } from "#base";
import { DNS_CAPTURE_VARIABLE } from "#istio";
import { someOf, type ClusterView, type DiscoveryScope, type PodView, type Warning } from "../cluster/view.ts";
import { CATCH_ALL_KEYS, DNS_NAMESPACE, foreignZonesIn, isUnder, leakIn, suffixesOf, withZones } from "../dns/zone.ts";
import type { DnsConfig } from "../dns/zone.ts";

const SEE_THE_PAGE = 'See "Names stay in the cluster" in docs/tasks/kubernetes.md.';

/** None until the hub has sent the catch-all entry. */
export function suffixesIn({ istioObjects }: ClusterView): string[] {
  return suffixesOf(
    istioObjects.flatMap(({ key, own, claim }) => (own && CATCH_ALL_KEYS.includes(key) ? claim.hosts : [])),
  );
}

/** A sidecar that captures DNS answers every name under the suffix. All other pods' look-ups rest on the cluster's DNS. */
export function leakingNames(view: ClusterView, scope: DiscoveryScope, suffixes = suffixesIn(view)): Warning[] {
  const plumbing = [DNS_NAMESPACE, scope.namespace, scope.istioNamespace];
  const exposed = [...view.pods.values()].filter((pod) => !pod.capturesDns && !plumbing.includes(pod.namespace));
  // Outside the mesh, these are a node's agents, which call no shared service.
  const bypassing = exposed.filter(({ hasSidecar, skipsClusterDns }) => hasSidecar && skipsClusterDns);
  const relying = exposed.filter(({ skipsClusterDns }) => !skipsClusterDns);
  return suffixes.flatMap((suffix) => {
    const warning = (pods: readonly PodView[], object: string, cause: string, fix: string): Warning => ({
      code: "names-leak",
      object,
      message:
        `Names under ${suffix} leave the cluster, and a call may follow the answer. ${cause}, and pods without ` +
        `Istio's DNS capture run in ${someOf(sortedUnique(pods.map(({ namespace }) => namespace)))}.`,
      fix,
    });
    const leak = relying.length > 0 ? leakOf(view, suffix) : undefined;
    const capture = `Set ${DNS_CAPTURE_VARIABLE} to "true" for their sidecars, and restart them.`;
    return [
      ...(leak ? [warning(relying, `Zone/${suffix}`, leak.cause, leak.fix)] : []),
      ...(bypassing.length > 0
        ? [warning(bypassing, `Pods/${suffix}`, "Their dnsPolicy goes round the cluster's DNS", capture)]
        : []),
    ];
  });
}

/** The cluster as it will be once an edge has written its zones. */
export function withEdgesZones(view: ClusterView, suffixes: readonly string[]): ClusterView {
  const current = dnsConfigIn(view);
  if (!current) return view;
  const { corefile, custom } = withZones(current, suffixes).config;
  const coreDns = new Map(Array.from(view.coreDns, ([key, each]) => [key, { ...each, corefile }]));
  return { ...view, coreDns, coreDnsCustom: new Map([["", custom]]) };
}

function dnsConfigIn(view: ClusterView): DnsConfig | undefined {
  const [[main], [custom = {}]] = [view.coreDns.values(), view.coreDnsCustom.values()];
  return main?.corefile === undefined ? undefined : { corefile: main.corefile, custom };
}

function leakOf(view: ClusterView, suffix: string): { cause: string; fix: string } | undefined {
  const [nodeCache] = view.nodeDns.values();
  if (nodeCache && !foreignZonesIn(nodeCache.corefile).includes(suffix) && !passesAllToCluster(nodeCache.corefile)) {
    const fix = `Add ${suffix} to the zones that the ConfigMap ${DNS_NAMESPACE}/node-local-dns sends to the cluster's DNS.`;
    if (!hasStub(view, suffix)) return { cause: "NodeLocal DNSCache sends them straight to the upstream servers", fix };
  }
  const config = dnsConfigIn(view);
  if (!config) {
    if (hasStub(view, suffix)) return undefined;
    const cause = `The ConfigMap ${DNS_NAMESPACE}/coredns is absent, or may not be read`;
    return { cause, fix: `Give the cluster's DNS a zone for ${suffix} that forwards nothing. ${SEE_THE_PAGE}` };
  }
  const cause = leakIn(config, suffix);
  if (cause === undefined) return undefined;
  const planned = withZones(config, [suffix]);
  const [obstacle] = planned.obstacles;
  if (obstacle) return { cause: obstacle, fix: `Give ${suffix} a server block of your own. ${SEE_THE_PAGE}` };
  const lasting = leakIn(planned.config, suffix);
  return lasting
    ? { cause: lasting, fix: `Mend that in the ConfigMap ${DNS_NAMESPACE}/coredns, and restart CoreDNS.` }
    : {
        cause,
        fix: "Set dnsZone and readCoreDns to true in the edge's chart. If they are, its log says what stops it.",
      };
}

function hasStub({ kubeDns }: ClusterView, suffix: string): boolean {
  return [...kubeDns.values()].some(({ stubDomains }) => stubDomains.some((zone) => isUnder(suffix, zone)));
}

/** Its usual Corefile has a placeholder for each of the two ways. */
function passesAllToCluster(corefile: string): boolean {
  return corefile.includes("__PILLAR__CLUSTER__DNS__") && !/__PILLAR__UPSTREAM__SERVERS__|resolv\.conf/.test(corefile);
}
