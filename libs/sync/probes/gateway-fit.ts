import { canonicalIp, sortedUnique } from "#base";
import { matchesLabels } from "#platform";
import type { Address, GatewayPods, Labels } from "#model";
import { EAST_WEST_GATEWAY, isMember, SERVER_PORTS_ANNOTATION, type IstioObject } from "#istio";
import type { ClusterView } from "../cluster/view.ts";
import { findGateway } from "../discovery/gateway.ts";
import { addressOf } from "./demote.ts";
import type { DnsAnswers } from "../apply/resolve.ts";

/** What the cluster's gateways are like now. The hub hears of it later, and never of what a name resolves to. */
export interface LiveGateways {
  /** Of the east-west gateway, where it has routes. */
  readonly own?: { readonly namespace: string; readonly addresses: readonly Address[] };
  /** By `namespace/name` of a policy, each server's port with a port on the pods that a Service leads it to. */
  readonly listeners: Readonly<Record<string, readonly (readonly [string, string])[]>>;
}

const nameOf = ({ metadata }: IstioObject): string => `${metadata.namespace}/${metadata.name}`;

export function liveGatewaysOf(objects: Iterable<IstioObject>, view: ClusterView | undefined): LiveGateways {
  const listeners: Record<string, [string, string][]> = {};
  let own: LiveGateways["own"];
  if (!view) return { listeners };
  for (const object of objects) {
    const { name, namespace, annotations } = object.metadata;
    const ports = annotations?.[SERVER_PORTS_ANNOTATION]?.split(",");
    if (object.kind === "Gateway" && name === EAST_WEST_GATEWAY) {
      const scope = { gatewaySelector: object.spec.selector as Labels, istioNamespace: namespace };
      own = { namespace, addresses: findGateway(view, scope)?.facts.addresses ?? [] };
    } else if (object.kind === "AuthorizationPolicy" && ports) {
      const { matchLabels: selector = {} } = (object.spec.selector ?? {}) as { matchLabels?: Labels };
      listeners[nameOf(object)] = listenersOf(view, { namespace, selector }, ports);
    }
  }
  return { own, listeners };
}

function listenersOf(view: ClusterView, gateway: GatewayPods, wanted: readonly string[]): [string, string][] {
  const isHere = ({ namespace }: { namespace: string }): boolean => namespace === gateway.namespace;
  const pods = [...view.pods.values()].filter((pod) => isHere(pod) && matchesLabels(gateway.selector, pod.labels));
  return [...view.services.values()].filter(isHere).flatMap(({ selector, ports }) => {
    const behind = pods.filter(({ labels }) => Object.keys(selector).length > 0 && matchesLabels(selector, labels));
    return ports
      .filter(({ port }) => wanted.includes(String(port)))
      .flatMap(({ port, targetPort }) => {
        const found = behind.map((pod) => (typeof targetPort === "string" ? pod.namedPorts[targetPort] : targetPort));
        return sortedUnique(found.map((each) => String(each || port))).map((each): [string, string] => [
          `${port}`,
          each,
        ]);
      });
  });
}

interface Rule {
  readonly to?: readonly { readonly operation: { readonly ports?: readonly string[] } }[];
}

/** Istio moves a listener as soon as its Service leads elsewhere, so the denials must follow while the hub is away too. */
export function onLiveListeners(objects: readonly IstioObject[], { listeners }: LiveGateways): IstioObject[] {
  return objects.map((object) => {
    const live = object.kind === "AuthorizationPolicy" ? listeners[nameOf(object)] : undefined;
    if (!live?.length) return object;
    const widened = (ports: readonly string[]): string[] =>
      sortedUnique([...ports, ...live.flatMap(([port, listener]) => (ports.includes(port) ? [listener] : []))]);
    const rules = (object.spec.rules as Rule[]).map((rule) => {
      const to = rule.to?.map(({ operation }) => ({
        operation: operation.ports ? { ...operation, ports: widened(operation.ports) } : operation,
      }));
      return to ? { ...rule, to } : rule;
    });
    return { ...object, spec: { ...object.spec, rules } };
  });
}

/** The next hops of a relay that are its own gateway, once names are resolved. A call sent there would go round for ever. */
export function ownHopsIn(objects: readonly IstioObject[], { own }: LiveGateways, answers: DnsAnswers): IstioObject[] {
  const placeOf = ({ address, port }: Address): string => `${canonicalIp(address) ?? address} ${port}`;
  const places = new Set(
    own?.addresses.flatMap(({ address, port }) =>
      [address, ...(answers.get(address) ?? [])].map((each) => placeOf({ address: each, port })),
    ),
  );
  return objects.filter(
    (each) => each.metadata.namespace === own?.namespace && isMember(each) && places.has(placeOf(addressOf(each))),
  );
}
