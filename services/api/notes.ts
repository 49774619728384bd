import type { Access } from "../../libs/access/access.ts";
import { accessLostIn } from "../../libs/state/decide-subjects.ts";
import type { Draft } from "../../libs/state/draft.ts";
import { waitNotices } from "./rollout-waits.ts";

/** What the author of a decided change should know besides: who loses access by it, and what it waits for. */
export function notesOn(draft: Draft, access: Access): string[] {
  return draft.events.length > 0 ? [...accessLostIn(draft, access), ...waitNotices(draft, access)] : [];
}
