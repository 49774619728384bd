import { sum } from "#base";
import { hostnamesOf, hostOfGatewayKey, isServiceKey, resourceKey, selectionsOf, spreadsOf } from "#model";
import type { Fleet, ReleaseKey } from "#model";
import { releasesOf, type Service } from "#mesh";
import type { Access } from "#hub";

/** How one rule of a tier-1 gateway divides the traffic from outside. */
export interface CatalogSpread {
  readonly gateway: string;
  /** The one that clients outside ask for. */
  readonly hostname: string;
  /** `clusters` are those that the rule chooses, and that have a gateway for the host. */
  readonly shares: readonly { readonly clusters: readonly string[]; readonly share: number }[];
}

export interface CatalogRelease {
  readonly name: string;
  readonly stage: string;
  readonly tenants: readonly string[];
  /** Of the pods that it leads to, each as `key=value`. */
  readonly labels: readonly string[];
}

export function spreadsOver(
  fleet: Fleet,
  access: Access,
  key: ReleaseKey,
  services: readonly Service[],
): CatalogSpread[] {
  const host = hostOfGatewayKey(key);
  const uses = hostnamesOf(fleet).spread.get(host ?? "") ?? [];
  const versions = services.flatMap(({ variants }) => variants);
  const clustersOf = (name: string): string[] => {
    const providers = versions.filter(({ variant }) => variant === name).flatMap(({ providers }) => providers);
    return [...new Set(providers.map(({ member }) => member.name))].filter((each) => access.knowsCluster(each));
  };
  return uses
    .filter(({ gateway }) => access.canRead(gateway.key))
    .flatMap(({ gateway, server }) =>
      spreadsOf(server)
        .filter((each) => each.host === host)
        .map(({ clusters }) => {
          const selections = selectionsOf(clusters);
          const total = sum(selections.map(({ weight }) => weight));
          const shares = selections.map(({ name, weight }) => ({ clusters: clustersOf(name), share: weight / total }));
          return { gateway: gateway.key, hostname: server.hostname, shares };
        }),
    );
}

export function releasesFor(fleet: Fleet, access: Access, key: ReleaseKey): CatalogRelease[] {
  const groups = (isServiceKey(key) && releasesOf(fleet).get(key)) || [];
  return groups
    .filter((group) => access.canRead(resourceKey(group), group))
    .map(({ metadata: { name }, spec: { stage = "CANARY", tenants = [], services } }) => {
      const labels = services.find(({ service }) => service === key)?.labels ?? {};
      return { name, stage, tenants, labels: Object.entries(labels).map((pair) => pair.join("=")) };
    });
}
