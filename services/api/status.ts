import { z } from "zod";
import { pack, sum, unpack, type Packed } from "#base";
import { shortText, wholeNumber, type Finding, type Fleet } from "#model";
import {
  asCheckedCaller,
  defineRead,
  noSuchRevision,
  operation,
  type Call,
  type HubContext,
  type Operation,
} from "#hub";
import type { PastContext } from "#hub";
import { allFindings, changeProgressOf, fleetStatusOf, type Sight } from "#inspect";

/** In resources and discovered services. The findings of a larger fleet take their turn in a thread. */
const MOST_ON_THE_LOOP = 2000;

const revision = wholeNumber(0, Number.MAX_SAFE_INTEGER);

export async function sightOf({ store, coordination }: HubContext, call: Call): Promise<Sight> {
  const present = await coordination.presentSessions().catch(() => undefined);
  return { store, present, access: call.access() };
}

export const FINDINGS = defineRead("findings", (fleet: Packed) => Promise.resolve(allFindings(unpack(fleet) as Fleet)));

async function findingsInTurn({ store, past }: PastContext, call: Call): Promise<Finding[]> {
  const { fleet } = store.state;
  const size = sum([fleet.serviceFacts, ...fleet.resources.values()].map((table) => table.size));
  return size <= MOST_ON_THE_LOOP ? allFindings(fleet) : past.read(FINDINGS, await pack(fleet), asCheckedCaller(call));
}

export function statusOperations(context: PastContext): Operation[] {
  const [{ store }, needs] = [context, "own-checks" as const];
  let known: { revision: number; findings: Finding[] } | undefined;

  return [
    operation(
      {
        route: "GET /v1/status",
        rpc: "GetStatus",
        summary: "Says how far each cluster is, and who holds a change up.",
        needs,
      },
      z.strictObject({}),
      async (_, call) => {
        const { revision } = store;
        const findings = known?.revision === revision ? known.findings : await findingsInTurn(context, call);
        if (revision === store.revision) known = { revision, findings };
        return fleetStatusOf(await sightOf(context, call), findings);
      },
    ),

    operation(
      { route: "GET /v1/progress", rpc: "GetProgress", summary: "Says how far one change has come.", needs },
      z.strictObject({
        revision,
        since: revision.optional(),
        plannedAt: revision.optional(),
        service: shortText.optional(),
      }),
      async (input, call) => {
        // A process that lags behind the log may simply not have it yet.
        if (input.revision > store.revision && store.isCurrent) throw noSuchRevision(input.revision, store.revision);
        return changeProgressOf(await sightOf(context, call), input);
      },
    ),
  ];
}
