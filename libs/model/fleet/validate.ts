import type { z } from "zod";
import { isRecord, nearestName, quoted } from "#base";
import { FIX_SEPARATOR, type FieldPath } from "../schema/fields.ts";
import { API_VERSION } from "../schema/kind.ts";
import { findKind, kindOfDocument, KINDS, type Resource } from "./resource.ts";

export interface Mistake {
  readonly path: FieldPath;
  readonly message: string;
  readonly fix: string;
}

export type Checked<T> = { readonly value: T; readonly mistakes?: undefined } | { readonly mistakes: Mistake[] };

export const NO_SUCH_FIELD = "there is no such field";

/** `spec.ports[0].number` */
export function formatPath(path: FieldPath): string {
  const steps = path.map((step) =>
    typeof step === "number" ? `[${step}]` : /^\w+$/.test(step) ? `.${step}` : `[${quoted(step)}]`,
  );
  return steps.join("").replace(/^\./, "");
}

/** The steps of `spec.ports[0].name`. */
export function parsePath(field: string): FieldPath {
  return (field.match(/[^.[\]]+/g) ?? []).map((step) => (/^\d+$/.test(step) ? Number(step) : step));
}

export function validateResource(document: unknown): Checked<Resource> {
  const example = `Start it with "apiVersion: ${API_VERSION}" and a kind, such as Network, Cluster or GlobalService.`;
  if (!isRecord(document))
    return { mistakes: [{ path: [], message: `${quoted(document)} is not a resource`, fix: example }] };
  const kind = kindOfDocument(document);
  if (kind) {
    const checked = check<Resource>(kind.schema, document);
    const mistakes = checked.mistakes ?? [...unfitTexts(document, [])];
    return mistakes.length > 0 ? { mistakes } : checked;
  }
  if (typeof document.kind !== "string") {
    const near = nearestName("kind", Object.keys(document));
    const fix = near && near !== "kind" ? `Rename ${quoted(near)} to "kind".` : example;
    return { mistakes: [{ path: ["kind"], message: "it is missing", fix }] };
  }
  const near =
    findKind(document.kind)?.name ??
    nearestName(
      document.kind,
      KINDS.map(({ name }) => name),
    );
  const fix = near && near !== document.kind && document.apiVersion === API_VERSION ? `Did you mean ${near}?` : example;
  return { mistakes: [{ path: ["kind"], message: `Hopwise has no kind ${quoted(document.kind)}`, fix }] };
}

/** What a schema lets by. It drops the key `__proto__` in silence, and Kubernetes takes no half of a surrogate pair. */
function* unfitTexts(value: unknown, path: FieldPath): Generator<Mistake> {
  if (typeof value === "string" && /\p{Cs}/u.test(value))
    yield { path, message: "it is not valid Unicode", fix: "Remove the lone \\uD800 to \\uDFFF escape." };
  for (const [key, child] of Array.isArray(value) ? value.entries() : isRecord(value) ? Object.entries(value) : []) {
    if (key === "__proto__") yield { path: [...path, key], message: "Hopwise cannot keep this key", fix: "Rename it." };
    yield* unfitTexts(child, [...path, key]);
  }
}

/** Parses by a schema, and words every mistake for a person. */
export function check<T>(schema: z.ZodType<T>, value: unknown): Checked<T> {
  const result = schema.safeParse(value, { error: describeIssue });
  if (result.success) return { value: result.data };
  const mistakes = result.error.issues.flatMap(toMistakes);
  // A misspelt field is one mistake, not one for the stranger and one for the field that it leaves missing.
  const meant = new Set(mistakes.map((each) => each.meant));
  return { mistakes: mistakes.filter((each) => !meant.has(formatPath(each.path)) || each.message !== "it is missing") };
}

function toMistakes(issue: z.core.$ZodIssue): (Mistake & { meant?: string })[] {
  const path = issue.path as FieldPath;
  if (issue.code === "unrecognized_keys") {
    const known = issue.message.split(",");
    return issue.keys.map((key) => {
      const near = nearestName(key, known);
      return {
        path: [...path, key],
        message: NO_SUCH_FIELD,
        fix: near ? `Did you mean "${near}"?` : `Remove it. The fields here are ${known.join(", ")}.`,
        meant: near && formatPath([...path, near]),
      };
    });
  }
  const text = issue.code === "invalid_key" ? (issue.issues[0]?.message ?? issue.message) : issue.message;
  const [message = "", fix = "Correct the value."] = text.split(FIX_SEPARATOR);
  return [{ path, message, fix }];
}

const TYPE_WORDS: Readonly<Record<string, string>> = {
  string: "text",
  number: "a number",
  int: "a number",
  boolean: "true or false",
  array: "a list",
  object: "a mapping of fields",
  record: "a mapping of keys to values",
};

/** The wording for checks that bring none of their own. */
function describeIssue(issue: z.core.$ZodRawIssue): string | undefined {
  const say = (message: string, fix: string): string => `${message}${FIX_SEPARATOR}${fix}`;
  const unit = issue.origin === "array" ? "items" : "characters";
  switch (issue.code) {
    case "unrecognized_keys":
      // Only here is the schema at hand, so the known fields travel in the message.
      return Object.keys((issue.inst as unknown as z.ZodObject).shape).join(",");
    case "invalid_type": {
      const wanted = TYPE_WORDS[issue.expected] ?? issue.expected;
      if (issue.input === undefined) return say("it is missing", `Add it: ${wanted}.`);
      if (issue.input === null) return say("it is empty", `Give ${wanted}, or remove it.`);
      const fix =
        issue.expected === "array" ? "Put the value in [brackets], or start each item with a dash." : `Give ${wanted}.`;
      return say(`${quoted(issue.input)} is not ${wanted}`, fix);
    }
    case "invalid_value": {
      const values = issue.values.map(String);
      const fix = values.length === 1 ? `Set it to ${values[0]}.` : `Use one of ${values.join(", ")}.`;
      return say(issue.input === undefined ? "it is missing" : `${quoted(issue.input)} is not allowed`, fix);
    }
    case "too_small":
      return say("it is empty", "Fill it in, or leave the field out.");
    case "too_big":
      return say(`it has more than ${issue.maximum} ${unit}`, "Shorten it.");
    default:
      return undefined;
  }
}
