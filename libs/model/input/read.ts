import { decodeText, INPUT_LIMITS, isRecord, sameData, UnreadableFile, type Problem } from "#base";
import { resourceKey, type Resource, type ResourceKey } from "../fleet/resource.ts";
import { formatPath, parsePath } from "../fleet/validate.ts";
import type { FieldPath } from "../schema/fields.ts";
import { parseDocuments, type Document } from "./documents.ts";
import { guessKey, readItem } from "./item.ts";
import { helmTemplateIn } from "./templates.ts";

export interface InputFile {
  readonly name: string;
  readonly bytes: Uint8Array;
}

export interface Input {
  readonly resources: Resource[];
  /** By key: the etag that a resource must still have for it to be changed. */
  readonly etags: Map<ResourceKey, string>;
  /** Every mistake in every file. Nothing may be done with the resources unless there is none. */
  readonly problems: Problem[];
  /** What was skipped or renamed. */
  readonly notices: string[];
  /** The files that hold nothing at all. */
  readonly emptyFiles: string[];
  /** Adds the file and line to a problem that was found later, and names only a resource and a field. */
  locate(problem: Problem): Problem;
}

export interface FilePlace {
  readonly file: string;
  readonly lineOf: (path: FieldPath) => number;
}

interface Origin extends FilePlace {
  readonly resource: Resource;
}

interface InputOptions {
  /** Sees each item first. True: it has taken the item, which is then not read as a resource. */
  readonly take?: (item: unknown, place: FilePlace) => boolean;
  /** Where given, a later file's definition replaces an earlier file's, and this hears of it. */
  readonly redefined?: (problem: Problem) => void;
}

const TOO_MANY_MISTAKES: Problem = {
  message: `there are more than ${INPUT_LIMITS.mistakes} mistakes, and the rest was not read`,
  fix: "Check that this is the right input, and mend those above first.",
};

export function readResources(sources: Iterable<InputFile>, { take, redefined }: InputOptions = {}): Input {
  const origins = new Map<string, Origin>();
  const etags = new Map<ResourceKey, string>();
  const problems: Problem[] = [];
  const notices: string[] = [];
  const emptyFiles: string[] = [];

  const add = (origin: Origin, etag: string | undefined): void => {
    const object = resourceKey(origin.resource);
    const first = origins.get(object);
    if (etag !== undefined) etags.set(object, etag);
    if (!first) origins.set(object, origin);
    else if (!sameData(first.resource, origin.resource)) {
      const problem = {
        file: origin.file,
        line: origin.lineOf([]),
        object,
        field: "metadata.name",
        message: `it is defined differently at ${first.file}:${first.lineOf([])}`,
        fix: "Keep one of the two, or rename one. If one is meant to follow the other, apply the files one by one.",
      };
      if (!redefined || first.file === origin.file) return void problems.push(problem);
      redefined(problem);
      origins.set(object, origin);
    }
  };

  for (const { name: file, bytes } of sources) {
    const found: Problem[] = [];
    const variables = new Map<string, Problem>();
    let isEmpty = true;
    documents: for (const document of documentsOf(file, bytes, problems)) {
      for (const [at, item] of itemsOf(document.value, [])) {
        isEmpty = false;
        if (problems.length + found.length > INPUT_LIMITS.mistakes) break documents;
        const lineOf = (path: FieldPath): number => document.lineOf([...at, ...path]);
        if (take?.(item, { file, lineOf })) continue;
        const notice = (text: string): void => void notices.push(`${file}:${lineOf([])}: ${text}`);
        const reading = readItem(item, { inList: at.length > 0, typed: () => document.typedAt(at), notice });
        if (reading.outcome === "read") add({ resource: reading.resource, file, lineOf }, reading.etag);
        for (const { path, message, fix } of "mistakes" in reading ? reading.mistakes : []) {
          const problem = {
            file,
            line: lineOf(path),
            object: guessKey(item),
            field: formatPath(path) || undefined,
            message,
            fix,
          };
          if (reading.outcome === "wrong") found.push(problem);
          else if (!variables.has(message)) variables.set(message, problem);
        }
      }
    }
    if (isEmpty) emptyFiles.push(file);
    for (const problem of [...variables.values(), ...found].sort((a, b) => (a.line ?? 0) - (b.line ?? 0)))
      problems.push(problem);
    if (problems.length > INPUT_LIMITS.mistakes) break;
  }

  return {
    resources: Array.from(origins.values(), ({ resource }) => resource),
    etags,
    problems: withinLimit(problems),
    notices,
    emptyFiles,
    locate(problem) {
      const origin = origins.get(problem.object ?? "");
      return origin ? { ...problem, file: origin.file, line: origin.lineOf(parsePath(problem.field ?? "")) } : problem;
    },
  };
}

/** The same checks, for resources that are already data, as in a request to the API. */
export function readValues(values: readonly unknown[]): Omit<Input, "locate" | "emptyFiles"> {
  const resources = new Map<string, Resource>();
  const etags = new Map<ResourceKey, string>();
  const problems: Problem[] = [];
  const notices: string[] = [];
  const items = values.flatMap((value) =>
    isList(value) && Array.isArray(value.items) ? (value.items as unknown[]) : [value],
  );
  for (const [index, value] of items.entries()) {
    if (problems.length > INPUT_LIMITS.mistakes) break;
    const object = guessKey(value) ?? `resources[${index}]`;
    const reading = readItem(value, { inList: true, typed: () => value, notice: (text) => notices.push(text) });
    for (const { path, message, fix } of "mistakes" in reading ? reading.mistakes : []) {
      problems.push({ object, field: formatPath(path) || undefined, message, fix });
    }
    if (reading.outcome !== "read") continue;
    const key = resourceKey(reading.resource);
    const first = resources.get(key);
    if (reading.etag !== undefined) etags.set(key, reading.etag);
    if (!first) resources.set(key, reading.resource);
    else if (!sameData(first, reading.resource))
      problems.push({ object, message: "it is defined twice, differently", fix: "Keep one." });
  }
  return { resources: [...resources.values()], etags, problems: withinLimit(problems), notices };
}

function withinLimit(problems: Problem[]): Problem[] {
  const { mistakes } = INPUT_LIMITS;
  return problems.length > mistakes ? [...problems.slice(0, mistakes), TOO_MANY_MISTAKES] : problems;
}

function documentsOf(file: string, bytes: Uint8Array, problems: Problem[]): Document[] {
  let text = "";
  try {
    return parseDocuments((text = decodeText(bytes)));
  } catch (error) {
    if (!(error instanceof UnreadableFile)) throw error;
    const { line, message, fix } = helmTemplateIn(text) ?? error;
    problems.push({ file, line, message, fix });
    return [];
  }
}

function isList(value: unknown): value is { items: unknown } {
  return isRecord(value) && value.kind === "List" && "items" in value;
}

/** Unwraps arrays and `kind: List`. */
function* itemsOf(value: unknown, path: FieldPath): Generator<[FieldPath, unknown]> {
  if (Array.isArray(value)) {
    for (const [index, item] of value.entries()) yield* itemsOf(item, [...path, index]);
  } else if (isList(value)) {
    yield* itemsOf(value.items, [...path, "items"]);
  } else if (value !== null) {
    yield [path, value];
  }
}
