import type { Access } from "../../libs/access/access.ts";
import type { Draft } from "../../libs/state/draft.ts";
import { currentView } from "./rollout-view.ts";

/** What the draft's change waits for, and how to go past. Call it once the change is decided. */
export function waitNotices({ state, stamp }: Draft, access: Access): string[] {
  const rollout = currentView(state, access);
  if (!rollout?.queued.includes(stamp.revision)) return [];
  return [`This change waits for the rollout of revision ${rollout.revision}, which is ${rollout.state}.`];
}
