import type { Event } from "../../../proto/gen/hopwise/v1/log_pb.ts";
import type { Declaration } from "../expression/compile.ts";
import type { Occasions } from "../expression/compiled-term.ts";
import type { ValueType } from "../expression/values.ts";
import { TRAFFIC_ATTRIBUTES } from "./traffic-manifest.ts";

/** Any call to the API, before it is looked at. */
export const CALL = 1;
/** A change that is asked for, and not yet in the log. */
export const REQUEST = 2;
export const COMMIT = 4;
export const PLAN = 8;
export const DELIVERY = 16;
export const SESSION = 32;
/** A call between workloads, as its caller's edge sees it, and as its provider's does. */
export const OUTBOUND = 64;
export const INBOUND = 128;
export const TRAFFIC = OUTBOUND | INBOUND;

const CHANGE = REQUEST | COMMIT;
export const LOGGED = COMMIT | PLAN | DELIVERY | SESSION;
export const EVENTS = REQUEST | LOGGED;
const IN_CLUSTER = CHANGE | DELIVERY | SESSION;

type OtherEvent = Exclude<Event["body"]["case"], undefined | `resource${string}` | "vipAllocated" | "vipReleased">;

/** What rules call the events of a commit that changes no resource. The type wants them all, so none passes unseen. */
export const OTHER_ACTIONS: ReadonlyMap<string, string> = new Map(
  Object.entries({
    tokenIssued: "token-issued",
    tokenRevoked: "token-revoked",
    edgeJoined: "edge-joined",
    edgeRevoked: "edge-revoked",
    authorityTrusted: "authority-trusted",
    authorityRetired: "authority-retired",
    clusterReported: "cluster-reported",
    serviceReported: "service-reported",
    clusterExpired: "cluster-expired",
    clusterReturned: "cluster-returned",
    deletionConfirmed: "deletion-confirmed",
    rolloutStarted: "rollout-started",
    waveConfirmed: "wave-confirmed",
    waveSkipped: "wave-skipped",
    waveOpened: "wave-opened",
    rolloutPaused: "rollout-paused",
    rolloutHalted: "rollout-halted",
    rolloutResumed: "rollout-resumed",
    rolloutEnded: "rollout-ended",
    machineJoined: "machine-joined",
    machineRemoved: "machine-removed",
    machineRefused: "machine-refused",
    rolloutAwaited: "rollout-awaited",
    callerSkipped: "caller-skipped",
    upgraded: "upgraded",
    reviewAcknowledged: "review-acknowledged",
    vipsFreed: "vips-freed",
    vipsHeld: "vips-held",
    restoreAccepted: "restore-accepted",
    vipRangeSet: "vip-range-set",
  } satisfies Record<OtherEvent, string>),
);

export interface BuiltInAttribute extends Declaration {
  readonly description: string;
}

const on = (occasions: Occasions, values: readonly string[]): Map<string, Occasions> =>
  new Map(values.map((value) => [value, occasions]));

const EVENT_NAMES = new Map(
  Object.entries({ change: CHANGE, plan: PLAN, delivery: DELIVERY, session: SESSION, traffic: TRAFFIC }),
);
const ACTIONS = on(CHANGE, ["put", "delete", ...OTHER_ACTIONS.values()]);

const ROWS: readonly [string, ValueType, Occasions, string, Declaration["values"]?][] = [
  ["context.event", "STRING", EVENTS | TRAFFIC, "The sort of event.", EVENT_NAMES],
  ["context.time", "TIMESTAMP", CALL | EVENTS | TRAFFIC, "When it happened."],
  [
    "source.user",
    "STRING",
    CALL | CHANGE | TRAFFIC,
    "Who calls, as `audit log` names a commit's author, or `source.principal`.",
  ],
  ["source.ip", "IP_ADDRESS", CALL | REQUEST | TRAFFIC, "Where the connection comes from, which may be a proxy."],
  ["source.teams", "STRING_MAP", CALL | REQUEST, 'The caller\'s teams, each with the value `"true"`.'],
  ["source.admin", "BOOL", CALL | REQUEST, "The caller is an admin of the organization."],
  ["request.operation", "STRING", CALL | REQUEST, "The name of the gRPC method, also over REST, such as `Rollback`."],
  [
    "request.headers",
    "STRING_MAP",
    CALL | REQUEST | TRAFFIC,
    "Headers or gRPC metadata, in lower case, without credentials. Of traffic, those that the mesh's provider lists.",
  ],
  ["change.action", "STRING", CHANGE, "What is done.", ACTIONS],
  ["change.message", "STRING", CHANGE, "The commit's message."],
  ["change.resources", "INT64", CHANGE, "How many resources the commit puts or deletes."],
  ["change.first", "BOOL", CHANGE, "True for one event of each commit."],
  ["change.revision", "INT64", COMMIT, "The commit's revision."],
  ["change.reason", "STRING", COMMIT, "Why a rollout halted, or a machine was refused."],
  ["resource.key", "STRING", CHANGE, "Such as `GlobalService/shop/reviews`."],
  ["resource.kind", "STRING", CHANGE, "Such as `GlobalService`."],
  ["resource.name", "STRING", CHANGE, "Its name, without its parents."],
  ["resource.namespace", "STRING", CHANGE, "Its namespace, if that is part of its key."],
  ["resource.tenant", "STRING", CHANGE, "The tenant that it is or stands in. A service's is its namespace's owner."],
  ["resource.workspace", "STRING", CHANGE, "Its workspace, likewise."],
  ["resource.environment", "STRING", CHANGE, "The Environment that it is, or that its workspace is in."],
  ["resource.labels", "STRING_MAP", CHANGE, "Its labels."],
  ["resource.annotations", "STRING_MAP", CHANGE, "Its annotations."],
  ["resource.spec", "STRING_MAP", CHANGE, "Its spec by path, such as `providers[0].cluster`."],
  [
    "resource.clusters",
    "STRING_MAP",
    CHANGE,
    "Each with the value `\"true\"`: a Cluster itself, a Network's members, a service's providers, or the clusters of its group, workspace or environment. A check also sees those of its previous form.",
  ],
  ["resource.cluster_labels", "STRING_MAP", CHANGE, "From `KEY=VALUE` to one of those clusters that has this label."],
  ["previous.exists", "BOOL", REQUEST, "The resource was there before the change."],
  ["previous.labels", "STRING_MAP", REQUEST, "Its labels before the change."],
  ["previous.annotations", "STRING_MAP", REQUEST, "Its annotations before the change."],
  ["previous.spec", "STRING_MAP", REQUEST, "Its spec before the change."],
  ["cluster.name", "STRING", IN_CLUSTER | TRAFFIC, "The edge's cluster, or the one that a change is about."],
  ["cluster.network", "STRING", IN_CLUSTER, "That cluster's network."],
  ["cluster.labels", "STRING_MAP", IN_CLUSTER, "That cluster's labels."],
  ["plan.number", "INT64", PLAN, "The plan's number."],
  ["plan.revision", "INT64", PLAN, "The revision that it was made from."],
  ["plan.complete", "BOOL", PLAN, "It is the last that this revision needs."],
  ["plan.epoch", "INT64", PLAN, "Rises each time a planner takes over."],
  ["plan.services", "INT64", PLAN, "How many services it deals with."],
  ["plan.routes", "INT64", PLAN, "How many routes it releases or removes."],
  ["plan.clusters", "INT64", PLAN, "How many clusters those are for."],
  ["plan.holds", "INT64", PLAN, "How many things its services still wait for."],
  ["delivery.plan", "INT64", DELIVERY, "The plan that the edge answers."],
  ["delivery.refused", "INT64", DELIVERY, "How many objects stand refused in the cluster."],
  ["delivery.object", "STRING", DELIVERY, "The first of them."],
  ["delivery.service", "STRING", DELIVERY, "The service that it is for."],
  ["delivery.reason", "STRING", DELIVERY, "Why it is refused."],
  ["delivery.held", "INT64", DELIVERY, "How many objects wait for an operator to confirm their deletion."],
  ["session.id", "STRING", DELIVERY | SESSION, "The edge's session."],
  ["session.state", "STRING", SESSION, "What became of it.", on(SESSION, ["opened", "closed"])],
  ["session.version", "STRING", SESSION, "The edge's version, as a session opens."],
];

/** The built-in manifest. */
export const BUILT_IN: ReadonlyMap<string, BuiltInAttribute> = new Map(
  ROWS.map(([name, type, occasions, description, values]) => [name, { type, occasions, description, values }]),
);

/** Built in too, but a manifest may give one of these names to an attribute of its own. */
export const OF_TRAFFIC: ReadonlyMap<string, BuiltInAttribute> = new Map(
  Object.entries(TRAFFIC_ATTRIBUTES).map(([name, [type, description]]) => [
    name,
    { type, occasions: TRAFFIC, description },
  ]),
);
