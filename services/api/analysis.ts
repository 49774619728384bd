import { z } from "zod";
import { pack, unpack, type Packed } from "#base";
import type { Fleet } from "#model";
import { asCheckedCaller, defineRead, operation, type Operation, type PastContext } from "#hub";
import { analysisOf, readWatches, surveyFleet, type FleetAnalysis, type PlacedFinding } from "#inspect";
import { sightOf } from "./status.ts";

/** It plans the whole fleet, and any reader may ask for it. So it takes its turn with history. */
export const SURVEY = defineRead("survey", (fleet: Packed) => Promise.resolve(surveyFleet(unpack(fleet) as Fleet)));

export function analysisOperations(context: PastContext): Operation[] {
  const { store, past } = context;
  let known: { revision: number; survey: FleetAnalysis } | undefined;
  return [
    operation(
      {
        route: "GET /v1/analyze",
        rpc: "Analyze",
        summary: "Finds the mistakes in the resources and edges that the caller may read.",
        needs: "own-checks",
      },
      z.strictObject({}),
      async (_, call): Promise<{ revision: number; findings: PlacedFinding[]; suppressed: number }> => {
        const { state, revision } = store;
        const survey =
          known?.revision === revision
            ? known.survey
            : await past.read(SURVEY, await pack(state.fleet), asCheckedCaller(call));
        if (revision === store.revision) known = { revision, survey };
        const watches = await readWatches(context.coordination, [...state.edges.keys()]);
        return { revision, ...(await analysisOf(await sightOf(context, call), survey, watches)) };
      },
    ),
  ];
}
