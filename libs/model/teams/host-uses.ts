import { derived } from "../fleet/derived.ts";
import { directObjects } from "../fleet/direct-objects.ts";
import { hostSuffixOf, resourcesOf, type Fleet } from "../fleet/fleet.ts";
import { serviceOfKey } from "../fleet/resource.ts";
import { isOwn, placeOf, resourceHasTrait, resourceKey, type Resource, type ResourceKey } from "../fleet/resource.ts";
import { parseServiceReference } from "../kinds/http.ts";
import type { DirectObject } from "../kinds/istio/fields.ts";
import { defaultHost, LOCAL_SUFFIX } from "../schema/hosts.ts";
import { ANY } from "../schema/selector.ts";
import { objectReachOf } from "./direct-reach.ts";
import { domainOwnersOf, namespaceOfShortName } from "./entitlements.ts";
import { GATEWAY_KINDS, serversOf } from "./gateways.ts";
import { hierarchyOf } from "./hierarchy.ts";
import { spreadsOf } from "./hostnames.ts";
import { namespaceOfHost } from "./hosts.ts";
import { soleOwnerOf } from "./ownership.ts";

/**
 * `serve`: it answers for the host, for the whole fleet. `spread`: its tier-1 gateway sends traffic to whoever does.
 * `route`: it sends others' traffic there. `name`: it declares the host, for its own workspace alone.
 */
export type HostUseKind = "serve" | "spread" | "route" | "name";

/** What one of a tenant's resources does with a host. A resource that waits for its parent counts too. */
export interface HostUse {
  readonly key: ResourceKey;
  readonly tenant: string;
  readonly host: string;
  readonly way: HostUseKind;
}

type HostMention = readonly [HostUseKind, string];

export function allHostUses(fleet: Fleet): HostUse[] {
  const services = [...resourcesOf(fleet, "GlobalService").values()];
  return [...usesBelowTenants(fleet), ...services.flatMap((each) => hostUsesOf(fleet, each))];
}

const usesBelowTenants = derived((fleet) => {
  const kinds = [...GATEWAY_KINDS, "ExternalService", "ServiceRoute"] as const;
  const resources = [
    ...kinds.flatMap((kind) => [...resourcesOf(fleet, kind).values()]),
    ...directObjects(fleet).values(),
  ];
  return resources.flatMap((each) => hostUsesOf(fleet, each));
});

/** A privileged workspace may send traffic anywhere, so only what it serves is listed. */
export function hostUsesOf(fleet: Fleet, resource: Resource): HostUse[] {
  const mentions = isOwn(resource) ? mentionsIn(fleet, resource) : mentionsInDirect(fleet, resource);
  if (mentions.length === 0) return [];
  const place = placeOf(resource);
  const workspace = resourceHasTrait(resource, "service")
    ? soleOwnerOf(fleet, resource)
    : hierarchyOf(fleet).workspaceOf(place);
  const { tenant = place.tenant, privileged = false } = workspace ?? {};
  const key = resourceKey(resource);
  return mentions.flatMap(([way, host]) =>
    tenant === undefined || host === ANY || (privileged && way !== "serve") ? [] : [{ key, tenant, host, way }],
  );
}

function mentionsIn(fleet: Fleet, resource: Exclude<Resource, DirectObject>): HostMention[] {
  switch (resource.kind) {
    case "GlobalService": {
      const usual = (): string => defaultHost(serviceOfKey(resourceKey(resource)), hostSuffixOf(fleet));
      return (resource.spec.hosts ?? []).filter((host) => host !== usual()).map((host) => ["serve", host]);
    }
    case "ExternalService":
      return resource.spec.hosts.map((host) => ["name", host]);
    case "ServiceRoute":
      return [...(resource.spec.httpRoutes ?? []), ...(resource.spec.tcpRoutes ?? [])]
        .flatMap(({ destination = [] }) => destination.flatMap(({ destinationHost }) => destinationHost ?? []))
        .map((host) => ["route", parseServiceReference(host).host]);
    case "IngressGateway":
    case "Tier1Gateway":
    case "Gateway":
      return serversOf(resource).flatMap((server): HostMention[] => [
        ...(server.role === "ingress" ? [["serve", server.hostname] as const] : []),
        ...(server.role === "egress" ? [["name", server.hostname] as const] : []),
        ...(server.role === "tier1" ? spreadsOf(server).map(({ host }): HostMention => ["spread", host]) : []),
        ...server.rules.flatMap(({ to }): HostMention[] => (to && "service" in to ? [["route", to.service.host]] : [])),
      ]);
    default:
      return [];
  }
}

function mentionsInDirect(fleet: Fleet, object: DirectObject): HostMention[] {
  const { configures, serves, destinations } = objectReachOf(object);
  const isPrivate =
    object.kind === "ServiceEntry" || configures.some(([, host]) => !namespaceOfHost(host, hostSuffixOf(fleet)));
  const { tenant, workspace } = placeOf(object);
  // An egress gateway listens for a host that its workspace has declared to be outside.
  const isOutside = (host: string): boolean =>
    [...(fleet.resources.get("ServiceEntry")?.values() ?? [])].some((entry) => {
      const place = placeOf(entry);
      const isBeside = place.tenant === tenant && place.workspace === workspace && hierarchyOf(fleet).groupOf(place);
      return isBeside && objectReachOf(entry as DirectObject).configures.some(([, each]) => each === host);
    });
  const served =
    object.kind === "Gateway" ? serves.filter(([, host]) => !host.startsWith(ANY) && !isOutside(host)) : [];
  const endpoints = [object.spec, ...((object.spec.endpoints ?? []) as object[])].flatMap((each) =>
    "address" in each && typeof each.address === "string" ? [each.address.toLowerCase().replace(/\.$/, "")] : [],
  );
  return [
    ...served.map(([, host]): HostMention => ["serve", host]),
    ...configures.map(([, host]): HostMention => ["name", host]),
    ...destinations.map(([, host]): HostMention => [isPrivate ? "name" : "route", host]),
    ...endpoints.map((host): HostMention => ["name", host]),
  ];
}

/** Why the use takes the organization's right, as a clause about the host. It names nothing of another tenant's. */
export function whyReserved(fleet: Fleet, { tenant, host, way }: HostUse): string | undefined {
  const hierarchy = hierarchyOf(fleet);
  const short = namespaceOfShortName(fleet, host);
  const namespace = namespaceOfHost(host, hostSuffixOf(fleet)) ?? short;
  const owners = namespace === undefined ? [] : hierarchy.claimantsOf(namespace).map((each) => each.tenant);
  const domainOwners = domainOwnersOf(fleet, host);
  const isOfAnother = domainOwners.length > 0 && !domainOwners.includes(tenant);
  const outside = `is outside the namespaces and domains of Tenant/${tenant}`;

  // Full names are held to their workspace for every author, by the check for conflicts.
  if (way === "name" || way === "route")
    return (short !== undefined && !owners.includes(tenant)) || (way === "route" && isOfAnother) ? outside : undefined;
  if (namespace === undefined) return domainOwners.includes(tenant) ? undefined : outside;
  if (!owners.includes(tenant) || isOfAnother) return outside;
  // A shared host is seen in every cluster, and there a Kubernetes name may be that of somebody else's Service.
  const isLocal = short !== undefined || host.endsWith(LOCAL_SUFFIX);
  const clusters = isLocal ? [...resourcesOf(fleet, "Cluster").keys()] : [];
  return owners.some((each) => each !== tenant) ||
    clusters.some((cluster) => hierarchy.ownerOf(cluster, namespace)?.tenant !== tenant)
    ? `is named after the namespace ${namespace}, which Tenant/${tenant} has in some clusters only`
    : undefined;
}
