import { sha256 } from "#base";
import { matchesLabels } from "#platform";
import { EAST_WEST_PORT, type Address, type GatewayPods, type Labels } from "#model";
import { EAST_WEST_GATEWAY, isForSharedService, isMember, objectKey, sniOf, type IstioObject } from "#istio";
import type { ObjectRefusal } from "../cluster/backend.ts";
import { specDigestOf } from "../cluster/live-objects.ts";
import type { ClusterView } from "../cluster/view.ts";
import { findGateway } from "../discovery/gateway.ts";

/** What an edge has written for its east-west gateway. */
export interface GatewayConfig {
  /** Absent: it has no route. */
  readonly gateway: GatewayPods | undefined;
  /** Of all that bears on the safe order, which hops' addresses, tiers and weights do not. */
  readonly digest: string;
  /** None of it is refused. */
  readonly isWhole: boolean;
  /** One for each route. */
  readonly serverNames: ReadonlySet<string>;
}

export function gatewayConfigOf(objects: readonly IstioObject[], refusals: readonly ObjectRefusal[]): GatewayConfig {
  const refused = new Set(refusals.map(({ key }) => key));
  const own = objects.find(({ kind, metadata }) => kind === "Gateway" && metadata.name === EAST_WEST_GATEWAY);
  const gateway = own && { namespace: own.metadata.namespace, selector: own.spec.selector as Labels };
  const entries = objects.filter(
    (each) => each.kind === "ServiceEntry" && each.metadata.name.startsWith("wire.") && isForSharedService(each),
  );
  const owed = [...refused].filter((key) => /\/(wire\.|hopwise-|\*)/.test(key));
  const parts = [
    ...[...entries, ...(own ? [own] : [])].map(specDigestOf),
    ...objects.filter((each) => isMember(each) && each.metadata.namespace === gateway?.namespace).map(objectKey),
    ...owed,
  ];
  const serverNames = entries.flatMap((entry) => {
    const { hosts, ports } = entry.spec as { hosts: string[]; ports: { number: number }[] };
    return hosts[0] && ports[0] && !refused.has(objectKey(entry)) ? [sniOf(hosts[0], ports[0].number)] : [];
  });
  const digest = sha256(parts.join()).slice(0, 16);
  return { gateway, digest, isWhole: owed.length === 0, serverNames: new Set(serverNames) };
}

/** By `namespace/name`, where each ready pod listens for other clusters. */
export function readyPodsOf(view: ClusterView, { namespace, selector }: GatewayPods): Map<string, Address> {
  const { service } = findGateway(view, { gatewaySelector: selector, istioNamespace: namespace }) ?? {};
  const target = service?.ports.find(({ port }) => port === EAST_WEST_PORT)?.targetPort || EAST_WEST_PORT;
  const pods = new Map<string, Address>();
  for (const [name, pod] of view.pods) {
    const port = typeof target === "string" ? pod.namedPorts[target] : target;
    if (pod.namespace === namespace && pod.ready && pod.address && port && matchesLabels(selector, pod.labels))
      pods.set(name, { address: pod.address, port });
  }
  return pods;
}
