import { groupBy, listed, sameData, sortedUnique } from "#base";
import { hasLabel } from "#platform";
import { finding, type Finding } from "#model";
import { meshNetworksIn, networkInValues } from "./installation.ts";
import { REMOTE_SECRET_LABEL, type Found } from "./objects.ts";
import { draft, importedOtherwise, notImported, type Draft, type Standing } from "./plan.ts";
import { asLabel, type Site } from "./site.ts";

const NETWORK_LABEL = "topology.istio.io/network";
/** On Istio's namespace, in a cluster whose istiod runs in another. */
const CONTROL_PLANE_ANNOTATION = "topology.istio.io/controlPlaneClusters";

/** How the clusters of a multi-primary mesh hang together. */
export interface MeshLinks {
  /** The other clusters whose Services a cluster's istiod sees. */
  readonly watched: ReadonlyMap<Site, readonly Site[]>;
  readonly standings: ReadonlyMap<Site, Standing>;
  readonly networks: readonly Draft[];
  readonly findings: readonly Finding[];
}

export function istioConfigsOf(site: Site): Found<"ConfigMap">[] {
  return site.all("ConfigMap").filter(({ metadata }) => metadata.namespace === site.scope.istioNamespace);
}

export function meshLinksOf(sites: readonly Site[]): MeshLinks {
  const findings: Finding[] = [];
  const watched = watchedBy(sites, findings);
  const standings = standingsOf(sites);
  const networkOf = (site: Site): string | undefined => standings.get(site)?.network;
  const networks = [...groupBy(sites, networkOf)].flatMap(([name, members]) => {
    const reached = members.flatMap((site) => watched.get(site) ?? []).flatMap((site) => networkOf(site) ?? []);
    return name ? draft("Network", { name }, { reaches: sortedUnique(reached).filter((each) => each !== name) }) : [];
  });
  for (const site of sites) {
    const object = `Cluster/${site.name}`;
    if (homeOf(site)?.annotations?.[CONTROL_PLANE_ANNOTATION]) {
      const message = "Its istiod runs in another cluster, and needs that cluster's remote secret to serve it.";
      findings.push(finding("needed-first", object, message, "Give it an istiod of its own."));
    } else if (site.id === undefined) {
      const message = "Istio has no name for it, so Hopwise's entries would take other clusters' pods for its own.";
      findings.push(finding("needed-first", object, message, "Set Istio's global.multiCluster.clusterName."));
    }
  }
  return { watched, standings, networks, findings };
}

function homeOf(site: Site): Found<"Namespace">["metadata"] | undefined {
  return site.all("Namespace").find(({ metadata }) => metadata.name === site.scope.istioNamespace)?.metadata;
}

/** Each key of a remote secret is the name of a cluster. */
function watchedBy(sites: readonly Site[], findings: Finding[]): Map<Site, Site[]> {
  const idsIn = (site: Site): string[] =>
    site
      .all("Secret")
      .filter(({ metadata }) => metadata.namespace === site.scope.istioNamespace)
      .flatMap(({ metadata, keys }) => (hasLabel(metadata.labels, REMOTE_SECRET_LABEL) ? keys : []));
  const isUnknown = sites.every((site) => idsIn(site).length === 0);
  if (isUnknown) {
    const message = "No remote secret was read, so every cluster is taken to call every other.";
    findings.push(importedOtherwise("Networks", message, "Where that is wrong, narrow `reaches` and `consumers`."));
  }
  const isCalled = (site: Site, id: string): boolean => site.id === id || site.name === asLabel(id);
  return new Map(
    sites.map((site) => {
      const ids = idsIn(site);
      const missing = ids.filter((id) => !sites.some((each) => isCalled(each, id)));
      if (missing.length > 0) {
        const message = `It has remote secrets for ${listed(missing)}, which the input lacks, and so their Services.`;
        findings.push(notImported(`Cluster/${site.name}`, message, "Import those clusters too."));
      }
      return [site, sites.filter((each) => each !== site && (isUnknown || ids.some((id) => isCalled(each, id))))];
    }),
  );
}

function standingsOf(sites: readonly Site[]): Map<Site, Standing> {
  const declared = sites.flatMap(istioConfigsOf).flatMap(({ data }) => meshNetworksIn(data?.meshNetworks));
  const named = sites.map((site) => ({
    site,
    network:
      declared.find(({ clusters }) => clusters.includes(site.id ?? site.name))?.name ??
      homeOf(site)?.labels?.[NETWORK_LABEL] ??
      istioConfigsOf(site).flatMap(({ data }) => networkInValues(data?.values) ?? [])[0],
  }));
  // A cluster with no network could reach none that has one.
  const hasNetworks = named.some(({ network }) => network);
  return new Map(
    named.map(({ site, network }) => {
      // Istio's gateway serves a whole network, and Hopwise's only its own cluster.
      const isAlone = named.filter((each) => each.network === network).length === 1;
      const written = declared.find(({ name, addresses }) => isAlone && name === network && addresses.length > 0);
      const addresses = sameData(written?.addresses, site.seen.gateway?.facts.addresses)
        ? undefined
        : written?.addresses;
      return [site, { network: hasNetworks ? asLabel(network || site.name) : undefined, addresses }];
    }),
  );
}
