import { canonicalJson } from "#base";
import { directObjects, gatewaysOf, hierarchyOf, isServiceKey, objectReachOf, parseServiceKey } from "#model";
import { placeOf, serviceNamedBy, type Fleet, type GatewayNode, type Labels, type ReleaseKey } from "#model";
import type { ResourceKey, Server, ServiceKey } from "#model";
import { endsOf } from "../authorization/relays.ts";
import { providersOf } from "../routing/service.ts";
import { clustersWith } from "../topology/presence.ts";
import type { Topology } from "../topology/topology.ts";
import { selectorOf } from "../traffic/guarded.ts";
import { routedKeysOf } from "../traffic/routed-keys.ts";

/** One way in to some pods, which a resource opens. */
export interface Exposure {
  /** The resource's key. */
  readonly source: ResourceKey;
  /** Tells the resource's ways apart. */
  readonly way: string;
  readonly cluster: string;
  readonly namespace: string;
  readonly selector: Labels;
  /** Absent: the pods are a gateway's own. */
  readonly service?: ServiceKey;
  /** The server that leads there. */
  readonly through?: { readonly gateway: GatewayNode; readonly server: Server; readonly cluster: string };
}

/** Each under a key that is the same in every fleet that has it. Of the services, only those that are named, if any are. */
export function exposuresOf(
  fleet: Fleet,
  topology: Topology,
  releaseKeys = routedKeysOf(fleet),
): Map<string, Exposure> {
  const all = [...ofProviders(fleet, topology, releaseKeys), ...ofGateways(fleet, topology), ...ofDirectObjects(fleet)];
  return new Map(all.map((each) => [keyOf(each), each]));
}

/** The keys of the ways that one service's providers open. */
export function providerWaysOf(fleet: Fleet, topology: Topology, releaseKey: ReleaseKey): string[] {
  return Array.from(ofProviders(fleet, topology, [releaseKey]), keyOf);
}

function keyOf({ source, way, cluster, service, namespace, selector }: Exposure): string {
  return canonicalJson([source, way, cluster, service ?? namespace, selector]);
}

function podsOf(fleet: Fleet, cluster: string, service: ServiceKey): Omit<Exposure, "source" | "way"> {
  const { namespace } = parseServiceKey(service);
  return { cluster, namespace, service, selector: selectorOf(fleet, cluster, service) ?? {} };
}

function* ofProviders(fleet: Fleet, topology: Topology, releaseKeys: readonly ReleaseKey[]): Generator<Exposure> {
  for (const releaseKey of releaseKeys.filter(isServiceKey)) {
    for (const { member, backing } of providersOf(fleet, topology, releaseKey))
      if (backing && "selector" in backing)
        yield { source: `GlobalService/${releaseKey}`, way: "mesh", ...podsOf(fleet, member.name, releaseKey) };
  }
}

function* ofGateways(fleet: Fleet, topology: Topology): Generator<Exposure> {
  for (const gateway of gatewaysOf(fleet).filter(({ isClosed }) => !isClosed)) {
    const { key: source, namespace, labels, patterns } = gateway;
    for (const cluster of clustersWith(fleet, patterns, namespace)) {
      yield { source, way: "pods", cluster, namespace, selector: labels };
      for (const server of gateway.servers) {
        const way = canonicalJson([cluster, namespace, labels, server.hostname, server.port ?? 0, server.protocol]);
        yield { source, way, cluster, namespace, selector: labels };
        for (const { service, home } of endsOf(fleet, topology, server, cluster))
          yield { source, way, ...podsOf(fleet, home.cluster, service), through: { gateway, server, cluster } };
      }
    }
  }
}

function* ofDirectObjects(fleet: Fleet): Generator<Exposure> {
  for (const [source, object] of directObjects(fleet)) {
    const { namespace } = object.metadata;
    const { serves, destinations, selector } = objectReachOf(object);
    const patterns = hierarchyOf(fleet).groupOf(placeOf(object))?.patterns ?? [];
    const services = destinations.flatMap(([, host]) => serviceNamedBy(host) ?? []);
    for (const [, way] of serves) {
      for (const cluster of clustersWith(fleet, patterns, namespace)) {
        if (selector) yield { source, way, cluster, namespace, selector };
        for (const service of services) yield { source, way, ...podsOf(fleet, cluster, service) };
      }
    }
  }
}
