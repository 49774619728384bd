import { expect, it, onTestFinished, vi } from "vitest";
import { SharedWork } from "./shared-work.ts";

it("shares a result for some times as long as it took, and a failure not at all", async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const shared = new SharedWork(5);
  let runs = 0;
  const work = () => new Promise((resolve) => setTimeout(resolve, 100, ++runs));
  const asked = [shared.of("a", work), shared.of("a", work), shared.of("b", work)];
  await vi.advanceTimersByTimeAsync(599);
  expect(await Promise.all([...asked, shared.of("a", work)])).toEqual([1, 1, 2, 1]);
  await vi.advanceTimersByTimeAsync(1);
  await expect(shared.of("a", () => Promise.reject(new Error("no")))).rejects.toThrow("no");
  expect(await shared.of("a", () => Promise.resolve(3))).toBe(3);
});
