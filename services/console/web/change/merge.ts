export interface Merged {
  readonly value: unknown;
  /** The fields that both have changed, each in its own way. */
  readonly clashes: readonly string[];
}

type Fields = Readonly<Record<string, unknown>>;

/** The fields by which the entries of a list are known. */
const NAMING = ["name", "cluster", "network", "number", "service", "address", "role"];

const isFields = (value: unknown): value is Fields => typeof value === "object" && !!value && !Array.isArray(value);

function isSame(a: unknown, b: unknown): boolean {
  if (Array.isArray(a) && Array.isArray(b)) return a.length === b.length && a.every((each, at) => isSame(each, b[at]));
  if (!isFields(a) || !isFields(b)) return a === b;
  return Object.keys({ ...a, ...b }).every((key) => isSame(a[key], b[key]));
}

/** Both sides' changes to what they began with. Where they clash, mine is taken. */
export function merge(base: unknown, mine: unknown, theirs: unknown, path = ""): Merged {
  if (isSame(mine, base)) return { value: theirs, clashes: [] };
  if (isSame(theirs, base) || isSame(mine, theirs)) return { value: mine, clashes: [] };
  if (isFields(mine) && isFields(theirs)) {
    const maps = [isFields(base) ? base : {}, mine, theirs].map((each) => new Map(Object.entries(each)));
    const { entries, clashes } = mergeEntries(maps, (key) => (path ? `${path}.${key}` : key));
    return { value: Object.fromEntries(entries), clashes };
  }
  const lists = [base ?? [], mine, theirs].map(byName);
  if (!lists.every((each) => each !== undefined) || !keepsOrder(lists)) return { value: mine, clashes: [path] };
  const { entries, clashes } = mergeEntries(lists, (name) => `${path}[${name}]`);
  return { value: entries.map(([, value]) => value), clashes };
}

type Entries = ReadonlyMap<string, unknown>;

function mergeEntries(
  [base, mine, theirs]: readonly Entries[],
  pathOf: (key: string) => string,
): { entries: [string, unknown][]; clashes: string[] } {
  const keys = [...(mine?.keys() ?? [])];
  // What they added stays behind the entry that they put it behind.
  [...(theirs?.keys() ?? [])].forEach((key, at, all) => {
    if (!keys.includes(key)) keys.splice(at === 0 ? 0 : keys.indexOf(all[at - 1] ?? "") + 1, 0, key);
  });
  const merged = keys.map((key) => ({ key, ...merge(base?.get(key), mine?.get(key), theirs?.get(key), pathOf(key)) }));
  return {
    entries: merged.filter(({ value }) => value !== undefined).map(({ key, value }) => [key, value]),
    clashes: merged.flatMap(({ clashes }) => clashes),
  };
}

/** Nothing for a list with entries that have no names, such as rules: only their places tell those apart. */
function byName(list: unknown): Entries | undefined {
  if (!Array.isArray(list)) return undefined;
  const names = list.map((each: unknown) =>
    isFields(each) ? (NAMING.map((field) => each[field]).find((name) => name !== undefined) ?? each.labels) : each,
  );
  const entries = new Map(names.map((name, at) => [typeof name === "string" ? name : JSON.stringify(name), list[at]]));
  return entries.size === list.length && !names.includes(undefined) ? entries : undefined;
}

/** The result has my order, so it would lose a new one of theirs. */
function keepsOrder([base, , theirs]: readonly Entries[]): boolean {
  const common = (a?: Entries, b?: Entries): string[] => [...(a?.keys() ?? [])].filter((key) => b?.has(key));
  return isSame(common(base, theirs), common(theirs, base));
}
