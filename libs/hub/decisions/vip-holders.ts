import { sortedUnique } from "#base";
import { reportedFactsOf } from "#model";
import { hierarchyOf, hostnamesOf, hostOfGatewayKey, isService, outsideTcpHostsOf, partOwnersOf } from "#model";
import { globalServiceOf, namesResource, placeOf, resourceAt, soleOwnerOf, type Fleet, type ReleaseKey } from "#model";

/** Whose caps a release unit's addresses count toward. A service that operators declare outside every workspace has none. */
export function holdersOf(fleet: Fleet, releaseKey: ReleaseKey): string[] {
  const tenants = sortedUnique(tenantsOf(fleet, releaseKey)).map((name) => `Tenant/${name}`);
  if (globalServiceOf(fleet, releaseKey)) return tenants;
  const exporters = [...(reportedFactsOf(fleet, releaseKey) ?? [])].filter(([, { exported }]) => exported);
  return [...tenants, ...sortedUnique(exporters.map(([cluster]) => `Edge/${cluster}`)).slice(0, 1)];
}

function tenantsOf(fleet: Fleet, releaseKey: ReleaseKey): string[] {
  const host = hostOfGatewayKey(releaseKey);
  if (host !== undefined) {
    const { served, spread } = hostnamesOf(fleet);
    const uses = [...(served.get(host) ?? []), ...(spread.get(host) ?? [])];
    return uses.flatMap(({ gateway }) => placeOf(gateway.resource).tenant ?? []);
  }
  const isOutside = namesResource(releaseKey) && outsideTcpHostsOf(fleet).has(releaseKey);
  const resource = resourceAt(fleet, isOutside ? releaseKey : `GlobalService/${releaseKey}`);
  if (resource && !isService(resource)) return [placeOf(resource).tenant ?? []].flat();
  const owner = resource && soleOwnerOf(fleet, resource);
  if (owner) return [owner.tenant];
  const owners = isOutside
    ? hierarchyOf(fleet).claimantsOf(resource?.metadata.namespace ?? "")
    : partOwnersOf(fleet, `GlobalService/${releaseKey}`);
  return owners.map(({ tenant }) => tenant);
}
