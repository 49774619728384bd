import { isIP } from "node:net";
import { getOrCreate, groupBy } from "#base";
import { ANY_IDENTITY, EAST_WEST_PORT, hostOfGatewayKey, namespaceOfRelease, OWN_NAMESPACE, shareHost } from "#model";
import { targetName, WIRE_SUFFIX, type Backing, type ConsumeRoute, type GatewayPods, type Port } from "#model";
import type { ProvideRoute, RelayRoute, ReleaseKey, Route } from "#model";
import { sharesAt } from "#model";
import { fitName, inWriteOrder, istio, MTLS_LABEL, objectKey, type IstioObject } from "../objects/object.ts";
import type { ObjectPlace } from "../objects/object.ts";
import { ALIVE_HOST, ALL_WIRE_HOSTS, EAST_WEST_GATEWAY, sniOf, wireHostFor, wireHostOf } from "../objects/wire.ts";
import { failoverPolicy } from "../traffic/failover.ts";
import { formOf, GROUP_LABEL, labelOf, renderMembers, type HopsShape, type Seat } from "../traffic/groups.ts";
import { connectingPolicy, stickyPolicy, type Policy } from "../traffic/policy.ts";
import { renderSettings } from "./settings.ts";

const NO_VIP_LABEL = { "networking.istio.io/enable-autoallocate-ip": "false" };

/** What a route's entries need to know of its group. */
export interface GroupSelection extends Pick<HopsShape, "hasNames"> {
  readonly label: string;
}

/** All of one cluster's objects, in the order to write them. Keys are sorted, so equal objects have equal JSON. */
export function renderCluster(routes: Iterable<Route>, cluster: string): IstioObject[] {
  const objects = new Map<string, IstioObject>();
  const [members, gateways] = [new Map<string, IstioObject[]>(), new Map<string, GatewayPods>()];
  for (const route of routes) {
    let selection: GroupSelection | undefined;
    if ("gateway" in route) gateways.set(route.gateway.namespace, route.gateway);
    if ("hops" in route && route.group !== undefined) {
      const form = formOf(route.hops);
      const seat = seatOf(route, form);
      const label = labelOf(cluster, route.group, seat);
      getOrCreate(members, `${seat.namespace}/${label}`, () => renderMembers(label, seat, route.hops));
      selection = { label, hasNames: form.hasNames };
    }
    for (const object of renderOwn(route, selection)) objects.set(objectKey(object), object);
  }
  return inWriteOrder([
    ...objects.values(),
    ...[...members.values()].flat(),
    ...[...gateways.values()].flatMap(renderGateway),
  ]);
}

/** With the objects that it shares with other routes. */
export function renderRoute(route: Route, cluster: string): IstioObject[] {
  return renderCluster([route], cluster);
}

/** The objects that are for this route alone. */
export function renderOwn(route: Route, selection?: GroupSelection): IstioObject[] {
  if (route.role === "configure") return renderSettings(route);
  return sketchesOf(route, selection).map(({ kind, place, spec }) => istio(kind, place, spec()));
}

/** Their keys, for a small part of the cost. */
export function keysOfOwn(route: ConsumeRoute, selection?: GroupSelection): string[] {
  return sketchesOf(route, selection).map(({ kind, place: { name, namespace } }) =>
    objectKey({ kind, metadata: { namespace, name: fitName(name) } }),
  );
}

export function seatOf(route: ConsumeRoute | RelayRoute, { hasOtherPorts }: HopsShape): Seat {
  const namespace = route.role === "relay" ? route.gateway.namespace : callersNamespace(route);
  return { namespace, portNames: hasOtherPorts ? route.ports.map(({ name }) => name).sort() : [] };
}

/** What all of a gateway's routes need. */
export function renderGateway({ namespace, selector }: GatewayPods): IstioObject[] {
  const port = { number: EAST_WEST_PORT, name: "tls-hopwise", protocol: "TLS" };
  const servers = [
    { port, tls: { mode: "AUTO_PASSTHROUGH" }, hosts: [ALL_WIRE_HOSTS] },
    // With `./`, no team's VirtualService can bind to it.
    {
      port: { ...port, name: "https-alive", protocol: "HTTPS" },
      tls: { mode: "ISTIO_MUTUAL" },
      hosts: [`./${ALIVE_HOST}`],
    },
  ];
  // Istio's default would pick a pod at random, and one bad pod could then get far more than its share of a caller's few connections.
  const trafficPolicy = failoverPolicy({ protocol: "TCP" });
  return [
    istio("Gateway", { name: EAST_WEST_GATEWAY, namespace }, { selector, servers }),
    istio(
      "DestinationRule",
      { name: "hopwise-wire", namespace },
      { host: ALL_WIRE_HOSTS, exportTo: ["."], trafficPolicy },
    ),
  ];
}

/** An object whose spec is made only when it is asked for. */
interface Sketch {
  readonly kind: string;
  readonly place: ObjectPlace;
  readonly spec: () => IstioObject["spec"];
}

function sketch(kind: string, place: ObjectPlace, spec: Sketch["spec"]): Sketch {
  return { kind, place, spec };
}

function sketchesOf(route: ConsumeRoute | RelayRoute | ProvideRoute, selection: GroupSelection | undefined): Sketch[] {
  switch (route.role) {
    case "consume":
      return route.hosts.flatMap((host) => consume(route, host, selection));
    case "relay":
      return wiresOf(route).map((wire) => relay(route, wire, selection));
    case "provide":
      return [...admission(route), ...wiresOf(route).map((wire) => provide(route, wire))];
  }
}

/** The gateway hands the wire host to local pods, and never to another east-west gateway. */
function provide(route: ProvideRoute, { name, host, ports }: Wire): Sketch {
  const { service, backing, gateway } = route;
  const isBackend = "backend" in backing;
  const namespace = isBackend ? gateway.namespace : namespaceOfRelease(service);
  return sketch("ServiceEntry", { name, namespace, service, labels: NO_VIP_LABEL }, () => ({
    ...entry(host, hasName(backing)),
    ...ending(backing, ports),
    exportTo: isBackend ? ["."] : [gateway.namespace],
  }));
}

/** Whoever comes through a gateway sends the wire host as SNI, so this leaves the cluster's own calls alone. */
function admission(route: ProvideRoute): Sketch[] {
  const { service, target, backing, admits } = route;
  if (!admits) return [];
  const place = { name: `wire.${target}`, namespace: namespaceOfRelease(service), service };
  const rule = {
    from: [{ source: { notPrincipals: admits.map((each) => `${each}/*`) } }],
    when: [{ key: "connection.sni", values: [`*_._.${wireHostOf(target)}`] }],
  };
  const selector = "selector" in backing ? { matchLabels: backing.selector } : undefined;
  return [sketch("AuthorizationPolicy", place, () => ({ selector, action: "DENY", rules: [rule] }))];
}

/** The gateway passes the wire host on, still encrypted, to gateways that are closer. */
function relay(route: RelayRoute, { name, host, ports }: Wire, selection: GroupSelection | undefined): Sketch {
  const place = { name, namespace: route.gateway.namespace, service: route.service, labels: NO_VIP_LABEL };
  return sketch("ServiceEntry", place, () => ({
    ...entry(host, selection?.hasNames ?? false),
    ...onward(ports, selection),
    exportTo: ["."],
  }));
}

/** An entry selects pods only in its own namespace. A cluster with no such pods may lack it, and so uses Hopwise's. */
function callersNamespace({ service, local }: ConsumeRoute): string {
  return local && "selector" in local ? namespaceOfRelease(service) : OWN_NAMESPACE;
}

/**
 * Callers get the host, and send the wire host as SNI. Next hops and local pods are two entries for it, which Istio
 * merges within a namespace.
 */
function consume(
  route: ConsumeRoute,
  host: ConsumeRoute["hosts"][number],
  selection: GroupSelection | undefined,
): Sketch[] {
  const { service, local, identities } = route;
  const place = { name: `call.${host.name}`, namespace: callersNamespace(route), service };
  const entryFor = ({ ports, ...endpoints }: Endpoints): IstioObject["spec"] => ({
    ...entry(host.name, (selection?.hasNames ?? false) || hasName(local)),
    ...endpoints,
    ports: ports.map(asCalled),
    addresses: [host.vip],
    subjectAltNames: identities.includes(ANY_IDENTITY) ? undefined : identities,
    exportTo: route.visibleTo ?? ["*"],
  });

  const sketches = [sketch("DestinationRule", place, () => callersRule(route, host.name))];
  if (!local || selection) sketches.push(sketch("ServiceEntry", place, () => entryFor(onward(route.ports, selection))));
  if (local)
    sketches.push(
      sketch("ServiceEntry", { ...place, name: `pods.${host.name}` }, () =>
        entryFor(ending(withAllPorts(local, route), route.ports)),
      ),
    );
  if ((route.split ?? route.byPort) && !route.isSteered)
    sketches.push(sketch("VirtualService", place, () => split(host.name, route)));
  return sketches;
}

/** Of two entries for a host, Istio takes the ports of only one. The calls to those that the pods lack go elsewhere. */
function withAllPorts(local: Backing, { ports, byPort }: ConsumeRoute): Backing {
  const all = Object.fromEntries(ports.map(({ name, number }) => [name, number]));
  return byPort ? { ...local, targetPorts: { ...all, ...local.targetPorts } } : local;
}

/** Istio sniffs a port that has no protocol. */
function asCalled({ isSniffed, ...port }: Port): object {
  return isSniffed ? { ...port, protocol: undefined } : port;
}

function callersRule(route: ConsumeRoute, host: string): IstioObject["spec"] {
  // The SNI holds the port, and settings for a port inherit nothing.
  const policyWith = (callers: Policy | undefined): Policy => ({
    portLevelSettings: route.ports.map((port) => ({
      ...failoverPolicy(port, callers, stickyPolicy(route.connections?.byPort[port.number])),
      port: { number: port.number },
      tls: { mode: "ISTIO_MUTUAL", sni: sniOf(wireHostFor(route, port), port.number) },
    })),
  });
  const subsets = Object.entries(route.connections?.named ?? {}).map(([name, connecting]) => ({
    name,
    trafficPolicy: policyWith(connectingPolicy(connecting)),
  }));
  return { host, exportTo: ["*"], trafficPolicy: policyWith(undefined), ...(subsets.length > 0 && { subsets }) };
}

function split(host: string, route: ConsumeRoute): IstioObject["spec"] {
  const sections: Record<string, unknown[]> = {};
  const protocols = route.ports.flatMap((port) => (port.isSniffed ? [{ ...port, protocol: "HTTP" }, port] : [port]));
  for (const { number, protocol } of protocols) {
    const section = /^(HTTP2?|GRPC.*)$/.test(protocol)
      ? "http"
      : protocol === "TLS" || protocol === "HTTPS"
        ? "tls"
        : "tcp";
    (sections[section] ??= []).push({
      match: [{ port: number, ...(section === "tls" && { sniHosts: [host] }) }],
      route: sharesAt(route, number)?.map(({ target, weight }) => ({
        destination: { host: shareHost(target), port: { number } },
        weight,
      })) ?? [{ destination: { host, port: { number } } }],
    });
  }
  return { hosts: [host], exportTo: ["*"], ...sections };
}

interface Wire {
  readonly name: string;
  readonly host: string;
  readonly ports: readonly Port[];
}

function wiresOf(route: RelayRoute | ProvideRoute): Wire[] {
  // A gateway sees only TLS.
  const all = route.ports.map(({ name, number, protocol }) => ({ name, number, protocol }));
  const served =
    route.role === "provide" ? all.filter(({ name }) => Object.hasOwn(route.backing.targetPorts, name)) : all;
  const byHost = groupBy(served, (port) => wireHostFor(route, port));
  return Array.from(byHost, ([host, ports]) => ({
    name: `wire.${host.slice(0, -WIRE_SUFFIX.length - 1)}`,
    host,
    ports,
  }));
}

function entry(host: string, hasNames: boolean): IstioObject["spec"] {
  // Istio's own east-west Gateway passes every internal host under `.local` on, for whoever asks and past `consumers`.
  const location = host.endsWith(".local") ? "MESH_EXTERNAL" : "MESH_INTERNAL";
  return { hosts: [host], location, resolution: hasNames ? "DNS" : "STATIC" };
}

/** The fields of an entry that say where its calls go. */
interface Endpoints {
  readonly ports: readonly (Port & { readonly targetPort?: number | undefined })[];
  readonly workloadSelector?: object;
  readonly endpoints?: readonly object[];
}

function onward(ports: readonly Port[], selection: GroupSelection | undefined): Endpoints {
  return {
    ports: ports.map((port) => ({ ...port, targetPort: EAST_WEST_PORT })),
    ...(selection && { workloadSelector: { labels: { [GROUP_LABEL]: selection.label } } }),
  };
}

function ending(backing: Backing, all: readonly Port[]): Endpoints {
  const ports = all
    .filter(({ name }) => Object.hasOwn(backing.targetPorts, name))
    .map((port) => ({ ...port, targetPort: backing.targetPorts[port.name] }));
  if ("selector" in backing) return { ports, workloadSelector: { labels: { ...backing.selector, ...MTLS_LABEL } } };
  const byName = Object.fromEntries(ports.map(({ name, targetPort }) => [name, targetPort]));
  return { ports, endpoints: [{ address: backing.backend, ports: byName, labels: MTLS_LABEL }] };
}

function hasName(backing: Backing | undefined): boolean {
  return backing !== undefined && "backend" in backing && isIP(backing.backend) === 0;
}

/** False where no object of this name can come from the service. It spares a search the rendering of all the others. */
export function mayRenderAs(name: string, service: ReleaseKey, hosts: readonly string[]): boolean {
  if (
    !/^(wire|call|pods)\./.test(name) ||
    name.includes(`.${targetName(service)}`) ||
    hostOfGatewayKey(service) === name.slice(5)
  )
    return true;
  return hosts.some((host) => name === fitName(`${name.slice(0, 5)}${host}`));
}
