import { YAMLException } from "js-yaml4";
import { INPUT_LIMITS, isRecord, quoted, sameData, UnreadableFile, type Fields } from "#base";
import type { FieldPath } from "../schema/fields.ts";
import { lineFinder, visitYaml, type Pair } from "./yaml-nodes.ts";
import { TypedScalar } from "./yaml-schema.ts";

/** One document of a YAML or JSON file. */
export interface Document {
  /**
   * Every scalar is text as it was written, or null, and a kind's schema makes numbers and booleans of it: so
   * `version: 1.10` stays 1.10, and a quoted port is a port.
   */
  readonly value: unknown;
  /** A part of it with the numbers and booleans that kubectl would read, for what no schema here describes. */
  typedAt(path: FieldPath): unknown;
  /** The line of the field, or of the nearest one around it that exists. */
  lineOf(path: FieldPath): number;
}

/**
 * A key that stands twice with different values is refused, unless `mayRepeat` says that the document is another
 * program's. The last then counts, as for kubectl: charts often print a label twice.
 */
export function parseDocuments(written: string, mayRepeat: (value: unknown) => boolean = () => false): Document[] {
  const text = withSeparators(written);
  const findLine = lineFinder(text);
  const budget = { values: text.length + 1 + INPUT_LIMITS.aliasedValues };
  return parse(text).flatMap(({ root, line, repeats }, index): Document[] => {
    // An alias shares its anchor's value, which may even hold that alias. Only a copy shows how large it is.
    const copy = (node: unknown, form: "text" | "typed", depth: number, left = budget): unknown => {
      if (depth > INPUT_LIMITS.depth) throw tooDeep(line);
      if (--left.values < 0) throw tooManyAliases(line);
      if (node instanceof TypedScalar) return node[form];
      if (Array.isArray(node)) return node.map((item) => copy(item, form, depth + 1, left));
      if (!isRecord(node)) return node;
      const fields = Object.entries(node).map(([key, field]) => [key, copy(field, form, depth + 1, left)]);
      return Object.fromEntries(fields);
    };
    const value = copy(root, "text", 0);
    const repeat = repeats.find(([first, again]) => !sameData(copy(first, "text", 0), copy(again.value, "text", 0)));
    if (repeat && !mayRepeat(value)) throw standsTwice(repeat[1]);
    const typedAt = (path: FieldPath): unknown => copy(path.reduce(childOf, root), "typed", 0, { values: Infinity });
    const lineOf = (path: FieldPath): number => (path.length === 0 ? line : findLine([index, ...path]));
    return root === null ? [] : [{ value, typedAt, lineOf }];
  });
}

/** kubectl splits a file before it parses it: also at `---#`, and between JSON objects as jq prints them. No line moves. */
function withSeparators(text: string): string {
  return /^\s*\{/.test(text) ? text.replace(/(\}\s*\n)\{/g, "$1--- {") : text.replace(/^---#/gm, "--- #");
}

function childOf(node: unknown, step: FieldPath[number]): unknown {
  return (node as Fields)[step];
}

/** A key's first value, and where the key stands again. */
type Repeat = readonly [first: unknown, again: Pair];

interface Parsed {
  readonly root: unknown;
  readonly line: number;
  readonly repeats: readonly Repeat[];
}

function parse(text: string): Parsed[] {
  if (hasTooManyMarks(text))
    throw new UnreadableFile(`it has more than ${INPUT_LIMITS.marks} lines and list items`, "Split the file.");
  const documents: Parsed[] = [];
  const repeats: Repeat[] = [];
  try {
    visitYaml(text, {
      mapping: (fields, pairs, line) => checkKeys(fields, pairs, line, repeats),
      document: ({ value, line }) => void documents.push({ root: value, line, repeats: repeats.splice(0) }),
    });
    return documents;
  } catch (error) {
    if (!(error instanceof YAMLException)) throw error;
    const line = error.mark.line + 1;
    if (error.reason.includes("maxDepth")) throw tooDeep(line);
    if (error.reason.includes("maxTotalMergeKeys")) throw tooManyAliases(line);
    throw notYaml(error.reason.slice(0, 200), fixFor(error.reason, text.split("\n", line)), line);
  }
}

function checkKeys(fields: Fields, pairs: readonly Pair[], line: number, repeats: Repeat[]): void {
  // What the parser makes of a mapping that is used as a key, as in {{ name }}.
  if (Object.hasOwn(fields, "[object Object]")) throw notYaml("a key is not text", "Put it in quotes.", line);
  const seen = new Map<string, unknown>();
  for (const pair of pairs) {
    const { key, value } = pair;
    const first = seen.get(key);
    if (first === undefined || key === "<<") seen.set(key, value);
    // People add a second block with TSB's parents below the one that they had.
    else if (key === "annotations" && (first === null || isMapping(first)) && isMapping(value))
      seen.set(key, (fields[key] = { ...first, ...value }));
    // Where a --- is missing, the second object would take the place of the first.
    else if (key === "apiVersion" || key === "kind") throw standsTwice(pair);
    else repeats.push([first, pair]);
  }
}

function isMapping(node: unknown): node is Fields {
  return isRecord(node) && !(node instanceof TypedScalar);
}

function notYaml(reason: string, fix: string, line: number): UnreadableFile {
  return new UnreadableFile(`it is not valid YAML or JSON: ${reason}`, fix, line);
}

function standsTwice({ key, line }: Pair): UnreadableFile {
  const fix = "Remove one of the two. If a new document starts here, put a line with --- before it.";
  return notYaml(`the key ${quoted(key)} stands twice`, fix, line);
}

function hasTooManyMarks(text: string): boolean {
  if (text.length <= INPUT_LIMITS.marks) return false;
  const mark = /[\n,[{]|[-?] /g;
  let count = 0;
  while (count <= INPUT_LIMITS.marks && mark.test(text)) count++;
  return count > INPUT_LIMITS.marks;
}

function fixFor(reason: string, lines: readonly string[]): string {
  if (reason.startsWith("unidentified alias"))
    return "Define the anchor earlier in the same document, or put the value in quotes.";
  if (reason.startsWith("unknown tag")) return "Remove the tag, or put a value that begins with ! in quotes.";
  // Text that was copied from a page or a chat has faults that a look at the line does not explain.
  const near = lines.slice(-2);
  if (near.some((line) => line.startsWith("```"))) return "Remove the lines of backquotes, which are Markdown's.";
  if (lines.slice(-5).some((line) => /^\s*\/[/*]/.test(line)))
    return "Remove the comment above, or begin it with #: YAML and JSON have none with slashes.";
  if (near.some((line) => line.includes("\u00a0")))
    return "Replace the no-break spaces (U+00A0) on this line or the one before with plain ones.";
  if (reason.startsWith("unexpected end")) return "Close the bracket or the quote that was opened above.";
  return "Check the indentation, quotes and brackets on this line and the one before.";
}

function tooDeep(line: number): UnreadableFile {
  return new UnreadableFile(`it is nested more than ${INPUT_LIMITS.depth} levels deep`, "Flatten it.", line);
}

function tooManyAliases(line: number): UnreadableFile {
  const message = `its aliases stand for more than ${INPUT_LIMITS.aliasedValues} values`;
  return new UnreadableFile(message, "Use fewer aliases, or split the file.", line);
}
