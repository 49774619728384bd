import { describe, expect, it } from "vitest";
import { cluster, linked, rolloutPolicy, service } from "../support/fleets.ts";
import { shareHub, type TestHub } from "../support/hub.ts";
import { until } from "../support/processes.ts";
import { bindings, own, selecting } from "../support/teams.ts";

describe("explain, against a hub", () => {
  let hub: TestHub;
  shareHub({}, async (started) => {
    hub = started;
    await hub.startEdges(["a", "hop", "p"]);
    await hub.apply([...linked("a>hop hop>p lone>hop", "hop"), shared("old")], "--wait");
  });
  const shared = (name, spec = {}) => service(name, { providers: ["p"], consumers: ["a"], ...spec });
  const explain = async (host, from = "a") => (await hub.call(`/v1/explain?host=${host}&from=${from}`)).body;
  const deliveryIs = (host, delivery) =>
    until(async () => void expect((await explain(host)).delivery).toMatchObject(delivery));
  const run = (host, from = "a") => hub.run(["explain", host, "--from", from]);
  const THROUGH = [{ clusters: ["a", "hop", "p"], tier: 0 }];

  it("tells a planned route from a delivered one while a transit's edge is away", async () => {
    await hub.edges.get("hop").stop();
    await hub.apply([shared("new")]);
    const waitsFor = [{ reason: "edge-away", cluster: "hop" }];
    await deliveryIs("new.shop.global", { state: "pending", reachable: false, paths: [], waitsFor });
    expect(await explain("new.shop.global")).toMatchObject({ reachable: true, paths: THROUGH });
    const { code, stdout } = await run("new.shop.global");
    expect([code, stdout]).toEqual([1, expect.stringMatching(/Planned:[^]*a has no such route[^]*its edge is away/)]);
    await deliveryIs("old.shop.global", { state: "delivered", reachable: true, paths: THROUGH, waitsFor: [] });

    hub.edges.get("hop").start();
    await deliveryIs("new.shop.global", { state: "delivered", reachable: true });
    expect((await run("new.shop.global")).code).toBe(0);
  });

  it("goes by what the caller has confirmed, for a host that came and one that went", async () => {
    await hub.apply([shared("moved")], "--wait");
    await hub.edges.get("a").stop();
    await hub.apply([shared("moved", { hosts: ["moved.example.com"] })], "--allow-loss");
    const waitsFor = [{ reason: "edge-away", cluster: "a" }];
    await deliveryIs("moved.example.com", { state: "pending", reachable: false, waitsFor });
    await hub.ok("delete", "globalservice", "shop/old", "--allow-loss");
    await deliveryIs("old.shop.global", { state: "pending", reachable: true, paths: THROUGH, waitsFor });
    expect((await explain("old.shop.global")).reachable).toBe(false);

    hub.edges.get("a").start();
    await deliveryIs("moved.example.com", { state: "delivered" });
    await until(async () => (await explain("old.shop.global")).delivery === undefined);
  });

  it("claims nothing for a caller that has no edge", async () => {
    await hub.apply([shared("far", { consumers: ["lone"] })]);
    expect((await explain("far.shop.global", "lone")).delivery).toMatchObject({ state: "unknown" });
    expect(await run("far.shop.global", "lone")).toMatchObject({
      code: 0,
      stdout: expect.stringContaining("This is only what is planned. No edge has joined for lone."),
    });
    await hub.ok("delete", "globalservice", "shop/far", "--allow-loss");
  });

  it("gives a team the same words for what is hidden and what is absent", async () => {
    await hub.apply([
      own("Tenant", "blue"),
      own("Workspace", "blue/w", selecting("a/front")),
      own("User", "ann"),
      bindings("tenants/blue", { admin: ["user:ann"] }),
    ]);
    const { token } = await hub.json("token", "create", "--user", "ann");
    const asAnn = async (path) =>
      (await hub.call(path, undefined, { headers: { authorization: `Bearer ${token}` } })).body;
    for (const host of ["new.shop.global", "none.shop.global"]) {
      const reason = `No shared service or gateway has the host "${host}", or you may not see it.`;
      const nothing = { reachable: false, paths: [], providers: [] };
      expect(await asAnn(`/v1/explain?host=${host}&from=a`)).toEqual({
        host,
        from: "a",
        unknown: true,
        reason,
        ...nothing,
      });
    }
    for (const name of ["a", "none"])
      expect((await asAnn(`/v1/resources/Cluster/${name}`)).error.message).toBe(
        `There is no Cluster "${name}", or you may not see it.`,
      );
    expect((await explain("none.shop.global")).reason).not.toContain("may not see");
    const { stdout } = await hub.run(["explain", "new.shop.global", "--from", "a"], { env: { HOPWISE_TOKEN: token } });
    expect(stdout).not.toContain("not reachable");
  });

  it("names the rollout that a route waits behind", async () => {
    const first = cluster("p", { network: "p", trustDomain: "p.example" }, { wave: "first" });
    await hub.apply([first]);
    await hub.ok("delete", "cluster", "lone");
    await hub.apply([rolloutPolicy(["first"], { soak: "1h" })]);
    const { revision } = await hub.apply([shared("late")]);
    await until(async () => (await hub.status()).rollout?.waves[0].state === "soaking");
    await hub.ok("rollout", "pause");
    const message = `The rollout of revision ${revision} is paused at the wave first, and a is in the wave rest.`;
    const waitsFor = [{ reason: "rollout", rollout: revision, message }];
    await deliveryIs("late.shop.global", { state: "pending", reachable: false, waitsFor });
    await deliveryIs("new.shop.global", { state: "delivered" });
    expect(await run("late.shop.global")).toMatchObject({ code: 1, stdout: expect.stringContaining("rollout resume") });
  });
});
