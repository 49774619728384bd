import { isRecord } from "#base";
import { ANY, clustersNamedBy, hasTrait, hierarchyOf, isOwn, isService, isServiceKind, parsePattern } from "#model";
import { parseResourceKey, partOwnersOf, placeOfKey, resourcesOf, scopeOfKey, soleOwnerOf } from "#model";
import type { Attributes, Cluster, Fleet, Labels, Pattern, Resource, StringMap, Value, Workspace } from "#model";
import type { ResourceKey, WorkspaceNode } from "#model";

/** Works each attribute out when it is first read. */
export class LazyAttributes implements Attributes {
  readonly #known = new Map<string, Value | undefined>();
  readonly #find: (name: string) => Value | undefined;

  constructor(find: (name: string) => Value | undefined) {
    this.#find = find;
  }

  get(name: string): Value | undefined {
    const known = this.#known.get(name);
    if (known !== undefined || this.#known.has(name)) return known;
    const value = this.#find(name);
    this.#known.set(name, value);
    return value;
  }
}

export interface Touched {
  readonly key: ResourceKey;
  /** Absent where it is deleted. */
  readonly after: Resource | undefined;
  /** The log does not repeat it, so a report has none. */
  readonly before: () => Resource | undefined;
}

function isCluster(resource: Resource | undefined): resource is Cluster {
  return resource !== undefined && isOwn(resource) && resource.kind === "Cluster";
}

function labelsOf(resource: Resource | undefined): Labels | undefined {
  return isCluster(resource) ? { ...resource.spec.labels, ...resource.metadata.labels } : resource?.metadata.labels;
}

export function clusterAttribute(fleet: Fleet, cluster: string, name: string, form?: Resource): Value | undefined {
  const resource = isCluster(form) ? form : resourcesOf(fleet, "Cluster").get(cluster);
  if (name === "cluster.labels") return labelsOf(resource);
  if (name === "cluster.network") return resource?.spec.network;
  return name === "cluster.name" ? cluster : undefined;
}

function flattened(value: unknown, path = "", into: Record<string, string> = {}): StringMap {
  if (Array.isArray(value)) value.forEach((item, index) => flattened(item, `${path}[${index}]`, into));
  else if (isRecord(value)) for (const key in value) flattened(value[key], path ? `${path}.${key}` : key, into);
  else if (value !== undefined) into[path] = typeof value === "string" ? value : JSON.stringify(value);
  return into;
}

function workspaceOf(fleet: Fleet, { key, after, before }: Touched): WorkspaceNode | undefined {
  const hierarchy = hierarchyOf(fleet);
  if (hierarchy.workspaces.size === 0) return undefined;
  if (!isServiceKind(parseResourceKey(key).kind))
    return hierarchy.workspaces.get(scopeOfKey(key).split("/", 4).join("/"));
  const service = after ?? before();
  const sole = isService(service) ? soleOwnerOf(fleet, service) : undefined;
  if (sole) return sole;
  const [only, second] = partOwnersOf(fleet, key);
  return second ? undefined : only;
}

/** The name after `tenants/` or `workspaces/` in the resource's place. */
function nodeAbove(fleet: Fleet, touched: Touched, depth: 1 | 2): string | undefined {
  const isOwned = isServiceKind(parseResourceKey(touched.key).kind);
  const scope = isOwned ? workspaceOf(fleet, touched)?.scope : scopeOfKey(touched.key);
  return /^tenants\/([^/]+)(?:\/workspaces\/([^/]+))?/.exec(scope ?? "")?.[depth];
}

function clusterNamesOf(fleet: Fleet, touched: Touched, forms: readonly Resource[]): string[] {
  const { kind, name } = parseResourceKey(touched.key);
  if (kind === "Network") {
    const members: string[] = [];
    for (const [cluster, { spec }] of resourcesOf(fleet, "Cluster")) if (spec.network === name) members.push(cluster);
    return members;
  }
  const named = (patterns: readonly Pattern[] = []): string[] => patterns.map(({ cluster }) => cluster);
  const owned = named(workspaceOf(fleet, touched)?.patterns);
  const within = (clusters: readonly string[]): readonly string[] =>
    clusters.includes(ANY) && owned.length > 0 ? owned : clusters;
  const ofForm = (form: Resource | undefined): readonly string[] => {
    const declared = isService(form) ? clustersNamedBy(form) : undefined;
    if (kind === "GlobalService") return declared ?? [...(fleet.serviceFacts.get(name)?.keys() ?? [])];
    if (form && isOwn(form) && form.kind === "Environment") return form.spec.clusters ?? [ANY];
    if (hasTrait(kind, "container") && form && "namespaceSelector" in form.spec)
      return within(named((form.spec as Workspace["spec"]).namespaceSelector.names.map(parsePattern)));
    const group = hierarchyOf(fleet).groupOf(placeOfKey(touched.key));
    // These hold for all that is below them.
    if (hasTrait(kind, "defaults") && placeOfKey(touched.key).workspace === undefined) {
      const { tenant } = placeOfKey(touched.key);
      const below = [...hierarchyOf(fleet).workspaces.values()].filter(
        (each) => (tenant ?? each.tenant) === each.tenant,
      );
      return below.flatMap(({ patterns }) => named(patterns));
    }
    return declared ?? (group ? named(group.patterns) : owned);
  };
  const all = (forms.length > 0 ? forms : [undefined]).flatMap(ofForm);
  return all.includes(ANY) ? [...resourcesOf(fleet, "Cluster").keys()] : all;
}

/** Before and after, or a change could take a resource out of production unseen. */
function clustersOf(fleet: Fleet, touched: Touched): [name: string, cluster: Resource | undefined][] {
  const forms = [touched.after, touched.before()].filter((form) => form !== undefined);
  const { kind, name } = parseResourceKey(touched.key);
  if (kind === "Cluster") return (forms.length > 0 ? forms : [undefined]).map((form) => [name, form]);
  const clusters = resourcesOf(fleet, "Cluster");
  return Array.from(new Set(clusterNamesOf(fleet, touched, forms)), (each) => [each, clusters.get(each)]);
}

function clusterLabelsOf(fleet: Fleet, touched: Touched): StringMap {
  const found: Record<string, string> = {};
  for (const [name, cluster] of clustersOf(fleet, touched))
    for (const [key, value] of Object.entries(labelsOf(cluster) ?? {})) {
      const pair = `${key}=${value}`;
      if (name < (found[pair] ?? "~")) found[pair] = name;
    }
  return found;
}

export function resourceAttribute(fleet: Fleet, touched: Touched, attribute: string): Value | undefined {
  const { key, after, before } = touched;
  const { kind, name } = parseResourceKey(key);
  const form = (): Resource | undefined => (attribute.startsWith("previous.") ? before() : (after ?? before()));
  switch (attribute) {
    case "resource.key":
      return key;
    case "resource.kind":
      return kind;
    case "resource.name":
      return name.slice(name.lastIndexOf("/") + 1);
    case "resource.namespace":
      return placeOfKey(key).namespace;
    case "resource.tenant":
      return nodeAbove(fleet, touched, 1);
    case "resource.workspace":
      return nodeAbove(fleet, touched, 2);
    case "resource.environment":
      return kind === "Environment" ? placeOfKey(key).name : workspaceOf(fleet, touched)?.environment?.metadata.name;
    case "resource.labels":
    case "previous.labels":
      return labelsOf(form());
    case "resource.annotations":
    case "previous.annotations":
      return form()?.metadata.annotations;
    case "resource.spec":
    case "previous.spec":
      return form() && flattened(form()?.spec);
    case "previous.exists":
      return before() !== undefined;
    case "resource.clusters":
      return Object.fromEntries(clustersOf(fleet, touched).map(([cluster]) => [cluster, "true"]));
    case "resource.cluster_labels":
      return clusterLabelsOf(fleet, touched);
    default:
      return kind === "Cluster" ? clusterAttribute(fleet, name, attribute, form()) : undefined;
  }
}
