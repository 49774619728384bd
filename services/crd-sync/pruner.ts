import { counted, groupBy, listed } from "#base";
import { isKeyOf, scopeOfKey, type ResourceKey } from "#model";
import type { ChangePlan } from "#inspect";
import type { Applier } from "./applier.ts";
import { failureText } from "./conditions.ts";
import type { CustomResources, KindListing } from "./custom-resources.ts";
import type { ApplySet, Desired } from "./desired.ts";
import { isRefusal, type HubApi, type HubView } from "./hub-view.ts";

/** A member of a set that no custom resource declares any more. */
export interface Orphan {
  readonly key: ResourceKey;
  readonly set: ApplySet;
  readonly listing: KindListing;
  /** Its custom resource, which now declares another key. */
  readonly successor: Desired | undefined;
}

/**
 * Only what came from the CRD that is there now. After a CRD was deleted, or the cluster rebuilt, an empty list says
 * nothing about the earlier resources. One whose custom resource is bad keeps its last good version.
 */
export function orphansOf(
  listings: readonly KindListing[],
  desired: readonly Desired[],
  sets: Iterable<ApplySet>,
  view: HubView,
): Orphan[] {
  const byName = new Map(Array.from(sets, (set) => [set.name, set]));
  const declared = new Set(desired.map(({ set, key }) => `${set.name} ${key}`));
  const bySource = new Map(desired.map((each) => [each.source, each]));
  return listings.flatMap((listing) =>
    [...(view.ofKind(listing.kind.own.name) ?? [])].flatMap(([key, { set: name = "", source = "" }]) => {
      const set = byName.get(name);
      if (!set || declared.has(`${name} ${key}`) || !source.startsWith(`${listing.definition}/`)) return [];
      const successor = bySource.get(source);
      const isThere = listing.items.has(source.slice(listing.definition.length + 1));
      return isThere && successor?.set !== set ? [] : [{ key, set, listing, successor }];
    }),
  );
}

/** What came from an earlier CRD of its kind, and so is never pruned. */
export function straysOf(listings: readonly KindListing[], sets: Iterable<ApplySet>, view: HubView): ResourceKey[] {
  const names = new Set(Array.from(sets, ({ name }) => name));
  return listings.flatMap(({ kind, definition }) =>
    [...(view.ofKind(kind.own.name) ?? [])].flatMap(([key, { set = "", source }]) =>
      names.has(set) && source?.startsWith(`${definition}/`) === false ? [key] : [],
    ),
  );
}

interface Parts {
  readonly hub: HubApi;
  readonly cluster: CustomResources;
  readonly applier: Applier;
}

/** Deletes orphans, all at once: the hub's guard against losing routes must see them together. */
export class Pruner {
  /** What is not pruned, and why. */
  held: string[] = [];
  readonly #parts: Parts;
  readonly #quietMs: number;
  #seen = { keys: "", at: 0, triedIn: -1 };

  constructor(parts: Parts, quietMs: number) {
    this.#parts = parts;
    this.#quietMs = quietMs;
  }

  /** Says whether it waits for more to be deleted. Kubernetes deletes the resources of a folder one by one. */
  async prune(orphans: readonly Orphan[], desired: readonly Desired[]): Promise<boolean> {
    const { cluster, applier } = this.#parts;
    const keys = orphans.map(({ key }) => key).join();
    if (keys !== this.#seen.keys) this.#seen = { keys, at: performance.now(), triedIn: -1 };
    if (orphans.length === 0) this.held = [];
    if (orphans.length === 0 || this.#seen.triedIn === applier.epoch) return false;
    if (performance.now() - this.#seen.at < this.#quietMs) return true;
    for (const listing of new Set(orphans.map((each) => each.listing)))
      if (!(await cluster.isUnchanged(listing))) return true;
    this.held = await this.#delete(orphans, desired);
    this.#seen.triedIn = applier.epoch;
    return false;
  }

  async #delete(orphans: readonly Orphan[], desired: readonly Desired[]): Promise<string[]> {
    const held: string[] = [];
    const hold = (some: readonly Orphan[], why: string): void =>
      void held.push(
        `Not pruning ${listed(
          some.map(({ key }) => key),
          10,
        )}: ${why}`,
      );
    const going: { set: ApplySet; some: Orphan[]; isLossy: boolean }[] = [];
    for (const [set, all] of groupBy(orphans, (each) => each.set)) {
      if (all.length > 1 && !desired.some((each) => each.set === set)) {
        hold(all, `the apply set ${set.name} would have no resource.`);
        continue;
      }
      const some = await this.#deletable(all, hold);
      if (some.length > 0) going.push({ set, some, isLossy: (await this.#plan(some)).needsAllowLoss });
    }
    // The hub judges each set's commit alone, and one folder may have held a service of each.
    const harmless = going.filter(({ isLossy }) => !isLossy);
    const together = harmless.flatMap(({ some }) => some);
    const isSweeping = harmless.length > 1 && (await this.#plan(together)).needsAllowLoss;
    if (isSweeping) hold(together, `deleting these ${counted(together.length, "resource")} would cut callers off.`);
    for (const { set, some, isLossy } of going) {
      const refusal = isSweeping && !isLossy ? undefined : await this.#commit(set, some, desired);
      if (refusal) hold(some, refusal);
    }
    return held;
  }

  /** A renamed resource clashes with its former self, so the two change places in one commit. */
  async #commit(set: ApplySet, orphans: readonly Orphan[], desired: readonly Desired[]): Promise<string | undefined> {
    const { applier } = this.#parts;
    const keysOf = (some: readonly Orphan[]): ResourceKey[] => some.map(({ key }) => key);
    const heirs = desired.filter((each) => each.set === set && this.waitsFor(each, orphans));
    if (heirs.length > 0 && !(await applier.commit(set, heirs, keysOf(orphans)))) return undefined;
    const free = orphans.filter(({ successor }) => !successor || applier.isInHub(successor));
    const refusal = free.length > 0 ? await applier.commit(set, [], keysOf(free)) : undefined;
    return refusal && (refusal.problems.length > 0 ? failureText(refusal) : refusal.message);
  }

  /** Whether the hub may take it once these are gone. */
  waitsFor(desired: Desired, orphans: readonly Orphan[]): boolean {
    const problems = this.#parts.applier.refusalOf(desired)?.problems ?? [];
    return orphans.some(({ key }) => problems.some(({ object, rival }) => key === rival || key === object));
  }

  /** Without those that are protected, still have children, or that a rollout has brought back. */
  async #deletable(orphans: readonly Orphan[], hold: (some: Orphan[], why: string) => void): Promise<Orphan[]> {
    const { applier } = this.#parts;
    const taken: Orphan[] = [];
    const add = async (some: Orphan[]): Promise<void> => {
      if (some.length === 0) return;
      try {
        await this.#plan([...taken, ...some]);
        taken.push(...some);
      } catch (error) {
        if (!isRefusal(error)) throw error;
        if (some.length === 1) return hold(some, failureText(error));
        await add(some.slice(0, some.length >> 1));
        await add(some.slice(some.length >> 1));
      }
    };
    const candidates: Orphan[] = [];
    for (const orphan of orphans) {
      const revision = applier.prunedAt.get(orphan.key);
      if (revision === undefined || !(await applier.wasRolledBack(revision))) candidates.push(orphan);
      else hold([orphan], `the rollout of its deletion, revision ${revision}, was taken back.`);
    }
    const depthOf = ({ key }: Orphan): number => scopeOfKey(key).length + Number(isKeyOf(key, "AccessBindings"));
    await add(candidates.sort((a, b) => depthOf(b) - depthOf(a)));
    return taken;
  }

  #plan(orphans: readonly Orphan[]): Promise<ChangePlan> {
    return this.#parts.hub.ask("/v1/plan", { deletions: orphans.map(({ key }) => key), fromFiles: true, brief: true });
  }
}
