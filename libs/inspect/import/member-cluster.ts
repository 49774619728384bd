import { Failure, groupBy, listed, sortedBy } from "#base";
import { placeKey, type InformerSource, type KubeObject } from "#platform";
import { EAST_WEST_PORT, isDnsLabel, labelFor, type Labels } from "#model";
import { ROUTING_KINDS } from "#istio";
import { installValuesIn, istioSource, observeCluster, observeServices, scopeOf, sourcesFor } from "#sync";
import type { ClusterObservation, ClusterView, DiscoveryScope, ScopeOptions, ServiceObservation } from "#sync";
import type { ClusterDump, Found, FoundKind, FoundObject } from "./objects.ts";

/** One cluster of the set-up, as its edge would see it. */
export interface MemberCluster {
  readonly name: string;
  readonly source: string;
  /** Istio's name for it, by which remote secrets and `meshNetworks` know it. */
  readonly id: string | undefined;
  readonly scope: DiscoveryScope;
  readonly view: ClusterView;
  readonly seen: ClusterObservation;
  /** By `namespace/name`. */
  readonly services: ReadonlyMap<string, ServiceObservation>;
  all<Kind extends FoundKind>(kind: Kind): readonly Found<Kind>[];
}

/** What Istio calls a cluster that was given no name. */
const UNNAMED = "Kubernetes";

export function asLabel(text: string): string {
  const plain = text
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, "-")
    .replace(/^-|-$/g, "");
  return isDnsLabel(plain) ? plain : labelFor(text);
}

/** In the order of their names. */
export function readMembers(dumps: readonly ClusterDump[], options: ScopeOptions): MemberCluster[] {
  const found = dumps.map((dump) => readMember(dump, options));
  const byId = groupBy(found, ({ id }) => id);
  const members = found.map((member) =>
    member.id !== undefined && byId.get(member.id)?.length === 1 ? { ...member, name: asLabel(member.id) } : member,
  );
  for (const [name, alike] of groupBy(members, (member) => member.name)) {
    if (alike.length === 1) continue;
    throw new Failure("invalid", `${listed(alike.map(({ source }) => source))} would each be the cluster ${name}.`, {
      fix: "Give each cluster once, and rename files or contexts that have the same name.",
    });
  }
  return sortedBy(members, ({ name }) => name);
}

function readMember(dump: ClusterDump, options: ScopeOptions): MemberCluster {
  const byKind = groupBy(distinctObjects(dump), ({ kind }) => kind);
  const all = <Kind extends FoundKind>(kind: Kind): Found<Kind>[] => (byKind.get(kind) ?? []) as never[];
  const view = viewOf(all, scopeOf(options));
  const candidates = [
    scopeOf(options).gatewaySelector,
    ...(options.gatewaySelector ? [] : passthroughSelectors(all("Gateway"))),
  ];
  const scopes = candidates.map((gatewaySelector) => scopeOf({ ...options, gatewaySelector }));
  const scope = scopes.find((each) => observeCluster(view, each).gateway?.service) ?? scopeOf(options);
  const { clusterName } = installValuesIn(view.istioConfig.values());
  return {
    name: asLabel(dump.name),
    source: dump.source,
    id: clusterName === UNNAMED ? undefined : clusterName,
    scope,
    view,
    seen: observeCluster(view, scope),
    services: new Map([...observeServices(view, scope, () => true).values()].flatMap((each) => [...each])),
    all,
  };
}

/** Two dumps of one cluster may overlap. Two clusters in one folder would be taken for one, so that is refused. */
function distinctObjects({ source, objects }: ClusterDump): FoundObject[] {
  const alike = groupBy(objects, ({ kind, metadata }) => `${kind}/${placeKey(metadata)}`);
  return sortedBy(alike, ([key]) => key).flatMap(([key, copies]) => {
    if (new Set(copies.map((each) => JSON.stringify(each))).size === 1) return copies.slice(0, 1);
    throw new Failure("invalid", `${source} has two different versions of ${key.replace("//", "/")}.`, {
      fix: "Give each cluster a file or a folder of its own, each with its own -f.",
    });
  });
}

/** Admiral's calls come in through the ingress gateway, and any mesh may label its gateway otherwise. */
function passthroughSelectors(gateways: readonly Found<"Gateway">[]): Labels[] {
  return gateways.flatMap(({ spec }) =>
    spec?.servers?.some(({ port, tls }) => port?.number === EAST_WEST_PORT && tls?.mode === "AUTO_PASSTHROUGH")
      ? [spec.selector ?? {}]
      : [],
  );
}

function viewOf(all: MemberCluster["all"], scope: DiscoveryScope): ClusterView {
  const picked = <T>({ query, ...source }: InformerSource<T>): Map<string, T> => {
    const name = /^metadata\.name=(.*)/.exec(query.fieldSelector ?? "")?.[1];
    const objects: readonly (KubeObject & { status?: object })[] = all(query.resource.kind as FoundKind);
    const isWanted = ({ metadata, status = {} }: (typeof objects)[number]): boolean =>
      (query.namespace ?? metadata.namespace) === metadata.namespace &&
      (name ?? metadata.name) === metadata.name &&
      !("phase" in status && (status.phase === "Succeeded" || status.phase === "Failed"));
    return new Map(
      objects.filter(isWanted).flatMap((object) => {
        const item = source.pick(object);
        return item === undefined ? [] : [[placeKey(object.metadata), item] as const];
      }),
    );
  };
  const sources = Object.entries<InformerSource<object>>({ ...sourcesFor(scope) });
  return {
    ...Object.fromEntries(sources.map(([name, source]) => [name, picked(source)])),
    istioObjects: ROUTING_KINDS.flatMap((resource) => [...picked(istioSource(resource)).values()]),
  } as unknown as ClusterView;
}
