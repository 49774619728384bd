import { groupBy, listed, sortedUnique, sum } from "#base";
import { EAST_WEST_PORT, hostnamesOf, hostOfGatewayKey, isServiceKey, isShared, routeKeyOf, selects } from "#model";
import { shareHost, targetName, TENANT_HEADER, type Branch, type Fleet, type ReleaseKey } from "#model";
import type { ServiceKey } from "#model";
import { planPorts, releasesOf, routeFrom, serviceFrom, serviceRouteIn, tracePaths, type RoutePath } from "#mesh";
import type { Service, Topology } from "#mesh";

/** The paths that one caller's requests take, and what to know about them. */
export interface FoundPaths {
  /** Where the service has versions, each path names the subset that it leads to. */
  readonly paths: readonly (RoutePath & { readonly subset?: string | undefined })[];
  /** Why there is no path, and the smallest change that makes one; or what to know about the paths. It may be empty. */
  readonly reason: string;
  /** The one that decides the version. */
  readonly releaseGroup?: string | undefined;
}

/** What a request gets that has the tenant's header and matches nothing else. */
export function branchFor(
  fleet: Fleet,
  { key, ports }: Pick<Service, "key" | "ports">,
  from: string,
  tenant: string | undefined,
  isAcross: boolean,
): Branch {
  const route = isServiceKey(key) ? serviceRouteIn(fleet, key, from, isAcross) : undefined;
  const plans = planPorts(fleet, key, route?.resource.spec, ports);
  const { branches = [] } = plans.find(({ type }) => type === "HTTP") ?? plans[0] ?? {};
  const isTenants = ({ release, match }: Branch): boolean =>
    release !== undefined && (match ?? []).some(({ headers = {} }) => Object.values(headers)[0]?.exact === tenant);
  return branches.find(isTenants) ?? branches.find(({ match }) => !match) ?? branches.at(-1) ?? { choices: [] };
}

function versionNote(
  fleet: Fleet,
  key: ReleaseKey,
  { release }: Branch,
  tenant: string | undefined,
): string | undefined {
  const groups = isServiceKey(key) ? releasesOf(fleet).get(key) : undefined;
  const group = groups?.find(({ metadata }) => metadata.name === release);
  if (!group)
    return tenant === undefined
      ? undefined
      : `No release group has both the tenant ${tenant} and ${key}, so it gets the default.`;
  const labels = Object.entries(group.spec.services.find(({ service }) => service === key)?.labels ?? {}).map((pair) =>
    pair.join("="),
  );
  const who =
    tenant !== undefined && group.spec.tenants?.includes(tenant)
      ? `A request with ${group.spec.header ?? TENANT_HEADER}: ${tenant}`
      : "By default a request";
  return `${who} goes to the pods with ${listed(labels)}, by ReleaseGroup ${release}.`;
}

export function inOwnCluster(
  fleet: Fleet,
  key: ServiceKey,
  from: string,
  tenant: string | undefined,
): FoundPaths | undefined {
  const facts = fleet.serviceFacts.get(key)?.get(from);
  if (!facts && (fleet.clusterFacts.has(from) || !(serviceRouteIn(fleet, key, from, false) || isShared(fleet, key))))
    return undefined;
  const branch = branchFor(fleet, { key, ports: facts?.ports ?? [] }, from, tenant, false);
  const total = sum(branch.choices.map(({ weight }) => weight));
  const paths = branch.choices.flatMap(({ subset, weight }) =>
    weight > 0 ? [{ clusters: [from], tier: 0, share: weight / total, addresses: [], subset }] : [],
  );
  return {
    paths,
    releaseGroup: branch.release,
    reason: ["The name does not fail over.", versionNote(fleet, key, branch, tenant)].filter(Boolean).join(" "),
  };
}

export function follow(
  fleet: Fleet,
  service: Service,
  from: string,
  tenant: string | undefined,
): FoundPaths | undefined {
  const routes = routeFrom(fleet, service, from);
  // No ServiceRoute stands before a pod's own name.
  const isPod = service.target !== targetName(service.key);
  const branch: ReturnType<typeof branchFor> = isPod
    ? { choices: [{ weight: 1, port: undefined }] }
    : branchFor(fleet, service, from, tenant, true);
  const traced = branch.choices.flatMap(({ subset, weight, other }) => {
    const version = subset === undefined ? service : service.variants.find(({ variant }) => variant === subset);
    const call = version && weight > 0 && !other ? routes.get(routeKeyOf(from, "call", version.target)) : undefined;
    if (!version || call?.role !== "consume") return [];
    const unready = version.providers.filter(({ ready }) => !ready).map(({ member }) => member.name);
    return [{ subset, weight, call, unready, ...tracePaths(routes, from, call, !unready.includes(from)) }];
  });
  if (traced.length === 0) return undefined;
  const weighed = traced.flatMap(({ paths, subset, weight }) =>
    paths.map((path) => ({ ...path, share: path.share * weight, ...(subset !== undefined && { subset }) })),
  );
  const paths = [
    ...groupBy(
      weighed.sort((a, b) => a.tier - b.tier),
      ({ tier }) => tier,
    ).values(),
  ].flatMap((tier) => {
    const total = sum(tier.map(({ share }) => share));
    return tier.map((path) => ({ ...path, share: Number((path.share / total).toPrecision(12)) }));
  });
  const notes = [
    versionNote(fleet, service.key, branch, tenant),
    traced.some(({ call }) => call.split) &&
      "The paths merge or cross, so a weighted split keeps the shares exact. Such a split fails over only through the hub.",
    ...traced.map(
      ({ subset, unready }) =>
        unready.length > 0 && `No pod${subset === undefined ? "" : ` of ${subset}`} is ready in ${listed(unready)}.`,
    ),
    spreadNote(fleet, service.key, from),
    traced.some(({ complete }) => !complete) && "There are more paths than are listed.",
  ];
  return {
    paths,
    reason: notes.filter(Boolean).join(" "),
    ...(branch.release !== undefined && { releaseGroup: branch.release }),
  };
}

function spreadNote(fleet: Fleet, key: ReleaseKey, from: string): string | undefined {
  const uses = hostnamesOf(fleet).spread.get(hostOfGatewayKey(key) ?? "") ?? [];
  const { gateway } = uses.find(({ gateway }) => selects(gateway.patterns, from, gateway.namespace)) ?? {};
  return (
    gateway && `These are the paths of sidecars. Outside traffic goes by the clusters and weights of ${gateway.key}.`
  );
}

/** The path as it will be once edges have reported gateway addresses, ports and selectors. */
export function followAssumed(
  fleet: Fleet,
  known: Topology,
  key: ReleaseKey,
  from: string,
  tenant: string | undefined,
): FoundPaths | undefined {
  const lacksAddress = (name: string): boolean =>
    known.members.get(name)?.addresses.length === 0 && !fleet.expired.has(name);
  const topology = known.adjusted((member) =>
    lacksAddress(member.name) ? { ...member, addresses: [{ address: "unknown", port: EAST_WEST_PORT }] } : member,
  );
  const service = serviceFrom(fleet, topology, key, from, { assume: true });
  if (!service) return undefined;
  const completed = (each: Service): Service => ({
    ...each,
    hosts: [{ name: shareHost(each.target), vip: "" }],
    providers: each.providers.map((provider, index) => {
      const isUnknown = !service.providers[index]?.backing && !provider.withheldBy;
      return { ...provider, backing: provider.backing ?? (isUnknown ? { selector: {}, targetPorts: {} } : undefined) };
    }),
    variants: each.variants.map(completed),
  });
  const found = follow(fleet, completed(service), from, tenant);
  if (!found) return undefined;

  const unaddressed = sortedUnique(found.paths.flatMap(({ clusters }) => clusters.slice(1))).filter(lacksAddress);
  const unbacked =
    hostOfGatewayKey(key) === undefined
      ? `the ${service.ports.length > 0 ? "selector" : "ports"} of ${key}`
      : "the gateway's Service";
  const missing = [
    ...unaddressed.map((name) => `the gateway address of ${name}`),
    ...(service.providers.some(({ backing }) => !backing) ? [unbacked] : []),
  ];
  return {
    ...found,
    paths: found.paths.map((path) => ({
      ...path,
      addresses: path.addresses.map((each, step) => (lacksAddress(path.clusters[step + 1] ?? "") ? [] : each)),
    })),
    reason:
      `Nothing is rendered for this path until these are declared, or an edge reports them: ${listed(missing)}. ${found.reason}`.trim(),
  };
}
