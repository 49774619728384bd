// Writes the CustomResourceDefinitions of the hub's chart: npm run generate
import { writeFileSync } from "node:fs";
import { dump } from "js-yaml";
import type { z } from "zod";
import { CUSTOM_KINDS, type CustomKind } from "../libs/model/input/custom-resource.ts";
import { writtenForm } from "../libs/model/input/editor-schema.ts";

type Json = z.core.JSONSchema.BaseSchema;

const OPEN = { "x-kubernetes-preserve-unknown-fields": true };
const asSchema = (value: unknown): Json => (typeof value === "object" && value !== null ? (value as Json) : {});
const typeOf = ({ type }: Json): string | undefined => [type as string | string[] | undefined].flat()[0];

/**
 * The API server silently drops nulls, and the fields that a schema lacks. A misspelt or empty `consumers` would then
 * admit everybody, so both are kept, for the hub to refuse.
 */
function structural(schema: Json): object {
  const [usual = schema, ...others] = (schema.anyOf ?? schema.oneOf ?? []).map(asSchema);
  const description = schema.description ?? usual.description;
  const common = { ...(description && { description }), nullable: true };
  if (schema.not) return { ...common, ...OPEN };
  const type = typeOf(usual);
  if (type === "boolean") return { ...common, type };
  const hasOneType = type !== undefined && others.every((each) => typeOf(each) === type);
  if (type === "object" || (type === "array" && hasOneType)) {
    const inside = type === "object" ? fieldsOf([usual, ...others]) : { items: structural(asSchema(usual.items)) };
    // A shorthand has no type that a structural schema can name.
    return { ...common, ...(hasOneType ? { type } : OPEN), ...inside };
  }
  if (!hasOneType) return { ...common, ...OPEN };
  const words = others.every((each) => each.pattern) ? usual.enum?.map(String) : undefined;
  const { minimum, maximum, maxLength } = usual;
  const anyCase = others.length > 0 ? (words ?? []).map((word) => word.toLowerCase()) : [];
  const limits = { minimum, maximum, maxLength, enum: words && [...new Set([...words, ...anyCase])] };
  return { ...common, type, ...(others.length === 0 || words ? limits : {}) };
}

/** Of a union, the fields of all its forms. */
function fieldsOf(forms: readonly Json[]): object {
  const objects = forms.filter((each) => typeOf(each) === "object");
  const [{ additionalProperties, required } = {}] = objects;
  const fields = objects.flatMap(({ properties = {} }) => Object.entries(properties));
  if (fields.length === 0)
    return typeOf(asSchema(additionalProperties)) === undefined || objects.length < forms.length
      ? OPEN
      : { additionalProperties: structural(asSchema(additionalProperties)) };
  const properties = fields.map(([name, field]) => {
    const isDisputed = fields.some(([other, its]) => other === name && JSON.stringify(its) !== JSON.stringify(field));
    return [name, structural(isDisputed ? {} : asSchema(field))] as const;
  });
  return { ...OPEN, properties: Object.fromEntries(properties), required: objects.length === 1 ? required : undefined };
}

const [text, number] = [{ type: "string" }, { type: "integer", format: "int64" }];
const STATUS = {
  type: "object",
  // Flux takes a resource with no status for a healthy one.
  default: { observedGeneration: -1 },
  properties: {
    observedGeneration: number,
    applied: {
      description: "The last version that the hub took: its digest, and the hub's etag and revision for it.",
      type: "object",
      properties: { digest: text, etag: text, revision: number },
    },
    conditions: {
      description: "Accepted: the hub has this version. Ready: so has every cluster that it changes.",
      type: "array",
      "x-kubernetes-list-type": "map",
      "x-kubernetes-list-map-keys": ["type"],
      items: {
        type: "object",
        required: ["type", "status", "reason", "message", "lastTransitionTime"],
        properties: {
          type: text,
          status: { ...text, enum: ["True", "False", "Unknown"] },
          reason: text,
          message: text,
          observedGeneration: number,
          lastTransitionTime: { ...text, format: "date-time" },
        },
      },
    },
  },
};

const column = (name: string, condition: string, field: string): object => ({
  name,
  type: "string",
  jsonPath: `.status.conditions[?(@.type=="${condition}")].${field}`,
});

function definitionOf({ apiVersion, kind, plural, isNamespaced, own }: CustomKind): object {
  const [group, version] = apiVersion.split("/");
  const spec = structural(asSchema(writtenForm(own).properties?.spec));
  return {
    apiVersion: "apiextensions.k8s.io/v1",
    kind: "CustomResourceDefinition",
    metadata: {
      name: `${plural}.${group}`,
      labels: { "app.kubernetes.io/part-of": "hopwise" },
      // Deleting a CRD deletes its resources.
      annotations: { "helm.sh/resource-policy": "keep", "argocd.argoproj.io/sync-options": "Prune=false,Delete=false" },
    },
    spec: {
      group,
      names: { kind, plural, singular: kind.toLowerCase(), categories: ["hopwise"] },
      scope: isNamespaced ? "Namespaced" : "Cluster",
      versions: [
        {
          name: version,
          served: true,
          storage: true,
          subresources: { status: {} },
          additionalPrinterColumns: [
            column("Accepted", "Accepted", "status"),
            column("Ready", "Ready", "status"),
            column("Reason", "Ready", "reason"),
            { name: "Age", type: "date", jsonPath: ".metadata.creationTimestamp" },
            { ...column("Message", "Ready", "message"), priority: 1 },
          ],
          schema: {
            openAPIV3Schema: {
              description: own.summary,
              type: "object",
              ...OPEN,
              properties: { spec, status: STATUS },
            },
          },
        },
      ],
    },
  };
}

const documents = CUSTOM_KINDS.map((kind) =>
  dump(JSON.parse(JSON.stringify(definitionOf(kind))), { lineWidth: -1, flowLevel: 9 }),
);
writeFileSync(
  new URL("helm/hopwise-hub/definitions.yaml", import.meta.url),
  ["# Generated by `npm run generate`. Do not edit.\n", ...documents].join("---\n"),
);
