import { Failure } from "#base";
import { asResourceKey, hasTrait, parseResourceKey, resourcesOf } from "#model";
import type { Access } from "../rbac/access.ts";
import type { Request } from "./decide-resources.ts";
import { refuseReplacedBindings } from "./decide-subjects.ts";
import { describeLosses, lossesIn, type Loss } from "./losses.ts";
import type { Transaction } from "./transaction.ts";

/** Each is what calls start from or go to, and not a setting on their way. */
const isEndKind = (kind: string): boolean => kind === "Cluster" || hasTrait(kind, "service", "gateway");

/** The losses of a transaction, but for those that its author has plainly asked for. */
export function unmeantLosses(tx: Transaction, request: Request): Loss[] {
  return lossesIn(tx, meantBy(tx, request));
}

/** Call it once the transaction holds the change, unless the author has allowed loss. */
export function guardLosses(tx: Transaction, access: Access, request: Request): void {
  guardBindings(tx, request);
  const parts = describeLosses(unmeantLosses(tx, request), (releaseKey) => access.canReadRelease(releaseKey));
  if (parts.length === 0) return;
  throw new Failure("conflict", `This change would cut off ${parts.join("; ")}. Nothing was changed.`, {
    fix: "If that is meant, add --allow-loss (allowLoss in the API). `hopwise plan` shows all that a change does.",
  });
}

/** Bindings that go back to an earlier form were named for that, so they are nobody's second file. */
export function guardBindings(tx: Transaction, { children, etags }: Request): void {
  if (children !== "keep") refuseReplacedBindings(tx, etags);
}

/** Whoever names a resource means it to go. A folder may hold more than they think, and a list of all is a script's. */
function meantBy({ state, events }: Transaction, { deletes = [], chosen }: Request): Set<string> {
  if (chosen === undefined) return new Set();
  const named = new Set(deletes);
  const kinds = events
    .flatMap(({ body }) => (body.case === "resourceDeleted" ? [asResourceKey(body.value.key)] : []))
    .filter((key) => named.has(key))
    .map((key) => parseResourceKey(key).kind)
    .filter(isEndKind);
  const takesAll = (kind: "Cluster" | "GlobalService"): boolean =>
    kinds.filter((each) => each === kind).length > 1 && resourcesOf(state.fleet, kind).size === 0;
  const isSweeping = chosen === "wholesale" ? kinds.length > 1 : takesAll("Cluster") || takesAll("GlobalService");
  return isSweeping ? new Set() : named;
}
