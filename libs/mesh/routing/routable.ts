import { sortedUnique } from "#base";
import { shareHost, variantOf, type Backing, type ClusterSelector, type Fleet, type Port } from "#model";
import type { ReleaseKey, ServiceFacts } from "#model";
import type { Member, Topology } from "../topology/topology.ts";

export interface Provider {
  readonly member: Member;
  readonly priority: number;
  readonly weight: number | undefined;
  /** False only where its edge says that it has no ready pod. */
  readonly ready: boolean;
  /** Roughly how many of its pods are ready, where that is known. */
  readonly pods?: number | undefined;
  /** Absent until a selector or a backend is known. */
  readonly backing: Backing | undefined;
  /** The key of the resource that keeps it from being shared. It then has no backing. */
  readonly withheldBy: string | undefined;
  readonly identities: readonly string[];
  readonly facts: ServiceFacts | undefined;
}

/** A target as routing sees it: what was declared, over what was discovered. */
export interface Service {
  /** Of its release unit. */
  readonly key: ReleaseKey;
  readonly target: string;
  /** With the clusters that relay just this. */
  readonly topology: Topology;
  readonly hosts: readonly { readonly name: string; readonly vip: string }[];
  readonly ports: readonly Port[];
  /** Its providers end the caller's TLS, and tell its TCP ports apart by name. */
  readonly hasTunnels?: boolean;
  /** In order of name. Only clusters of the fleet. */
  readonly providers: readonly Provider[];
  readonly set: string;
  /** Whether its hosts mean this service in a cluster, and not another set's. Absent: they do in all. */
  readonly isFor?: ((member: Member) => boolean) | undefined;
  readonly consumers: readonly ClusterSelector[] | undefined;
  /** Its providers refuse those that are no consumers. */
  readonly isEnforced?: boolean;
  /** The only namespaces of a cluster that may see it. */
  readonly audienceIn: (cluster: string) => readonly string[] | undefined;
  readonly regionalFailover: readonly { readonly from: string; readonly to: string }[];
  /** A caller never uses its own cluster's. */
  readonly isAlwaysRemote?: boolean;
  /** Its subsets, or what tier-1 gateways select of it. Each is routed on its own. */
  readonly variants: readonly Service[];
  /** Its ports that only some providers have. */
  readonly portGroups?: readonly Service[];
  /** Those of a headless service that have names. Each is routed on its own too. */
  readonly pods?: readonly Service[];
  /** How many more would have had one. */
  readonly unnamedPods?: number;
  /** The hosts that only clusters with `hasMcs` get. */
  readonly mcsHosts?: ReadonlySet<string>;
  /** Of a variant. */
  readonly variant?: string;
}

export function addressedHosts(fleet: Fleet, key: ReleaseKey, names: readonly string[]): Service["hosts"] {
  return sortedUnique(names).flatMap((name) => {
    const vip = fleet.vips.get(name);
    return vip?.service === key ? [{ name, vip: vip.address }] : [];
  });
}

export function variantService(fleet: Fleet, service: Service, variant: string): Service {
  const target = variantOf(service.target, variant);
  return { ...service, target, variant, hosts: addressedHosts(fleet, service.key, [shareHost(target)]), variants: [] };
}

/** All its targets, each after those that it points at. */
export function withParts(service: Service): Service[] {
  return [...(service.portGroups ?? []), service, ...service.variants, ...(service.pods ?? [])];
}

export function hostsFor({ hosts, mcsHosts }: Service, caller: Member): Service["hosts"] {
  return caller.hasMcs || !mcsHosts ? hosts : hosts.filter(({ name }) => !mcsHosts.has(name));
}
