import { groupBy, listed, sameData, sortedUnique } from "#base";
import { hasLabel } from "#platform";
import { finding, type Finding } from "#model";
import { meshNetworksIn, networkInValues } from "./installation.ts";
import { REMOTE_SECRET_LABEL, type Found } from "./objects.ts";
import { draft, importedOtherwise, notImported, type Draft, type Standing } from "./plan.ts";
import { asLabel, type MemberCluster } from "./member-cluster.ts";

const NETWORK_LABEL = "topology.istio.io/network";
/** On Istio's namespace, in a cluster whose istiod runs in another. */
const CONTROL_PLANE_ANNOTATION = "topology.istio.io/controlPlaneClusters";

/** How the clusters of a multi-primary mesh hang together. */
export interface MeshLinks {
  /** The other clusters whose Services a cluster's istiod sees. */
  readonly watched: ReadonlyMap<MemberCluster, readonly MemberCluster[]>;
  readonly standings: ReadonlyMap<MemberCluster, Standing>;
  readonly networks: readonly Draft[];
  readonly findings: readonly Finding[];
}

export function istioConfigsOf(member: MemberCluster): Found<"ConfigMap">[] {
  return member.all("ConfigMap").filter(({ metadata }) => metadata.namespace === member.scope.istioNamespace);
}

export function meshLinksOf(members: readonly MemberCluster[]): MeshLinks {
  const findings: Finding[] = [];
  const watched = watchedBy(members, findings);
  const standings = standingsOf(members);
  const networkOf = (member: MemberCluster): string | undefined => standings.get(member)?.network;
  const networks = [...groupBy(members, networkOf)].flatMap(([name, within]) => {
    const reached = within.flatMap((member) => watched.get(member) ?? []).flatMap((member) => networkOf(member) ?? []);
    return name ? draft("Network", { name }, { reaches: sortedUnique(reached).filter((each) => each !== name) }) : [];
  });
  for (const member of members) {
    const object = `Cluster/${member.name}`;
    if (homeOf(member)?.annotations?.[CONTROL_PLANE_ANNOTATION]) {
      const message = "Its istiod runs in another cluster, and needs that cluster's remote secret to serve it.";
      findings.push(finding("needed-first", object, message, "Give it an istiod of its own."));
    } else if (member.id === undefined) {
      const message = "Istio has no name for it, so Hopwise's entries would take other clusters' pods for its own.";
      findings.push(finding("needed-first", object, message, "Set Istio's global.multiCluster.clusterName."));
    }
  }
  return { watched, standings, networks, findings };
}

function homeOf(member: MemberCluster): Found<"Namespace">["metadata"] | undefined {
  return member.all("Namespace").find(({ metadata }) => metadata.name === member.scope.istioNamespace)?.metadata;
}

/** Each key of a remote secret is the name of a cluster. */
function watchedBy(members: readonly MemberCluster[], findings: Finding[]): Map<MemberCluster, MemberCluster[]> {
  const idsIn = (member: MemberCluster): string[] =>
    member
      .all("Secret")
      .filter(({ metadata }) => metadata.namespace === member.scope.istioNamespace)
      .flatMap(({ metadata, keys }) => (hasLabel(metadata.labels, REMOTE_SECRET_LABEL) ? keys : []));
  const isUnknown = members.every((member) => idsIn(member).length === 0);
  if (isUnknown) {
    const message = "No remote secret was read, so every cluster is taken to call every other.";
    findings.push(importedOtherwise("Networks", message, "Where that is wrong, narrow `reaches` and `consumers`."));
  }
  const isCalled = (member: MemberCluster, id: string): boolean => member.id === id || member.name === asLabel(id);
  return new Map(
    members.map((member) => {
      const ids = idsIn(member);
      const missing = ids.filter((id) => !members.some((each) => isCalled(each, id)));
      if (missing.length > 0) {
        const message = `It has remote secrets for ${listed(missing)}, which the input lacks, and so their Services.`;
        findings.push(notImported(`Cluster/${member.name}`, message, "Import those clusters too."));
      }
      return [member, members.filter((each) => each !== member && (isUnknown || ids.some((id) => isCalled(each, id))))];
    }),
  );
}

function standingsOf(members: readonly MemberCluster[]): Map<MemberCluster, Standing> {
  const declared = members.flatMap(istioConfigsOf).flatMap(({ data }) => meshNetworksIn(data?.meshNetworks));
  const named = members.map((member) => ({
    member,
    network:
      declared.find(({ clusters }) => clusters.includes(member.id ?? member.name))?.name ??
      homeOf(member)?.labels?.[NETWORK_LABEL] ??
      istioConfigsOf(member).flatMap(({ data }) => networkInValues(data?.values) ?? [])[0],
  }));
  // A cluster with no network could reach none that has one.
  const hasNetworks = named.some(({ network }) => network);
  return new Map(
    named.map(({ member, network }) => {
      // Istio's gateway serves a whole network, and Hopwise's only its own cluster.
      const isAlone = named.filter((each) => each.network === network).length === 1;
      const written = declared.find(({ name, addresses }) => isAlone && name === network && addresses.length > 0);
      const addresses = sameData(written?.addresses, member.seen.gateway?.facts.addresses)
        ? undefined
        : written?.addresses;
      return [member, { network: hasNetworks ? asLabel(network || member.name) : undefined, addresses }];
    }),
  );
}
