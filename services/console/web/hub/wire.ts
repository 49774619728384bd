// The API's answers as REST sends them. They come from the public messages, or from the libraries that make them.
import type * as api from "../../../../proto/gen/hopwise/v1/api_pb.ts";
import type * as audit from "../../../../proto/gen/hopwise/v1/audit_pb.ts";
import type * as rollout from "../../../../proto/gen/hopwise/v1/rollout_pb.ts";
import type { Problem } from "#base";
import type { Finding } from "#model";
import type { Rights } from "#hub";
import type { ChangePlan, FleetMap, MapCluster } from "#inspect";

/** REST leaves out text that a message has as empty, so test such fields for truth. */
type Json<T> = T extends bigint
  ? number
  : T extends (infer Item)[]
    ? readonly Json<Item>[]
    : T extends object
      ? { readonly [Key in keyof T as Exclude<Key, `$${string}`>]: Json<T[Key]> }
      : T;

export type ChangeResultJson = Json<api.ChangeResult>;
export type Plan = ChangePlan;
export type ProgressJson = Json<api.GetProgressResponse>;
export type StatusJson = Json<api.GetStatusResponse>;
export type Commit = Json<audit.LogEntry>;
export type RolloutJson = Json<rollout.Rollout>;
export type RolloutStatusJson = Json<rollout.RolloutStatus>;

export interface CallerJson {
  readonly name: string;
  readonly rights: Rights;
}

export interface ClusterJson extends MapCluster {
  /** Neither is known of the past. */
  readonly edge?: string;
  readonly state?: string;
}

export interface FleetJson extends FleetMap {
  readonly revision: number;
  readonly clusters: readonly ClusterJson[];
  readonly rollout?: RolloutJson;
}

export interface ValidationJson {
  readonly resources: readonly Pick<StoredResource, "metadata">[];
  readonly objects: readonly string[];
  readonly problems: readonly Problem[];
  readonly findings: readonly { readonly line?: number; readonly finding: Finding }[];
  readonly notices: readonly string[];
}

export interface StoredResource {
  readonly metadata: { readonly name: string; readonly etag?: string; readonly [parent: string]: unknown };
  readonly status: { readonly revision: number; readonly findings: readonly Finding[]; readonly applySet?: string };
}
