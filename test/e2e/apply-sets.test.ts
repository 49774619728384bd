import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { cluster, linked, network, service } from "../support/fleets.ts";
import { startHub } from "../support/hub.ts";
import { bindings, own, selecting } from "../support/teams.ts";

const SET = ["--applyset", "fleet", "--prune"];
const shared = (name, spec = {}) => service(name, { providers: ["p"], ...spec });

/** A hub that holds what a folder has: its clusters, and a file for each service. */
async function fromFolder(services = ["s", "t"]) {
  const hub = await startHub();
  const folder = hub.sandbox.path("fleet");
  mkdirSync(folder);
  const save = (name, ...resources) =>
    writeFileSync(join(folder, `${name}.yaml`), resources.map((each) => JSON.stringify(each)).join("\n---\n"));
  save("clusters", ...linked("a>p"));
  for (const name of services) save(name, shared(name));
  const run = (command, ...more) => hub.run([command, "-f", folder, ...SET, ...more]);
  expect(await run("apply")).toMatchObject({ code: 0 });
  const remove = (...names) => names.forEach((name) => rmSync(join(folder, `${name}.yaml`)));
  const names = async () => (await hub.json("get", "services")).items.map(({ metadata }) => metadata.name);
  return { hub, folder, save, run, remove, names };
}

it("prunes beside a chart's files, and nothing while a skipped file may have held resources", async () => {
  const { folder, run, names } = await fromFolder();
  writeFileSync(join(folder, "Chart.yaml"), "apiVersion: v2\nname: fleet\n");
  expect(await run("apply")).toMatchObject({ code: 0, stderr: expect.stringContaining("Chart.yaml: it is for Helm") });
  writeFileSync(join(folder, "t.yaml"), "404: Not Found\n");
  for (const [command, code] of Object.entries({ apply: 1, plan: 1, diff: 2 }))
    expect(await run(command)).toMatchObject({
      code,
      stderr: expect.stringMatching(/t\.yaml.*no resource[^]*--prune/),
    });
  expect(await names()).toEqual(["s", "t"]);
});

it("shows a removed file as a difference, prunes it in one commit, and leaves alone what is outside the set", async () => {
  const { hub, run, save, remove, names } = await fromFolder();
  await hub.apply([shared("theirs")]);
  expect(await run("diff")).toMatchObject({ code: 0, stdout: "" });

  remove("t");
  save("u", shared("u"));
  expect(await run("diff")).toMatchObject({ code: 1, stdout: expect.stringContaining("GlobalService/shop/t deleted") });
  expect(await names()).toEqual(["s", "t", "theirs"]);

  const { revision } = JSON.parse((await run("apply", "--git-revision", "main@4f2a9c1", "-o", "json")).stdout);
  expect(await names()).toEqual(["s", "theirs", "u"]);
  expect(await run("diff")).toMatchObject({ code: 0 });
  expect(await hub.ok("audit", "show", `${revision}`)).toMatch(
    /git main@4f2a9c1[^]*put .*shop\/u[^]*deleted .*shop\/t/,
  );
  expect(await hub.ok("audit", "blame", "service", "shop/u")).toContain("git main@4f2a9c1");
});

it("finds a change that was made by hand, which takes nothing out of the set", async () => {
  const { hub, run, remove, names } = await fromFolder();
  await hub.apply([shared("s", { description: "by hand" })]);
  expect(await run("diff")).toMatchObject({ code: 1, stdout: expect.stringContaining("-  description: by hand") });
  remove("s");
  await run("apply");
  expect(await names()).toEqual(["t"]);
});

it("prunes nothing for an empty folder, without a set, or where callers would be cut off", async () => {
  const { hub, folder, run, save, remove, names } = await fromFolder(["s", "t", "u"]);
  remove("t", "u");
  expect(await run("apply")).toMatchObject({ code: 1, stderr: expect.stringContaining("--allow-loss") });
  expect(await hub.run(["apply", "-f", folder, "--prune"])).toMatchObject({ code: 2 });
  remove("s", "clusters");
  expect([(await run("apply", "--allow-loss")).code, (await run("diff")).code]).toEqual([1, 2]);
  save("other", { apiVersion: "v1", kind: "Namespace", metadata: { name: "shop" } });
  expect((await run("apply", "--allow-loss")).code).toBe(1);
  expect((await hub.call("/v1/apply", { applySet: "fleet", prune: true, allowLoss: true })).status).toBe(400);
  expect(await names()).toEqual(["s", "t", "u"]);
});

it("takes a resource from another set only where its file says so", async () => {
  const { hub, run, save, remove, names } = await fromFolder();
  const move = (resource) => hub.run(["apply", "-f", "-", "--applyset", "shop"], { input: JSON.stringify(resource) });
  expect(await move(shared("t"))).toMatchObject({ code: 1, stderr: expect.stringContaining("in the apply set fleet") });
  const moved = shared("t");
  moved.metadata.annotations = { "hopwise.io/applyset": "shop" };
  expect(await move(moved)).toMatchObject({ code: 0 });
  remove("t");
  save("more", network("n"), cluster("c"));
  expect(await run("apply")).toMatchObject({ code: 0 });
  expect(await names()).toEqual(["s", "t"]);
});

it("neither prunes nor names what a team may not read, though its set has the same name", async () => {
  const { hub, names } = await fromFolder();
  await hub.apply([
    own("User", "ann"),
    own("Tenant", "web"),
    own("Workspace", "web/site", selecting("*/web")),
    bindings("organizations/acme/tenants/web", { admin: ["user:ann"] }),
  ]);
  const env = { HOPWISE_TOKEN: (await hub.ok("token", "create", "--user", "ann")).trim() };
  const input = JSON.stringify(service("site", { providers: ["p"] }, "web"));
  const result = await hub.run(["apply", "-f", "-", ...SET], { env, input });
  expect([result.code, result.stdout.includes("shop"), await names()]).toEqual([0, false, ["s", "t", "site"]]);
});

it("prints a plan as Markdown, in which users' text stays text", async () => {
  const { run, save, remove } = await fromFolder(["s", "t", "u"]);
  remove("t", "u");
  save("s", shared("s", { description: "```\n</details> @everyone" }));
  const { stdout } = await run("plan", "-o", "markdown");
  expect(stdout).toMatch(/^### Hopwise: 3 resources and 2 clusters would change\n\n\*\*This needs `--allow-loss`/);
  const prose = stdout.replace(/^(`{3,})\w+\n[^]*?\n\1$/gm, "");
  expect([stdout.includes("@everyone"), /@everyone|shop/.test(prose)]).toEqual([true, false]);
});
