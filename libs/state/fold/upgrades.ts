import type { Commit, Event } from "../../../proto/gen/hopwise/v1/log_pb.ts";
import { Failure, groupBy } from "#base";
import { asResourceKey, type Resource, type ResourceKey } from "#model";
import type { MapEditor } from "./journal.ts";
import type { Rollouts } from "./rollouts.ts";

/** What stored resources mean. It rises when a default changes, and a log of a lower one is upgraded when it is opened. */
export const EDITION = 1;

/** What an upgrade asks an operator to look at. */
export interface OpenReview {
  readonly message: string;
  readonly fix: string;
}

export interface Upgrades {
  /** The log's edition, and the revision that began it. Absent in a log of the first release, whose edition is 0. */
  readonly edition: Map<"current", { readonly number: number; readonly since: number }>;
  /** By the key of the object that they are about. */
  readonly reviews: Map<string, readonly OpenReview[]>;
}

export function emptyUpgrades(): Upgrades {
  return { edition: new Map(), reviews: new Map() };
}

export function editionOf({ upgrades }: { readonly upgrades: Upgrades }): number {
  return upgrades.edition.get("current")?.number ?? 0;
}

/** An upgrade restates what resources meant already, so it is no change for a rollout to hold back or to undo. */
export function isUpgrade({ edition }: Upgrades, revision: number): boolean {
  return edition.get("current")?.since === revision;
}

/** A new log's first commit names its edition, so that it needs no upgrade. */
export function noteEdition(upgrades: Upgrades, { edition }: Commit, editor: MapEditor): void {
  if (edition > 0) begin(upgrades, { number: edition, since: 0 }, editor);
}

/** Whoever changes a resource has looked at it. */
export function closeReviews(upgrades: Upgrades, key: ResourceKey, revision: number, editor: MapEditor): void {
  if (upgrades.reviews.has(key) && !isUpgrade(upgrades, revision)) editor.set(upgrades.reviews, key, undefined);
}

export function evolveUpgrades(
  { upgrades, rollouts }: { readonly upgrades: Upgrades; readonly rollouts: Rollouts },
  event: Extract<Event["body"], { case: "upgraded" | "reviewAcknowledged" }>,
  revision: number,
  editor: MapEditor,
): void {
  if (event.case === "reviewAcknowledged") return editor.set(upgrades.reviews, event.value.object, undefined);
  const { edition, reviews, restated } = event.value;
  begin(upgrades, { number: edition, since: revision }, editor);
  for (const [object, each] of groupBy(reviews, ({ object }) => object)) {
    const added = each.map(({ message, fix }) => ({ message, fix }));
    editor.set(upgrades.reviews, object, [...(upgrades.reviews.get(object) ?? []), ...added]);
  }
  for (const { revision: replacedIn, key, json } of restated) {
    const id = `${replacedIn} ${key}`;
    const entries = rollouts.policies.has(id) ? rollouts.policies : rollouts.replaced;
    editor.set(entries, id, {
      ...entries.get(id),
      revision: Number(replacedIn),
      key: asResourceKey(key),
      resource: JSON.parse(json) as Resource,
    });
  }
}

function begin(upgrades: Upgrades, edition: { number: number; since: number }, editor: MapEditor): void {
  if (edition.number > EDITION)
    throw new Failure("corrupt", "The log belongs to a newer version of Hopwise.", { fix: "Upgrade this process." });
  editor.set(upgrades.edition, "current", edition);
}
