import { groupBy } from "#base";
import { labelFor, type Connecting, type GatewayRule, type ReleaseKey, type Server } from "#model";
import { istio, type IstioObject } from "../objects/object.ts";
import { connectingPolicy, originatedTls } from "../traffic/policy.ts";
import { gatewayContextOf, gatewayName, placeIn, serverName, type GatewayContext, type Placement } from "./context.ts";
import { egressDenials, outsideEntry, renderDetour, renderEgressListener, renderOutlets } from "./egress.ts";
import type { EgressGrant } from "./egress.ts";
import { renderFilters } from "./filters.ts";
import { guardedAmong, renderGuards } from "./guards.ts";
import { renderListeners } from "./listeners.ts";
import { strayPatches } from "./ports.ts";
import { renderRoutes, type ServerRoutes } from "./routes.ts";

/** All of a gateway in a cluster, but the routes of its tier-1 servers: those are released with their host. */
export interface GatewaySetting {
  readonly placement: Placement;
  readonly servers: readonly {
    /** Its place among the gateway's. */
    readonly index: number;
    /** Where they differ from its own, since policy closes some. */
    readonly rules?: readonly GatewayRule[] | undefined;
    readonly onward?: ServerRoutes["onward"] | undefined;
    /** Of an egress server: the namespaces that have no entry for its host. */
    readonly strangers?: readonly string[] | undefined;
  }[];
  /** Those that its servers lead to and that have an entry already. */
  readonly knownHosts: readonly string[];
  /** Its settings for the hosts that have no other rule. */
  readonly connections?: readonly { readonly host: string; readonly connecting: Connecting }[] | undefined;
  readonly egress?:
    | {
        /** The names by which sidecars call it. */
        readonly names: readonly string[];
        readonly grants: readonly EgressGrant[];
        /** The hosts that it lets out, and those of them that the workspace has declared. */
        readonly outlets: readonly string[];
        readonly declared: readonly string[];
      }
    | undefined;
}

export function renderGatewaySetting(releaseKey: ReleaseKey, setting: GatewaySetting): IstioObject[] {
  const [context, { egress }] = [gatewayContextOf(releaseKey, setting.placement), setting];
  const { gateway } = context;
  const servers = setting.servers.map(({ index }) => gateway.servers[index] as Server);
  const objects = setting.servers.flatMap(({ index, rules, onward, strangers = [] }) => {
    const server = gateway.servers[index] as Server;
    const routes = onward
      ? renderRoutes(releaseKey, { gateway, server: { ...server, rules: rules ?? server.rules }, onward })
      : [];
    return server.role === "egress"
      ? [...renderDetour(context, serverName(gateway, server), server, strangers), ...routes]
      : [...renderListeners(context, server, onward?.[0]?.[0]?.forwards ?? []), ...routes];
  });
  const outlets = renderOutlets(context, egress?.outlets ?? [], (host) => egress?.declared.includes(host) ?? false);
  return [
    ...objects,
    ...outsideDestinations(context, servers, setting),
    ...(egress ? renderEgressListener(context, egress.names) : []),
    ...outlets.objects,
    ...renderGuards(context, servers, egress ? egressDenials(context, egress.grants) : []),
    ...renderFilters(context, servers, [...outlets.patches, ...strayPatches(context, guardedAmong(servers), "tokens")]),
  ];
}

/** Entries for the outside hosts that the servers lead to, and the TLS and the settings that they ask for. */
function outsideDestinations(
  context: GatewayContext,
  servers: readonly Server[],
  { knownHosts, connections = [] }: GatewaySetting,
): IstioObject[] {
  const all = servers.flatMap(({ protocol, rules }) =>
    rules.flatMap(({ to }) => (to && "service" in to ? [{ ...to, protocol }] : [])),
  );
  return [...groupBy(all, ({ service }) => service.host)].flatMap(([host, uses]) => {
    const place = placeIn(context, `${gatewayName(context.gateway)}.${labelFor(host)}`);
    const byPort = [...new Map(uses.map((use) => [use.port ?? (use.tls ? 443 : 80), use]))];
    const isKnown = uses[0]?.service.name !== undefined || knownHosts.includes(host);
    const ports = byPort.map(([number, { protocol }]) => ({ number, protocol: protocol === "HTTP" ? "HTTP" : "TLS" }));
    const { connecting } = connections.find((each) => each.host === host) ?? {};
    // An outside host has no certificate of the mesh.
    const isInMesh = uses[0]?.service.name !== undefined;
    const own = connecting && connectingPolicy(isInMesh ? connecting : { ...connecting, needsMtls: undefined });
    // Settings for a port inherit nothing.
    const portLevelSettings = byPort.flatMap(([number, { tls }]) =>
      tls ? [{ ...own, port: { number }, tls: originatedTls(tls, host) }] : [],
    );
    const trafficPolicy = { ...own, portLevelSettings: portLevelSettings.length > 0 ? portLevelSettings : undefined };
    const rule = {
      host,
      exportTo: ["."],
      workloadSelector: { matchLabels: context.gateway.labels },
      trafficPolicy,
    };
    return [
      ...(isKnown ? [] : [outsideEntry(place, host, ports, ["."])]),
      ...(JSON.stringify(trafficPolicy) !== "{}" ? [istio("DestinationRule", place, rule)] : []),
    ];
  });
}
