import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { call, callDuring } from "../../infra/meshlab/calls.ts";
import { allSettled } from "../../infra/meshlab/lab.ts";
import { inside, OUTER, run, start, takeDown } from "../../infra/meshlab/machine.ts";
import { setName } from "../../infra/meshlab/network.ts";
import { Pod } from "../../infra/meshlab/pod.ts";
import { objectsIn } from "../support/fleets.ts";
import { own, selecting } from "../support/teams.ts";
import { addService, CALLER_IDENTITY, HTTP, startClusters, TCP } from "./support/clusters.ts";
import { becomes, curl, makeCertificate, startOutside, startRouter } from "./support/gateways.ts";
import { apply, fleet, HOPWISE, hopwise, remove, resource, startHopwise } from "./support/hopwise.ts";
import { rejectedUpdates } from "./support/observe.ts";

const links = { caller: ["dmz"], dmz: ["east", "west"], east: ["west"], west: ["east"] };
const COLLECTOR = {
  service: "collector.shop.svc.cluster.local",
  port: 4318,
  http: { path: "/v1/traces", timeout: "5s" },
};
const VISITOR = { netns: OUTER };
/** Of so many calls, a true 80% is off by 5 points about once in a million runs. */
const MANY = 1500;

let lab, site, outside, front, neighbour, token, jwks;
const WITH_FILTERS = ["--set", "envoyFilters=true"];
const pods = {};
const doors = {};

const toPages = { route: { host: "shop/pages.shop.svc.cluster.local", port: 80 } };
const server = (name, more = {}) => ({
  name,
  hostname: `${name}.test`,
  port: 80,
  routing: { rules: [toPages] },
  ...more,
});
const onPods = (namespace, app) => ({ workloadSelector: { namespace, labels: { app } } });
const westDoor = (more = {}) =>
  own("IngressGateway", "acme/store/west/door", { ...onPods("shop", "gate"), http: [server("www")], ...more });

function eastDoor(jwks) {
  const secure = (mode) => ({ port: 443, tls: { mode, secretName: "site" } });
  const modify = {
    rewrite: { uri: "/new" },
    headers: { request: { set: { "x-note": "100% %REQ(x)%" } }, response: { add: { "x-door": "east" } } },
  };
  const perUser = { dimensions: [{ header: { name: "x-user" } }], limit: { requestsPerUnit: 3, unit: "HOUR" } };
  return own("IngressGateway", "acme/store/east/door", {
    ...onPods("shop", "door"),
    topology: { numTrustedProxies: 2 },
    http: [
      server("www"),
      server("shop", { name: "plain", routing: { rules: [{ redirect: { scheme: "https", redirectCode: 308 } }] } }),
      server("shop", {
        ...secure("SIMPLE"),
        routing: {
          corsPolicy: { allowOrigin: ["https://app.test"] },
          rules: [{ match: [{ uri: { prefix: "/old" } }], modify, ...toPages }, toPages],
        },
      }),
      server("partners", secure("MUTUAL")),
      server("members", {
        authentication: { jwt: { issuer: "https://login.test", audiences: ["shop"], jwks } },
        authorization: { local: { rules: [{ from: [{ jwt: { iss: "https://login.test", sub: "ann" } }] }] } },
      }),
      server("guarded", {
        authorization: { external: { uri: "http://outside.test:8000/check", includeRequestHeaders: ["x-password"] } },
      }),
      server("limited", { rateLimiting: { settings: { rules: [perUser], failClosed: true, timeout: "10s" } } }),
      server("reviews", { routing: { rules: [{ route: { host: "shop/reviews.shop.global" } }] } }),
    ],
    tcp: [
      {
        name: "raw",
        hostname: "raw.test",
        port: 9000,
        route: { host: "shop/pages.shop.svc.cluster.local", port: 9000 },
      },
    ],
    tlsPassthrough: [
      {
        name: "vault",
        hostname: "vault.test",
        port: 443,
        route: { host: "shop/vault.shop.svc.cluster.local", port: 443 },
      },
    ],
  });
}

/** Version 1 is in east and version 2 in west. The same pod stands behind three Services. */
async function startShop(cluster, version, door) {
  const selector = { app: "reviews" };
  [pods[cluster.name], doors[cluster.name]] = await allSettled([
    Pod.start(cluster, { name: "reviews", namespace: "shop", host: 11, labels: { ...selector, version } }),
    startRouter(cluster, "shop", door, 20),
  ]);
  const labels = { pages: {}, reviews: { "hopwise.io/export": "true" }, ratings: { failover: "yes" } };
  for (const name of Object.keys(labels))
    await addService(name, [pods[cluster.name]], selector, { labels: labels[name] });
}

beforeAll(async () => {
  lab = await startClusters(links, { extensionProviders: [{ name: "otel", opentelemetry: COLLECTOR }] });
  const { caller, east, west } = lab.clusters;
  site = await makeCertificate(["shop.test", "partners.test", "vault.test"]);
  await east.apply(site.secret("shop", "site"));
  [front, neighbour, doors.exit, outside] = await allSettled([
    startRouter(caller, "web", "front", 20),
    Pod.start(east, { name: "client", namespace: "web", host: 10, labels: { app: "client" } }),
    startRouter(east, "shop", "exit", 21),
    startOutside(east, { ...site, gateway: { host: east.subnet.ip(20), port: 8080 } }),
    startShop(east, "v1", "door"),
    startShop(west, "v2", "gate"),
  ]);
  for (const host of ["outside.test", "allowed.test", "any.wild.test", "denied.test"]) setName(host, outside.address);
  start(outside.netns, "ratelimit", [...HOPWISE, "ratelimit", "--listen", "0.0.0.0"]);
  const serve = (namespace, name, ports) => addService(name, [{ ...outside, namespace }], undefined, { ports });
  await serve("hopwise-system", "hopwise-ratelimit", { grpc: [8081, 8081] });
  setName("hopwise-ratelimit.hopwise-system.svc.cluster.local", outside.address);
  await serve("shop", "vault", { tls: [443, 443] });
  await serve("shop", "collector", { http: [4318, 4318] });

  const { publicKey, privateKey } = await generateKeyPair("ES256");
  token = (subject) =>
    new SignJWT()
      .setProtectedHeader({ alg: "ES256" })
      .setIssuer("https://login.test")
      .setAudience("shop")
      .setSubject(subject)
      .sign(privateKey);
  await startHopwise(
    lab.clusters,
    [
      ...fleet(links, ["dmz"]),
      own("Workspace", "acme/store", selecting("*/shop", "*/web")),
      own("TrafficGroup", "acme/store/all", selecting("*/shop", "*/web")),
      ...["caller", "east", "west"].map((name) => own("GatewayGroup", `acme/store/${name}`, selecting(`${name}/*`))),
    ],
    { values: { east: WITH_FILTERS, west: WITH_FILTERS } },
  );
  jwks = JSON.stringify({ keys: [{ ...(await exportJWK(publicKey)), alg: "ES256" }] });
  await apply([eastDoor(jwks), westDoor()]);
}, 900_000);
afterAll(takeDown);

/** A request from outside the mesh to a gateway's pod. */
function visit(url, ...args) {
  const route = `::${doors.east.address}:${url.startsWith("https") ? 8443 : 8080}`;
  return curl(VISITOR, url, "--connect-to", route, "--cacert", site.certificate, ...args);
}
const fromEast = { status: 200, body: { pod: "east/reviews" } };
const only = (pod, options, answer) =>
  becomes(async () => ({ from: pod.netns, all: Object.keys((await call(pod, options)).answers) }), { all: [answer] });

async function expectEightyTwenty(pod, options) {
  await becomes(async () => ({ all: Object.keys((await call(pod, { ...options, count: 60 })).answers).sort() }), {
    all: ["east/reviews", "west/reviews"],
  });
  const { answers, callers } = await call(pod, { ...options, count: MANY });
  expect(answers["east/reviews"] + answers["west/reviews"]).toBe(MANY);
  console.info(`${options.headers?.host ?? options.host}:${options.port}`, answers);
  expect(Math.abs(answers["east/reviews"] / MANY - 0.8)).toBeLessThan(0.05);
  return callers;
}

describe("an ingress gateway", () => {
  test("ends TLS, and sends plain requests there", async () => {
    await becomes(() => visit("https://shop.test/"), fromEast);
    await becomes(() => visit("http://shop.test/cart"), {
      status: 308,
      headers: { location: "https://shop.test/cart" },
    });
  });

  test("rewrites a path, sets headers as they were written, and answers for CORS", async () => {
    await becomes(() => visit("https://shop.test/old/page", "-H", "origin: https://app.test"), {
      headers: { "x-door": "east", "access-control-allow-origin": "https://app.test" },
      body: { path: "/new/page", headers: { "x-note": "100% %REQ(x)%" } },
    });
  });

  test("asks for a client's certificate where TLS is mutual", async () => {
    await becomes(() => visit("https://partners.test/", "--cert", site.certificate, "--key", site.key), fromEast);
    expect((await visit("https://partners.test/")).status).toBe(0);
  });

  test("checks tokens, also for callers from the mesh", async () => {
    const bearer = (text) => ["-H", `authorization: Bearer ${text}`];
    for (const ask of [
      (...args) => visit("http://members.test/", ...args),
      (...args) => curl(lab.client, "http://members.test/", ...args),
    ]) {
      await becomes(async () => ask(...bearer(await token("ann"))), fromEast);
      await becomes(async () => ask(...bearer(`${(await token("ann")).slice(0, -8)}AAAAAAAA`)), { status: 401 });
      expect([(await ask(...bearer(await token("bob")))).status, (await ask()).status]).toEqual([403, 403]);
    }
    for (const host of ["MEMBERS.test", "members.test:80"])
      expect((await visit("http://members.test/", "-H", `host: ${host}`)).status).toBe(403);
  });

  test("closes no TCP server that its pods have beside those that check tokens", async () => {
    const object = (kind, spec) => ({
      apiVersion: "networking.istio.io/v1",
      kind,
      metadata: { name: "db", namespace: "shop" },
      spec,
    });
    const route = [{ destination: { host: "pages.shop.svc.cluster.local", port: { number: 9000 } } }];
    await lab.clusters.east.apply(
      object("Gateway", {
        selector: { app: "door" },
        servers: [{ port: { number: 5432, name: "tcp-db", protocol: "TCP" }, hosts: ["*"] }],
      }),
      object("VirtualService", { hosts: ["*"], gateways: ["db"], tcp: [{ route }] }),
    );
    await only(VISITOR, { host: doors.east.address, port: 5432, tcp: true }, "east/reviews");
  });

  test("from rendered files checks tokens on the usual port, and refuses all on one that it could not know", async () => {
    const authentication = { jwt: { issuer: "https://login.test", jwks } };
    const http = [server("usual", { authentication }), server("odd", { authentication, port: 81 })];
    const files = [
      resource("Cluster", "east", {}),
      own("Tenant", "acme"),
      own("Workspace", "acme/files", selecting("east/shop")),
      own("GatewayGroup", "acme/files/g", selecting("east/shop")),
      own("IngressGateway", "acme/files/g/filed", { ...onPods("shop", "door"), http }),
    ];
    const objects = objectsIn(await hopwise(["render", "-f", "-"], JSON.stringify(files)))
      .filter(({ metadata }) => metadata.annotations?.["hopwise.io/service"].startsWith("IngressGateway"))
      .map(({ metadata: { name, namespace }, ...rest }) => ({ ...rest, metadata: { name, namespace } }));
    await addService("odd", [doors.east], { app: "door" }, { ports: { http: [81, 9181] } });
    await lab.clusters.east.apply(...objects);
    const bearer = ["-H", `authorization: Bearer ${await token("ann")}`];
    await becomes(() => visit("http://usual.test/", ...bearer), fromEast);
    expect((await visit("http://usual.test/")).status).toBe(403);
    await becomes(() => curl(VISITOR, `http://${doors.east.address}:9181/`, "-H", "host: odd.test"), { status: 403 });
  });

  test("asks an external authorizer", async () => {
    await becomes(() => visit("http://guarded.test/", "-H", "x-password: right"), fromEast);
    expect((await visit("http://guarded.test/", "-H", "x-password: wrong")).status).toBe(403);
    await becomes(() => curl(lab.client, "http://guarded.test/"), { status: 403 });
  });

  test("answers 429 past the limit, for each value of a header on its own", async () => {
    const as = (user) => visit("http://limited.test/", "-H", `x-user: ${user}`);
    await becomes(() => as("early"), { status: 429 });
    const statuses = [];
    for (const user of ["ann", "ann", "ann", "ann", "bob"]) statuses.push((await as(user)).status);
    expect(statuses).toEqual([200, 200, 200, 429, 200]);
  });

  test("carries TCP, and passes TLS through", async () => {
    await only(VISITOR, { host: doors.east.address, port: 9000, tcp: true }, "east/reviews");
    await becomes(() => visit("https://vault.test/"), { body: { pod: "outside/vault.test" } });
  });

  test("is callable by its hosts from another cluster, across a transit", async () => {
    await becomes(() => curl(lab.client, "http://shop.test/"), fromEast);
    await only(lab.client, { host: "raw.test", port: 9000, tcp: true }, "east/reviews");
    const trusting = ["--cacert", site.certificate];
    await becomes(() => curl(lab.client, "https://shop.test/", ...trusting), fromEast);
    await becomes(() => curl(lab.client, "https://vault.test/", ...trusting), { body: { pod: "outside/vault.test" } });
    await becomes(
      () => curl(lab.client, "https://partners.test/", ...trusting, "--cert", site.certificate, "--key", site.key),
      fromEast,
    );
    expect((await curl(lab.client, "https://partners.test/", ...trusting)).status).toBe(0);
  });

  const WWW = { host: "www.test", port: 80 };
  const fromBoth = () =>
    becomes(async () => ({ all: Object.keys((await call(lab.client, { ...WWW, count: 300 })).answers).sort() }), {
      all: ["east/reviews", "west/reviews"],
    });

  test("is deleted under calls, and loses none while another cluster serves its host", async () => {
    await fromBoth();
    const { answers } = await callDuring(lab.client, { ...WWW, count: 600 }, () => remove([westDoor()]));
    expect(Object.keys(answers).filter((each) => !each.endsWith("/reviews"))).toEqual([]);
    await only(lab.client, WWW, "east/reviews");
    await apply([westDoor()]);
  });

  test("that the first wave deletes closes its own port, and serves later waves' callers on", async () => {
    const west = resource("Cluster", "west", { network: "west" });
    const policy = resource("RolloutPolicy", "default", {
      waves: [{ name: "first", labels: { wave: "first" } }],
      soak: "1h",
    });
    await apply([{ ...west, metadata: { name: "west", labels: { wave: "first" } } }]);
    await apply([policy]);
    await remove([westDoor()], []);
    const fromOutside = () => curl(VISITOR, `http://${doors.west.address}:8080/`, "-H", "host: www.test");
    await becomes(fromOutside, { status: 0 });
    await fromBoth();
    await hopwise(["rollout", "abort"]);
    await remove([policy]);
    await becomes(fromOutside, { status: 200 });
  });

  test("tells the app the client's address behind two proxies, whatever the client claims", async () => {
    const claims = ["-H", "host: www.test", "-H", "x-forwarded-for: 192.0.2.1"];
    const address = lab.clusters.east.subnet.ip(1);
    await becomes(() => curl(VISITOR, `http://${outside.address}:9001/`, ...claims), {
      body: { headers: { "x-envoy-external-address": address } },
    });
  });

  test("takes the PROXY protocol with no restart", async () => {
    const ask = (...args) => curl(VISITOR, `http://${doors.west.address}:8080/`, "-H", "host: www.test", ...args);
    await apply([westDoor({ topology: { proxyProtocol: true } })]);
    await becomes(() => ask("--haproxy-protocol"), { status: 200 });
    expect((await ask()).status).toBe(0);
    await apply([westDoor()]);
    await becomes(ask, { status: 200 });
  });
});

test("a tier-1 gateway spreads outside traffic 80/20 over two clusters, across a transit", async () => {
  const clusters = [
    { name: "east", weight: 80 },
    { name: "west", weight: 20 },
  ];
  await apply([
    own("Tier1Gateway", "acme/store/caller/front", {
      ...onPods("web", "front"),
      externalServers: [{ name: "www", hostname: "www.test", port: 80, clusters }],
    }),
  ]);
  await expectEightyTwenty(VISITOR, { host: front.address, port: 8080, headers: { host: "www.test" } });
});

test("a gateway's calls get its settings, PASSTHROUGH loses no call, and a relay keeps its connections alive", async () => {
  const settings = {
    loadBalancer: { simple: "PASSTHROUGH" },
    resilience: { connectionPool: { tcp: { maxConnections: 777 } } },
  };
  const tuned = own("TrafficSetting", "acme/store/all/tuned", {
    upstreamTrafficSettings: [{ hosts: ["*"], settings }],
  });
  await apply([tuned]);
  /** The limit of the proxy's cluster that has carried a request with those settings. */
  const limitAt = async (pod, ask) => {
    const { status } = await ask();
    const clusters = await pod.admin("clusters");
    const [, name] = /^(outbound\|80\|clients-[^:]+)::.*::rq_success::[1-9]/m.exec(clusters) ?? [];
    return { status, isLimited: clusters.includes(`${name}::default_priority::max_connections::777`) };
  };
  const outsider = () => curl(VISITOR, `http://${front.address}:8080/`, "-H", "host: www.test");
  const insider = () => curl(lab.client, `http://${HTTP.host}/`);
  for (const [pod, ask] of [
    [front, outsider],
    [lab.client, insider],
    [doors.west, outsider],
  ])
    await becomes(() => limitAt(pod, ask), { status: 200, isLimited: true });

  await insider();
  const onward = await run(
    inside(lab.gateways.dmz.netns, ["ss", "-tnoH", "state", "established", "dport", "=", ":15443"]),
  );
  expect(onward).toMatch(/timer:\(keepalive,[12]?\d(\.\d+ms|sec)|timer:\(keepalive,30sec/);
  await remove([tuned]);
});

describe("versions in different clusters", () => {
  const subsets = [
    { name: "v1", labels: { version: "v1" }, weight: 80 },
    { name: "v2", labels: { version: "v2" }, weight: 20 },
  ];
  const route = (more) =>
    own("ServiceRoute", "acme/store/all/reviews", { service: "shop/reviews.shop.svc.cluster.local", subsets, ...more });

  test("get 80/20 of the calls across a transit, and see the caller", async () => {
    await apply([route()]);
    expect(await expectEightyTwenty(lab.client, HTTP)).toEqual([CALLER_IDENTITY]);
  });

  test("are chosen by a header, for sidecars and gateways alike, and by port", async () => {
    const to = (subset, port = 80) => [{ subset, port }];
    await apply([
      route({
        portLevelSettings: [{ port: 80 }, { port: 9000, trafficType: "TCP" }],
        httpRoutes: [
          {
            name: "testers",
            match: [{ name: "header", port: 80, headers: { "x-tester": { exact: "yes" } } }],
            destination: to("v2"),
          },
          { name: "others", match: [{ name: "all", port: 80 }], destination: to("v1") },
        ],
        tcpRoutes: [{ name: "raw", match: [{ name: "all", port: 9000 }], destination: to("v2", 9000) }],
      }),
    ]);
    for (const [pod, options] of [
      [lab.client, HTTP],
      [VISITOR, { host: doors.east.address, port: 8080, headers: { host: "reviews.test" } }],
    ]) {
      await only(pod, { ...options, headers: { ...options.headers, "x-tester": "yes" } }, "west/reviews");
      await only(pod, options, "east/reviews");
    }
    await only(lab.client, TCP, "west/reviews");
    await remove([route()]);
  });

  test("serve a canary tenant on v2 and the rest on v1, until one change promotes it", async () => {
    const release = (version, spec) =>
      own("ReleaseGroup", version, { services: [{ service: "shop/reviews", labels: { version } }], ...spec });
    await apply([release("v1", { stage: "DEFAULT" }), release("v2", { tenants: ["globex"] })]);
    const as = (tenant) => ({ ...HTTP, headers: { "x-tenant-id": tenant } });
    for (const pod of [lab.client, neighbour]) {
      await only(pod, as("globex"), "west/reviews");
      await only(pod, as("initech"), "east/reviews");
      await only(pod, HTTP, "east/reviews");
    }
    await apply([release("v2", { stage: "PROMOTED" })]);
    await only(lab.client, as("initech"), "west/reviews");
  });
});

describe("a workspace's settings", () => {
  const setting = (spec) => own("WorkspaceSetting", "acme/store/default", spec);

  test("fail a cluster-local name over to another cluster, and back", async () => {
    const ratings = { host: "ratings.shop.svc.cluster.local", port: 80 };
    await apply([
      setting({ defaultEastWestGatewaySettings: [{ exposedServices: [{ serviceLabels: { failover: "yes" } }] }] }),
    ]);
    await only(neighbour, ratings, "east/reviews");
    await pods.east.fail();
    try {
      await only(neighbour, ratings, "west/reviews");
    } finally {
      await pods.east.recover();
    }
    await only(neighbour, ratings, "east/reviews");
  });

  test("leave the local name of a service that is the workspace's alone to the pods of other namespaces", async () => {
    const { east } = lab.clusters;
    const ratings = { host: "ratings.shop.svc.cluster.local", port: 80 };
    const stranger = await Pod.start(east, { name: "stranger", namespace: "default", host: 12, labels: {} });
    const hidden = own("GlobalService", "shop/ratings", { providers: ["east", "west"], visibility: "WORKSPACE" });
    await apply([hidden]);
    await becomes(async () => ({ isHidden: !(await stranger.admin("clusters")).includes("ratings.shop.via") }), {
      isHidden: true,
    });
    for (const each of [HTTP, TCP]) await only(stranger, { ...each, host: ratings.host }, "east/reviews");
    await pods.east.fail();
    try {
      await only(neighbour, ratings, "west/reviews");
    } finally {
      await pods.east.recover();
    }
    await only(stranger, ratings, "east/reviews");
    await remove([hidden]);
  });

  test("send a span with their tag to a collector", async () => {
    await apply([
      setting({ tracing: { provider: "otel", samplingPercentage: 100, tags: { team: "the-store-team" } } }),
    ]);
    await becomes(
      async () => {
        await curl(neighbour, "http://pages.shop.svc.cluster.local/");
        return { isTagged: (await curl(VISITOR, `http://${outside.address}:4318/`)).text.includes("the-store-team") };
      },
      { isTagged: true },
    );
  });

  test("keep shared hosts visible in the narrowest reachability, with a timeout and a circuit breaker", async () => {
    const resilience = { httpRequestTimeout: "7s", circuitBreakerSensitivity: "HIGH" };
    await apply([setting({ defaultTrafficSetting: { reachability: { mode: "NAMESPACE" }, resilience } })]);
    await becomes(async () => ({ seesPages: (await neighbour.admin("clusters")).includes("pages.shop.svc") }), {
      seesPages: false,
    });
    for (const pod of [neighbour, lab.client]) await only(pod, HTTP, "west/reviews");
    await becomes(
      async () => ({
        hasTimeout: (await lab.client.admin("config_dump?resource=dynamic_route_configs")).includes('"timeout": "7s"'),
      }),
      { hasTimeout: true },
    );
  });

  test("send outside calls to an egress gateway, which denies what it does not list", async () => {
    await apply([
      own("EgressGateway", "acme/store/east/exit", {
        ...onPods("shop", "exit"),
        authorization: [
          { from: { mode: "CUSTOM", serviceAccounts: ["web/client"] }, to: ["allowed.test", "*.wild.test"] },
        ],
      }),
      setting({}),
    ]);
    // With nothing else changing, so that istiod has the namespace's routes in its cache.
    await becomes(async () => ({ seesPages: (await neighbour.admin("clusters")).includes("pages.shop.svc") }), {
      seesPages: true,
    });
    await becomes(() => curl(neighbour, "http://denied.test/"), { status: 200 });
    await apply([setting({ defaultTrafficSetting: { egress: { host: "shop/exit.shop.svc.cluster.local" } } })]);
    await becomes(() => curl(neighbour, "http://denied.test/"), { status: 403 });
    for (const host of ["allowed.test", "any.wild.test"])
      await becomes(() => curl(neighbour, `http://${host}/`), { body: { pod: `outside/${host}` } });
    await becomes(() => curl(pods.east, "http://any.wild.test/"), { status: 403 });
    await apply([setting({})]);
    await becomes(() => curl(neighbour, "http://denied.test/"), { status: 200 });
  });
});

test("Envoy has rejected none of it", async () => {
  for (const pod of [lab.client, front, neighbour, ...[pods, doors, lab.gateways].flatMap(Object.values)])
    expect(await rejectedUpdates(pod), pod.netns).toEqual([]);
});
