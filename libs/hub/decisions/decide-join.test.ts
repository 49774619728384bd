import { expect, it } from "vitest";
import { Bench, cluster } from "../../../test/support/fleets.ts";
import { revokeEdge } from "./decide-access.ts";
import { enrolByAccount } from "./decide-join.ts";
import { reinstate, withhold } from "./withheld.ts";

const JOIN = { issuer: "https://issuer.test" };

function declared() {
  const bench = new Bench();
  bench.apply(cluster("c", { join: JOIN }));
  const enrol = (keyDigest, join = JOIN) =>
    bench.decide((tx) => enrolByAccount(tx, { cluster: "c", join, keyDigest, isReturning: false }));
  return { bench, enrol };
}

it("keeps out a cluster that a restore has withheld, until its edge is reinstated", () => {
  const { bench, enrol } = declared();
  enrol("first");
  let taken;
  bench.decide((tx) => (taken = withhold(tx, { names: [] })));
  expect(() => enrol("second")).toThrow("has withheld");
  bench.decide((tx) => reinstate(tx, taken, { names: ["edges"] }));
  expect(enrol("second")).toHaveLength(1);
});

it("revokes a cluster that has yet to join, and a join token does not lift that", () => {
  const { bench, enrol } = declared();
  bench.decide((tx) => revokeEdge(tx, "c"));
  bench.decide((tx) => tx.emit({ case: "edgeJoined", value: { cluster: "c", tokenId: "t", keyDigest: "by token" } }));
  expect(() => enrol("second")).toThrow("was revoked");
});

it("commits nothing for the same key again, or by a declaration that has changed meanwhile", () => {
  const { enrol } = declared();
  expect([enrol("first").length, enrol("first").length]).toEqual([1, 0]);
  expect(() => enrol("second", { issuer: "https://former.test" })).toThrow("has changed");
});
