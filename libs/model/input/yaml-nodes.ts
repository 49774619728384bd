// js-yaml 4 descends from the same parser as kubectl's. Version 5 and `yaml` keep to YAML 1.2, which refuses a closing
// bracket below its key, and a list or a quoted text that goes on without indentation.
import { loadAll, type State } from "js-yaml4";
import { INPUT_LIMITS, isRecord, type Fields } from "#base";
import type { FieldPath } from "../schema/fields.ts";
import { SCHEMA, TypedScalar } from "./yaml-schema.ts";

interface YamlNode {
  readonly line: number;
  value: unknown;
  isKey: boolean;
  /** The keys and values of a mapping in turn, or the items of a list. They are let go once it has been seen. */
  children: YamlNode[] | undefined;
}

export interface Pair {
  readonly key: string;
  readonly line: number;
  readonly value: unknown;
}

interface Visitor {
  /** The pairs are those that were written in it, so with repeated keys and without merged ones. */
  mapping(fields: Fields, pairs: readonly Pair[], line: number): void;
  list?(items: readonly unknown[], written: readonly YamlNode[]): void;
  document(root: YamlNode): void;
}

const COLON = /[ \t]*:|\s*:\s/y;

/** Parses all of a text's documents, and shows each collection as it ends. */
export function visitYaml(text: string, visitor: Visitor): void {
  const open: YamlNode[] = [];
  const listener = (event: "open" | "close", { line, result, input, position }: State): void => {
    if (event === "open") return void open.push({ line: line + 1, value: null, isKey: false, children: undefined });
    const node = open.pop() as YamlNode;
    const { children = [] } = node;
    const value: unknown = result;
    if (typeof value === "string" || value instanceof TypedScalar) {
      COLON.lastIndex = position;
      node.isKey = COLON.test(input);
    } else if (children[0]?.value !== value) {
      // Otherwise the parser has only tried that child as a key.
      if (Array.isArray(value)) visitor.list?.(value, children);
      else if (isRecord(value)) visitor.mapping(value, pairsIn(children), node.line);
    }
    node.value = value;
    node.children = undefined;
    const parent = open.at(-1);
    if (parent) (parent.children ??= []).push(node);
    else visitor.document(node);
  };
  // With `json`, a key that stands twice is left to the visitor. The parser's depth counts scalars and tried keys too.
  const limits = { maxDepth: INPUT_LIMITS.depth + 3, maxTotalMergeKeys: INPUT_LIMITS.aliasedValues };
  loadAll(text, null, { schema: SCHEMA, json: true, listener, ...limits });
}

function pairsIn(children: readonly YamlNode[]): Pair[] {
  const pairs: Pair[] = [];
  for (let index = 0; index < children.length; index++) {
    const { isKey, value, line } = children[index] as YamlNode;
    if (isKey) pairs.push({ key: String(value), line, value: children[++index]?.value ?? null });
  }
  return pairs;
}

type Children = Map<FieldPath[number], Pick<Pair, "line" | "value">>;

/** Finds the line of a path that begins with a document's number. Only a file that is asked pays for the index. */
export function lineFinder(text: string): (path: FieldPath) => number {
  let index: Map<unknown, Children> | undefined;
  return (path) => {
    index ??= indexOf(text);
    let spot: Pick<Pair, "line" | "value"> = { line: 1, value: FILE };
    for (const step of path) {
      const child = index.get(spot.value)?.get(typeof step === "string" ? looseKey(step) : step);
      if (!child) break;
      spot = child;
    }
    return spot.line;
  };
}

const FILE = Symbol("the file, whose children are its documents");

/** A field may have been written as `Metadata` or `jwks_uri`. */
function looseKey(key: string): string {
  return key.toLowerCase().replaceAll("_", "");
}

function indexOf(text: string): Map<unknown, Children> {
  const documents: Children = new Map();
  const index = new Map<unknown, Children>([[FILE, documents]]);
  visitYaml(text, {
    mapping(fields, pairs) {
      if (pairs.length > 0) index.set(fields, new Map(pairs.map((pair) => [looseKey(pair.key), pair])));
    },
    list(items, written) {
      // An alias has no children of its own, and an empty item is not among them.
      if (written.length === 0) return;
      const children: Children = new Map();
      for (const [at, item] of items.entries()) {
        const next = written[children.size];
        if (next && next.value === item) children.set(at, next);
      }
      index.set(items, children);
    },
    document: (root) => void documents.set(documents.size, root),
  });
  return index;
}
