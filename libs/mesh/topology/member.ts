import type { Address, Cluster, ClusterChoice, GatewayPods, Labels } from "#model";

export type Cordon = NonNullable<Cluster["spec"]["cordon"]>;

/** A cluster as routing sees it: what was declared, over what was discovered, over the defaults. */
export interface Member {
  readonly name: string;
  readonly network: string | undefined;
  readonly clusterSet: string;
  readonly transit: boolean;
  /** It relays only because a tier-1 gateway opens the host, and only to these clusters. Empty: to any. */
  readonly opened?: readonly ClusterChoice[];
  readonly region: string | undefined;
  readonly labels: Labels;
  readonly trustDomain: string;
  readonly rootNamespace: string;
  /** Its edge has said what it has. */
  readonly hasReported: boolean;
  /** Hopwise is its implementation of Multi-Cluster Services, and so answers its names under `clusterset.local`. */
  readonly hasMcs?: true;
  readonly gateway: GatewayPods;
  readonly addresses: readonly (Address & { readonly from?: readonly string[] })[];
  /** Of a transit cluster whose addresses are declared: those at which its edge has found the gateway. */
  readonly discovered?: readonly Address[];
  /** Only a transit cluster's bear on routes. Each edge puts its own dead hops last, and only a relay has callers further back. */
  readonly deadHops?: readonly Address[];
  readonly cordon?: Cordon | undefined;
}

export interface Link {
  readonly to: Member;
  readonly cost: number;
  readonly addresses: readonly Address[];
  /** It is for this relay alone, and lacks the addresses that would take its calls round a loop. */
  readonly onlyFrom?: string;
}
