import type { Access } from "../../libs/access/access.ts";
import { wayPast } from "../../libs/rollout/words.ts";
import type { Draft } from "../../libs/state/draft.ts";
import { rolloutsUnderway } from "../../libs/state/rollouts.ts";
import { viewOfRollout, type RolloutView } from "./rollout-view.ts";

/** What the draft's change waits for, and how to go past. Call it once the change is decided. */
export function waitNotices({ state, stamp }: Draft, access: Access): string[] {
  return rolloutsUnderway(state)
    .map((rollout) => viewOfRollout(state, rollout, access))
    .filter(({ queued }) => queued.includes(stamp.revision))
    .map((rollout) => [whyItWaits(rollout), "Only its denials hold at once.", wayPast(rollout) ?? []].flat().join(" "));
}

function whyItWaits({ revision, state, wave }: RolloutView): string {
  const rollout = `the rollout of revision ${revision}`;
  if (state === "halted")
    return `This change depends on ${rollout}, which has halted at the wave ${wave}, and waits for it.`;
  return `This change waits for ${rollout}, which is ${state} at the wave ${wave}.`;
}
