import { Failure, isRecord, quoted } from "#base";

/** kubectl's dialect of JSONPath. The libraries for the standard one have neither its templates nor its escapes. */

type Step = (values: readonly unknown[]) => unknown[];
export type JsonPath = (value: unknown) => unknown[];
type Node = string | { readonly path: JsonPath; readonly body?: Node[] };

const QUOTED = String.raw`"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'`;
const ACTION = new RegExp(String.raw`\{((?:${QUOTED}|[^}"'])*)\}|[^{]+|\{`, "gs");
const FIELD = String.raw`(?:\\.|[^\s.,[\]$@{}()=!<>\\])`;
const STEP = new RegExp(
  String.raw`\s+|[$@]|(\.\.)(${FIELD}*)|\.(${FIELD}*)|\[\?\(((?:${QUOTED}|[^)"'])*)\)\]|\[((?:${QUOTED}|[^\]"'])*)\]`,
  "y",
);

function malformed(why: string): Failure {
  return new Failure("usage", `The JSONPath ${why}.`, { fix: "Write it as for kubectl, such as {.metadata.name}." });
}

const childrenOf = (value: unknown): unknown[] =>
  Array.isArray(value) ? (value as unknown[]) : isRecord(value) ? Object.values(value) : [];
const withDescendants = (value: unknown): unknown[] =>
  childrenOf(value).length > 0 ? [value, ...childrenOf(value).flatMap(withDescendants)] : [];
const isQuoted = (text: string): boolean => new RegExp(`^(?:${QUOTED})$`, "s").test(text);
const unquoted = (text: string): string =>
  text.slice(1, -1).replace(/\\(.)/gs, (_, next: string) => ({ n: "\n", t: "\t", r: "\r" })[next] ?? next);

function field(escaped: string): Step {
  if (escaped === "") return (values) => [...values];
  if (escaped === "*") return (values) => values.flatMap(childrenOf);
  const name = escaped.replace(/\\(.)/gs, "$1");
  return (values) => values.flatMap((each) => (isRecord(each) && Object.hasOwn(each, name) ? [each[name]] : []));
}

function subscript(text: string): Step {
  if (isQuoted(text)) {
    const path = parseJsonPath(`.${text.slice(1, -1)}`);
    return (values) => values.flatMap(path);
  }
  const [, first, colon, last, stride] =
    /^(-?\d+)?(?:(:)(-?\d+)?(?::([1-9]\d*)?)?)?$/.exec(text === "*" ? ":" : text) ?? [];
  if (first === undefined && colon === undefined)
    throw malformed(`has ${quoted(text)}, which is no index, slice or name`);
  const pick = (list: readonly unknown[]): unknown[] => {
    if (colon)
      return list
        .slice(Number(first ?? 0), Number(last ?? list.length))
        .filter((_, n) => n % Number(stride ?? 1) === 0);
    const item = list.at(Number(first));
    if (item !== undefined) return [item];
    throw new Failure("not-found", `The JSONPath asks for item ${first} of a list that has ${list.length}.`);
  };
  return (values) => values.flatMap((each) => (Array.isArray(each) ? pick(each) : []));
}

const COMPARISONS: Readonly<Record<string, (a: number | string, b: number | string) => boolean>> = {
  "==": (a, b) => a === b,
  "!=": (a, b) => a !== b,
  "<": (a, b) => a < b,
  "<=": (a, b) => a <= b,
  ">": (a, b) => a > b,
  ">=": (a, b) => a >= b,
};

function operand(text: string): JsonPath {
  if (isQuoted(text)) return () => [unquoted(text)];
  return /^(true|false|-?\d+(\.\d+)?)$/.test(text)
    ? () => [text.endsWith("e") ? text === "true" : Number(text)]
    : parseJsonPath(text);
}

function filter(text: string): Step {
  const [, left = "", sign, right = ""] = /^([^=!<>]*)(?:([=!<>]+)(.*))?$/s.exec(text) ?? [];
  const compare = sign === undefined ? () => true : COMPARISONS[sign];
  if (!compare) throw malformed(`has the comparison ${sign}, and only ${Object.keys(COMPARISONS).join(" ")} exist`);
  const [one, other] = [operand(left.trim()), operand(right.trim())];
  const passes = (item: unknown): boolean =>
    one(item).some((a) => other(item).some((b) => compare(a as string, b as string)));
  return (values) => values.flatMap((each) => (Array.isArray(each) ? (each as unknown[]).filter(passes) : []));
}

export function parseJsonPath(text: string): JsonPath {
  const steps: Step[] = [];
  for (let at = 0; at < text.length;) {
    STEP.lastIndex = at;
    const [whole, descent, below, name, condition, indexes] = STEP.exec(text) ?? [];
    if (whole === undefined) throw malformed(`cannot be read from ${quoted(text.slice(at))} on`);
    at += whole.length;
    if (descent) steps.push((values) => values.flatMap(withDescendants), field(below ?? ""));
    else if (name !== undefined) steps.push(field(name));
    else if (condition !== undefined) steps.push(filter(condition));
    else if (indexes !== undefined) {
      const union = indexes.split(",").map((each) => subscript(each.trim()));
      steps.push((values) => union.flatMap((step) => step(values)));
    }
  }
  return (value) => steps.reduce<unknown[]>((values, step) => step(values), [value]);
}

export function printedValue(value: unknown): string {
  return typeof value === "string" ? value : JSON.stringify(value);
}

/** A field that is absent prints nothing. `show` gets the text of each value, and none of the template's own. */
export function parseTemplate(template: string): (value: unknown, show?: (text: string) => string) => string {
  const open: Node[][] = [[]];
  for (const [whole, inside] of template.matchAll(ACTION)) {
    const [action, nodes = []] = [inside?.trim(), open.at(-1)];
    if (whole === "{") throw malformed("has a brace or a quote that is not closed");
    if (action === undefined) nodes.push(whole);
    else if (isQuoted(action)) nodes.push(unquoted(action));
    else if (action === "end") open.pop();
    else if (/^range\b/.test(action)) {
      const body: Node[] = [];
      nodes.push({ path: parseJsonPath(action.slice("range".length)), body });
      open.push(body);
    } else nodes.push({ path: parseJsonPath(action) });
    if (open.length === 0) throw malformed("has an {end} with no {range}");
  }
  return (root, show = (text) => text) => {
    const print = (nodes: readonly Node[], value: unknown): string =>
      nodes
        .map((node) => {
          if (typeof node === "string") return node;
          const { path, body } = node;
          const parts = path(value).map((each) => (body ? print(body, each) : show(printedValue(each))));
          return parts.join(body ? "" : " ");
        })
        .join("");
    return print(open[0] ?? [], root);
  };
}
