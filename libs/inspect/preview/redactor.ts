import { isRecord } from "#base";
import { allResources, COMMON_NAMESPACES, configuredKindOf, DIRECT_KINDS, hierarchyOf, isServiceKey } from "#model";
import { localHost, parseServiceKey, resourceKey, scopeOfFqn, selects, trafficOf, type Fleet } from "#model";
import type { ReleaseKey, Route } from "#model";
import { serviceOf, type IstioObject } from "#istio";
import { topologyOf, tuningOf } from "#mesh";
import type { Access } from "#hub";
import type { AccessPreview } from "./access-changes.ts";
import { changeOf, type ClusterDifference } from "./difference.ts";
import { distinct, HIDDEN, nameOr, withoutStrangers, type Knows } from "./redact-objects.ts";

/** Keeps a reply about what a reader may read to the names that they could read elsewhere. */
export class Redactor {
  readonly #access: Access;
  readonly #fleets: readonly Fleet[];
  readonly #readsEverything: boolean;
  readonly #knows: Knows;

  /** The fleets are those that the reply is about. */
  constructor(access: Access, ...fleets: Fleet[]) {
    this.#access = access;
    this.#fleets = fleets;
    this.#readsEverything = access.readsEverything;
    let known: Set<string> | undefined;
    this.#knows = (name) =>
      !/^[-.a-z0-9]*[a-z0-9]$/.test(name) ||
      (known ??= new Set(fleets.flatMap((fleet) => namesKnownTo(access, fleet)))).has(name);
  }

  /** Those of a cluster's routes that are the reader's, whole. */
  routes(cluster: string, routes: readonly Route[]): Route[] {
    return routes.filter(
      (route) => this.#readsLocal(cluster, route.service, route.target) ?? this.#access.canReadRoute(route),
    );
  }

  /** Takes an object of a route that the reader may read. */
  object(cluster: string, object: IstioObject): IstioObject | undefined {
    if (this.#readsEverything) return object;
    const { spec } = object;
    const [host] = [spec.hosts ?? spec.host].flat();
    const releaseKey = serviceOf(object);
    // A DIRECT object is all its author's own text.
    if (DIRECT_KINDS.some(({ name }) => name === configuredKindOf(releaseKey))) return object;
    const isAnothers = this.#readsLocal(cluster, releaseKey, host) === false;
    return isAnothers
      ? undefined
      : withoutStrangers(object, this.#knows, (namespace) => this.#readsCallers(cluster, namespace));
  }

  #readsCallers(cluster: string, namespace: string): boolean {
    return this.#fleets
      .map(hierarchyOf)
      .some((hierarchy) =>
        [hierarchy.ownerOf(cluster, namespace), hierarchy.groupAt("traffic", cluster, namespace)].some(
          (node) => node && this.#access.canRead(node.key),
        ),
      );
  }

  /** A Service's local name is the affair of whoever owns its namespace in that cluster. Absent: it is no such name. */
  #readsLocal(cluster: string, releaseKey: ReleaseKey, host: unknown): boolean | undefined {
    if (this.#readsEverything || !isServiceKey(releaseKey) || host !== localHost(releaseKey)) return undefined;
    const owners = this.#fleets.flatMap(
      (fleet) => hierarchyOf(fleet).ownerOf(cluster, parseServiceKey(releaseKey).namespace) ?? [],
    );
    return owners.length > 0 ? owners.some(({ scope }) => this.#access.can("READ", "GlobalService", scope)) : undefined;
  }

  /** Leaves out what differs only in what is hidden. */
  differences(clusters: readonly ClusterDifference[]): readonly ClusterDifference[] {
    if (this.#readsEverything) return clusters;
    return clusters.flatMap(({ cluster, objects: all }) => {
      const shown = (side: unknown): unknown => side && this.object(cluster, side as IstioObject);
      const objects = all.flatMap(({ object, before, after }) => changeOf(object, shown(before), shown(after)) ?? []);
      return objects.length > 0 ? [{ cluster, objects }] : [];
    });
  }

  preview<T extends { access: readonly AccessPreview[]; clusters: readonly ClusterDifference[] }>(preview: T): T {
    if (this.#readsEverything) return preview;
    const access = preview.access.map((each) => {
      const caller = each.caller.replace(/[-a-z0-9]+\/[-.a-z0-9*]+/g, (party) => this.#path(party));
      return { ...each, caller, message: each.message.replace(`by ${each.caller}`, `by ${caller}`) };
    });
    return { ...preview, access: distinct(access), clusters: this.differences(preview.clusters) };
  }

  /** What a workspace inherits may name other teams, in the organization's rules. */
  settings<T>(settings: T): T {
    const shown = (value: unknown, field: string): unknown => {
      if (Array.isArray(value)) return value.map((each) => shown(each, field));
      if (isRecord(value))
        return Object.fromEntries(Object.entries(value).map(([name, each]) => [name, shown(each, name)]));
      if (typeof value !== "string") return value;
      if (field === "serviceAccounts") return this.#path(value);
      const names =
        field === "fqn"
          ? scopeOfFqn(value)
              .split("/")
              .filter((_, index) => index % 2 === 1)
          : [];
      return names.every(this.#knows) ? value : HIDDEN;
    };
    return this.#readsEverything ? settings : (shown(settings, "") as T);
  }

  #path(text: string): string {
    return text
      .split("/")
      .map((name) => nameOr(name, this.#knows))
      .join("/");
  }
}

/** What the reader's own resources say is never hidden, whoever's it is: users' text stays as they wrote it. */
function namesKnownTo(access: Access, fleet: Fleet): string[] {
  const written = allResources(fleet)
    .filter((each) => access.canRead(resourceKey(each), each))
    .flatMap((each) => JSON.stringify(each).match(/[-.a-z0-9]+/g) ?? []);
  const { workspaces, groups } = hierarchyOf(fleet);
  const nodes = [...workspaces.values(), ...groups.values()].filter(({ key }) => access.canRead(key));
  const patterns = nodes.flatMap((each) => each.patterns);
  const settings = nodes
    .map((each) => ("workspace" in each ? trafficOf(fleet, each.workspace, each) : trafficOf(fleet, each)))
    .flatMap((traffic) =>
      ["", ...(traffic.upstreamTrafficSettings ?? []).flatMap(({ hosts = [] }) => hosts)].flatMap(
        (host) => tuningOf(traffic, host).connecting?.name ?? [],
      ),
    );
  const namespaces = [...fleet.clusterFacts].flatMap(([cluster, facts]) =>
    facts.namespaces.filter((each) => selects(patterns, cluster, each) || access.canRead(`Cluster/${cluster}`)),
  );
  const accounts = [...fleet.serviceFacts.values()].flatMap((byCluster) =>
    [...byCluster].flatMap(([cluster, facts]) =>
      selects(patterns, cluster, facts.namespace) ? facts.serviceAccounts : [],
    ),
  );
  return [
    ...COMMON_NAMESPACES,
    ...Array.from(topologyOf(fleet).members.values(), ({ gateway, rootNamespace }) => [
      gateway.namespace,
      rootNamespace,
    ]).flat(),
    ...written.flatMap((word) => [word, ...word.split(".")]),
    ...patterns.map(({ namespace }) => namespace),
    ...namespaces,
    ...accounts,
    ...settings,
  ];
}
