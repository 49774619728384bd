import { fromJson } from "@bufbuild/protobuf";
import { fastify } from "fastify";
import { Registry } from "prom-client";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { apiOperations } from "../../services/api/api.ts";
import { BrowserSessions } from "../../services/api/transport/browser-sessions.ts";
import { RequestGate } from "../../services/api/transport/gate.ts";
import { serveRest } from "../../services/api/transport/rest.ts";
import { auditOperations } from "../../services/audit/audit.ts";
import { serveMonitoring } from "../../services/cli/hub/monitoring.ts";
import { API_METHODS, callGrpc, callRest } from "../support/api-clients.ts";
import { ADMIN_TOKEN, TestHub } from "../support/hub.ts";
import { until } from "../support/processes.ts";
import { bindings, direct, istio, own, selecting } from "../support/teams.ts";

/** Everything of the tenant `shop` has this in its name or its text. */
const MARK = "marked";

const FLEET = [
  own("Network", "lan", { reaches: ["wan"] }),
  ...["c1", "c2"].map((name) => own("Cluster", name, { gateway: { addresses: [`${name}.test`] } })),
  own("Tenant", "shop", { description: MARK, namespaces: ["create*"] }),
  own("Environment", "shop/dev", { description: MARK }),
  own("Workspace", "shop/store", { ...selecting("*/web"), description: MARK, environment: "dev" }),
  own("TrafficGroup", "shop/store/t", direct("*/web")),
  istio("Sidecar", "shop/store/traffic/t", `web/${MARK}`, {}),
  own("GlobalService", `web/${MARK}`, { ports: [{ number: 80 }], selector: { app: "a" }, providers: ["c2"] }),
  own("MachineGroup", "web/db", { clusters: ["c1"], serviceAccount: "db" }),
  own("Workspace", "bank/vault", selecting("*/vault")),
  ...["reader", "outsider", "owner"].map((name) => own("User", name)),
  bindings("tenants/shop", { reader: ["user:reader"], admin: ["user:owner"] }),
  bindings("tenants/bank", { writer: ["user:outsider"], creator: ["user:outsider"] }),
];

const CALLERS = ["nobody", "reader", "outsider", "owner", "admin"];

/** `sees`: 200, with the mark. `blind`: 200, without it. */
const FILTERED = [401, "sees", "blind", "sees", "sees"];
const HIDDEN = [401, "sees", 404, "sees", "sees"];
const OWNER = [401, 403, 403, 200, 200];
const OWNER_HIDDEN = [401, 403, 404, 200, 200];
const ADMIN = [401, 403, 403, 403, 200];
const ANYBODY = [401, "blind", "blind", "blind", "blind"];

const route = (name) => own("ServiceRoute", `shop/store/absent/${name}`, { service: "web/a" });
const ENV = { tenant: "shop", environment: "dev" };
const APP = { ...ENV, application: "store" };

/** Each row makes its request from a fresh name. `put` applies resources as the admin, and `admin` calls an RPC. */
const TABLE = {
  ListResources: [FILTERED, () => ({ kind: "workspaces" })],
  GetResource: [HIDDEN, () => ({ kind: "Workspace", name: "shop/store" })],
  Watch: [FILTERED, () => ({ after: 0 })],
  ListHosts: [FILTERED, () => ({})],
  GetMap: [[401, "blind", "blind", "blind", "sees"], async (_, { put }) => (await put(own("Network", MARK)), {})],
  ListCatalog: [FILTERED, () => ({})],
  GetCatalogEntry: [HIDDEN, () => ({ service: `web/${MARK}` })],
  ValidateText: [OWNER, (name) => ({ text: JSON.stringify(route(name)) })],
  GetClusterConfig: [FILTERED, () => ({ cluster: "c1" })],
  Explain: [FILTERED, () => ({ host: `${MARK}.web.global`, from: "c1" })],
  PlanChange: [FILTERED, () => ({ without: ["c2"] })],
  CheckRoute: [FILTERED, () => ({ host: `${MARK}.web.global`, from: "c2" })],
  Analyze: [FILTERED, async (_, { put }) => (await put(route(MARK)), {})],
  // What each team sees of the calls is in top.test.ts.
  GetTraffic: [[401, 200, 404, 200, 200], () => ({ service: `web/${MARK}` })],
  ListApplySets: [
    FILTERED,
    async (_, { admin }) => (await admin("Apply", { resources: [route(`set-${MARK}`)], applySet: "git" }), {}),
  ],
  GetStatus: [FILTERED, () => ({})],
  GetProgress: [FILTERED, (_, { revision }) => ({ revision })],
  ListCommits: [FILTERED, () => ({})],
  GetRevision: [FILTERED, (_, { revision }) => ({ revision })],
  Diff: [FILTERED, () => ({ from: "0" })],
  Blame: [HIDDEN, () => ({ kind: "Sidecar", name: MARK, cluster: "c1" })],
  Verify: [ADMIN, () => ({})],
  Export: [ADMIN, () => ({})],
  Apply: [OWNER, (name) => ({ resources: [route(name)] })],
  PutResource: [OWNER, (name) => ({ kind: "ServiceRoute", name: `shop/store/absent/${name}`, resource: route(name) })],
  Delete: [
    OWNER,
    async (name, { put }) => (await put(route(name)), { objects: [`ServiceRoute/shop/store/absent/${name}`] }),
  ],
  DeleteResource: [
    OWNER,
    async (name, { put }) => (await put(route(name)), { kind: "ServiceRoute", name: `shop/store/absent/${name}` }),
  ],
  Rollback: [ADMIN, (_, { revision }) => ({ to: `${revision}` })],
  Revert: [OWNER, async (name, { put }) => ({ revision: (await put(route(name))).revision })],
  GetVips: [ADMIN, () => ({})],
  FreeVips: [ADMIN, () => ({ all: true })],
  AcceptRestore: [ADMIN, () => ({})],
  SetVipRange: [ADMIN, () => ({ range: "240.1.0.0/16" })],
  AcknowledgeReviews: [ADMIN, () => ({ all: true })],
  SkipCaller: [[401, 403, 403, 403, 404], () => ({ cluster: "c1" })],
  GetRollout: [ANYBODY, () => ({})],
  PauseRollout: [[401, 403, 403, 403, 404], () => ({})],
  ResumeRollout: [[401, 403, 403, 403, 404], () => ({})],
  AbortRollout: [[401, 403, 403, 403, 404], () => ({})],

  ListTenants: [FILTERED, () => ({})],
  GetTenant: [HIDDEN, () => ({ tenant: "shop" })],
  CreateTenant: [ADMIN, (id) => ({ value: { id } })],
  UpdateTenant: [OWNER, (displayName) => ({ tenant: "shop", value: { description: MARK, displayName } })],
  DeleteTenant: [[401, 404, 404, 404, 200], async (tenant, { put }) => (await put(own("Tenant", tenant)), { tenant })],
  ListEnvironments: [HIDDEN, () => ({ tenant: "shop" })],
  GetEnvironment: [HIDDEN, () => ENV],
  CreateEnvironment: [OWNER_HIDDEN, (id) => ({ tenant: "shop", value: { id } })],
  UpdateEnvironment: [OWNER_HIDDEN, (displayName) => ({ ...ENV, value: { description: MARK, displayName } })],
  DeleteEnvironment: [
    OWNER_HIDDEN,
    async (environment, { put }) => (
      await put(own("Environment", `shop/${environment}`)),
      { tenant: "shop", environment }
    ),
  ],
  ListApplications: [HIDDEN, () => ENV],
  GetApplication: [HIDDEN, () => APP],
  CreateApplication: [OWNER_HIDDEN, (id) => ({ ...ENV, value: { id, namespaces: [id] } })],
  UpdateApplication: [
    OWNER_HIDDEN,
    (displayName) => ({ ...APP, value: { description: MARK, displayName, namespaces: ["web"] } }),
  ],
  DeleteApplication: [
    OWNER_HIDDEN,
    async (id, { admin }) => (await admin("CreateApplication", { ...ENV, value: { id } }), { ...ENV, application: id }),
  ],
  ListServices: [HIDDEN, () => APP],
  GetService: [HIDDEN, () => ({ ...APP, service: MARK })],
  CreateService: [OWNER_HIDDEN, (id) => ({ ...APP, value: { id } })],
  UpdateService: [
    OWNER_HIDDEN,
    async (id, { admin }) => ({
      ...APP,
      service: id,
      value: { ...(await admin("CreateService", { ...APP, value: { id } })), description: "new" },
    }),
  ],
  DeleteService: [
    OWNER_HIDDEN,
    async (id, { admin }) => (await admin("CreateService", { ...APP, value: { id } }), { ...APP, service: id }),
  ],
  GetSystemSettings: [ADMIN, () => ({ tenant: "shop" })],
  UpdateSystemSettings: [
    ADMIN,
    (to) => ({ tenant: "shop", value: { systemSettings: { networkSettings: { networkReachability: { lan: to } } } } }),
  ],

  GetVersion: [ANYBODY, () => ({})],
  ListKinds: [ANYBODY, () => ({})],
  ListRights: [ANYBODY, () => ({ kind: "workspaces", tenant: "shop" })],
  GetCaller: [ANYBODY, () => ({})],
  CreateSignInLink: [ANYBODY, () => ({})],
  ListTokens: [
    [401, "blind", "blind", "blind", "sees"],
    async (_, { admin }) => (await admin("CreateToken", { name: MARK, operator: true }), {}),
  ],
  CreateToken: [OWNER, () => ({ user: "owner" })],
  RevokeToken: [OWNER, async (_, { admin }) => ({ id: (await admin("CreateToken", { user: "owner" })).id })],
  HandOverToken: [ADMIN, async (_, { admin }) => ({ id: (await admin("CreateToken", { user: "owner" })).id })],
  ListWithheld: [ADMIN, () => ({})],
  Reinstate: [ADMIN, () => ({ names: ["all"] })],
  CreateJoinToken: [ADMIN, () => ({ cluster: "c1" })],
  RevokeEdge: [ADMIN, () => ({ cluster: "c1" })],
  ConfirmDeletion: [[401, 403, 403, 403, 404], () => ({ cluster: "c1" })],
  ListMachines: [ADMIN, () => ({})],
  ListInstances: [[401, 403, 403, 403, 404], () => ({ namespace: "web", group: "db", name: "one" })],
  RemoveMachine: [[401, 403, 403, 403, 404], () => ({ namespace: "web", group: "db", name: "one" })],
  CreateMachineToken: [ADMIN, () => ({ namespace: "web", group: "db" })],
  ListAuthorities: [ADMIN, () => ({})],
  RetireAuthorities: [ADMIN, () => ({})],
  ResetAuthorities: [ADMIN, () => ({})],
};

/** These need no token, and name no resource. */
const OPEN_ROUTES = ["/healthz", "/metrics", "/readyz", "/v1/openapi.json"];
/** Only for browsers, and tried in sessions.test.ts. */
const SESSION_ROUTES = ["GET /v1/sign-in", "POST /v1/sign-in", "POST /v1/session", "DELETE /v1/session"];

it("has a row for every route and every RPC", async () => {
  const context = { metrics: new Registry(), store: { changes: {}, plans: {} } };
  const operations = [...apiOperations(context), ...auditOperations(context)];
  const [app, routes] = [fastify({ exposeHeadRoutes: false }), []];
  app.addHook("onRoute", ({ method, url }) => void routes.push(`${method} ${url}`));
  serveMonitoring(app, context, () => true);
  serveRest(
    app,
    new RequestGate(context, undefined, { bodyBytes: 1, requestsPerSecond: 1 }),
    operations,
    new BrowserSessions(),
  );
  const tried = operations.filter(({ rpc }) => rpc in TABLE).map(({ route }) => route.replace(/\*\w+/, "*"));
  expect(routes.sort()).toEqual([...tried, ...SESSION_ROUTES, ...OPEN_ROUTES.map((path) => `GET ${path}`)].sort());
  expect(API_METHODS.map(({ name }) => name).sort()).toEqual(Object.keys(TABLE).sort());
});

describe.each(["REST", "gRPC"])("over %s", (transport) => {
  let hub, openApi, revision;
  const tokens = { admin: ADMIN_TOKEN };
  const call = (rpc, request, token) =>
    transport === "REST" ? callRest(hub.url, openApi, rpc, request, token) : callGrpc(hub.url, rpc, request, token);
  const admin = async (rpc, request) => {
    const { status, body } = await call(rpc, request, ADMIN_TOKEN);
    expect(status, JSON.stringify(body)).toBe(200);
    return body;
  };

  beforeAll(async () => {
    hub = await (await TestHub.create()).start();
    openApi = await (await fetch(`${hub.url}/v1/openapi.json`)).json();
    ({ revision } = await admin("Apply", { resources: FLEET, message: MARK }));
    for (const user of CALLERS.slice(1, -1)) tokens[user] = (await admin("CreateToken", { user })).token;
    await until(async () => (await hub.status()).holds.length > 0);
  });
  afterAll(() => hub?.close());

  it("the open routes name nothing", async () => {
    for (const path of OPEN_ROUTES) {
      const response = await fetch(hub.url + path);
      expect([response.status, (await response.text()).includes(`${MARK}.web`)]).toEqual([200, false]);
    }
  });

  it.each(Object.entries(TABLE))("%s", async (rpc, [expected, makeRequest]) => {
    const outcomes = [];
    for (const [index, caller] of CALLERS.entries()) {
      const name = `${rpc}-${caller}`.toLowerCase();
      const request = await makeRequest(name, {
        revision,
        admin,
        put: (...resources) => admin("Apply", { resources }),
      });
      const before = (await hub.status()).revision;
      const { status, body } = await call(rpc, request, tokens[caller]);
      if (status !== 200) expect((await hub.status()).revision, "a refused call made a commit").toBe(before);
      else if (transport === "REST") expectDescribed(rpc, body);
      // An answer may repeat the question.
      const isMarked = /^(Explain|CheckRoute)$/.test(rpc)
        ? body.paths?.length > 0
        : JSON.stringify(body).includes(MARK);
      if (status !== 200 && !JSON.stringify(request).includes(MARK)) expect(isMarked).toBe(false);
      outcomes.push(status === 200 && expected[index] !== 200 ? (isMarked ? "sees" : "blind") : status);
    }
    expect(outcomes).toEqual(expected);
  });
});

/** The messages, from which the OpenAPI document comes too, must have every field that REST sends. */
function expectDescribed(rpc, body) {
  const { output, methodKind } = API_METHODS.find(({ name }) => name === rpc);
  const messages = methodKind === "unary" ? [Array.isArray(body) ? { items: body } : body] : body;
  for (const message of messages) expect(() => fromJson(output, message)).not.toThrow();
}
