import * as make from "../../../../test/support/istio-objects.ts";

const { bound, describeTwins, entry, gateway, HTTP, mesh, object, peers, plainServer, pods, routes } = make;
const { rule, service, tls, to } = make;

const matching = (...matches) => routes({ http: matches.map((match) => ({ ...to(), match: [match].flat() })) });
const prefix = (text, more = {}) => ({ uri: { prefix: text }, ...more });
const BETA = { headers: { beta: { exact: "1" } } };
const byClaim = bound({ http: [{ ...to(), match: [{ headers: { "@request.auth.claims.group": { exact: "a" } } }] }] });
const tokens = (path) => object("RequestAuthentication", path, { jwtRules: [{ issuer: "a" }] });
const policy = (spec) => object("AuthorizationPolicy", "guard", spec);
const source = (fields) => policy({ rules: [{ from: [{ source: fields }] }] });
const operation = (fields, action = "ALLOW") => policy({ action, rules: [{ to: [{ operation: fields }] }] });
const sidecar = (path, labels?) =>
  object("Sidecar", path, { workloadSelector: labels && { labels }, egress: [{ hosts: ["./*"] }] });
const outside = (path, spec) =>
  object("ServiceEntry", path, {
    hosts: ["db.test"],
    resolution: "DNS",
    ports: [{ number: 5432, name: "db", protocol: "TCP" }],
    ...spec,
  });
const FAILOVER = { loadBalancer: { localityLbSetting: { failover: [{ from: "a", to: "b" }] } } };
const ROUND = { trafficPolicy: { loadBalancer: { simple: "ROUND_ROBIN" } } };
const ambient = (labels) => ({ ...object("Namespace", "default", {}), metadata: { name: "default", labels } });
const filter = (path, applyTo, operation, anchor?, more = {}) => {
  const match = { listener: { filterChain: { filter: { subFilter: { name: anchor } } } } };
  return object("EnvoyFilter", path, {
    configPatches: [{ applyTo, match, patch: { operation, value: { name: path } } }],
    ...more,
  });
};
const ROUTER = "envoy.filters.http.router";

// prettier-ignore
describeTwins([
  ["warning unreachable-route", "under a wider prefix", [], matching(prefix("/a"), prefix("/a/b")), matching(prefix("/a/b"), prefix("/a"))],
  ["warning unreachable-route", "after one for all", [], matching([], BETA), matching(BETA, [])],
  ["warning unreachable-route", "with more conditions", [], matching(prefix("/"), prefix("/a", BETA)), matching(prefix("/", BETA), prefix("/a"))],
  ["warning unreachable-route", "in any case", [], matching(prefix("/a", { ignoreUriCase: true }), prefix("/a")), matching(prefix("/a"), prefix("/a", { ignoreUriCase: true }))],
  ["info unreachable-route", "one match of two", [], matching(BETA, [BETA, prefix("/a")]), matching(BETA, prefix("/a"))],
  ["warning claim-without-token", "at other pods", [gateway([plainServer()]), pods({ istio: "ingress" }), byClaim], tokens("a.other"), tokens("a.istio-system")],
  ["warning no-trusted-root", "a private name", [], tls("SIMPLE"), tls("SIMPLE", "pay.test")],
  ["info credential-for-gateways", "no selector", [], rule({ trafficPolicy: { tls: { mode: "MUTUAL", credentialName: "a" } } }), rule({ workloadSelector: { matchLabels: { app: "a" } }, trafficPolicy: { tls: { mode: "MUTUAL", credentialName: "a" } } })],
  ["warning failover-without-detection", "no detection", [], rule({ trafficPolicy: FAILOVER }), rule({ trafficPolicy: { ...FAILOVER, outlierDetection: {} } })],
  ["warning rule-conflict", "two policies", [rule(ROUND)], rule(ROUND, "second"), rule({ subsets: [{ name: "a" }] }, "second")],
  ["warning tcp-without-address", "by DNS", [], outside("db", {}), outside("db", { addresses: ["240.2.0.1"] })],
  ["warning tcp-without-address", "without DNS capture", [outside("db", {})], mesh({}), mesh({ defaultConfig: { proxyMetadata: { ISTIO_META_DNS_CAPTURE: "true" } } })],
  ["error undialable-address", "multicast", [], outside("db", { addresses: ["224.0.0.5"] }), outside("db", { addresses: ["240.2.0.1"] })],
  ["error reserved-port", "an entry", [], entry({ number: 15021, protocol: "HTTP" }), entry({ number: 15021, protocol: "TLS" })],
  ["error reserved-port", "a Service", [], service({ ...HTTP, port: 15090 }), service({ name: "http-envoy", port: 15090 })],
  ["warning protocol-conflict", "two entries", [outside("db", { addresses: ["240.2.0.1"] })], outside("web", { ports: [{ number: 5432, name: "a", protocol: "HTTP" }] }), outside("web", { ports: [{ number: 80, name: "a", protocol: "HTTP" }] })],
  ["warning protocol-conflict", "one port of the pods", [pods({})], service(HTTP, { ports: [HTTP, { name: "tcp", port: 8080 }] }), service(HTTP, { ports: [HTTP, { name: "tcp", port: 8080, protocol: "UDP" }] })],
  ["error selector-conflict", "two for a namespace", [sidecar("a")], sidecar("b"), sidecar("b", { app: "cart" })],
  ["error selector-conflict", "two for a pod", [sidecar("a", { app: "cart" }), sidecar("b", { tier: "web" })], pods({ tier: "web" }), pods({})],
  ["error selector-conflict", "two modes", [peers("STRICT")], peers("PERMISSIVE", "other"), peers("PERMISSIVE", "all.other")],
  ["warning policy-without-effect", "ambient pods", [sidecar("a")], ambient({ "istio.io/dataplane-mode": "ambient" }), ambient({})],
  ["warning policy-without-effect", "a waypoint", [policy({ selector: { matchLabels: { app: "cart" } } })], pods({ "gateway.istio.io/managed": "istio.io-mesh-controller" }), pods({})],
  ["warning value-never-matches", "a whole SPIFFE ID", [], source({ principals: ["spiffe://a/ns/b/sa/c"] }), source({ principals: ["a/ns/b/*"] })],
  ["warning value-never-matches", "a star inside", [], operation({ notPaths: ["/a/*/b"] }), operation({ notPaths: ["/a/{*}/b"] })],
  ["warning value-never-matches", "a star in a prefix", [], matching(prefix("/api/*")), matching(prefix("/api/"))],
  ["warning identity-without-mtls", "turned off", [source({ namespaces: ["a"] })], peers("DISABLE"), peers("STRICT")],
  ["warning deny-closes-tcp", "beside a TCP port", [service({ name: "tcp", port: 5432 })], operation({ methods: ["POST"] }, "DENY"), operation({ methods: ["POST"], ports: ["80"] }, "DENY")],
  ["info deny-closes-tcp", "with ports unknown", [operation({ methods: ["POST"] }, "DENY")], pods({}), service(HTTP)],
  ["warning patch-ignored", "replacing a cluster", [], filter("a", "CLUSTER", "REPLACE"), filter("a", "CLUSTER", "MERGE")],
  ["warning patch-order", "no priority", [filter("a", "HTTP_FILTER", "INSERT_FIRST")], filter("b", "HTTP_FILTER", "INSERT_AFTER", "a"), filter("b", "HTTP_FILTER", "INSERT_AFTER", "a", { priority: 1 })],
  ["warning patch-order", "after the router", [], filter("a", "HTTP_FILTER", "INSERT_AFTER", ROUTER), filter("a", "HTTP_FILTER", "INSERT_BEFORE", ROUTER)],
  ["info deprecated-field", "a percentage", [], routes({ http: [{ ...to(), mirrorPercent: 5 }] }), routes({ http: [{ ...to(), mirrorPercentage: { value: 5 } }] })],
  ["warning unknown-field", "misplaced", [], routes({ http: [{ route: [{ destination: { host: "cart", weight: 5 } }] }] }), routes({ http: [{ route: [{ destination: { host: "Cart" }, weight: 5 }] }] })],
]);
