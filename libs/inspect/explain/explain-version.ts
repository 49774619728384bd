import { listed } from "#base";
import { isServiceKey, TENANT_HEADER, type Fleet, type ReleaseGroup, type ReleaseKey } from "#model";
import { releasesOf, releaseSubset, type RoutePath } from "#mesh";

function groupsOf(fleet: Fleet, key: ReleaseKey): readonly ReleaseGroup[] {
  return (isServiceKey(key) && releasesOf(fleet).get(key)) || [];
}

/** A tenant's request has its id in each header that the service's release groups look at. */
export function headersOf(fleet: Fleet, key: ReleaseKey, tenant: string | undefined): Record<string, string> {
  const names = [TENANT_HEADER, ...groupsOf(fleet, key).flatMap(({ spec }) => spec.header ?? [])];
  return tenant === undefined ? {} : Object.fromEntries(names.map((name) => [name, tenant]));
}

/** The release group whose version all the paths lead to. */
export function versionOf(
  fleet: Fleet,
  key: ReleaseKey,
  tenant: string | undefined,
  paths: readonly RoutePath[],
): { releaseGroup?: string; note?: string } {
  const groups = groupsOf(fleet, key);
  const group = groups.find((each) => paths.every(({ subset }) => subset === releaseSubset(each)));
  const isNamed = (each: ReleaseGroup): boolean => tenant !== undefined && (each.spec.tenants ?? []).includes(tenant);
  if (!group)
    return tenant === undefined || groups.some(isNamed)
      ? {}
      : { note: `No release group has both the tenant ${tenant} and ${key}, so it gets the default.` };
  const { labels = {} } = group.spec.services.find(({ service }) => service === key) ?? {};
  const pairs = Object.entries(labels).map((pair) => pair.join("="));
  const who = isNamed(group)
    ? `A request with ${group.spec.header ?? TENANT_HEADER}: ${tenant}`
    : "By default a request";
  const { name } = group.metadata;
  return { releaseGroup: name, note: `${who} goes to the pods with ${listed(pairs)}, by ReleaseGroup ${name}.` };
}
