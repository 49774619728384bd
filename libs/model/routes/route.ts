import type { StickySession } from "../kinds/service-route.ts";
import type { Labels } from "../schema/fields.ts";
import type { Port } from "../schema/ports.ts";
import type { Connecting } from "./calls.ts";
import type { ReleaseKey } from "../fleet/release-key.ts";
import { clusterOfKey, routeKeyOf, type RouteKey, type Side } from "./route-key.ts";
import type { ResourceKey } from "../fleet/resource.ts";

/** Tier 0 takes the traffic, and each later one is a fallback. Worse paths fold into the last. */
export const LAST_TIER = 3;

/** Stands for a provider whose service accounts are not known. A caller that has it pins no identity. */
export const ANY_IDENTITY = "*";

export interface Address {
  readonly address: string;
  readonly port: number;
}

export interface Hop {
  readonly cluster: string;
  readonly addresses: readonly Address[];
  readonly tier: number;
  /** Of the whole cluster, however many addresses it has. */
  readonly weight: number;
}

export interface GatewayPods {
  readonly namespace: string;
  readonly selector: Labels;
}

/** What answers in a provider's own cluster. */
export type Backing = {
  /** By port name. It lacks a port that this provider does not have. */
  readonly targetPorts: Readonly<Record<string, number>>;
} & ({ readonly selector: Labels } | { readonly backend: string });

export interface Share {
  readonly target: string;
  readonly weight: number;
}

interface RouteBase {
  readonly service: ReleaseKey;
  readonly target: string;
  readonly ports: readonly Port[];
  /** Each of its TCP ports has a name of its own between gateways. */
  readonly hasTunnels?: boolean;
}

export interface NextHops {
  readonly hops: readonly Hop[];
  /** The name under which a cluster's routes share these hops. Absent where there are none. */
  readonly group?: string | undefined;
}

export interface ConsumeRoute extends RouteBase, NextHops {
  readonly role: "consume";
  readonly hosts: readonly { readonly name: string; readonly vip: string }[];
  readonly identities: readonly string[];
  /** What gateways call its target, where that differs: outside the default cluster set. */
  readonly wire?: string;
  /** The only namespaces that see the hosts. */
  readonly visibleTo?: readonly string[];
  readonly local?: Backing;
  /** Where present, traffic goes to these other targets of the same cluster, and not to the hops. */
  readonly split?: readonly Share[];
  /** The calls to these ports, which only some providers have, go to other targets of the same cluster. */
  readonly byPort?: readonly { readonly target: string; readonly ports: readonly number[] }[];
  /** Another route has the rules for its hosts, the split among them. */
  readonly isSteered?: boolean;
  /** Settings for its connections: by port, and by name for the callers that have their own. */
  readonly connections?: {
    readonly byPort: Readonly<Record<number, StickySession>>;
    readonly named: Readonly<Record<string, Connecting>>;
  };
}

export interface RelayRoute extends RouteBase, NextHops {
  readonly role: "relay";
  readonly gateway: GatewayPods;
}

export interface ProvideRoute extends RouteBase {
  readonly role: "provide";
  readonly gateway: GatewayPods;
  readonly backing: Backing;
  readonly identities: readonly string[];
  /** The only callers from other clusters that its pods take, each `DOMAIN` or `DOMAIN/ns/NAMESPACE`. Absent: any. */
  readonly admits?: readonly string[];
}

/** What a team has configured. Routing does not look inside it. */
export interface ConfigureRoute {
  readonly role: "configure";
  /** Their release unit, or the key of the resource that they come from. */
  readonly service: ReleaseKey;
  /** The key of that resource, where they are in a release unit that is not its own. */
  readonly source?: ResourceKey;
  readonly target: string;
  readonly settings: readonly { readonly type: string }[];
  /** Those of its namespaces that are Istio's root namespace. */
  readonly meshWide?: readonly string[];
  /** The targets that they send traffic to. */
  readonly needs?: readonly string[];
  /** Of a gateway's: the hosts that it serves to callers in the mesh. */
  readonly serves?: readonly string[];
}

/** What one cluster does for one target. Plans store all but its next hops as JSON, so this is part of the stored format. */
export type Route = ConsumeRoute | RelayRoute | ProvideRoute | ConfigureRoute;

/** Raise it whenever a fleet would get other routes. `audit verify` computes again only the plans that have this one. */
export const ROUTING_RULES = 5;

/** One service's routes in every cluster. */
export type ServiceRoutes = ReadonlyMap<RouteKey, Route>;

export const NO_HOPS: readonly Hop[] = [];

export function hopsOf(route: Route | undefined): readonly Hop[] {
  return route !== undefined && "hops" in route ? route.hops : NO_HOPS;
}

export function groupOf(route: Route | undefined): string | undefined {
  return route !== undefined && "hops" in route ? route.group : undefined;
}

export function sideOf({ role }: Route): Side {
  return role === "consume" ? "call" : role === "configure" ? "set" : "serve";
}

/** The other targets to which a port's calls go. Absent: they take the route's own hops. */
export function sharesAt({ split, byPort }: ConsumeRoute, port: number | undefined): readonly Share[] | undefined {
  const own = byPort?.find(({ ports }) => port !== undefined && ports.includes(port));
  return own ? [{ target: own.target, weight: 1 }] : split;
}

/** The target that a route asks its next hops for. */
export function wireTargetOf(route: Route): string {
  return (route.role === "consume" ? route.wire : undefined) ?? route.target;
}

/** The route keys that a route sends traffic to. */
export function pointersOf(routeKey: RouteKey, route: Route | undefined): RouteKey[] {
  if (route === undefined) return [];
  const shares =
    route.role === "consume" ? [...(route.split ?? []), ...(route.byPort ?? [])].map(({ target }) => target) : [];
  const targets = route.role === "configure" ? (route.needs ?? []) : shares;
  return [
    ...hopsOf(route).map((hop) => routeKeyOf(hop.cluster, "serve", wireTargetOf(route))),
    ...targets.map((target) => routeKeyOf(clusterOfKey(routeKey), "call", target)),
  ];
}
