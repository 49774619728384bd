import { readdirSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { Bench, cluster, RANGE, rolloutPolicy, service } from "../support/fleets.ts";
import { historyInFile } from "../../libs/inspect/backup/export-file.ts";
import { resourcesOf } from "../../libs/model/fleet/fleet.ts";
import { reversalOf } from "../../libs/hub/decisions/decide-rollout.ts";
import { currentRollout } from "../../libs/state/fold/rollouts.ts";
import { EDITION, editionOf } from "../../libs/state/fold/upgrades.ts";
import { planUpgrade } from "../../libs/inspect/preview/upgrade-plan.ts";
import { STEPS } from "../../libs/hub/upgrade/steps.ts";
import { acknowledgeReviews, decideUpgrade, reviewFindings } from "../../libs/hub/upgrade/upgrade.ts";

/** Writes a description into each service that has none. */
const describing = ({ fleet }) =>
  [...resourcesOf(fleet, "GlobalService")]
    .filter(([, { spec }]) => !spec.description)
    .map(([name, each]) => ({
      object: `GlobalService/${name}`,
      message: "Said.",
      fix: "Read it.",
      put: { ...each, spec: { ...each.spec, description: "said" } },
    }));
const upgrade = (bench, steps = [describing]) => bench.decide((tx) => decideUpgrade(tx, { range: RANGE, steps }));
const open = (bench) => reviewFindings(bench.state).map(({ object }) => object.split("/").at(-1));

function older(...resources) {
  const bench = new Bench();
  bench.apply(
    cluster("p", {}, { wave: "first" }),
    cluster("q"),
    ...["a", "b", "c"].map((name) => service(name, { providers: ["p"] })),
  );
  if (resources.length > 0) bench.apply(...resources);
  return bench;
}

it("there are steps for each edition", () => {
  expect(STEPS).toHaveLength(EDITION);
});

describe("an upgrade", () => {
  it("begins with the event that stops an older process, and happens once", () => {
    const bench = older();
    expect(upgrade(bench).map(({ body }) => body.case)).toEqual([
      "upgraded",
      "resourcePut",
      "resourcePut",
      "resourcePut",
    ]);
    expect([editionOf(bench.state), upgrade(bench)]).toEqual([EDITION, []]);
  });

  it("is nothing to an empty log", () => {
    expect(upgrade(new Bench())).toEqual([]);
  });

  it("shows each step what those before it wrote", () => {
    const bench = older();
    upgrade(bench, [describing, describing]);
    expect(open(bench)).toEqual(["a", "b", "c"]);
  });

  it("asks for a review until the resource is changed, deleted or acknowledged", () => {
    const bench = older();
    upgrade(bench);
    bench.apply(service("a", { providers: ["p"], description: "said" }));
    expect(open(bench)).toEqual(["a", "b", "c"]);
    bench.change([service("a", { providers: ["q"] })], ["GlobalService/shop/b"]);
    expect(open(bench)).toEqual(["c"]);
    expect(() => bench.decide((tx) => acknowledgeReviews(tx, ["GlobalService/shop/a"]))).toThrow(/No review is open/);
    bench.decide((tx) => acknowledgeReviews(tx, ["GlobalService/shop/c"]));
    expect(open(bench)).toEqual([]);
  });

  it("starts no rollout", () => {
    const bench = older(rolloutPolicy(["first"]));
    upgrade(bench);
    expect(currentRollout(bench.state)).toBeUndefined();
  });

  it("leaves a rollout where it is, and upgrades what its later waves go by", () => {
    const bench = older(rolloutPolicy(["first"]));
    bench.apply(service("a", { providers: ["q"] }));
    const rollout = currentRollout(bench.state);
    upgrade(bench);
    expect(currentRollout(bench.state)).toEqual(rollout);
    expect([...bench.state.rollouts.replaced.values()].map(({ key }) => key)).toEqual(["GlobalService/shop/a"]);
    expect(reversalOf(bench.state, rollout).puts).toMatchObject([
      { spec: { providers: [{ cluster: "p" }], description: "said" } },
    ]);
  });
});

const FOLDER = new URL("../fixtures/format-1/", import.meta.url).pathname;

it.each(readdirSync(FOLDER).filter((name) => name.endsWith(".ndjson")))(
  "the stored log %s keeps its providers and its callers",
  async (name) => {
    const { isNeeded, roles } = await planUpgrade(historyInFile(FOLDER + name), RANGE);
    // That one was written under today's defaults.
    expect([isNeeded, roles]).toEqual([name !== "kinds-2.ndjson", []]);
  },
);
