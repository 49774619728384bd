import { expect, it } from "vitest";
import { linked, service } from "../support/fleets.ts";
import { startHub } from "../support/hub.ts";
import { until } from "../support/processes.ts";

async function diamond() {
  const hub = await startHub();
  await hub.startEdges(["a", "t", "u", "p"]);
  await hub.apply(
    [...linked("a>t a>u t>p u>p", "t u"), service("s", { providers: ["p"], consumers: ["a"] })],
    "--wait",
  );
  const paths = async () =>
    (await hub.json("explain", "s.shop.global", "--from", "a")).paths.map(
      ({ clusters, tier }) => `${clusters[1]} ${tier}`,
    );
  const stageOf = async (name) => (await hub.json("get", "cluster", name)).spec.cordon?.stage;
  return { hub, paths, stageOf };
}

it("cordons, drains and uncordons a transit cluster, and takes no last path unasked", async () => {
  const { hub, paths, stageOf } = await diamond();
  await hub.ok("cordon", "t");
  expect(await paths()).toEqual(["u 0", "t 1"]);
  expect(await hub.ok("status")).toContain("t is cordoned");

  const drained = await hub.run(["drain", "t", "--grace", "100ms"]);
  expect([drained.code, drained.stderr]).toEqual([
    0,
    expect.stringMatching(/^No caller loses[^]*safe to switch it off/),
  ]);
  expect([await paths(), hub.fileOf("t").includes("wire.s.shop")]).toEqual([["u 0"], false]);

  expect(await hub.run(["drain", "u", "--dry-run"])).toMatchObject({
    code: 0,
    stderr: "It cuts off a from shop/s.\nThere is no data on live traffic in a.\n",
  });
  expect(await hub.run(["drain", "u"])).toMatchObject({ code: 1, stderr: expect.stringContaining("--allow-loss") });
  expect(await stageOf("u")).toBeUndefined();

  await hub.apply(linked("a>t a>u t>p u>p", "t u"));
  expect(await stageOf("t")).toBe("DRAINED");

  await hub.ok("uncordon", "t");
  expect(await paths()).toEqual(["t 0", "u 0"]);
  expect(await hub.run(["cordon", "tt"])).toMatchObject({ code: 1, stderr: expect.stringContaining("tt") });
});

it("keeps a draining cluster's entries, and ends the drain of one that somebody has uncordoned", async () => {
  const { hub, stageOf } = await diamond();
  const draining = hub.run(["drain", "t", "--grace", "20s"]);
  await until(async () => (await stageOf("t")) === "DRAINING");
  await hub.settled();
  expect([hub.fileOf("a").includes("t.test"), hub.fileOf("t").includes("wire.s.shop")]).toEqual([false, true]);
  await hub.ok("uncordon", "t");
  expect(await draining).toMatchObject({ code: 1, stderr: expect.stringContaining("has changed the cordon of t") });
  expect(await stageOf("t")).toBeUndefined();
});
