import { isRecord, nearestName, quoted, type Problem } from "#base";
import { compile, type Declaration, type Expression, type Vocabulary } from "../expression/compile.ts";
import { ALWAYS, type Attributes, type Occasions } from "../expression/compiled-term.ts";
import { ExpressionError, type Value, type ValueType } from "../expression/values.ts";
import { formatPath } from "../fleet/validate.ts";
import type { InstanceSpec, TemplateName } from "../kinds/rules/instance.ts";
import type { FieldPath } from "../schema/fields.ts";
import { BUILT_IN, TRAFFIC } from "./manifest.ts";

export type Variety = "generator" | "check" | "quota" | "report";

const VARIETIES: Readonly<Record<TemplateName, Variety>> = {
  attributes: "generator",
  checknothing: "check",
  listentry: "check",
  authorization: "check",
  quota: "quota",
  metric: "report",
  logentry: "report",
  reportnothing: "report",
};

/** Any other field of a template takes any type. */
const FIELD_TYPES: readonly [RegExp, ValueType][] = [
  [/^timestamp$/, "TIMESTAMP"],
  [/^(severity|monitoredResourceType|(subject|action)\.\w+)$/, "STRING"],
];

export interface Instance {
  /** namespace/name */
  readonly name: string;
  readonly spec: InstanceSpec;
  readonly template: TemplateName;
  readonly variety: Variety;
  /** By path, such as `dimensions.cluster`. */
  readonly fields: ReadonlyMap<string, Expression>;
  /** By the attribute that each gives. */
  readonly bindings: ReadonlyMap<string, Expression>;
  readonly occasions: Occasions;
}

/** Notes the mistakes in one resource. */
export class Checker {
  readonly object: string;
  readonly problems: Problem[] = [];

  constructor(object: string) {
    this.object = object;
  }

  complain(path: FieldPath, message: string, fix: string): void {
    this.problems.push({ object: this.object, field: formatPath(["spec", ...path]), message, fix });
  }

  attempt<T>(path: FieldPath, work: () => T): T | undefined {
    try {
      return work();
    } catch (error) {
      if (!(error instanceof ExpressionError)) throw error;
      this.complain(path, error.message, error.fix);
      return undefined;
    }
  }
}

/** Adds the names under a prefix, which stand for what an adapter answers. */
export function withOutputs(vocabulary: Vocabulary, prefixes: readonly string[], type: ValueType): Vocabulary {
  const output: Declaration = { type, occasions: ALWAYS };
  return {
    get: (name) => (prefixes.some((prefix) => name.startsWith(prefix)) ? output : vocabulary.get(name)),
    keys: () => vocabulary.keys(),
  };
}

function* leavesOf(value: unknown, path: string[] = []): Generator<[string[], string]> {
  if (typeof value === "string") yield [path, value];
  for (const [key, field] of isRecord(value) ? Object.entries(value) : []) yield* leavesOf(field, [...path, key]);
}

/** False for what a generator gives. */
export function isObserved(name: string, vocabulary: Vocabulary): boolean {
  return BUILT_IN.has(name) || vocabulary.get(name)?.occasions === TRAFFIC;
}

export function compileInstance(name: string, spec: InstanceSpec, all: Vocabulary, checker: Checker): Instance {
  const template = spec.compiledTemplate;
  const variety = VARIETIES[template];
  // Generators run side by side, so none sees what another gives.
  const observed: Vocabulary = {
    get: (each) => (isObserved(each, all) ? all.get(each) : undefined),
    keys: () => BUILT_IN.keys(),
  };
  const vocabulary = variety === "generator" ? observed : all;
  const fields = new Map<string, Expression>();
  let occasions = ALWAYS;
  for (const [path, source] of leavesOf(spec.params)) {
    const field = path.join(".");
    const type = variety === "generator" ? undefined : FIELD_TYPES.find(([pattern]) => pattern.test(field))?.[1];
    const expression = checker.attempt(["params", ...path], () => compile(source, vocabulary, type));
    if (expression) fields.set(field, expression);
    occasions &= expression?.occasions ?? ALWAYS;
  }
  const bindings = new Map<string, Expression>();
  for (const [attribute, source] of "attributeBindings" in spec ? Object.entries(spec.attributeBindings) : []) {
    const path = ["attributeBindings", attribute];
    const type = all.get(attribute)?.type;
    if (isObserved(attribute, all)) {
      checker.complain(
        path,
        `${attribute} is the hub's own`,
        "Declare another in an attributemanifest, and bind that.",
      );
    } else if (!type) {
      const near = nearestName(attribute, all.keys());
      const fix = `Declare it in an attributemanifest.${near ? ` Or did you mean ${near}?` : ""}`;
      checker.complain(path, `there is no attribute ${quoted(attribute)}`, fix);
    } else {
      const expression = checker.attempt(path, () => compile(source, withOutputs(observed, ["output."], type), type));
      if (expression) bindings.set(attribute, expression);
    }
  }
  return { name, spec, template, variety, fields, bindings, occasions };
}

export type FieldValues = Readonly<Record<string, Value>>;

export function valuesOf({ fields }: Instance, attributes: Attributes): FieldValues {
  const values: Record<string, Value> = {};
  for (const [field, { evaluate }] of fields) values[field] = evaluate(attributes);
  return values;
}
