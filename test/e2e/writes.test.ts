import { beforeEach, expect, it } from "vitest";
import { callGrpc } from "../support/api-clients.ts";
import { linked, network, service } from "../support/fleets.ts";
import { ADMIN_TOKEN, describeOnEachLog, shareHub, type TestHub } from "../support/hub.ts";
import { resetTo } from "../support/reset.ts";
import { own } from "../support/teams.ts";

const shared = (name, spec = {}, namespace = "shop") =>
  service(name, { providers: ["y", "z"], consumers: ["a"], ...spec }, namespace);
const FLEET = [...linked("a>y a>z"), shared("cart"), shared("pay"), shared("pay", {}, "bank"), own("Tenant", "t")];
const DRAINED = shared("cart", { providers: [{ cluster: "y", weight: 0 }, "z"] });

describeOnEachLog((setup) => {
  let hub: TestHub;
  let start: number;
  shareHub(setup, async (started) => {
    hub = started;
    ({ revision: start } = await hub.apply(FLEET));
  });
  beforeEach(() => resetTo(hub, start));

  const apply = async (...resources) => (await hub.call("/v1/apply", { resources })).body.revision;
  const piped = (resources, ...args) => hub.run([...args, "-f", "-"], { input: JSON.stringify(resources) });
  const exists = async (key) => (await hub.call(`/v1/resources/${key}`)).status === 200;
  const refusal = (words) => ({ code: 1, stderr: expect.stringContaining(words) });
  const pinOf = (plan) => /--plan-revision \d+/.exec(plan)[0].split(" ");

  it("applies what was reviewed after other commits, and not over a colleague's drain", async () => {
    const mine = [shared("cart", { description: "Mine" })];
    const pin = pinOf((await piped(mine, "plan")).stdout);
    const drain = await apply(DRAINED);
    const overtaken = refusal(`GlobalService/shop/cart was changed by revision ${drain}`);
    expect(await piped(mine, "apply", ...pin)).toMatchObject(overtaken);
    expect(await hub.run(["delete", "svc", "cart", ...pin])).toMatchObject(overtaken);

    const fresh = pinOf((await piped(mine, "plan")).stdout);
    await apply(shared("other"));
    await hub.call("/v1/clusters/a/join-tokens", {});
    expect(await piped(mine, "apply", ...fresh)).toMatchObject({ code: 0, stdout: expect.stringContaining("updated") });
  });

  it("pins each write of the API, and knows no plan of the future", async () => {
    const planRevision = await apply(shared("cart", { description: "First" }));
    await apply(DRAINED);
    const one = { kind: "GlobalService", name: "shop/cart" };
    for (const [rpc, request] of Object.entries({
      Apply: { resources: [shared("cart")] },
      Delete: { objects: ["GlobalService/shop/cart"] },
      PutResource: { ...one, resource: shared("cart") },
      DeleteResource: one,
      Rollback: { to: `${start}` },
      Revert: { revision: planRevision + 1 },
    })) {
      const { body } = await callGrpc(hub.url, rpc, { ...request, planRevision }, ADMIN_TOKEN);
      expect(body.error?.message, rpc).toContain(`The plan of revision ${planRevision} no longer holds`);
    }
    expect((await hub.call("/v1/apply", { resources: [shared("cart")], planRevision: 9999 })).status).toBe(404);
    expect((await hub.call("/v1/rollback", { to: new Date().toISOString(), planRevision })).status).toBe(400);
  });

  it("lets one of several who have seen the same plan write", async () => {
    const { revision: planRevision } = (await hub.call("/v1/plan", {})).body;
    const writes = [..."abcdef"].map((description) =>
      hub.call("/v1/apply", { resources: [shared("cart", { description })], planRevision }),
    );
    expect((await Promise.all(writes)).map(({ status }) => status).sort()).toEqual([200, 409, 409, 409, 409, 409]);
  });

  it("deletes by a name that only one has, and fails on any other", async () => {
    expect(await hub.run(["delete", "svc", "pay"])).toMatchObject(refusal("GlobalService/bank/pay and"));
    expect(await hub.run(["delete", "svc", "crat"])).toMatchObject(refusal("Did you mean cart?"));
    expect(await hub.run(["delete", "svc", "shop/pay", "shop/crat"])).toMatchObject(
      refusal("no GlobalService/shop/crat"),
    );
    expect(await exists("GlobalService/shop/pay")).toBe(true);
    expect(await hub.ok("delete", "svc", "cart", "crat", "shop/crat", "--ignore-not-found")).toContain(
      "shop/cart deleted",
    );
  });

  it("empties no fleet by a folder or through the v1 model, unless that is meant", async () => {
    expect(await piped(FLEET, "delete")).toMatchObject(refusal("would cut off a from every service"));
    const unlink = (query) =>
      fetch(`${hub.url}/v1/tenants/t/settings/system${query}`, {
        method: "PUT",
        headers: { authorization: `Bearer ${ADMIN_TOKEN}`, "content-type": "application/json" },
        body: JSON.stringify({ networkSettings: { networkReachability: {} } }),
      });
    expect([(await unlink("")).status, (await unlink("?allowLoss=true")).status]).toEqual([409, 200]);
    expect(await piped(FLEET, "delete", "--allow-loss")).toMatchObject({ code: 0 });
  });

  it("rolls back and keeps the accounts and tokens that came since, as its plan says", async () => {
    await apply(DRAINED, own("ServiceAccount", "ci"));
    const { token } = (await hub.call("/v1/tokens", { serviceAccount: "ci" })).body;
    const asCi = async () =>
      (await hub.call("/v1/whoami", undefined, { headers: { authorization: `Bearer ${token}` } })).status;
    const plan = await hub.ok("plan", "--rollback", `${start}`, "--summary");
    expect(plan).toMatch(/Access is left alone.*\n {2}ServiceAccount\/ci would be deleted/);
    expect(await hub.ok("rollback", `${start}`, ...pinOf(plan))).toContain("GlobalService/shop/cart updated");
    expect(await asCi()).toBe(200);

    const named = [`${start}`, "--access", "ServiceAccount/ci"];
    expect(await hub.ok("plan", "--rollback", ...named)).toContain("revokes 1 token");
    await hub.ok("rollback", ...named);
    expect(await asCi()).toBe(401);
  });

  it("reverts one commit after a plan, unless a later one changed the same", async () => {
    const [drain, link] = [await apply(DRAINED), await apply(network("y", "z"))];
    const later = await apply(network("y", "z", "a"));
    expect(await hub.run(["revert", `${link}`])).toMatchObject(refusal(`Network/y was changed by revision ${later}`));
    const plan = await hub.ok("plan", "--revert", `${drain}`, "--summary");
    expect(plan).toContain("in place of a -> z");
    expect((await hub.json("revert", `${drain}`, "-m", "Mended", ...pinOf(plan))).changes).toMatchObject([
      { object: "GlobalService/shop/cart", change: "updated" },
    ]);
    expect(await hub.json("audit", "log", "-n", "1")).toMatchObject([{ message: `Revert revision ${drain}: Mended` }]);
    expect((await hub.call("/v1/resources/Network/y")).body.spec.reaches).toHaveLength(2);
    expect((await hub.call("/v1/revert", { revision: 1 })).body.error.message).toContain("changed no resource");
  });
});
