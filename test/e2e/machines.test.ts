import { readFileSync, writeFileSync } from "node:fs";
import { userInfo } from "node:os";
import { describe, expect, it, onTestFinished } from "vitest";
import { fingerprintOf, startAgent } from "../support/host-agent.ts";
import { shareHub } from "../support/hub.ts";
import * as machines from "../support/machines.ts";
import { denial, handler, instance, rule } from "../support/mixer.ts";
import { hopwise, until } from "../support/processes.ts";
import { mustApply, removeRules } from "../support/rules.ts";
import { own } from "../support/teams.ts";

const { credential, isAlive, printing } = machines;
const [issuer, otherIssuer] = [machines.newIssuer(), machines.newIssuer("https://other.test")];
let hub, aud, region;

const groupWith = (name, policy, group = {}) => [
  own("MachineGroup", `shop/${name}`, { clusters: ["east"], serviceAccount: name, ...group }),
  own("OnboardingPolicy", `shop/${name}`, { group: name, clusters: ["east"], ...policy }),
];
const byRole = (role) => ({ jwt: [{ ...issuer.rule, claims: { role } }] });
const jwt = (claims) => issuer.sign({ aud, role: "db", ...claims });
const listed = async (name) => (await hub.call("/v1/machines")).body.items.find((each) => each.name === name);
const audited = async (name) =>
  (await hub.json("audit", "log", "--kind", "machine", "--name", name)).flatMap(({ events }) => events);

shareHub({}, async (shared) => {
  hub = shared;
  aud = await fingerprintOf(hub);
  region = machines.newRegion(hub.sandbox.path("region"));
  await hub.apply([
    ...groupWith("db", byRole("db"), { clusters: ["east", "west"] }),
    ...groupWith("app", byRole("db")),
    ...groupWith("web", { jwt: [{ ...otherIssuer.rule, anySubject: true }] }),
    ...groupWith("lent", { joinTokens: true }),
    ...groupWith("cloud", { ec2: [{ accounts: ["012345678901"], certificates: [region.certificate] }] }),
  ]);
});

describe("joining", () => {
  it.each([
    ["audience", () => jwt({ aud: "another-hub" }), 'vm: The JWT has the wrong audience, "another-hub".'],
    ["expired", () => jwt({ exp: 1000 }), "vm: The JWT expired at 1970-01-01T00:16:40.000Z."],
    ["claim", () => jwt({ role: "web" }), `vm: The credential's claim "role" does not admit it to this group.`],
    ["group", () => otherIssuer.sign({ aud }), "vm: The JWT is one for another group or cluster."],
    ["cluster", () => jwt(), "vm: The JWT is one for another group or cluster."],
    [
      "stranger",
      () => machines.newIssuer().sign({ aud }),
      "No policy of this group trusts the JWT's issuer and signature.",
    ],
  ])("refuses a JWT for its %s, and records that once", async (name, sign, detail) => {
    const [token, cluster] = [sign(), name === "cluster" ? "west" : "east"];
    const agent = await startAgent(hub, `shop/db/${name}`, { token, host: { cluster } });
    expect(await agent.is("refused")).toBe(detail.replace("vm: ", ""));
    await until(() => agent.daemon.logged("the hub refuses this machine").length > 1);
    expect(await audited(name)).toEqual([{ action: "refused", object: `Machine/shop/db/${name}`, cluster, detail }]);
    expect(await listed(`shop/db/${name}`)).toBeUndefined();
    expect(readFileSync(`${hub.data}/log/changes.log`, "latin1")).not.toContain(token.split(".")[2]);
  });

  it("goes on to the next source, keeps a name from other subjects, and ends with the policy's consent", async () => {
    await hub.apply(groupWith("brief", byRole("db")));
    const script = ["exit 1", printing(credential(jwt({ aud: "x" }))), printing(credential(jwt()))];
    const first = await startAgent(hub, "shop/brief/one", { script });
    await first.is("joined");
    expect(await listed("shop/brief/one")).toMatchObject({ cluster: "east", subject: "vm", state: "no-sidecar" });
    const second = await startAgent(hub, "shop/brief/one", { token: jwt({ sub: "other" }), folder: "second" });
    expect(await second.is("refused")).toBe("Another machine has this name.");

    await hub.apply(groupWith("brief", byRole("cache")));
    await until(async () => (await first.is("refused")).includes('claim "role"'));
    expect(await listed("shop/brief/one")).toMatchObject({ state: "withdrawn" });
  });

  it("takes a token once, and its machine again after a restart, until that is removed", async () => {
    const token = (await hub.ok("machine", "token", "shop/lent")).trim();
    expect((await hub.run(["get", "clusters"], { env: { HOPWISE_TOKEN: token } })).stderr).toContain("does not accept");
    const options = () => ({
      script: "exit 1",
      host: { group: undefined, fingerprint: undefined },
      env: { HOPWISE_JOIN_TOKEN: token },
    });
    const first = await startAgent(hub, "shop/lent/first", options());
    await first.is("joined");
    const second = await startAgent(hub, "shop/lent/second", options());
    expect(await second.is("refused")).toBe("The join token is unknown, used or revoked.");

    await first.daemon.stop();
    first.daemon.env = {};
    first.daemon.start();
    await first.is("joined");
    await hub.ok("machine", "remove", "shop/lent/first");
    await first.is("refused");
    expect((await audited("first")).map(({ action }) => action)).toEqual(["joined", "removed", "refused"]);
  });

  it("takes an EC2 instance once", async () => {
    const mock = await machines.mockMetadata(region.identity(), {});
    onTestFinished(mock.close);
    const ec2 = { endpoint: mock.endpoint };
    const first = await startAgent(hub, "shop/cloud/a", { agent: { host: { auto: {} } }, host: { ec2 } });
    await first.is("joined");
    expect(await listed("shop/cloud/a")).toMatchObject({ method: "ec2", subject: "i-01" });
    const copy = await startAgent(hub, "shop/cloud/b", { agent: { host: { aws: { ec2: {} } } }, host: { ec2 } });
    expect(await copy.is("refused")).toBe("This EC2 instance has joined already.");
  });

  it("shows no credential to a hub with another CA", async () => {
    const agent = await startAgent(hub, "shop/app/lost", { token: jwt(), host: { fingerprint: "0".repeat(64) } });
    expect(await agent.is("refused")).toContain("its CA has another fingerprint");
  });
});

it("rules hear of a machine's refusal, and judge its removal", async () => {
  onTestFinished(() => removeRules(hub));
  await mustApply(hub, [
    ...denial("keep", 'change.action == "machine-removed" && cluster.name == "east"'),
    rule("tell", 'change.action == "machine-refused"'),
    handler("tell", "stdio"),
    instance("tell", "logentry", { variables: { why: "change.reason", where: "cluster.name" } }),
  ]);
  const script = [printing(credential(jwt({ aud: "told" }))), printing(credential(jwt()))];
  await (await startAgent(hub, "shop/app/kept", { script })).is("joined");
  const told = () => hub.processes[0].daemon.logged(undefined).filter((line) => line.instance === "platform/tell");
  await until(() => told().length > 0);
  expect(told()).toMatchObject([{ variables: { why: 'The JWT has the wrong audience, "told".', where: "east" } }]);

  const { code, stderr } = await hub.run(["machine", "remove", "shop/app/kept"]);
  expect([code, stderr]).toEqual([1, expect.stringContaining("The rule platform/keep refuses the change")]);
  expect(await listed("shop/app/kept")).toBeDefined();
});

it("a bad configuration exits with 1, and names the field", async () => {
  const agent = { host: { custom: { credential: [{ plugin: { name: "" } }] } } };
  const config = machines.writeConfiguration(hub.sandbox.path("bad.yaml"), agent, {});
  const { code, stderr } = await hopwise(["host-agent", "--config", config, "--data", hub.sandbox.path("bad")]);
  expect([code, stderr]).toEqual([
    1,
    expect.stringContaining("bad.yaml:1: host.custom.credential[0].plugin.name: it is empty"),
  ]);
});

it("a plugin that hangs, crashes, floods or stops halfway gives an error and is tried again", async () => {
  const behaviour = hub.sandbox.path("behaviour");
  writeFileSync(behaviour, "exit 1");
  const agent = await startAgent(hub, "shop/app/patient", { script: `. ${behaviour}`, timeout: "2s" });
  for (const [body, error] of [
    ["sleep 600", "gave no answer within 2s, and was ended."],
    ["echo out of memory >&2; kill -KILL $$", "was killed by SIGKILL. It said: out of memory"],
    ["yes", "printed more than 1048576 bytes, and was ended."],
    [`printf '{"credential":'`, "exited with 0, but printed something that is not one whole JSON message."],
  ]) {
    writeFileSync(behaviour, body);
    const reason = `The plugin credential-0 ${error}`;
    await until(() => agent.daemon.logged("cannot identify this machine").some((line) => line.reason === reason));
  }
  writeFileSync(behaviour, printing(credential(jwt())));
  await agent.is("joined");
});

describe("a declared instance", () => {
  /** Its scripts note their calls in a file. It runs for as long as the process that `start` leaves behind. */
  function deployable(machine, version, spec = {}) {
    const note = (script) => `echo ${version}:${script} >> ${hub.sandbox.path(`${machine}.calls`)}`;
    const pid = hub.sandbox.path(`${machine}.pid`);
    const archive = machines.packScripts(hub.sandbox.path(`${machine}-${version}`), {
      ...Object.fromEntries(["download", "init", "config"].map((script) => [script, note(script)])),
      start: `${note("start")}; tail -f /dev/null --pid=${process.pid} & echo $! > ${pid}
echo $HOPWISE_INSTANCE_ID $HOPWISE_SERVICE $HOPWISE_RELEASE_GROUP $COLOUR > ${hub.sandbox.path(`${machine}.env`)}`,
      status: `grep -q '(tail) [^Z]' /proc/$(cat ${pid})/stat`,
      kill: `${note("kill")}; kill $(cat ${pid})`,
    });
    const instances = [{ group: "app", machine }];
    return own("Deployable", `shop/${machine}`, { service: "cart", releaseGroup: "blue", archive, instances, ...spec });
  }
  const read = (file) => readFileSync(hub.sandbox.path(file), "utf8").trim();
  const callsOn = (machine) => read(`${machine}.calls`).replaceAll("\n", " ");
  const start = (machine, mode, more) =>
    startAgent(hub, `shop/app/${machine}`, {
      token: jwt(),
      host: { instances: { mode, user: userInfo().username, statusInterval: "0.2s", ...more } },
    });
  const reports = (agent, expected) =>
    until(async () => void expect((await agent.report()).instances).toMatchObject(expected));

  it("starts, is restarted when its status fails, outlives hub and agent, and stops when it is withdrawn", async () => {
    const resource = deployable("a", "v1", { env: { COLOUR: "red" } });
    await hub.apply([resource]);
    const agent = await start("a", "pull");
    const id = "east.shop.app.a.cart.blue.1";
    await reports(agent, [{ id, state: "running", restarts: 0 }]);
    expect(callsOn("a")).toBe("v1:download v1:init v1:config v1:start");
    await until(() => read("a.env") === `${id} cart blue red`);

    process.kill(Number(read("a.pid")));
    await reports(agent, [{ state: "running", restarts: 1 }]);
    const calls = "v1:download v1:init v1:config v1:start v1:kill v1:config v1:start";
    expect(callsOn("a")).toBe(calls);

    await hub.stop("SIGKILL");
    await agent.daemon.stop("SIGKILL");
    agent.daemon.start();
    await reports(agent, [{ state: "running", restarts: 0 }]);
    expect(callsOn("a")).toBe(calls);
    process.kill(Number(read("a.pid")));
    await reports(agent, [{ state: "running", restarts: 1 }]);
    await hub.start();
    await agent.is("joined");
    expect(await hub.ok("machine", "report", "--data", agent.data)).toMatch(/hub: joined[^]*cart\.blue\.1 +running/);
    expect(callsOn("a")).toBe(`${calls} v1:kill v1:config v1:start`);

    await hub.ok("delete", "deployable", "shop/a");
    await reports(agent, []);
    await until(() => !isAlive(read("a.pid")));
  });

  it("keeps its old release until the new one is on disk", async () => {
    await hub.apply([deployable("b", "v1")]);
    const agent = await start("b", "pull");
    await reports(agent, [{ state: "running" }]);
    const next = deployable("b", "v2");
    await hub.apply([{ ...next, spec: { ...next.spec, archive: { ...next.spec.archive, sha256: "0".repeat(64) } } }]);
    await reports(agent, [{ state: "running", reason: expect.stringContaining("not the one that is declared") }]);
    await hub.apply([next]);
    await reports(agent, [{ state: "running", sha256: next.spec.archive.sha256, reason: "" }]);
    expect(callsOn("b")).toBe("v1:download v1:init v1:config v1:start v2:download v1:kill v2:init v2:config v2:start");
  });

  it("whose start stays is ended by force if its kill does nothing, and one that fails says why", async () => {
    const pid = hub.sandbox.path("e.pid");
    const scripts = {
      start: `echo $$ > ${pid}; exec tail -f /dev/null --pid=${process.pid}`,
      status: `grep -q '(tail) [^Z]' /proc/$(cat ${pid})/stat`,
      kill: "true",
    };
    const declare = (version, more) =>
      hub.apply([
        deployable("e", "v1", { archive: machines.packScripts(hub.sandbox.path(version), { ...scripts, ...more }) }),
      ]);
    await declare("e-broken", { config: "echo no disk >&2; exit 4" });
    const agent = await start("e", "pull", { stopTimeout: "0.1s" });
    await reports(agent, [{ reason: "bin/config exited with 4. It said: no disk" }]);
    await declare("e-sound");
    await reports(agent, [{ state: "running" }]);
    await hub.ok("delete", "deployable", "shop/e");
    await reports(agent, []);
    await until(() => !isAlive(read("e.pid")));
  });

  it("runs only where the machine's own configuration says so, and can be pushed", async () => {
    await hub.apply([deployable("c", "v1"), deployable("d", "v1")]);
    const [off, passive] = [await start("c"), await start("d", "push")];
    await until(() => off.daemon.logged("running no instances: instances.mode is OFF on this machine").length > 0);
    await passive.is("joined");
    const push = ({ data }, input) => hopwise(["machine", "push", "--data", data, "-f", "-"], { input });
    const set = await hub.ok("machine", "instances", "shop/app/d", "-o", "json");
    expect(await push(off, set)).toMatchObject({ code: 1, stderr: expect.stringContaining("takes no push") });
    for (const agent of [off, passive]) expect((await agent.report()).instances).toEqual([]);

    expect((await push(passive, set)).code).toBe(0);
    await reports(passive, [{ id: "east.shop.app.d.cart.blue.1", state: "running" }]);
    expect((await push(passive, "")).stderr).toContain("it is empty");
    await push(passive, "[]");
    await reports(passive, []);
    expect(callsOn("d")).toBe("v1:download v1:init v1:config v1:start v1:kill");
  });
});
