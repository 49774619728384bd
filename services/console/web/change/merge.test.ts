import { expect, it } from "vitest";
import { merge } from "./merge.ts";

const [east, west, north] = ["east", "west", "north"].map((cluster) => ({ cluster }));

it("keeps both sides' changes to fields, and to the named entries of a list", () => {
  const base = { a: 1, gone: 1, providers: [east, west], hosts: ["x"] };
  const mine = { a: 2, providers: [east, { ...west, priority: 1 }], hosts: ["x", "y"] };
  const theirs = { ...base, b: 3, providers: [{ ...east, weight: 0 }, north, west], hosts: [] };
  expect(merge(base, mine, theirs)).toEqual({
    value: { a: 2, b: 3, providers: [{ ...east, weight: 0 }, north, { ...west, priority: 1 }], hosts: ["y"] },
    clashes: [],
  });
});

it.each([
  ["one field", [{ ...east, weight: 1 }], [{ ...east, weight: 2 }], "list[east].weight"],
  ["an entry that I removed", [west], [{ ...east, weight: 2 }, west], "list[east]"],
  ["an entry that they removed", [{ ...east, weight: 2 }, west], [west], "list[east]"],
  ["a new order", [east, west, north], [west, east], "list"],
  ["entries with no names", [{ match: 1 }], [{ match: 2 }], "list"],
])("takes mine and names the clash over %s", (_, mine, theirs, clash) => {
  expect(merge({ list: [east, west] }, { list: mine }, { list: theirs })).toEqual({
    value: { list: mine },
    clashes: [clash],
  });
});
