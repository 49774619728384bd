import { readFileSync, statSync, writeFileSync } from "node:fs";
import { beforeEach, expect, it } from "vitest";
import { ADMIN_TOKEN, shareHub, type TestHub } from "../support/hub.ts";
import { hopwise } from "../support/processes.ts";
import { own } from "../support/teams.ts";

const STAGING_TOKEN = "the-other-hubs-admin-token";
let prod: TestHub, staging: TestHub, config: string;
shareHub({ services: ["api"] }, (hub) => (prod = hub));
shareHub({ services: ["api"], env: { HOPWISE_ADMIN_TOKEN: STAGING_TOKEN } }, (hub) => (staging = hub));
beforeEach(({ task }) => void (config = prod.sandbox.path(`${task.id}.json`)));

const run = (words: string, env = {}, input?) =>
  hopwise(words.split(" "), { env: { HOPWISE_CONFIG: config, ...env }, input });

async function hubOf(words = "whoami", env = {}) {
  const { stdout, stderr } = await run(`${words} -o json`, env);
  return stdout ? JSON.parse(stdout).hub : stderr;
}

async function logInToBoth() {
  expect((await run(`login ${prod.url} --context prod`, {}, ADMIN_TOKEN)).code).toBe(0);
  expect((await run(`--context staging login ${staging.url}`, {}, STAGING_TOKEN)).code).toBe(0);
}

it("keeps a login for each hub, and chooses by flag, then variable, then the current context", async () => {
  await logInToBoth();
  expect(statSync(config).mode & 0o777).toBe(0o600);
  expect(await hubOf()).toBe(staging.url);
  for (const words of ["--context prod whoami", "whoami --context=prod", `--hub ${prod.url} whoami`])
    expect(await hubOf(words, { HOPWISE_HUB: staging.url })).toBe(prod.url);
  expect(await hubOf("whoami", { HOPWISE_CONTEXT: "prod" })).toBe(prod.url);
  // The other hub would refuse this token, had it been sent there.
  expect(await hubOf("--context prod whoami", { HOPWISE_TOKEN: STAGING_TOKEN })).toBe(prod.url);
  expect((await run("--context prod audit log -n 1")).code).toBe(0);

  await run("context use prod");
  expect(JSON.parse((await run("context list -o json")).stdout)).toEqual([
    { name: "prod", current: true, hub: prod.url, credential: "token" },
    { name: "staging", current: false, hub: staging.url, credential: "token" },
  ]);
  const named = `${prod.url} (context prod)\n`;
  expect((await run("whoami")).stdout).toContain(`hub: ${named}`);
  expect((await run("status")).stdout).toContain(`Hub: ${named}`);
  expect((await run("apply -f -", {}, JSON.stringify(own("Network", "a")))).stderr).toContain(`Hub: ${named}`);
});

it("says when the environment sends commands elsewhere", async () => {
  const { stderr } = await run(`login ${prod.url}`, { HOPWISE_HUB: staging.url }, ADMIN_TOKEN);
  expect(stderr).toContain(`HOPWISE_HUB is set, so commands in this shell still go to ${staging.url}.`);
  expect(await hubOf("whoami", { HOPWISE_HUB: staging.url })).toContain("The hub needs a token");
  expect((await run("login", { HOPWISE_HUB: prod.url, HOPWISE_TOKEN: ADMIN_TOKEN })).stderr).not.toContain("warning");
});

it("signs out of one hub, and then goes to no other", async () => {
  await logInToBoth();
  expect((await run("logout")).stderr).toContain(`Signed out of ${staging.url} (context staging).`);
  expect(readFileSync(config, "utf8")).not.toContain(STAGING_TOKEN);
  expect(await hubOf()).toContain("hopwise login --context staging");
  await run("login", {}, STAGING_TOKEN);
  expect(await hubOf()).toBe(staging.url);
  await run("context delete staging");
  expect(readFileSync(config, "utf8")).not.toContain("staging");
  expect(await hubOf("whoami --context prod")).toBe(prod.url);
});

it.each([
  ["format 1", () => ({ format: 1, hub: prod.url, token: ADMIN_TOKEN })],
  ["format 2", () => ({ format: 2, current: "a", contexts: { a: { hub: prod.url, token: ADMIN_TOKEN } } })],
])("keeps a login of %s beside a new one", async (_, saved) => {
  writeFileSync(config, JSON.stringify(saved()));
  expect(await hubOf()).toBe(prod.url);
  await run(`login ${staging.url}`, {}, STAGING_TOKEN);
  expect([await hubOf(), await hubOf(`whoami --hub ${prod.url}`)]).toEqual([staging.url, prod.url]);
});

it("loses none of several logins at once, and does not guess which of them an address means", async () => {
  await Promise.all(["a", "b", "c"].map((name) => run(`login ${prod.url} --context ${name}`, {}, ADMIN_TOKEN)));
  await run(`login ${staging.url}`, {}, STAGING_TOKEN);
  expect(JSON.parse((await run("context list -o json")).stdout)).toHaveLength(4);
  expect(await hubOf(`whoami --hub ${prod.url}`)).toContain("Choose one with --context");
});

it.each([
  ["whoami --context constructor", 'There is no context "constructor"'],
  ["context use nowhere", 'There is no context "nowhere"'],
  ["--hub 127.0.0.1:1 whoami --context prod", "Both --hub and --context"],
  ["--context prod schema", "schema takes none"],
  ["login", "No hub is named"],
  ["login 127.0.0.1:1", "There is no token"],
  ["login 127.0.0.1:1 --context __proto__", "no name for a context"],
])("refuses %s", async (words, message) => {
  expect(await run(words)).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
});
