import { listed } from "#base";
import { isServiceKind, serviceOfKey, type Finding } from "#model";
import type { ChangeProgress } from "#inspect";
import { rolledBack } from "./applier.ts";
import { readyIn, type Outcome } from "./conditions.ts";
import type { Desired } from "./desired.ts";
import type { HubApi, Stored } from "./hub-view.ts";

const MOST_ASKED_SINGLY = 100;
const DELIVERED = "Delivered";

/** Finds out whether the clusters have what the hub has taken. Once they do, an edge that goes away changes nothing. */
export class Readiness {
  readonly #hub: HubApi;
  /** By revision. It keeps later changes out of the answer, or a busy hub would never be done. */
  #plannedAt = new Map<number, number | undefined>();

  constructor(hub: HubApi) {
    this.#hub = hub;
  }

  async outcomesOf(accepted: readonly (readonly [Desired, Stored])[]): Promise<Map<Desired, Outcome>> {
    const outcomes = new Map<Desired, Outcome>();
    const commits = new Map<number, ChangeProgress>();
    let mayAsk = MOST_ASKED_SINGLY;
    for (const [desired, { revision, findings }] of accepted) {
      const { status } = desired.object;
      let progress: ChangeProgress | undefined;
      if (readyIn(status)?.reason !== DELIVERED || status?.applied?.revision !== revision) {
        progress = commits.get(revision) ?? (await this.#progress(revision));
        commits.set(revision, progress);
        // A cluster's trouble with one service of a commit is not another's.
        if (progress.plannedAt !== undefined && !progress.done && isServiceKind(desired.kind.own.name) && mayAsk-- > 0)
          progress = await this.#progress(revision, serviceOfKey(desired.key));
      }
      outcomes.set(desired, outcomeOf(revision, findings, progress));
    }
    this.#plannedAt = new Map(Array.from(commits, ([revision, { plannedAt }]) => [revision, plannedAt]));
    return outcomes;
  }

  #progress(revision: number, service?: string): Promise<ChangeProgress> {
    return this.#hub.get("/v1/progress", { revision, service, plannedAt: this.#plannedAt.get(revision) });
  }
}

function outcomeOf(revision: number, findings: readonly Finding[], progress: ChangeProgress | undefined): Outcome {
  const { rollout, clusters = [], done = true } = progress ?? {};
  const describe = (some: readonly Finding[]): string[] =>
    some.map(({ code, message, fix }) => `${code}: ${message} ${fix}`);
  if (rollout?.state === "aborted") return rolledBack(revision);
  if (rollout?.state === "halted") {
    const message = `The rollout of revision ${rollout.revision} has halted in the wave ${rollout.wave}. See: hopwise rollout status`;
    return { state: "stuck", reason: "RolloutHalted", message };
  }
  const errors = findings.filter(({ severity }) => severity === "error");
  if (errors.length > 0) return { state: "delivering", reason: "HasErrors", message: describe(errors).join("\n") };
  const refuser = clusters.find(({ state }) => state === "refused");
  if (refuser) {
    const [first] = refuser.refusals;
    const what = first ? `${first.key}: ${first.reason}` : "a change. See: hopwise status";
    return { state: "stuck", reason: "RefusedByCluster", message: `${refuser.name} has refused ${what}` };
  }
  if (rollout) return { state: "delivering", reason: "RollingOut", message: `It waits for the wave ${rollout.wave}.` };
  if (!done) {
    const late = clusters.filter(({ state }) => state === "pending").map(({ name }) => name);
    const message = late.length > 0 ? `It waits for ${listed(late, 10)} to confirm it.` : "It is going out.";
    return { state: "delivering", reason: "Delivering", message };
  }
  const warnings = describe(findings.filter(({ severity }) => severity === "warning"));
  return {
    state: "ready",
    reason: DELIVERED,
    message: ["Every cluster that it changes has it.", ...warnings].join("\n"),
  };
}
