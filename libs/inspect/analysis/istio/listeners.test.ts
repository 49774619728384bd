import { X509CertificateGenerator } from "@peculiar/x509";
import { KeyObject, webcrypto } from "node:crypto";
import { expect, it } from "vitest";
import { cluster, service as shared } from "../../../../test/support/fleets.ts";
import * as make from "../../../../test/support/istio-objects.ts";

const { describeTwins, findingsIn, found, gateway, object, plainServer, pods, server, service } = make;

const on = (number, protocol, hosts = ["a.test"], more = {}) => ({
  port: { number, name: `p${number}`, protocol },
  hosts,
  ...more,
});
const automatic = (host) => on(15443, "TLS", [host], { tls: { mode: "AUTO_PASSTHROUGH" } });
const second = (each, selector?) =>
  object("Gateway", "second", { selector: selector ?? { istio: "ingress" }, servers: [each] });
const balancer = (...ports) => service({}, { selector: { istio: "ingress" }, ports });
const REDIRECT = { tls: { httpsRedirect: true } };

async function pair(notAfter: string) {
  const algorithm = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
  const keys = await webcrypto.subtle.generateKey(algorithm, true, ["sign", "verify"]);
  const period = { notBefore: new Date(0), notAfter: new Date(notAfter) };
  const certificate = await X509CertificateGenerator.createSelfSigned(
    { ...period, keys, signingAlgorithm: algorithm },
    webcrypto,
  );
  return {
    "tls.crt": certificate.toString("pem"),
    "tls.key": KeyObject.from(keys.privateKey).export({ type: "pkcs8", format: "pem" }),
  };
}
const [GOOD, OLD] = await Promise.all([pair("2999-01-01"), pair("2001-01-01")]);
const secret = (stringData, path = "wild", more = {}) => object("Secret", path, undefined, { stringData, ...more });
const secure = gateway([server("SIMPLE")]);

// prettier-ignore
describeTwins([
  ["error port-conflict", "TCP beside HTTP", [gateway([on(8000, "HTTP")])], second(on(8000, "TCP")), second(on(8000, "GRPC", ["b.test"]))],
  ["error port-conflict", "TCP twice", [gateway([on(8000, "TCP")])], second(on(8000, "TCP", ["b.test"])), second(on(8000, "TCP", ["b.test"], { bind: "10.0.0.2" }))],
  ["error port-conflict", "plain text beside TLS", [secure], second(on(443, "HTTP")), second(on(443, "HTTP"), { istio: "inner" })],
  ["error port-conflict", "a narrower selector", [gateway([on(8000, "HTTP")])], second(on(8000, "TCP"), { istio: "ingress", zone: "a" }), second(on(8000, "TCP"), { zone: "a" })],
  ["error port-conflict", "two selectors of one pod", [gateway([on(8000, "HTTP")]), second(on(8000, "TCP"), { app: "cart" })], pods({ istio: "ingress" }), pods({})],
  ["error port-conflict", "a port and its target", [gateway([on(80, "HTTP")]), second(on(8080, "TCP"))], balancer({ port: 80, targetPort: 8080 }), balancer({ port: 80 }, { port: 8080 })],
  ["error passthrough-overlap", "a wildcard under another", [gateway([automatic("*.local")])], second(automatic("*.shop.svc.cluster.local")), second(automatic("*.global"))],
  ["error host-conflict", "passthrough for each namespace", [gateway([server("PASSTHROUGH", ["a/*"])])], second(server("PASSTHROUGH", ["a/*"])), second(server("PASSTHROUGH", ["b/*"]))],
  ["warning host-on-two-servers", "one host", [gateway([on(80, "HTTP")])], second(on(80, "HTTP", ["*/a.test"])), second(on(80, "HTTP", ["b.test"]))],
  ["warning host-on-two-servers", "a redirect for all", [gateway([plainServer()])], second(on(80, "HTTP", ["*"], REDIRECT)), second(plainServer())],
  ["warning port-not-on-service", "another port", [balancer({ port: 80, targetPort: 8080 })], gateway([on(81, "HTTP")]), gateway([on(8080, "HTTP")])],
  ["error reserved-port", "a server", [], gateway([on(15021, "HTTP")]), gateway([on(15022, "HTTP")])],
  ["error bad-credential", "expired", [secure], secret(OLD), secret(GOOD)],
  ["error bad-credential", "another's key", [secure], secret({ ...GOOD, "tls.key": OLD["tls.key"] }), secret({ cert: GOOD["tls.crt"], key: GOOD["tls.key"] })],
  ["error bad-credential", "no key", [secure], secret({ "tls.crt": GOOD["tls.crt"] }), secret({ "tls.crt": "", "tls.key": "" })],
  ["error bad-credential", "no PEM", [secure], secret({ "tls.crt": "ENC[a]", "tls.key": "ENC[b]" }), secret({ "tls.crt": "ENC[a]", "tls.key": "ENC[b]" }, "wild", { sops: {} })],
  ["error bad-credential", "no roots for clients", [gateway([server("MUTUAL")])], secret(GOOD), secret({ ...GOOD, "ca.crt": OLD["tls.crt"] })],
  ["warning unknown-credential", "beside the Gateway", [secure, pods({ istio: "ingress" }, {}, "door.edge")], secret(GOOD, "wild.shop"), secret(GOOD, "wild.edge")],
  ["info unknown-credential", "among other certificates", [secure], secret(GOOD, "other"), secret({ password: "x" }, "other")],
]);

it("holds a cluster's own Gateway against Hopwise's east-west one", () => {
  const fleet = [cluster("a"), cluster("z"), shared("cart", { providers: ["z"] })];
  const own = (host) =>
    object("Gateway", "all.istio-system", { selector: { istio: "eastwestgateway" }, servers: [automatic(host)] });
  expect(findingsIn([...fleet, own("*")])).toMatchObject([
    { code: "passthrough-overlap", object: "Gateway/istio-system/all" },
  ]);
  expect(found([...fleet, own("*.local")])).toEqual([]);
});

it("shows nothing of a Secret's data", () => {
  const findings = findingsIn([secure, secret({ "tls.crt": "hush", "tls.key": ["hush"] })]);
  expect(findings).toHaveLength(1);
  expect(JSON.stringify(findings)).not.toContain("hush");
});
