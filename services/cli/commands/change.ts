import { randomUUID } from "node:crypto";
import { Failure } from "#base";
import { isResourceKey, kindCalled, resourceKey, type ResourceKey } from "#model";
import type { ResourceWithStatus } from "#inspect";
import type { ResourceChange } from "#hub";
import type { ChangeResult } from "../../api/changes.ts";
import { connectHub, howToRetry, OUTCOME_UNKNOWN, type HubOptions } from "../hub-client.ts";
import { readInput } from "../input.ts";
import { interruptibly } from "../lifetime.ts";
import { lines, print } from "../output.ts";
import { dryRun, type DryRunOptions, type WriteBody } from "../resources/dry-run.ts";
import { selectionOf, find, type SelectingOptions, type Target } from "../resources/selection.ts";
import { outliveOutput } from "../standard-output.ts";
import { say, sayFindings } from "../terminal.ts";
import { sayTrafficAtStake } from "../traffic-at-stake.ts";
import { waitForClusters } from "../wait.ts";

export interface CommitOptions extends DryRunOptions {
  readonly message?: string;
  readonly wait?: boolean;
  readonly timeout: number;
  readonly idempotencyKey?: string;
}

export interface ApplySetOptions {
  readonly applyset?: string;
  readonly prune?: boolean;
}

export interface InputOptions {
  readonly file: readonly string[];
  readonly namespace?: string | undefined;
}

export function applySetIn({ applyset, prune }: ApplySetOptions): object {
  return { applySet: applyset, prune };
}

export function apply(
  options: CommitOptions & ApplySetOptions & InputOptions & { readonly gitRevision?: string },
): Promise<void> {
  const terms = { ...applySetIn(options), gitRevision: options.gitRevision };
  return withResources(options, (resources) => commit("/v1/apply", { resources, ...terms }, options));
}

/** Reads the files, and gives each mistake that the hub finds its place in them. */
export async function withResources<T>(
  { file, namespace, prune }: InputOptions & ApplySetOptions,
  send: (resources: object[]) => Promise<T>,
): Promise<T> {
  const input = await readInput(file, { namespace, prune });
  const resources = input.resources.map((each) => ({
    ...each,
    metadata: { ...each.metadata, etag: input.etags.get(resourceKey(each)) },
  }));
  try {
    return await send(resources);
  } catch (error) {
    if (!(error instanceof Failure) || error.problems.length === 0) throw error;
    throw new Failure(error.code, `${error.message} Nothing was changed.`, {
      problems: error.problems.map((each) => input.locate(each)),
    });
  }
}

interface DeleteOptions extends HubOptions, SelectingOptions {
  readonly cascade?: boolean;
  readonly ignoreNotFound?: boolean;
}

export async function removeResources(
  kind: string | undefined,
  names: readonly string[],
  options: CommitOptions & DeleteOptions,
): Promise<void> {
  const deletion = await deletionFromArguments(kind, names, options);
  await sayTrafficAtStake(deletion, options);
  return commit("/v1/delete", deletion, options);
}

interface Deletion extends WriteBody {
  readonly objects: readonly string[];
  readonly cascade: boolean | undefined;
  readonly fromFiles: boolean;
  readonly mustExist: boolean;
}

export async function deletionFromArguments(
  kind: string | undefined,
  names: readonly string[],
  options: DeleteOptions,
): Promise<Deletion> {
  const { file, selector, cascade, ignoreNotFound } = options;
  if (!file && selector === undefined && names.length === 0 && !kind?.includes("/"))
    throw new Failure("usage", "Say what to delete: by file, by name or by label.", {
      fix: "Give -f PATH, -l SELECTOR, or names, such as: service shop/reviews",
    });
  const selection = await selectionOf(kind === undefined ? [] : [kind, ...names], options);
  const isByLabel = selector !== undefined;
  const whole = isByLabel
    ? []
    : [...(selection.keys ?? selection.targets.flatMap((each) => wholeKey(each, options) ?? []))];
  const targets = selection.targets.filter((each) => isByLabel || (!file && !wholeKey(each, options)));
  const { items, missing } =
    targets.length > 0
      ? await find(await connectHub(options), { ...selection, targets }, { unambiguous: true })
      : { items: [], missing: [] };
  if (missing[0] && !ignoreNotFound) throw missing[0];
  say(...missing.map(({ message }) => message));
  const objects = [...whole, ...items.map(({ status }) => status.key)];
  // A selector, like a folder, may hold more than its author thinks.
  return { objects, cascade, fromFiles: file !== undefined || isByLabel, mustExist: !ignoreNotFound };
}

/** Such a name is not looked up, so it takes no right to read. */
function wholeKey({ kind: word, name }: Target, { namespace }: DeleteOptions): ResourceKey | undefined {
  if (name === undefined || word === "all") return undefined;
  const { name: kind, parents } = kindCalled(word);
  const key: ResourceKey = `${kind}/${name}`;
  return parents.length === 0 || (namespace === undefined && isResourceKey(key)) ? key : undefined;
}

export function sayIfInApplySet(resources: readonly ResourceWithStatus[]): void {
  for (const set of new Set(resources.flatMap(({ status }) => status.applySet ?? [])))
    say(`note: The next apply of the set ${set} undoes this, unless its files are changed too.`);
}

type UndoOptions = CommitOptions & { readonly access?: readonly string[] };

export function rollback(to: string, options: UndoOptions): Promise<void> {
  return commit("/v1/rollback", { to, access: options.access }, options);
}

export function revert(revision: number, options: UndoOptions): Promise<void> {
  return commit("/v1/revert", { revision, access: options.access }, options);
}

export function leftAloneLines(leftAlone: readonly ResourceChange[] = []): string[] {
  if (leftAlone.length === 0) return [];
  return [
    "Access is left alone. To take one of these back too, name it with --access:",
    ...leftAlone.map(({ object, change }) => `  ${object} would be ${change}`),
  ];
}

export async function commit(path: string, body: WriteBody, options: CommitOptions): Promise<void> {
  if ((options.dryRun ?? "none") !== "none") return dryRun(body, options);
  const hub = await connectHub(options);
  const key = options.idempotencyKey ?? randomUUID();
  const { message, allowLoss, planRevision } = options;
  const result = await interruptibly({ state: OUTCOME_UNKNOWN, fix: howToRetry(key) }, () =>
    hub.post<ChangeResult>(path, { ...body, message, allowLoss, planRevision }, key),
  );
  // A closed pipe must not pass for the end of the wait.
  if (options.wait) outliveOutput();
  const { status, revision, changes } = result;
  const summary = {
    committed: `Committed revision ${revision}.`,
    unchanged: `Nothing changed. The hub is at revision ${revision}.`,
    repeated: `This change was already committed, as revision ${revision}.`,
  }[status];
  print(options.output, result, () =>
    lines([
      ...changes.map(({ object, change }) => `${object} ${change}`),
      ...leftAloneLines(result.leftAlone),
      ...result.notes,
      summary,
    ]),
  );
  sayFindings(result.findings);
  if (!options.wait) return;
  const state = `Revision ${revision} is committed, and goes out by itself.`;
  await interruptibly({ state, fix: "Follow it with: hopwise status" }, () =>
    waitForClusters(hub, result, options.timeout),
  );
}
