import { awaitedBy, counted, Failure, listed, roughDuration, sleep } from "#base";
import { wayPast } from "#state";
import type { ChangeProgress, ClusterProgress, RolloutView } from "#inspect";
import type { HubClient } from "./hub-client.ts";
import { describeRollout } from "./rollout-words.ts";
import { say } from "./terminal.ts";

/** Where one cluster stands, in a few words. */
export function describeProgress({
  name,
  state,
  edge,
  pendingRoutes,
  waitsFor,
  refusedObjects,
  refusals,
  heldDeletion,
  ahead,
  laggingPods = [],
}: ClusterProgress): string {
  const away = {
    connected: laggingPods.length > 0 ? `: istiod has yet to reach its gateway ${listed(laggingPods)}` : "",
    unknown: "",
    disconnected: `: its edge ${ahead ?? "is not connected"}`,
    "not-joined": ": no edge has joined",
  }[edge];
  switch (state) {
    case "in-sync":
      return "confirmed";
    case "pending":
      return `has not confirmed ${counted(pendingRoutes, "route")}${away}`;
    case "waiting":
      return `waits for ${awaitedBy(name, waitsFor)}`;
    case "refused":
      if (heldDeletion) return `holds back the deletion of ${counted(heldDeletion.objects, "object")}`;
      return `refused ${counted(refusedObjects, "object")}, such as ${refusals[0]?.key}: ${refusals[0]?.reason}`;
  }
}

function stopped(revision: number, rollout: RolloutView): Failure {
  const isHalted = rollout.state === "halted";
  const fate = isHalted
    ? "is committed, and depends on a change that has halted"
    : "changed the same resources as one that was taken back";
  return new Failure(
    "conflict",
    `${rollout.carries.includes(revision) ? "" : `Revision ${revision} ${fate}. `}${describeRollout(rollout)}`,
    {
      fix: wayPast(rollout) ?? "Correct the change, and apply it again.",
    },
  );
}

/** Shows each cluster's progress as it changes, until all have confirmed the change. */
export async function waitForClusters(
  hub: HubClient,
  { revision, since }: { revision: number; since: number },
  timeoutMs: number,
): Promise<void> {
  const deadline = performance.now() + timeoutMs;
  const shown = new Map<string, string>();
  let shownWave = "";
  let progress: ChangeProgress | undefined;
  for (let pauseMs = 25; ; pauseMs = Math.min(250, pauseMs * 1.5)) {
    try {
      progress = await hub.get<ChangeProgress>("/v1/progress", { revision, since, plannedAt: progress?.plannedAt });
    } catch (error) {
      // The change is safe in the log, so a hub that restarts or lags is no reason to give up.
      if (!(error instanceof Failure) || !["unavailable", "not-found"].includes(error.code)) throw error;
    }
    const rollout = progress?.rollout;
    if (rollout?.state === "halted" || rollout?.state === "aborted") throw stopped(revision, rollout);
    const wave = rollout ? `${rollout.queued.includes(revision) ? "Queued. " : ""}${describeRollout(rollout)}` : "";
    if (wave && wave !== shownWave) say(wave);
    shownWave = wave;
    for (const cluster of progress?.clusters ?? []) {
      const text = describeProgress(cluster);
      if (shown.get(cluster.name) !== text) say(`  ${cluster.name}: ${text}`);
      shown.set(cluster.name, text);
    }
    if (progress?.done) return say(`Revision ${revision} is in place in every cluster that it changes.`);
    if (performance.now() >= deadline) break;
    await sleep(pauseMs);
  }
  if (progress?.rollout) {
    const { wave } = progress.rollout;
    throw new Failure(
      "unavailable",
      `Revision ${revision} is committed, but after ${roughDuration(timeoutMs)} the wave ${wave} holds it.`,
      {
        fix: wayPast(progress.rollout) ?? "It goes on by itself. Follow it with: hopwise rollout status",
      },
    );
  }
  const late =
    progress?.clusters.filter(({ state }) => state === "pending" || state === "refused").map(({ name }) => name) ?? [];
  const cause =
    progress?.plannedAt === undefined
      ? "no planner has dealt with it"
      : late.length > 0
        ? `it is held up by ${listed(late)}`
        : "it is still going out";
  throw new Failure(
    "unavailable",
    `Revision ${revision} is committed, but after ${roughDuration(timeoutMs)} ${cause}.`,
    { fix: "It goes on by itself. Follow it with: hopwise status" },
  );
}
