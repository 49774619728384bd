import { once } from "node:events";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { loadAll } from "js-yaml";
import { afterAll, describe, expect, it, onTestFinished } from "vitest";
import { linked, service } from "../support/fleets.ts";
import { FIVE, startHub } from "../support/hub.ts";
import { FIVE_CLUSTERS, hopwise, ROOT, Sandbox } from "../support/processes.ts";

const sandbox = new Sandbox();
afterAll(() => sandbox.close());

const golden = (name) => readFileSync(join(ROOT, "test/golden/routes/objects", `${name}.yaml`), "utf8");
const STACK = /^\s+at |node:internal|may be a bug/m;

describe("render", () => {
  it("writes a file for each cluster, and warns of one that it no longer makes", async () => {
    const out = sandbox.path("out");
    expect(await hopwise(["render", "-f", FIVE_CLUSTERS, "--out", out])).toMatchObject({ code: 0, stdout: "" });
    expect(readdirSync(out)).toEqual(FIVE.map((name) => `${name}.yaml`).sort());
    for (const name of FIVE) expect(readFileSync(join(out, `${name}.yaml`), "utf8")).toBe(golden(name));

    const { stderr } = await hopwise(["render", "-f", "-", "--out", out], {
      input: JSON.stringify(linked("dmz>core")),
    });
    expect(stderr).toMatch(/warning: .*east\.yaml is for a cluster that the input no longer has/);
  });

  it("says why it has nothing to print", async () => {
    const render = (...resources) => hopwise(["render", "-f", "-"], { input: JSON.stringify(resources) });
    expect(await render(service("cart", { providers: ["far"] }))).toMatchObject({
      code: 1,
      stdout: "",
      stderr: expect.stringMatching(/has no Cluster[^]*It names far\./),
    });
  });

  it("prints the same for standard input as Windows saves it, and as JSON", async () => {
    const input = Buffer.from(`\ufeff${readFileSync(FIVE_CLUSTERS, "utf8").replaceAll("\n", "\r\n")}`, "utf16le");
    const args = ["render", "-f", "-", "--cluster", "dmz"];
    expect(await hopwise(args, { input })).toEqual({ code: 0, stdout: golden("dmz"), stderr: "" });
    const { stdout } = await hopwise([...args, "-o", "json"], { input });
    expect(JSON.parse(stdout).items).toEqual(loadAll(golden("dmz")).filter(Boolean));
  });

  it("names every mistake with its file, line, field and fix, and writes nothing", async () => {
    const path = sandbox.path("wrong.yaml");
    const right = readFileSync(FIVE_CLUSTERS, "utf8");
    writeFileSync(path, right.replace("network: office", "netwrok: office").replace("number: 80,", "number: 80000,"));
    const lineOf = (text) => right.split("\n").findIndex((line) => line.includes(text)) + 1;

    const { code, stdout, stderr } = await hopwise(["render", "-f", path, "--out", sandbox.path("never")]);
    expect([code, stdout]).toEqual([1, ""]);
    expect(stderr).toMatch(new RegExp(`wrong.yaml:${lineOf("network: office")}: .*spec.netwrok: .*\n  fix: .*network`));
    expect(stderr).toMatch(new RegExp(`wrong.yaml:${lineOf("number: 80,")}: .*spec.ports\\[0].number: .*\n  fix: `));
    expect(readdirSync(sandbox.folder)).not.toContain("never");
  });
});

describe("explain", () => {
  it("draws each hop", async () => {
    const { code, stdout } = await hopwise(["explain", "reviews.shop.global", "--from", "caller", "-f", FIVE_CLUSTERS]);
    expect(code).toBe(0);
    expect(stdout).toMatch(/caller +dials dmz at 10\.77\.2\.2.*\n +dmz +relays to core .*\n +core +relays to east /);
    expect(stdout).toMatch(/Fallback 1:\n +caller -> west/);
  });

  it("names the missing link, and exits with 1", async () => {
    const input = JSON.stringify([...linked("a>hop far>z", "hop far"), service("s", { providers: ["z"] })]);
    const { code, stdout } = await hopwise(["explain", "s.shop.global", "--from", "a", "-f", "-", "-o", "json"], {
      input,
    });
    expect(code).toBe(1);
    expect(JSON.parse(stdout)).toMatchObject({ host: "s.shop.global", from: "a", reachable: false, paths: [] });
    expect(JSON.parse(stdout).reason).toMatch(/hop.*far|far.*hop/);
  });
});

describe("the program", () => {
  const five = ["-f", FIVE_CLUSTERS];
  const edge = ["edge", "--out", sandbox.path("edge-out"), "--data", sandbox.path("edge")];

  it.each([
    [0, "help", ["--help"], /Usage: hopwise/],
    [0, "its version", ["--version"], /^\d+\.\d+\.\d+\n$/],
    [1, "a missing file", ["render", "-f", sandbox.path("absent.yaml")], /absent\.yaml/],
    [1, "empty input", ["render", "-f", "-"], /no resource in standard input/],
    [1, "a file that is not text", ["render", "-f", process.execPath], /fix: /],
    [1, "a misspelt cluster", ["render", ...five, "--cluster", "eats"], /Did you mean east/],
    [1, "a file where a folder is needed", ["render", ...five, "--out", FIVE_CLUSTERS], /a folder is needed/],
    [1, "a hub that is not there", ["apply", ...five, "--hub", "127.0.0.1:1"], /No answer from the hub/],
    [1, "half a join token", [...edge, "--hub", "127.0.0.1:1", "--join-token", "hwj1.east"], /not a join token/],
    [2, "no command", [], /Usage: hopwise/],
    [2, "a misspelt command", ["rendr"], /Did you mean render/],
    [2, "a missing option", ["explain", "x.global", ...five], /--from/],
    [2, "an unknown format", ["render", ...five, "-o", "xml"], /json, yaml/],
    [2, "a range that is none", ["render", ...five, "--vip-range", "nope"], /fix: /],
    [2, "nothing to delete", ["delete"], /Say what to delete/],
    [2, "a port out of range", ["hub", "--port", "70000"], /65535/],
    [2, "a URL as the edge's hub", [...edge, "--hub", "http://127.0.0.1:1"], /not HOST:PORT/],
    [2, "an edge that has never joined", [...edge, "--hub", "127.0.0.1:1"], /has not joined/],
  ])("exits with %i for %s, with no stack trace", async (expected, _, args, message) => {
    const { code, stdout, stderr } = await hopwise(args);
    expect(code, stderr).toBe(expected);
    expect(expected === 0 ? [stdout, stderr] : [stderr, stdout]).toEqual([expect.stringMatching(message), ""]);
    expect(stderr).not.toMatch(STACK);
  });

  it.each(["--port", "--grpc-port"])("names %s where a hub finds it taken", async (flag) => {
    const taken = createServer().listen(0, "127.0.0.1");
    onTestFinished(() => taken.close());
    await once(taken, "listening");
    const ports = ["--port", "0", "--grpc-port", "0", flag, `${taken.address().port}`];
    const { code, stderr } = await hopwise(["hub", "--data", sandbox.path(flag), ...ports]);
    expect([code, stderr]).toEqual([1, expect.stringMatching(new RegExp(`fix: .*${flag}`))]);
    expect(stderr).not.toMatch(STACK);
  });

  it("makes a hub's first token, and lets no second hub into its folder", async () => {
    const hub = await startHub({ env: { HOPWISE_ADMIN_TOKEN: undefined } });
    const HOPWISE_TOKEN = readFileSync(join(hub.data, "admin-token"), "utf8").trim();
    expect(hub.processes[0].daemon.output).not.toContain(HOPWISE_TOKEN);

    const second = await hopwise(["hub", "--data", hub.data, "--port", "0", "--grpc-port", "0"]);
    expect([second.code, second.stderr]).toEqual([1, expect.stringMatching(/^error: .*\n {2}fix: /)]);
    expect((await hub.run(["status"], { env: { HOPWISE_TOKEN } })).code).toBe(0);
  });
});
