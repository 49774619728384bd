import type { ResourceKey } from "#model";
import { CommitFeed, WatchersCopy, type Call, type PastContext, type WatchEvent } from "#hub";
import { MISSED } from "./past-reads.ts";

export async function* watch(
  { store, past }: PastContext,
  after: number | undefined,
  call: Call,
  isWanted: (key: ResourceKey) => boolean,
): AsyncGenerator<WatchEvent | undefined> {
  const feed = new CommitFeed(store);
  const { revision: head, state } = store;
  const copy = new WatchersCopy(state, call, isWanted);
  try {
    if (after === undefined) {
      yield* copy
        .realigned(head)
        .map((each) => ({ ...each, revision: (each.object && state.changedAt.get(each.object)) ?? 0 }));
    } else if (after === head) {
      copy.realigned(head);
    } else {
      for await (const each of past.stream(MISSED, { after, head, principal: call.access().principal }, call)) {
        if (Array.isArray(each)) copy.resume(each, after);
        else yield* copy.eventsOf(each);
      }
      yield* copy.realigned(head);
    }
    yield { type: "synced", revision: head };
    for await (const each of feed.after(head, call.signal)) {
      const events = each
        ? [...copy.eventsOf(each), ...(copy.mayShift(each) ? copy.realigned(each.revision) : [])]
        : [];
      yield* each && events.length > 0
        ? [...events, { type: "synced" as const, revision: each.revision }]
        : [undefined];
    }
  } finally {
    feed.close();
  }
}
