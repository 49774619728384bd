import { once } from "node:events";
import { connect, createServer } from "node:net";
import { expect, it, onTestFinished, vi } from "vitest";
import { turns, withDeadline } from "./async.ts";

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
