import { once } from "node:events";
import { connect, createServer } from "node:net";
import { expect, it, onTestFinished, vi } from "vitest";
import { afterRunning, turns, withDeadline } from "./async.ts";

const late = () => new Error("late");

it("gives up on work that outlasts its deadline", async () => {
  await expect(withDeadline(new Promise(() => undefined), 1, late)).rejects.toThrow("late");
});

it("takes an answer that came while the process was busy", async () => {
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const client = connect(server.address().port, "127.0.0.1");
  const [[peer]] = await Promise.all([once(server, "connection"), once(client, "connect")]);
  onTestFinished(() => void (client.destroy(), server.close()));
  // From here, the event loop comes to its timers before its sockets.
  await new Promise(setImmediate);

  const answer = withDeadline(once(client, "data"), 1, late);
  peer.end("in time");
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100);
  expect(String(await answer)).toBe("in time");
});

it("counts the time that the process runs, and one tick for a pause", () => {
  const timers = [];
  const spy = vi.spyOn(globalThis, "setTimeout").mockImplementation((...timer) => timers.push(timer));
  onTestFinished(() => spy.mockRestore());
  const act = vi.fn();
  afterRunning(1200, act);
  // However late a timer fires, it stands for no more than it was set to.
  const waited = [];
  for (const [fire, ms, ...args] of timers) {
    expect(act).not.toHaveBeenCalled();
    waited.push(ms);
    fire(...args);
  }
  expect(waited).toEqual([500, 500, 200]);
  expect(act).toHaveBeenCalledOnce();
});

it("does nothing once it is cancelled, in whichever tick", () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const act = vi.fn();
  const cancel = afterRunning(1200, act);
  vi.advanceTimersByTime(1100);
  cancel();
  vi.runAllTimers();
  expect(act).not.toHaveBeenCalled();
});

it("lets one caller go on in each turn, and more after a long one", async () => {
  vi.useFakeTimers({ toFake: ["performance"] });
  onTestFinished(() => vi.useRealTimers());
  const nextTurn = turns();
  let passed = 0;
  for (let count = 0; count < 10; count++) void nextTurn().then(() => passed++);
  const turnOf = async (ms) => {
    const before = passed;
    // The next caller must have begun to wait.
    await new Promise(process.nextTick);
    vi.advanceTimersByTime(ms);
    await new Promise(setImmediate);
    return passed - before;
  };
  expect([await turnOf(0), await turnOf(0), await turnOf(0)]).toEqual([1, 1, 1]);
  expect(await turnOf(200)).toBe(5);
});
