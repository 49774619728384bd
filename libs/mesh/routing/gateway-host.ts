import { sortedBy, sortedUnique } from "#base";
import { accountsAt, ANY_IDENTITY, DEFAULT_SET, EAST_WEST_PORT, entrancesOf, gatewayKey, hostnamesOf } from "#model";
import { selectionsOf, serviceKey, spreadsOf, targetName, type Fleet, type GatewayNode, type Port } from "#model";
import { clustersWith, gatewayServiceOf, hasReadyPods, isAssumedIn } from "../topology/presence.ts";
import { isChosen, type Member, type Topology } from "../topology/topology.ts";
import { audienceOf } from "../traffic/clients.ts";
import { regionalFailoverOf } from "../traffic/failover.ts";
import { withholderOf } from "../traffic/guarded.ts";
import { selectionsFor } from "../traffic/routed-keys.ts";
import { addressedHosts, variantService, type Provider, type Service } from "./routable.ts";

interface ProviderEntrance {
  readonly provider: Provider;
  readonly ports: readonly Port[];
  readonly accounts: readonly string[];
  readonly namespace: string;
}

/** A host of ingress gateways, as routing sees it. Each cluster that has such a gateway provides it to its own set. */
export function resolveGatewayHost(fleet: Fleet, topology: Topology, host: string): Service[] {
  const gateways = [
    ...new Set(
      hostnamesOf(fleet)
        .served.get(host)
        ?.map(({ gateway }) => gateway),
    ),
  ];
  const found = gateways.flatMap((gateway) =>
    clustersWith(fleet, gateway.patterns, gateway.namespace).flatMap((cluster) =>
      providerAt(fleet, gateway, host, topology.members.get(cluster)),
    ),
  );
  // A cluster is one provider, however many of its gateways have the host.
  const present = sortedBy(found, ({ provider }) => provider.member.name)
    .filter(({ provider }, index, all) => all[index - 1]?.provider.member !== provider.member)
    .map((each) => pinned(each, found));
  const sets = topology.hasSets
    ? sortedUnique(Array.from(topology.members.values(), ({ clusterSet }) => clusterSet))
    : [DEFAULT_SET];
  return sets.map((set) => inOneSet(fleet, topology, host, set, present, gateways[0]));
}

/** A gateway whose own account is unknown most likely runs under the same as in the other clusters. */
function pinned(entrance: ProviderEntrance, all: readonly ProviderEntrance[]): ProviderEntrance {
  const { provider, namespace } = entrance;
  const known = (entrance.accounts.length > 0 ? [entrance] : all).flatMap(({ accounts }) => accounts);
  const identities = sortedUnique(known).map(
    (account) => `spiffe://${provider.member.trustDomain}/ns/${namespace}/sa/${account}`,
  );
  return identities.length > 0 ? { ...entrance, provider: { ...provider, identities } } : entrance;
}

function inOneSet(
  fleet: Fleet,
  topology: Topology,
  host: string,
  set: string,
  present: readonly ProviderEntrance[],
  first: GatewayNode | undefined,
): Service {
  const key = gatewayKey(host);
  const { spread } = hostnamesOf(fleet);
  const isFor = ({ clusterSet }: Member): boolean => clusterSet === set;
  const providers = present.map(({ provider }) => provider);
  const ports = new Map(
    present
      .flatMap((each) => each.ports)
      .toReversed()
      .map((port) => [port.number, port]),
  );
  const service: Service = {
    key,
    target: targetName(key),
    topology,
    hosts: addressedHosts(fleet, key, [host]),
    ports: [...ports.values()].sort((a, b) => a.number - b.number),
    hasTunnels: true,
    providers: providers.filter(({ member }) => isFor(member)),
    set,
    isFor,
    consumers: undefined,
    audienceIn: (cluster) => audienceOf(fleet, cluster, host),
    regionalFailover: regionalFailoverOf(fleet, first?.group.workspace),
    variants: [],
  };
  const variants = selectionsFor(fleet, host).map(({ name, choices }) => {
    const askers = (spread.get(host) ?? []).filter(({ server }) =>
      spreadsOf(server).some(
        (each) => each.host === host && selectionsOf(each.clusters).some((selection) => selection.name === name),
      ),
    );
    return {
      ...variantService(fleet, service, name),
      // Only a cluster's name reaches into another set.
      providers: providers.filter(({ member }) =>
        choices.length === 0
          ? isFor(member)
          : choices.some((choice) => isChosen(choice, member) && (choice.name !== undefined || isFor(member))),
      ),
      consumers: sortedUnique(
        askers.flatMap(({ gateway }) => clustersWith(fleet, gateway.patterns, gateway.namespace)),
      ).map((cluster) => ({ cluster })),
      audienceIn: () => sortedUnique(askers.map(({ gateway }) => gateway.namespace)),
      isAlwaysRemote: true,
    };
  });
  return { ...service, variants };
}

/** The east-west gateway hands calls to the ingress gateway's Service. It cannot select the pods, which have no sidecar's label. */
function providerAt(fleet: Fleet, gateway: GatewayNode, host: string, member: Member | undefined): ProviderEntrance[] {
  if (!member) return [];
  const { namespace, patterns, labels } = gateway;
  const front = gatewayServiceOf(fleet, gateway, member.name, EAST_WEST_PORT);
  if (!front?.facts && !isAssumedIn(fleet, patterns, member.name, namespace)) return [];
  const has = (port: number | undefined): boolean => front?.facts?.ports.some(({ number }) => number === port) ?? true;
  const ports = entrancesOf(gateway, host).flatMap(({ way, server, ports }) =>
    way !== "loop" || has(server.port) ? ports : [],
  );
  const withheldBy = withholderOf(fleet, member.name, serviceKey(namespace, front?.facts?.name ?? ""));
  const targetPorts = Object.fromEntries(ports.map(({ name }) => [name, EAST_WEST_PORT]));
  const accounts =
    gateway.resource.spec.serviceAccounts ??
    (front?.facts ? accountsAt(fleet, serviceKey(namespace, front.facts.name), member.name) : []);
  const provider = {
    member,
    priority: 0,
    weight: undefined,
    ready: !front?.facts || hasReadyPods(front.facts, labels),
    backing:
      front && has(EAST_WEST_PORT) && ports.length > 0 && !withheldBy
        ? { backend: front.host, targetPorts }
        : undefined,
    withheldBy,
    identities: [ANY_IDENTITY],
    facts: undefined,
  };
  return [{ provider, ports, accounts, namespace }];
}
