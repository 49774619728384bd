import type { Fleet, Route } from "#model";
import { desiredRoutes } from "#mesh";
import { allFindings } from "../findings/all.ts";
import { visibleTo, type Diagnosis } from "./diagnosis.ts";
import type { AnalyzedObject } from "./istio/analyzed-object.ts";
import { soleTransits, surveyReach, type Dependence } from "./reach.ts";
import { checkClusters } from "./rendered.ts";
import { typoFindings } from "./typos.ts";

/** The costly part of an analysis, which is the same for every reader. */
export interface FleetAnalysis {
  readonly diagnoses: readonly Diagnosis[];
  readonly dependences: readonly Dependence[];
}

export function surveyFleet(
  fleet: Fleet,
  byCluster: ReadonlyMap<string, readonly Route[]> = desiredRoutes(fleet),
  plain: readonly AnalyzedObject[] = [],
): FleetAnalysis {
  const { dependences, findings } = surveyReach(fleet);
  const ofRoutes = [...allFindings(fleet), ...findings];
  return {
    dependences,
    diagnoses: [...ofRoutes, ...typoFindings(fleet, ofRoutes), ...checkClusters(fleet, byCluster, plain)],
  };
}

/** `mayRead` takes the key of a resource or of a release unit. */
export function diagnosesOf(survey: FleetAnalysis, mayRead: (key: string) => boolean = () => true): Diagnosis[] {
  const transits = soleTransits(survey.dependences.filter(({ releaseKey }) => mayRead(releaseKey)));
  return visibleTo(mayRead, [...survey.diagnoses, ...transits]);
}
