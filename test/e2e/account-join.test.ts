import { once } from "node:events";
import { rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { expect, it, onTestFinished } from "vitest";
import { cluster } from "../support/fleets.ts";
import { shareHub, type TestHub } from "../support/hub.ts";
import { until } from "../support/processes.ts";
import { bindings, own } from "../support/teams.ts";

const ISSUER = "https://kubernetes.default.svc";
let hub: TestHub;
let fingerprint: string;
shareHub({}, async (started) => {
  hub = started;
  fingerprint = (await hub.ok("ca", "list")).trim();
});

/** A cluster's signing key, and edges that show its tokens. */
async function signer(name, issuer = ISSUER) {
  const { publicKey, privateKey } = await generateKeyPair("ES256");
  const jwks = JSON.stringify({ keys: [await exportJWK(publicKey)] });
  async function edge(claims = {}, trusted = fingerprint, home = crypto.randomUUID()) {
    const [iat, folder] = [Math.floor(Date.now() / 1000), hub.sandbox.path(home)];
    const sub = "system:serviceaccount:hopwise-system:hopwise-edge";
    const usual = { iss: issuer, sub, aud: [`hopwise/${name}/${fingerprint}`], iat, exp: iat + 600 };
    const token = new SignJWT({ ...usual, ...claims }).setProtectedHeader({ alg: "ES256" });
    writeFileSync(`${folder}.token`, await token.sign(privateKey));
    const account = ["--cluster", name, "--hub-fingerprint", trusted, "--account-token-file", `${folder}.token`];
    const daemon = hub.sandbox.daemon(["edge", "--hub", hub.grpc, ...account, "--data", folder, "--out", folder]);
    onTestFinished(() => daemon.stop());
    return daemon.start();
  }
  const declare = (more = {}) => hub.apply([cluster(name, { join: { issuer, jwks, ...more } })]);
  return { jwks, edge, declare };
}

const says = (edge, text) => until(() => edge.output.includes(text));
const joins = (edge, times = 1) => until(() => edge.logged("connected to the hub").length === times);

it("waits for its Cluster, and a rebuilt cluster takes the place of the one before for good", async () => {
  const [first, rebuilt] = [await signer("a"), await signer("a")];
  const old = await first.edge();
  await says(old, "No Cluster a trusts");
  await first.declare();
  await joins(old);

  const twin = await first.edge();
  await joins(twin);
  await says(old, "Another edge has joined as a");

  const next = await rebuilt.edge();
  await says(next, "No Cluster a trusts");
  await rebuilt.declare();
  await joins(next);
  await says(twin, "No Cluster a trusts");
  expect((await hub.ok("audit", "log")).match(/hopwise-system\/hopwise-edge/g)).toHaveLength(3);
});

it("refuses a token of another account, audience, issuer or age, and shows none to another hub", async () => {
  const { edge, declare } = await signer("b");
  await declare();
  const now = Math.floor(Date.now() / 1000);
  for (const [claims, why] of [
    [{ sub: "system:serviceaccount:default:default" }, "not of system:serviceaccount:hopwise-system:hopwise-edge"],
    [{ aud: `hopwise/a/${fingerprint}` }, "is for another audience"],
    [{ iss: "https://other.test" }, "No Cluster b trusts"],
    [{ exp: now - 100 }, "expired at"],
    [{ iat: now - 4000 }, "more than an hour old"],
  ]) {
    const refused = await edge(claims);
    await says(refused, why);
    await refused.stop();
  }
  await says(await edge({}, "0".repeat(64)), "its CA has another fingerprint");
  expect((await hub.cluster("b")).edge).toBe("not-joined");
});

it("keeps a revoked cluster out until its generation is raised, and never takes the earlier one again", async () => {
  const { edge, declare } = await signer("c");
  await declare();
  const running = await edge();
  await joins(running);
  await hub.ok("token", "revoke", "--edge", "c");
  await says(running, "set spec.join.generation of its Cluster to 1");

  await hub.ok("delete", "cluster", "c");
  await declare();
  const fresh = await edge();
  await says(fresh, "was revoked");
  await fresh.stop();

  await declare({ generation: 1 });
  await joins(running, 2);
  await declare();
  await says(await edge(), "was revoked");
});

it("finds the keys by the issuer's discovery document", async () => {
  const server = createServer(({ url }, response) =>
    response.end(url === "/keys" ? jwks : JSON.stringify({ issuer, jwks_uri: `${issuer}/keys` })),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  const issuer = `http://127.0.0.1:${server.address().port}`;
  const { jwks, edge, declare } = await signer("d", issuer);
  await declare({ jwks: undefined });
  await joins(await edge());
});

it("takes the declaration only from whoever could make a join token, and only where it leads to keys", async () => {
  const { jwks } = await signer("e");
  await hub.apply([own("User", "ed"), bindings("organizations/acme", { editor: ["user:ed"] })]);
  const headers = { authorization: `Bearer ${(await hub.ok("token", "create", "--user", "ed")).trim()}` };
  const apply = async (spec, options?) =>
    (await hub.call("/v1/apply", { resources: [cluster("e", spec)] }, options)).status;
  const join = { issuer: ISSUER, jwks };
  expect([await apply({ join: { issuer: ISSUER } }), await apply({ join }, { headers })]).toEqual([400, 403]);
  expect([await apply({ join }), await apply({ join, transit: true }, { headers })]).toEqual([200, 200]);
  expect(await apply({ join: { ...join, generation: 1 } }, { headers })).toBe(403);
});

it("joins again under a new CA, once it is given that one's fingerprint", async () => {
  const { edge, declare } = await signer("f");
  await declare();
  const before = await edge({}, fingerprint, "f");
  await joins(before);
  await hub.ok("ca", "reset", "--revoke-all-edges");
  await Promise.all([hub.stop(), before.stop()]);
  rmSync(`${hub.data}/ca`, { recursive: true });
  await hub.start();
  fingerprint = (await hub.ok("ca", "list")).trim();
  await joins(await edge({}, fingerprint, "f"));
});
