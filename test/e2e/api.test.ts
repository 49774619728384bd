import { execFileSync } from "node:child_process";
import { X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { credentials } from "@grpc/grpc-js";
import { describe, expect, it } from "vitest";
import { callGrpc, linesOf, postThenRead } from "../support/api-clients.ts";
import { ADMIN_TOKEN, describeOnKafka, hubForTest, startHub } from "../support/hub.ts";
import { hopwise, until } from "../support/processes.ts";
import { bindings, own, selecting } from "../support/teams.ts";

const bearer = (token = ADMIN_TOKEN) => ({ authorization: `Bearer ${token}`, "content-type": "application/json" });

async function send(url, method, body?, headers = {}) {
  const response = await fetch(url, { method, headers: { ...bearer(), ...headers }, body: JSON.stringify(body) });
  return { status: response.status, headers: response.headers, body: await response.json() };
}

async function raceForOneEtag(hub) {
  const urls = hub.running("api").map(({ url }) => url);
  await hub.apply([
    own("Tenant", "shop"),
    own("Workspace", "shop/store", selecting("*/web")),
    own("GlobalService", "web/cart"),
  ]);
  const service = "/v1/tenants/shop/environments/default/applications/store/services/cart";
  const races = [
    [
      "/v1/resources/tenants/shop",
      (read, n) => ({ ...read, spec: { description: `${n}` } }),
      ({ spec }) => spec.description,
    ],
    [service, (read, n) => ({ ...read, description: `${n}` }), ({ description }) => description],
  ];
  for (const [path, edit, editIn] of races) {
    const { body: read } = await send(urls[0] + path, "GET");
    const before = (await hub.status()).revision;
    const answers = await Promise.all(
      Array.from({ length: 20 }, (_, n) => send(urls[n % urls.length] + path, "PUT", edit(read, n))),
    );
    const statuses = answers.map(({ status }) => status);
    expect(statuses.toSorted()).toEqual([200, ...Array(19).fill(409)]);
    expect((await hub.status()).revision).toBe(before + 1);
    for (const url of urls) expect(editIn((await send(url + path, "GET")).body)).toBe(`${statuses.indexOf(200)}`);
  }
}

describe("etags", () => {
  it("let exactly one of 20 concurrent updates win", async () => raceForOneEtag(await startHub()));

  describeOnKafka("on Kafka, with two api replicas", (brokers) => {
    it("let exactly one of 20 concurrent updates win", async () =>
      raceForOneEtag(await startHub({ brokers, services: ["api", "api"] })));
  });

  it("travel in If-Match, in gRPC and in what get prints", async () => {
    const hub = await startHub();
    await hub.apply([own("Tenant", "shop")]);
    const url = `${hub.url}/v1/resources/tenants/shop`;
    const [etag, printed] = [
      (await send(url, "GET")).headers.get("etag"),
      await hub.ok("get", "tenant", "shop", "-o", "yaml"),
    ];
    const changed = own("Tenant", "shop", { description: "new" });
    expect((await send(url, "PUT", changed, { "if-match": etag })).status).toBe(200);
    expect((await send(url, "DELETE", undefined, { "if-match": etag })).status).toBe(409);
    expect(
      (
        await callGrpc(
          hub.url,
          "PutResource",
          { kind: "Tenant", name: "shop", resource: changed, etag: JSON.parse(etag) },
          ADMIN_TOKEN,
        )
      ).status,
    ).toBe(409);
    expect(await hub.run(["apply", "-f", "-"], { input: printed })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("etag is stale"),
    });
    // As in a hub that never had it.
    await hub.ok("delete", "tenant", "shop");
    expect(await hub.run(["apply", "-f", "-"], { input: printed })).toMatchObject({ code: 0 });
  });
});

it("pages a list without a gap while it changes, and the command line gives it whole", async () => {
  const hub = await startHub();
  const names = Array.from({ length: 1205 }, (_, n) => `t${String(n).padStart(4, "0")}`);
  await hub.apply(names.map((name) => own("Tenant", name)));
  expect((await hub.json("get", "tenants")).items).toHaveLength(names.length);
  const seen = [];
  for (let query = ""; query !== undefined;) {
    const { items, nextPageToken } = (await hub.call(`/v1/resources/tenants?pageSize=500${query}`)).body;
    seen.push(...items.map(({ metadata }) => metadata.name));
    await hub.call("/v1/delete", { objects: [`Tenant/${seen.at(-1)}`, `Tenant/${seen.at(-2)}`] });
    query = nextPageToken && `&pageToken=${nextPageToken}`;
  }
  expect(seen).toEqual(names);
});

it("watches from the present or from a revision, by the roles of each moment, until the token is revoked", async () => {
  const hub = await startHub();
  const grant = (...subjects) => bindings("tenants/shop", { reader: subjects });
  const { revision } = await hub.apply([
    own("User", "ann"),
    own("Tenant", "shop"),
    own("Tenant", "bank"),
    grant("user:ann"),
  ]);
  const { id, token } = await hub.json("token", "create", "--user", "ann");
  const open = async (query) =>
    linesOf(await fetch(`${hub.url}/v1/watch?kind=tenants${query}`, { headers: bearer(token) }));
  const next = async (lines) => {
    for (;;) {
      const { item, error } = (await lines.next()).value;
      if (error || (item && item.type !== "synced"))
        return error?.message ?? `${item.type} ${item.object} ${item.resource?.spec.description}`;
    }
  };
  const describeBoth = (description) => hub.apply(["bank", "shop"].map((name) => own("Tenant", name, { description })));

  const live = await open("");
  expect(await next(live)).toBe("put Tenant/shop undefined");
  await describeBoth("one");
  expect(await next(live)).toBe("put Tenant/shop one");
  const resumed = await open(`&after=${revision}`);
  expect(await next(resumed)).toBe("put Tenant/shop one");
  await resumed.return();

  await hub.apply([grant()]);
  expect(await next(live)).toBe("deleted Tenant/shop undefined");
  await describeBoth("unseen");
  await describeBoth("two");
  await hub.apply([grant("user:ann")]);
  expect(await next(live)).toBe("put Tenant/shop two");
  await hub.ok("token", "revoke", id);
  expect(await next(live)).toBe("The token has been revoked.");
});

it("tells a watcher that a service of theirs is gone, though nothing says any more whose it was", async () => {
  const hub = await startHub();
  const { revision } = await hub.apply([
    own("User", "ann"),
    own("Workspace", "shop/store", selecting("c1/*")),
    own("Workspace", "bank/vault", selecting("c2/web")),
    own("GlobalService", "web/cart", { providers: ["c1"] }),
    own("GlobalService", "web/books", { providers: ["c2"] }),
    bindings("tenants/shop", { reader: ["user:ann"] }),
  ]);
  const { token } = await hub.json("token", "create", "--user", "ann");
  const open = async (query) =>
    linesOf(await fetch(`${hub.url}/v1/watch?kind=services${query}`, { headers: bearer(token) }));
  const untilSynced = async (lines) => {
    const seen = [];
    for (;;) {
      const { item } = (await lines.next()).value;
      if (item?.type === "synced") return seen;
      if (item) seen.push(`${item.type} ${item.object}`);
    }
  };

  const [live, current] = [await open(""), await open(`&after=${(await hub.status()).revision}`)];
  expect([await untilSynced(live), await untilSynced(current)]).toEqual([["put GlobalService/web/cart"], []]);
  await hub.call("/v1/delete", { objects: ["GlobalService/web/books", "GlobalService/web/cart"] });
  for (const lines of [live, current, await open(`&after=${revision}`)]) {
    expect(await untilSynced(lines)).toEqual(["deleted GlobalService/web/cart"]);
    await lines.return();
  }
});

it("keeps a watcher's copy right when its roles change, also across a break", async () => {
  const hub = await startHub();
  const readers = (tenant, ...subjects) => bindings(`tenants/${tenant}`, { reader: subjects });
  const { revision } = await hub.apply([
    own("User", "ann"),
    ...["shop", "bank"].map((name) => own("Workspace", `${name}/w`, selecting(`*/${name}`))),
    readers("shop", "user:ann"),
  ]);
  const { token } = await hub.json("token", "create", "--user", "ann");
  const open = async (query) =>
    linesOf(await fetch(`${hub.url}/v1/watch?kind=workspaces${query}`, { headers: bearer(token) }));
  const next = async (lines) => {
    for (const seen = []; ;) {
      const { item } = (await lines.next()).value;
      if (item?.type === "synced") return seen;
      if (item) seen.push(`${item.type} ${item.object}`);
    }
  };
  const resumed = async () => {
    const lines = await open(`&after=${revision}`);
    return next(lines).finally(() => lines.return());
  };

  const live = await open("");
  expect(await next(live)).toEqual(["put Workspace/shop/w"]);
  await hub.apply([readers("bank", "user:ann")]);
  expect([await next(live), await resumed()]).toEqual([["put Workspace/bank/w"], ["put Workspace/bank/w"]]);
  await hub.ok("delete", "accessbindings", "tenants/shop");
  expect(await next(live)).toEqual(["deleted Workspace/shop/w"]);
  await live.return();
  const refused = await fetch(`${hub.url}/v1/watch?after=${revision}`, { headers: bearer(token) });
  expect(await refused.text()).toContain("You may read less than at revision");
});

it("does not give a service's past to another team that takes its name", async () => {
  const hub = await startHub();
  const { revision } = await hub.apply([
    own("User", "ann"),
    own("Workspace", "shop/store", selecting("c1/web")),
    own("Workspace", "bank/vault", selecting("c2/web")),
    own("GlobalService", "web/books", { providers: ["c2"], description: "the bank's" }),
    bindings("tenants/shop", { reader: ["user:ann"] }),
  ]);
  await hub.ok("delete", "service", "web/books");
  await hub.apply([own("GlobalService", "web/books", { providers: ["c1"] })]);
  const { token } = await hub.json("token", "create", "--user", "ann");
  const read = async (path) => (await send(`${hub.url}/v1/${path}`, "GET", undefined, bearer(token))).body;
  expect((await read(`resources/services?at=${revision}`)).items).toEqual([]);
  expect((await read(`resources/services/web/books?at=${revision}`)).error.code).toBe("not-found");
  expect((await read(`audit/diff?from=${revision}`)).resources).toMatchObject([{ change: "created" }]);
  expect((await read("audit/blame?kind=service&name=web/books")).items).toMatchObject([{ revision: revision + 2 }]);
});

describe("tokens", () => {
  it("expire, keep to their limit, make none that outlasts them, and die with their holder", async () => {
    const hub = await startHub();
    const ci = own("ServiceAccount", "ci");
    await hub.apply([
      ci,
      own("Tenant", "shop"),
      own("Tenant", "bank"),
      bindings("tenants/shop", { admin: ["serviceAccount:ci"] }),
    ]);
    const as = ({ token }, ...args) =>
      hub.run(args, {
        env: { HOPWISE_TOKEN: token },
        input: JSON.stringify(own("Tenant", "shop", { description: "x" })),
      });

    const brief = await hub.json("token", "create", "--service-account", "ci", "--ttl", "1ms");
    expect(await as(brief, "whoami")).toMatchObject({ code: 1, stderr: expect.stringContaining("expired") });

    const hour = await hub.json("token", "create", "--service-account", "ci", "--ttl", "1h");
    const child = JSON.parse(
      (await as(hour, "token", "create", "--role", "reader", "--ttl", "9h", "-o", "json")).stdout,
    );
    expect(child).toMatchObject({ subject: "ci", expires: hour.expires });
    expect(await as(child, "apply", "-f", "-")).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("serviceaccount:ci lacks WRITE on Tenant at tenants/shop"),
    });
    expect(await as(child, "token", "create")).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("A limited token makes no tokens"),
    });
    expect((await as(hour, "apply", "-f", "-")).code).toBe(0);
    expect((await hub.json("audit", "log", "-n", "1"))[0].author).toBe("serviceaccount:ci");

    const scoped = await hub.json("token", "create", "auditor", "--scope", "tenants/bank", "--role", "reader");
    expect(scoped.expires).toBeDefined();
    expect((await as(scoped, "get", "tenants")).stdout).toMatch(/^NAME.*\nbank[^\n]*\n$/);
    const wide = await hub.json("token", "create", "--operator", "--role", "admin", "--ttl", "1h");
    expect(await as(wide, "token", "create", "forever")).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("A limited token makes no tokens"),
    });
    expect(await hub.run(["token", "create", "ci"])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("--service-account ci"),
    });

    await hub.ok("delete", "serviceaccount", "ci");
    await hub.apply([ci]);
    expect((await as(hour, "whoami")).code).toBe(1);
  });
});

it("deletes a parent only with --cascade, and finds a resource by its bare name", async () => {
  const hub = await startHub();
  await hub.apply([
    own("Workspace", "shop/store", selecting("*/web")),
    own("TrafficGroup", "shop/store/t", selecting("*/*")),
  ]);
  expect(await hub.run(["delete", "workspace", "store"])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("--cascade"),
  });
  expect(await hub.ok("delete", "workspace", "store", "--cascade")).toContain("TrafficGroup/shop/store/t deleted");
});

describe("TLS", () => {
  function makeCertificate(hub, name) {
    const [key, cert] = [hub.sandbox.path("tls.key"), hub.sandbox.path("tls.crt")];
    const subject = ["-subj", `/CN=${name}`, "-addext", "subjectAltName=DNS:localhost"];
    execFileSync(
      "openssl",
      ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", key, "-out", cert, ...subject],
      { stdio: "ignore" },
    );
    return { key, cert };
  }

  it("serves REST and gRPC on the one port, and follows a renewed certificate", async () => {
    const hub = await hubForTest();
    const { key, cert } = makeCertificate(hub, "first");
    const [{ daemon }] = hub.processes;
    daemon.args.push("--tls-cert", cert, "--tls-key", key);
    daemon.start();
    await until(() => daemon.logged("ready").length > 0);
    const url = hub.url.replace("http://127.0.0.1", "https://localhost");
    const whoami = (env) => hub.run(["whoami"], { env: { HOPWISE_HUB: url, ...env } });

    expect(await whoami({ HOPWISE_CA_FILE: cert })).toMatchObject({ code: 0, stdout: expect.stringMatching(/^admin/) });
    expect(await whoami({})).toMatchObject({ code: 1, stderr: expect.stringContaining("HOPWISE_CA_FILE") });
    expect((await hub.run(["whoami"])).code).toBe(1);
    expect(await callGrpc(url, "GetCaller", {}, ADMIN_TOKEN, credentials.createSsl(readFileSync(cert)))).toMatchObject({
      body: { name: "admin" },
    });

    const metrics = execFileSync("curl", ["-fs", "--cacert", cert, `${url}/metrics`], { encoding: "utf8" });
    const seconds = Number(/^hopwise_api_certificate_expiry_seconds (.*)/m.exec(metrics)[1]);
    const { validTo } = new X509Certificate(readFileSync(cert));
    expect(Math.abs(Date.now() + 1000 * seconds - Date.parse(validTo))).toBeLessThan(600_000);

    makeCertificate(hub, "second");
    await until(async () => (await whoami({ HOPWISE_CA_FILE: cert })).code === 0);
  });

  it("is required off loopback, unless the operator says otherwise", async () => {
    const hub = await hubForTest();
    // A documentation address: the hub must refuse before it binds, and cannot bind it when told to go on.
    const start = (...more) => hopwise(["hub", "--data", hub.data, "--run", "api", "--listen", "192.0.2.1", ...more]);
    expect(await start()).toMatchObject({ code: 2, stderr: expect.stringContaining("--allow-plain-http") });
    expect(await start("--allow-plain-http")).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("Cannot listen"),
    });
  });
});

describe("limits", () => {
  it("refuse a large body, and a stranger before their body is read", async () => {
    const hub = await startHub({ args: ["--max-body", "1"] });
    const request = { resources: [], message: "x".repeat(2 ** 20) };
    expect(await send(`${hub.url}/v1/apply`, "POST", request)).toMatchObject({
      status: 413,
      body: { error: { fix: expect.stringContaining("--max-body") } },
    });
    expect((await callGrpc(hub.url, "Apply", request, ADMIN_TOKEN)).body.error.message).toMatch(/larger than max/);
    expect((await send(`${hub.url}/v1/apply`, "POST", request, { authorization: "" })).status).toBe(401);
  });

  it("take a body of over a MiB only from those who may write the whole fleet", async () => {
    const hub = await startHub();
    const { token } = await hub.json("token", "create", "auditor", "--role", "reader");
    const request = { resources: [own("Tenant", "t")], message: "x".repeat(2 ** 20) };
    const error = { message: expect.stringContaining("WRITE at the organization") };
    expect((await send(`${hub.url}/v1/apply`, "POST", request, bearer(token))).body).toMatchObject({ error });
    expect((await callGrpc(hub.url, "Apply", request, token)).body).toMatchObject({ error });
    const tenants = Array.from({ length: 1100 }, (_, n) => own("Tenant", `t${n}`, { description: "x".repeat(1000) }));
    expect((await send(`${hub.url}/v1/apply`, "POST", { resources: tenants })).status).toBe(200);
  });

  it("tell the reason to a client that is still sending", async () => {
    const hub = await startHub({ args: ["--max-body", "1"] });
    // More than the sockets' buffers hold, so the answer comes while the client is still sending.
    const message = "x".repeat(48 * 2 ** 20);
    const refusals = [
      [413, "too-large", "/v1/apply", {}],
      [401, "unauthenticated", "/v1/apply", bearer("wrong")],
      [415, "invalid", "/v1/apply", { "content-type": "application/yaml" }],
      [404, "not-found", "/v1/nothing", { "content-type": "application/yaml" }],
      [413, "too-large", "/v1/session", {}],
    ];
    for (const connection of ["close", "keep-alive"]) {
      for (const [status, code, path, headers] of refusals) {
        const answer = await postThenRead(hub.url + path, { ...bearer(), connection, ...headers }, message);
        expect(answer).toMatchObject({ status, body: { error: { code } } });
      }
    }
    expect((await send(`${hub.url}/v1/apply`, "POST", { message })).status).toBe(413);
    const tenants = Array.from({ length: 8000 }, (_, n) => own("Tenant", `t${n}`, { description: "x".repeat(1000) }));
    expect(await hub.run(["apply", "-f", "-"], { input: JSON.stringify(tenants) })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("--max-body"),
    });
  });

  it("refuse at once, without waiting for a body that never comes", async () => {
    const hub = await startHub();
    const headers = { ...bearer("wrong"), connection: "close", "content-length": 1000 };
    expect(await postThenRead(`${hub.url}/v1/apply`, headers, "{")).toMatchObject({ status: 401 });
    await hub.ok("whoami");
  });

  it("slow down one caller and not the next, and the command line waits its turn", async () => {
    const hub = await startHub({ args: ["--rate-limit", "1"] });
    const { token } = await hub.json("token", "create", "other", "--operator");
    const limited = await until(async () => {
      const answer = await send(`${hub.url}/v1/whoami`, "GET");
      return answer.status === 429 && answer;
    });
    expect(limited.headers.get("retry-after")).toBe("1");
    expect((await send(`${hub.url}/v1/whoami`, "GET", undefined, bearer(token))).status).toBe(200);
    await hub.ok("whoami");
  });

  it("slow down guessing, but not a good token from the same address", async () => {
    const hub = await startHub();
    const guess = () => send(`${hub.url}/v1/whoami`, "GET", undefined, bearer("wrong"));
    await until(async () =>
      (await Promise.all(Array.from({ length: 100 }, guess))).some(({ status }) => status === 429),
    );
    expect((await send(`${hub.url}/v1/whoami`, "GET")).status).toBe(200);
  });
});
