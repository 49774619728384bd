import { sortedBy, sortedUnique } from "#base";
import { matchesLabels, placeKey } from "#platform";
import { EAST_WEST_PORT, hostOrIp, type ClusterFacts } from "#model";
import type { ClusterView, DiscoveryScope, PodView, ServiceView } from "../cluster/view.ts";
import { preferringIpv4 } from "./ip-families.ts";

export type GatewayFacts = NonNullable<ClusterFacts["gateway"]>;

export interface FoundGateway {
  readonly facts: GatewayFacts;
  readonly pods: readonly PodView[];
  /** Absent: no Service offers the east-west port of these pods. */
  readonly service?: ServiceView;
}

const MOST_ADDRESSES = 64;
/** Each is an endpoint in every entry of every neighbour, and a few are enough to outlast a node. */
const MOST_NODES = 8;

/** The east-west gateway: the pods that the selector names, and the Service in front of them. */
export function findGateway(
  view: ClusterView,
  { gatewaySelector, istioNamespace }: Pick<DiscoveryScope, "gatewaySelector" | "istioNamespace">,
): FoundGateway | undefined {
  const allPods = [...view.pods.values()].filter(({ labels }) => matchesLabels(gatewaySelector, labels));
  const podsIn = (namespace: string): PodView[] => allPods.filter((pod) => pod.namespace === namespace);
  const leadsToGateway = ({ namespace, selector, ports }: ServiceView): boolean =>
    ports.some(({ port }) => port === EAST_WEST_PORT) &&
    Object.keys(selector).length > 0 &&
    (matchesLabels(gatewaySelector, selector) ||
      podsIn(namespace).some(({ labels }) => matchesLabels(selector, labels)));

  const services = sortedBy([...view.services.values()].filter(leadsToGateway), placeKey);
  // Istio's own namespace wins, so that a tenant cannot draw the fleet's traffic by copying a label.
  const namespaces = sortedUnique([...services, ...allPods].map(({ namespace }) => namespace));
  const namespace = namespaces.includes(istioNamespace) ? istioNamespace : (services[0]?.namespace ?? namespaces[0]);
  if (namespace === undefined) return undefined;

  const pods = podsIn(namespace);
  const offers = services
    .filter((service) => service.namespace === namespace)
    .map((service) => ({ service, addresses: addressesOf(service, pods, view) }));
  const offer = offers.find(({ addresses }) => addresses.length > 0) ?? offers[0];
  const facts = { namespace, selector: gatewaySelector, addresses: offer?.addresses ?? [] };
  return { facts, pods, service: offer?.service };
}

function addressesOf(service: ServiceView, pods: readonly PodView[], view: ClusterView): GatewayFacts["addresses"] {
  const withPort = (addresses: readonly (string | undefined)[], port: number): GatewayFacts["addresses"] =>
    preferringIpv4(sortedUnique(addresses.flatMap((address) => hostOrIp.safeParse(address).data ?? [])))
      .slice(0, MOST_ADDRESSES)
      .map((address) => ({ address, port }));

  const nodePort = service.ports.find(({ port }) => port === EAST_WEST_PORT)?.nodePort;
  // A LoadBalancer has node ports too, but while it waits for its address nobody has opened them to other networks.
  if (service.outsideAddresses.length > 0 || service.type !== "NodePort" || !nodePort) {
    return withPort(service.outsideAddresses, EAST_WEST_PORT);
  }
  const hosting = new Set(pods.filter(({ ready }) => ready).map(({ node }) => node));
  const nodes = [...view.nodes.values()].filter(
    ({ name, ready, address }) => ready && address && (!service.localTrafficOnly || hosting.has(name)),
  );
  // The oldest nodes are the least likely to be scaled away.
  const chosen = sortedBy(nodes, ({ createdAt, name }) => `${createdAt} ${name}`).slice(0, MOST_NODES);
  return withPort(
    chosen.map(({ address }) => address),
    nodePort,
  );
}
