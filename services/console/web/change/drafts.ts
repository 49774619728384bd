import { useMemo, useSyncExternalStore } from "react";
import { hrefOf } from "../address.tsx";
import { usePresent } from "../hub/reads.ts";
import type { StoredResource } from "../hub/wire.ts";

const ITEM = "hopwise-drafts";

/** The resource that is edited, or the Service that is to be shared. With neither, it began as an empty page. */
export interface DraftSubject {
  readonly edit?: string | undefined;
  readonly share?: string | undefined;
}

export interface EditorDraft {
  readonly text: string;
  readonly message: string;
  /** The stored resource that the text began as. */
  readonly base?: StoredResource | undefined;
}

interface KeptDraft extends EditorDraft, DraftSubject {
  readonly user: string;
}

/** They outlive a reload, another view and a new sign-in, in this tab. The latest comes first. */
let kept = JSON.parse(sessionStorage.getItem(ITEM) ?? "[]") as readonly KeptDraft[];
const listeners = new Set<() => void>();

function subscribe(listener: () => void): () => void {
  listeners.add(listener);
  return () => listeners.delete(listener);
}

function store(drafts: readonly KeptDraft[]): void {
  kept = drafts;
  for (const listener of listeners) listener();
  try {
    sessionStorage.setItem(ITEM, JSON.stringify(drafts));
  } catch {
    // The latest is too large to store, and lasts until a reload.
    sessionStorage.setItem(ITEM, JSON.stringify(drafts.filter(({ text }) => text.length < 50_000).slice(0, 20)));
  }
}

export function useDrafts(): readonly (EditorDraft & DraftSubject)[] {
  const [all, { name }] = [useSyncExternalStore(subscribe, () => kept), usePresent().caller];
  return useMemo(() => all.filter(({ user }) => user === name), [all, name]);
}

export function isAbout(one: DraftSubject, other: DraftSubject): boolean {
  return one.edit === other.edit && one.share === other.share;
}

/** `undefined` forgets it. */
export function useDraft({
  edit,
  share,
}: DraftSubject): [EditorDraft | undefined, (draft: EditorDraft | undefined) => void] {
  const user = usePresent().caller.name;
  const keep = (draft: EditorDraft | undefined): void => {
    const others = kept.filter((each) => each.user !== user || !isAbout(each, { edit, share }));
    store(draft ? [{ ...draft, user, edit, share }, ...others] : others);
  };
  return [useDrafts().find((each) => isAbout(each, { edit, share })), keep];
}

export function hrefOfDraft({ edit, share }: DraftSubject = {}): string {
  return hrefOf("change", { edit, share });
}
