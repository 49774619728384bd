import type { Event } from "../../../proto/gen/hopwise/v1/log_pb.ts";
import { asReleaseKey, asResourceKey, isServiceKind, parseResourceKey, type Resource } from "#model";
import type { Access } from "../rbac/access.ts";
import type { LoggedRevision } from "./history.ts";

/** A commit as one reader may see it, by today's roles. Its message may be about any of its events, so it needs them all. */
export function redacted(each: LoggedRevision, access: Access): LoggedRevision {
  if (access.readsEverything) return each;
  const { commit } = each;
  // The start of a rollout is no part of what its author wrote.
  const told = commit.events.filter(({ body }) => body.case !== "rolloutStarted");
  const events = told.filter((event) => canSee(event, access));
  const hidden = events.length === told.length ? undefined : { message: "", gitRevision: "" };
  return { ...each, commit: { ...commit, events, ...hidden, author: events.length > 0 ? commit.author : "" } };
}

function canSee({ body }: Event, access: Access): boolean {
  if (body.case === undefined) return false;
  if ("key" in body.value) {
    const key = asResourceKey(body.value.key);
    const isServicePut = body.case === "resourcePut" && isServiceKind(parseResourceKey(key).kind);
    return access.canRead(key, isServicePut ? (JSON.parse(body.value.json) as Resource) : undefined);
  }
  if ("service" in body.value) return access.canReadRelease(asReleaseKey(body.value.service));
  return "cluster" in body.value && access.canRead(`Cluster/${body.value.cluster}`);
}
