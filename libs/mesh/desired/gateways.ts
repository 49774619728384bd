import { groupBy, sameData, sortedUnique } from "#base";
import { ANY, directObjects, EAST_WEST_PORT, gatewaysBy, hasUsableHost, hierarchyOf, namespacesIn } from "#model";
import { parseServiceReference, placeOf, resourcesOf, selects, spreadsOf, type EgressCallers } from "#model";
import { balanced, type Fleet, type GatewayDestination, type GatewayNode, type Party, type Server } from "#model";
import { entrancesTo, listenersOf, settle, type Duties } from "#istio";
import type { EgressGrant, GatewaySetting, Placement, Setting } from "#istio";
import { accountParties, patternsOfFqn } from "../authorization/parties.ts";
import type { EnforcementPoint } from "../authorization/relays.ts";
import { gatewayServiceOf, namespacesOf } from "../topology/presence.ts";
import type { Topology } from "../topology/topology.ts";
import { trafficAt, tuningOf } from "../traffic/clients.ts";
import { withClosures } from "../traffic/closures.ts";
import { GatewayRouting } from "./gateway-routing.ts";
import { directHostsOf } from "./host-routing.ts";

/** A transit server is a part of its host's routes. An egress server that is not HTTP could not tell who asks for what. */
export function isRendered({ role, protocol, hostname }: Server): boolean {
  return (
    hasUsableHost({ hostname }) &&
    role !== "transit" &&
    (role !== "egress" || (protocol === "HTTP" && !hostname.includes("*")))
  );
}

/** Those in the namespace whose selectors do not contradict each other. */
export function neighboursOf(fleet: Fleet, gateway: GatewayNode, cluster: string): GatewayNode[] {
  const agrees = ({ labels }: GatewayNode): boolean =>
    Object.entries(labels).every(([key, value]) => (gateway.labels[key] ?? value) === value);
  return (
    (gatewaysBy(fleet).namespace.get(gateway.namespace) ?? [])
      .filter((each) => selects(each.patterns, cluster, each.namespace))
      .filter(agrees)
      // Servers are told apart by identity, and the gateway may be another revision's.
      .map((each) => (each.key === gateway.key ? gateway : each))
  );
}

function placementOf(fleet: Fleet, gateway: GatewayNode, cluster: string): Placement {
  const { key, namespace, labels, servers, topology } = gateway;
  const front = gatewayServiceOf(fleet, gateway, cluster, EAST_WEST_PORT);
  return {
    gateway: { key, namespace, labels, servers, topology },
    front: front && {
      host: front.host,
      ports: front.facts?.ports.map(({ number, targetPort }) => ({ number, targetPort })),
    },
    isAssumed: !fleet.clusterFacts.has(cluster) || undefined,
    workspaceNamespaces: namespacesIn(gateway.group.workspace.patterns, cluster),
    neighbours: neighboursOf(fleet, gateway, cluster).map(listenersOf),
  };
}

/** What these posts of one gateway in one cluster enforce. */
export function dutiesAt(
  fleet: Fleet,
  gateway: GatewayNode,
  cluster: string,
  posts: readonly EnforcementPoint[],
): Duties {
  return {
    placement: { ...placementOf(fleet, gateway, cluster), gateway: listenersOf(gateway) },
    posts: posts.map(({ server, duties }) => ({
      server: gateway.servers.indexOf(server),
      gates: duties.map(({ enforced }) => enforced),
      isDeputy: duties.some(({ deputies }) => deputies.length > 0),
    })),
  };
}

/** The hosts that callers in the mesh can ask a gateway for. */
export function meshHostsOf(fleet: Fleet, gateway: GatewayNode, cluster: string): string[] {
  const ports = gatewayServiceOf(fleet, gateway, cluster, EAST_WEST_PORT)?.facts?.ports;
  if (gateway.isClosed || ports?.every(({ number }) => number !== EAST_WEST_PORT)) return [];
  const entered = gateway.servers.filter((each) => isRendered(each) && entrancesTo(gateway, each).length > 0);
  return sortedUnique(entered.map(({ hostname }) => hostname));
}

export function configureGateway(fleet: Fleet, topology: Topology, gateway: GatewayNode, cluster: string): Setting[] {
  if (gateway.isClosed) return [];
  const placement = placementOf(fleet, gateway, cluster);
  const rendered = gateway.servers.filter(isRendered);
  const onwards = new GatewayRouting(fleet, topology, gateway, cluster);
  const servers = rendered.map((server) => {
    const served = withClosures(fleet, server, cluster);
    return {
      index: gateway.servers.indexOf(server),
      rules: sameData(served.rules, server.rules) ? undefined : served.rules,
      onward: spreadsOf(server).length > 0 ? undefined : onwards.of(served),
      strangers: server.role === "egress" ? strangersTo(fleet, gateway, cluster, server.hostname) : undefined,
    };
  });
  const isDeclared = (host: string): boolean => entriesFor(fleet, gateway, host).length > 0;
  const hosts = rendered.flatMap(({ rules }) =>
    rules.flatMap(({ to }) => (to && "service" in to ? to.service.host : [])),
  );
  const knownHosts = sortedUnique(hosts).filter((host) => fleet.vips.has(host) || isDeclared(host));

  const isEgress = gateway.resource.kind === "EgressGateway";
  const outlets = isEgress
    ? sortedUnique(gateway.permits.flatMap(({ to }) => to.flatMap(({ host }) => host.exact ?? [])))
    : [];
  const egress =
    isEgress || rendered.some(({ role }) => role === "egress")
      ? {
          names: egressHosts(fleet, gateway, placement, cluster),
          grants: egressGrants(fleet, gateway, cluster),
          outlets,
          declared: outlets.filter(isDeclared),
        }
      : undefined;
  const connections = connectionsOf(fleet, gateway, cluster, onwards);
  const setting = settle(gateway.key, { type: "gateway", placement, servers, knownHosts, egress, connections });
  return setting ? [setting] : [];
}

/**
 * The gateway's settings for the hosts that have no rule of Hopwise's to carry them. It gets a rule of its own, which hides
 * any other: so not where a team may have one.
 */
function connectionsOf(
  fleet: Fleet,
  gateway: GatewayNode,
  cluster: string,
  onwards: GatewayRouting,
): GatewaySetting["connections"] {
  const usesOf = ({ servers }: GatewayNode): Extract<GatewayDestination, { service: unknown }>[] =>
    servers.filter(isRendered).flatMap(({ rules }) => rules.flatMap(({ to }) => (to && "service" in to ? [to] : [])));
  const [hierarchy, traffic] = [hierarchyOf(fleet), trafficAt(fleet, cluster, gateway.namespace)];
  const found = [...groupBy(usesOf(gateway), ({ service }) => service.host)].flatMap(([host, uses]) => {
    const [{ connecting }, [first]] = [tuningOf(traffic, host), uses];
    if (!connecting || !first) return [];
    const { name, namespace = "" } = first.service;
    const isOurs =
      name === undefined
        ? entriesFor(fleet, gateway, host).length === 0
        : !fleet.clusterFacts.has(cluster) &&
          hierarchy.ownerOf(cluster, namespace) !== undefined &&
          !hierarchy.groupAt("traffic", cluster, namespace)?.isDirect;
    const startsTls = (each: GatewayNode): boolean => usesOf(each).some((use) => use.service.host === host && use.tls);
    const isFree = (): boolean =>
      isOurs &&
      !directHostsOf(fleet).has(host) &&
      !onwards.hasRuleFor(first.service) &&
      !neighboursOf(fleet, gateway, cluster).some(startsTls);
    return startsTls(gateway) || isFree() ? [{ host, connecting: balanced(connecting) }] : [];
  });
  return found.length > 0 ? found : undefined;
}

/** The `exportTo` of each entry that the gateway's workspace has declared for the host. */
function entriesFor(
  fleet: Fleet,
  { group: { workspace } }: GatewayNode,
  host: string,
): (readonly string[] | undefined)[] {
  const hierarchy = hierarchyOf(fleet);
  const lists = (spec: object): boolean => (spec as { hosts?: string[] }).hosts?.includes(host) ?? false;
  const direct = [...directObjects(fleet).values()].filter(
    (each) =>
      each.kind === "ServiceEntry" && lists(each.spec) && hierarchy.groupOf(placeOf(each))?.workspace === workspace,
  );
  const external = [...resourcesOf(fleet, "ExternalService").values()].filter(
    ({ metadata, spec }) => lists(spec) && hierarchy.claimantsOf(metadata.namespace ?? "").includes(workspace),
  );
  return [
    ...direct.map(({ metadata, spec }) =>
      (spec.exportTo as string[] | undefined)?.map((each) => (each === "." ? metadata.namespace : each)),
    ),
    ...external.map(() => undefined),
  ];
}

/** The workspace's namespaces that have no entry for the host. The gateway's own has one. */
function strangersTo(fleet: Fleet, gateway: GatewayNode, cluster: string, host: string): string[] {
  const workspaceNamespaces = namespacesIn(gateway.group.workspace.patterns, cluster);
  const exports = entriesFor(fleet, gateway, host).flatMap((each) => each ?? [ANY]);
  const namespaces = workspaceNamespaces.includes(ANY)
    ? namespacesOf(fleet, gateway.group.workspace.patterns, cluster)
    : workspaceNamespaces;
  return exports.includes(ANY)
    ? []
    : namespaces.filter((each) => each !== gateway.namespace && !exports.includes(each));
}

/** The names by which sidecars call the gateway: its Service's, and where that is only assumed, those that settings give. */
function egressHosts(fleet: Fleet, gateway: GatewayNode, { front }: Placement, cluster: string): string[] {
  const callers = front?.ports ? [] : namespacesOf(fleet, gateway.group.workspace.patterns, cluster);
  const named = callers
    .flatMap((namespace) => trafficAt(fleet, cluster, namespace).egress?.host ?? [])
    .map(parseServiceReference);
  return sortedUnique([
    ...(front ? [front.host] : []),
    ...named.flatMap(({ namespace, host }) => (namespace === gateway.namespace ? [host] : [])),
  ]);
}

/** Istio's policies cannot match a host by a regular expression, so such a permit admits nothing. */
export function egressGrants(fleet: Fleet, gateway: GatewayNode, cluster: string): EgressGrant[] {
  // Which namespaces a permit names depends on the teams, whose changes otherwise go in waves.
  const newest = fleet.overrule?.newest;
  const present = newest && gatewaysBy(newest).key.get(gateway.key);
  if (present && selects(present.patterns, cluster, gateway.namespace)) return egressGrants(newest, present, cluster);
  return gateway.permits.flatMap(({ from, to }) =>
    to.flatMap(({ host: { exact, prefix }, paths, methods }) => {
      const host = exact ?? (prefix === undefined ? undefined : `${prefix}*`);
      return host === undefined ? [] : { senders: sendersOf(fleet, gateway, cluster, from), host, paths, methods };
    }),
  );
}

function sendersOf(
  fleet: Fleet,
  { namespace, group }: GatewayNode,
  cluster: string,
  from: EgressCallers | undefined,
): Party[] | undefined {
  const { mode, serviceAccounts = [], resources = [] } = from ?? {};
  if (mode === "NAMESPACE") return namespaceParties([namespace]);
  if (mode === "GROUP" || mode === "WORKSPACE")
    return namespaceParties(namespacesOf(fleet, (mode === "GROUP" ? group : group.workspace).patterns, cluster));
  if (!from || mode === "CLUSTER" || mode === "DISABLED") return undefined;
  const patterns = resources.flatMap((fqn) => patternsOfFqn(fleet, fqn));
  return [...accountParties(serviceAccounts, namespace), ...namespaceParties(namespacesOf(fleet, patterns, cluster))];
}

function namespaceParties(namespaces: readonly string[]): Party[] {
  return namespaces.map((namespace) => ({ trustDomain: ANY, namespace, account: ANY }));
}
