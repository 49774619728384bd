/** By code unit, so that the order is the same in every locale. */
export function compareText(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

export function sortedBy<T>(items: Iterable<T>, key: (item: T) => string): T[] {
  return [...items].sort((a, b) => compareText(key(a), key(b)));
}

export function sortedUnique<Text extends string>(items: Iterable<Text>): Text[] {
  return [...new Set(items)].sort();
}

export function getOrCreate<K, V>(
  map: { get(key: K): V | undefined; set(key: K, value: V): unknown },
  key: K,
  create: () => NoInfer<V>,
): V {
  let value = map.get(key);
  if (value === undefined) map.set(key, (value = create()));
  return value;
}

export function groupBy<K, T>(items: Iterable<T>, key: (item: T) => K): Map<K, T[]> {
  const groups = new Map<K, T[]>();
  for (const item of items) getOrCreate(groups, key(item), () => []).push(item);
  return groups;
}

/** Splits items into runs of at most `limit` in total size. There is always one run, and an oversized item is alone. */
export function chunkBySize<T>(items: Iterable<T>, limit: number, sizeOf: (item: T) => number): T[][] {
  let run: T[] = [];
  let size = 0;
  const runs = [run];
  for (const item of items) {
    const itemSize = sizeOf(item);
    if (run.length > 0 && size + itemSize > limit) {
      runs.push((run = []));
      size = 0;
    }
    run.push(item);
    size += itemSize;
  }
  return runs;
}

/** Like groupBy, for items with any number of keys. */
export function indexBy<T, Key extends string>(items: Iterable<T>, keysOf: (item: T) => Iterable<Key>): Map<Key, T[]> {
  const pairs = [...items].flatMap((item) => [...new Set(keysOf(item))].map((key) => ({ key, item })));
  return new Map(
    Array.from(
      groupBy(pairs, ({ key }) => key),
      ([key, group]) => [key, group.map(({ item }) => item)],
    ),
  );
}

/** All that can be reached from `start`, which is part of it. */
export function closure<T>(start: Iterable<T>, onward: (item: T) => Iterable<T>): Set<T> {
  const reached = new Set(start);
  for (const item of reached) for (const next of onward(item)) reached.add(next);
  return reached;
}

export type Fields = Record<string, unknown>;

export function isRecord(value: unknown): value is Fields {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}
