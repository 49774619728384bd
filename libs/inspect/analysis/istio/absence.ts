import type { AnalyzedObject } from "./analyzed-object.ts";

/** One letter more, less or other, or two swapped. Short names, and those that differ in a number, are often siblings. */
export function isTypoOf(a: string, b: string): boolean {
  if (a === b || Math.abs(a.length - b.length) > 1 || Math.min(a.length, b.length) < 4) return false;
  let [start, end] = [0, 0];
  while (a[start] === b[start]) start++;
  while (end < Math.min(a.length, b.length) - start && a.at(-1 - end) === b.at(-1 - end)) end++;
  const [mine, theirs] = [a.slice(start, a.length - end), b.slice(start, b.length - end)];
  const isSuffix = /(^|[-.])$/.test(a.slice(0, start)) && /^([-.]|$)/.test(a.slice(a.length - end));
  if (/\d/.test(mine + theirs) || isSuffix) return false;
  return Math.max(mine.length, theirs.length) === 1 || (mine.length === 2 && theirs === `${mine[1]}${mine[0]}`);
}

export interface Absence {
  readonly severity: "warning" | "info";
  /** What was most likely meant. */
  readonly rival: AnalyzedObject | undefined;
  /** To follow the sentence that says what is absent. */
  readonly hint: string;
}

/**
 * The input may be only a part of a cluster, so what it lacks counts only as far as it has the like: `peers` are those of
 * the kind in the namespace. Absent: nothing speaks for a mistake.
 */
export function absence(peers: readonly AnalyzedObject[], meant?: AnalyzedObject): Absence | undefined {
  const written = peers.filter(({ isGenerated }) => !isGenerated);
  if (meant) return { severity: "warning", rival: meant, hint: ` There is ${meant.key}.` };
  if (written.length === 0) return undefined;
  return { severity: written.some(({ isLive }) => isLive) ? "warning" : "info", rival: undefined, hint: "" };
}

/** For an object that `by` names outright. One of that name in another namespace was most likely meant. */
export function absenceByName(
  by: AnalyzedObject,
  all: readonly AnalyzedObject[],
  namespace: string,
  name: string,
): Absence | undefined {
  const namesakes = all.filter((each) => each.name === name);
  const isOpen = !by.isPlaced && namespace === by.namespace;
  if (namesakes.some((each) => each.namespace === namespace || !each.isPlaced || isOpen)) return undefined;
  const peers = all.filter((each) => each.namespace === namespace);
  return absence(peers, peers.find((each) => isTypoOf(each.name, name)) ?? namesakes[0]);
}
