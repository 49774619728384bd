import { expect, it, vi } from "vitest";
import { memoryLog } from "../../test/support/memory-log.ts";
import { createLogger } from "../telemetry/logger.ts";
import { loadSnapshot, saveSnapshot } from "./snapshots.ts";

it("stores a snapshot through a passing fault, and the log vouches for it", async () => {
  const start = { offset: 0, head: { number: 0, hash: "" } };
  const snapshot = { state: new Map([["a", 1]]), cursors: { changes: start, plans: start, deliveries: 0 } };
  const store = vi.fn().mockRejectedValueOnce(new Error("Redis is restarting."));
  const coordination = { saveSnapshot: store, loadSnapshot: async () => store.mock.lastCall[1] };
  const log = memoryLog();
  await saveSnapshot(snapshot, log, coordination);
  expect(store).toHaveBeenCalledTimes(2);
  expect(await loadSnapshot(log, coordination, createLogger("silent"))).toEqual(snapshot);
});
