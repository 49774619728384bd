import { sameData, sortedUnique } from "#base";
import { ANY, EAST_WEST_PORT, gatewaysBy, isServiceKey, serviceKey, type AccessGate, type Fleet } from "#model";
import type { GatewayNode, Party, Server, ServiceKey, WorkspaceNode } from "#model";
import { providersOf } from "../routing/service.ts";
import { clustersWith, gatewayServiceOf } from "../topology/presence.ts";
import type { Topology } from "../topology/topology.ts";
import { detoursOf } from "../traffic/closures.ts";
import { failoverClusters } from "../traffic/failover.ts";
import { admitsNobody, type OwnedNamespace } from "./gates.ts";
import { guardsFor, guardsIn } from "./guards.ts";
import { homeOfService } from "./homes.ts";
import { identify, isAmong } from "./parties.ts";

/**
 * An ingress gateway ends TLS, so a provider sees the gateway's certificate. The gateway sees the caller's, and holds
 * the caller to the provider's rules. No header carries an identity.
 */

/** One gate of one service that a server leads to. */
export interface DelegatedGate {
  readonly home: OwnedNamespace;
  readonly gate: AccessGate;
  /** What the gateway holds callers from the mesh to. */
  readonly enforced: AccessGate;
  /** The provider admits these only because the gateway enforces its rule. Callers from outside are then denied. */
  readonly deputies: readonly Party[];
}

/** Istio reads this trust domain in a policy as that of the policy's own mesh. */
const OWN_DOMAIN_ALIAS = "cluster.local";

export function identitiesOf(fleet: Fleet, topology: Topology, gateway: GatewayNode, cluster: string): Party[] {
  const trustDomain = topology.members.get(cluster)?.trustDomain ?? "";
  const accounts =
    gateway.resource.spec.serviceAccounts ??
    gatewayServiceOf(fleet, gateway, cluster, EAST_WEST_PORT)?.facts?.serviceAccounts ??
    [];
  return accounts.map((account) => ({ trustDomain, namespace: gateway.namespace, account }));
}

/** Each service that a server's calls may end at, with the namespace that it is in there. */
export function endsOf(
  fleet: Fleet,
  topology: Topology,
  { rules }: Server,
  cluster: string,
): { service: ServiceKey; home: OwnedNamespace }[] {
  const releaseKeyOf = ({
    host,
    namespace,
    name,
  }: {
    host: string;
    namespace?: string | undefined;
    name?: string | undefined;
  }): ServiceKey[] => {
    const releaseKey = name === undefined ? fleet.vips.get(host)?.service : serviceKey(namespace ?? "", name);
    return releaseKey && isServiceKey(releaseKey) ? [releaseKey] : [];
  };
  const named = rules.flatMap(({ to }) => (to && "service" in to ? [to.service] : []));
  const detours = named.flatMap(releaseKeyOf).flatMap((service) => detoursOf(fleet, service));
  return [...named, ...detours].flatMap((reference) =>
    releaseKeyOf(reference).flatMap((service) => {
      const isAcross = reference.name === undefined || failoverClusters(fleet, service).includes(cluster);
      const providers = isAcross ? providersOf(fleet, topology, service).map(({ member }) => member.name) : [cluster];
      return sortedUnique(providers).flatMap((each) => {
        const home = homeOfService(fleet, topology, each, service);
        return home ? [{ service, home }] : [];
      });
    }),
  );
}

export function dutiesOf(
  fleet: Fleet,
  topology: Topology,
  gateway: GatewayNode,
  server: Server,
  cluster: string,
): DelegatedGate[] {
  if (server.role !== "ingress" || gateway.isClosed) return [];
  const identities = identitiesOf(fleet, topology, gateway, cluster);
  // Another cluster could have the same certificate, and none of these duties.
  const isUnmistakable = !identify(topology, gateway.patterns, "exclude").blurred.includes(
    identities[0]?.trustDomain ?? "",
  );
  return endsOf(fleet, topology, server, cluster).flatMap(({ service, home }) =>
    guardsFor(guardsIn(fleet, topology, home), service)
      .flatMap(({ gates }) => gates)
      .filter(({ identityMatch }) => identityMatch !== "PEER_CERTIFICATE")
      .map((gate) => {
        const isNameable = ({ trustDomain }: Party): boolean =>
          trustDomain !== OWN_DOMAIN_ALIAS || topology.members.get(home.cluster)?.trustDomain === trustDomain;
        const mayDeputize = isUnmistakable && home.workspace === gateway.group.workspace && !admitsNobody(gate);
        const strangers = identities.filter(
          (each) => gate.allow && !gate.allow.some(({ parties }) => isAmong(each, parties)),
        );
        const deputies = mayDeputize ? strangers.filter(isNameable) : [];
        const isGatewayEnough = gate.identityMatch === "PERMISSIVE" && deputies.length === 0;
        // Whoever comes in from the mesh has shown a certificate.
        const enforced = { ...gate, needsCertificate: false, allow: isGatewayEnough ? undefined : gate.allow };
        return { home, gate, deputies, enforced };
      }),
  );
}

export interface EnforcementPoint {
  readonly gateway: GatewayNode;
  readonly cluster: string;
  readonly server: Server;
  readonly duties: readonly DelegatedGate[];
}

/** The servers of a workspace's gateways that have duties. */
export function enforcementPointsOf(fleet: Fleet, topology: Topology, workspace: WorkspaceNode): EnforcementPoint[] {
  return (gatewaysBy(fleet).workspace.get(workspace.scope) ?? [])
    .flatMap((gateway) =>
      clustersWith(fleet, gateway.patterns, gateway.namespace).flatMap((cluster) =>
        gateway.servers.map((server) => ({
          gateway,
          cluster,
          server,
          duties: dutiesOf(fleet, topology, gateway, server, cluster),
        })),
      ),
    )
    .filter(({ duties }) => duties.length > 0);
}

/** The gates behind a server that may keep the gateway out only because its service account is not known. */
export function gatesAwaitingIdentity(
  fleet: Fleet,
  topology: Topology,
  { gateway, cluster, server }: Omit<EnforcementPoint, "duties">,
): AccessGate[] {
  if (server.role !== "ingress" || identitiesOf(fleet, topology, gateway, cluster).length > 0) return [];
  const unknown = unknownIdentity(topology, gateway, cluster);
  return endsOf(fleet, topology, server, cluster)
    .flatMap(({ service, home }) => guardsFor(guardsIn(fleet, topology, home), service))
    .flatMap(({ gates }) => gates)
    .filter(({ allow }) => allow?.length && !allow.some(({ parties }) => isAmong(unknown, parties)));
}

export function unknownIdentity(topology: Topology, { namespace }: GatewayNode, cluster: string): Party {
  return { trustDomain: topology.members.get(cluster)?.trustDomain ?? "", namespace, account: ANY };
}

/** A gate as its provider enforces it. */
export function withDeputies(gate: AccessGate, home: OwnedNamespace, posts: readonly EnforcementPoint[]): AccessGate {
  const isFor = (duty: DelegatedGate): boolean =>
    duty.home.cluster === home.cluster && duty.home.namespace === home.namespace && sameData(duty.gate, gate);
  const parties = posts.flatMap(({ duties }) => duties.filter(isFor).flatMap(({ deputies }) => deputies));
  return gate.allow && parties.length > 0
    ? { ...gate, allow: [...gate.allow, { name: "the gateway's check of its callers", parties }] }
    : gate;
}
