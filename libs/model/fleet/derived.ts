import { getOrCreate, noteRead, reading, Watched, WHOLE, type Reads } from "#base";
import type { Fleet } from "./fleet.ts";
import type { ClusterFacts } from "./inventory.ts";

/**
 * A fleet as tables that can be read by key: one for each kind of resource, and one for each of its other maps. These
 * three are parts of others, which change much more seldom than those, or much more often.
 */
export const PARTS = {
  /** By cluster. They are no part of `clusterFacts`. */
  namespaces: "namespaces",
  /** The same by namespace: which clusters have it. */
  namespace: "namespace",
  /** By namespace: which GlobalServices there are, with their hosts and where their providers are. */
  outlines: "outlines",
} as const;

const sources = new WeakMap<Fleet, Fleet>();
const views = new WeakMap<Fleet, Fleet>();
const factViews = new WeakMap<ClusterFacts, ClusterFacts>();

/** The same fleet, which notes what is read of it. */
export function watched(fleet: Fleet): Fleet {
  if (sources.has(fleet)) return fleet;
  return getOrCreate(views, fleet, () => {
    const table = <K extends string, V>(name: string, map: Map<K, V>, show?: (value: V, key: string) => V): Map<K, V> =>
      new Watched(name, map, show) as unknown as Map<K, V>;
    const view: Fleet = {
      ...fleet,
      resources: new Kinds("resources", fleet.resources) as unknown as Fleet["resources"],
      clusterFacts: table("clusterFacts", fleet.clusterFacts, watchedFacts),
      serviceFacts: table("serviceFacts", fleet.serviceFacts),
      formerAccounts: table("formerAccounts", fleet.formerAccounts),
      vips: table("vips", fleet.vips),
      expired: table("expired", fleet.expired),
    };
    sources.set(view, fleet);
    return view;
  });
}

export function unwatched(fleet: Fleet): Fleet {
  return sources.get(fleet) ?? fleet;
}

/** Asking for a kind reads nothing yet, unless there is none of it. */
class Kinds extends Watched<ReadonlyMap<string, unknown>> {
  readonly #kinds: ReadonlyMap<string, ReadonlyMap<string, unknown>>;

  constructor(table: string, kinds: ReadonlyMap<string, ReadonlyMap<string, unknown>>) {
    super(table, kinds);
    this.#kinds = kinds;
  }

  override get(kind: string): ReadonlyMap<string, unknown> | undefined {
    const resources = this.#kinds.get(kind);
    if (!resources) noteRead(kind);
    return resources && new Watched(kind, resources);
  }

  override has(kind: string): boolean {
    noteRead(kind);
    return this.#kinds.has(kind);
  }
}

function watchedFacts(facts: ClusterFacts, cluster: string): ClusterFacts {
  return getOrCreate(factViews, facts, () => ({
    ...facts,
    get namespaces(): ClusterFacts["namespaces"] {
      noteRead(PARTS.namespaces, cluster);
      return facts.namespaces;
    },
  }));
}

export interface Derivation {
  /** It never changes once it is made, and is the same object while what it was made from stays the same. */
  resultOf(fleet: Fleet): unknown;
  /** What a reader of one key gets of a result. Absent: it is only read whole. */
  partOf?(result: unknown, key: string): unknown;
}

/** By the table that stands for its result. */
export const DERIVATIONS = new Map<string, Derivation>();

let tables = 0;
const newTable = (): string => `derived ${tables++}`;

/** A hub has its fleet, that of a decision, and those of the waves. */
const MOST_RESULTS = 6;

/** Stands for what a table holds. One that no event has written, as in a copy, stands for itself. */
function stampOf(fleet: Fleet, table: string): unknown {
  const derivation = DERIVATIONS.get(table);
  if (derivation) return derivation.resultOf(fleet);
  const kind = table === PARTS.outlines ? "GlobalService" : table;
  if (/^[A-Z]/.test(kind)) return fleet.resources.has(kind) && (fleet.stamps.get(table) ?? fleet.resources.get(kind));
  if (table === PARTS.namespace || table === PARTS.namespaces)
    return fleet.stamps.get(PARTS.namespaces) ?? fleet.clusterFacts;
  return fleet.stamps.get(table) ?? fleet[table as keyof Fleet];
}

/**
 * Computes something from a fleet once for as long as the tables that it reads stay the same. A result that `isSame` as
 * an earlier one is that one, so nothing that has read it is computed again.
 */
export function derived<T>(compute: (fleet: Fleet) => T, isSame?: (a: T, b: T) => boolean): (fleet: Fleet) => T {
  const [table, resultOf] = [newTable(), remembered(compute, isSame)];
  DERIVATIONS.set(table, { resultOf });
  return (fleet) => {
    noteRead(table);
    return resultOf(fleet);
  };
}

/** A derived value that is read by key. A change bears on a reader only if its own part comes out different. */
export function keyed<T, V>(
  wholeOf: (fleet: Fleet) => T,
  partOf: (whole: T, key: string) => V,
): (fleet: Fleet, key: string) => V {
  const [table, resultOf] = [newTable(), remembered(wholeOf)];
  DERIVATIONS.set(table, { resultOf, partOf });
  return (fleet, key) => {
    noteRead(table, key);
    return partOf(resultOf(fleet), key);
  };
}

type Table = ReadonlyMap<string, unknown>;
type Maps<Given> = {
  readonly [Name in keyof Given]: Given[Name] extends ReadonlyMap<infer K, infer V> ? ReadonlyMap<K, V> : never;
};

/** The same for maps, each of which notes the keys that are looked up in it. Going through one reads all of it. */
export function derivedMaps<Given extends Record<string, Table>>(
  compute: (fleet: Fleet) => Given,
): (fleet: Fleet) => Maps<Given> {
  const prefix = newTable();
  const mapsOf = remembered((fleet): Record<string, Table> => {
    const views = Object.entries<Table>(compute(fleet)).map(([name, map]) => {
      const table = `${prefix} ${name}`;
      DERIVATIONS.set(table, { resultOf: (each) => mapsOf(each)[name], partOf: (view: Table, key) => view.get(key) });
      return [name, new Watched(table, map)] as const;
    });
    return Object.fromEntries(views);
  });
  return mapsOf as (fleet: Fleet) => Maps<Given>;
}

export function derivedMap<K extends string, V>(
  compute: (fleet: Fleet) => ReadonlyMap<K, V>,
): (fleet: Fleet) => ReadonlyMap<K, V> {
  const mapsOf = derivedMaps((fleet) => ({ map: compute(fleet) }));
  return (fleet) => mapsOf(fleet).map;
}

/** What it gives notes no read. */
function remembered<T>(compute: (fleet: Fleet) => T, isSame?: (a: T, b: T) => boolean): (fleet: Fleet) => T {
  const atHand = new WeakMap<object, { readonly value: T }>();
  let results: { readonly value: T; readonly stamps: readonly (readonly [string, unknown])[] }[] = [];
  const find = (fleet: Fleet): { readonly value: T } => {
    let found = results.find(({ stamps }) => stamps.every(([name, stamp]) => stampOf(fleet, name) === stamp));
    if (!found) {
      const reads: Reads = new Map();
      const fresh = reading(reads, () => compute(watched(fleet)));
      const { value } = results.find((each) => isSame?.(each.value, fresh)) ?? { value: fresh };
      found = { value, stamps: Array.from(reads.keys(), (name) => [name, stampOf(fleet, name)]) };
    }
    results = [found, ...results.filter((each) => each !== found)].slice(0, MOST_RESULTS);
    return found;
  };
  return (fleet) => {
    const stamp = fleet.stamps.get(WHOLE) ?? fleet.stamps;
    let found = atHand.get(stamp);
    if (!found) atHand.set(stamp, (found = reading(undefined, () => find(unwatched(fleet)))));
    return found.value;
  };
}
