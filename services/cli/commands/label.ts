import { Failure, listed, quoted } from "#base";
import type { ResourceWithStatus } from "#inspect";
import { connectHub } from "../hub-client.ts";
import { deliberateSelection, findEach, type SelectingOptions } from "../resources/selection.ts";
import { commit, sayIfInApplySet, type CommitOptions } from "./change.ts";

interface Options extends CommitOptions, SelectingOptions {
  readonly overwrite?: boolean;
}

const isEdit = (word: string): boolean => word.includes("=") || word.endsWith("-");

export async function runLabel(kind: string | undefined, rest: readonly string[], options: Options): Promise<void> {
  const words = kind === undefined ? [] : [kind, ...rest];
  const start = words.findIndex(isEdit);
  if (start < 0 || !words.slice(start).every(isEdit))
    throw new Failure("usage", "Give the resources, and then the labels.", {
      fix: "Give KEY=VALUE to set one and KEY- to remove one, such as: hopwise label cluster east wave=first",
    });
  const edits = new Map<string, string | undefined>();
  for (const word of words.slice(start)) {
    const [, key = word.slice(0, -1), value] = /^([^=]*)=(.*)$/s.exec(word) ?? [];
    if (edits.has(key)) throw new Failure("usage", `The label ${quoted(key)} is given twice.`);
    edits.set(key, value);
  }
  const selection = await deliberateSelection(words.slice(0, start), options);
  const items = await findEach(await connectHub(options), selection);
  await commit("/v1/apply", { resources: items.map((each) => labelled(each, edits, options)) }, options);
  sayIfInApplySet(items);
}

/** It keeps its etag, so a change that somebody makes in between is not undone. */
function labelled(
  { status, ...resource }: ResourceWithStatus,
  edits: ReadonlyMap<string, string | undefined>,
  { overwrite }: Options,
): object {
  const labels = new Map(Object.entries(resource.metadata.labels ?? {}));
  const taken = [...labels].filter(([key, value]) => (edits.get(key) ?? value) !== value);
  if (taken.length > 0 && !overwrite)
    throw new Failure(
      "conflict",
      `${status.key} already has ${listed(taken.map((each) => each.join("=")))}. Nothing was changed.`,
      {
        fix: "Add --overwrite to replace it.",
      },
    );
  for (const [key, value] of edits) {
    if (value === undefined) labels.delete(key);
    else labels.set(key, value);
  }
  return {
    ...resource,
    metadata: { ...resource.metadata, labels: labels.size > 0 ? Object.fromEntries(labels) : undefined },
  };
}
