import { Failure, indexBy } from "#base";
import {
  allHostUses,
  ANY,
  directObjects,
  GATEWAY_KINDS,
  hierarchyOf,
  hostsOf,
  hostSuffixOf,
  isInTenant,
  isOwn,
} from "#model";
import { namespaceOfHost, narrowTo, objectReachOf, ownersFor, parseResourceKey, parseServiceReference } from "#model";
import { placeOf, placeOfKey, resourceKey, resourcesOf, serversOf, soleOwnerOf, type DirectObject } from "#model";
import type { Fleet, GatewayResource, ResourceKey, ResourceNamed, WorkspaceNode } from "#model";
import type { Access } from "./access.ts";
import { demandFor, demandOfOrganization } from "./demands.ts";

/** Whoever routes to another workspace of the tenant, or binds to its gateway, must be able to write there too. */

type Router = GatewayResource | ResourceNamed<"ServiceRoute"> | DirectObject;

interface Target {
  readonly host?: string | undefined;
  readonly namespace?: string | undefined;
}

/** One place that a resource leads to. */
interface Lead {
  readonly key: ResourceKey;
  /** The host, or else the namespace. */
  readonly to: string;
  /** What is granted in each cluster, once somebody with the right has written it. */
  readonly grants: readonly string[];
  readonly siblings: readonly WorkspaceNode[];
  /** In some of the resource's clusters, no workspace has that namespace. */
  readonly hasGaps: boolean;
  /** The tenant does not have it, or not alone. The check for conflicts lets nobody write that. */
  readonly leavesTenant: boolean;
}

/** The namespace that it stands in, and where it leads. */
function targetsOf(resource: Router, suffix: string): [namespace: string | undefined, targets: readonly Target[]] {
  if (!isOwn(resource)) {
    const { destinations, namespaces, serves } = objectReachOf(resource, suffix);
    // Leave to bind one host to a gateway is no leave to bind another.
    const hosts = serves.length > 0 ? serves.map(([, host]) => host) : [undefined];
    const bound = namespaces.flatMap(([, namespace]) => hosts.map((host) => ({ host, namespace })));
    return [resource.metadata.namespace, [...destinations.map(([, host]) => ({ host })), ...bound]];
  }
  if (resource.kind !== "ServiceRoute") {
    const rules = serversOf(resource).flatMap((server) => server.rules);
    return [
      resource.spec.workloadSelector.namespace,
      rules.flatMap(({ to }) => (to && "service" in to ? to.service : [])),
    ];
  }
  const { service, httpRoutes = [], tcpRoutes = [] } = resource.spec;
  const hosts = [...httpRoutes, ...tcpRoutes]
    .flatMap(({ destination = [] }) => destination)
    .flatMap(({ destinationHost }) => destinationHost ?? []);
  return [parseServiceReference(service).namespace, hosts.map((each) => ({ host: parseServiceReference(each).host }))];
}

/** By host, the workspaces that answer for it, at a gateway or as a shared service. */
function serversByHost(fleet: Fleet): Map<string, { workspace: WorkspaceNode | undefined }[]> {
  const atGateways = allHostUses(fleet)
    .filter(({ key, way }) => way === "serve" && parseResourceKey(key).kind !== "GlobalService")
    .map(({ key, host }) => ({ hosts: [host], workspace: hierarchyOf(fleet).workspaceOf(placeOfKey(key)) }));
  const shared = Array.from(resourcesOf(fleet, "GlobalService"), ([name, service]) => ({
    // A name with a namespace in it goes by that.
    hosts: hostsOf(fleet, name).filter((host) => namespaceOfHost(host, hostSuffixOf(fleet)) === undefined),
    workspace: soleOwnerOf(fleet, service),
  }));
  return indexBy([...atGateways, ...shared], ({ hosts }) => hosts);
}

/** A resource that waits for its group counts too, or whoever made the group would vouch for it. */
function leadsIn(fleet: Fleet): Lead[] {
  const [hierarchy, suffix] = [hierarchyOf(fleet), hostSuffixOf(fleet)];
  const routers: Router[] = [
    ...[...GATEWAY_KINDS, "ServiceRoute" as const].flatMap((kind) => [...resourcesOf(fleet, kind).values()]),
    ...directObjects(fleet).values(),
  ];
  let servers: ReturnType<typeof serversByHost> | undefined;
  return routers.flatMap((resource) => {
    const place = placeOf(resource);
    const [workspace, group] = [hierarchy.workspaceOf(place), hierarchy.groupOf(place)];
    if (!workspace || workspace.privileged) return [];
    const [own = ANY, targets] = targetsOf(resource, suffix);
    const patterns = narrowTo((group ?? workspace).patterns, own);
    return targets.map(({ host, namespace }): Lead => {
      const namespaces = [namespace, host && namespaceOfHost(host, suffix)].filter((each) => each !== undefined);
      const found = namespaces.map((each) => ownersFor(fleet, patterns, each));
      const serving = host === undefined ? [] : ((servers ??= serversByHost(fleet)).get(host) ?? []);
      const owners = [
        ...found.flatMap(({ workspaces }) => workspaces),
        ...serving.flatMap((each) => each.workspace ?? []),
      ];
      return {
        key: resourceKey(resource),
        to: host ?? namespace ?? "",
        grants: patterns.map(({ cluster }) => `${workspace.scope} ${cluster} ${namespace} ${host}`),
        siblings: owners.filter((each) => each !== workspace && each.tenant === workspace.tenant),
        hasGaps: found.some(({ hasGaps }) => hasGaps),
        leavesTenant: namespaces.some((each) => !isInTenant(fleet, { workspace, patterns }, each)),
      };
    });
  });
}

/** Each workspace whose right it takes. Undefined stands for the organization. */
function grantorsOf({ siblings, hasGaps, leavesTenant }: Lead): (WorkspaceNode | undefined)[] {
  return hasGaps && !leavesTenant ? [...siblings, undefined] : [...siblings];
}

/** Only what a workspace gains is judged. What it had, somebody with the right has allowed. */
export function guardSiblings(fleet: Fleet, access: Access): () => void {
  const labels = ({ grants }: Lead, grantor?: WorkspaceNode): string[] =>
    grants.map((grant) => `${grant} ${grantor?.scope}`);
  const held = new Set(leadsIn(fleet).flatMap((lead) => grantorsOf(lead).flatMap((each) => labels(lead, each))));
  return () => {
    for (const lead of leadsIn(fleet)) {
      const { key, to } = lead;
      const { kind } = parseResourceKey(key);
      for (const grantor of grantorsOf(lead).filter((each) => !labels(lead, each).every((one) => held.has(one)))) {
        const what = access.canRead(key) ? `for ${key}, which leads to ${to}` : "for another team's route";
        if (grantor)
          demandFor(access, "WRITE", kind, grantor.scope, {
            needed: `${what}, in another workspace`,
            fix: "Have somebody who may write both workspaces apply it, such as an editor of the tenant.",
          });
        else
          demandOfOrganization(access, kind, {
            needed: `${what}, in clusters where no workspace has that namespace`,
            fix: "Narrow the group to the clusters in which the tenant has that namespace.",
          });
      }
    }
  };
}

/** For every author. A gateway would go on exposing the namespace, whoever had it next. */
export function refuseStrandedRoutes(fleet: Fleet, access: Access): () => void {
  const label = ({ key, to }: Lead): string => `${key} ${to}`;
  const crossing = new Set(
    leadsIn(fleet)
      .filter((lead) => !lead.leavesTenant && grantorsOf(lead).length > 0)
      .map(label),
  );
  return () => {
    const stranded = crossing.size > 0 && leadsIn(fleet).find((lead) => lead.leavesTenant && crossing.has(label(lead)));
    if (!stranded) return;
    const route = access.canRead(stranded.key)
      ? `${stranded.key} leads to ${stranded.to}`
      : "Another team's route leads to a namespace";
    throw new Failure("invalid", `${route}, which this change would take from its tenant.`, {
      fix: "Have that route removed first, or remove it in the same change.",
    });
  };
}
