import { Redis } from "ioredis";
import { describe, expect, it, onTestFinished } from "vitest";
import { ADMIN_TOKEN, describeOnKafka, shareHub, startHub, type TestHub } from "../support/hub.ts";
import { until } from "../support/processes.ts";
import { own } from "../support/teams.ts";

async function send(url, method, headers = {}, body?) {
  const response = await fetch(url, {
    method,
    headers: { "content-type": "application/json", connection: "close", ...headers },
    body: JSON.stringify(body),
  });
  return { status: response.status, body: await response.json(), setCookie: response.headers.get("set-cookie") };
}

async function signIn(url, proof, more = {}) {
  const answer = await send(`${url}/v1/session`, "POST", more, proof);
  return { ...answer, headers: { cookie: answer.setCookie?.split(";")[0], "hopwise-session": answer.body.key } };
}

const whoami = (url, headers) => send(`${url}/v1/whoami`, "GET", headers);
const codeFrom = async (hub, body = {}) => (await hub.call("/v1/sign-in-links", body)).body.path.split("=")[1];

describe("a browser's session, on the embedded log", () => {
  let hub: TestHub;
  shareHub({}, (started) => (hub = started));

  it("comes from a link once, also when many try at the same time, and makes no commit", async () => {
    const { revision } = await hub.status();
    const code = await codeFrom(hub);
    const tries = await Promise.all(Array.from({ length: 8 }, () => signIn(hub.url, { code })));
    expect(tries.map(({ status }) => status).sort()).toEqual([200, ...Array(7).fill(401)]);
    const { headers, setCookie, body } = tries.find(({ status }) => status === 200);
    expect((await whoami(hub.url, headers)).body.name).toBe("admin");
    expect(setCookie).toMatch(/; HttpOnly; SameSite=Strict$/);
    expect(setCookie + JSON.stringify(body)).not.toContain(ADMIN_TOKEN);
    expect((await hub.status()).revision).toBe(revision);
  });

  it("does not come from a link that has expired, from a bad token, or from nothing", async () => {
    const { path, expires } = (await hub.call("/v1/sign-in-links", { ttl: "1ms" })).body;
    await until(() => Date.now() > Date.parse(expires) + 1000);
    expect((await signIn(hub.url, { code: path.split("=")[1] })).body.error.message).toMatch(/expired/);
    expect((await signIn(hub.url, { token: "wrong" })).status).toBe(401);
    expect((await signIn(hub.url, {})).status).toBe(400);
    expect((await hub.call("/v1/sign-in-links", { ttl: "2d" })).status).toBe(400);
  });

  it("needs both its cookie and its key, and a request from its own origin", async () => {
    const [one, other] = [await signIn(hub.url, { token: ADMIN_TOKEN }), await signIn(hub.url, { token: ADMIN_TOKEN })];
    const { cookie, ...key } = one.headers;
    const apply = async (headers) =>
      (await send(`${hub.url}/v1/apply`, "POST", headers, { resources: [own("Network", "forged")] })).status;
    expect(await apply({ cookie })).toBe(401);
    expect(await apply(key)).toBe(401);
    expect(await apply({ ...other.headers, cookie })).toBe(401);
    for (const site of ["cross-site", "same-site"]) {
      expect(await apply({ ...one.headers, "sec-fetch-site": site })).toBe(403);
      expect((await signIn(hub.url, { token: ADMIN_TOKEN }, { "sec-fetch-site": site })).status).toBe(403);
    }
    expect((await hub.call("/v1/resources/Network/forged")).status).toBe(404);
    expect(await apply({ ...key, cookie: `${other.headers.cookie}; ${cookie}` })).toBe(200);
  });

  it("has a cookie for HTTPS alone where the browser came by it", async () => {
    const { setCookie } = await signIn(hub.url, { token: ADMIN_TOKEN }, { origin: "https://hub.test" });
    expect(setCookie).toMatch(/; Secure$/);
  });

  it("makes nothing that could outlive it", async () => {
    const { headers } = await signIn(hub.url, { token: ADMIN_TOKEN });
    for (const route of ["tokens", "sign-in-links", "clusters/a/join-tokens"])
      expect((await send(`${hub.url}/v1/${route}`, "POST", headers, {})).status).toBe(403);
  });

  it("has its token's rights, and ends with it", async () => {
    const { id, token, expires } = (await hub.call("/v1/tokens", { name: "guest", role: "reader", ttl: "1h" })).body;
    const { stdout } = await hub.run(["console"], { env: { HOPWISE_TOKEN: token } });
    const { headers, body } = await signIn(hub.url, { code: stdout.trim().split(`${hub.url}/#sign-in=`)[1] });
    expect(body.expires).toBe(expires);
    const { rights } = (await whoami(hub.url, headers)).body;
    expect(rights).toEqual({ writableKinds: [], deletableKinds: [], rollBack: false, steerRollout: false });
    await hub.call(`/v1/tokens/${id}/revoke`, {});
    expect((await whoami(hub.url, headers)).status).toBe(401);
  });
});

describeOnKafka("a browser's session, with two api replicas", (brokers) => {
  it("holds at both until it is closed at one, and Redis learns no secret", async () => {
    const hub = await startHub({ brokers, services: ["api", "api"] });
    const [a, b] = hub.processes.map(({ url }) => url);
    const code = await codeFrom(hub);
    const { headers } = await signIn(b, { code });
    expect((await signIn(a, { code })).status).toBe(401);
    for (const url of [a, b]) expect((await whoami(url, headers)).body.name).toBe("admin");

    const redis = new Redis(brokers.redis.url);
    onTestFinished(() => redis.disconnect());
    const [box] = await redis.keys("*:box:session:*");
    const stored = box + Buffer.from((await redis.lrange(box, 0, -1))[0], "base64").toString("latin1");
    for (const secret of [ADMIN_TOKEN, headers["hopwise-session"], headers.cookie.split("=")[1]])
      expect(stored).not.toContain(secret);

    expect((await send(`${a}/v1/session`, "DELETE", headers)).setCookie).toContain("Max-Age=0");
    expect((await whoami(b, headers)).status).toBe(401);
  });
});
