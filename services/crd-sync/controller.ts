import { Failure, groupBy, listed, messageOf, Notifier, sameData, sleep } from "#base";
import { statusOf as httpStatusOf, type KubeClient, type Logger } from "#platform";
import { ROOT, scopeOfFqn, type Limit, type Scope } from "#model";
import type { Grant } from "#hub";
import { Applier } from "./applier.ts";
import { failureText, customStatusOf, type Outcome } from "./conditions.ts";
import { CustomResources, type KindListing } from "./custom-resources.ts";
import { applySetsOf, DesiredReader, type ApplySet, type Desired, type Entry } from "./desired.ts";
import { HubView, type HubApi } from "./hub-view.ts";
import { orphansOf, Pruner, straysOf } from "./pruner.ts";
import { Readiness } from "./readiness.ts";

/** A `kubectl apply` writes its resources one by one, and they should make one commit. */
const GATHER_MS = 300;
const MOST_POLL_MS = 5000;

export interface ControllerOptions {
  readonly client: KubeClient;
  readonly hub: HubApi;
  readonly logger: Logger;
  readonly applySet: string;
  /** Those that count, each with the node outside which it has no rights. */
  readonly namespaces: ReadonlyMap<string, Scope>;
  readonly resyncMs: number;
  readonly pruneAfterMs: number;
}

class ActsAsAdmin extends Failure {
  constructor(name: string) {
    super("forbidden", `The token is of ${name}, an admin. Whoever may write a custom resource would be one too.`, {
      fix: "Give it the token of a ServiceAccount with a Role, as docs/tasks/git.md shows.",
    });
  }
}

/** Mirrors a cluster's custom resources into the hub, and the hub's answers into their status. */
export class Controller {
  /** What keeps the hub from being what the cluster says, but for single resources, whose status has it. */
  problems: readonly string[] = ["It is starting."];
  readonly #options: ControllerOptions;
  readonly #changed = new Notifier();
  readonly #sets: ReadonlyMap<string, ApplySet>;
  readonly #cluster: CustomResources;
  readonly #reader: DesiredReader;
  readonly #view: HubView;
  readonly #applier: Applier;
  readonly #pruner: Pruner;
  readonly #readiness: Readiness;
  #hasNews = false;
  #resyncAt = 0;
  #strays = "";

  constructor(options: ControllerOptions) {
    const { client, hub, logger, applySet } = (this.#options = options);
    this.#sets = applySetsOf(applySet, options.namespaces);
    this.#cluster = new CustomResources(client, () => {
      this.#hasNews = true;
      this.#changed.ring();
    });
    this.#reader = new DesiredReader(this.#sets);
    this.#view = new HubView(hub);
    this.#applier = new Applier(hub, this.#view, applySet, logger);
    this.#pruner = new Pruner({ hub, cluster: this.#cluster, applier: this.#applier }, options.pruneAfterMs);
    this.#readiness = new Readiness(hub);
  }

  /** Runs until the signal aborts. No outage of either side ends it. */
  async run(signal: AbortSignal): Promise<void> {
    const ending = new AbortController();
    const watching = this.#cluster.run(ending.signal);
    try {
      for (let pollMs = GATHER_MS; !signal.aborted; pollMs = Math.min(MOST_POLL_MS, pollMs * 1.5)) {
        await sleep(GATHER_MS, signal);
        if (this.#hasNews) pollMs = GATHER_MS;
        this.#hasNews = false;
        const isBusy = await this.#pass();
        if (!this.#hasNews) await this.#changed.wait(isBusy ? pollMs : this.#resyncAt - performance.now(), signal);
      }
    } finally {
      ending.abort();
      await watching;
    }
  }

  /** Says whether something is underway. */
  async #pass(): Promise<boolean> {
    const { listings, problem } = this.#cluster;
    const problems = new Set(problem === undefined ? [] : [problem]);
    /** Gives why the work failed. */
    const guarded = async (work: () => Promise<unknown>): Promise<string | undefined> => {
      try {
        await work();
        return undefined;
      } catch (error) {
        // Kubernetes fails in many ways, and most are plain errors of the network.
        if (error instanceof ActsAsAdmin || error instanceof TypeError) throw error;
        const text = error instanceof Failure ? failureText(error) : messageOf(error);
        problems.add(text);
        return text;
      }
    };

    const outage = await guarded(() => this.#readHub(listings));
    const [desired, unfit] = this.#reader.read(listings, (key) => this.#view.get(key)?.source);
    if (problem === undefined) this.#applier.keepOnly([...desired, ...unfit]);
    const outcomes = new Map<Entry, Outcome>(unfit.map((each) => [each, each.outcome]));
    const failures = new Map<ApplySet, string | undefined>();
    for (const [set, members] of groupBy(desired, (each) => each.set))
      failures.set(set, outage ?? (await guarded(() => this.#applier.apply(set, members))));

    let isPruning = false;
    const orphans = orphansOf(listings, desired, this.#sets.values(), this.#view);
    if (problem === undefined && outage === undefined)
      await guarded(async () => (isPruning = await this.#pruner.prune(orphans, desired)));
    if (outage === undefined) await guarded(() => this.#judge(desired, outcomes));
    for (const each of desired.filter((one) => !this.#applier.isInHub(one))) {
      const failure = failures.get(each.set);
      const hasStatus = each.object.status?.observedGeneration === each.object.metadata.generation;
      const outcome: Outcome | undefined =
        isPruning && this.#pruner.waitsFor(each, orphans)
          ? { state: "pending", reason: "WaitsForPrune", message: "It clashes with a resource that is about to go." }
          : (this.#applier.outcomeOf(each) ??
            (failure && !hasStatus ? { state: "pending", reason: "HubUnavailable", message: failure } : undefined));
      if (outcome) outcomes.set(each, outcome);
    }
    await guarded(() => this.#writeStatuses(outcomes));

    const isBusy =
      isPruning ||
      problems.size > 0 ||
      [...outcomes.values()].some(({ state }) => state !== "ready" && state !== "refused");
    this.#report([...problems], this.#pruner.held);
    if (problems.size === 0) this.#reportStrays(listings);
    return isBusy;
  }

  /** All of it now and then, which undoes changes that were made by hand. */
  async #readHub(listings: readonly KindListing[]): Promise<void> {
    const kinds = listings.map(({ kind }) => kind.own.name);
    if (performance.now() < this.#resyncAt)
      return this.#view.readKinds(kinds.filter((kind) => !this.#view.ofKind(kind)));
    const { hub, resyncMs } = this.#options;
    const { name, grants, limit } = await hub.get<{ name: string; grants: Grant[]; limit?: Limit }>("/v1/whoami");
    const isAll = ({ role, scope }: Grant): boolean => role === "admin" && scopeOfFqn(scope) === ROOT;
    if (grants.some(isAll) && (!limit || isAll(limit))) throw new ActsAsAdmin(name);
    await this.#view.readKinds(kinds);
    this.#applier.epoch++;
    this.#resyncAt = performance.now() + resyncMs;
  }

  async #judge(desired: readonly Desired[], outcomes: Map<Entry, Outcome>): Promise<void> {
    const hasErrors = ({ key }: Desired): boolean =>
      this.#view.get(key)?.findings.some(({ severity }) => severity === "error") ?? false;
    await this.#view.read(desired.filter(hasErrors).map(({ key }) => key));
    const accepted = desired.flatMap((each) => {
      const stored = this.#view.get(each.key);
      return stored && this.#applier.isInHub(each) ? [[each, stored] as const] : [];
    });
    for (const [each, outcome] of await this.#readiness.outcomesOf(accepted)) outcomes.set(each, outcome);
  }

  async #writeStatuses(outcomes: ReadonlyMap<Entry, Outcome>): Promise<void> {
    for (const [entry, outcome] of outcomes) {
      const { kind, object } = entry;
      const status = customStatusOf(
        outcome,
        this.#applier.appliedOf(entry),
        object.metadata.generation ?? 0,
        object.status,
        Date.now(),
      );
      if (sameData(status, object.status ?? null)) continue;
      await this.#cluster.writeStatus(kind, object, status).catch((error: unknown) => {
        // One that the server will not take must not keep the others from theirs.
        if (![400, 409, 422].includes(httpStatusOf(error) ?? 0)) throw error;
        this.#options.logger.warn({ source: entry.source, reason: messageOf(error) }, "could not write a status");
      });
    }
  }

  #reportStrays(listings: readonly KindListing[]): void {
    const objects = listed(straysOf(listings, this.#sets.values(), this.#view), 20);
    const fix = "Declare them again, or remove them with: hopwise delete";
    if (objects && objects !== this.#strays)
      this.#options.logger.warn({ objects, fix }, "keeping resources that came from an earlier CRD");
    this.#strays = objects;
  }

  #report(problems: readonly string[], held: readonly string[]): void {
    const { logger } = this.#options;
    const isNew = (text: string): boolean => !this.problems.includes(text);
    for (const reason of problems.filter(isNew)) logger.warn({ reason }, "cannot mirror everything: trying again");
    for (const reason of held.filter(isNew))
      logger.error({ reason, fix: "Bring them back, or remove them with: hopwise delete" }, "a deletion is held");
    if (problems.length + held.length === 0 && this.problems.length > 0) logger.info("mirroring the cluster");
    this.problems = [...problems, ...held];
  }
}
