import { z } from "zod";
import { wholeNumber, type Finding } from "#model";
import { noSuchRevision, operation, type Call, type HubContext, type Operation } from "#hub";
import { allFindings, changeProgressOf, fleetStatusOf, type Sight } from "#inspect";

const revision = wholeNumber(0, Number.MAX_SAFE_INTEGER);

export async function sightOf({ store, coordination }: HubContext, call: Call): Promise<Sight> {
  const present = await coordination.presentSessions().catch(() => undefined);
  return { store, present, access: call.access() };
}

export function statusOperations(context: HubContext): Operation[] {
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
        const sight = await sightOf(context, call);
        if (known?.revision !== store.revision)
          known = { revision: store.revision, findings: allFindings(store.state.fleet) };
        return fleetStatusOf(sight, known.findings);
      },
    ),

    operation(
      { route: "GET /v1/progress", rpc: "GetProgress", summary: "Says how far one change has come.", needs },
      z.strictObject({ revision, since: revision.optional(), plannedAt: revision.optional() }),
      async (input, call) => {
        // A process that lags behind the log may simply not have it yet.
        if (input.revision > store.revision && store.isCurrent) throw noSuchRevision(input.revision, store.revision);
        return changeProgressOf(await sightOf(context, call), input);
      },
    ),
  ];
}
