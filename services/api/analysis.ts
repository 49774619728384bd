import { z } from "zod";
import { presented, type PlacedFinding } from "../../libs/analysis/diagnosis.ts";
import { awaitedEdge, edgeFindings } from "../../libs/analysis/edges.ts";
import { diagnosesOf, surveyFleet, type Survey } from "../../libs/analysis/fleet.ts";
import { isSuppressedIn } from "../../libs/analysis/suppress.ts";
import type { HubContext } from "../../libs/ledger/hub-context.ts";
import { resourcesOf } from "../../libs/model/fleet.ts";
import { operation, type Operation } from "../../libs/operation/operation.ts";
import { setAsideFindings } from "../../libs/state/set-aside.ts";
import { reviewFindings } from "../../libs/upgrade/upgrade.ts";
import { progressOf } from "./progress.ts";
import { undeclaredCluster } from "./status.ts";

export function analysisOperations({ ledger, coordination }: HubContext): Operation[] {
  let known: { revision: number; survey: Survey } | undefined;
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
        const present = await coordination.presentSessions().catch(() => undefined);
        const { state, revision } = ledger;
        const access = call.access();
        const mayRead = (key: string): boolean => access.readsEverything || access.canReadUnit(key);
        if (known?.revision !== revision) known = { revision, survey: surveyFleet(state.fleet) };
        const declared = resourcesOf(state.fleet, "Cluster");
        const { clusters } = progressOf(ledger, present, {
          clusters: declared.keys(),
          isVisible: access.readsEverything ? undefined : mayRead,
          mayRead: (name) => mayRead(`Cluster/${name}`),
        });
        const ofEdges = [
          ...[...state.vipIndex.awaited.keys()].map(awaitedEdge),
          ...[...state.edges.keys()].filter((name) => !declared.has(name)).map(undeclaredCluster),
          ...clusters.filter(({ name }) => declared.has(name)).flatMap((cluster) => [...edgeFindings(cluster)]),
        ];
        const all = presented([
          ...diagnosesOf(known.survey, mayRead),
          ...ofEdges.filter(({ object }) => mayRead(object)),
          ...setAsideFindings(ledger.releases, mayRead),
          ...(access.readsEverything ? reviewFindings(state) : []),
        ]);
        const findings = all.filter((each) => !isSuppressedIn(state.fleet, each));
        return { revision, findings, suppressed: all.length - findings.length };
      },
    ),
  ];
}
