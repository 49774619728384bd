import { Failure } from "#base";
import { defaultHost, hierarchyOf, hostsOf, hostSuffixOf, namespaceOfHost, namespaceOfShortName } from "#model";
import { parseServiceKey, resourceKey, resourcesOf, ROOT, serviceKey, serviceOfKey, serviceOfSharedHost } from "#model";
import { soleOwnerOf, type Fleet, type Permission, type ResourceKey, type ResourceNamed, type Scope } from "#model";
import type { ServiceKey, ServiceResource } from "#model";
import type { Access } from "./access.ts";
import { maySomewhere } from "./rights.ts";

type GlobalService = ResourceNamed<"GlobalService">;

export function serviceScope(fleet: Fleet, service: ServiceResource): Scope {
  return soleOwnerOf(fleet, service)?.scope ?? ROOT;
}

/** The same words whether or not it exists, and without its owner's name: neither is the caller's to know. */
export function notYours({ principal }: Access, key: ResourceKey): Failure {
  const { namespace } = parseServiceKey(serviceOfKey(key));
  return new Failure(
    "forbidden",
    `${principal.name} may not change ${key}: no workspace where they may do so owns the namespace ${namespace} in all its clusters.`,
    { fix: "Name only clusters where the namespace is yours, or ask for a role. See your own with: hopwise whoami" },
  );
}

export function demandAtOwner(fleet: Fleet, access: Access, permission: Permission, service: ServiceResource): void {
  const [key, owner] = [resourceKey(service), soleOwnerOf(fleet, service)];
  if (access.can(permission, service.kind, owner?.scope ?? ROOT)) return;
  if (owner && access.canRead(key)) return access.demand(permission, service.kind, owner.scope);
  // Like `notYours`, this is said whether or not the service exists.
  if (permission !== "DELETE" && !maySomewhere(access, ["CREATE"], service.kind))
    throw new Failure(
      "forbidden",
      `${access.principal.name} lacks CREATE on ${service.kind}, and has no ${key} that they may change.`,
      { fix: "Ask for a role that has it. See your own with: hopwise whoami" },
    );
  throw notYours(access, key);
}

/** Call it once the fleet holds the service. What `earlier` had, somebody with the right has already allowed. */
export function demandReserved(
  fleet: Fleet,
  access: Access,
  permission: Permission,
  service: GlobalService,
  earlier: GlobalService | undefined,
): void {
  const { namespace = "", name } = service.metadata;
  const key = serviceKey(namespace, name);
  const suffix = hostSuffixOf(fleet);
  const known = earlier ? (earlier.spec.hosts ?? [defaultHost(key, suffix)]) : [];
  const hosts = hostsOf(fleet, key).filter((host) => !known.includes(host));
  const backends = ({ spec }: GlobalService): string[] =>
    (spec.providers ?? []).flatMap(({ backend }) => backend ?? []);
  const displaced = [...(earlier ? [] : [key]), ...hosts.flatMap((host) => serviceOfSharedHost(host, suffix) ?? [])];
  const reserved = [
    service.spec.address !== earlier?.spec.address && service.spec.address !== undefined && "a fixed address",
    hosts.some(
      (host) => (namespaceOfHost(host, suffix) ?? namespaceOfShortName(fleet, host) ?? namespace) !== namespace,
    ) && "a host named after another namespace",
    backends(service).some(
      (host) => namespaceOfHost(host, suffix) !== namespace && !(earlier && backends(earlier).includes(host)),
    ) && "a backend outside its namespace",
    displaced.some((each) => isExportedByOthers(fleet, access, permission, each)) &&
      "the name of a service that is exported from a cluster where the namespace is not theirs",
  ].find(Boolean);
  if (reserved)
    access.demand(permission, service.kind, ROOT, `It is needed to give ${resourceKey(service)} ${reserved}.`);
}

/** What is declared wins over what is exported, so a declaration would take that service's callers. */
function isExportedByOthers(fleet: Fleet, access: Access, permission: Permission, service: ServiceKey): boolean {
  const { namespace } = parseServiceKey(service);
  return [...(fleet.serviceFacts.get(service) ?? [])].some(
    ([cluster, { exported }]) =>
      exported &&
      resourcesOf(fleet, "Cluster").has(cluster) &&
      !access.can(permission, "GlobalService", hierarchyOf(fleet).ownerOf(cluster, namespace)?.scope ?? ROOT),
  );
}
