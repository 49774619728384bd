import type { Coordination } from "./coordination.ts";
import { MemoryCounters } from "./memory-counters.ts";

/** For a hub that is one process. It keeps no snapshots: they would end with the process that could use them. */
export function createLocalCoordination(): Coordination {
  const leases = new Map<string, { holder: string; lapsesAt: number }>();
  const sessionsLapseAt = new Map<string, number>();
  const boxes = new Map<string, { messages: string[]; lapsesAt: number }>();
  /** In the order of their writing. */
  const texts = new Map<string, { text: string; lapsesAt: number }>();
  const dropLapsedBoxes = (now: number): void => {
    for (const [box, { lapsesAt }] of boxes) if (lapsesAt <= now) boxes.delete(box);
  };
  const dropLapsedSessions = (now: number): void => {
    for (const [session, lapsesAt] of sessionsLapseAt) if (lapsesAt <= now) sessionsLapseAt.delete(session);
  };
  return {
    holdLease(name, holder, ttlMs) {
      const now = performance.now();
      const lease = leases.get(name);
      if (lease && lease.holder !== holder && lease.lapsesAt > now) return Promise.resolve(false);
      leases.set(name, { holder, lapsesAt: now + ttlMs });
      return Promise.resolve(true);
    },
    releaseLease(name, holder) {
      if (leases.get(name)?.holder === holder) leases.delete(name);
      return Promise.resolve();
    },
    markPresent(sessions, ttlMs) {
      const now = performance.now();
      dropLapsedSessions(now);
      for (const session of sessions) sessionsLapseAt.set(session, now + ttlMs);
      return Promise.resolve();
    },
    markAbsent(session) {
      sessionsLapseAt.delete(session);
      return Promise.resolve();
    },
    presentSessions() {
      dropLapsedSessions(performance.now());
      return Promise.resolve(new Set(sessionsLapseAt.keys()));
    },
    post(box, message, ttlMs) {
      const now = performance.now();
      dropLapsedBoxes(now);
      boxes.set(box, { messages: [...(boxes.get(box)?.messages ?? []), message], lapsesAt: now + ttlMs });
      return Promise.resolve();
    },
    collect(box) {
      dropLapsedBoxes(performance.now());
      const messages = boxes.get(box)?.messages ?? [];
      boxes.delete(box);
      return Promise.resolve(messages);
    },
    remember(name, text, ttlMs) {
      const now = performance.now();
      for (const [oldest, { lapsesAt }] of texts) {
        if (lapsesAt > now) break;
        texts.delete(oldest);
      }
      texts.delete(name);
      texts.set(name, { text, lapsesAt: now + ttlMs });
      return Promise.resolve();
    },
    recall(names) {
      const found = names.map((name) => texts.get(name));
      return Promise.resolve(found.map((each) => (each && each.lapsesAt > performance.now() ? each.text : undefined)));
    },
    counters: new MemoryCounters(
      () => Math.floor(performance.now()),
      () => undefined,
    ),
    peek(box) {
      const found = boxes.get(box);
      return Promise.resolve(found && found.lapsesAt > performance.now() ? found.messages : []);
    },
    replace(box, message) {
      dropLapsedBoxes(performance.now());
      const found = boxes.get(box);
      if (found) found.messages = found.messages.with(0, message);
      return Promise.resolve(found !== undefined);
    },
    saveSnapshot: () => Promise.resolve(),
    loadSnapshot: () => Promise.resolve(undefined),
    close: () => Promise.resolve(),
  };
}
