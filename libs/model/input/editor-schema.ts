import { z } from "zod";
import { API_VERSION, type Trait } from "../schema/kind.ts";

type Json = z.core.JSONSchema.BaseSchema;

export interface SchemaKind {
  readonly name: string;
  readonly summary: string;
  readonly schema: z.ZodType;
  readonly apiGroup?: string;
  readonly traits?: readonly Trait[];
  /** Only Istio's kinds have one. */
  readonly documentKind?: string;
}

/**
 * For a document of a file, in draft 7, which editors know best. It has the fields, their types and their words. What
 * only the reader can tell, and documents of other kinds, pass.
 */
export function editorSchemaOf(kinds: readonly SchemaKind[]): Json {
  const described = kinds.map((kind) => ({ kind, schema: writtenForm(kind) }));
  const own = described.filter(({ schema }) => fieldOf(schema, "apiVersion").const === API_VERSION);
  const ownNames = own.map(({ kind }) => kind.name);
  const rules = described.flatMap(({ kind, schema }): Json[] => {
    const [apiVersion, name] = [fieldOf(schema, "apiVersion").const, kind.documentKind ?? kind.name];
    const whole = { $ref: `#/definitions/${kind.name}` };
    const spec = { properties: { spec: { $ref: `${whole.$ref}/properties/spec` } } };
    if (kind.documentKind) return [when({ pattern: `^${kind.apiGroup}/` }, name, spec)];
    const ours = when({ const: apiVersion }, name, whole);
    if (!kind.apiGroup?.endsWith("tetrate.io")) return [ours];
    // TSB's files name an object's parents in many ways, so only the spec is checked there.
    const isGroup = kind.traits?.includes("group");
    return [ours, when({ const: `${kind.apiGroup}/v2` }, isGroup ? "Group" : name, spec)];
  });
  const [only] = kinds.length === 1 ? described : [];
  return {
    $schema: "http://json-schema.org/draft-07/schema#",
    title: only ? `Hopwise: ${only.kind.name}` : "Hopwise",
    items: { $ref: "#" },
    properties: { apiVersion: { type: "string", examples: [API_VERSION] }, items: { items: { $ref: "#" } } },
    allOf: [
      ...(own.length > 0
        ? [when({ const: API_VERSION }, undefined, { properties: { kind: { enum: ownNames } } })]
        : []),
      ...rules,
    ],
    definitions: Object.fromEntries(described.map(({ kind, schema }) => [kind.name, schema])),
  };
}

function when(apiVersion: Json, kind: string | undefined, then: Json): Json {
  const properties = { apiVersion, ...(kind !== undefined && { kind: { const: kind } }) };
  return { if: { type: "object", properties, required: Object.keys(properties) }, then };
}

function fieldOf({ properties }: Json, name: string): Json {
  const field = properties?.[name];
  return typeof field === "object" ? field : {};
}

export function writtenForm({ schema, summary, apiGroup }: SchemaKind): Json {
  const { $schema, ...json } = z.toJSONSchema(schema, {
    target: "draft-7",
    io: "input",
    unrepresentable: "any",
    override: ({ zodSchema, jsonSchema }) => widen(zodSchema, jsonSchema),
  });
  const [metadata, spec] = [fieldOf(json, "metadata"), fieldOf(json, "spec")];
  if (!metadata.properties) return { description: summary, ...json };
  // What `hopwise get`, kustomize and TSB's exports add.
  const text: Json = { type: "string" };
  const ids: Record<string, Json> = apiGroup === undefined ? { etag: text } : { etag: text, fqn: text };
  return {
    description: summary,
    ...json,
    properties: {
      ...json.properties,
      metadata: { ...metadata, properties: { ...ids, namespace: text, ...metadata.properties } },
      spec: apiGroup === undefined ? spec : { ...spec, properties: { ...ids, ...spec.properties } },
      status: {},
    },
    required: (json.required ?? []).filter((name) => name !== "spec" || spec.required !== undefined),
  };
}

/** From the form that is stored to those that may be written. */
function widen({ _zod: { def } }: z.core.$ZodTypes, json: Json): void {
  const support = json["x-hopwise-support"] as { level: string; note: string } | undefined;
  if (support) json.description = support.note;
  if (support?.level === "refused") json.not = {};
  // The reader takes every scalar as text, so `version: 2` is a label, and a quoted port is a port.
  if (def.type === "string" && json.type === "string") Object.assign(json, { type: ["string", "number", "boolean"] });
  if (def.type === "number" && typeof json.type === "string")
    Object.assign(json, { type: [json.type, "string"], pattern: "^[-+]?[0-9.]+$" });
  if (def.type !== "pipe" || !(def.in instanceof z.core.$ZodTransform)) return;

  // What a conversion makes of a sample shows which shorthand it reads.
  const { transform } = def.in._zod.def;
  const convert = (value: unknown): unknown => transform(value, { value, issues: [] });
  const forms: Json[] = [];
  if (typeof convert("word") === "object") forms.push({ type: ["string", "number"] });
  else if (convert("on") === true)
    forms.push({ type: "string", pattern: anyCase("true false yes no on off".split(" ")) });
  else if (json.enum && convert("word") === "WORD") forms.push({ type: "string", pattern: anyCase(json.enum) });
  if (convert({}) === true) forms.push({ type: "object" });
  if (typeof convert("NOT_FOUND") === "number") forms.push({ type: "string", pattern: "^[A-Z_]+$" });
  if (forms.length === 0) return;
  const usual = { ...json };
  for (const key of Object.keys(json)) delete json[key];
  json.anyOf = [usual, ...forms];
}

/** JSON Schema's patterns have no flags. */
function anyCase(words: readonly unknown[]): string {
  const escaped = words.map((word) => String(word).replace(/[$()*+.?[\\\]^{|}]/g, "\\$&"));
  const letters = escaped.join("|").replace(/[a-z]/gi, (letter) => `[${letter.toUpperCase()}${letter.toLowerCase()}]`);
  return `^(${letters})$`;
}
