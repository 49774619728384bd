import type { Event } from "../../../proto/gen/hopwise/v1/log_pb.ts";
import { hostAndPort, isoTime, listed } from "#base";
import { describeScope, isKeyOf, parseResourceKey, type ClusterFacts } from "#model";
import { isRolloutEvent } from "#state";
import type { LoggedRevision } from "#hub";
import { viewOfRolloutEvent } from "./rollout-entries.ts";

export interface EventView {
  readonly action: string;
  /** `Kind/name`, where Kind is a resource's, or such as Host, Token, Edge, Service or Rollout. */
  readonly object: string;
  readonly cluster?: string;
  readonly detail?: string;
}

export interface LogEntry {
  readonly revision: number;
  readonly time: string;
  readonly author: string;
  readonly message: string;
  readonly gitRevision?: string | undefined;
  readonly hash: string;
  readonly events: readonly EventView[];
}

export function logEntryOf({ revision, hash, commit }: LoggedRevision): LogEntry {
  return {
    revision,
    time: isoTime(commit.timeMs),
    author: commit.author,
    message: commit.message,
    gitRevision: commit.gitRevision || undefined,
    hash,
    events: commit.events.map(viewOf),
  };
}

function viewOf({ body }: Event): EventView {
  if (isRolloutEvent(body)) return viewOfRolloutEvent(body);
  switch (body.case) {
    case "resourcePut":
    case "resourceDeleted": {
      const { key } = body.value;
      return {
        action: body.case === "resourcePut" ? "put" : "deleted",
        object: key,
        ...(isKeyOf(key, "Cluster") && { cluster: parseResourceKey(key).name }),
      };
    }
    case "vipAllocated":
      return { action: "allocated", object: `Host/${body.value.host}`, detail: body.value.address };
    case "vipReleased":
      return { action: "released", object: `Host/${body.value.host}` };
    case "tokenIssued": {
      const { id, subject, limit, madeBy } = body.value;
      return {
        action: "issued",
        object: `Token/${id}`,
        detail: `${subject.case} ${subject.value}${limit ? `, at most ${limit.role} on ${describeScope(limit.scope)}` : ""}${madeBy ? `, ends with ${madeBy}` : ""}`,
        ...(subject.case === "cluster" && { cluster: subject.value }),
      };
    }
    case "tokenRevoked":
      return { action: "revoked", object: `Token/${body.value.id}` };
    case "edgeJoined":
      return { action: "joined", object: `Edge/${body.value.cluster}`, cluster: body.value.cluster };
    case "edgeRevoked":
      return { action: "revoked", object: `Edge/${body.value.cluster}`, cluster: body.value.cluster };
    case "machineJoined": {
      const { machine, cluster, address, method, subject, policy } = body.value;
      const detail = `${method} ${subject}, by the policy ${policy}${address && `, at ${address}`}`;
      return { action: "joined", object: `Machine/${machine}`, cluster, detail };
    }
    case "machineRemoved":
      return { action: "removed", object: `Machine/${body.value.machine}`, cluster: body.value.cluster };
    case "machineRefused": {
      const { machine, cluster, reason, subject } = body.value;
      const detail = subject ? `${subject}: ${reason}` : reason;
      return { action: "refused", object: `Machine/${machine}`, ...(cluster && { cluster }), detail };
    }
    case "authorityTrusted":
      return { action: "trusted", object: `Authority/${body.value.fingerprint}` };
    case "authorityRetired":
      return { action: "retired", object: `Authority/${body.value.fingerprint}` };
    case "clusterReported": {
      const { deadHops } = JSON.parse(body.value.json || "{}") as Partial<ClusterFacts>;
      const dead = deadHops?.map(({ address, port }) => hostAndPort(address, port));
      return {
        action: body.value.json ? "reported" : "forgotten",
        object: `Inventory/${body.value.cluster}`,
        cluster: body.value.cluster,
        ...(dead && { detail: `no answer from ${listed(dead)}` }),
      };
    }
    case "serviceReported":
      return {
        action: body.value.json ? "reported" : "gone",
        object: `Service/${body.value.service}`,
        cluster: body.value.cluster,
      };
    case "clusterExpired":
      return { action: "expired", object: `Cluster/${body.value.cluster}`, cluster: body.value.cluster };
    case "clusterReturned":
      return { action: "returned", object: `Cluster/${body.value.cluster}`, cluster: body.value.cluster };
    case "deletionConfirmed":
      return { action: "deletion confirmed", object: `Edge/${body.value.cluster}`, cluster: body.value.cluster };
    case "upgraded":
      return { action: "upgraded", object: `Upgrade/${body.value.version}` };
    case "reviewAcknowledged":
      return { action: "review acknowledged", object: `Upgrade/${body.value.object}` };
    case "vipsFreed":
      return { action: "freed", object: "Addresses/resting", detail: String(body.value.addresses.length) };
    case "vipsHeld": {
      const { cluster, vips } = body.value;
      return { action: "held", object: `Edge/${cluster}`, cluster, detail: `${vips.length} addresses` };
    }
    case "restoreAccepted":
      return { action: "accepted", object: "Restore/edges" };
    case "vipRangeSet":
      return { action: "set", object: "Addresses/range", detail: body.value.range };
    case undefined:
      return { action: "unknown", object: "Unknown/" };
  }
}
