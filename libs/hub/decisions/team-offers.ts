import { getOrCreate } from "#base";
import { gatewaysOf, resourcesOf, type Fleet, type ResourceKey, type ServiceRouteSpec } from "#model";
import { releasesOf, serviceRoutesOf } from "#mesh";

/** What calls reach by way of teams' resources, in words, each with the keys of the resources that send it calls. */
export function teamOffers(fleet: Fleet): Map<string, ResourceKey[]> {
  const offers = new Map<string, ResourceKey[]>();
  const offer = (words: string, key: ResourceKey, isIdle = false): void => {
    const keys = getOrCreate(offers, words, () => []);
    if (!isIdle) keys.push(key);
  };

  for (const { key, servers, isClosed } of gatewaysOf(fleet))
    for (const { role, hostname, port } of isClosed ? [] : servers)
      if (role === "ingress" || role === "tier1") offer(`the host ${hostname}${port ? `:${port}` : ""}`, key);

  for (const [name, { spec }] of resourcesOf(fleet, "ExternalService"))
    for (const host of spec.hosts)
      for (const { number } of spec.ports) offer(`the outside host ${host}:${number}`, `ExternalService/${name}`);

  for (const [service, routes] of serviceRoutesOf(fleet))
    for (const { key, resource } of routes)
      for (const { name } of resource.spec.subsets ?? [])
        offer(`the subset ${name} of ${service}`, key, isDrained(resource.spec, name));

  for (const [service, groups] of releasesOf(fleet))
    for (const { metadata } of groups)
      offer(`the release ${metadata.name} of ${service}`, `ReleaseGroup/${metadata.name}`);
  return offers;
}

/** Draining a subset is the way to remove it without loss. */
function isDrained({ subsets = [], httpRoutes = [], tcpRoutes = [] }: ServiceRouteSpec, name: string): boolean {
  const destinations = [...httpRoutes, ...tcpRoutes].flatMap(({ destination = [] }) => destination);
  return (
    subsets.some((each) => each.name === name && each.weight === 0) &&
    destinations.every(({ subset, weight }) => subset !== name || weight === 0)
  );
}
