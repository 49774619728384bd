export { allFindings } from "./findings/all.ts";
export { deliveryOf, releaseHolding, type ExplanationAtHub } from "./explain/delivery.ts";
export { explainRoute, type RouteExplanation } from "./explain/explain.ts";
export { releaseKeyOfHost } from "./explain/hosts.ts";
export type { ChangePlan } from "./preview/change-plan.ts";
export { changeOf, type ObjectDifference } from "./preview/difference.ts";
export { abridger, effectsInTurn, FLEET_EFFECTS } from "./preview/effects.ts";
export { explainSupposing } from "./preview/explain-outage.ts";
export { OUTAGE_FIELDS, outageIn } from "./preview/outage.ts";
export { refuseOutdatedPlan, type PinnedState } from "./preview/pin.ts";
export { Redactor } from "./preview/redactor.ts";
export type { RouteChange } from "./preview/route-changes.ts";
export { tryForPlan } from "./preview/review.ts";
export { tryOut } from "./preview/trial.ts";
export { planUpgrade, type UpgradePlan } from "./preview/upgrade-plan.ts";
export { questionsAlong, trailsFrom, verdictOn, type ProbeCheck } from "./probe/check.ts";
export { hasFailed, questionsFor, type HopProbe, type HopQuestion } from "./probe/hops.ts";
export { probeFrom } from "./probe/probe.ts";
export { LogDigest, type CallOutcome } from "./analysis/access-log/digest.ts";
export type { PlacedFinding } from "./analysis/diagnosis.ts";
export { analyzeFiles, asFinding } from "./analysis/files.ts";
export { surveyFleet, type FleetAnalysis } from "./analysis/fleet.ts";
export { toSarif } from "./analysis/sarif.ts";
export { matchesPattern } from "./analysis/suppress.ts";
export { checkupFindings, type FleetTrust } from "./doctor/findings.ts";
export { EDGE_NAME, type ClusterInspection, type KubePermission } from "./doctor/inspection.ts";
export { notesOn } from "./status/notes.ts";
export { progressOf, type ClusterProgress } from "./status/progress.ts";
export { chooseRollout, type SeenRollout, type Verb } from "./status/rollout-choice.ts";
export { currentView, viewOfReversal, viewOfRollout, type Reversal } from "./status/rollout-view.ts";
export type { RolloutView } from "./status/rollout-view.ts";
export { visibleApplySets, type ApplySetView } from "./overview/apply-sets.ts";
export { catalogEntry, catalogKeys, isCallableFrom, type CatalogEntry } from "./overview/catalog.ts";
export type { CatalogSummary } from "./overview/catalog.ts";
export { mapOf, type FleetMap, type MapCluster, type MapLink } from "./overview/map.ts";
export { resourcesWithStatus, SHOWN_PARENTS, type ResourceWithStatus } from "./overview/resource-status.ts";
export { blameObject, blameResource, type BlameEntry } from "./audit/blame.ts";
export { diffOf, type Diff } from "./audit/diff.ts";
export type { LogEntry } from "./audit/entries.ts";
export { storyOf, type RevisionStory } from "./audit/show.ts";
export { verifyHistory, type Verification } from "./audit/verify.ts";
export { analysisOf } from "./status/analysis.ts";
export { backupLines, hasAuthority, restoreKeys, type KeyFolders } from "./backup/backup-file.ts";
export { exportLines, historyInFile, type Export, type ExportLine } from "./backup/export-file.ts";
export { importHistory, prepareImport, type Import } from "./backup/import.ts";
export { LOG, queryLog } from "./audit/log-query.ts";
export { diagnose, repair, type CommitRepair, type RepairPlan } from "./backup/repair.ts";
export { type Restored } from "./backup/salvage.ts";
export {
  changeProgressOf,
  filterOf,
  fleetStatusOf,
  type ChangeProgress,
  type ClusterStatus,
  type Sight,
  type Status,
} from "./status/status.ts";
export { troublesOf, type Troubles } from "./status/troubles.ts";
export { readDump } from "./import/files.ts";
export { importFleet, type FleetImportOptions } from "./import/fleet.ts";
export { importQueries, readFound, type ClusterDump, type FoundObject, type Origin } from "./import/objects.ts";
export { seesCallsTo, trafficTop, type TrafficSight } from "./overview/traffic-top.ts";
export { DIMENSIONS, type Dimension, type TrafficSummary } from "./traffic/top.ts";
export type { TrafficTop } from "./traffic/top.ts";
export { readTraffic, readWatches, type Coverage, type FleetTraffic } from "./traffic/window.ts";
export { rowsAtStake, trafficAtStake, type Stakes, type TrafficAtStake } from "./preview/traffic-at-stake.ts";
