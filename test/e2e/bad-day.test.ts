// A limit on the size of files stands in for a full disk: it needs no privilege, and cuts a write short in the same way.
import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { cpSync, existsSync, mkdirSync, openSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { join } from "node:path";
import { afterAll, describe, expect, it, onTestFinished } from "vitest";
import { cluster, linked, service } from "../support/fleets.ts";
import { ADMIN_TOKEN, hubForTest, shareHub, startHub, type TestHub } from "../support/hub.ts";
import { FIVE_CLUSTERS, hopwise, PROGRAM, ROOT, Sandbox, until } from "../support/processes.ts";

const FIXTURE = join(ROOT, "test/fixtures/format-1");
const EXPORT = join(FIXTURE, "export.ndjson");
const { head } = JSON.parse(readFileSync(join(FIXTURE, "expected.json"), "utf8"));
const sandbox = new Sandbox();
afterAll(() => sandbox.close());

function folder(name: string) {
  mkdirSync(sandbox.path(name));
  return sandbox.path(name);
}

function storedLog(name: string) {
  cpSync(join(FIXTURE, "log"), join(folder(name), "log"), { recursive: true });
  return sandbox.path(name);
}

/** For a test that needs the program's streams in its own hands. */
function launch(args: string[], { before = [], stdout = "pipe", stderr = "pipe", env = {} } = {}) {
  const [program, ...rest] = [...before, process.execPath, PROGRAM, ...args];
  const child = spawn(program, rest, { stdio: ["pipe", stdout, stderr], env: { PATH: process.env.PATH, ...env } });
  onTestFinished(() => void child.kill("SIGKILL"));
  const run = { child, stderr: "", ended: once(child, "close").then(([code, signal]) => code ?? signal) };
  child.stderr?.setEncoding("utf8").on("data", (text) => (run.stderr += text));
  return run;
}

describe.skipIf(spawnSync("prlimit", ["--version"]).error)("with a full disk", () => {
  const limit = (pid: number, bytes: number | "unlimited") =>
    execFileSync("prlimit", [`--pid=${pid}`, `--fsize=${bytes}:`]);
  async function failsWithin(bytes: number, args: string[], stdout?: number) {
    const run = launch(args, { before: ["prlimit", `--fsize=${bytes}`], stdout });
    expect(await run.ended, run.stderr).toBe(1);
    expect(run.stderr).toMatch(/error: .*\n {2}fix: .*\n$/);
    expect(run.stderr).not.toMatch(/bug|\.tmp/);
    return run.stderr;
  }

  it("render and export name the file, and leave the earlier one whole", async () => {
    const out = folder("full");
    for (const name of ["west.yaml", "export"]) writeFileSync(join(out, name), "earlier");
    expect(await failsWithin(1000, ["render", "-f", FIVE_CLUSTERS, "--out", out])).toMatch(/full\/\w+\.yaml/);
    const exporting = ["audit", "export", join(out, "export"), "--data", storedLog("full-export")];
    expect(await failsWithin(1000, exporting)).toContain(join(out, "export"));
    expect(readdirSync(out).map((name) => readFileSync(join(out, name), "utf8"))).toEqual(["earlier", "earlier"]);
  });

  it("output that is cut short is no success", async () => {
    const file = openSync(sandbox.path("redirected"), "w");
    expect(await failsWithin(1000, ["audit", "export", "--data", storedLog("cut")], file)).toMatch(/standard output/);
  });

  it("an import goes on once there is room", async () => {
    const importing = ["audit", "import", EXPORT, "--data", sandbox.path("import"), "--keep", "all"];
    expect(await failsWithin(5000, importing)).toMatch(/plans\.log.*\n.*has room/);
    expect((await hopwise(importing)).stdout).toBe(`${head}\n`);
  });

  it("a hub refuses a change and an edge keeps its file, and both go on once there is room", async () => {
    const hub = await startHub();
    await hub.call("/v1/apply", { resources: [cluster("a"), service("first", { providers: ["a"] })] });
    await hub.startEdges(["a"]);
    const { revision } = await hub.settled();
    const [file, edge, hubPid] = [hub.fileOf("a"), hub.edges.get("a"), hub.processes[0].daemon.pid];
    const second = service("second", { providers: ["a"] });

    limit(hubPid, statSync(join(hub.data, "log/changes.log")).size + 100);
    const refused = await hub.run(["apply", "-f", "-"], { input: JSON.stringify(second) });
    expect([refused.code, refused.stderr]).toEqual([
      1,
      expect.stringMatching(/changes\.log.*not written.*\n.*has room/),
    ]);
    expect((await hub.status()).revision).toBe(revision);

    limit(edge.pid, 100);
    limit(hubPid, "unlimited");
    await hub.call("/v1/apply", { resources: [second] });
    await until(() => /cannot save its picture.*picture\.json/.test(edge.output));
    expect(hub.fileOf("a")).toBe(file);

    limit(edge.pid, "unlimited");
    await until(() => hub.fileOf("a").includes("second.shop.global"));
    expect((await hub.call("/v1/audit/verify")).body.revision).toBe(revision + 1);
  });

  it("a hub outlives the file that its messages go to", async () => {
    const path = sandbox.path("messages");
    const earlier = "x".repeat(100_000);
    writeFileSync(path, earlier);
    const hub = await hubForTest();
    const [{ daemon, url }] = hub.processes;
    const file = openSync(path, "a");
    const run = launch(daemon.args, { before: ["prlimit", "--fsize=100000:"], stdout: file, stderr: file });
    await until(async () => run.child.exitCode !== null || (await fetch(`${url}/readyz`)).ok);
    limit(run.child.pid, "unlimited");
    run.child.kill("SIGINT");
    expect(await run.ended).toBe(0);
    expect(readFileSync(path, "utf8").slice(earlier.length)).toContain('"msg":"stopped"');
  });
});

describe("beside a running hub", () => {
  let hub: TestHub;
  shareHub({}, (started) => (hub = started));
  const env = () => ({ HOPWISE_HUB: hub.url, HOPWISE_TOKEN: ADMIN_TOKEN });
  /** No edge has joined, so a wait for it never ends well. */
  function applyAndWait(name: string, ...args: string[]) {
    const run = launch(["apply", "-f", "-", "--wait", ...args], { env: env() });
    run.child.stdin.end(JSON.stringify([...linked("a>b"), service(name, { providers: ["b"] })]));
    return run;
  }

  it("Ctrl-C in a wait says that the change is committed", async () => {
    const run = applyAndWait("interrupted");
    await until(() => run.stderr.includes("no edge has joined"));
    run.child.kill("SIGINT");
    expect(await run.ended).toBe("SIGINT");
    expect(run.stderr).toContain(`Revision ${(await hub.status()).revision} is committed`);
  });

  it("a closed pipe does not make a success of a wait", async () => {
    const run = applyAndWait("piped", "--timeout", "300ms");
    run.child.stdout.destroy();
    expect([await run.ended, run.stderr]).toEqual([1, expect.stringMatching(/is committed, but after/)]);
  });

  it("a wrong token, a held folder and the wrong port each have a next step", async () => {
    const edge = hub.edge("a", await hub.joinToken("a"), { hub: new URL(hub.url).host }).start();
    const wrong = await hub.run(["status"], { env: { HOPWISE_TOKEN: "wrong" } });
    expect([wrong.code, wrong.stderr]).toEqual([1, expect.stringMatching(/not accept this token.*\n.*HOPWISE_TOKEN/)]);
    const held = await hub.run(["audit", "export", "--data", hub.data]);
    expect([held.code, held.stderr]).toEqual([1, expect.stringMatching(/Another process.*\n.*leave out --data/)]);
    await until(() => edge.output.includes("not its HTTP port"));
    await edge.stop();
  });
});

describe("Ctrl-C", () => {
  /** A hub that begins each answer, and never ends it. */
  async function stalledHub() {
    const server = createServer((_, response) =>
      response.writeHead(200, { "content-type": "application/x-ndjson" }).write('{"item":{}}\n'),
    );
    await once(server.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => server.close().closeAllConnections());
    return { env: { HOPWISE_HUB: `127.0.0.1:${server.address().port}`, HOPWISE_TOKEN: "any" }, server };
  }

  async function interrupt(run: ReturnType<typeof launch>) {
    run.child.kill("SIGINT");
    expect(await run.ended, run.stderr).toBe("SIGINT");
    return run.stderr;
  }

  it("before the hub has answered names the key that makes a second try safe", async () => {
    const { server, env } = await stalledHub();
    server.removeAllListeners("request");
    const run = launch(["apply", "-f", FIVE_CLUSTERS], { env });
    const [{ headers }] = await once(server, "request");
    expect(await interrupt(run)).toContain(`--idempotency-key ${headers["idempotency-key"]}`);
  });

  it("in an export leaves the earlier file, and no other", async () => {
    const [{ server, env }, out] = [await stalledHub(), folder("interrupted-export")];
    writeFileSync(join(out, "export"), "earlier");
    const run = launch(["audit", "export", join(out, "export")], { env });
    await once(server, "request");
    expect(await interrupt(run)).toMatch(/Nothing was written/);
    expect(readdirSync(out).map((name) => readFileSync(join(out, name), "utf8"))).toEqual(["earlier"]);
  });

  it("in an import from a pipe leaves no copy of the history", async () => {
    const TMPDIR = folder("interrupted-import");
    const run = launch(["audit", "import", "-", "--data", sandbox.path("never")], { env: { TMPDIR } });
    run.child.stdin.write(readFileSync(EXPORT).subarray(0, 5000));
    await until(() => readdirSync(TMPDIR, { recursive: true }).length === 2);
    expect(await interrupt(run)).toMatch(/Run the same command again/);
    expect([readdirSync(TMPDIR), existsSync(sandbox.path("never"))]).toEqual([[], false]);
  });
});

describe("a pipe", () => {
  it("that is closed ends a command quietly", async () => {
    const run = launch(["audit", "export", "--data", storedLog("closed")]);
    run.child.stdout.destroy();
    expect([await run.ended, run.stderr]).toEqual([0, ""]);
  });

  it("that is closed does not stop a hub", async () => {
    const [{ daemon, url }] = (await hubForTest()).processes;
    const run = launch(daemon.args);
    run.child.stdout.destroy();
    await until(() => run.stderr.includes('"msg":"ready"'));
    run.child.stderr.destroy();
    await until(async () => (await fetch(`${url}/readyz`)).ok);
    run.child.kill("SIGINT");
    expect(await run.ended).toBe(0);
  });

  it("that is named as an export's file gets the export, and stays a pipe", async () => {
    const pipe = sandbox.path("fifo");
    execFileSync("mkfifo", [pipe]);
    const run = launch(["audit", "export", pipe, "--data", storedLog("to-pipe")]);
    expect(await readFile(pipe, "utf8")).toContain(head.split(":")[1]);
    expect([await run.ended, statSync(pipe).isFIFO()]).toEqual([0, true]);
  });
});
