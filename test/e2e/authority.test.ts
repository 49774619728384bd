import { X509Certificate } from "node:crypto";
import { cpSync, readFileSync, rmSync } from "node:fs";
import { expect, it } from "vitest";
import { linked, service } from "../support/fleets.ts";
import { describeOnEachLog, describeOnKafka, hubForTest, startHub, type TestHub } from "../support/hub.ts";
import { metricsOf } from "../support/monitoring.ts";
import { until } from "../support/processes.ts";

const authorityIn = (folder: string) => JSON.parse(readFileSync(`${folder}/authority.json`, "utf8"));

function isSignedBy(hub: TestHub, cluster: string, folder: string) {
  const { enrolled } = JSON.parse(readFileSync(hub.sandbox.path("edges", cluster, "identity.json"), "utf8"));
  return new X509Certificate(enrolled.certificate).verify(
    new X509Certificate(authorityIn(folder).certificate).publicKey,
  );
}

const trusted = async (hub: TestHub) => (await hub.call("/v1/authorities")).body.items.map((each) => each.fingerprint);

async function expectDelivery(hub: TestHub, name: string, clusters: string[]) {
  await hub.apply([service(name, { providers: ["b"] })], "--wait");
  for (const cluster of clusters) expect(hub.fileOf(cluster)).toContain(name);
}

describeOnEachLog((setup) => {
  it("locks no edge out by rotating the CA: not one that is connected, away for two rotations, or yet to join", async () => {
    const hub = await startHub(setup);
    const folder = `${hub.data}/ca`;
    await hub.startEdges(["a", "b"]);
    await hub.apply(linked("a>b c>b"));
    const away = hub.edges.get("a")!;
    await away.stop();

    const keys = [authorityIn(folder).key];
    for (const round of [1, 2]) {
      const fingerprint = (await hub.ok("ca", "rotate", "--ca", folder)).trim();
      keys.push(authorityIn(folder).key);
      await until(async () => (await trusted(hub)).at(-1) === fingerprint);
      // This token names the CA before.
      if (round === 2) await hub.startEdges(["c"]);
      if (round === 2) await hub.joinToken("late");
      expect(await hub.run(["ca", "retire"])).toEqual({
        code: 0,
        stdout: "Retired 1 CA.\n",
        stderr: round === 2 ? expect.stringContaining("join tokens for late name a retired CA") : `Hub: ${hub.url}\n`,
      });
      expect(await trusted(hub)).toEqual([fingerprint]);
    }
    expect(isSignedBy(hub, "a", folder)).toBe(false);
    away.start();

    await until(() => ["a", "b", "c"].every((cluster) => isSignedBy(hub, cluster, folder)));
    await expectDelivery(hub, "reviews", ["a", "b", "c"]);
    expect(await hub.json("audit", "log", "--kind", "Edge")).toHaveLength(3);

    const lines = (await hub.ok("audit", "export")).trim().split("\n");
    const stored = lines.map((line) => Buffer.from(JSON.parse(line).body ?? "", "base64").toString()).join();
    expect(stored).toContain(authorityIn(folder).certificate);
    for (const key of keys) expect(stored).not.toContain(key.split("\n")[1]);
  });
});

describeOnKafka("distributors with a CA folder each", (brokers) => {
  it("serve every edge while only one has the new CA, and refuse to start on a strange or a missing one", async () => {
    const hub = await hubForTest({ brokers, services: ["api,planner", "distributor", "distributor"] });
    const distributors = hub.running("distributor");
    const folders = ["first", "second"].map((name) => hub.sandbox.path(name));
    await hub.ok("ca", "init", "--ca", folders[0]);
    cpSync(folders[0], folders[1], { recursive: true });
    distributors.forEach(({ daemon }, index) => daemon.args.push("--ca", folders[index]));
    await hub.start();
    await hub.startEdges(["a", "b"]);
    await hub.apply(linked("a>b"));

    await hub.ok("ca", "rotate", "--ca", folders[0]);
    await until(async () => (await trusted(hub)).length === 2);
    for (const [gone, left] of [
      [1, 0],
      [0, 1],
    ]) {
      await distributors[gone].daemon.stop();
      await until(async () => (await metricsOf(distributors[left].url)).hopwise_connected_edges === 2);
      await expectDelivery(hub, `through-${left}`, ["a", "b"]);
      distributors[gone].daemon.start();
      await hub.ready(distributors[gone]);
    }

    const { daemon } = distributors[1];
    await daemon.stop();
    rmSync(folders[1], { recursive: true });
    expect(await daemon.start().exited()).toBe(1);
    expect(daemon.output).toContain(`there is none in ${folders[1]}`);
    await hub.ok("ca", "init", "--ca", folders[1]);
    expect(await daemon.start().exited()).toBe(1);
    expect(daemon.output).toContain("is not the one that this log trusts");

    // The way out where the key is lost.
    await distributors[0].daemon.stop();
    await hub.ok("ca", "reset", "--revoke-all-edges");
    daemon.start();
    await hub.ready(distributors[1]);
    await Promise.all([...hub.edges.values()].map((edge) => edge.stop()));
    await hub.startEdges(["a", "b"]);
    await expectDelivery(hub, "anew", ["a", "b"]);
  });
});
