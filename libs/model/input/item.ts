import { INPUT_LIMITS, isRecord, type Fields } from "#base";
import { isEtag } from "../fleet/etag.ts";
import { DIRECT_KINDS, kindOfDocument, type Resource } from "../fleet/resource.ts";
import { validateResource, type Checked, type Mistake } from "../fleet/validate.ts";
import type { FieldPath } from "../schema/fields.ts";
import { API_VERSION } from "../schema/kind.ts";
import { jsonSchemaOf, type JsonSchema } from "../schema/support.ts";
import { withoutBookkeeping, withoutNamespace } from "./bookkeeping.ts";
import { fromCoddiwomple, isCoddiwomple } from "./coddiwomple.ts";
import { fromCustomResource } from "./custom-resource.ts";
import { whyForeign } from "./foreign-objects.ts";
import { fromIstio, isForGroup } from "./istio.ts";
import { fromMixer, isMixerKind, withTypedParams } from "./mixer.ts";
import { blameVariable, variablesIn } from "./templates.ts";
import { fromTsb, isTsbKind, tsbApiOf, withUsualKeys } from "./tsb.ts";

export type ItemResult =
  | { readonly outcome: "read"; readonly resource: Resource; readonly etag: string | undefined }
  | { readonly outcome: "skipped"; readonly notice: string }
  | { readonly outcome: "wrong" | "template"; readonly mistakes: readonly Mistake[] };

export interface ItemContext {
  /** Only there may it be one of Coddiwomple's. */
  readonly inList: boolean;
  /** The same item with numbers and booleans, where a file has given its scalars as text. */
  readonly typed: () => unknown;
  readonly notice: (text: string) => void;
}

/** Reads one object, in whichever of the known formats it is. */
export function readItem(item: unknown, context: ItemContext): ItemResult {
  const document = isRecord(item) ? fromCustomResource(withUsualKeys(item)) : item;
  const foreign = isRecord(document) && whyForeign(document);
  if (foreign) return { outcome: "skipped", notice: skipNotice(document, foreign) };
  if (countValues(document, 0) > INPUT_LIMITS.valuesInResource) {
    const message = `it has more than ${INPUT_LIMITS.valuesInResource} values`;
    return { outcome: "wrong", mistakes: [{ path: [], message, fix: "Split it into several resources." }] };
  }
  const { rest, etag } = takeEtag(document);
  const variables = [...variablesIn(rest)];
  if (variables.length > 0) return { outcome: "template", mistakes: variables };

  const converted = convert(rest, context);
  const result = converted.mistakes ? converted : validate(converted.value);
  if (result.mistakes) return { outcome: "wrong", mistakes: result.mistakes.map(blameVariable) };
  return { outcome: "read", resource: result.value, etag };
}

function countValues(value: unknown, depth: number): number {
  let count = 1;
  if (typeof value === "object" && value !== null && depth <= INPUT_LIMITS.depth)
    for (const each of Array.isArray(value) ? value : Object.values(value)) count += countValues(each, depth + 1);
  return count;
}

function convert(document: unknown, { inList, typed, notice }: ItemContext): Checked<unknown> {
  if (!isRecord(document)) return { value: Array.isArray(document) ? [] : document };
  const typedSpec = (): unknown => withUsualKeys(typed() as Fields).spec;
  if (isMixerKind(document)) {
    const stored = withTypedParams(fromMixer(document), () => fromMixer({ ...document, spec: typedSpec() }));
    return stored.mistakes ? stored : { value: withoutEmptyFields(stored.value, new Set()) };
  }
  if (isForGroup(document)) {
    const kind = DIRECT_KINDS.find(({ documentKind }) => documentKind === document.kind);
    const spec = kind && typedWherePassedOn(document.spec, typedSpec(), jsonSchemaOf(kind.schema).properties?.spec);
    return fromIstio(withoutEmptyFields(spec ? { ...document, spec } : document, RESTRICTING_ANYWHERE));
  }
  const plain = withoutEmptyFields(document, tsbApiOf(document.apiVersion) ? RESTRICTING_ANYWHERE : RESTRICTING_FIELDS);
  if (isTsbKind(plain)) return fromTsb(plain, notice);
  if (plain.apiVersion === API_VERSION) return { value: withoutNamespace(plain) };
  if (!inList || !isCoddiwomple(plain)) return { value: plain };
  const converted = fromCoddiwomple(plain);
  return converted.mistakes ? converted : { value: JSON.parse(JSON.stringify(converted.value)) as unknown };
}

/** What the schema leaves open goes to Istio as kubectl would send it. The rest keeps its text, as the label `1.10` must. */
function typedWherePassedOn(text: unknown, typed: unknown, schema: JsonSchema | undefined): unknown {
  if (!schema) return text;
  if (Object.keys(schema).length === 0) return typed;
  if (Array.isArray(text))
    return text.map((item, index) => typedWherePassedOn(item, (typed as unknown[])[index], schema.items));
  const known = schema.properties;
  if (!isRecord(text) || !known) return text;
  const entries = Object.entries(text).map(([key, field]) => {
    const part = Object.hasOwn(known, camelCase(key)) ? known[camelCase(key)] : undefined;
    return [key, typedWherePassedOn(field, (typed as Fields)[key], part)];
  });
  return Object.fromEntries(entries);
}

function camelCase(key: string): string {
  return key.replace(/_([a-z0-9])/g, (_, letter: string) => letter.toUpperCase());
}

/** Protobuf's JSON takes `jwks_uri` for `jwksUri`. That is rare, so only a document that is refused pays for it. */
function validate(document: unknown): Checked<Resource> {
  const result = validateResource(document);
  const kind = result.mistakes && isRecord(document) ? kindOfDocument(document) : undefined;
  return kind?.apiGroup === undefined ? result : validateResource(inCamelCase(document, jsonSchemaOf(kind.schema)));
}

function inCamelCase(value: unknown, schema: JsonSchema | undefined): unknown {
  if (Array.isArray(value)) return value.map((item) => inCamelCase(item, schema?.items));
  const known = schema?.properties;
  if (!isRecord(value) || !known) return value;
  const entries = Object.entries(value).map(([key, field]) => {
    const camel = camelCase(key);
    const name = Object.hasOwn(known, camel) && !Object.hasOwn(value, camel) ? camel : key;
    return [name, inCamelCase(field, Object.hasOwn(known, name) ? known[name] : undefined)];
  });
  return Object.fromEntries(entries);
}

/** The hub's own etag may stand wherever TSB or Kubernetes has theirs. Theirs mean nothing here, like all that a server adds. */
function takeEtag(document: unknown): { rest: unknown; etag: string | undefined } {
  if (!isRecord(document) || !isRecord(document.metadata)) return { rest: document, etag: undefined };
  const { etag, ...metadata } = document.metadata;
  const { status, ...declared } = document;
  const others = [metadata.resourceVersion, isRecord(document.spec) ? document.spec.etag : undefined];
  return {
    rest: { ...declared, metadata: withoutBookkeeping(metadata) },
    etag: typeof etag === "string" && etag !== "" ? etag : others.find(isEtag),
  };
}

/** Left out, these admit everybody. One that is there but empty is more likely a slip than meant so. */
const RESTRICTING_ANYWHERE = new Set(["from"]);
const RESTRICTING_FIELDS = new Set(["consumers", "providers", "from", "cluster", "network", "labels", "domains"]);

/** A field with no value counts as left out, as in Kubernetes. So does the status that `get` prints. */
function withoutEmptyFields(document: Fields, restricting: ReadonlySet<string>): Fields {
  const clean = (value: unknown, parent: string | undefined, depth: number): unknown => {
    if (depth > INPUT_LIMITS.depth) return null;
    if (Array.isArray(value)) return value.map((item) => clean(item, parent, depth + 1));
    if (!isRecord(value)) return value;
    const holdsLabels = /^(labels|selector|annotations|matchLabels|serviceLabels)$/.test(parent ?? "");
    const entries = Object.entries(value).flatMap(([key, field]): [string, unknown][] => {
      if (parent === undefined && key === "status") return [];
      if (field !== null) return [[key, clean(field, key, depth + 1)]];
      if (holdsLabels) return [[key, ""]];
      const restricts = parent === "rules" ? key === "allow" : restricting.has(key) && parent !== "metadata";
      return restricts ? [[key, null]] : [];
    });
    return Object.fromEntries(entries);
  };
  return clean(document, undefined, 0) as Fields;
}

/** What to call an object that could not be read. */
export function guessKey(item: unknown): string | undefined {
  const document = isRecord(item) ? withUsualKeys(item) : {};
  if (!isRecord(document.metadata)) return undefined;
  const parts = [document.kind, document.metadata.namespace, document.metadata.name].filter(
    (part) => part !== undefined,
  );
  const isPlain = (part: unknown): part is string => typeof part === "string" && /^[\w.-]{1,63}$/.test(part);
  return parts.length > 1 && parts.every(isPlain) ? parts.join("/") : undefined;
}

export function skipNotice(document: Fields, why: string): string {
  return `Skipped ${guessKey(document) ?? "an object"} (${String(document.apiVersion).slice(0, 100)}): it is ${why}.`;
}

/** `kind: List`, or one of an API server's own, such as `ClusterList`. */
export function isList(value: unknown): value is Fields & { kind: string } {
  return isRecord(value) && typeof value.kind === "string" && value.kind.endsWith("List") && "items" in value;
}

/** Unwraps arrays and lists. */
export function* itemsOf(value: unknown, path: FieldPath = [], type?: Fields): Generator<[FieldPath, unknown]> {
  if (path.length > INPUT_LIMITS.depth) {
    yield [path, value];
  } else if (Array.isArray(value)) {
    for (const [index, item] of value.entries()) yield* itemsOf(item, [...path, index], type);
  } else if (isList(value)) {
    // In an API server's own lists, only the list says what its items are.
    const kind = value.kind.slice(0, -"List".length);
    yield* itemsOf(value.items, [...path, "items"], kind ? { apiVersion: value.apiVersion, kind } : undefined);
  } else if (value !== null) {
    yield [path, type && isRecord(value) ? { ...type, ...value } : value];
  }
}
