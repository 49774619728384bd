import fc from "fast-check";
import { expect, it } from "vitest";
import { Holdings } from "./holdings.ts";

const digests = fc.uint8Array({ minLength: 16, maxLength: 16 }).map((bytes) => Buffer.from(bytes).toString("hex"));
const keys = fc.oneof(fc.nat(60).map(String), fc.constantFrom("__proto__", "constructor", ""));

it("holds what a Map would, and its summary depends on nothing else", () => {
  const changes = fc.array(fc.tuple(keys, fc.option(digests, { freq: 3 })), { maxLength: 300, size: "max" });
  const property = fc.property(changes, (steps) => {
    const [holdings, plain, fresh] = [new Holdings(), new Map(), new Holdings()];
    for (const [key, digest] of steps)
      for (const each of [holdings, plain]) {
        if (digest) each.set(key, digest);
        else each.delete(key);
      }
    expect(new Map(holdings.keys().map((key) => [key, holdings.digestOf(key)]))).toEqual(plain);
    for (const [key, digest] of plain) fresh.set(key, digest);
    expect(holdings.summary).toBe(fresh.summary);
  });
  fc.assert(property, { seed: 1 });
});

it.each(["", "ab", `${"ab".repeat(15)}zz`, "ab".repeat(17)])("lets %j match no digest, and spoil no other", (text) => {
  const holdings = new Holdings();
  holdings.set("first", "ab".repeat(16));
  holdings.set("second", "cd".repeat(16));
  const { summary } = holdings;
  holdings.set("first", text);
  expect([holdings.digestOf("first"), holdings.digestOf("second")]).toEqual(["00".repeat(16), "cd".repeat(16)]);
  expect(holdings.summary).not.toBe(summary);
});
