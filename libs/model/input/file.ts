import { decodeText, INPUT_LIMITS, isRecord, listed, UnreadableFile, type Fields, type Problem } from "#base";
import type { Resource } from "../fleet/resource.ts";
import { formatPath } from "../fleet/validate.ts";
import type { FieldPath } from "../schema/fields.ts";
import { parseDocuments, type Document } from "./documents.ts";
import { isUngrouped, whyForeign } from "./foreign-objects.ts";
import { guessKey, itemsOf, readItem, skipNotice } from "./item.ts";
import { withNamespace } from "./namespace.ts";
import { helmTemplateIn } from "./templates.ts";
import { BUILD_FIRST, type InputFile, type ToolFile, type ToolFiles } from "./tool-files.ts";
import { withUsualKeys } from "./tsb.ts";

export interface FilePlace {
  readonly file: string;
  readonly lineOf: (path: FieldPath) => number;
}

export interface FileOrigin extends FilePlace {
  readonly resource: Resource;
  readonly etag: string | undefined;
}

/** Sees each item first. True: it has taken the item, which is then not read as a resource. */
export type Taker = (item: unknown, place: FilePlace) => boolean;

export interface FileReading {
  readonly origins: FileOrigin[];
  readonly problems: Problem[];
  readonly notices: string[];
  readonly doubts: Problem[];
  readonly isEmpty: boolean;
}

/** More of a file's skipped objects than this share one notice. */
const FEW_SKIPPED = 5;

const headOf = (item: unknown): Fields => (isRecord(item) ? withUsualKeys(item) : {});
const isForeign = (item: unknown): boolean => whyForeign(headOf(item)) !== undefined;

export function readFile(
  source: InputFile,
  tools: ToolFiles,
  take: Taker | undefined,
  namespace?: string,
): FileReading {
  const { name: file } = source;
  const reading: FileReading = { origins: [], problems: [], notices: [], doubts: [], isEmpty: false };
  const skip = ({ why, doubt }: ToolFile): FileReading => ({
    ...reading,
    notices: [`Skipped ${file}: ${why}.`],
    doubts: doubt ? [{ file, message: why, fix: doubt }] : [],
  });
  let text: string | undefined;
  let documents: Document[];
  try {
    documents = parseDocuments((text = decodeText(source.bytes)), isForeign);
  } catch (error) {
    if (!(error instanceof UnreadableFile)) throw error;
    const tool = text === undefined ? undefined : tools.recognize(source, text, undefined);
    const { line, message, fix } = helmTemplateIn(text ?? "") ?? error;
    return tool ? skip(tool) : { ...reading, problems: [{ file, line, message, fix }] };
  }
  if (tools.isPatchOfResource(source, text))
    return { ...reading, problems: [{ file, line: 1, message: "it is a patch for kustomize", fix: BUILD_FIRST }] };
  const entries = documents.flatMap((document) =>
    Array.from(itemsOf(document.value), ([at, item]) => ({ document, at, item })),
  );
  if (entries.length === 0) return { ...reading, isEmpty: true };
  const items = entries.map(({ item }) => item);
  const tool = tools.recognize(source, text, items);
  const isAmongOthers = source.inFolder === true || items.some(isForeign);

  const variables = new Map<string, Problem>();
  const skipped: { kind: string; notice: () => string }[] = [];
  for (const { document, at, item } of entries) {
    if (reading.problems.length > INPUT_LIMITS.mistakes) break;
    const lineOf = (path: FieldPath): number => document.lineOf([...at, ...path]);
    if (!tool?.isPartial && take?.(item, { file, lineOf })) continue;
    if (tool) return skip(tool);
    const placed = (notice: string): string => `${file}:${lineOf([])}: ${notice}`;
    const head = headOf(item);
    if (isAmongOthers && isUngrouped(head) && !isForeign(item)) {
      const fix = "Annotate it with its group, or keep it apart from Hopwise's resources.";
      reading.doubts.push({ file, line: lineOf([]), object: guessKey(item), message: "it names no group", fix });
      reading.notices.push(placed(skipNotice(head, "in no group, so it is left to kubectl")));
      continue;
    }
    const notice = (each: string): void => void reading.notices.push(placed(each));
    const result = readItem(withNamespace(item, namespace), {
      inList: at.length > 0,
      typed: () => document.typedAt(at),
      notice,
    });
    if (result.outcome === "read") reading.origins.push({ resource: result.resource, etag: result.etag, file, lineOf });
    else if (result.outcome === "skipped")
      skipped.push({ kind: String(head.kind).slice(0, 63), notice: () => placed(result.notice) });
    for (const { path, message, fix } of "mistakes" in result ? result.mistakes : []) {
      const field = formatPath(path) || undefined;
      const problem = { file, line: lineOf(path), object: guessKey(item), field, message, fix };
      if (result.outcome === "wrong") reading.problems.push(problem);
      else if (!variables.has(message)) variables.set(message, problem);
    }
  }
  const kinds = [...new Set(skipped.map(({ kind }) => kind))];
  const skips =
    skipped.length > FEW_SKIPPED
      ? [`${file}: Skipped ${skipped.length} objects that are not for Hopwise: ${listed(kinds, 100)}.`]
      : skipped.map(({ notice }) => notice());
  return {
    ...reading,
    notices: [...skips, ...reading.notices],
    problems: [...variables.values(), ...reading.problems].sort((a, b) => (a.line ?? 0) - (b.line ?? 0)),
  };
}
