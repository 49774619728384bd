import type { Commit, Event } from "../../../proto/gen/hopwise/v1/log_pb.ts";
import { Failure } from "#base";
import { accountsAt, asResourceKey, asServiceKey, emptyFleet, emptyVipIndex, isAccessKind, isStagedKind } from "#model";
import { parseResourceKey, resourceAt, type ClusterFacts, type Fleet, type Limit, type Resource } from "#model";
import type { Cluster, ResourceKey, ServiceFacts, ServiceKey, VipIndex } from "#model";
import { evolveAddresses } from "./addresses.ts";
import { noteDeclaredJoin, noteJoin, noteRevocation, type JoinGeneration } from "./join-generations.ts";
import { directly, setNested, type MapEditor } from "./journal.ts";
import { emptyLineage, type Lineage } from "./lineage.ts";
import { evolveMachines, type Machine } from "./machines.ts";
import { emptyRollouts, evolveRollout, isRolloutEvent, noteReplaced, type Rollouts } from "./rollouts.ts";
import { restamp, writeClusterFacts, writeResource } from "./tables.ts";
import { closeReviews, emptyUpgrades, evolveUpgrades, isUpgrade, noteEdition, type Upgrades } from "./upgrades.ts";

/** An idempotency key is remembered for this many commits. */
const KEY_WINDOW = 50_000;

export interface Token {
  readonly id: string;
  readonly hash: string;
  readonly kind: "operator" | "join" | "user" | "service-account" | "machine";
  /** The name of the operator, the cluster, the User or the ServiceAccount, or `namespace/group/cluster`. */
  readonly subject: string;
  /** Absent until it is committed. */
  readonly issuedAt?: number;
  readonly expiresAt: number | undefined;
  readonly limit?: Limit | undefined;
  /** The credential that it ends with. */
  readonly madeBy?: string | undefined;
}

const TOKEN_KINDS = {
  operator: "operator",
  cluster: "join",
  user: "user",
  serviceAccount: "service-account",
  machineGroup: "machine",
} as const;

export interface Enrolment {
  readonly keyDigest: string;
  readonly tokenId: string;
  readonly revision: number;
}

/** The fold of the topic `changes`. Nothing may depend on the order of its maps, except where a field says so. */
export interface HubState {
  readonly fleet: Fleet;
  readonly vipIndex: VipIndex;
  /** By cluster, the services that its edge has reported. */
  readonly reportedBy: Map<string, Map<ServiceKey, true>>;
  /** The revision that last changed each resource, by key. */
  readonly changedAt: Map<ResourceKey, number>;
  readonly tokens: Map<string, Token>;
  readonly edges: Map<string, Enrolment>;
  readonly joinGenerations: Map<string, JoinGeneration>;
  /** By `namespace/group/name`. */
  readonly machines: Map<string, Machine>;
  /** Those that an operator has removed, by the same key. */
  readonly barredMachines: Map<string, Machine>;
  readonly authorities: Map<string, { readonly certificate: string; readonly revision: number }>;
  readonly confirmedDeletions: Map<string, string>;
  readonly rollouts: Rollouts;
  readonly upgrades: Upgrades;
  readonly lineage: Lineage;
  /** Both clocks at the latest commit that has a steady time. */
  readonly clocks: Map<"latest", { readonly time: number; readonly steady: number }>;
  readonly requests: Map<string, { readonly revision: number; readonly digest: string }>;
  readonly requestKeys: Map<number, string>;
}

export interface Stamp {
  readonly revision: number;
  /** By the writer's wall clock, which may be wrong. */
  readonly time: number;
  /** What waits are measured in. Absent: no time has passed since the latest commit. */
  readonly steady?: number | undefined;
}

export function steadyTimeOf({ clocks }: HubState, { time, steady }: Omit<Stamp, "revision">): number {
  return steady ?? clocks.get("latest")?.steady ?? time;
}

/** What the wall clock should say at a steady time, if the hub runs until then. */
export function wallTimeOf({ clocks }: HubState, steady: number): number {
  const latest = clocks.get("latest");
  return latest ? latest.time + steady - latest.steady : steady;
}

export function emptyHubState(): HubState {
  return {
    fleet: emptyFleet(),
    vipIndex: emptyVipIndex(),
    reportedBy: new Map(),
    changedAt: new Map(),
    tokens: new Map(),
    edges: new Map(),
    joinGenerations: new Map(),
    machines: new Map(),
    barredMachines: new Map(),
    authorities: new Map(),
    confirmedDeletions: new Map(),
    rollouts: emptyRollouts(),
    upgrades: emptyUpgrades(),
    lineage: emptyLineage(),
    clocks: new Map(),
    requests: new Map(),
    requestKeys: new Map(),
  };
}

/** Two operators may use the same key. */
export function requestKey(author: string, idempotencyKey: string): string {
  return `${author} ${idempotencyKey}`;
}

export function applyCommit(state: HubState, commit: Commit, revision: number): void {
  const stamp = { revision, time: Number(commit.timeMs) };
  if (commit.steadyMs) state.clocks.set("latest", { time: stamp.time, steady: Number(commit.steadyMs) });
  noteEdition(state.upgrades, commit, directly);
  for (const event of commit.events) evolve(state, event, stamp, directly);
  rememberRequest(state, commit, revision, directly);
}

export function rememberRequest(state: HubState, commit: Commit, revision: number, editor: MapEditor): void {
  const lapsed = state.requestKeys.get(revision - KEY_WINDOW);
  if (lapsed !== undefined) {
    editor.set(state.requests, lapsed, undefined);
    editor.set(state.requestKeys, revision - KEY_WINDOW, undefined);
  }
  if (commit.idempotencyKey === "") return;
  const key = requestKey(commit.author, commit.idempotencyKey);
  editor.set(state.requests, key, { revision, digest: commit.requestDigest });
  editor.set(state.requestKeys, revision, key);
}

/** Events are facts: they were checked when they were decided, and are not checked again. */
export function evolve(state: HubState, { body }: Event, stamp: Stamp, editor: MapEditor): void {
  const [revision, time] = [stamp.revision, steadyTimeOf(state, stamp)];
  const { fleet, rollouts, upgrades } = state;
  if (isRolloutEvent(body)) return evolveRollout(rollouts, body, { revision, time }, editor);
  const parsed = <T>(json: string): T | undefined => (json === "" ? undefined : (JSON.parse(json) as T));
  switch (body.case) {
    case "resourcePut":
    case "resourceDeleted": {
      const key = asResourceKey(body.value.key);
      const { kind, name } = parseResourceKey(key);
      const resource = body.case === "resourcePut" ? parsed<Resource>(body.value.json) : undefined;
      closeReviews(upgrades, key, revision, editor);
      if (rollouts.underway.size > 0 && !isUpgrade(upgrades, revision) && (isStagedKind(kind) || isAccessKind(kind)))
        noteReplaced(rollouts, { revision, key, resource: resourceAt(fleet, key) }, editor);
      writeResource(editor, fleet, kind, name, resource);
      if (resource && kind === "Cluster") noteDeclaredJoin(state.joinGenerations, resource as Cluster, editor);
      return editor.set(state.changedAt, key, resource && revision);
    }
    case "vipAllocated":
    case "vipReleased":
    case "vipsFreed":
    case "vipsHeld":
    case "vipRangeSet":
      restamp(editor, fleet, "vips");
      return evolveAddresses(state, body, { revision, time }, editor);
    case "restoreAccepted":
      restamp(editor, fleet, "vips");
      editor.set(state.lineage.accepted, "until", Number(body.value.untilMs));
      return evolveAddresses(state, body, { revision, time }, editor);
    case "upgraded":
    case "reviewAcknowledged":
      return evolveUpgrades(state, body, revision, editor);
    case "tokenIssued": {
      const { id, hash, expiresMs, subject, limit, madeBy } = body.value;
      if (subject.case === undefined) throw fromNewerVersion(`Revision ${revision}`);
      const kind = TOKEN_KINDS[subject.case];
      return editor.set(state.tokens, id, {
        id,
        hash,
        kind,
        subject: subject.value,
        issuedAt: stamp.time,
        expiresAt: Number(expiresMs) || undefined,
        ...(limit && { limit: { scope: limit.scope, role: limit.role } }),
        ...(madeBy && { madeBy }),
      });
    }
    case "tokenRevoked":
      return editor.set(state.tokens, body.value.id, undefined);
    case "edgeJoined": {
      const { cluster, tokenId, keyDigest } = body.value;
      editor.set(state.tokens, tokenId, undefined);
      noteJoin(state.joinGenerations, cluster, editor);
      return editor.set(state.edges, cluster, { keyDigest, tokenId, revision });
    }
    case "edgeRevoked":
      noteRevocation(state.joinGenerations, body.value, editor);
      if (body.value.withheld) editor.set(state.vipIndex.awaited, body.value.cluster, true);
      return editor.set(state.edges, body.value.cluster, undefined);
    case "machineJoined":
    case "machineRemoved":
    case "machineRefused":
      return evolveMachines(state, body, editor);
    case "authorityTrusted":
      return editor.set(state.authorities, body.value.fingerprint, { certificate: body.value.certificate, revision });
    case "authorityRetired":
      return editor.set(state.authorities, body.value.fingerprint, undefined);
    case "clusterReported":
      return writeClusterFacts(editor, fleet, body.value.cluster, parsed<ClusterFacts>(body.value.json));
    case "serviceReported": {
      const { cluster, json } = body.value;
      const service = asServiceKey(body.value.service);
      setNested(editor, state.reportedBy, cluster, service, json !== "" || undefined);
      const [facts, known] = [parsed<ServiceFacts>(json), accountsAt(fleet, service, cluster)];
      // Only a GlobalService keeps a provider whose Service has gone.
      const isMissed = facts ? facts.serviceAccounts.length === 0 : resourceAt(fleet, `GlobalService/${service}`);
      setNested(editor, fleet.formerAccounts, service, cluster, isMissed && known.length > 0 ? known : undefined);
      restamp(editor, fleet, "serviceFacts", "formerAccounts");
      return setNested(editor, fleet.serviceFacts, service, cluster, facts);
    }
    case "clusterExpired":
      restamp(editor, fleet, "expired");
      return editor.set(fleet.expired, body.value.cluster, time);
    case "clusterReturned":
      restamp(editor, fleet, "expired");
      return editor.set(fleet.expired, body.value.cluster, undefined);
    case "deletionConfirmed":
      return editor.set(state.confirmedDeletions, body.value.cluster, body.value.deletionId);
    case undefined:
      // Skipping it would give this replica another state than the others.
      throw fromNewerVersion(`Revision ${revision}`);
  }
}

export function fromNewerVersion(what: string): Failure {
  return new Failure("corrupt", `${what} was written by a newer version of Hopwise.`, { fix: "Upgrade this process." });
}
