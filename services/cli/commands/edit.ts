import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { decodeText, Failure, invalidInput, problemText, toYaml, type Problem } from "#base";
import { readResources, resourceKey } from "#model";
import type { ResourceWithStatus } from "#inspect";
import { connectHub } from "../hub-client.ts";
import { findEach, selectionOf, type SelectingOptions } from "../resources/selection.ts";
import { plain, say } from "../terminal.ts";
import { commit, sayIfInApplySet, type CommitOptions } from "./change.ts";

const INTRODUCTION = "Save and close to apply this as one commit. An empty file cancels it.";

export async function runEdit(
  kind: string | undefined,
  names: readonly string[],
  options: CommitOptions & SelectingOptions,
): Promise<void> {
  const selection = await selectionOf(kind === undefined ? [] : [kind, ...names], options);
  const items = await findEach(await connectHub(options), selection);
  const original = items
    .map(({ metadata: { etag, ...metadata }, apiVersion, kind, spec }) => toYaml({ apiVersion, kind, metadata, spec }))
    .join("---\n");
  const path = join(await mkdtemp(join(tmpdir(), "hopwise-edit-")), "resources.yaml");
  let text = original;
  let refusal: Failure | undefined;
  try {
    for (;;) {
      await writeFile(path, remarksOn(refusal?.problems ?? []) + text);
      await openEditor(path);
      const saved = decodeText(await readFile(path)).replace(/^(#.*\n?)*/, "");
      if (saved.trim() === "" || saved === original) {
        say("Edit cancelled. Nothing was changed.");
        break;
      }
      if (refusal && saved === text) throw refusal;
      text = saved;
      refusal = await applyEdited(items, path, Buffer.from(text), options).then(() => undefined, mendable);
      if (!refusal) break;
    }
  } catch (error) {
    say(`note: Your text is kept in ${path}`);
    throw error;
  }
  await rm(dirname(path), { recursive: true });
}

/** They stand above the text, which moves down by as many lines. */
function remarksOn(problems: readonly Problem[]): string {
  const remarks = problems.map(({ line, ...each }) => {
    const file = line === undefined ? undefined : `Line ${line + problems.length + 1}`;
    return `${problemText({ ...each, file })}. ${each.fix}`;
  });
  return [INTRODUCTION, ...remarks].map((each) => `# ${plain(each)}\n`).join("");
}

/** Only a mistake in the text is worth another round. */
function mendable(error: unknown): Failure {
  if (error instanceof Failure && error.problems.length > 0) return error;
  throw error;
}

/** Each has the etag that it was read with, so a change that somebody makes meanwhile is not undone. */
async function applyEdited(
  items: readonly ResourceWithStatus[],
  name: string,
  bytes: Buffer,
  options: CommitOptions,
): Promise<void> {
  const input = readResources([{ name, bytes }]);
  for (const notice of input.notices) say(`note: ${notice}`);
  const etags = new Map(items.map(({ status, metadata }) => [status.key, metadata.etag]));
  const renamed = input.resources
    .map(resourceKey)
    .filter((key) => !etags.has(key))
    .map((object) => ({
      object,
      message: "an edit cannot rename, move or add a resource",
      fix: "Use `hopwise apply` for that.",
    }));
  if (input.problems.length + renamed.length > 0) throw invalidInput([...input.problems, ...renamed]);
  const resources = input.resources.map((each) => ({
    ...each,
    metadata: { ...each.metadata, etag: etags.get(resourceKey(each)) },
  }));
  await commit("/v1/apply", { resources }, options);
  sayIfInApplySet(items);
}

/** The variable may have arguments, as in `code --wait`, so a shell reads it. */
async function openEditor(path: string): Promise<void> {
  const editor = process.env.HOPWISE_EDITOR || process.env.KUBE_EDITOR || process.env.EDITOR || "vi";
  const [code] = (await once(
    spawn("sh", ["-c", `${editor} "$1"`, "sh", path], { stdio: "inherit" }),
    "exit",
  )) as unknown[];
  if (code !== 0)
    throw new Failure("unavailable", `The editor ${editor} failed. Nothing was changed.`, {
      fix: "Set HOPWISE_EDITOR or EDITOR.",
    });
}
