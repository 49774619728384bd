import { loadAll } from "js-yaml";
import { expect, it } from "vitest";
import { manifestOf } from "../../libs/istio/objects/manifest.ts";
import { inWriteOrder, objectKey } from "../../libs/istio/objects/object.ts";
import { callGrpc } from "../support/api-clients.ts";
import { cluster, network, service } from "../support/fleets.ts";
import { ADMIN_TOKEN, startHub } from "../support/hub.ts";
import { FIVE_CLUSTERS, until } from "../support/processes.ts";
import { randomResources } from "../support/random-fleet.ts";
import { Random } from "../support/random.ts";

const NAMES = ["a", "b", "c", "d"];
const HOST = "reviews.shop.global";

function patched(name, file, plan) {
  const objects = new Map(
    loadAll(file)
      .filter(Boolean)
      .map((each) => [objectKey(each), each]),
  );
  for (const { object, before, after } of plan.clusters.find(({ cluster }) => cluster === name)?.objects ?? []) {
    expect(objects.get(object), object).toEqual(before);
    if (after) objects.set(object, after);
    else objects.delete(object);
  }
  return manifestOf(name, inWriteOrder(objects.values()));
}

// With some seeds the safe order holds a change back for many seconds. These are quick ones.
const SEEDS = process.env.HOPWISE_SEED ? [Number(process.env.HOPWISE_SEED)] : [2, 3, 5];

it.each(SEEDS)("gives the bytes that the edges then receive, for the random changes of seed %i", async (seed) => {
  const hub = await startHub();
  const make = randomResources(new Random(seed), NAMES);
  await hub.startEdges(NAMES);
  await hub.apply(make.fleet());
  await hub.settled();
  let files = await until(() => NAMES.map((name) => hub.fileOf(name)));
  const seen = { objects: 0, refusals: 0 };

  for (let step = 1; step <= 16; step++) {
    const change = step % 8 === 0 ? { resources: make.fleet() } : make.change();
    const { revision } = await hub.status();
    const { body: plan } = await hub.call("/v1/plan", change);
    expect([plan.revision, (await hub.status()).revision]).toEqual([revision, revision]);

    const commit = (allowLoss) =>
      change.resources
        ? hub.call("/v1/apply", { ...change, allowLoss })
        : hub.call("/v1/delete", { objects: change.deletions, allowLoss });
    if (plan.needsAllowLoss) expect((await commit(false)).status).toBe(409);
    const { body: result } = await commit(plan.needsAllowLoss);
    expect(result.changes).toMatchObject(plan.changes);

    const planned = NAMES.map((name, index) => patched(name, files[index], plan));
    await hub.settled();
    files = NAMES.map((name) => hub.fileOf(name));
    expect(files, `seed ${seed}, step ${step}`).toEqual(planned);
    seen.objects += plan.clusters.flatMap(({ objects }) => objects).length;
    seen.refusals += plan.needsAllowLoss;
  }
  expect(seen.objects).toBeGreaterThan(50);
  expect(seen.refusals).toBeGreaterThan(0);
});

it("says in words what a change or an outage would do, and stops each kind of write that cuts callers off", async () => {
  const hub = await startHub();
  const cut = { input: JSON.stringify(network("office")) };
  const { revision } = await hub.json("apply", "-f", FIVE_CLUSTERS);

  const { code, stdout } = await hub.run(["plan", "-f", "-"], cut);
  expect(code).toBe(1);
  expect(stdout).toContain(`=== cluster caller: ServiceEntry/hopwise-system/call.${HOST} deleted`);
  expect(stdout).toContain(`caller loses its route to ${HOST}.`);
  expect(stdout).toContain("it needs --allow-loss");
  expect(await hub.ok("plan", "--delete", "service", "shop/reviews", "--summary")).toMatch(
    /^GlobalService\/shop\/reviews deleted\n[^=]*which is no longer shared/,
  );
  expect(await hub.ok("plan", "--without-link", "dmz:core")).toContain("takes caller -> west in place of");

  const question = ["explain", HOST, "--from", "caller", "--without", "east", "--without-link", "dmz:core"];
  const live = await hub.json(...question);
  expect(live.paths.map(({ clusters }) => clusters)).toEqual([["caller", "west"]]);
  expect(await hub.json(...question, "-f", FIVE_CLUSTERS)).toEqual(live);
  const request = { host: HOST, from: "caller", without: ["west"], withoutLinks: ["dmz:core"] };
  expect((await callGrpc(hub.url, "Explain", request, ADMIN_TOKEN)).body.reason).toContain("no path is left");

  const refused = await hub.run(["apply", "-f", "-"], cut);
  expect([refused.code, refused.stderr]).toEqual([
    1,
    expect.stringMatching(/caller from shop\/reviews[^]*--allow-loss/),
  ]);
  const one = { kind: "Network", name: "office" };
  for (const [rpc, request] of [
    ["PutResource", { ...one, resource: network("office") }],
    ["DeleteResource", one],
    ["Delete", { objects: ["Network/office"] }],
  ]) {
    const write = async (allowLoss) => (await callGrpc(hub.url, rpc, { ...request, allowLoss }, ADMIN_TOKEN)).status;
    expect([await write(false), await write(true)], rpc).toEqual([409, 200]);
    await hub.call("/v1/rollback", { to: `${revision}` });
  }
  expect((await hub.call("/v1/rollback", { to: `${revision + 1}` })).status).toBe(409);
  await hub.ok("rollback", `${revision + 1}`, "--allow-loss");

  // To a moment before the first apply.
  expect((await hub.json("plan", "--rollback", "1", "--allow-loss")).needsAllowLoss).toBe(true);
  expect((await hub.call("/v1/rollback", { to: "1" })).body.error.message).toContain("would delete them all");
  expect((await hub.call("/v1/rollback", { to: "1", allowLoss: true })).status).toBe(200);
});

it("previews a change that bears on hundreds of services, which a thread works out", async () => {
  const hub = await startHub();
  const services = Array.from({ length: 501 }, (_, n) => service(`s${n}`, { providers: ["b"] }));
  const clusters = [cluster("a", { network: "office" }), cluster("b", { network: "core" })];
  await hub.apply([network("office", "core"), network("core"), ...clusters, ...services]);
  const { body: plan } = await hub.call("/v1/plan", { resources: [network("office")] });
  expect(plan.routes.map(({ message }) => message)).toEqual(
    services.map(({ metadata }) => `a loses its route to ${metadata.name}.shop.global.`).sort(),
  );
  expect(plan.clusters.find((each) => each.cluster === "a").objects[0]).toHaveProperty("before");
});
