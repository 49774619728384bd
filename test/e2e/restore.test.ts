import { cpSync, existsSync, mkdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { expect, it } from "vitest";
import { linked, service } from "../support/fleets.ts";
import { pastOf, storeOf, writePast } from "../support/history.ts";
import { describeOnEachLog, hubForTest, startHub, type TestHub } from "../support/hub.ts";
import { until } from "../support/processes.ts";
import { bindings, own as resource } from "../support/teams.ts";

const CLUSTERS = ["a", "b", "c"];

/** The edges go on dialling the address that they were started with. */
function takeAddressOf(old: TestHub, heir: TestHub) {
  const [distributor] = heir.running("distributor");
  distributor.daemon.args.push("--grpc-port", old.grpc.split(":")[1]);
  distributor.grpc = old.grpc;
}

describeOnEachLog((setup) => {
  const store = (hub: TestHub) => storeOf(hub, setup.brokers?.kafka.brokers);

  it("takes over from an embedded hub by its export and its CA, and no edge joins again", async () => {
    const old = await startHub();
    await old.startEdges(CLUSTERS);
    await old.apply([...linked("a>b b>c", "b"), service("reviews", { providers: ["c"] })], "--wait");
    await old.settled();
    const [head, log, before] = [await old.ok("audit", "verify"), await old.ok("audit", "log"), old.fileOf("a")];
    const backup = old.sandbox.path("backup.ndjson");
    await old.ok("audit", "export", backup);
    expect(statSync(backup).mode & 0o077).toBe(0);
    await old.stop("SIGKILL");

    const heir = await hubForTest(setup);
    expect(await heir.ok("audit", "import", backup, "--keep", "all", ...store(heir))).toBe(head);
    expect(await heir.ok("audit", "export", ...store(heir))).toBe(readFileSync(backup, "utf8"));
    cpSync(`${old.data}/ca`, `${heir.data}/ca`, { recursive: true });
    takeAddressOf(old, heir);
    await heir.start();
    await until(async () => (await heir.status()).clusters.every(({ edge }) => edge === "connected"));
    expect(await heir.ok("audit", "log")).toBe(log);
    expect(old.fileOf("a")).toBe(before);

    await heir.apply([service("ratings", { providers: ["c"] })], "--wait");
    for (const cluster of CLUSTERS) {
      expect(old.fileOf(cluster)).toContain("ratings");
      expect(old.fileOf(cluster)).toBe(await heir.ok("get", "config", cluster));
      expect(old.edges.get(cluster)!.logged("joined the hub")).toHaveLength(1);
    }
    await heir.ok("audit", "verify", "--head", head.trim());
  });

  it("restores all from one backup, twice over, and brings access back only by name", async () => {
    const old = await startHub(setup);
    await old.startEdges(["a", "b"]);
    mkdirSync(`${old.data}/secrets/chat`, { recursive: true });
    writeFileSync(`${old.data}/secrets/chat/key`, "signing key");
    const people = [resource("User", "ann"), resource("User", "bob"), resource("Tenant", "shop")];
    const hook = {
      ...resource("Handler", "hook", {
        compiledAdapter: "webhook",
        params: { url: "http://127.0.0.1:1", signingKeyPath: "chat/key" },
      }),
      metadata: { namespace: "platform", name: "hook" },
    };
    await old.apply([
      ...linked("a>b"),
      ...people,
      bindings("tenants/shop", { reader: ["user:ann", "user:bob"] }),
      hook,
    ]);
    const tokenOf = async (user) => (await old.call("/v1/tokens", { user })).body.token;
    const [ann, bob] = [await tokenOf("ann"), await tokenOf("bob")];
    const kafkaOf = (hub: TestHub) => (setup.brokers ? store(hub) : []);
    const file = old.sandbox.path("hub.backup");
    const backUp = (hub: TestHub) => hub.run(["backup", file, "--data", hub.data, ...kafkaOf(hub)]);
    expect(await backUp(old)).toMatchObject({ code: 0 });
    await old.ok("ca", "rotate", "--ca", `${old.data}/ca`);
    await until(async () => (await old.call("/v1/authorities")).body.items.length === 2);
    expect(await backUp(old)).toMatchObject({ code: 0 });
    expect(statSync(file).mode & 0o077).toBe(0);
    await old.stop("SIGKILL");

    const heir = await hubForTest(setup);
    const restore = () => heir.ok("restore", file, "--data", heir.data, ...kafkaOf(heir));
    expect(await restore()).toBe(await restore());
    for (const path of ["ca/authority.json", "secrets/chat/key"])
      expect(readFileSync(`${heir.data}/${path}`, "utf8")).toBe(readFileSync(`${old.data}/${path}`, "utf8"));
    takeAddressOf(old, heir);
    await heir.start();
    const whoami = (token) => heir.call("/v1/whoami", undefined, { headers: { authorization: `Bearer ${token}` } });
    expect([(await whoami(ann)).status, (await whoami(bob)).status]).toEqual([401, 401]);
    await until(() => old.edges.get("a")!.output.includes("revoked or replaced"));
    expect(await heir.json("reinstate")).toHaveLength(5);

    await heir.ok("delete", "user", "bob");
    await heir.ok("reinstate", "all", "--except", "Edge/b");
    expect((await whoami(ann)).body.grants).toEqual([{ scope: "tenants/shop", role: "reader" }]);
    expect((await whoami(bob)).status).toBe(401);
    expect(await heir.ok("get", "accessbindings", "-o", "json")).not.toContain("bob");
    await until(async () => (await heir.cluster("a")).edge === "connected");
    expect(old.edges.get("a")!.logged("joined the hub")).toHaveLength(1);
    expect(await heir.json("reinstate")).toEqual([{ name: "Edge/b", holder: "the edge of b" }]);
    await heir.ok("audit", "verify");
  });

  it("finishes an import that was interrupted, and writes nothing of a damaged export or over another history", async () => {
    const source = await startHub();
    await source.apply([...linked("a>b"), service("reviews", { providers: ["b"] })]);
    await until(async () => ((status) => status.plannedRevision === status.revision)(await source.status()));
    const past = await pastOf(source);
    await source.stop();
    const text = await source.ok("audit", "export", "--data", source.data);
    const importInto = (hub: TestHub, input: string) =>
      hub.run(["audit", "import", "-", "--keep", "all", ...store(hub)], { input });

    const half = await hubForTest({ ...setup, services: ["api"] });
    await writePast(half, setup.brokers?.kafka.brokers, { ...past, changes: past.changes.slice(0, 1) });
    await expect(half.start()).rejects.toThrow("its changes end at revision 1");
    const cut = await importInto(half, text.slice(0, text.lastIndexOf("{")));
    expect(cut).toMatchObject({ code: 1, stderr: expect.stringContaining("cut short") });
    await expect(half.start()).rejects.toThrow("its changes end at revision 1");
    expect(await importInto(half, text)).toMatchObject({ code: 0 });
    expect(await half.ok("audit", "export", ...store(half))).toBe(text);

    const other = await startHub({ ...setup, services: ["api"] });
    await other.stop();
    const own = await other.ok("audit", "export", ...store(other));
    expect(await importInto(other, text)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("another history"),
    });
    expect(await other.ok("audit", "export", ...store(other))).toBe(own);
  });
});

it("writes no backup that could not be restored, and none over another hub's", async () => {
  const [hub, other] = await Promise.all([startHub(), startHub()]);
  const file = hub.sandbox.path("hub.backup");
  const refused = (text: string) => ({ code: 1, stderr: expect.stringContaining(text) });
  expect(await hub.run(["backup", file, "--ca", hub.sandbox.path("none")])).toMatchObject(refused("There is no CA"));
  expect(await hub.run(["backup", file, "--ca", `${other.data}/ca`])).toMatchObject(refused("not the one"));
  expect(existsSync(file)).toBe(false);

  await hub.stop();
  await hub.ok("backup", file, "--data", hub.data);
  const text = readFileSync(file, "utf8");
  expect(await other.run(["backup", file, "--data", other.data])).toMatchObject(refused("this hub has not"));
  expect(readFileSync(file, "utf8")).toBe(text);

  const data = hub.sandbox.path("new");
  const restore = (input: string, ...args: string[]) => hub.run(["restore", "-", "--data", data, ...args], { input });
  expect(await restore(text.replace("PRIVATE KEY", "PRIVATE KEX"))).toMatchObject(refused("digest"));
  expect(await restore(text, "--ca", `${other.data}/ca`)).toMatchObject(refused("not the one"));
  expect(await restore(text, "--keep", "all", "--except", "Edge/typo")).toMatchObject(refused("Edge/typo"));
  expect(await restore(await hub.ok("audit", "export", "--data", hub.data))).toMatchObject(refused("audit import"));
  expect(existsSync(data)).toBe(false);
});
