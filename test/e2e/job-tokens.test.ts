import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { afterAll, expect, it } from "vitest";
import { shareHub, type TestHub } from "../support/hub.ts";
import { hopwise, until } from "../support/processes.ts";
import { bindings, own } from "../support/teams.ts";

const [keys, otherKeys] = [await generateKeyPair("ES256"), await generateKeyPair("ES256")];
const published = { keys: [await exportJWK(keys.publicKey)] };
const MAIN = "repo:acme/fleet:ref:refs/heads/main";
let hub: TestHub;

/** A CI service: its keys, and where a job of GitHub Actions asks for its token. */
const service = createServer(async ({ url, headers }, response) => {
  const { pathname, searchParams } = new URL(url, issuer);
  if (pathname !== "/token")
    return response.end(JSON.stringify(pathname === "/keys" ? published : { issuer, jwks_uri: `${issuer}/keys` }));
  if (headers.authorization !== "Bearer of-the-job" || !searchParams.has("api-version"))
    return response.writeHead(403).end();
  response.end(JSON.stringify({ value: await sign({ aud: searchParams.get("audience") }) }));
});
await once(service.listen(0, "127.0.0.1"), "listening");
const issuer = `http://127.0.0.1:${service.address().port}`;
afterAll(() => service.close());

const sign = (more = {}, key = keys.privateKey) =>
  new SignJWT({ iss: issuer, aud: hub.url, sub: MAIN, exp: Date.now() / 1000 + 3600, ...more })
    .setProtectedHeader({ alg: "ES256" })
    .sign(key);
const account = (name, subject, more = {}) =>
  own("ServiceAccount", name, { oidc: [{ issuer, audience: hub.url, subjects: [subject], ...more }] });
const call = async (token, path = "/v1/whoami", body?) =>
  (await hub.call(path, body, { headers: { authorization: `Bearer ${await token}` } })).body;
const whoIs = (token) => call(token).then(({ name, error }) => name ?? error.message);

// People sign in at another issuer, where nothing listens.
shareHub({ args: ["--oidc-issuer", "http://127.0.0.1:1", "--oidc-client-id", "people"] }, async (started) => {
  hub = started;
  await hub.apply([
    own("Tenant", "shop"),
    own("User", "ann"),
    account("deploy", MAIN),
    account("review", "repo:acme/fleet:*"),
    account("protected", "project:acme/*", { claims: { protected: "true" }, jwks: JSON.stringify(published) }),
    ...["twin-1", "twin-2"].map((name) => account(name, "twin")),
    bindings("tenants/shop", { editor: ["serviceAccount:deploy"] }),
  ]);
});

it("takes a job for the ServiceAccount that names it most closely", async () => {
  expect(await whoIs(sign())).toBe("serviceaccount:deploy");
  expect(await whoIs(sign({ sub: `${MAIN}-too` }))).toBe("serviceaccount:review");
  expect(await whoIs(sign({ sub: "project:acme/a", protected: true }))).toBe("serviceaccount:protected");
});

it.each([
  ["another repository's", () => sign({ sub: "repo:acme/fleet-2:pull_request" }), "no ServiceAccount trusts"],
  ["one that names a User", () => sign({ sub: "ann", aud: "people" }), "no ServiceAccount trusts"],
  ["another audience's", () => sign({ aud: "sts.example" }), "no ServiceAccount trusts"],
  ["another issuer's", () => sign({ iss: `${issuer}/other` }), "no ServiceAccount trusts"],
  ["one that lacks a claim", () => sign({ sub: "project:acme/a", protected: "false" }), "no ServiceAccount trusts"],
  ["a forged one", () => sign({}, otherKeys.privateKey), "signature"],
  ["an expired one", () => sign({ exp: 1 }), "expired"],
  ["one that never expires", () => sign({ exp: undefined }), '"exp"'],
  ["one that two accounts trust alike", () => sign({ sub: "twin" }), "several ServiceAccounts"],
])("refuses %s", async (_, make, reason) => {
  expect((await call(make())).error).toMatchObject({
    code: "unauthenticated",
    message: expect.stringContaining(reason),
  });
});

it.each(["*", "repo:*", "repo:acme*", "repo:*/fleet"])("lets no account trust the subjects %s", async (subject) => {
  const { body } = await hub.call("/v1/apply", { resources: [account("wide", subject)] });
  expect(body.error.problems).toMatchObject([{ field: expect.stringContaining("subjects") }]);
});

it("ends a job's access, and the tokens that it made, with its account", async () => {
  await hub.apply([
    account("admin-job", "admin-job"),
    bindings("organizations/acme", { admin: ["serviceAccount:admin-job"] }),
  ]);
  const job = sign({ sub: "admin-job" });
  const { token } = await call(job, "/v1/tokens", { user: "ann" });
  expect(await whoIs(token)).toBe("user:ann");
  await hub.ok("delete", "serviceaccount", "admin-job");
  expect([await whoIs(job), await whoIs(token)]).toEqual([
    expect.stringContaining("no ServiceAccount trusts"),
    "The hub does not accept this token.",
  ]);
});

it("signs a job of GitHub Actions in with no secret, and commits under its account", async () => {
  const env = {
    HOPWISE_CONFIG: hub.sandbox.path("config.json"),
    ACTIONS_ID_TOKEN_REQUEST_URL: `${issuer}/token?api-version=2.0`,
    ACTIONS_ID_TOKEN_REQUEST_TOKEN: "of-the-job",
  };
  const login = (more = {}) => hopwise(["login", hub.url, "--github-actions"], { env: { ...env, ...more } });
  expect((await login({ ACTIONS_ID_TOKEN_REQUEST_URL: "" })).stderr).toContain("id-token: write");
  expect((await login()).stderr).toContain("as serviceaccount:deploy");
  expect(readFileSync(env.HOPWISE_CONFIG, "utf8")).not.toContain("eyJ");
  const input = JSON.stringify(own("Environment", "shop/dev"));
  expect((await hopwise(["apply", "-f", "-"], { env, input })).code).toBe(0);
  expect((await hub.json("audit", "log", "-n", "1"))[0].author).toBe("serviceaccount:deploy");
});

it("reads a token from a file, such as a projected one", async () => {
  const env = { HOPWISE_TOKEN: undefined, HOPWISE_TOKEN_FILE: hub.sandbox.path("token") };
  expect((await hub.run(["whoami"], { env })).stderr).toContain("Check HOPWISE_TOKEN_FILE");
  // The second is what `>` writes in Windows PowerShell.
  for (const content of [`${await sign()}\n`, Buffer.from(`\ufeff${await sign()}\r\n`, "utf16le")]) {
    writeFileSync(env.HOPWISE_TOKEN_FILE, content);
    expect((await hub.run(["whoami"], { env })).stdout).toMatch(/^serviceaccount:deploy\n/);
  }
});

it.each([
  ["audit log -n 1 --follow", /^ +\w+ Tenant\/(\S+)/gm],
  ["get tenants --watch -o json", /"object":"Tenant\/([^"]+)/g],
])("lets `%s` go on with the next token, and miss or repeat nothing", async (command, pattern) => {
  const [name, path] = [command.split(" ")[0], hub.sandbox.path("next-token")];
  const trusting = (subject) => account("follower", subject);
  const tenant = (number) => own("Tenant", `${name}-${number}`);
  await hub.apply([
    trusting("first"),
    bindings("organizations/acme", { reader: ["serviceAccount:follower"] }),
    tenant(1),
  ]);
  writeFileSync(path, await sign({ sub: "first" }));
  const follower = hub.sandbox.daemon(command.split(" "), { HOPWISE_HUB: hub.url, HOPWISE_TOKEN_FILE: path }).start();
  const seen = () =>
    Array.from(follower.output.matchAll(pattern), ([, each]) => each).filter((each) => each.startsWith(name));
  await until(() => seen().length > 0);
  writeFileSync(path, await sign({ sub: "second" }));
  await hub.apply([trusting("second"), tenant(2)]);
  await hub.apply([tenant(3)]);
  await until(() => !follower.isRunning || seen().length >= 3);
  expect(seen(), follower.output).toEqual([1, 2, 3].map((number) => `${name}-${number}`));
  await follower.stop();
});
