// Folders of resources also hold the files of Helm, kustomize and much else. Only one with no trace of a resource is skipped.
import { basename, dirname, join, normalize, sep } from "node:path";
import { decodeText, fromYaml, isRecord, type Fields } from "#base";
import { kindOfDocument } from "../fleet/resource.ts";
import { withUsualKeys } from "./tsb.ts";

export interface InputFile {
  readonly name: string;
  readonly bytes: Uint8Array;
  /** Nobody has named it: it was found in a folder. */
  readonly inFolder?: boolean;
}

export interface ToolFile {
  /** A clause about the file. */
  readonly why: string;
  /** Where it may stand for resources all the same: what to do before anything is pruned. */
  readonly doubt?: string;
  /** It holds parts of objects, which no other reader may take for whole ones either. */
  readonly isPartial?: boolean;
}

export const BUILD_FIRST = "Give Hopwise what kustomize makes of it: kubectl kustomize FOLDER | hopwise COMMAND -f -";
const MOVE_IT = "Mend it, move it, or name only Hopwise's files and folders with -f.";

const KUSTOMIZATION = /^kustomization(\.ya?ml)?$/i;
const KNOWN_NAMES: readonly (readonly [tool: string, name: RegExp])[] = [
  ["Helm", /^(Chart|requirements|helmfile|(.*[-_.])?values([-_.].*)?)\.(ya?ml|json)$/],
  ["Compose", /^(docker-)?compose([-.].*)?\.ya?ml$/],
  ["another tool", /^(package(-lock)?|tsconfig|renovate|mkdocs|Taskfile|cloudbuild|azure-pipelines)\.(ya?ml|json)$/],
];

const OWN_API = /hopwise|tsb\.|xcp\.tetrate\.io\/v2|config\.istio\.io/i;
const API_VERSIONS = /\bapiVersion["']?[ \t]*:[ \t]*([^\s,]*)/gi;
const KINDS = /\bkind["']?[ \t]*:[ \t]*["']?(\w+)/gi;
const TEMPLATE = /\{\{|\{%|%\{|\$\{|\$[A-Z]/;
const CODDIWOMPLE_FIELDS = ["address", "backends", "dns_prefixes", "kubeconfig_path", "kubeconfig_context"];

export class ToolFiles {
  readonly #charts: readonly string[];
  readonly #patches: ReadonlySet<string>;

  constructor(sources: readonly InputFile[]) {
    const charts = sources.filter(({ name }) => basename(name) === "Chart.yaml");
    this.#charts = charts.map(({ name }) => join(dirname(name), "templates") + sep);
    this.#patches = new Set(sources.filter(({ name }) => KUSTOMIZATION.test(basename(name))).flatMap(patchesOf));
  }

  /** It is part of a resource, and would be taken for the whole. */
  isPatchOfResource({ name, inFolder = false }: InputFile, text: string): boolean {
    return inFolder && this.#patches.has(normalize(name)) && mentionsResource(text);
  }

  /** `items` are absent where the text is not YAML. */
  recognize({ name, inFolder }: InputFile, text: string, items: readonly unknown[] | undefined): ToolFile | undefined {
    const [first] = items ?? [];
    if (KUSTOMIZATION.test(basename(name)) && items?.length === 1 && isRecord(first) && !isOwnApi(first.apiVersion))
      return onlyListsFiles(first)
        ? { why: "it is for kustomize" }
        : { why: "it is for kustomize, and what it adds or changes is left out", doubt: BUILD_FIRST };
    if (inFolder && this.#patches.has(normalize(name))) return { why: "it is a patch for kustomize", isPartial: true };
    const isInChart = inFolder && this.#charts.some((folder) => normalize(name).startsWith(folder));
    if (isInChart && text.includes("{{") && !mentionsResource(text))
      return { why: "it is a Helm template, and names none of Hopwise's kinds", isPartial: true };
    if (items ? items.some(hasHead) : mentionsResource(text)) return undefined;
    const [tool] = KNOWN_NAMES.find(([, form]) => form.test(basename(name))) ?? [];
    if (tool) return { why: `it is for ${tool}` };
    if (!inFolder || /^(clusters|services)\.json$/.test(basename(name))) return undefined;
    if (items) return items.some(isHeadless) ? undefined : { why: "it holds no resource", doubt: MOVE_IT };

    if (TEMPLATE.test(text)) return { why: "it is a template, and names none of Hopwise's kinds", doubt: MOVE_IT };
    return /\b(apiVersion|kind|metadata|dns_prefixes|backends)\b/i.test(text)
      ? undefined
      : { why: "it is not plain YAML or JSON, and has no trace of a resource", doubt: MOVE_IT };
  }
}

function isOwnApi(apiVersion: unknown): boolean {
  return typeof apiVersion === "string" && OWN_API.test(apiVersion);
}

/** It says what it is, so the reader of objects decides. */
function hasHead(item: unknown): boolean {
  const { apiVersion, kind } = isRecord(item) ? withUsualKeys(item) : {};
  return isOwnApi(apiVersion) || (kind !== undefined && (apiVersion !== undefined || !!kindOfDocument({ kind })));
}

/** What is left of a resource that has lost its first lines or its last, or an item of Coddiwomple's. */
function isHeadless(item: unknown): boolean {
  if (!isRecord(item)) return false;
  const fields = withUsualKeys(item);
  const keys = Object.keys(fields);
  return (
    (isRecord(fields.metadata) && "name" in fields.metadata) ||
    // A spec alone is as a rule for `kubectl patch`.
    (keys.some((key) => key !== "spec") && keys.every((key) => /^(apiVersion|kind|metadata|spec|status)$/.test(key))) ||
    ("name" in fields && CODDIWOMPLE_FIELDS.some((key) => key in fields))
  );
}

/** For a text that is no whole resource. A kind such as Role counts only where no apiVersion says whose it is. */
function mentionsResource(text: string): boolean {
  const versions = Array.from(text.matchAll(API_VERSIONS), ([, version = ""]) => version);
  if (versions.some(isOwnApi) || /tsb\.tetrate\.io\/\w+Group/.test(text)) return true;
  const kinds = Array.from(text.matchAll(KINDS), ([, kind]) => kind);
  return (
    kinds.includes("GlobalService") ||
    (!versions.some((version) => /v\d/.test(version)) && kinds.some((kind) => kindOfDocument({ kind })))
  );
}

/** Then reading the folder gives what kustomize would, or more. */
function onlyListsFiles({ apiVersion, kind, resources, ...rest }: Fields): boolean {
  const isInside = (path: unknown): boolean => typeof path === "string" && !/^\/|\.\.|:|\.git|^github\.com/.test(path);
  return Object.keys(rest).length === 0 && (!Array.isArray(resources) || resources.every(isInside));
}

function patchesOf({ name, bytes }: InputFile): string[] {
  let kustomization: unknown;
  try {
    kustomization = fromYaml(decodeText(bytes));
  } catch {
    // Its fault is reported when its turn comes.
    return [];
  }
  const { patches, patchesStrategicMerge, patchesJson6902 } = isRecord(kustomization) ? kustomization : {};
  return [patches, patchesStrategicMerge, patchesJson6902].flat().flatMap((patch) => {
    const path = isRecord(patch) ? patch.path : patch;
    return typeof path === "string" ? [join(dirname(name), path)] : [];
  });
}
