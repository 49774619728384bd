import { z } from "zod";
import { Failure, invalidInput } from "#base";
import { etagOf, flag, isResourceKey, kindCalled, mistake, PERMISSIONS, readValues, resourceKey } from "#model";
import { nodeFqn, resourceAt, scopeOfFqn } from "#model";
import { asResourceKey, dnsLabel, shortText, wholeNumber, type Finding, type Resource, type ResourceKey } from "#model";
import { asCheckedCaller, decideChange, EVERY_KIND, guardLosses, momentSchema, operation, type Call } from "#hub";
import type { Committed, Operation, PastContext, Request, ResourceChange, Transaction, Undoing } from "#hub";
import { asApplySet } from "#hub";
import { allFindings, notesOn, refuseOutdatedPlan, type PinnedState } from "#inspect";
import { STATE } from "./past-reads.ts";
import { revertIntent, rollbackIntent, type Intent } from "./undoing.ts";
import type { Writer } from "./writer.ts";

export interface ChangeResult {
  /** `repeated`: the idempotency key had already made this revision. */
  readonly status: "committed" | "unchanged" | "repeated";
  readonly revision: number;
  /** The earliest revision that gave one of these resources its present form. Follow its progress from there. */
  readonly since: number;
  readonly changes: readonly (ResourceChange & { readonly etag?: string | undefined })[];
  /** Of a rollback or a revert: what it would also have done to access, had that been named. */
  readonly leftAlone?: readonly ResourceChange[] | undefined;
  /** Who has lost a role, which tokens have ended, and what the change waits for. */
  readonly notes: readonly string[];
  /** What these resources wait for, and what in them is not enforced. */
  readonly findings: readonly Finding[];
}

const message = z.string().max(4096).default("");
export const objectKeySchema = z
  .string()
  .refine(
    isResourceKey,
    mistake(
      "it is not the key of a resource",
      "Give the kind, the parents and the name, such as Workspace/TENANT/NAME.",
    ),
  );
export const revisionSchema = wholeNumber(0, Number.MAX_SAFE_INTEGER);
/** The resources about access that a rollback or a revert takes back too. */
export const accessSchema = z.array(objectKeySchema).default([]);
export const DELETION = { cascade: flag.optional(), fromFiles: flag.optional(), mustExist: flag.optional() };
export const APPLY_SET = { applySet: dnsLabel.optional(), prune: flag.optional() };
const COMMIT = { message, allowLoss: flag.optional(), planRevision: revisionSchema.optional() };
const ONE = { kind: shortText, name: z.string().max(1000), etag: shortText.optional(), ...COMMIT };

type CommitOptions = z.infer<z.ZodObject<typeof COMMIT>> & {
  readonly gitRevision?: string | undefined;
  readonly within?: string | undefined;
};

export function deletionOf(
  deletes: readonly ResourceKey[],
  { cascade, fromFiles, mustExist }: z.infer<z.ZodObject<typeof DELETION>>,
): Request {
  return { deletes, children: cascade ? "delete" : undefined, chosen: fromFiles ? "wholesale" : "by-name", mustExist };
}

interface Decided {
  readonly changes: ChangeResult["changes"];
  readonly request: Undoing;
  readonly notes: readonly string[];
}

/** A pinned decision throws this where the hub has moved on, since it cannot wait for the past to be read. */
const MOVED_ON = new Error("The hub has moved on since the plan.");

export function changeOperations(context: PastContext, writer: Writer): Operation[] {
  const { store, past, vipRange } = context;
  const resultOf = (committed: Committed<Decided>): ChangeResult => {
    const { status, revision } = committed;
    const decided = committed.status === "repeated" ? undefined : committed.result;
    const { changes = [], request: { leftAlone } = {} } = decided ?? {};
    const objects = new Set(
      changes.filter(({ change }) => change !== "deleted" && change !== "absent").map(({ object }) => object),
    );
    let since = revision;
    if (status === "unchanged")
      for (const object of objects) since = Math.min(since, store.state.changedAt.get(object) ?? since);
    return {
      status,
      revision,
      since,
      changes,
      leftAlone,
      notes: decided?.notes ?? [],
      findings: allFindings(store.state.fleet, objects),
    };
  };

  /** `asked` is what an idempotency key stands for. */
  const commit = async (intent: Intent, asked: unknown, terms: CommitOptions, call: Call): Promise<ChangeResult> => {
    const { message, gitRevision, allowLoss, planRevision } = terms;
    const decide = (tx: Transaction, seen: PinnedState | undefined): Decided => {
      if (!allowLoss && intent.emptiesFleet?.(tx.state))
        throw new Failure(
          "conflict",
          `At revision ${intent.restores} the hub had no resource, so this would delete them all.`,
          {
            fix: "Choose a later revision from `hopwise audit log`. If it is meant, add --allow-loss (allowLoss in the API).",
          },
        );
      const access = call.access().within(scopeOfFqn(terms.within));
      const request = intent.requestIn(tx.state, access);
      const changes = decideChange(tx, access, request, vipRange);
      if (seen) refuseOutdatedPlan(tx, access, request, seen, vipRange);
      else if (planRevision !== undefined && planRevision !== tx.stamp.revision - 1) throw MOVED_ON;
      if (!allowLoss) guardLosses(tx, access, request);
      // Of what is stored, which may have more than what was sent.
      const written = new Set(request.puts?.map(resourceKey));
      const tagged = changes.map((each) => {
        const stored = written.has(each.object) ? resourceAt(tx.state.fleet, each.object) : undefined;
        return { ...each, etag: stored && etagOf(stored) };
      });
      return { changes: tagged, request, notes: notesOn(tx, access) };
    };
    const write = (seen?: PinnedState): Promise<Committed<Decided>> =>
      writer.write(call, { message, gitRevision, request: asked, decide: (tx) => decide(tx, seen) });
    try {
      return resultOf(await write());
    } catch (error) {
      if (error !== MOVED_ON || planRevision === undefined) throw error;
      // The first try has judged the change, but one of nothing passes for anybody.
      call.access().demandSomewhere(PERMISSIONS);
      return resultOf(
        await write(await past.read(STATE, { moment: { revision: planRevision } }, asCheckedCaller(call))),
      );
    }
  };

  const change = (request: Request, terms: CommitOptions, call: Call): Promise<ChangeResult> => {
    const { puts, deletes, children, etags } = request;
    const asked = { puts, deletes, children, etags: etags?.size ? [...etags] : undefined };
    return commit({ requestIn: () => request }, asked, terms, call);
  };

  const read = (values: readonly unknown[], call: Call): { puts: Resource[]; etags: Map<ResourceKey, string> } => {
    const { resources, etags, problems, notices } = readValues(values);
    if (problems.length > 0) throw invalidInput(problems);
    for (const notice of notices) call.notice(notice);
    return { puts: resources, etags };
  };

  const keyOf = ({ kind, name }: { kind: string; name: string }): ResourceKey => `${kindCalled(kind).name}/${name}`;
  const needs = "own-checks";

  return [
    operation(
      {
        route: "POST /v1/apply",
        rpc: "Apply",
        summary: "Creates or updates resources, as one commit.",
        needs,
        isBulk: true,
      },
      z.strictObject({
        resources: z.array(z.unknown()).default([]),
        gitRevision: shortText.optional(),
        ...APPLY_SET,
        pruneOnly: z.array(objectKeySchema).optional(),
        within: nodeFqn.optional(),
        ...COMMIT,
      }),
      ({ resources, applySet, prune, pruneOnly, ...terms }, call) => {
        const request = read(resources, call);
        if (applySet === undefined && !prune && !pruneOnly) return change(request, terms, call);
        const requestIn: Intent["requestIn"] = ({ fleet }, access) =>
          asApplySet(fleet, access, request, { applySet, prune, pruneOnly });
        const asked = { puts: request.puts, etags: [...request.etags], applySet, prune, pruneOnly };
        return commit({ requestIn }, asked, terms, call);
      },
    ),

    operation(
      {
        route: "POST /v1/delete",
        rpc: "Delete",
        summary: "Deletes resources by key, as one commit.",
        needs,
        isBulk: true,
      },
      z.strictObject({
        objects: z.array(objectKeySchema).default([]),
        etags: z.record(objectKeySchema, shortText).optional(),
        ...DELETION,
        ...COMMIT,
      }),
      ({ objects, etags = {}, ...terms }, call) => {
        const named = Object.entries(etags)
          .map(([object, etag]) => [asResourceKey(object), etag] as const)
          .filter(([object]) => objects.includes(object));
        return change({ ...deletionOf(objects, terms), etags: new Map(named) }, terms, call);
      },
    ),

    operation(
      {
        route: "PUT /v1/resources/:kind/*name",
        rpc: "PutResource",
        summary: "Creates or updates one resource.",
        needs,
        body: "resource",
      },
      z.strictObject({ ...ONE, resource: z.record(z.string(), z.unknown()) }),
      (input, call) => {
        const { puts, etags } = read([input.resource], call);
        const found = puts.map(resourceKey).join() || "nothing that Hopwise takes";
        if (found !== keyOf(input))
          throw new Failure("invalid", `The body is ${found}, and the path names another.`, {
            fix: "Make the two agree.",
          });
        return change(
          { puts, etags: input.etag === undefined ? etags : new Map([[keyOf(input), input.etag]]) },
          input,
          call,
        );
      },
    ),

    operation(
      { route: "DELETE /v1/resources/:kind/*name", rpc: "DeleteResource", summary: "Deletes one resource.", needs },
      z.strictObject({ ...ONE, cascade: flag.optional() }),
      ({ etag, cascade, ...input }, call) => {
        const object = keyOf(input);
        if (!isResourceKey(object))
          throw new Failure("invalid", "The path does not name one resource.", {
            fix: "Give its parents and its name, with slashes between.",
          });
        const etags = new Map(etag === undefined ? [] : [[object, etag]]);
        return change({ ...deletionOf([object], { cascade }), etags }, input, call);
      },
    ),

    // Only operators' resources go back. Access, edges and inventory stay as they are now.
    operation(
      {
        route: "POST /v1/rollback",
        rpc: "Rollback",
        summary: "Restores the resources of an earlier moment, as a new commit.",
        needs: ["WRITE", EVERY_KIND],
      },
      z.strictObject({ to: momentSchema, access: accessSchema, ...COMMIT }),
      async ({ to, access, ...terms }, call) => {
        // A time such as "an hour ago" may stand for another revision than it did in the plan.
        if (terms.planRevision !== undefined && "time" in to)
          throw new Failure("usage", "A rollback that is pinned to its plan takes a revision, not a time.", {
            fix: "Give the revision that the plan restores.",
          });
        const intent = await rollbackIntent(context, to, access, call);
        const message = titled(`Roll back to revision ${intent.restores}`, terms);
        return commit(intent, { to, access: access.length > 0 ? access : undefined }, { ...terms, message }, call);
      },
    ),

    operation(
      {
        route: "POST /v1/revert",
        rpc: "Revert",
        summary: "Undoes what one commit did to resources, as a new commit.",
        needs,
      },
      z.strictObject({ revision: revisionSchema, access: accessSchema, ...COMMIT }),
      async ({ revision, access, ...terms }, call) => {
        call.access().demandSomewhere(["WRITE", "CREATE", "DELETE", "SET_POLICY"]);
        const intent = await revertIntent(context, revision, access, call);
        const message = titled(`Revert revision ${revision}`, terms);
        return commit(intent, { revert: revision, access }, { ...terms, message }, call);
      },
    ),
  ].map((each) => ({ ...each, readsOnlyChanges: true }));
}

function titled(title: string, { message }: CommitOptions): string {
  return message ? `${title}: ${message}` : title;
}
