import { z } from "zod";
import { Failure, invalidInput, quoted, sortedBy } from "#base";
import { API_VERSION, description, dnsLabel, etagOf, readValues, shortText, type Fleet, type Resource } from "#model";
import type { VipRange } from "#model";
import { decideChange, stale, type Request } from "../decisions/decide-resources.ts";
import { guardLosses } from "../decisions/loss-guard.ts";
import type { Transaction } from "../decisions/transaction.ts";
import type { Access } from "../rbac/access.ts";

/** The ids in a route's path. */
export type V1Ids = Readonly<Record<"tenant" | "environment" | "application", string>>;

interface Item {
  readonly id: string;
}

type Echo = z.infer<z.ZodObject<typeof ECHOED>>;

/** A level of the v1 model. It stores nothing: it shows resources, and turns a write into a change to them. */
export interface V1Collection<View extends Item = Item, Body extends Echo = Echo> {
  readonly name: "Tenant" | "Environment" | "Application" | "Service";
  readonly parents: readonly (keyof V1Ids)[];
  readonly body: z.ZodType<Body>;
  /** An update must carry the etag. */
  readonly needsEtag?: boolean;
  /** Those that the caller may read. It throws where they cannot see the parent. */
  list(fleet: Fleet, ids: V1Ids, access: Access): View[];
  write(fleet: Fleet, ids: V1Ids, id: string, body: Body, access: Access): Request;
  remove(fleet: Fleet, ids: V1Ids, id: string, access: Access): Request;
}

/** What a client has read, it may send back whole. */
export const ECHOED = {
  id: dnsLabel.optional(),
  name: z.string().max(400).optional(),
  tenant: shortText.optional(),
  environment: shortText.optional(),
  application: shortText.optional(),
  description: description.optional(),
  etag: shortText.optional(),
};

export function absent(what: string, id: string): Failure {
  return new Failure("not-found", `There is no ${what} ${quoted(id)}.`, { fix: `List the ${what}s, or create it.` });
}

/** Goes through the same checks as a file would. */
export function resourceFrom(kind: string, metadata: object, spec: object): Resource {
  const { resources, problems } = readValues([
    JSON.parse(JSON.stringify({ apiVersion: API_VERSION, kind, metadata, spec })),
  ]);
  if (!resources[0]) throw invalidInput(problems);
  return resources[0];
}

export function viewWithEtag<View extends object>(view: View): View & { etag: string } {
  return { ...view, etag: etagOf(view) };
}

/** One item of a collection, which may not exist. */
export interface V1Target {
  readonly collection: V1Collection;
  readonly ids: V1Ids;
  readonly id: string;
}

export interface V1Conditions {
  readonly etag: string | undefined;
  readonly allowLoss: boolean | undefined;
}

export function listV1Items(fleet: Fleet, collection: V1Collection, ids: V1Ids, access: Access): Item[] {
  return sortedBy(collection.list(fleet, ids, access), ({ id }) => id).map(viewWithEtag);
}

export function findV1Item(
  fleet: Fleet,
  { collection, ids, id }: V1Target,
  access: Access,
): { etag: string } | undefined {
  const view = collection.list(fleet, ids, access).find((each) => each.id === id);
  return view && viewWithEtag(view);
}

export function requireV1Item(fleet: Fleet, target: V1Target, access: Access): { etag: string } {
  const found = findV1Item(fleet, target, access);
  if (!found) throw absent(target.collection.name.toLowerCase(), target.id);
  return found;
}

export function refuseOtherV1Ids({ collection, ids, id }: V1Target, value: Echo): void {
  for (const [field, wanted] of [
    ["id", id],
    ...collection.parents.map((parent) => [parent, ids[parent]] as const),
  ] as const) {
    if ((value[field] ?? wanted) !== wanted)
      throw invalidInput([{ field, message: `the path has ${quoted(wanted)}`, fix: "Make the two agree." }]);
  }
}

export function decideV1Write(
  tx: Transaction,
  access: Access,
  target: V1Target,
  { value, mustBeNew, etag, allowLoss }: V1Conditions & { readonly value: Echo; readonly mustBeNew: boolean },
  vipRange: VipRange,
): void {
  const { collection, ids, id } = target;
  const noun = collection.name.toLowerCase();
  const before = findV1Item(tx.state.fleet, target, access);
  const request = collection.write(tx.state.fleet, ids, id, value, access);
  // Who may not write is told so, and learns nothing from the checks below.
  decideChange(tx, access, request, vipRange);
  if (mustBeNew && before)
    throw new Failure("conflict", `The ${noun} ${id} already exists.`, { fix: "Update it with PUT." });
  if (!mustBeNew && etag && etag !== before?.etag) throw stale(`The ${noun} ${id}`);
  if (before && !etag && collection.needsEtag)
    throw new Failure("conflict", `An update of the ${noun} ${id} needs its etag.`, {
      fix: "Read it, change it, and send it back.",
    });
  if (!allowLoss) guardLosses(tx, access, request);
}

export function decideV1Deletion(
  tx: Transaction,
  access: Access,
  target: V1Target,
  { cascade, etag, allowLoss }: V1Conditions & { readonly cascade: boolean | undefined },
  vipRange: VipRange,
): void {
  const { collection, ids, id } = target;
  const before = requireV1Item(tx.state.fleet, target, access);
  const request: Request = {
    ...collection.remove(tx.state.fleet, ids, id, access),
    children: cascade ? "delete" : undefined,
    chosen: "by-name",
  };
  decideChange(tx, access, request, vipRange);
  if (etag && etag !== before.etag) throw stale(`The ${collection.name.toLowerCase()} ${id}`);
  if (!allowLoss) guardLosses(tx, access, request);
}
