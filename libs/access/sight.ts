import { sameData } from "../base/canonical.ts";
import type { IstioObject } from "../istio/object.ts";
import { isRecord } from "../model/fields.ts";
import { allResources, type Fleet } from "../model/fleet.ts";
import { resourceKey } from "../model/resource.ts";
import { ANY, selects } from "../model/selector.ts";
import type { AccessPreview } from "../preview/access-changes.ts";
import type { ClusterDifference } from "../preview/difference.ts";
import { topologyOf } from "../routing/topology.ts";
import { COMMON_NAMESPACES } from "../teams/entitlements.ts";
import { hierarchyOf } from "../teams/hierarchy.ts";
import type { Access } from "./access.ts";

/** Stands for any number of names. No namespace can be called so. */
export const HIDDEN = "(hidden)";

/**
 * A team's objects also name other teams' namespaces: the callers that have settings of their own, those that a rule's
 * `from` stands for, and those that see a host. A reader sees only the names that they could read elsewhere.
 */
export class Sight {
  readonly #access: Access;
  readonly #fleets: readonly Fleet[];
  #known: Set<string> | undefined;

  /** The fleets are those that the reply is about. */
  constructor(access: Access, ...fleets: Fleet[]) {
    this.#access = access;
    this.#fleets = fleets;
  }

  object(object: IstioObject): IstioObject {
    return this.#access.readsEverything ? object : { ...object, spec: this.#spec(object) };
  }

  /** Leaves out what differs only in what is hidden. */
  differences(clusters: readonly ClusterDifference[]): readonly ClusterDifference[] {
    if (this.#access.readsEverything) return clusters;
    return clusters.flatMap(({ cluster, objects: all }) => {
      const objects = all.flatMap((change) => {
        const [before, after] = [change.before, change.after].map((each) => each && this.object(each as IstioObject));
        return sameData(before ?? null, after ?? null) ? [] : [{ ...change, before, after }];
      });
      return objects.length > 0 ? [{ cluster, objects }] : [];
    });
  }

  preview<T extends { access: readonly AccessPreview[]; clusters: readonly ClusterDifference[] }>(preview: T): T {
    if (this.#access.readsEverything) return preview;
    const access = preview.access.map((each) => {
      const caller = each.caller.replace(/[-a-z0-9]+(?=\/)/g, (namespace) => this.#name(namespace));
      return { ...each, caller, message: each.message.replace(`by ${each.caller}`, `by ${caller}`) };
    });
    return { ...preview, access: distinct(access), clusters: this.differences(preview.clusters) };
  }

  #spec({ kind, spec }: IstioObject): IstioObject["spec"] {
    const shown: Record<string, unknown> = { ...spec };
    const rewrite = (field: string, each: (item: Record<string, unknown>) => unknown): void => {
      const list = spec[field];
      if (Array.isArray(list)) shown[field] = list.flatMap((item: unknown) => (isRecord(item) ? each(item) : item));
    };
    if (isTexts(spec.exportTo)) shown.exportTo = distinct(spec.exportTo.map((each) => this.#name(each)));
    if (kind === "VirtualService")
      for (const field of ["http", "tls", "tcp"]) rewrite(field, (route) => this.#route(route));
    if (kind === "Sidecar")
      rewrite("egress", (each) => (isTexts(each.hosts) ? { ...each, hosts: this.#hosts(each.hosts) } : each));
    if (kind === "AuthorizationPolicy") rewrite("rules", (rule) => [this.#callers(rule)]);
    return shown;
  }

  /** How another team calls a service is its own affair. */
  #route(route: Record<string, unknown>): object[] {
    if (!Array.isArray(route.match) || route.match.length === 0) return [route];
    const match = route.match.filter(
      (each: unknown) =>
        !isRecord(each) || typeof each.sourceNamespace !== "string" || this.#knows(each.sourceNamespace),
    );
    return match.length > 0 ? [{ ...route, match }] : [];
  }

  /** Each is `namespace/host`, and a host is the business of its namespace. */
  #hosts(entries: readonly string[]): string[] {
    const isShown = ([namespace = "", host]: string[]): boolean =>
      host === undefined || (this.#knows(namespace) && (host.startsWith(ANY) || this.#knows(host)));
    return distinct(entries.map((entry) => (isShown(entry.split("/")) ? entry : `${HIDDEN}/${HIDDEN}`)));
  }

  #callers(value: unknown, field = ""): unknown {
    if (isTexts(value) && /namespaces?$/i.test(field)) return distinct(value.map((each) => this.#name(each)));
    if (isTexts(value) && /principals?$/i.test(field) && !/request/i.test(field))
      return distinct(value.map((each) => each.replace(/(?<=\/(?:ns|sa)\/)[^/]+/g, (name) => this.#name(name))));
    if (Array.isArray(value)) return value.map((each) => this.#callers(each, field));
    if (!isRecord(value)) return value;
    const about = (name: string): string => (typeof value.key === "string" ? value.key : name);
    return Object.fromEntries(Object.entries(value).map(([name, each]) => [name, this.#callers(each, about(name))]));
  }

  #name(name: string): string {
    return this.#knows(name) ? name : HIDDEN;
  }

  #knows(name: string): boolean {
    const known = (this.#known ??= new Set(this.#fleets.flatMap((fleet) => this.#namesIn(fleet))));
    return known.has(name) || !/^[-.a-z0-9]*[a-z0-9]$/.test(name);
  }

  /** What the reader's own resources say is never hidden, whoever's it is: users' text stays as they wrote it. */
  #namesIn(fleet: Fleet): string[] {
    const access = this.#access;
    const written = allResources(fleet)
      .filter((each) => access.canRead(resourceKey(each), each))
      .flatMap((each) => JSON.stringify(each).match(/[-.a-z0-9]+/g) ?? []);
    const { workspaces, groups } = hierarchyOf(fleet);
    const patterns = [...workspaces.values(), ...groups.values()].flatMap((each) =>
      access.canRead(each.key) ? each.patterns : [],
    );
    const isOwn = (cluster: string, namespace: string): boolean =>
      selects(patterns, cluster, namespace) || access.canRead(`Cluster/${cluster}`);
    return [
      ...COMMON_NAMESPACES,
      ...Array.from(topologyOf(fleet).members.values(), ({ gateway }) => gateway.namespace),
      ...written.flatMap((word) => [word, ...word.split(".")]),
      ...patterns.map(({ namespace }) => namespace),
      ...[...fleet.clusterFacts].flatMap(([cluster, { namespaces }]) =>
        namespaces.filter((each) => isOwn(cluster, each)),
      ),
      ...[...fleet.serviceFacts].flatMap(([service, byCluster]) =>
        [...byCluster].flatMap(([cluster, { namespace, serviceAccounts }]) =>
          selects(patterns, cluster, namespace) || access.canRead(`GlobalService/${service}`) ? serviceAccounts : [],
        ),
      ),
    ];
  }
}

function isTexts(value: unknown): value is string[] {
  return Array.isArray(value) && value.every((each) => typeof each === "string");
}

function distinct<T>(items: readonly T[]): T[] {
  return [...new Map(items.map((each) => [JSON.stringify(each), each])).values()];
}
