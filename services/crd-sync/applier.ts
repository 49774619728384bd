import { getOrCreate, type Failure } from "#base";
import type { Logger } from "#platform";
import { ALLOW_LOSS_ANNOTATION, APPLY_SET_ANNOTATION, ROOT, SOURCE_ANNOTATION, type ResourceKey } from "#model";
import type { ChangeProgress } from "#inspect";
import { failureText, readyIn, type Applied, type Outcome } from "./conditions.ts";
import type { ApplySet, Desired, Entry } from "./desired.ts";
import { isRefusal, type HubApi, type HubView } from "./hub-view.ts";
import { isolate } from "./isolate.ts";

const ROLLED_BACK = "RolledBack";

export const rolledBack = (revision: number): Outcome => ({
  state: "refused",
  reason: ROLLED_BACK,
  message: `The rollout of revision ${revision} was taken back. Correct the resource, or change an annotation to try again.`,
});

interface Memory {
  applied?: Applied | undefined;
  isRolledBack?: boolean;
  refusal?: { readonly version: string; readonly failure: Failure; readonly epoch: number } | undefined;
}

interface ApplyResult {
  readonly status: string;
  readonly revision: number;
  readonly changes: readonly { readonly object: ResourceKey; readonly etag?: string }[];
}

const versionOf = ({ digest, allowsLoss }: Desired): string => `${digest} ${allowsLoss}`;

/** Writes to the hub, and remembers what came of each custom resource. */
export class Applier {
  /** It grows whenever what was refused might be taken. */
  epoch = 0;
  /** The revision that last pruned each key. */
  readonly prunedAt = new Map<ResourceKey, number>();
  readonly #hub: HubApi;
  readonly #view: HubView;
  readonly #setName: string;
  readonly #logger: Logger;
  #memories = new Map<string, Memory>();

  constructor(hub: HubApi, view: HubView, setName: string, logger: Logger) {
    this.#hub = hub;
    this.#view = view;
    this.#setName = setName;
    this.#logger = logger;
  }

  keepOnly(entries: readonly Entry[]): void {
    this.#memories = new Map(entries.map((entry) => [entry.object.metadata.uid ?? "", this.#memoryOf(entry)]));
  }

  appliedOf(entry: Entry): Applied | undefined {
    const { applied } = this.#memoryOf(entry);
    const stored = "key" in entry ? this.#view.get((entry as Desired).key) : undefined;
    return applied && stored?.etag === applied.etag ? { ...applied, revision: stored.revision } : applied;
  }

  isInHub(desired: Desired): boolean {
    const [{ applied }, stored] = [this.#memoryOf(desired), this.#view.get(desired.key)];
    const isOwned = stored?.set === desired.set.name && stored.source === desired.source;
    return isOwned && applied?.digest === desired.digest && applied.etag === stored.etag;
  }

  refusalOf(desired: Desired): Failure | undefined {
    const { refusal } = this.#memoryOf(desired);
    return refusal?.version === versionOf(desired) && !this.isInHub(desired) ? refusal.failure : undefined;
  }

  /** For one that is not in the hub, if the hub has said why. */
  outcomeOf(desired: Desired): Outcome | undefined {
    const { applied, isRolledBack } = this.#memoryOf(desired);
    if (isRolledBack && applied?.digest === desired.digest) return rolledBack(applied.revision);
    const failure = this.refusalOf(desired);
    if (!failure) return undefined;
    if (!failure.fix?.includes("allowLoss"))
      return {
        state: "refused",
        reason: failure.code === "forbidden" ? "Forbidden" : "Invalid",
        message: failureText(failure),
      };
    const message = `${failure.message} If that is meant, add the annotation ${ALLOW_LOSS_ANNOTATION}: ${desired.digest}`;
    return { state: "refused", reason: "NeedsAllowLoss", message };
  }

  async wasRolledBack(revision: number): Promise<boolean> {
    try {
      return (await this.#hub.get<ChangeProgress>("/v1/progress", { revision })).rollout?.state === "aborted";
    } catch (error) {
      // A hub that was restored has no such revision.
      if (isRefusal(error)) return false;
      throw error;
    }
  }

  /** Brings in the set's resources that the hub lacks, or has in another form. */
  async apply(set: ApplySet, members: readonly Desired[]): Promise<void> {
    const lacking: Desired[] = [];
    for (const each of members) if (!this.isInHub(each) && !(await this.#staysOut(each))) lacking.push(each);
    const isDue = (each: Desired): boolean =>
      !this.refusalOf(each) || this.#memoryOf(each).refusal?.epoch !== this.epoch;
    if (!lacking.some(isDue)) return;

    // What came together stays one commit, whatever has long been refused.
    const fresh = lacking.filter((each) => !this.refusalOf(each));
    if (fresh.length > 1 && fresh.length < lacking.length) await this.commit(set, fresh);
    const left = lacking.filter((each) => !this.isInHub(each));
    for (const [each, failure] of await isolate(left, (batch) => this.commit(set, batch))) {
      if (!this.refusalOf(each)) this.#logger.warn({ object: each.key, reason: failureText(failure) }, "refused");
      this.#memoryOf(each).refusal = { version: versionOf(each), failure, epoch: this.epoch };
    }
  }

  /** One commit, or the hub's refusal. Loss is allowed only where all of it is one resource's. */
  async commit(
    set: ApplySet,
    puts: readonly Desired[],
    prune: readonly ResourceKey[] = [],
  ): Promise<Failure | undefined> {
    let result: ApplyResult;
    try {
      result = await this.#hub.post("/v1/apply", {
        resources: puts.map((each) => this.#documentOf(each)),
        applySet: set.name,
        ...(prune.length > 0 && { pruneOnly: prune }),
        ...(set.scope !== ROOT && { within: set.scope }),
        allowLoss: puts.length === 1 && prune.length === 0 && puts[0]?.allowsLoss,
        message: "Mirror the management cluster",
      });
    } catch (error) {
      if (isRefusal(error)) return error;
      throw error;
    }
    const { status, revision, changes } = result;
    const etags = new Map(changes.map(({ object, etag }) => [object, etag]));
    for (const each of puts) {
      const applied = { digest: each.digest, etag: etags.get(each.key) ?? "", revision };
      this.#memories.set(each.object.metadata.uid ?? "", { applied });
    }
    if (status === "committed") {
      this.epoch++;
      this.#logger.info({ revision, applySet: set.name, applied: puts.length, pruned: prune }, "committed");
    }
    for (const key of prune) this.prunedAt.set(key, revision);
    await this.#view.read([...puts.map(({ key }) => key), ...prune]);
    return undefined;
  }

  /** To apply again what a rollout has taken back would start the same failure over, without end. */
  async #staysOut(desired: Desired): Promise<boolean> {
    const memory = this.#memoryOf(desired);
    if (memory.applied?.digest !== desired.digest) return false;
    return (memory.isRolledBack ||= !this.refusalOf(desired) && (await this.wasRolledBack(memory.applied.revision)));
  }

  #documentOf({ resource, source, key, set }: Desired): object {
    const stored = this.#view.get(key);
    // Its namespace has been given another scope, and so another of this controller's sets.
    const moves = stored?.source === source && `${stored.set}-`.startsWith(`${this.#setName}-`);
    const own = { [SOURCE_ANNOTATION]: source, ...(moves && { [APPLY_SET_ANNOTATION]: set.name }) };
    return {
      ...resource,
      metadata: { ...resource.metadata, annotations: { ...resource.metadata.annotations, ...own } },
    };
  }

  /** After a restart, its status has what matters. */
  #memoryOf({ object: { metadata, status } }: Entry): Memory {
    return getOrCreate(this.#memories, metadata.uid ?? "", () => ({
      applied: status?.applied,
      isRolledBack: readyIn(status)?.reason === ROLLED_BACK,
    }));
  }
}
