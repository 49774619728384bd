import { INPUT_LIMITS, sameData, type Problem } from "#base";
import { resourceKey, type Resource, type ResourceKey } from "../fleet/resource.ts";
import { formatPath, parsePath } from "../fleet/validate.ts";
import { readFile, type FileReading, type FileOrigin, type Taker } from "./file.ts";
import { guessKey, isList, itemsOf, readItem } from "./item.ts";
import { ToolFiles, type InputFile } from "./tool-files.ts";

export interface Input {
  readonly resources: Resource[];
  /** By key: the etag that a resource must still have for it to be changed. */
  readonly etags: Map<ResourceKey, string>;
  /** Every mistake in every file. Nothing may be done with the resources unless there is none. */
  readonly problems: Problem[];
  /** What was skipped or renamed. */
  readonly notices: string[];
  /** What was skipped, though it may stand for resources. Nothing may be pruned unless there is none. */
  readonly doubts: Problem[];
  /** The files that hold nothing at all. */
  readonly emptyFiles: string[];
  /** Adds the file and line to a problem that was found later, and names only a resource and a field. */
  locate(problem: Problem): Problem;
}

interface InputOptions {
  /** For the resources that name none. */
  readonly namespace?: string | undefined;
  readonly take?: Taker;
  /** Where given, a later file's definition replaces an earlier file's, and this hears of it. */
  readonly redefined?: (problem: Problem) => void;
}

const TOO_MANY_MISTAKES: Problem = {
  message: `there are more than ${INPUT_LIMITS.mistakes} mistakes, and the rest was not read`,
  fix: "Check that this is the right input, and mend those above first.",
};

export function readResources(sources: readonly InputFile[], { take, redefined, namespace }: InputOptions = {}): Input {
  const origins = new Map<string, FileOrigin>();
  const etags = new Map<ResourceKey, string>();
  const problems: Problem[] = [];

  const add = (origin: FileOrigin): void => {
    const object = resourceKey(origin.resource);
    const first = origins.get(object);
    if (origin.etag !== undefined) etags.set(object, origin.etag);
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

  const tools = new ToolFiles(sources);
  const readings = new Map<InputFile, FileReading>();
  for (const source of sources) {
    const reading = readFile(source, tools, take, namespace);
    readings.set(source, reading);
    reading.origins.forEach(add);
    for (const problem of reading.problems.slice(0, INPUT_LIMITS.mistakes + 1)) problems.push(problem);
    // Twice the limit, so that no single file keeps the others from being read.
    if (problems.length > 2 * INPUT_LIMITS.mistakes) break;
  }

  return {
    resources: Array.from(origins.values(), ({ resource }) => resource),
    etags,
    problems: withinLimit(problems),
    notices: [...readings.values()].flatMap(({ notices }) => notices),
    doubts: [...readings.values()].flatMap(({ doubts }) => doubts),
    emptyFiles: [...readings].flatMap(([{ name }, { isEmpty }]) => (isEmpty ? [name] : [])),
    locate(problem) {
      const origin = origins.get(problem.object ?? "");
      return origin ? { ...problem, file: origin.file, line: origin.lineOf(parsePath(problem.field ?? "")) } : problem;
    },
  };
}

/** The same checks, for resources that are already data, as in a request to the API. */
export function readValues(values: readonly unknown[]): Omit<Input, "locate" | "emptyFiles" | "doubts"> {
  const resources = new Map<string, Resource>();
  const etags = new Map<ResourceKey, string>();
  const problems: Problem[] = [];
  const notices: string[] = [];
  const items = values.flatMap((value) => (isList(value) ? Array.from(itemsOf(value), ([, item]) => item) : [value]));
  for (const [index, value] of items.entries()) {
    if (problems.length > INPUT_LIMITS.mistakes) break;
    const object = guessKey(value) ?? `resources[${index}]`;
    const reading = readItem(value, { inList: true, typed: () => value, notice: (text) => notices.push(text) });
    for (const { path, message, fix } of "mistakes" in reading ? reading.mistakes : []) {
      problems.push({ object, field: formatPath(path) || undefined, message, fix });
    }
    if (reading.outcome === "skipped") notices.push(reading.notice);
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
