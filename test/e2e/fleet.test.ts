import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, describe, expect, it } from "vitest";
import { corpusFolder } from "../support/corpus.ts";
import { cluster, endpointsFor, entryFor, hopsTo, linked, network, objectsIn, service } from "../support/fleets.ts";
import { describeOnEachLog, FIVE, shareHub, startHub, type TestHub } from "../support/hub.ts";
import { FIVE_CLUSTERS, hopwise, ROOT, until } from "../support/processes.ts";

const REVIEWS = "reviews.shop.global";
const coddiwomple = corpusFolder("coddiwomple");

async function expectFilesAsRendered(hub: TestHub, clusters: string[], files: string[]) {
  const out = hub.sandbox.path("rendered");
  expect((await hopwise(["render", ...files, "--out", out])).code).toBe(0);
  const withoutVips = (text) => text.replace(/\b240\.1\.\d+\.\d+/g, "VIP");
  for (const name of clusters)
    expect(withoutVips(hub.fileOf(name)), name).toBe(withoutVips(readFileSync(join(out, `${name}.yaml`), "utf8")));
}

describeOnEachLog((setup) => {
  describe("the five clusters", () => {
    let hub: TestHub;
    shareHub(setup, (started) => (hub = started).startEdges(FIVE));
    beforeEach(async () => {
      await hub.ok("apply", "-f", FIVE_CLUSTERS);
      await hub.settled();
    });

    it("each get their next hops, in the bytes that render and get config give", async () => {
      expect(hopsTo(objectsIn(hub.fileOf("caller")), REVIEWS)).toEqual(["10.77.2.2@0", "10.77.5.2@1"]);
      expect(hopsTo(objectsIn(hub.fileOf("dmz")), "reviews.shop.hopwise.internal")).toEqual(["gateway.core.test@0"]);
      await expectFilesAsRendered(hub, FIVE, ["-f", FIVE_CLUSTERS]);
      expect(await hub.ok("get", "config", "core")).toBe(hub.fileOf("core"));
    });

    it("are explained by the hub as they are from the files", async () => {
      const question = ["explain", REVIEWS, "--from", "caller"];
      const { delivery, ...explanation } = await hub.json(...question);
      expect(delivery).toBeDefined();
      expect(explanation.paths[0]).toMatchObject({ clusters: ["caller", "dmz", "core", "east"], tier: 0, share: 1 });
      expect(explanation).toEqual(await hub.json(...question, "-f", FIVE_CLUSTERS));
    });

    it("hold a change by the time that apply --wait returns", async () => {
      const split = join(ROOT, "examples/split-traffic.yaml");
      await hub.ok("apply", "-f", split, "--wait");
      const endpoints = endpointsFor(objectsIn(hub.fileOf("caller")), REVIEWS);
      expect(endpoints.map(({ address, weight }) => `${address} ${weight}`)).toEqual(["10.77.2.2 80", "10.77.5.2 20"]);
    });

    it("lose every object of a deleted service", async () => {
      await hub.ok("delete", "service", "shop/reviews", "--wait");
      expect(FIVE.flatMap((name) => objectsIn(hub.fileOf(name)))).toEqual([]);
      expect((await hub.run(["get", "service", "shop/reviews"])).code).toBe(1);
    });

    it("switch an entry between DNS and STATIC, both ways, as a gateway's address changes", async () => {
      const relayed = () => entryFor(objectsIn(hub.fileOf("dmz")), "reviews.shop.hopwise.internal").spec.resolution;
      for (const [resolution, ...addresses] of [
        ["STATIC", "10.77.3.2"],
        ["DNS", "10.77.3.2", "gateway.core.test"],
        ["STATIC", "10.77.3.3"],
      ]) {
        await hub.apply([cluster("core", { network: "core", transit: true, gateway: { addresses } })], "--wait");
        expect(relayed()).toBe(resolution);
      }
    });

    it("stop routing through a cluster that is removed", async () => {
      await hub.ok("delete", "cluster", "core", "--wait");
      expect(hopsTo(objectsIn(hub.fileOf("caller")), REVIEWS)).toEqual(["10.77.5.2@0"]);
      expect([objectsIn(hub.fileOf("dmz")), objectsIn(hub.fileOf("core"))]).toEqual([[], []]);
    });

    it("are left as they were by an apply that is refused, however much of it is right", async () => {
      const everything = async () => ({
        revision: (await hub.status()).revision,
        hosts: (await hub.call("/v1/hosts")).body,
        networks: (await hub.call("/v1/resources/networks")).body,
        files: FIVE.map((name) => hub.stampOf(name)),
      });
      const before = await everything();
      const right = [network("office"), service("fresh", { providers: ["west"] })];

      // Only the hub can know that this host is taken.
      const path = hub.sandbox.path("clash.json");
      writeFileSync(path, JSON.stringify([...right, service("twin", { hosts: [REVIEWS] })], null, 2));
      const { code, stdout, stderr } = await hub.run(["apply", "-f", path]);
      expect([code, stdout]).toEqual([1, ""]);
      expect(stderr).toMatch(/clash\.json:\d+: .*spec\.hosts: .* belongs to the service shop\/reviews\n {2}fix: /);

      const { status } = await hub.call("/v1/apply", { resources: [...right, cluster("x", { netwrok: "a" })] });
      expect(status).toBe(400);
      expect(await everything()).toEqual(before);
    });

    it("refuse a client with a wrong token or none, and change nothing for it", async () => {
      for (const HOPWISE_TOKEN of ["wrong", undefined]) {
        const { code, stderr } = await hub.run(["delete", "cluster", "east"], { env: { HOPWISE_TOKEN } });
        expect([code, stderr]).toEqual([1, expect.stringMatching(/^Hub: .*\nerror: .*token.*\n {2}fix: .*\n$/)]);
      }
      expect((await hub.cluster("east")).declared).toBe(true);
    });

    it("get a file back that was edited, and say so while it cannot be written", async () => {
      const text = hub.fileOf("dmz");
      writeFileSync(hub.pathOf("dmz"), "# edited\n");
      await until(() => hub.fileOf("dmz") === text);

      const edge = hub.edges.get("dmz");
      await edge.stop();
      rmSync(hub.pathOf("dmz"));
      mkdirSync(hub.pathOf("dmz"));
      edge.start();
      await until(async () => (await hub.cluster("dmz")).state === "refused");
      expect(await hub.ok("status")).toMatch(/dmz refused .*Cannot write/);

      rmSync(hub.pathOf("dmz"), { recursive: true });
      await hub.settled();
      expect(hub.fileOf("dmz")).toBe(text);
    });

    it("keep their routes while one edge is away, and the status says since when and whom it holds up", async () => {
      const stamps = FIVE.map((name) => hub.stampOf(name));
      await hub.edges.get("east").stop("SIGKILL");
      try {
        await until(async () => (await hub.cluster("east")).edge === "disconnected");
        expect(await hub.ok("status")).toMatch(/^east +east +disconnected +\S.* ago +in sync$/m);

        // The plan that holds this back is later than the loss of the edge.
        await hub.apply([service("ratings", { providers: ["east"], consumers: ["caller"] })]);
        await until(async () => (await hub.status()).heldUpBy.includes("east"));
        expect(FIVE.map((name) => hub.stampOf(name))).toEqual(stamps);

        await hub.apply([service("details", { providers: ["west"], consumers: ["caller"] })], "--wait");
        expect(hopsTo(objectsIn(hub.fileOf("caller")), "details.shop.global")).toEqual(["10.77.5.2@0"]);
      } finally {
        hub.edges.get("east").start();
      }
      await hub.hasHops("caller", "ratings.shop.global", ["10.77.2.2@0"]);
      await hub.ok("delete", "service", "shop/ratings", "shop/details");
    });
  });

  it("withdraws a cluster that is away past its expireAfter, keeps one that has none, and restores it", async () => {
    const hub = await startHub(setup);
    await hub.startEdges(["a", "hop", "x", "y"]);
    await hub.apply([
      ...linked("a>hop hop>x a>y:5", "hop").filter(({ kind, metadata }) => kind + metadata.name !== "Clusterhop"),
      cluster("hop", { network: "hop", transit: true, expireAfter: "10s" }),
      service("s", { providers: ["x", "y"], consumers: ["a"] }),
    ]);
    await hub.hasHops("a", "s.shop.global", ["hop.test@0", "y.test@1"]);

    await hub.edges.get("y").stop();
    await hub.edges.get("hop").stop();
    await hub.hasHops("a", "s.shop.global", ["y.test@0"]);

    hub.edges.get("hop").start();
    await hub.hasHops("a", "s.shop.global", ["hop.test@0", "y.test@1"]);
  });

  describe.skipIf(!coddiwomple)("Coddiwomple's clusters", () => {
    const clusters = ["default", "a", "b", "c"];
    const files = (services) => ["clusters.json", services].flatMap((name) => ["-f", join(coddiwomple, name)]);
    let hub: TestHub;
    shareHub(setup, (started) => (hub = started).startEdges(clusters));

    it.each([
      ["services.json", { foo: "ab", bar: "bc", car: "c" }],
      ["bookinfo-services.json", { details: "ab", ratings: "a", productpage: "a", reviews: "b" }],
    ])("get the right next hops for %s, as render gives them", async (file, backends) => {
      await hub.ok("apply", ...files(file), "--wait");
      for (const caller of clusters) {
        const objects = objectsIn(hub.fileOf(caller));
        for (const [name, letters] of Object.entries(backends)) {
          const local = [...letters].includes(caller) ? [`${name}.default.svc.cluster.local@0`] : [];
          const remote = [...letters].filter((each) => each !== caller).map((each) => `${each}.com@${local.length}`);
          for (const host of [`${name}.global`, `${name}.default.global`])
            expect(hopsTo(objects, host), `${host} from ${caller}`).toEqual([...local, ...remote]);
          expect(hopsTo(objects, `${name}.default.hopwise.internal`)).toEqual(local.length > 0 ? local : undefined);
        }
      }
      await expectFilesAsRendered(hub, clusters, files(file));
      await hub.ok("delete", "-f", join(coddiwomple, file), "--allow-loss", "--wait");
    });
  });
});
