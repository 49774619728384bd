import { groupBy, sha256, sortedBy, type Fields, type Problem } from "#base";
import { placeKey } from "#platform";
import { ALLOW_LOSS_ANNOTATION, etagOf, readValues, resourceKey, ROOT, SOURCE_ANNOTATION } from "#model";
import type { CustomKind, Resource, ResourceKey, Scope } from "#model";
import { problemsText, type Outcome } from "./conditions.ts";
import type { CustomResource, KindListing } from "./custom-resources.ts";

/** Resources that are applied together. The hub gives them no rights outside `scope`. */
export interface ApplySet {
  readonly name: string;
  readonly scope: Scope;
}

/** One custom resource. */
export interface Entry {
  readonly kind: CustomKind;
  readonly object: CustomResource;
  /** The uid of its CRD, its namespace and its name. */
  readonly source: string;
}

export interface Desired extends Entry {
  readonly set: ApplySet;
  readonly key: ResourceKey;
  readonly resource: Resource;
  readonly digest: string;
  readonly allowsLoss: boolean;
}

export interface Unfit extends Entry {
  readonly outcome: Outcome;
}

/** On an object in another cluster, these would make that cluster's Argo CD or Helm take it for its own. */
const OF_TOOLS =
  /^(([\w.-]+\.)?(argoproj\.io|fluxcd\.io|helm\.sh)|(kubectl|applyset|config)\.kubernetes\.io|config\.k8s\.io)\/|^app\.kubernetes\.io\/(instance|managed-by)$/;

/**
 * By namespace, with "" for cluster-wide resources. A namespace with a scope has a set of its own, so that it can
 * neither take nor prune what another has declared.
 */
export function applySetsOf(name: string, namespaces: ReadonlyMap<string, Scope>): Map<string, ApplySet> {
  const whole = { name, scope: ROOT };
  const sets = new Map([["", whole]]);
  for (const [namespace, scope] of namespaces) {
    const own = `${name}-${namespace}`;
    const short = own.length > 63 ? `${own.slice(0, 54)}-${sha256(own).slice(0, 8)}` : own;
    sets.set(namespace, scope === ROOT ? whole : { name: short, scope });
  }
  return sets;
}

/** Reads each version of a custom resource once. */
export class DesiredReader {
  readonly #sets: ReadonlyMap<string, ApplySet>;
  readonly #read = new WeakMap<CustomResource, Desired | Unfit>();

  constructor(sets: ReadonlyMap<string, ApplySet>) {
    this.#sets = sets;
  }

  /** Of two that name one resource, it stays with the one that `sourceOf` gives, or else goes to the older. */
  read(listings: readonly KindListing[], sourceOf: (key: ResourceKey) => string | undefined): [Desired[], Unfit[]] {
    const all = listings.flatMap(({ kind, definition, items }) =>
      Array.from(items, ([place, object]) => {
        const entry = this.#read.get(object) ?? this.#readOne({ kind, object, source: `${definition}/${place}` });
        this.#read.set(object, entry);
        return entry;
      }),
    );
    const [desired, unfit] = [[] as Desired[], all.filter((each) => "outcome" in each)];
    const valid = all.filter((each) => "key" in each);
    for (const rivals of groupBy(valid, ({ set, key }) => `${set.name} ${key}`).values()) {
      const [first, ...others] = sortedBy(
        rivals,
        ({ key, source, object }) =>
          `${sourceOf(key) === source ? 0 : 1} ${object.metadata.creationTimestamp} ${source}`,
      ) as [Desired, ...Desired[]];
      desired.push(first);
      const message = `${placeKey(first.object.metadata)} already declares ${first.key}. Keep one of the two.`;
      for (const { kind, object, source } of others)
        unfit.push(refused({ kind, object, source }, "Duplicate", message));
    }
    return [desired, unfit];
  }

  #readOne(entry: Entry): Desired | Unfit {
    const { namespace = "", annotations } = entry.object.metadata;
    const set = this.#sets.get(namespace);
    if (!set) {
      const message = `The hub takes nothing from the namespace ${namespace}. Its operators can add it to sync.namespaces.`;
      return refused(entry, "NamespaceNotAllowed", message);
    }
    const { resources, problems } = readValues([documentOf(entry)]);
    const [resource] = resources;
    if (!resource || problems.length > 0) return refused(entry, "Invalid", problemsText(problems.map(forKubernetes)));
    const digest = etagOf(resource);
    const allowsLoss = annotations?.[ALLOW_LOSS_ANNOTATION] === digest;
    return { ...entry, set, key: resourceKey(resource), resource, digest, allowsLoss };
  }
}

function refused(entry: Entry, reason: string, message: string): Unfit {
  return { ...entry, outcome: { state: "refused", reason, message } };
}

function documentOf({ kind, object: { metadata, ...rest } }: Entry): Fields {
  const [labels, annotations] = [metadata.labels, metadata.annotations].map((all = {}) => {
    const kept = Object.entries(all).filter(([key]) => !OF_TOOLS.test(key) && key !== SOURCE_ANNOTATION);
    return kept.length > 0 ? Object.fromEntries(kept) : undefined;
  });
  const { name, namespace } = metadata;
  const given = Object.entries({ name, namespace, labels, annotations }).filter(([, each]) => each);
  return { ...rest, apiVersion: kind.apiVersion, kind: kind.kind, metadata: Object.fromEntries(given) };
}

function forKubernetes(problem: Problem): Problem {
  const parent = /^metadata\.(tenant|workspace|group|application|fqn)$/.exec(problem.field ?? "")?.[1];
  return parent ? { ...problem, fix: `Give it in the annotation hopwise.io/${parent}.` } : problem;
}
