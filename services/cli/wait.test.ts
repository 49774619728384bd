import { expect, it } from "vitest";
import { describeProgress } from "./wait.ts";

it.each([
  [["core", "east"], "waits for core and east"],
  [["west"], "waits for its own proxies"],
  [["east", "west"], "waits for east and its own proxies"],
])("says whom west waits for: %j", (waitsFor, words) => {
  expect(describeProgress({ name: "west", state: "waiting", edge: "connected", waitsFor })).toBe(words);
});
