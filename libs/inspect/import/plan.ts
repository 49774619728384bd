import { API_VERSION, finding, type Address, type Finding } from "#model";
import type { MemberCluster } from "./member-cluster.ts";

/** A resource before it has been checked. */
export interface Draft {
  readonly apiVersion: string;
  readonly kind: string;
  readonly metadata: Readonly<Record<string, string>>;
  readonly spec: object;
}

/** Where a cluster stands in the fleet. */
export interface Standing {
  readonly network?: string | undefined;
  /** Only where its edge would not find them. */
  readonly region?: string | undefined;
  readonly addresses?: readonly Address[] | undefined;
}

/** What one kind of set-up becomes. */
export interface ImportPlan {
  readonly networks: readonly Draft[];
  readonly standings: ReadonlyMap<MemberCluster, Standing>;
  readonly services: readonly Draft[];
  /** The hosts that Hopwise will have entries for in a cluster, each with its entry's namespace. */
  readonly hosts: ReadonlyMap<MemberCluster, readonly { readonly namespace: string; readonly host: string }[]>;
  readonly findings: readonly Finding[];
}

export function draft(kind: string, metadata: Draft["metadata"], spec: object): Draft {
  return { apiVersion: API_VERSION, kind, metadata, spec };
}

export function namesOf(members: readonly MemberCluster[]): string[] {
  return members.map(({ name }) => name);
}

export function notImported(object: string, message: string, fix: string): Finding {
  return finding("not-imported", object, message, fix);
}

export function importedOtherwise(object: string, message: string, fix: string): Finding {
  return finding("imported-otherwise", object, message, fix);
}
