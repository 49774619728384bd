import { expect, it } from "vitest";
import { parseSelector } from "./label-selector.ts";

const LABELLED = { web: { tier: "web", "a.io/old": "" }, db: { tier: "db" }, bare: undefined };

it.each([
  ["tier=web", "web"],
  ["tier == db", "db"],
  ["tier!=web", "db bare"],
  ["tier", "web db"],
  ["!tier", "bare"],
  ["a.io/old=", "web"],
  ["tier in (db, web),!a.io/old", "db"],
  ["tier notin (db)", "web bare"],
  ["constructor", ""],
])("%s picks %j", (text, names) => {
  const picked = Object.keys(LABELLED).filter((name) => parseSelector(text)(LABELLED[name]));
  expect(picked.join(" ")).toBe(names);
});

// An empty variable in a script must not stand for everything.
it.each(["", "a=b,", "a b", "a in ()", "a in (b", "=b", "a=b=c"])("refuses %j", (text) =>
  expect(() => parseSelector(text)).toThrow("is no term"),
);
