import type { Finding } from "#model";
import type { ResourceChange } from "#hub";
import type { TrafficAtStake } from "./traffic-at-stake.ts";
import type { ObjectDifference } from "./difference.ts";
import type { Preview } from "./preview.ts";

/** What `hopwise plan` and the console show before a change is made. */
export interface ChangePlan extends Preview {
  /** The one that it was compared with. A write that names it does what this shows, or is refused. */
  readonly revision: number;
  readonly changes: readonly ResourceChange[];
  /** Those that change, before and after. */
  readonly resources: readonly ObjectDifference[];
  /** Of the change itself, whatever outage is supposed. */
  readonly needsAllowLoss: boolean;
  /** Why it needs that. Each completes "It cuts off". */
  readonly losses: readonly string[];
  /** Of a rollback or a revert: what it would also do to access, if that were named. */
  readonly leftAlone?: readonly ResourceChange[] | undefined;
  /** Of a rollback: the revision whose resources come back. */
  readonly restores?: number | undefined;
  /** Who would lose a role, which tokens would end, and what the change would wait for. */
  readonly notes: readonly string[];
  /** Why the caller could not make the change themselves. */
  readonly forbidden?: string | undefined;
  /** Absent where it cuts or moves no route. */
  readonly traffic?: TrafficAtStake | undefined;
  readonly findings: readonly Finding[];
}
