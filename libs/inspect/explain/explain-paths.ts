import { listed, sortedUnique } from "#base";
import { clusterOfKey, hostnamesOf, hostOfGatewayKey, isServiceKey, localHost } from "#model";
import { routeKeyOf, selects, shareHost, targetName, variantOf, type ConsumeRoute, type Fleet } from "#model";
import type { ReleaseKey, ServiceRoutes } from "#model";
import { serverName, type ServerRoutes } from "#istio";
import { Budget, destinationsOf, portsOfCall, routeFrom, serviceFrom, steer, topologyOf, tracePaths } from "#mesh";
import { withParts, type AskedCall, type ProviderShare, type RoutePath, type Service, type Start } from "#mesh";
import { addressFix } from "../findings/routing.ts";
import { headersOf, versionOf } from "./explain-version.ts";
import { isLocalName, releaseKeyOfHost } from "./hosts.ts";
import { lacksAddress, withAllAddresses } from "../findings/why-no-path.ts";

/** The paths that one caller's requests take, and what to know about them. */
export interface FoundPaths {
  /** At most 100. */
  readonly paths: readonly RoutePath[];
  /** Where the calls end, over all paths. */
  readonly providers: readonly ProviderShare[];
  /** Why there is no path, and the smallest change that makes one; or what to know about the paths. It may be empty. */
  readonly reason: string;
  /** The one that decides the version. */
  readonly releaseGroup?: string | undefined;
  /** Offline, the facts without which nothing is rendered for these paths. */
  readonly assumes?: readonly string[];
}

export interface Asked {
  readonly key: ReleaseKey;
  readonly host: string;
  readonly from: string;
  readonly namespace?: string | undefined;
  readonly tenant?: string | undefined;
  readonly port?: number | undefined;
}

/** A release unit's routes, as planned or as delivered. Absent: the reader may not see them. */
export type RouteSource = (key: ReleaseKey) => ServiceRoutes | undefined;

function callWith(routes: ServiceRoutes, from: string, host: string): ConsumeRoute | undefined {
  for (const [routeKey, route] of routes)
    if (route.role === "consume" && clusterOfKey(routeKey) === from && route.hosts.some(({ name }) => name === host))
      return route;
  return undefined;
}

export function callOf(
  fleet: Fleet,
  routes: ServiceRoutes,
  { key, host, from, namespace, tenant, port }: Asked,
): AskedCall {
  const target = callWith(routes, from, host)?.target ?? targetName(key);
  return { cluster: from, target, host, port, namespace, headers: headersOf(fleet, key, tenant) };
}

function versionAt(service: Service | undefined, target: string | undefined): Service | undefined {
  return service && withParts(service).find((each) => each.target === target);
}

function unreadyIn(version: Service | undefined): string[] {
  return (version?.providers ?? []).filter(({ ready }) => !ready).map(({ member }) => member.name);
}

/** Among which places the caller's proxy divides the calls. Absent: nothing is rendered for the host. */
export function startsOf(fleet: Fleet, source: RouteSource, asked: Asked): Start[] | undefined {
  const { key, from } = asked;
  const routes = source(key) ?? new Map();
  const startAt = (own: ReleaseKey, within: ServiceRoutes, call: ConsumeRoute | undefined): Omit<Start, "weight"> => {
    const version = call?.local && versionAt(serviceFrom(fleet, topologyOf(fleet), own, from), call.target);
    return { routes: within, call, localIsReady: !unreadyIn(version).includes(from) };
  };
  const variants = serviceFrom(fleet, topologyOf(fleet), key, from)?.variants ?? [];
  return destinationsOf(routes, callOf(fleet, routes, asked))?.flatMap(
    ({ weight, port, call, subset, host }): Start[] => {
      // A long name stands in a target as its hash.
      const named =
        variants.find(({ target }) => target === variantOf(targetName(key), subset ?? ""))?.variant ?? subset;
      const other = host === undefined || isLocalName(host) ? undefined : releaseKeyOfHost(fleet, host);
      const theirs = other && source(other);
      if (!other || !theirs) return [{ ...startAt(key, routes, call), weight, port, subset: named, host }];
      // A rule's destination is a cluster of Envoy's, so the other host's own rules are not applied.
      const onward = callWith(theirs, from, host ?? "");
      return onward ? [{ ...startAt(other, theirs, onward), weight, port, subset, host }] : [];
    },
  );
}

/** Absent: the routes give the caller no path. */
export function follow(fleet: Fleet, source: RouteSource, asked: Asked): FoundPaths | undefined {
  const { key, host, from, tenant } = asked;
  const starts = startsOf(fleet, source, asked) ?? [];
  const { paths, providers, complete } = tracePaths(from, starts);
  if (paths.length === 0) return undefined;
  const [routes, service] = [source(key) ?? new Map(), serviceFrom(fleet, topologyOf(fleet), key, from)];
  const { releaseGroup, note } = versionOf(fleet, key, tenant, paths);
  const unready = sortedUnique(starts.map(({ subset = "" }) => subset)).map((subset) => {
    const version = subset ? service?.variants.find(({ variant }) => variant === subset) : service;
    const isOfPod = callOf(fleet, routes, asked).target !== targetName(key);
    const names = isOfPod || starts.every(({ call }) => !call) ? [] : unreadyIn(version);
    return names.length > 0 && `No pod${subset && ` of ${subset}`} is ready in ${listed(names)}.`;
  });
  const isSplit = ({ call, host: other }: Start): boolean =>
    call !== undefined && other === undefined && service !== undefined && !versionAt(service, call.target);
  const notes = [
    isLocalName(host) && starts.every(({ call }) => !call) && "The name does not fail over.",
    note,
    starts.some(isSplit) &&
      "The paths merge or cross, so a weighted split keeps the shares exact. Such a split fails over only through the hub.",
    ...unready,
    portNote(routes, callOf(fleet, routes, asked)),
    spreadNote(fleet, routes, key, from),
    !complete && "There are more paths than are listed.",
  ];
  return { paths, providers, reason: notes.filter(Boolean).join(" "), ...(releaseGroup && { releaseGroup }) };
}

function portNote(routes: ServiceRoutes, call: AskedCall): string | undefined {
  const [first, ...others] = call.port === undefined ? portsOfCall(routes, call) : [];
  const ways = (port: number | undefined): string =>
    JSON.stringify(
      destinationsOf(routes, { ...call, port })?.map((each) => ({ ...each, port: undefined, call: each.call?.target })),
    );
  const usual = ways(first);
  const differing = others.filter((port) => ways(port) !== usual).map(String);
  return differing.length > 0
    ? `These are the paths of port ${first}. Calls to port ${listed(differing)} go another way.`
    : undefined;
}

function spreadNote(fleet: Fleet, routes: ServiceRoutes, key: ReleaseKey, from: string): string | undefined {
  const uses = hostnamesOf(fleet).spread.get(hostOfGatewayKey(key) ?? "") ?? [];
  const { gateway, server } = uses.find(({ gateway }) => selects(gateway.patterns, from, gateway.namespace)) ?? {};
  if (!gateway || !server) return undefined;
  const route = routes.get(routeKeyOf(from, "set", serverName(gateway, server)));
  const [setting] = route?.role === "configure" ? route.settings : [];
  // With several rules, the shares depend on the request.
  const [only, second] = (setting as ServerRoutes | undefined)?.onward.flat() ?? [];
  const starts = (second ? [] : (only?.forwards ?? [])).flatMap(({ host, port, weight }): Start[] => {
    const call = callWith(routes, from, host);
    return call ? [{ routes, call, port, weight, localIsReady: true }] : [];
  });
  const ends = tracePaths(from, starts).providers.filter(({ tier }) => tier === 0);
  const shares = ends.map(({ cluster, share }) => `${cluster} ${Number((share * 100).toFixed(1))}%`);
  return `These are the paths of sidecars. Outside traffic goes by the clusters and weights of ${gateway.key}${shares.length > 0 ? `: ${listed(shares)}` : ""}.`;
}

/** It stands for the host that was asked for, which may have no route yet. */
const ASSUMED_HOST = "assumed.invalid";

/** The paths of the routes that there will be once edges have reported gateway addresses, ports and selectors. */
export function followAssumed(fleet: Fleet, source: RouteSource, asked: Asked): FoundPaths | undefined {
  const { key, host, from } = asked;
  const service = serviceFrom(fleet, withAllAddresses(fleet), key, from, { assume: true });
  if (!service) return undefined;
  const targetPorts = Object.fromEntries(service.ports.map(({ name, number }) => [name, number]));
  const completed = (each: Service): Service => ({
    ...each,
    hosts: [{ name: each === service ? ASSUMED_HOST : shareHost(each.target), vip: "" }],
    providers: each.providers.map((provider, index) => {
      const isUnknown = !service.providers[index]?.backing && !provider.withheldBy;
      return { ...provider, backing: provider.backing ?? (isUnknown ? { selector: {}, targetPorts } : undefined) };
    }),
    variants: each.variants.map(completed),
  });
  const routed = routeFrom(fleet, completed(service), from);
  if (!routed.has(routeKeyOf(from, "call", service.target))) return undefined;
  const routes = steer(fleet, key, routed, Budget.of(fleet));
  const found = follow(fleet, (each) => (each === key ? routes : source(each)), { ...asked, host: ASSUMED_HOST });
  if (!found) return undefined;

  const unaddressed = sortedUnique(found.paths.flatMap(({ clusters }) => clusters.slice(1))).filter((each) =>
    lacksAddress(fleet, each),
  );
  const unbacked =
    hostOfGatewayKey(key) === undefined
      ? `the ${service.ports.length > 0 ? "selector" : "ports"} of ${key}`
      : "the gateway's Service";
  const isFailover = isServiceKey(key) && host === localHost(key);
  const assumes = [
    ...unaddressed.map((name) => `the gateway address of ${name}`),
    ...(isFailover ? [] : service.providers.some(({ backing }) => !backing) ? [unbacked] : []),
  ];
  const notes = [
    isFailover && `The name fails over only once edges have reported the Service ${key}, with its labels.`,
    assumes.length > 0 &&
      `Nothing is rendered for this path until these are declared, or an edge reports them: ${listed(assumes)}.`,
    ...unaddressed.slice(0, 5).map(addressFix),
    found.reason,
  ];
  return {
    ...found,
    paths: found.paths.map((path) => ({
      ...path,
      addresses: path.addresses.map((each, step) => (lacksAddress(fleet, path.clusters[step + 1] ?? "") ? [] : each)),
    })),
    assumes: isFailover ? [...assumes, `the Service ${key}`] : assumes,
    reason: notes.filter(Boolean).join(" "),
  };
}
