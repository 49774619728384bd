import { expect, it } from "vitest";
import { Failure } from "#base";
import { isolate } from "./isolate.ts";

/** `isValid` judges all that the hub would then have. */
async function run(keys, isValid, blame = []) {
  const commits = [];
  const items = Array.from(keys, (key) => ({ key }));
  const refused = await isolate(items, async (batch) => {
    const added = batch.map(({ key }) => key).join("");
    if (isValid(commits.join("") + added)) return void commits.push(added);
    return new Failure("invalid", "no", { problems: blame.map((object) => ({ object })) });
  });
  return [commits, Array.from(refused.keys(), ({ key }) => key).join("")];
}

it("makes one commit of the rest where the refusal names the bad one", async () =>
  expect(await run("abxcd", (all) => !all.includes("x"), ["x"])).toEqual([["abcd"], "x"]));

it("gives up no item that is only named in another's refusal", async () =>
  expect(await run("ax", (all) => !all.includes("x"), ["a"])).toEqual([["a"], "x"]));

it("tries an item again once what it needs is in", async () =>
  expect(await run("axb", (all) => !all.includes("x") && (!all.includes("a") || all.includes("b")))).toEqual([
    ["b", "a"],
    "x",
  ]));

it("finds two that are valid only together, on either side of a bad one", async () =>
  expect(await run("axb", (all) => !all.includes("x") && all.includes("a") === all.includes("b"))).toEqual([
    ["ab"],
    "x",
  ]));
