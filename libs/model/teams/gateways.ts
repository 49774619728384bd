import type { z } from "zod";
import { groupBy, sortedBy } from "#base";
import { derived, derivedMaps } from "../fleet/derived.ts";
import { resourcesOf } from "../fleet/fleet.ts";
import { kindsWith, placeOf, resourceKey, type ResourceKey, type ResourceNamed } from "../fleet/resource.ts";
import { isTransit, type EgressCallers, type GatewayTopology, type ServerProtocol } from "../kinds/gateways.ts";
import { parseServiceReference, type ServiceName, type StringMatch } from "../kinds/http.ts";
import type { ClientTls } from "../kinds/request-auth.ts";
import type { ClusterChoice, corsPolicy, directResponse, GUARDS, RULE, ServerTls } from "../kinds/servers.ts";
import type { Labels } from "../schema/fields.ts";
import { configuredKindOf, type ReleaseKey } from "../fleet/release-key.ts";
import { narrowTo, type Pattern } from "../schema/selector.ts";
import { hierarchyOf, type GroupNode } from "./hierarchy.ts";

/** TSB's four kinds of gateway, in one shape. */

export type GatewayDestination =
  | { readonly service: ServiceName; readonly port: number | undefined; readonly tls?: ClientTls | undefined }
  /** The same host at other clusters' ingress gateways. An empty list: at all that have it. */
  | { readonly clusters: readonly ClusterChoice[] };

export interface GatewayRule extends z.infer<z.ZodObject<typeof RULE>> {
  readonly to?: GatewayDestination | undefined;
  readonly directResponse?: z.infer<typeof directResponse> | undefined;
  readonly timeout?: string | undefined;
}

export interface Server extends z.infer<z.ZodObject<typeof GUARDS>> {
  /** Where it stands, such as `spec.http[0]`. */
  readonly field: string;
  readonly name: string;
  readonly role: "ingress" | "tier1" | "transit" | "egress";
  readonly protocol: ServerProtocol;
  readonly hostname: string;
  readonly port?: number | undefined;
  readonly tls?: ServerTls | undefined;
  readonly corsPolicy?: z.infer<typeof corsPolicy> | undefined;
  /** A server that is not HTTP has one. */
  readonly rules: readonly GatewayRule[];
  /** It is another wave's, and stands here only for that wave's callers in the mesh. */
  readonly isLent?: boolean;
}

export interface EgressPermit {
  readonly from?: EgressCallers | undefined;
  readonly to: readonly {
    readonly host: StringMatch;
    readonly paths?: readonly string[] | undefined;
    readonly methods?: readonly string[] | undefined;
  }[];
}

export interface GatewayNode {
  readonly key: ResourceKey;
  readonly resource: GatewayResource;
  readonly group: GroupNode;
  readonly namespace: string;
  readonly labels: Labels;
  /** The clusters that it may be in. */
  readonly patterns: readonly Pattern[];
  readonly servers: readonly Server[];
  readonly permits: readonly EgressPermit[];
  readonly topology: GatewayTopology | undefined;
  /** It has a guard that Hopwise cannot enforce. */
  readonly isClosed: boolean;
}

/** Guards that Hopwise cannot enforce. */
export const UNENFORCED = ["waf", "extension", "wasmPlugins"];

export const GATEWAY_KINDS = kindsWith("gateway");
export type GatewayResource = ResourceNamed<(typeof GATEWAY_KINDS)[number]>;

/** In order of key. One whose group is absent is not among them. */
export const gatewaysOf = derived((fleet): GatewayNode[] => {
  const resources = GATEWAY_KINDS.flatMap((kind) => [...resourcesOf(fleet, kind).values()]);
  return sortedBy(resources, resourceKey).flatMap((resource) => {
    const group = hierarchyOf(fleet).groupOf(placeOf(resource));
    if (!group || group.isDirect) return [];
    const { namespace, labels } = resource.spec.workloadSelector;
    const isClosed = UNENFORCED.some((field) => field in resource.spec);
    const patterns = narrowTo(group.patterns, namespace);
    return [
      {
        key: resourceKey(resource),
        resource,
        group,
        namespace,
        labels,
        patterns,
        servers: serversOf(resource),
        permits: permitsOf(resource),
        topology: resource.spec.topology,
        isClosed,
      },
    ];
  });
});

/** For those who need only some of them, and so are not computed again for the others. */
export const gatewaysBy = derivedMaps((fleet) => ({
  key: new Map(gatewaysOf(fleet).map((each) => [each.key, each])),
  namespace: groupBy(gatewaysOf(fleet), ({ namespace }) => namespace),
  workspace: groupBy(gatewaysOf(fleet), ({ group }) => group.workspace.scope),
}));

function permitsOf({ kind, spec }: GatewayResource): readonly EgressPermit[] {
  if (kind === "Gateway") return spec.egressAuthorization ?? [];
  return kind === "EgressGateway"
    ? (spec.authorization ?? []).map(({ from, to }) => ({ from, to: to.map((exact) => ({ host: { exact } })) }))
    : [];
}

function each<T>(list: string, items: readonly T[] | undefined, convert: (item: T) => Omit<Server, "field">): Server[] {
  return (items ?? []).map((item, index) => ({ ...convert(item), field: `spec.${list}[${index}]` }));
}

function toService({
  host,
  port,
  tls,
}: {
  host: string;
  port?: number | undefined;
  tls?: ClientTls | undefined;
}): GatewayDestination {
  return { service: parseServiceReference(host), port, tls };
}

export function serversOf({ kind, spec }: GatewayResource): Server[] {
  switch (kind) {
    case "IngressGateway":
      return [
        ...each("http", spec.http, ({ routing, ...server }) => ({
          ...server,
          role: "ingress",
          protocol: "HTTP",
          corsPolicy: routing.corsPolicy,
          rules: routing.rules.map(({ route, ...rule }) => ({ ...rule, to: route && toService(route) })),
        })),
        ...each("tcp", spec.tcp, ({ route, ...server }) => ({
          ...server,
          role: "ingress",
          protocol: "TCP",
          rules: [{ to: toService(route) }],
        })),
        ...each("tlsPassthrough", spec.tlsPassthrough, ({ route, ...server }) => ({
          ...server,
          role: "ingress",
          protocol: "PASSTHROUGH",
          rules: [{ to: toService(route) }],
        })),
      ];
    case "Tier1Gateway": {
      type Spreading = Omit<Server, "field" | "role" | "protocol" | "rules"> &
        Pick<GatewayRule, "redirect"> & { clusters?: ClusterChoice[] | undefined };
      const spreading =
        (role: Server["role"], protocol: ServerProtocol) =>
        ({ clusters = [], redirect, ...server }: Spreading): Omit<Server, "field"> => ({
          ...server,
          role,
          protocol,
          rules: [redirect ? { redirect } : { to: { clusters } }],
        });
      return [
        ...each("externalServers", spec.externalServers, spreading("tier1", "HTTP")),
        ...each("passthroughServers", spec.passthroughServers, spreading("tier1", "PASSTHROUGH")),
        ...each("tcpExternalServers", spec.tcpExternalServers, spreading("tier1", "TCP")),
        ...each("internalServers", spec.internalServers, spreading("transit", "HTTP")),
        ...each("tcpInternalServers", spec.tcpInternalServers, spreading("transit", "TCP")),
      ];
    }
    case "Gateway":
      return unifiedServers(spec);
    case "EgressGateway":
      return [];
  }
}

function unifiedServers(spec: ResourceNamed<"Gateway">["spec"]): Server[] {
  type Route = NonNullable<typeof spec.tcp>[number]["route"];
  const to = ({ serviceDestination, clusterDestination }: Route): GatewayDestination =>
    serviceDestination ? toService(serviceDestination) : { clusters: clusterDestination?.clusters ?? [] };
  const withRole = <
    T extends Omit<Server, "field" | "role"> & { trafficMode?: string | undefined; transit?: boolean | undefined },
  >(
    server: T,
  ): Omit<Server, "field"> => {
    const destinations = server.rules.flatMap((rule) => rule.to ?? []);
    // TSB takes AUTO from the gateway's deployment, which the hub does not see. A host that leads to itself can only lead out.
    const leadsOut = destinations.some((one) => "service" in one && one.service.host === server.hostname);
    const isEgress =
      server.trafficMode === "EGRESS" ||
      (server.trafficMode !== "INGRESS" && (leadsOut || spec.egressAuthorization !== undefined));
    const role = isTransit(server)
      ? "transit"
      : isEgress
        ? "egress"
        : destinations.some((one) => "clusters" in one)
          ? "tier1"
          : "ingress";
    return { ...server, role };
  };
  return [
    ...each("http", spec.http, ({ routing, ...server }) =>
      withRole({
        ...server,
        protocol: "HTTP",
        corsPolicy: routing.corsPolicy,
        rules: routing.rules.map(({ route, ...rule }) => ({ ...rule, to: route && to(route) })),
      }),
    ),
    ...each("tcp", spec.tcp, ({ route, ...server }) =>
      withRole({ ...server, protocol: "TCP", rules: [{ to: to(route) }] }),
    ),
    ...each("tls", spec.tls, ({ route, ...server }) =>
      withRole({ ...server, protocol: "PASSTHROUGH", rules: [{ to: to(route) }] }),
    ),
  ];
}

export function isGatewayKey(key: ReleaseKey): boolean {
  const configured = configuredKindOf(key);
  return GATEWAY_KINDS.some((kind) => kind === configured);
}
