import type { Commit, Event } from "../../../proto/gen/hopwise/v1/log_pb.ts";
import type { Observation, Plan } from "../../../proto/gen/hopwise/v1/plan_pb.ts";
import { sum } from "#base";
import { asResourceKey, COMMIT, DELIVERY, OTHER_ACTIONS, PLAN, SESSION, type Attributes, type Fleet } from "#model";
import type { Occasions, Resource, ResourceKey, Value } from "#model";
import { clustersBoundBy, countBound } from "#release";
import { clusterAttribute, LazyAttributes, resourceAttribute, type Touched } from "./resource-attributes.ts";

export interface HubEvent {
  readonly occasion: Occasions;
  /** Of one from the log. It is the same whenever, and by whichever process, the event is read. */
  readonly id: string;
  readonly time: number;
  readonly attributes: Attributes;
}

type Plain = Readonly<Record<string, Value | undefined>>;

/** One thing that a commit does. */
export interface CommitAction {
  readonly action: string;
  readonly key?: ResourceKey;
  readonly json?: string;
  readonly cluster?: string | undefined;
  readonly reason?: string | undefined;
}

/** One for each resource. A commit that changes none has one for each other sort of event, in each cluster. */
export function commitActionsOf(events: readonly Event[]): CommitAction[] {
  const resources: CommitAction[] = [];
  const others = new Map<string, CommitAction>();
  for (const { body } of events) {
    if (body.case === "resourcePut")
      resources.push({ action: "put", key: asResourceKey(body.value.key), json: body.value.json });
    if (body.case === "resourceDeleted") resources.push({ action: "delete", key: asResourceKey(body.value.key) });
    const action = OTHER_ACTIONS.get(body.case ?? "");
    if (!action || !body.value) continue;
    const joins = body.case === "tokenIssued" && body.value.subject.case === "cluster" && body.value.subject.value;
    const cluster = joins || ("cluster" in body.value && body.value.cluster) || undefined;
    const reason = "reason" in body.value ? body.value.reason : undefined;
    others.set(`${action} ${cluster}`, { action, cluster, reason });
  }
  return resources.length > 0 ? resources : [...others.values()];
}

export interface CommitInfo {
  readonly author: string;
  readonly message: string;
  readonly time: number;
  readonly revision?: number;
  readonly commitActions: readonly CommitAction[];
  readonly touched: (key: ResourceKey, json: string | undefined) => Touched;
}

/** Gives a way to find the attributes of each action. */
export function attributesOfActions(fleet: Fleet, change: CommitInfo): ((name: string) => Value | undefined)[] {
  const { commitActions } = change;
  return commitActions.map(({ action, key, json, cluster, reason }, index) => {
    let touched: Touched | undefined;
    return (name) => {
      switch (name) {
        case "context.event":
          return "change";
        case "context.time":
          return change.time;
        case "source.user":
          return change.author;
        case "change.action":
          return action;
        case "change.message":
          return change.message;
        case "change.resources":
          return key === undefined ? 0 : commitActions.length;
        case "change.first":
          return index === 0;
        case "change.revision":
          return change.revision;
        case "change.reason":
          return reason;
        default:
          if (key !== undefined) return resourceAttribute(fleet, (touched ??= change.touched(key, json)), name);
          return cluster === undefined ? undefined : clusterAttribute(fleet, cluster, name);
      }
    };
  });
}

/** What the log does not say, such as who owns a namespace, comes from the fleet as it is now. */
export function eventsOfCommit(fleet: Fleet, commit: Commit, revision: number): HubEvent[] {
  const { author, message } = commit;
  const time = Number(commit.timeMs);
  const touched = (key: ResourceKey, json: string | undefined): Touched => ({
    key,
    after: json === undefined ? undefined : (JSON.parse(json) as Resource),
    before: () => undefined,
  });
  return attributesOfActions(fleet, {
    author,
    message,
    time,
    revision,
    commitActions: commitActionsOf(commit.events),
    touched,
  }).map((find, index) => ({
    occasion: COMMIT,
    id: `change/${revision}/${index}`,
    time,
    attributes: new LazyAttributes(find),
  }));
}

export function eventOfPlan(plan: Plan, number: number): HubEvent {
  const { timeMs, revision, complete, epoch, services, hopChanges } = plan;
  const time = Number(timeMs);
  const clusters = (): number =>
    new Set([...services.flatMap(clustersBoundBy), ...hopChanges.flatMap((each) => each.clusters)]).size;
  const values: Plain = {
    "context.event": "plan",
    "context.time": time,
    "plan.number": number,
    "plan.revision": Number(revision),
    "plan.complete": complete,
    "plan.epoch": Number(epoch),
    "plan.services": services.length,
    "plan.routes": countBound(services),
    "plan.holds": sum(services.map(({ holds }) => holds.length)),
  };
  const get = (name: string): Value | undefined => (name === "plan.clusters" ? clusters() : own(values, name));
  return { occasion: PLAN, id: `plan/${number}`, time, attributes: { get } };
}

export function eventOfObservation(fleet: Fleet, observation: Observation): HubEvent | undefined {
  const { timeMs, cluster, session, body } = observation;
  const time = Number(timeMs);
  const event = (occasion: Occasions, id: string, values: Plain): HubEvent => {
    const get = (name: string): Value | undefined =>
      name === "context.time"
        ? time
        : name === "session.id"
          ? session
          : (own(values, name) ?? clusterAttribute(fleet, cluster, name));
    return { occasion, id, time, attributes: { get } };
  };
  if (body.case === "sessionOpened" || body.case === "sessionClosed") {
    const state = body.case === "sessionOpened" ? "opened" : "closed";
    return event(SESSION, `session/${session}/${state}`, {
      "context.event": "session",
      "session.state": state,
      "session.version": body.case === "sessionOpened" ? body.value.edgeVersion : undefined,
    });
  }
  if (body.case !== "delivery") return undefined;
  const { sequence, plan, refusedObjects, refusals, heldDeletion } = body.value;
  return event(DELIVERY, `delivery/${session}/${sequence}`, {
    "context.event": "delivery",
    "delivery.plan": Number(plan),
    "delivery.refused": refusedObjects,
    "delivery.object": refusals[0]?.key,
    "delivery.service": refusals[0]?.service || undefined,
    "delivery.reason": refusals[0]?.reason,
    "delivery.held": heldDeletion?.objects ?? 0,
  });
}

function own(values: Plain, name: string): Value | undefined {
  return Object.hasOwn(values, name) ? values[name] : undefined;
}
