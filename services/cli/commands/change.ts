import { randomUUID } from "node:crypto";
import { Failure, listed } from "#base";
import { isResourceKey, kindCalled, resourceKey, type Resource, type ResourceKey } from "#model";
import type { ResourceChange } from "#hub";
import type { ChangeResult } from "../../api/changes.ts";
import { connectHub, howToRetry, OUTCOME_UNKNOWN, type HubOptions } from "../hub-client.ts";
import { readInput } from "../input.ts";
import { interruptibly } from "../lifetime.ts";
import { lines, print, type Format } from "../output.ts";
import { outliveOutput } from "../standard-output.ts";
import { say, sayFindings } from "../terminal.ts";
import { sayTrafficAtStake } from "../traffic-at-stake.ts";
import { waitForClusters } from "../wait.ts";

interface Options extends HubOptions {
  readonly message?: string;
  readonly allowLoss?: boolean;
  readonly planRevision?: number;
  readonly wait?: boolean;
  readonly timeout: number;
  readonly idempotencyKey?: string;
  readonly output: Format;
}

export interface ApplySetOptions {
  readonly applyset?: string;
  readonly prune?: boolean;
}

export function applySetIn({ applyset, prune }: ApplySetOptions): object {
  return { applySet: applyset, prune };
}

export function apply(
  options: Options & ApplySetOptions & { readonly file: readonly string[]; readonly gitRevision?: string },
): Promise<void> {
  const terms = { ...applySetIn(options), gitRevision: options.gitRevision };
  return withResources(options, (resources) => commit("/v1/apply", { resources, ...terms }, options));
}

/** Reads the files, and gives each mistake that the hub finds its place in them. */
export async function withResources<T>(
  { file, prune }: ApplySetOptions & { readonly file: readonly string[] },
  send: (resources: object[]) => Promise<T>,
): Promise<T> {
  const input = await readInput(file, prune);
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

interface DeleteOptions extends HubOptions {
  readonly file?: readonly string[];
  readonly cascade?: boolean;
  readonly ignoreNotFound?: boolean;
}

export async function removeResources(
  kind: string | undefined,
  names: readonly string[],
  options: Options & DeleteOptions,
): Promise<void> {
  const deletion = await deletionFromArguments(kind, names, options);
  await sayTrafficAtStake(deletion, options);
  return commit("/v1/delete", deletion, options);
}

interface Deletion {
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
  const { file, cascade, ignoreNotFound } = options;
  if (file ? kind !== undefined : kind === undefined || names.length === 0) {
    throw new Failure("usage", "Say what to delete, either by file or by name.", {
      fix: "Give -f PATH, or a kind and names, such as: service shop/reviews",
    });
  }
  const objects = file ? (await readInput(file)).resources.map(resourceKey) : [];
  for (const name of names) objects.push(...(await keysFor(kind ?? "", name, options)));
  return { objects, cascade, fromFiles: file !== undefined, mustExist: !ignoreNotFound };
}

/** A name may come without its parents where only one resource has it, as in `get`. */
async function keysFor(word: string, name: string, options: DeleteOptions): Promise<ResourceKey[]> {
  const { name: kind, parents } = kindCalled(word);
  const key: ResourceKey = `${kind}/${name}`;
  if (parents.length === 0 || isResourceKey(key)) return [key];
  const hub = await connectHub(options);
  const found = await hub.list<Resource>(`/v1/resources/${kind}`, { name }).catch((error: unknown) => {
    if (!options.ignoreNotFound || !(error instanceof Failure) || error.code !== "not-found") throw error;
    say(error.message);
    return [];
  });
  if (found.length <= 1) return found.map(resourceKey);
  throw new Failure("conflict", `Several have that name: ${listed(found.map(resourceKey))}.`, {
    fix: `Give its ${listed(parents)} too, with slashes between.`,
  });
}

type UndoOptions = Options & { readonly access?: readonly string[] };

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

async function commit(path: string, body: object, options: Options): Promise<void> {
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
