import type { Counters } from "./counters.ts";

/**
 * What replicas share outside the log. All of it may vanish at any time, and nothing is lost.
 * Every method settles within about a second, and rejects as `unavailable` when the store does not answer.
 */
export interface Coordination {
  /** Takes the lease if it is free, or extends it if `holder` has it. False: somebody else has it. */
  holdLease(name: string, holder: string, ttlMs: number): Promise<boolean>;
  /** Frees the lease if `holder` has it. */
  releaseLease(name: string, holder: string): Promise<void>;

  /** Says that these edge sessions are connected. Each entry lapses after `ttlMs` unless it is said again. */
  markPresent(sessions: readonly string[], ttlMs: number): Promise<void>;
  markAbsent(session: string): Promise<void>;
  presentSessions(): Promise<ReadonlySet<string>>;

  /** Leaves a short message for whoever collects from that box. A box lapses `ttlMs` after its last message came. */
  post(box: string, message: string, ttlMs: number): Promise<void>;
  /** Empties the box, and gives its messages, oldest first. */
  collect(box: string): Promise<string[]>;
  /** Gives them, and leaves them there. */
  peek(box: string): Promise<string[]>;
  /** Puts this in place of the oldest, and leaves the box's time as it is. False: the box is empty, and stays so. */
  replace(box: string, message: string): Promise<boolean>;

  /** Keeps a text in place of any of that name, until `ttlMs` have passed. */
  remember(name: string, text: string, ttlMs: number): Promise<void>;
  recall(names: readonly string[]): Promise<(string | undefined)[]>;

  /** For the quotas of rules. */
  readonly counters: Counters;

  /** Snapshots may be hundreds of MiB, so these two may take longer. */
  saveSnapshot(name: string, content: Uint8Array): Promise<void>;
  loadSnapshot(name: string): Promise<Uint8Array | undefined>;

  close(): Promise<void>;
}
