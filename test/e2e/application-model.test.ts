import { loadAll } from "js-yaml";
import { afterAll, beforeAll, expect, it } from "vitest";
import { ADMIN_TOKEN, TestHub } from "../support/hub.ts";
import { own, selecting } from "../support/teams.ts";

const TENANT = "/v1/tenants/4711";
const DEV = `${TENANT}/environments/dev`;
const APP = `${DEV}/applications/library`;
const SETTINGS = {
  httpRequestTimeout: "4s",
  httpRetries: { attempts: 3, perTryTimeout: "1s", retryOn: "5xx" },
  circuitBreakerSensitivity: "LOW",
};

let hub;

/** With a user and a password, as `curl -u` sends them. */
async function send(method, path, body?) {
  const headers = {
    authorization: `Basic ${btoa(`admin:${ADMIN_TOKEN}`)}`,
    accept: "application/json",
    "content-type": "application/json",
  };
  const response = await fetch(hub.url + path, { method, headers, body: JSON.stringify(body) });
  return { status: response.status, body: await response.json() };
}

async function ok(...request) {
  const { status, body } = await send(...request);
  expect(status, JSON.stringify(body)).toBe(200);
  return body;
}

const edit = async (path, changes) => ok("PUT", path, { ...(await ok("GET", path)), ...changes });
const entriesIn = async (cluster) =>
  loadAll(await hub.ok("get", "config", cluster)).filter((each) => each?.kind === "ServiceEntry");

beforeAll(async () => {
  hub = await (await TestHub.create()).start();
  await hub.apply(
    [1, 2, 3].map((n) => own("Cluster", `c${n}`, { network: `vpc-0${n}`, gateway: { addresses: [`192.0.2.${n}`] } })),
  );
  await ok("POST", "/v1/tenants", { id: "4711", description: "A bookseller" });
  await ok("POST", `${TENANT}/environments`, {
    id: "dev",
    description: "For trying things",
    clusters: ["c1", "c2"],
    clientSettings: SETTINGS,
  });
  await ok("POST", `${DEV}/applications`, {
    id: "library",
    description: "Lends books",
    namespaces: ["books", "books-aux"],
  });
  await ok("POST", `${APP}/services`, {
    id: "shelf",
    description: "The front",
    hostname: "shelf.books.test",
    ports: [{ number: 80, protocol: "HTTP" }],
  });
});
afterAll(() => hub?.close());

it("lists each level as a bare array, with its name and its parents' ids", async () => {
  const etag = expect.any(String);
  expect(await ok("GET", "/v1/tenants")).toEqual([
    { name: "tenants/4711", id: "4711", description: "A bookseller", etag },
  ]);
  expect(await ok("GET", `${TENANT}/environments`)).toMatchObject([
    {
      name: "tenants/4711/environments/dev",
      tenant: "4711",
      id: "dev",
      description: "For trying things",
      clientSettings: SETTINGS,
    },
  ]);
  expect(await ok("GET", `${DEV}/applications`)).toMatchObject([
    {
      name: "tenants/4711/environments/dev/applications/library",
      tenant: "4711",
      environment: "dev",
      id: "library",
      namespaces: ["books", "books-aux"],
    },
    { id: "system", namespaces: [] },
  ]);
  expect(await ok("GET", `${APP}/services`)).toMatchObject([
    {
      name: `${APP.slice(4)}/services/shelf`,
      application: "library",
      id: "shelf",
      serviceType: "INTERNAL",
      hostname: "shelf.books.test",
      ports: [{ number: 80, protocol: "HTTP" }],
      etag,
    },
  ]);
});

it("is a view of the resources, in both directions", async () => {
  expect((await hub.json("get", "workspace", "library")).spec).toMatchObject({
    environment: "dev",
    ...selecting("*/books", "*/books-aux"),
  });
  await hub.apply([
    own("Workspace", "4711/till", selecting("c3/till")),
    own("GlobalService", "till/pay", { providers: ["c3"] }),
  ]);
  const till = `${TENANT}/environments/default/applications/till`;
  expect(await ok("GET", `${till}/services`)).toMatchObject([
    { id: "pay", serviceType: "LOADBALANCER", hostname: "pay.till.global" },
  ]);
  const { revision } = await hub.status();
  for (const path of [
    TENANT,
    DEV,
    APP,
    `${APP}/services/shelf`,
    till,
    `${till}/services/pay`,
    `${TENANT}/settings/system`,
  ])
    await edit(path, {});
  expect((await hub.status()).revision).toBe(revision);
});

it("gives a namespace to one application, though another environment's clusters may have it too", async () => {
  expect(await send("POST", `${DEV}/applications`, { id: "rival", namespaces: ["books"] })).toMatchObject({
    status: 400,
    body: { error: { problems: [{ rival: "Workspace/4711/library" }] } },
  });
  await ok("POST", `${TENANT}/environments`, { id: "prod", clusters: ["c3"] });
  expect(
    await ok("POST", `${TENANT}/environments/prod/applications`, { id: "library", namespaces: ["books"] }),
  ).toMatchObject({ workspace: "prod-library" });
  expect(
    (await send("POST", `${DEV}/applications`, { id: "library", namespaces: ["books", "books-aux"] })).status,
  ).toBe(409);
  expect((await send("DELETE", `${TENANT}/environments/prod`)).status).toBe(409);
  await ok("DELETE", `${TENANT}/environments/prod?cascade=true`);
  expect((await hub.run(["get", "workspace", "prod-library"])).code).toBe(1);
});

it("passes client settings down field by field, and takes none on a service", async () => {
  await edit(APP, { clientSettings: { ...SETTINGS, httpRequestTimeout: "9s" } });
  await edit(DEV, { clientSettings: { ...SETTINGS, httpRequestTimeout: "2s", circuitBreakerSensitivity: "HIGH" } });
  const clientSettings = { ...SETTINGS, httpRequestTimeout: "9s", circuitBreakerSensitivity: "HIGH" };
  expect(await ok("GET", APP)).toMatchObject({
    clientSettings,
    inheritedSettings: ["httpRetries", "circuitBreakerSensitivity"],
  });
  expect((await hub.json("get", "workspace", "library")).status.effective.traffic).toEqual({
    resilience: clientSettings,
  });
  const shelf = await ok("GET", `${APP}/services/shelf`);
  expect(shelf.clientSettings).toEqual(clientSettings);
  expect((await send("PUT", `${APP}/services/shelf`, { ...shelf, clientSettings: SETTINGS })).status).toBe(400);
});

it("updates a service only with its current etag", async () => {
  const path = `${APP}/services/shelf`;
  const read = await ok("GET", path);
  expect((await send("PUT", path, { ...read, etag: "", description: "one" })).status).toBe(409);
  await ok("PUT", path, { ...read, description: "two" });
  expect((await send("PUT", path, { ...read, description: "three" })).status).toBe(409);
  expect((await ok("GET", path)).description).toBe("two");
});

it("reads and writes the links between networks, whether Networks or TSB's setting hold them", async () => {
  const path = `${TENANT}/settings/system`;
  const settings = (networkReachability) => ({ smtpSettings: null, networkSettings: { networkReachability } });
  await hub.apply([
    own("Network", "vpc-01", { reaches: [{ network: "vpc-02", cost: 7 }, "gone"] }),
    own("GlobalService", "web/s3", { ports: [{ number: 80 }], selector: { a: "b" }, providers: ["c3"] }),
  ]);
  expect((await ok("GET", path)).systemSettings).toEqual(settings({ "vpc-01": "gone,vpc-02" }));
  const star = settings({ "vpc-01": "vpc-02,vpc-03", "vpc-02": "vpc-01", "vpc-03": "vpc-01" });
  expect((await edit(path, { systemSettings: star })).systemSettings).toEqual(star);
  expect((await hub.json("get", "network", "vpc-01")).spec.reaches).toEqual([
    { network: "vpc-02", cost: 7 },
    { network: "vpc-03" },
  ]);
  const reaches = async (from) => (await ok("GET", `/v1/explain?host=s3.web.global&from=${from}`)).reachable;
  expect([await reaches("c1"), await reaches("c2")]).toEqual([true, false]);
  expect((await send("PUT", path, { systemSettings: {} })).status).toBe(400);
});

it("shows a service to whom its type says", async () => {
  const [path, shelf] = [`${APP}/services/shelf`, await hub.json("get", "service", "books/shelf")];
  await hub.apply([{ ...shelf, spec: { ...shelf.spec, selector: { app: "shelf" } } }]);
  const seenIn = async (cluster) =>
    (await entriesIn(cluster))
      .filter(({ spec }) => spec.hosts[0] === "shelf.books.test")
      .map(({ spec }) => `${spec.location} ${spec.exportTo}`)[0];
  const seen = async () => [await seenIn("c1"), await seenIn("c3")];
  expect(await seen()).toEqual(["MESH_INTERNAL books,books-aux", undefined]);
  await edit(path, { serviceType: "LOADBALANCER" });
  expect(await seen(), "c3 is outside the environment").toEqual(["MESH_INTERNAL *", undefined]);
  const outside = { ...(await ok("GET", path)), serviceType: "EXTERNAL" };
  expect((await send("PUT", path, outside)).body.error.message).toContain("cut off c1 and c2 from books/shelf");
  await ok("PUT", `${path}?allowLoss=true`, outside);
  expect(await seen()).toEqual(["MESH_EXTERNAL books,books-aux", undefined]);
  await ok("DELETE", path);
  expect(await seen()).toEqual([undefined, undefined]);
});

it("leaves a shared service alone when the external one of its name is updated", async () => {
  const external = own("ExternalService", "books/twin", {
    hosts: ["twin.test"],
    ports: [{ number: 443 }],
    clusters: ["c1"],
  });
  await hub.apply([own("GlobalService", "books/twin", { providers: ["c1"] }), external]);
  expect(await edit(`${APP}/services/twin`, { description: "new" })).toMatchObject({ serviceType: "EXTERNAL" });
  expect((await send("GET", "/v1/resources/services/books/twin")).status).toBe(200);
});

it("lets only the system application's gateways route beyond the tenant's applications", async () => {
  await edit(`${DEV}/applications/system`, { namespaces: ["front"] });
  await ok("POST", `${DEV}/applications`, { id: "plain", namespaces: ["side"] });
  const gateway = (workspace, namespace, host) => {
    const http = [{ name: "a", port: 80, hostname: `${namespace}.test`, routing: { rules: [{ route: { host } }] } }];
    const resources = [
      own("GatewayGroup", `4711/${workspace}/g`, selecting("*/*")),
      own("IngressGateway", `4711/${workspace}/g/door`, {
        workloadSelector: { namespace, labels: { app: namespace } },
        http,
      }),
    ];
    return send("POST", "/v1/apply", { resources });
  };
  expect((await gateway("system", "front", "other/shelf")).status).toBe(200);
  expect((await gateway("plain", "side", "other/shelf")).status).toBe(400);
  expect((await gateway("plain", "side", "books/shelf")).status).toBe(200);
});
