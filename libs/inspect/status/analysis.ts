import { setImmediate as yieldToOthers } from "node:timers/promises";
import { asReleaseKey, resourcesOf } from "#model";
import { reviewFindings } from "#hub";
import { presented, type PlacedFinding } from "../analysis/diagnosis.ts";
import { awaitedEdge, edgeFindings } from "../analysis/edges.ts";
import { diagnosesOf, type FleetAnalysis } from "../analysis/fleet.ts";
import { isSuppressedIn } from "../analysis/suppress.ts";
import { setAsideFindings } from "../findings/set-aside.ts";
import { usageFindings } from "../traffic/findings.ts";
import type { FleetWatches } from "../traffic/window.ts";
import { progressOf } from "./progress.ts";
import { undeclaredCluster, type Sight } from "./status.ts";

/** A survey of the fleet, with what is wrong at its edges now. */
export async function analysisOf(
  { store, present, access }: Sight,
  survey: FleetAnalysis,
  watches: FleetWatches,
): Promise<{ findings: PlacedFinding[]; suppressed: number }> {
  const { state } = store;
  const mayRead = (key: string): boolean => access.readsEverything || access.canReadRelease(asReleaseKey(key));
  const declared = resourcesOf(state.fleet, "Cluster");
  const { clusters } = progressOf(store, present, {
    clusters: declared.keys(),
    isVisible: access.readsEverything ? undefined : mayRead,
    mayRead: (name) => mayRead(`Cluster/${name}`),
  });
  const ofEdges = [
    ...[...state.vipIndex.awaited.keys()].map(awaitedEdge),
    ...[...state.edges.keys()].filter((name) => !declared.has(name)).map(undeclaredCluster),
    ...clusters.filter(({ name }) => declared.has(name)).flatMap((cluster) => [...edgeFindings(cluster)]),
  ];
  await yieldToOthers();
  const all = presented([
    ...diagnosesOf(survey, mayRead),
    ...ofEdges.filter(({ object }) => mayRead(object)),
    ...usageFindings(store.releases, watches, Date.now()).filter(({ object }) => mayRead(object)),
    ...setAsideFindings(store.releases, mayRead),
    ...(access.readsEverything ? reviewFindings(state) : []),
  ]);
  const findings = all.filter((each) => !isSuppressedIn(state.fleet, each));
  return { findings, suppressed: all.length - findings.length };
}
