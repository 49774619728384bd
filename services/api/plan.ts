import { z } from "zod";
import { EVERYTHING, type Access } from "../../libs/access/access.ts";
import { Failure, invalidInput } from "../../libs/base/errors.ts";
import { allUnits } from "../../libs/desired/desired.ts";
import { momentSchema } from "../../libs/history/moment.ts";
import { readValues } from "../../libs/input/read.ts";
import type { HubContext } from "../../libs/ledger/hub-context.ts";
import { flag } from "../../libs/model/fields.ts";
import { copyOfFleet, resourceAt, type Fleet } from "../../libs/model/fleet.ts";
import { parseResourceKey, resourceKey } from "../../libs/model/resource.ts";
import { ROOT } from "../../libs/model/scope.ts";
import { operation, type Operation } from "../../libs/operation/operation.ts";
import type { ChangePlan } from "../../libs/preview/change-plan.ts";
import { changeOf, type Change } from "../../libs/preview/difference.ts";
import { OUTAGE_FIELDS, outageIn } from "../../libs/preview/outage.ts";
import { preview } from "../../libs/preview/preview.ts";
import type { Request } from "../../libs/state/decide-resources.ts";
import { Goals } from "../../libs/state/goals.ts";
import { lossesIn } from "../../libs/state/losses.ts";
import { emptiesFleet, objectKeySchema, rollbackRequest } from "./changes.ts";
import { tryOut } from "./trial.ts";
import { viewAt } from "./view.ts";

const MOST_BRIEF_OBJECTS = 500;

export function planOperation(context: HubContext): Operation {
  return operation(
    {
      route: "POST /v1/plan",
      rpc: "PlanChange",
      summary: "Says what an apply, a deletion, a rollback or an outage would do, and changes nothing.",
      needs: "own-checks",
      isBulk: true,
    },
    z.strictObject({
      resources: z.array(z.unknown()).default([]),
      deletions: z.array(objectKeySchema).default([]),
      cascade: flag.optional(),
      rollbackTo: momentSchema.optional(),
      brief: flag.optional(),
      ...OUTAGE_FIELDS,
    }),
    async ({ resources, deletions, cascade, rollbackTo, brief, ...supposition }, call): Promise<ChangePlan> => {
      if (rollbackTo && resources.length + deletions.length > 0)
        throw new Failure("usage", "A rollback comes with no resources or deletions.", { fix: "Plan one at a time." });
      if (rollbackTo) call.access().demand("WRITE", EVERYTHING, ROOT);
      const past = rollbackTo && (await viewAt(context, rollbackTo, call));
      const { resources: puts, etags, problems, notices } = readValues(resources);
      const deleted = new Set(deletions);
      const twice = puts
        .map(resourceKey)
        .filter((key) => deleted.has(key))
        .map((object) => ({ object, message: "it is both applied and deleted", fix: "Do one of the two." }));
      if (problems.length + twice.length > 0) throw invalidInput([...problems, ...twice]);
      for (const notice of notices) call.notice(notice);

      const { state, revision, isCurrent } = context.ledger;
      if (!isCurrent) call.notice(`The hub cannot reach its log. This is as of revision ${revision}.`);
      const access = call.access();
      const request: Request = past
        ? rollbackRequest(state, past.state)
        : { puts, etags, deletes: deletions, children: cascade ? "delete" : undefined };
      const { fleet, readable, touched, ...tried } = tryForPlan(context, access, request);
      const outage = outageIn(fleet, supposition, (key) =>
        key.startsWith("Cluster/") ? access.knowsCluster(parseResourceKey(key).name) : access.canRead(key),
      );
      const isVisible = (key: string): boolean =>
        access.readsEverything || readable.has(key) || access.canReadUnit(key);
      const { clusters, ...effects } = preview(state.fleet, fleet, { outage, touched, isVisible });
      const differences = tried.changes.flatMap(({ object }) => {
        const [before, after] = [resourceAt(state.fleet, object), resourceAt(fleet, object)];
        return (access.canRead(object, before ?? after) && changeOf(object, before, after)) || [];
      });
      const [ofResources, ofObjects] = [abridger(brief), abridger(brief)];
      return {
        revision,
        ...tried,
        needsAllowLoss: tried.needsAllowLoss || (past !== undefined && emptiesFleet(state, past.state)),
        resources: differences.map(ofResources),
        ...effects,
        clusters: clusters.map(({ cluster, objects }) => ({ cluster, objects: objects.map(ofObjects) })),
      };
    },
  );
}

/** A change to a large fleet may touch more objects than a page can hold. */
function abridger(isBrief = false): (change: Change) => Change {
  let left = isBrief ? MOST_BRIEF_OBJECTS : Infinity;
  return (each) => (left-- > 0 ? each : { object: each.object, change: each.change });
}

interface Tried extends Pick<ChangePlan, "changes" | "needsAllowLoss" | "findings"> {
  readonly fleet: Fleet;
  /** The units that the caller could read afterwards. */
  readonly readable: ReadonlySet<string>;
  readonly touched: ReadonlySet<string>;
}

function tryForPlan(context: HubContext, access: Access, request: Request): Tried {
  const { fleet } = context.ledger.state;
  const goals = new Goals(fleet);
  return tryOut(context, access, request, ({ draft, changes, findings }) => {
    goals.note(draft);
    return {
      changes,
      touched: goals.stale,
      needsAllowLoss: lossesIn(draft).length > 0,
      findings,
      fleet: draft.events.length > 0 ? copyOfFleet(fleet) : fleet,
      readable: new Set(access.readsEverything ? [] : allUnits(fleet).filter((unit) => access.canReadUnit(unit))),
    };
  });
}
