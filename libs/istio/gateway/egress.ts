import { sortedUnique } from "#base";
import { EAST_WEST_PORT, labelFor, OWN_NAMESPACE, WIRE_SUFFIX, type Party, type Server } from "#model";
import { istio, type IstioObject, type ObjectPlace } from "../objects/object.ts";
import { partyPermits } from "../security/access.ts";
import { denials, permitOf, withAnyPort, type Permit } from "../security/denial.ts";
import { destinations } from "../traffic/routes.ts";
import { clusterPatch, envoyType, filterPatch, routePatch } from "./callouts.ts";
import { gatewayName, listenerPort, placeIn, type GatewayContext } from "./context.ts";
import { gatewayObject, meshServer } from "./listeners.ts";

/** What a gateway lets out, and for whom. */
export interface EgressGrant {
  /** Absent: any caller. */
  readonly senders?: readonly Party[] | undefined;
  /** A prefix ends in `*`. */
  readonly host: string;
  readonly paths?: readonly string[] | undefined;
  readonly methods?: readonly string[] | undefined;
}

export function egressPermits(grants: readonly EgressGrant[]): Permit[] {
  return grants.flatMap(({ senders, host, paths, methods }) =>
    (senders ? partyPermits(senders) : [{}]).map((sender) =>
      permitOf({ ...sender, hosts: withAnyPort(host), paths, methods }),
    ),
  );
}

/** Sidecars come over mTLS, so that the gateway knows who calls. It takes every name that no ingress server on its pods has. */
export function renderEgressListener(context: GatewayContext, serviceHosts: readonly string[]): IstioObject[] {
  const name = gatewayName(context.gateway);
  const trafficPolicy = { portLevelSettings: [{ port: { number: EAST_WEST_PORT }, tls: { mode: "ISTIO_MUTUAL" } }] };
  return [
    gatewayObject(context, name, [meshServer(name, "HTTPS", ["*"])]),
    ...serviceHosts.map((host) =>
      istio("DestinationRule", placeIn(context, `hopwise.${host}`), { host, exportTo: ["*"], trafficPolicy }),
    ),
  ];
}

/** Envoy picks the server by SNI, so that tells egress calls from those to the same pods' ingress servers. */
export function egressDenials(context: GatewayContext, grants: readonly EgressGrant[]): object[] {
  const ingress = context.neighbours.flatMap(({ servers }) =>
    servers.filter(({ role, hostname }) => role === "ingress" && hostname !== "*"),
  );
  const spared = sortedUnique(ingress.map(({ hostname }) => `*.${labelFor(hostname)}.${WIRE_SUFFIX}`));
  const tunnels = sortedUnique(
    ingress.map(({ hostname, port }) => `*.${labelFor(hostname)}.${port}.port.${WIRE_SUFFIX}`),
  );
  const when = ingress.length > 0 ? [{ key: "connection.sni", notValues: [...spared, ...tunnels] }] : [];
  return denials(egressPermits(grants), {
    operation: { ports: [String(listenerPort(context, EAST_WEST_PORT))] },
    when,
  });
}

export function outsideEntry(
  place: ObjectPlace,
  host: string,
  ports: readonly { number: number; protocol: string }[],
  exportTo: readonly string[],
): IstioObject {
  const named = ports.map(({ number, protocol }) => ({
    name: `${protocol.toLowerCase()}-${number}`,
    number,
    protocol,
  }));
  return istio("ServiceEntry", place, {
    hosts: [host],
    location: "MESH_EXTERNAL",
    resolution: "DNS",
    ports: named,
    exportTo,
  });
}

/** Sends the workspace's calls for an egress server's host to the gateway. `needsEntry`: those that do not know the host yet. */
export function renderDetour(
  context: GatewayContext,
  name: string,
  { hostname, port = 80 }: Server,
  needsEntry: readonly string[],
): IstioObject[] {
  if (!context.front) return [];
  const route = destinations([{ host: context.front.host, port: EAST_WEST_PORT, weight: 1 }]);
  const entry = { ...placeIn(context, `${name}.callers`), namespace: OWN_NAMESPACE };
  return [
    ...(needsEntry.length > 0 ? [outsideEntry(entry, hostname, [{ number: port, protocol: "HTTP" }], needsEntry)] : []),
    istio("VirtualService", placeIn(context, `${name}.callers`), {
      hosts: [hostname],
      exportTo: context.workspaceNamespaces,
      http: [{ match: [{ port }], route }],
    }),
  ];
}

/** What an EgressGateway lets out. For a wildcard Istio has no way to look up each request's host, so Envoy's own is patched in. */
export function renderOutlets(
  context: GatewayContext,
  hosts: readonly string[],
  isDeclared: (host: string) => boolean,
): { objects: IstioObject[]; patches: object[] } {
  const gateway = gatewayName(context.gateway);
  const forward = `${gateway}.forward`;
  const objects = hosts.flatMap((host) => {
    const place = placeIn(context, `${gateway}.${labelFor(host)}`);
    const isPattern = host.includes("*");
    const route = destinations([{ host: isPattern ? `unresolved.${WIRE_SUFFIX}` : host, port: 80, weight: 1 }]);
    const bound = { hosts: [host], gateways: [`${context.gateway.namespace}/${gateway}`], exportTo: ["."] };
    return [
      ...(isPattern || isDeclared(host) ? [] : [outsideEntry(place, host, [{ number: 80, protocol: "HTTP" }], ["."])]),
      istio("VirtualService", place, { ...bound, http: [{ name: isPattern ? forward : undefined, route }] }),
    ];
  });
  if (!hosts.some((host) => host.includes("*"))) return { objects, patches: [] };
  const cache = { dns_cache_config: { name: "hopwise", dns_lookup_family: "V4_PREFERRED" } };
  const type = {
    name: "envoy.clusters.dynamic_forward_proxy",
    typed_config: { ...envoyType("extensions.clusters.dynamic_forward_proxy.v3.ClusterConfig"), ...cache },
  };
  const patches = [
    clusterPatch({ name: forward, connect_timeout: "5s", lb_policy: "CLUSTER_PROVIDED", cluster_type: type }),
    filterPatch({
      name: forward,
      typed_config: { ...envoyType("extensions.filters.http.dynamic_forward_proxy.v3.FilterConfig"), ...cache },
    }),
    routePatch({ name: forward }, { route: { cluster: forward } }),
  ];
  return { objects, patches };
}
