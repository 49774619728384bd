import { expect, it } from "vitest";
import {
  bound,
  bySni,
  describeTwins,
  entry,
  found,
  gateway,
  HTTP,
  map,
  mesh,
} from "../../../../test/support/istio-objects.ts";
import {
  object,
  peers,
  plainServer,
  pods,
  routes,
  rule,
  server,
  service,
} from "../../../../test/support/istio-objects.ts";
import { tls, to } from "../../../../test/support/istio-objects.ts";

const balancer = (annotations) => ({
  ...service({ name: "https", port: 443 }, { selector: { istio: "ingress" } }),
  metadata: { name: "lb", annotations },
});

const POOL = { connectionPool: { tcp: { maxConnections: 7 } } };
const V2 = { name: "v2", labels: { version: "v2" } };
const FAULT = { fault: { abort: { httpStatus: 500 } }, ...to() };
const OLD_MESH = object(
  "MeshPolicy",
  "default",
  { peers: [{ mtls: null }] },
  { apiVersion: "authentication.istio.io/v1alpha1" },
);
const exception = (port) =>
  peers("STRICT", "own", {
    selector: { matchLabels: { app: "cart" } },
    portLevelMtls: { [port]: { mode: "DISABLE" } },
  });

// prettier-ignore
const CASES = [
  ["error mtls-conflict", "plain text to a strict mesh", [peers("STRICT", "all.istio-system")], tls("DISABLE"), tls("ISTIO_MUTUAL")],
  ["error mtls-conflict", "a namespace overrides the mesh", [peers("STRICT", "all.istio-system"), tls("DISABLE")], peers("UNSET"), peers("PERMISSIVE")],
  ["error mtls-conflict", "mTLS to pods that turn it off", [tls("ISTIO_MUTUAL")], peers("DISABLE"), peers("DISABLE", "all.other")],
  ["error mtls-conflict", "an exception is for the pods' port", [service(HTTP), tls("DISABLE")], exception(80), exception(8080)],
  ["error mtls-conflict", "a wildcard", [peers("STRICT")], tls("DISABLE", "*.local"), tls("DISABLE", "*.test")],
  ["error mtls-conflict", "a subset", [peers("STRICT"), routes({ http: [to("v2")] })], rule({ subsets: [{ ...V2, trafficPolicy: { tls: { mode: "DISABLE" } } }] }), rule({ subsets: [V2] })],
  ["error mtls-conflict", "pods with no sidecar", [service(HTTP), tls("ISTIO_MUTUAL")], pods({ "sidecar.istio.io/inject": "false" }), pods({})],
  ["error mtls-conflict", "no mode, and no automatic mTLS", [peers("STRICT"), rule({ trafficPolicy: POOL })], mesh({ enableAutoMtls: false }), mesh({ enableAutoMtls: true })],
  ["error mtls-conflict", "no mode under a MeshPolicy", [OLD_MESH], rule({ trafficPolicy: POOL }), tls("ISTIO_MUTUAL")],
  ["info mtls-implicit", "no mode", [peers("STRICT")], rule({ trafficPolicy: POOL }), tls("ISTIO_MUTUAL")],
  ["warning subset-policy-unused", "mended by a route", [rule({ subsets: [{ ...V2, trafficPolicy: POOL }] })], routes({ http: [to()] }), routes({ http: [to("v2", "cart.default.svc.cluster.local")] })],
  ["warning subset-policy-unused", "mended by moving it up", [], rule({ subsets: [{ ...V2, trafficPolicy: POOL }] }), rule({ subsets: [V2], trafficPolicy: POOL })],
  ["error unknown-subset", "a typo", [rule({ subsets: [V2] })], routes({ http: [to("v3")] }), routes({ http: [to("v2")] })],
  ["warning empty-subset", "no such version", [service(HTTP), rule({ subsets: [V2] }), routes({ http: [to("v2")] })], pods({ version: "v1" }), pods({ version: "v2" })],
  ["warning gateway-skips-mesh-route", "mended by the subset", [routes({ http: [to("v2")] })], bound({ http: [to()] }), bound({ http: [to("v2")] })],
  ["warning gateway-skips-mesh-route", "in one object", [], routes({ gateways: ["mesh", "front"], http: [{ match: [{ gateways: ["front"] }], ...to() }, to("v2")] }), routes({ gateways: ["mesh", "front"], http: [to("v2")] })],
  ["warning https-to-http-port", "an entry", [], entry({ number: 443, protocol: "HTTP" }), entry({ number: 443, protocol: "HTTPS" })],
  ["warning https-to-http-port", "a Service", [], service({ name: "http-web", port: 443 }), service({ name: "https-web", port: 443 })],
  ["error double-tls", "mended by the protocol", [tls("SIMPLE", "pay.test")], entry({ number: 443, protocol: "HTTPS" }), entry({ number: 443, protocol: "HTTP" })],
  ["error double-tls", "a route that hands it plain text", [tls("SIMPLE", "pay.test"), entry({ number: 443, protocol: "HTTPS" })], bound({ tls: [{ ...bySni(), ...to(undefined, "pay.test") }] }), bound({ http: [to(undefined, "pay.test")] })],
  ["error tls-route-after-termination", "mended by the route", [gateway([server("SIMPLE")])], bound({ tls: [bySni()] }), bound({ http: [to()] })],
  ["error http-route-on-passthrough", "mended by the route", [gateway([server("PASSTHROUGH")])], bound({ http: [to()] }), bound({ tls: [bySni()] })],
  ["error http-route-on-passthrough", "beside a redirect", [bound({ http: [to()] })], gateway([plainServer({ httpsRedirect: true }), server("PASSTHROUGH")]), gateway([plainServer(), server("PASSTHROUGH")])],
  ["warning host-not-on-gateway", "another namespace's", [bound({ http: [to()] })], gateway([{ ...plainServer(), hosts: ["other/*"] }]), gateway([{ ...plainServer(), hosts: ["./*.test"] }])],
  ["warning shared-certificate", "mended by a certificate", [gateway([server("SIMPLE")])], gateway([server("SIMPLE", ["b.test"])], "second"), gateway([server("SIMPLE", ["b.test"], "own")], "second")],
  ["warning shared-certificate", "mended by other pods", [gateway([server("SIMPLE", ["b.test"])]), gateway([server("SIMPLE", ["*"], "own")], "rest")], gateway([server("SIMPLE", ["a.test"])], "second"), gateway([server("SIMPLE")], "second", "inner")],
  ["info sni-required", "named hosts", [], gateway([server("SIMPLE", ["*.test"])]), gateway([server("SIMPLE")])],
  ["warning sni-required", "an address", [], gateway([server("SIMPLE", ["192.0.2.1"])]), gateway([server("SIMPLE")])],
  ["warning sni-required", "a balancer that ends TLS", [balancer({ "service.beta.kubernetes.io/aws-load-balancer-ssl-cert": "arn" })], gateway([server("SIMPLE", ["a.test"])]), gateway([server("SIMPLE")])],
  ["error sni-outside-hosts", "a typo", [], bound({ tls: [bySni("shpo.test")] }), bound({ tls: [bySni()] })],
  ["error host-conflict", "two servers", [gateway([server("PASSTHROUGH", ["a.test"])])], gateway([server("PASSTHROUGH", ["a.test"])], "second"), gateway([server("PASSTHROUGH", ["b.test"])], "second")],
  ["error host-conflict", "two mesh routes", [routes({ exportTo: ["."] })], routes({ hosts: ["cart.default.svc.cluster.local"] }, "cart.other"), routes({ hosts: ["cart.default.svc.cluster.local"], exportTo: ["."] }, "cart.other")],
  ["warning fault-with-retries", "retries", [], routes({ http: [{ ...FAULT, retries: { attempts: 3 } }] }), routes({ http: [{ ...FAULT, retries: { attempts: 0 } }] })],
  ["warning fault-with-retries", "a timeout", [], routes({ http: [{ ...FAULT, timeout: "1s" }] }), routes({ http: [{ ...FAULT, match: [{ port: 80 }] }, { ...to(), timeout: "1s" }] })],
  ["warning http-route-without-http-port", "a TCP port", [routes({ http: [to()] })], service({ name: "tcp-web", port: 80 }), service({ name: "tcp-web", appProtocol: "http", port: 80 })],
  ["info protocol-undeclared", "any name", [routes({ http: [to()] })], service({ name: "web", port: 80 }), service(HTTP)],
  ["warning proxy-user-id", "the pod's user", [], pods({}, { securityContext: { runAsUser: 1337 }, containers: [{ name: "app" }] }), pods({}, { containers: [{ name: "istio-proxy", securityContext: { runAsUser: 1337 } }] })],
  ["warning nginx-http10", "set in another block", [], map({ a: "server { location /a { proxy_http_version 1.1; } location / { proxy_pass http://cart; } }" }), map({ a: "server { location / { proxy_pass http://cart; }\n# for Envoy\nproxy_http_version 1.1; }" })],
  ["warning citadel-drops-connections", "headless", [service(HTTP, { clusterIP: "None" })], pods({}, {}, "istio-citadel.istio-system"), pods({}, {}, "istiod.istio-system")],
  ["warning log-without-flags", "a format", [], mesh({ accessLogFormat: "%RESPONSE_CODE%" }), mesh({ accessLogFormat: "%RESPONSE_CODE% %RESPONSE_FLAGS%" })],
];

describeTwins(CASES);

it("takes the usual way through an egress gateway for sound", () => {
  const out = { match: [{ gateways: ["mesh"] }], ...to("pay", "egress.istio-system.svc.cluster.local") };
  const on = {
    match: [{ gateways: ["front"] }],
    route: [{ destination: { host: "pay.test", port: { number: 443 } } }],
  };
  const origin = { portLevelSettings: [{ port: { number: 443 }, tls: { mode: "SIMPLE" } }] };
  expect(
    found([
      entry({ number: 80, protocol: "HTTP" }, { number: 443, protocol: "HTTPS" }),
      gateway([server("ISTIO_MUTUAL", ["pay.test"])]),
      routes({ hosts: ["pay.test"], gateways: ["front", "mesh"], http: [out, on] }),
      rule({ host: "pay.test", trafficPolicy: origin }),
    ]),
  ).toEqual([]);
});
