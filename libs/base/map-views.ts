import { noteRead } from "./memo.ts";

/** What a Map gives its readers, from a lookup and a list. */
abstract class MapView<V> implements ReadonlyMap<string, V> {
  abstract readonly size: number;
  abstract get(key: string): V | undefined;
  abstract entries(): MapIterator<[string, V]>;

  has(key: string): boolean {
    return this.get(key) !== undefined;
  }

  keys(): MapIterator<string> {
    return Array.from(this.entries(), ([key]) => key).values();
  }

  values(): MapIterator<V> {
    return Array.from(this.entries(), ([, value]) => value).values();
  }

  forEach(visit: (value: V, key: string, map: this) => void): void {
    for (const [key, value] of this.entries()) visit(value, key, this);
  }

  [Symbol.iterator](): MapIterator<[string, V]> {
    return this.entries();
  }
}

/** Notes each read as one of the table. */
export class Watched<V> extends MapView<V> {
  readonly #table: string;
  readonly #source: ReadonlyMap<string, V>;
  readonly #show: ((value: V, key: string) => V) | undefined;

  /** `show` may put a watched form in the place of each value. */
  constructor(table: string, source: ReadonlyMap<string, V>, show?: (value: V, key: string) => V) {
    super();
    this.#table = table;
    this.#source = source;
    this.#show = show;
  }

  get size(): number {
    noteRead(this.#table);
    return this.#source.size;
  }

  get(key: string): V | undefined {
    noteRead(this.#table, key);
    const value = this.#source.get(key);
    return value !== undefined && this.#show ? this.#show(value, key) : value;
  }

  override keys(): MapIterator<string> {
    noteRead(this.#table);
    return this.#source.keys();
  }

  override values(): MapIterator<V> {
    noteRead(this.#table);
    return this.#show ? super.values() : this.#source.values();
  }

  entries(): MapIterator<[string, V]> {
    noteRead(this.#table);
    const show = this.#show;
    return show
      ? Array.from(this.#source, ([key, value]): [string, V] => [key, show(value, key)]).values()
      : this.#source.entries();
  }
}

/** A map with a few other values than its base has, at the cost of those few. */
export class Overlay<V> extends MapView<V> {
  readonly #base: ReadonlyMap<string, V>;
  readonly #own = new Map<string, V | undefined>();
  #added = 0;

  constructor(base: ReadonlyMap<string, V>) {
    super();
    this.#base = base;
  }

  get size(): number {
    return this.#base.size + this.#added;
  }

  get(key: string): V | undefined {
    return this.#own.has(key) ? this.#own.get(key) : this.#base.get(key);
  }

  entries(): MapIterator<[string, V]> {
    const all = new Map<string, V | undefined>([...this.#base, ...this.#own]);
    return [...all].filter((entry): entry is [string, V] => entry[1] !== undefined).values();
  }

  set(key: string, value: V | undefined): void {
    this.#added += Number(value !== undefined) - Number(this.has(key));
    this.#own.set(key, value);
  }

  delete(key: string): void {
    this.set(key, undefined);
  }
}
