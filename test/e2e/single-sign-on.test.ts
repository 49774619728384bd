import { readFileSync, writeFileSync } from "node:fs";
import { afterAll, beforeAll, beforeEach, describe, expect, it } from "vitest";
import { expectAccessible, newPage, shareBrowser, shows } from "../support/console.ts";
import { CHROMIUM } from "../support/browser.ts";
import { describeOnKafka, TestHub, type HubSetup } from "../support/hub.ts";
import { CONSOLE_SECRET, signInAs, TestProvider } from "../support/oidc-provider.ts";
import { hopwise, until } from "../support/processes.ts";
import { ownClock } from "../support/wall-clock.ts";
import { bindings, own } from "../support/teams.ts";

let hub: TestHub, provider: TestProvider, config: string;
let clocks: ((skew: number) => Promise<void>)[];

/** Past a token of ten minutes, and within one of an hour. */
const moveClocks = (skew = 900_000) => Promise.all(clocks.map((move) => move(skew)));

function shareHubAndProvider(setup: HubSetup) {
  beforeAll(async () => {
    provider = await TestProvider.create();
    hub = await TestHub.create({
      ...setup,
      args: ["--oidc-issuer", provider.issuer, "--oidc-client-id", "console", "--oidc-cli-client-id", "cli"],
      env: { HOPWISE_OIDC_CLIENT_SECRET: CONSOLE_SECRET },
    });
    clocks = hub.processes.map(({ daemon }, index) => ownClock(daemon, hub.sandbox.path(`clock-${index}`)));
    await Promise.all([hub.start(), provider.start(hub.processes.map(({ url }) => url))]);
    await hub.apply([
      own("Tenant", "shop"),
      own("Team", "sellers", { oidcGroups: ["staff"] }),
      bindings("tenants/shop", { editor: ["team:sellers"] }),
    ]);
  });
  beforeEach(async ({ task }) => {
    await moveClocks(0);
    config = hub.sandbox.path(`${task.id}.json`);
    Object.assign(provider, { idTokenSeconds: 3600, isDown: false, grants: [], revoked: [] });
    provider.accounts.set("ann", ["staff"]);
  });
  afterAll(() => Promise.all([hub?.close(), provider?.close()]));
}

const run = (...args: string[]) => hopwise(args, { env: { HOPWISE_CONFIG: config } });
const teams = async () => JSON.parse((await run("whoami", "-o", "json")).stdout).teams;
const saved = () => JSON.parse(readFileSync(config, "utf8"));

/** Its browser is a script that notes the address. */
async function beginLogin() {
  const [browser, noted] = [`${config}.sh`, `${config}.url`];
  writeFileSync(browser, `#!/bin/sh\necho "$1" > ${noted}.new && mv ${noted}.new ${noted}\n`, { mode: 0o755 });
  const args = ["login", hub.url, "--context", "prod", "--browser", "--callback-port", "0"];
  const login = hub.sandbox.daemon(args, { HOPWISE_CONFIG: config, BROWSER: browser }).start();
  const url = new URL(await until(() => readFileSync(noted, "utf8")));
  const page = await newPage();
  await page.goto(url.href);
  return { login, page, url };
}

async function logIn() {
  const { login, page } = await beginLogin();
  await signInAs(page, "ann");
  expect(await login.exited(), login.output).toBe(0);
}

function makeDue(more = {}) {
  const file = saved();
  Object.assign(file.contexts.prod, { renewAt: 0, ...more });
  writeFileSync(config, JSON.stringify(file));
}

async function openConsoleAs(login: string, path = "/") {
  const page = await newPage();
  await page.goto(hub.url + path);
  await page.getByRole("button", { name: "single sign-on" }).click();
  await signInAs(page, login);
  return page;
}

/** The page is closed, so that only the test uses its session. */
async function sessionOf(page) {
  await page.getByRole("navigation").waitFor();
  const { name, value } = (await page.context().cookies()).find((each) => each.name.startsWith("hopwise-"));
  const key = await page.evaluate(() => localStorage.getItem("hopwise-session"));
  await page.close();
  const headers = { authorization: "", cookie: `${name}=${value}`, "hopwise-session": key };
  return (url = hub.url) => hub.call("/v1/whoami", undefined, { url, headers });
}

describe.skipIf(!CHROMIUM && !process.env.CI)("single sign-on", () => {
  shareBrowser();

  describe("on the embedded log", () => {
    shareHubAndProvider({});

    it("signs the command line in by a code with PKCE, and takes no other callback", async () => {
      const { login, page, url } = await beginLogin();
      expect(Object.fromEntries(url.searchParams)).toMatchObject({
        code_challenge_method: "S256",
        scope: "openid groups offline_access",
      });
      expect((await fetch(`${url.searchParams.get("redirect_uri")}?code=forged&state=other`)).status).toBe(400);
      await signInAs(page, "ann");
      await shows(page, "go back to the terminal");
      expect(await login.exited(), login.output).toBe(0);
      expect(login.output).toContain(`Signed in to ${hub.url} (context prod) as oidc:ann.`);
      expect(await teams()).toEqual(["sellers"]);
      expect(provider.grants).toEqual(["authorization_code"]);
      expect(JSON.stringify((await hub.call("/v1/sign-in")).body)).not.toContain("secret");
    });

    it("signs the command line in by the device flow", async () => {
      const login = hub.sandbox.daemon(["login", hub.url, "--device"], { HOPWISE_CONFIG: config }).start();
      const [, url] = await until(() => /open (\S+)\nThe code is/.exec(login.output) ?? false);
      const page = await newPage();
      await page.goto(url);
      await page.getByRole("button", { name: "Confirm" }).click();
      await signInAs(page, "ann");
      expect(await login.exited(), login.output).toBe(0);
      expect(await teams()).toEqual(["sellers"]);
      expect(Object.values(saved().contexts)).toMatchObject([{ oidc: { refreshToken: expect.any(String) } }]);
    });

    it("saves nothing that the provider refuses", async () => {
      const { login, page } = await beginLogin();
      await signInAs(page, "stranger");
      await shows(page, "access_denied: <b>No</b>");
      expect([await login.exited(), login.output]).toEqual([1, expect.stringContaining("refuses the sign-in")]);
      expect((await run("context", "list", "-o", "json")).stdout).toBe("[]\n");
    });

    it("refreshes once for commands that run at once, follows the provider's word, and revokes at logout", async () => {
      await logIn();
      provider.accounts.set("ann", []);
      makeDue();
      expect(await Promise.all([teams(), teams(), teams()])).toEqual([[], [], []]);
      expect(provider.grants).toEqual(["authorization_code", "refresh_token"]);

      const before = readFileSync(config);
      expect((await run("logout")).code).toBe(0);
      expect(saved().contexts.prod).toEqual({ hub: hub.url });
      writeFileSync(config, before);
      makeDue();
      expect((await run("whoami")).stderr).toMatch(/invalid_grant[^]*hopwise login --context prod/);
    });

    it("works on while the provider is down, until the token expires, and afterwards again", async () => {
      await logIn();
      provider.isDown = true;
      makeDue();
      expect(await teams()).toEqual(["sellers"]);
      makeDue({ token: `e30.${Buffer.from('{"exp":1}').toString("base64url")}.` });
      expect((await run("whoami")).stderr).toContain(`Cannot sign in at ${provider.issuer}`);
      provider.isDown = false;
      expect(await teams()).toEqual(["sellers"]);
    });

    it("signs the console in at the address that was opened, with no token in the page, and out again", async () => {
      const page = await openConsoleAs("ann", "/history?at=1");
      await shows(page, "oidc:ann");
      expect(page.url()).toBe(`${hub.url}/history?at=1`);
      expect(await page.evaluate(() => JSON.stringify([localStorage, sessionStorage]))).not.toMatch(
        /eyJ\w+\.|verifier/,
      );
      await page.getByRole("button", { name: "Sign out" }).click();
      await page.getByRole("button", { name: "single sign-on" }).waitFor();
      await until(() => expect(provider.revoked).toEqual(["ann"]));
      await expectAccessible(page);
    });

    it("shows the provider's refusal as text, and finishes no sign-in that another has begun", async () => {
      const page = await openConsoleAs("stranger");
      await shows(page, "access_denied: <b>No</b>");
      await page.goto((await hub.call("/v1/sign-in", { redirectUri: `${hub.url}/sign-in` })).body.url);
      await signInAs(page, "ann");
      await shows(page, "This sign-in was not begun in this tab.");
      expect(provider.grants).toEqual([]);
    });

    it("keeps a console's session through the provider's outage", async () => {
      provider.idTokenSeconds = 600;
      const whoami = await sessionOf(await openConsoleAs("ann"));
      Object.assign(provider, { idTokenSeconds: 3600, isDown: true });
      await moveClocks();
      expect((await whoami()).status).toBe(503);
      provider.isDown = false;
      expect((await whoami()).body.name).toBe("oidc:ann");
    });

    it("ends a console's session when the provider no longer knows its user", async () => {
      provider.idTokenSeconds = 600;
      const page = await openConsoleAs("ann");
      await shows(page, "oidc:ann");
      provider.accounts.delete("ann");
      await moveClocks();
      await shows(page, "Sign in to Hopwise");
      expect(provider.grants.filter((each) => each.startsWith("refused"))).toEqual(["refused refresh_token"]);
    });
  });

  describeOnKafka("with two api replicas", (brokers) => {
    shareHubAndProvider({ brokers, services: ["api", "api"] });

    it("refreshes a console's session at one replica at a time", async () => {
      provider.idTokenSeconds = 600;
      const whoami = await sessionOf(await openConsoleAs("ann"));
      provider.idTokenSeconds = 3600;
      provider.accounts.set("ann", []);
      const urls = hub.processes.flatMap(({ url }) => [url, url, url]);
      await moveClocks();
      const answers = await Promise.all(urls.map((url) => whoami(url)));
      expect(answers).toMatchObject(urls.map(() => ({ status: 200, body: { name: "oidc:ann", teams: [] } })));
      expect(provider.grants).toEqual(["authorization_code", "refresh_token"]);
    });
  });
});
