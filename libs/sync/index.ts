export { Inbox, updateChunks, type EdgeHello, type OutgoingSync } from "./updates/chunks.ts";
export { DeltaTracker, type Difference, type Refused } from "./updates/delta-tracker.ts";
export { isRecorded, readInventory, toReport, type DeliveryReport, type InventoryChunks } from "./updates/report.ts";
export type {
  ApplyStatus,
  Backend,
  DesiredSet,
  GatewayProgress,
  MachineBackend,
  Sink,
  TextStore,
} from "./cluster/backend.ts";
export { vipsIn } from "./cluster/held-vips.ts";
export { istioSource, specDigestOf, type LiveObject } from "./cluster/live-objects.ts";
export { installValuesIn, revisionsIn } from "./cluster/revisions.ts";
export { scopeOf, type ScopeOptions } from "./cluster/scope.ts";
export { someOf, type ClusterView, type ConfigView, type DiscoveryScope, type PodView } from "./cluster/view.ts";
export { NOTHING_HELD } from "./apply/deletion-guard.ts";
export { fitted, type ClusterTraits } from "./apply/fit.ts";
export { KindClient } from "./apply/kind-client.ts";
export { meshObjectionTo } from "./apply/mesh-objections.ts";
export { ReconcilePass } from "./apply/reconcile-pass.ts";
export { answersIn, namesToResolve, resolveEntries, type DnsAnswers } from "./apply/resolve.ts";
export { RetryBackoff } from "./apply/retry-backoff.ts";
export { CATCH_ALL_KEYS, CORE_DNS, CORE_DNS_CUSTOM, DNS_NAMESPACE, isUnder, suffixesOf } from "./dns/zone.ts";
export { withoutZones, withZones, type DnsConfig } from "./dns/zone.ts";
export { gatewayLabels, observeCluster, sharedHostsIn, type ClusterObservation } from "./discovery/cluster.ts";
export { objectionToLimits } from "./discovery/counting.ts";
export { damp, NOTHING_REPORTED } from "./discovery/damping.ts";
export { leakingNames, suffixesIn, withEdgesZones } from "./discovery/leaks.ts";
export { accessLogSetup } from "./discovery/access-logs.ts";
export { findMesh, meshOf } from "./discovery/mesh.ts";
export { observeServices, type ServiceObservation } from "./discovery/services.ts";
export { sourcesFor } from "./discovery/sources.ts";
export { overlappingGateways } from "./discovery/warnings.ts";
export { exportConditions } from "./mcs/conditions.ts";
export { IMPORT_SOURCE, importIsCurrent, type LiveImport } from "./mcs/live-imports.ts";
export type { ExportView, Warning } from "./cluster/view.ts";
export { entriesIn, labelsOf, MACHINE_SELECTOR, WORKLOAD_ENTRIES, workloadEntryOf } from "./machines/entries.ts";
export type { LiveEntry, RosterMember } from "./machines/entries.ts";
export { newSealingKey, seal, unseal, type SidecarGrant } from "./machines/grant.ts";
export { askOverHttp, CHECK_MS, healthAnswer, MISSES_TO_WITHDRAW, readHealth } from "./machines/health.ts";
export { CERTIFICATES, filesOf, launchOf, WRITABLE, type SidecarAssignment } from "./machines/launch.ts";
export { DIAL_MS, dialKey, MOST_DIALS, notDialled, type Dial, type DialResult } from "./probes/dial.ts";
export { addressOf, demotedIn, helloTo, membersByGroup, movableRoutes, withDeadLast } from "./probes/demote.ts";
export { afterDial, KNOWN_DEAD, MISSES_TO_DIE, NEVER_DIALLED, type Liveness } from "./probes/liveness.ts";
export { gatewayConfigOf, readyPodsOf, type GatewayConfig } from "./probes/gateway-config.ts";
export { dialsIn } from "./probes/dials.ts";
export { ANSWER_MS, answerIn, answerOrder, collectOrders, newBox, newSessionId, POLL_MS } from "./probes/mail.ts";
export { sendOrder, type Order } from "./probes/mail.ts";
export { readBatch, readEntry, type StreamedEntry, type LogBatch } from "./traffic/access-entry.ts";
export { attributesOfCall, type SeenCall } from "./traffic/attributes.ts";
export { ReadingBudget } from "./traffic/budget.ts";
export { directoryOf } from "./traffic/directory-of.ts";
export { withFormer, type Directory } from "./traffic/directory.ts";
export { TrafficOutbox, type TrafficSpan } from "./traffic/outbox.ts";
export { proxyPodOf, type ProxyClaim } from "./traffic/proxy-pods.ts";
export { sightingsOf, type ProxyPod } from "./traffic/sighting.ts";
export { addSums, calledKey, FIRST_BUCKET, LATENCY_BOUNDS_MS, MINUTE_MS, TRAFFIC_GAP } from "./traffic/rows.ts";
export { MOST_TRAFFIC_WINDOW_MS, unpackLines, unpackRows, type SummedRow, type Sums } from "./traffic/rows.ts";
export type { RowFilter, TrafficSide } from "./traffic/rows.ts";
export { TrafficSums } from "./traffic/sums.ts";
export type { LoggingSetup, TrafficSource } from "./traffic/source.ts";
export { liveGatewaysOf, onLiveListeners, ownHopsIn, type LiveGateways } from "./probes/gateway-fit.ts";
