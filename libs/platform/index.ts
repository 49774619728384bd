export { abandonWrites, createSecretFile, fillFileAtomically, namingFile, readIfPresent } from "./os/files.ts";
export { syncFolder, writeFileAtomically } from "./os/files.ts";
export { lockFolder } from "./os/folder-lock.ts";
export { giveWayToLoops } from "./os/priority.ts";
export { createLogger, type Logger } from "./telemetry/logger.ts";
export { processGauges } from "./telemetry/metrics.ts";
export { createTracer, type Span, type Tracer } from "./telemetry/tracing.ts";
export { authorityPath, readAuthority, readOrCreateAuthority, rotateAuthority } from "./pki/authority-file.ts";
export { certificateRequest, descendsFrom, edgeNameIn, fingerprintOf, isSignedBy } from "./pki/certificates.ts";
export { issueEdgeCertificate, issueHubCertificate, keyDigestOf, needsRenewal, newKey } from "./pki/certificates.ts";
export { requestedKey, type Authority } from "./pki/certificates.ts";
export { claimAt, CLOCK_TOLERANCE_SECONDS, discoverKeySet, JWT_ALGORITHMS, KEY_SET_ERROR } from "./pki/jwt.ts";
export { newJoinToken, newMachineToken, newOperatorToken, parseJoinToken, parseMachineToken } from "./pki/tokens.ts";
export { joinAudience, tokenHash, tokenIdOf, type JoinToken, type MachineToken } from "./pki/tokens.ts";
export { definitionOf, methodOf, type Method } from "./rpc/definition.ts";
export { callHub, DuplexStream } from "./rpc/duplex.ts";
export { HubLink, type Trust } from "./rpc/hub-link.ts";
export { addReflection } from "./rpc/reflection.ts";
export { newServer } from "./rpc/server.ts";
export { fromStatus, toStatus } from "./rpc/status.ts";
export { Assembler, beatingDuring, CHUNK_BYTES, FIRST_HEARTBEAT_MS, Heartbeat } from "./rpc/stream.ts";
export { MOST_OBJECT_BYTES, writeAll } from "./rpc/stream.ts";
export { OF_NOTHING, Summary } from "./rpc/summary.ts";
export { FIELD_MANAGER, KubeClient, ONLY_IF_ABSENT } from "./kube/client.ts";
export { kubeconfigCredentials, podCredentials, usualKubeconfig } from "./kube/credentials.ts";
export { isPermanent, KubeError, kubeFailure, statusOf } from "./kube/errors.ts";
export { Informer, listOnce, type InformerSource } from "./kube/informer.ts";
export { hasLabel, matchesLabels, selectorText } from "./kube/labels.ts";
export { apiGroupOf, CONFIG_MAPS, DEPLOYMENTS, NAMESPACES, NETWORK_POLICIES, NODES } from "./kube/resources.ts";
export {
  placeKey,
  PODS,
  SECRETS,
  SERVICE_ACCOUNTS,
  SERVICE_EXPORTS,
  SERVICE_IMPORTS,
  inEachVersion,
  SERVICES,
} from "./kube/resources.ts";
export type { ApiResource, KubeObject, ListQuery, ManagedFields, NamespacedName } from "./kube/resources.ts";
export { openEmbeddedLog } from "./log/embedded/embedded-log.ts";
export { flipBit } from "./log/embedded/mend.ts";
export { openKafkaLog, type KafkaOptions } from "./log/kafka/kafka-log.ts";
export { AppendFailure, MAX_RECORD_BYTES, TOPIC_NAMES, type Log, type LogRecord, type OpenOptions } from "./log/log.ts";
export type { Topic, TopicName } from "./log/log.ts";
export type { Coordination } from "./coordination/coordination.ts";
export { mostUsed, type Charge, type CounterReading, type Counters, type Warn } from "./coordination/counters.ts";
export { createLocalCoordination } from "./coordination/local.ts";
export { MemoryCounters } from "./coordination/memory-counters.ts";
export { connectRedis, type RedisConnection } from "./coordination/redis-connection.ts";
export { redisCounters } from "./coordination/redis-counters.ts";
export { createRedisCoordination } from "./coordination/redis.ts";
export { HitReserve } from "./coordination/reserve.ts";
export { sparingly } from "./coordination/sparingly.ts";
export { decide, type RateLimitAnswer } from "./ratelimit/decide.ts";
