import { Failure, listed, quoted, sortedUnique } from "#base";
import type { ResourceWithStatus } from "#inspect";
import { reportError } from "../errors.ts";
import type { HubClient } from "../hub-client.ts";
import { parseSelector, type LabelSelector } from "./label-selector.ts";

export interface SelectingOptions {
  readonly file?: readonly string[];
  readonly selector?: string;
  readonly namespace?: string;
  readonly allNamespaces?: boolean;
  readonly tenant?: string;
  readonly workspace?: string;
  readonly group?: string;
  readonly at?: string;
  readonly all?: boolean;
}

export interface Target {
  /** As the user spelt it. The hub knows what it means, and this program loads no schema to find out. */
  readonly kind: string;
  readonly name?: string | undefined;
}

/** Which resources a command line means. */
export interface Selection {
  readonly targets: readonly Target[];
  /** Of those that files hold. */
  readonly keys?: ReadonlySet<string> | undefined;
  readonly hasLabels: LabelSelector;
  readonly place: Pick<SelectingOptions, "namespace" | "tenant" | "workspace" | "group" | "at">;
}

export interface FoundResources {
  readonly items: readonly ResourceWithStatus[];
  /** One for each that was named, and is absent. */
  readonly missing: readonly Failure[];
}

const FORMS = "Give KIND, KIND NAME..., KIND/NAME... or -f PATH, such as: service shop/reviews";

/** Takes `KIND[,KIND...] [NAME...]` and `KIND/NAME...`. */
export function targetsIn([first = "", ...rest]: readonly string[]): Target[] {
  const target = (kind: string, name?: string): Target => {
    if (/^\w+(\.hopwise\.io)?$/.test(kind) && name !== "") return { kind: kind.replace(/\..*/, ""), name };
    throw new Failure(
      "usage",
      `${quoted([kind, name].filter((each) => each !== undefined).join("/"))} names no kind or resource.`,
      { fix: FORMS },
    );
  };
  if (!first.includes("/"))
    return first
      .split(",")
      .flatMap((kind) => (rest.length > 0 ? rest.map((name) => target(kind, name)) : target(kind)));
  return [first, ...rest].map((word) => {
    const [kind = "", ...name] = word.split("/");
    return target(kind, name.join("/"));
  });
}

export async function selectionOf(words: readonly string[], options: SelectingOptions): Promise<Selection> {
  const { file, selector, allNamespaces, tenant, workspace, group, at } = options;
  if ((file === undefined) === (words.length === 0))
    throw new Failure("usage", "Say which resources, either by file or by kind.", { fix: FORMS });
  const namespace = allNamespaces ? undefined : options.namespace;
  const hasLabels = selector === undefined ? () => true : parseSelector(selector);
  if (file) {
    const { readInput } = await import("../input.ts");
    const { resourceKey } = await import("#model");
    const keys = (await readInput(file, { namespace })).resources.map(resourceKey);
    const targets = sortedUnique(keys.map(kindIn)).map((kind) => ({ kind }));
    return { targets, keys: new Set(keys), hasLabels, place: { at } };
  }
  const targets = targetsIn(words);
  if ((selector !== undefined || options.all) && targets.some(({ name }) => name !== undefined))
    throw new Failure("usage", `Names come without ${options.all ? "--all" : "a selector"}.`, {
      fix: "Give one or the other.",
    });
  return { targets, hasLabels, place: { namespace, tenant, workspace, group, at } };
}

/** For a command that must not take a bare kind for all of that kind. */
export async function deliberateSelection(words: readonly string[], options: SelectingOptions): Promise<Selection> {
  const selection = await selectionOf(words, options);
  if (options.file ?? options.selector ?? options.all ?? selection.targets[0]?.name) return selection;
  throw new Failure("usage", "Say which of them.", { fix: "Give names, a selector with -l, or --all." });
}

export function kindIn(key: string): string {
  return key.slice(0, key.indexOf("/"));
}

/** With `unambiguous`, a name that several resources have is refused. */
export async function find(
  hub: HubClient,
  selection: Selection,
  { unambiguous = false } = {},
): Promise<FoundResources> {
  const { targets, keys, hasLabels, place } = selection;
  const found = new Map<string, ResourceWithStatus>();
  const missing: Failure[] = [];
  for (const { kind, name } of targets) {
    const items = await hub
      .list<ResourceWithStatus>(`/v1/resources/${kind}`, { name, ...place })
      .catch((error: unknown) => {
        if (name === undefined || !(error instanceof Failure) || error.code !== "not-found") throw error;
        missing.push(error);
        return [];
      });
    if (unambiguous && name !== undefined && items.length > 1)
      throw new Failure("conflict", `Several have that name: ${listed(items.map(({ status }) => status.key))}.`, {
        fix: "Give one of those in full.",
      });
    for (const item of items) if (keys?.has(item.status.key) ?? true) found.set(item.status.key, item);
  }
  for (const key of keys ?? []) if (!found.has(key)) missing.push(new Failure("not-found", `There is no ${key}.`));
  return { items: [...found.values()].filter(({ metadata }) => hasLabels(metadata.labels)), missing };
}

/** For a write, which goes ahead only if each name stands for just one resource. */
export async function findEach(hub: HubClient, selection: Selection): Promise<readonly ResourceWithStatus[]> {
  const { items, missing } = await find(hub, selection, { unambiguous: true });
  if (missing[0]) throw missing[0];
  if (items.length === 0)
    throw new Failure("not-found", "No resource matches.", { fix: "See them with: hopwise get KIND --show-labels" });
  return items;
}

/** A read prints what it has found all the same. */
export function reportMissing(missing: readonly Failure[]): void {
  for (const each of missing) process.exitCode = reportError(each);
}
