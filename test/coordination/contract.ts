import { expect, it, vi } from "vitest";
import type { Coordination } from "../../libs/platform/coordination/coordination.ts";

export const HOUR = 3_600_000;

export const eventually = (check: () => Promise<unknown>) => vi.waitFor(check, { timeout: 60_000, interval: 20 });

/** What every coordination promises. `start` gives two replicas' views of one empty store. */
export function coordinationContract(start: () => Promise<[Coordination, Coordination]>) {
  it("gives a lease to one holder, until that holder releases it", async () => {
    const [a, b] = await start();
    expect(await a.holdLease("planner", "a", HOUR)).toBe(true);
    expect(await a.holdLease("planner", "a", HOUR)).toBe(true);
    expect(await b.holdLease("another", "b", HOUR)).toBe(true);
    await b.releaseLease("planner", "b");
    expect(await b.holdLease("planner", "b", HOUR)).toBe(false);
    await a.releaseLease("planner", "a");
    expect(await b.holdLease("planner", "b", HOUR)).toBe(true);
  });

  it("lets one of many contenders win", async () => {
    const replicas = await start();
    const claims = Array.from({ length: 20 }, (_, n) => replicas[n % 2].holdLease("planner", `holder ${n}`, HOUR));
    expect((await Promise.all(claims)).filter(Boolean)).toHaveLength(1);
  });

  it("lets a lease lapse, by the time last asked for", async () => {
    const [a, b] = await start();
    await a.holdLease("extended", "a", 20);
    await a.holdLease("extended", "a", HOUR);
    await a.holdLease("shortened", "a", HOUR);
    await a.holdLease("shortened", "a", 20.5);
    await eventually(async () => expect(await b.holdLease("shortened", "b", HOUR)).toBe(true));
    expect(await a.holdLease("shortened", "a", HOUR)).toBe(false);
    expect(await b.holdLease("extended", "b", HOUR)).toBe(false);
  });

  it("gathers the sessions of all replicas", async () => {
    const [a, b] = await start();
    await a.markPresent([], HOUR);
    expect(await b.presentSessions()).toEqual(new Set());
    await a.markPresent(["east", "west"], HOUR);
    await b.markPresent(["north"], HOUR);
    await a.markAbsent("west");
    await a.markAbsent("never there");
    expect(await b.presentSessions()).toEqual(new Set(["east", "north"]));
  });

  it("lets a session lapse unless it is said again", async () => {
    const [a, b] = await start();
    await a.markPresent(["kept", "lapsing"], 20);
    await a.markPresent(["kept"], HOUR);
    await eventually(async () => expect(await b.presentSessions()).toEqual(new Set(["kept"])));
  });

  it("recalls the last text of each name, until it lapses", async () => {
    const [a, b] = await start();
    await a.remember("kept", "first", 20);
    await a.remember("kept", "second", HOUR);
    await a.remember("lapsing", "third", 20);
    const texts = () => b.recall(["lapsing", "never", "kept"]);
    await eventually(async () => expect(await texts()).toEqual([undefined, undefined, "second"]));
    expect(await b.recall([])).toEqual([]);
  });

  it("takes 10,000 sessions at once", async () => {
    const [a, b] = await start();
    const sessions = Array.from({ length: 10_000 }, (_, n) => `session ${n}`);
    await a.markPresent(sessions, HOUR);
    expect([...(await b.presentSessions())].sort()).toEqual(sessions.sort());
  });

  it("gives a box's messages once, in order, to any replica", async () => {
    const [a, b] = await start();
    for (const message of ["first", "second"]) await a.post("ours", message, HOUR);
    await a.post("another", "third", HOUR);
    expect(await b.collect("ours")).toEqual(["first", "second"]);
    expect(await a.collect("ours")).toEqual([]);
  });

  it("replaces a message, but fills no box that was emptied", async () => {
    const [a, b] = await start();
    await a.post("ours", "first", HOUR);
    expect(await b.replace("ours", "second")).toBe(true);
    expect(await a.collect("ours")).toEqual(["second"]);
    expect([await b.replace("ours", "third"), await a.peek("ours")]).toEqual([false, []]);
  });

  it("lets a box lapse that nobody collects", async () => {
    const [a, b] = await start();
    await a.post("forgotten", "message", 20);
    await a.holdLease("clock", "a", 40);
    await eventually(async () => expect(await b.holdLease("clock", "b", HOUR)).toBe(true));
    expect(await b.collect("forgotten")).toEqual([]);
  });

  it("gives no snapshot but one saved under that name", async () => {
    const [a, b] = await start();
    await a.saveSnapshot("fleet", Buffer.from("content"));
    expect(await b.loadSnapshot("another")).toBeUndefined();
  });
}
