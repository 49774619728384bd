import { getOrCreate } from "./collections.ts";

/** Computations say what they read while they run, so nobody has to know which change bears on which of them. */

/** The key of a read that takes in all of a table. */
export const WHOLE = "";

/** By table, the keys that were read. */
export type Reads = Map<string, Set<string>>;

/** Past this many keys, keeping each costs more than a needless computation does. */
const MOST_KEYS = 64;

let current: Reads | undefined;

export function noteRead(table: string, key = WHOLE): void {
  if (!current) return;
  const keys = current.get(table);
  if (keys) keys.add(key);
  else current.set(table, new Set<string>().add(key));
}

/** With no `reads`, nothing that it reads is noted. The caller then notes what stands for that. */
export function reading<T>(reads: Reads | undefined, compute: () => T): T {
  const outer = current;
  current = reads;
  try {
    return compute();
  } finally {
    current = outer;
  }
}

/** Most keys have one reader. */
type Readers = Map<string, string | Set<string>>;

/** Remembers what each computation read when it last ran. It keeps no results: those are in the log. */
export class Memo {
  /** Each that has ever been read, in that order. */
  readonly tables: string[] = [];
  readonly #tables = new Map<string, Readers>();
  /** Each table that it read, followed by a key. */
  readonly #reads = new Map<string, (Readers | string)[]>();

  has(name: string): boolean {
    return this.#reads.has(name);
  }

  get names(): Iterable<string> {
    return this.#reads.keys();
  }

  /** What one that throws has read counts too, since other values may let it end. */
  run<T>(name: string, compute: () => T): T {
    const reads: Reads = new Map();
    try {
      return reading(reads, compute);
    } finally {
      this.#keep(name, reads);
    }
  }

  forget(name: string): void {
    const reads = this.#reads.get(name) ?? [];
    for (let at = 0; at < reads.length; at += 2) {
      const [table, key] = [reads[at] as Readers, reads[at + 1] as string];
      const readers = table.get(key);
      if (typeof readers !== "object" || (readers.delete(name) && readers.size === 0)) table.delete(key);
    }
    this.#reads.delete(name);
  }

  /** Those of a table that have a reader. */
  keysOf(table: string): string[] {
    return [...(this.#tables.get(table)?.keys() ?? [])];
  }

  /** Those that a write to the key bears on. */
  readersOf(table: string, key: string): string[] {
    const readers = [WHOLE, key].map((each) => this.#tables.get(table)?.get(each) ?? []);
    return readers.flatMap((each) => (typeof each === "string" ? each : [...each]));
  }

  #keep(name: string, reads: Reads): void {
    const kept: (Readers | string)[] = [];
    for (const [table, keys] of reads) {
      const readers = getOrCreate(this.#tables, table, (): Readers => (this.tables.push(table), new Map()));
      for (const key of keys.size > MOST_KEYS || keys.has(WHOLE) ? [WHOLE] : keys) kept.push(readers, key);
    }
    const former = this.#reads.get(name);
    if (former?.length === kept.length && former.every((each, at) => each === kept[at])) return;
    this.forget(name);
    for (let at = 0; at < kept.length; at += 2) {
      const [table, key] = [kept[at] as Readers, kept[at + 1] as string];
      const readers = table.get(key);
      if (typeof readers === "object") readers.add(name);
      else table.set(key, readers === undefined ? name : new Set([readers, name]));
    }
    this.#reads.set(name, kept.slice());
  }
}
