import type { HeldVip, Inventory } from "#model";
import type { IstioObject } from "#istio";
import type { Roster } from "#state";

/** All that the cluster should hold, by object key. It is never partial, and an unchanged object keeps its identity. */
export interface DesiredSet {
  readonly objects: ReadonlyMap<string, IstioObject>;
  /** Keys that the hub could not send. What the cluster has under them stays as it is. */
  readonly withheld: ReadonlySet<string>;
  /** The id of the held deletion that an operator last confirmed. */
  readonly confirmedDeletion?: string;
  /** Absent in one that was saved before a restart. */
  readonly plan?: number | undefined;
}

/** An object that is not as the desired set wants it: not written, or not deleted. */
export interface ObjectRefusal {
  readonly key: string;
  /** The object's service annotation, or empty. `*`: nothing of any service is in place. */
  readonly service: string;
  readonly reason: string;
}

export interface HeldDeletion {
  /** Names exactly these objects, so that a confirmation covers no later deletion. */
  readonly id: string;
  readonly objects: number;
}

/** The fields of the message of that name. */
export interface GatewayProgress {
  readonly plan: number;
  readonly lagging: readonly string[];
  readonly isProven: boolean;
}

/** How the cluster stands against the latest desired set. Every object that is not refused is in place. */
export interface ApplyStatus {
  readonly refusals: readonly ObjectRefusal[];
  /** Its objects are among the refusals too. */
  readonly heldDeletion?: HeldDeletion;
  /** Absent: the edge cannot tell what its gateway carries. */
  readonly gateway?: GatewayProgress | undefined;
}

/** Where the edge puts objects. */
export interface Sink {
  /**
   * Resolves once each object has been tried, and never rejects. Calls do not overlap. Until the first call a sink
   * changes nothing; afterwards it keeps the latest desired set in force by itself, with or without the hub.
   */
  apply(desiredSet: DesiredSet): Promise<ApplyStatus>;
  /** Changes nothing more until the next `apply`: another edge may be writing newer objects to the same place. */
  standDown?(): void;
  /** Tells of a change in the standing between calls of `apply`, such as a retry that succeeded. */
  onApplyStatus(listener: (applyStatus: ApplyStatus) => void): void;
}

/** Where the edge keeps a small text, such as its key and certificate. */
export interface TextStore {
  load(): Promise<string | undefined>;
  save(text: string): Promise<void>;
}

/** What a cluster does for machines outside it. They are named `namespace/group/name`. */
export interface MachineBackend {
  setRoster(roster: Roster): void;
  /** A sidecar's token and settings, which only the holder of the key can read. */
  sealedGrant(machine: string, revision: string, publicKey: string): Promise<string>;
  /** By machine, why it gets no traffic. Empty: it does. */
  problems(): Record<string, string>;
  /** Those that have been silent for longer than their group allows. */
  vanished(): string[];
}

/** What an edge works on: a Kubernetes cluster, or a folder. */
export interface Backend {
  readonly sink: Sink;
  /** Absent: it takes no machines. */
  readonly machines?: MachineBackend | undefined;
  /** Those in its objects, where it can hold some that the edge has no desired set of. Rejects while they are unknown. */
  heldVips?(): HeldVip[];
  /** False only where the cluster says that the edge may not write WorkloadEntries. */
  mayWriteGroups?(): Promise<boolean>;
  /** Calls back with the whole inventory once it is known, and after each change. A folder has none. */
  watchInventory(listener: (inventory: Inventory) => void): void;
  close(): Promise<void>;
}
