import { z } from "zod";
import { checked, checkedText, choice, distinctList, shortText } from "../../schema/fields.ts";
import { defineKind, description } from "../../schema/kind.ts";
import { anyCaseFields, atMost, dottedName, expression, ruleHeaderName, VALUE_TYPES } from "./fields.ts";

const attributeName = checkedText(
  (text) =>
    text.length <= 128 && /^[a-z]\w*([.-][a-z]\w*)*$/i.test(text) && !/^(true|false)$|(^|\.)output\./.test(text),
  "an attribute's name",
  "Use words with dots or hyphens between them, such as team.name. `output` is for what adapters answer.",
);

export const attributeManifestKind = defineKind({
  name: "AttributeManifest",
  bearsOn: "rules",
  aliases: ["attributemanifests"],
  summary: "Declares the attributes that attribute generators add, with their types.",
  parents: ["namespace"],
  metadata: { name: dottedName },
  spec: anyCaseFields({
    name: shortText.optional(),
    revision: shortText.optional(),
    attributes: atMost(
      1000,
      z.record(
        attributeName,
        anyCaseFields({ valueType: choice(...VALUE_TYPES), description: description.optional() }),
      ),
    ),
  }),
});

const action = anyCaseFields({
  handler: dottedName.describe(
    "`NAME`, `NAME.KIND` where the kind is the adapter or template, or either with `.NAMESPACE` after it. While it or an instance is absent, a check refuses what its rule matches, with the finding `rule-waits`.",
  ),
  instances: distinctList(dottedName, { instance: (each) => each })
    .min(1)
    .max(64),
  name: checkedText(
    (text) => /^[A-Za-z]\w{0,62}$/.test(text),
    "a name for an action",
    "Start with a letter, and use letters, digits and underscores.",
  )
    .optional()
    .describe("Header operations read its adapter's answer as `NAME.output.FIELD`."),
});

const headerOperation = checked(
  anyCaseFields({
    name: ruleHeaderName(),
    values: z
      .array(expression)
      .max(16)
      .optional()
      .describe("An empty one is left out, and characters outside printable ASCII are percent-encoded."),
    operation: choice("REPLACE", "REMOVE", "APPEND").optional(),
  }),
  ({ values, operation }, complain) => {
    if (operation !== "REMOVE" && !values?.length)
      complain(["values"], "it has no value", "Give one, or set `operation: REMOVE`.");
  },
);

export const ruleKind = defineKind({
  name: "Rule",
  bearsOn: "rules",
  aliases: ["rules"],
  summary: "Gives instances to handlers for each event of the hub, or each call between workloads, that it matches.",
  parents: ["namespace"],
  metadata: { name: dottedName },
  spec: anyCaseFields({
    match: expression.optional(),
    actions: distinctList(action, { name: (each) => each.name ?? each })
      .max(64)
      .optional(),
    requestHeaderOperations: z
      .array(headerOperation)
      .max(16)
      .optional()
      .describe(
        "Edit headers or gRPC metadata for later rules and their adapters. A rule with no action that reads only attributes of a `call` applies first, to every authenticated call, and can set `traceparent` for the hub's trace. Any other applies to a change that it matches, after the checks. Credentials, and headers that the hub depends on, cannot be edited.",
      ),
    responseHeaderOperations: z
      .array(headerOperation)
      .max(16)
      .optional()
      .describe("Likewise for the answer. Those for a change come only if it is written."),
  }),
});

export type RuleSpec = z.infer<typeof ruleKind.schema>["spec"];
