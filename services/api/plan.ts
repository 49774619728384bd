import { z } from "zod";
import { Failure, invalidInput } from "#base";
import { flag, isKeyOf, parseResourceKey, readValues, resourceAt, resourceKey, ROOT } from "#model";
import type { ResourceKey, Route } from "#model";
import { releasedRoutes } from "#release";
import { asApplySet, EVERY_KIND, momentSchema, operation, ReviewerAccess } from "#hub";
import type { Operation, PastContext, Undoing } from "#hub";
import { abridger, changeOf, effectsInTurn, OUTAGE_FIELDS, outageIn, tryForPlan } from "#inspect";
import type { ChangePlan } from "#inspect";
import { accessSchema, APPLY_SET, DELETION, deletionOf, objectKeySchema, revisionSchema } from "./changes.ts";
import { liveTrafficOf } from "./traffic.ts";
import { revertIntent, rollbackIntent } from "./undoing.ts";

export function planOperation(context: PastContext): Operation {
  return operation(
    {
      route: "POST /v1/plan",
      rpc: "PlanChange",
      summary: "Says what an apply, a deletion, a rollback, a revert or an outage would do, and changes nothing.",
      needs: "own-checks",
      isBulk: true,
      isTrial: true,
    },
    z.strictObject({
      resources: z.array(z.unknown()).default([]),
      deletions: z.array(objectKeySchema).default([]),
      ...DELETION,
      ...APPLY_SET,
      rollbackTo: momentSchema.optional(),
      revert: revisionSchema.optional(),
      access: accessSchema,
      brief: flag.optional(),
      ...OUTAGE_FIELDS,
    }),
    async ({ resources, deletions, rollbackTo, revert, access: named, brief, ...rest }, call): Promise<ChangePlan> => {
      if ([rollbackTo, revert, resources[0] ?? deletions[0]].filter((each) => each !== undefined).length > 1)
        throw new Failure("usage", "A rollback or a revert comes with no other change.", {
          fix: "Plan one at a time.",
        });
      if (rest.applySet !== undefined && deletions.length > 0)
        throw new Failure("usage", "An apply set comes with no other deletion.", { fix: "Plan one at a time." });
      if (rollbackTo)
        new ReviewerAccess(context.store.state.fleet, call.access().principal).demand("WRITE", EVERY_KIND, ROOT);
      const undoing = rollbackTo
        ? await rollbackIntent(context, rollbackTo, named, call)
        : revert === undefined
          ? undefined
          : await revertIntent(context, revert, named, call);
      const { resources: puts, etags, problems, notices } = readValues(resources);
      const deleted = new Set(deletions);
      const twice = puts
        .map(resourceKey)
        .filter((key) => deleted.has(key))
        .map((object) => ({ object, message: "it is both applied and deleted", fix: "Do one of the two." }));
      if (problems.length + twice.length > 0) throw invalidInput([...problems, ...twice]);
      for (const notice of notices) call.notice(notice);

      const { state, revision, isCurrent } = context.store;
      if (!isCurrent) call.notice(context.store.staleness);
      const access = call.access();
      const request: Undoing =
        undoing?.requestIn(state, access) ??
        asApplySet(state.fleet, access, { puts, etags, ...deletionOf(deletions, rest) }, rest);
      const { fleet, readable, touched, hidesEffects, ...tried } = tryForPlan(context, access, request);
      const sees = (key: ResourceKey): boolean =>
        isKeyOf(key, "Cluster") ? access.knowsCluster(parseResourceKey(key).name) : access.canRead(key);
      const outage = outageIn(hidesEffects ? state.fleet : fleet, rest, access.readsEverything ? undefined : sees);
      const differences = tried.changes.flatMap(({ object }) => {
        const [before, after] = [resourceAt(state.fleet, object), resourceAt(fleet, object)];
        // A new one is all the caller's own text, though its namespace may only come with it.
        return ((!before || access.canRead(object, before)) && changeOf(object, before, after)) || [];
      });
      const needsAllowLoss = tried.needsAllowLoss || (undoing?.emptiesFleet?.(state) ?? false);
      const question = { before: state.fleet, after: fleet, outage, readable, brief };
      const narrowing = {
        touched,
        routesIn: (cluster: string): Route[] => releasedRoutes(context.store.releases, cluster),
      };
      const effects = hidesEffects
        ? { routes: [], access: [], clusters: [] }
        : await effectsInTurn(context.past, question, narrowing, call);
      return {
        revision,
        ...tried,
        needsAllowLoss,
        leftAlone: request.leftAlone,
        restores: undoing?.restores,
        resources: differences.map(abridger(brief)),
        ...effects,
        traffic: hidesEffects ? undefined : await liveTrafficOf(context, { ...question, ...effects }, access),
      };
    },
  );
}
