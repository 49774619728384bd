import { isRecord, nearestName, quoted, type Fields } from "#base";
import { OWN_KINDS } from "../fleet/resource.ts";
import type { Checked, Mistake } from "../fleet/validate.ts";
import { BINDING_KINDS, bindingsKind } from "../kinds/access.ts";
import { GROUP_KINDS } from "../kinds/hierarchy.ts";
import { GROUP_ANNOTATIONS, TSB_ANNOTATION } from "../kinds/istio/fields.ts";
import type { FieldPath } from "../schema/fields.ts";
import { API_VERSION, GROUP_TYPES, type KindInfo } from "../schema/kind.ts";
import { parseFqn, plainName } from "../schema/scope.ts";
import { without } from "./bookkeeping.ts";
import { asTsbMeans } from "./tsb-values.ts";

const PARENTS = ["organization", "tenant", "workspace", "group", "application"] as const;

/** The first label of one of TSB's API groups. The bare `tsb.tetrate.io` is `api`. */
export function tsbApiOf(apiVersion: unknown): string | undefined {
  const match = typeof apiVersion === "string" ? /^(?:(\w+)\.)?(?:tsb|xcp)\.tetrate\.io\/v2$/.exec(apiVersion) : null;
  return match ? (match[1] ?? "api") : undefined;
}

/** Mends `apiversion:` and `Metadata:`, which TSB's own samples have. */
export function withUsualKeys(document: Fields): Fields {
  const usual = (key: string): string =>
    ["apiVersion", "kind", "metadata", "spec", "items", "status"].find(
      (each) => each.toLowerCase() === key.toLowerCase() && !(each in document),
    ) ?? key;
  return Object.fromEntries(Object.entries(document).map(([key, value]) => [usual(key), value]));
}

function kindFor(name: unknown, api: string | undefined): KindInfo | undefined {
  const groupType = GROUP_TYPES.find((type) => type === api);
  if (name === "Group") return groupType && GROUP_KINDS[groupType];
  if (typeof name === "string" && BINDING_KINDS.has(name)) return bindingsKind;
  return OWN_KINDS.find((kind) => kind.name === name && kind.apiGroup !== undefined);
}

export function isTsbKind({ apiVersion, kind }: Fields): boolean {
  return tsbApiOf(apiVersion) !== undefined || (apiVersion === API_VERSION && kindFor(kind, undefined) !== undefined);
}

/** Rewrites one of TSB's objects, however it names its parents, in the one form that Hopwise stores. */
export function fromTsb(document: Fields, notice: (text: string) => void): Checked<Fields> {
  const api = tsbApiOf(document.apiVersion);
  const kind = kindFor(document.kind, api);
  if (!kind) return { mistakes: [unknownKind(document)] };
  if (!isRecord(document.metadata ?? {}) || !isRecord(document.spec ?? {}))
    return { value: { ...document, apiVersion: API_VERSION, kind: kind.name } };

  const given = (document.metadata ?? {}) as Fields;
  const spec = (document.spec ?? {}) as Fields;
  const namer = new Namer(kind, api !== undefined);
  const rest = namer.readMetadata(given);
  for (const [path, fqn] of [
    [["metadata", "fqn"], given.fqn],
    [
      ["metadata", "annotations", `${TSB_ANNOTATION}fqn`],
      isRecord(given.annotations) ? given.annotations[`${TSB_ANNOTATION}fqn`] : undefined,
    ],
    [["spec", "fqn"], spec.fqn],
  ] as const) {
    if (fqn !== undefined && fqn !== "") namer.readFqn(path, fqn);
  }
  const names = kind === bindingsKind ? namer.ofBindings(String(document.kind)) : namer.names;
  if (namer.mistakes.length > 0) return { mistakes: namer.mistakes };

  const isRenamed = typeof given.name === "string" && given.name !== names.name;
  if (isRenamed)
    notice(`${kind.name} ${quoted(given.name)} is read as ${quoted(names.name)}: names are lower-case DNS labels.`);
  const cleaned = withoutIds(api === undefined ? spec : (asTsbMeans(spec) as Fields));
  return {
    value: { ...document, apiVersion: API_VERSION, kind: kind.name, metadata: { ...rest, ...names }, spec: cleaned },
  };
}

function unknownKind({ kind, apiVersion }: Fields): Mistake {
  const kinds = [
    ...OWN_KINDS.flatMap(({ name, apiGroup }) => (apiGroup ? name : [])),
    "Group",
    ...BINDING_KINDS.keys(),
  ];
  const near = typeof kind === "string" ? nearestName(kind, kinds) : undefined;
  return kind === "Group"
    ? {
        path: ["apiVersion"],
        message: `${quoted(apiVersion)} has no Group`,
        fix: `Start it with ${GROUP_TYPES.join(", ")}, as in gateway.tsb.tetrate.io/v2.`,
      }
    : {
        path: ["kind"],
        message: kind === undefined ? "it is missing" : `Hopwise has no kind ${quoted(kind)} of TSB's`,
        fix: `${near ? `Did you mean ${near}?` : "Correct it, or remove the object."} docs/reference/tsb.md lists the kinds.`,
      };
}

/** An export has `fqn` and `etag` in its spec, and in the settings inside it. */
function withoutIds(spec: Fields): Fields {
  const nested = ["defaultTrafficSetting", "defaultSecuritySetting", "settings"].flatMap((key) =>
    isRecord(spec[key]) ? [[key, withoutIds(spec[key])] as const] : [],
  );
  return { ...without(spec, ["fqn", "etag"]), ...Object.fromEntries(nested) };
}

/** Gathers an object's name and parents from wherever they stand, and notes where two places disagree. */
class Namer {
  readonly names: Fields = {};
  readonly mistakes: Mistake[] = [];
  readonly #kind: KindInfo;
  readonly #isLenient: boolean;

  constructor(kind: KindInfo, isLenient: boolean) {
    this.#kind = kind;
    this.#isLenient = isLenient;
  }

  /** Gives the fields that name nothing. */
  readMetadata(metadata: Fields): Fields {
    for (const field of [...PARENTS, "name"]) this.#set(field, metadata[field], ["metadata", field]);
    const rest = without(metadata, [...PARENTS, "name", "fqn", "annotations"]);
    const { annotations = {} } = metadata;
    if (!isRecord(annotations)) return { ...rest, annotations };
    const fields = new Map<string, string>([
      ...PARENTS.map((parent) => [`${TSB_ANNOTATION}${parent}`, parent] as const),
      ...GROUP_TYPES.map((type) => [GROUP_ANNOTATIONS[type], "group"] as const),
    ]);
    for (const [key, field] of fields) {
      const path = ["metadata", "annotations", key];
      const { groupType, name } = this.#kind;
      if (annotations[key] !== undefined && key.endsWith("Group") && groupType && key !== GROUP_ANNOTATIONS[groupType])
        this.mistakes.push({
          path,
          message: `a ${name} stands in a ${groupType} group`,
          fix: `Use ${GROUP_ANNOTATIONS[groupType]}.`,
        });
      else this.#set(field, annotations[key], path);
    }
    const others = without(annotations, [...fields.keys(), `${TSB_ANNOTATION}fqn`]);
    return Object.keys(others).length > 0 ? { ...rest, annotations: others } : rest;
  }

  readFqn(path: FieldPath, fqn: unknown): void {
    if (this.#kind === bindingsKind) return this.#set("fqn", fqn, path);
    const parts = typeof fqn === "string" ? plainName(fqn).split("/") : [];
    if (this.#kind.name === "Role" && parts[0] === "rbac") parts[0] = "roles";
    const expected = [
      ...this.#kind.parents.map((parent) => (parent === "group" ? `${this.#kind.groupType}groups` : `${parent}s`)),
    ];
    if (parts[0] === "organizations" && this.#kind.name !== "Organization")
      this.#set("organization", parts.splice(0, 2)[1], path);
    if (
      parts.length !== 2 * expected.length + 2 ||
      expected.some((collection, index) => parts[2 * index] !== collection)
    ) {
      const example = ["organizations", ...expected, this.#kind.aliases[0]].map((each) => `${each}/NAME`).join("/");
      this.mistakes.push({
        path,
        message: `${quoted(fqn)} is not the name of a ${this.#kind.name}`,
        fix: `Give ${example}, or remove it.`,
      });
      return;
    }
    [...this.#kind.parents, "name"].forEach((field, index) => this.#set(field, parts[2 * index + 1], path));
  }

  /** Bindings are known by what they are for. */
  ofBindings(kindName: string): Fields {
    const { organization, name, fqn } = this.names;
    const parents = BINDING_KINDS.get(kindName);
    const steps = (parents ?? []).map((parent) => {
      const field = parent === "api" ? "name" : parent.endsWith("group") ? "group" : parent;
      const value = this.names[field];
      if (typeof value !== "string" && fqn === undefined)
        this.mistakes.push({
          path: ["metadata", field],
          message: "it is missing",
          fix: "Add it, or name the target in metadata.fqn.",
        });
      return typeof value === "string" ? `${parent}s/${value}` : undefined;
    });
    const named = parents && !steps.includes(undefined) ? steps.join("/") : undefined;
    if (typeof fqn === "string" && named !== undefined && parseFqn(fqn).scope !== named)
      this.mistakes.push({
        path: ["metadata", "fqn"],
        message: `it names another target than a ${kindName} with these parents has`,
        fix: "Make the two agree.",
      });
    const root =
      typeof organization === "string" ? `organizations/${organization}` : named === "" ? "organizations/default" : "";
    const target = fqn ?? (named === undefined ? undefined : [root, named].filter(Boolean).join("/"));
    return Object.fromEntries(
      Object.entries({ name, organization, fqn: target }).filter(([, value]) => value !== undefined),
    );
  }

  #set(field: string, given: unknown, path: FieldPath): void {
    if (given === undefined || (given === "" && field !== "name")) return;
    const value = typeof given === "string" && this.#isLenient ? plainName(given) : given;
    const earlier = this.names[field];
    if (earlier === undefined) this.names[field] = value;
    else if (earlier !== value)
      this.mistakes.push({
        path,
        message: `it gives the ${field} as ${quoted(value)}, and another field gives ${quoted(earlier)}`,
        fix: "Make the two agree.",
      });
  }
}
