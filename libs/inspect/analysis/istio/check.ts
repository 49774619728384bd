import type { Diagnosis } from "../diagnosis.ts";
import type { AnalyzedObject } from "./analyzed-object.ts";
import { authorizationMistakes } from "./authorization.ts";
import { ClusterObjects } from "./cluster-objects.ts";
import { addressMistakes, entryConflicts } from "./entries.ts";
import { patchMistakes } from "./envoy-filters.ts";
import { closedPorts, credentialMistakes } from "./gateway-pods.ts";
import { bindingMistakes, strayServerNames, unboundRoutes } from "./gateways.ts";
import { listenerMistakes } from "./listeners.ts";
import { claimRoutes, hiddenRoutes, literalStars } from "./matches.ts";
import { mtlsConflicts } from "./mtls.ts";
import { podPortConflicts, portMistakes } from "./ports.ts";
import { unknownDelegates, unknownGateways, unknownHosts, unknownPorts } from "./references.ts";
import { bypassedMeshRoutes, faultsWithRetries, rivalRoutes } from "./routes.ts";
import { ambientSelectors, idleSelectors, rivalSelectors } from "./selectors.ts";
import { idleSubsets, missingSubsets, unusedSubsetPolicies } from "./subsets.ts";
import { policyMistakes, rivalPolicies } from "./traffic-policies.ts";
import { deprecatedFields, invalidObjects } from "./validation.ts";
import { citadelRestarts, logsWithoutFlags, oldHttp, reservedUsers } from "./workloads.ts";

const CHECKS: readonly ((clusterObjects: ClusterObjects) => Iterable<Diagnosis>)[] = [
  invalidObjects,
  deprecatedFields,
  unknownGateways,
  unknownDelegates,
  unknownHosts,
  unknownPorts,
  hiddenRoutes,
  claimRoutes,
  literalStars,
  unboundRoutes,
  idleSubsets,
  policyMistakes,
  rivalPolicies,
  addressMistakes,
  entryConflicts,
  podPortConflicts,
  closedPorts,
  credentialMistakes,
  idleSelectors,
  rivalSelectors,
  ambientSelectors,
  authorizationMistakes,
  patchMistakes,
  mtlsConflicts,
  portMistakes,
  unusedSubsetPolicies,
  missingSubsets,
  bypassedMeshRoutes,
  faultsWithRetries,
  rivalRoutes,
  bindingMistakes,
  strayServerNames,
  listenerMistakes,
  reservedUsers,
  oldHttp,
  citadelRestarts,
  logsWithoutFlags,
];

/** The mistakes among the objects of one cluster. */
export function checkObjects(subjects: readonly AnalyzedObject[]): Diagnosis[] {
  const clusterObjects = new ClusterObjects(subjects);
  return CHECKS.flatMap((check) => [...check(clusterObjects)]);
}
