import { expect, it } from "vitest";
import * as make from "../../../../test/support/istio-objects.ts";

const { findingsIn, found, gateway, object, plainServer, routes, rule, server, tls, to } = make;

const serving = (more) => gateway([{ ...server("SIMPLE"), ...more }]);
const route = (more) => routes({ http: [{ ...to(), ...more }] });
const traffic = (trafficPolicy) => rule({ host: "pay.test", trafficPolicy });
const locality = (localityLbSetting) => traffic({ loadBalancer: { localityLbSetting }, outlierDetection: {} });
const WEB = { number: 80, name: "web", protocol: "HTTP" };
const entry = (spec) => object("ServiceEntry", "pay", { hosts: ["pay.test"], ports: [WEB], ...spec });
const policy = (spec) => object("AuthorizationPolicy", "guard", spec);
const access = (each) => policy({ rules: [each] });

// prettier-ignore
it.each([
  ["trafficPolicy.tls.mode", tls("ISTIO_MUTAL")],
  ["trafficPolicy.tls.mode", tls("istio_mutual")],
  ["trafficPolicy.tls", tls("MUTUAL", "pay.test")],
  ["trafficPolicy.tls", traffic({ tls: { mode: "SIMPLE", credentialName: "a", caCertificates: "/a" } })],
  ["trafficPolicy.loadBalancer.simple", traffic({ loadBalancer: { simple: "ROUNDROBIN" } })],
  ["trafficPolicy.loadBalancer", traffic({ loadBalancer: { simple: "RANDOM", consistentHash: { useSourceIp: true } } })],
  ["trafficPolicy.loadBalancer.localityLbSetting.distribute", locality({ distribute: [{ from: "a/*", to: { "a/*": 90 } }] })],
  ["trafficPolicy.loadBalancer.localityLbSetting.failover", locality({ failover: [{ from: "a/1", to: "a/2" }] })],
  ["trafficPolicy.outlierDetection", traffic({ outlierDetection: { maxEjectionPercent: 101 } })],
  ["trafficPolicy.outlierDetection", traffic({ outlierDetection: { consecutiveLocalOriginFailures: 1 } })],
  ["trafficPolicy.portLevelSettings[0]", traffic({ portLevelSettings: [{ tls: { mode: "DISABLE" } }] })],
  ["host", rule({ host: "cart:80" })],
  ["mtls.mode", object("PeerAuthentication", "a", { mtls: { mode: "STRICK" } })],
  ["servers[0].tls.mode", serving({ tls: { mode: "SIMPEL", credentialName: "a" } })],
  ["servers[0].tls", serving({ tls: undefined })],
  ["servers[0].tls", serving({ tls: { mode: "SIMPLE" } })],
  ["servers[0].tls", serving({ tls: { mode: "ISTIO_MUTUAL", credentialName: "a" } })],
  ["servers[0].tls", serving({ port: WEB })],
  ["servers[0].tls.minProtocolVersion", serving({ tls: { mode: "PASSTHROUGH", minProtocolVersion: "TLSv1.2" } })],
  ["servers[0].port.protocol", gateway([{ ...plainServer(), port: { ...WEB, protocol: "HTPP" } }])],
  ["servers[0].hosts[0]", gateway([{ ...plainServer(), hosts: ["https://a.test"] }])],
  ["servers[0].hosts[0]", gateway([{ ...plainServer(), hosts: ["shop"] }])],
  ["servers[1].port.name", gateway([plainServer(), { ...plainServer(), port: { ...WEB, number: 81, name: "http" } }])],
  ["hosts[0]", routes({ hosts: ["*"] })],
  ["hosts[1]", routes({ hosts: ["*.test", "a.test"] })],
  ["hosts", routes({ hosts: [], gateways: ["front"] })],
  ["http[0].timeout", route({ timeout: "5" })],
  ["http[0].match[0].uri.regex", route({ match: [{ uri: { regex: "^/(?!a)" } }] })],
  ["http[0].route", route({ route: [...to().route, ...to().route] })],
  ["http[0].retries", route({ retries: { perTryTimeout: "1s" } })],
  ["http[0].retries.retryOn", route({ retries: { attempts: 1, retryOn: "5xx, reset" } })],
  ["http[0].fault.abort", route({ fault: { abort: { percentage: { value: 5 } } } })],
  ["http[0].rewrite", route({ route: undefined, redirect: { uri: "/a" }, rewrite: { uri: "/b" } })],
  ["exportTo", routes({ exportTo: ["*", "."] })],
  ["hosts[0]", entry({ hosts: ["*.test"], resolution: "DNS" })],
  ["hosts[0]", entry({ hosts: ["192.0.2.1"] })],
  ["resolution", entry({ resolution: "dns" })],
  ["addresses[0]", entry({ addresses: ["db.test"] })],
  ["endpoints", entry({ endpoints: [{ address: "192.0.2.1" }] })],
  ["endpoints[0].address", entry({ resolution: "STATIC", endpoints: [{ address: "db.test" }] })],
  ["ports[1].number", entry({ ports: [WEB, { ...WEB, name: "other" }] })],
  ["egress[0].hosts[0]", object("Sidecar", "a", { egress: [{ hosts: ["pay.test"] }] })],
  ["configPatches[0].applyTo", object("EnvoyFilter", "a", { configPatches: [{ applyTo: "HTTPFILTER" }] })],
  ["jwtRules[0]", object("RequestAuthentication", "a", { jwtRules: [{ audiences: ["a"] }] })],
  ["action", policy({ action: "Deny", rules: [{}] })],
  ["rules", policy({ action: "DENY" })],
  ["provider", policy({ action: "CUSTOM", rules: [{}] })],
  ["selector", policy({ selector: { matchLabels: { a: "b" } }, targetRefs: [{ kind: "Service", name: "a" }] })],
  ["rules[0].from", access({ from: [{ source: {} }] })],
  ["rules[0].from[0].source.notIpBlocks", access({ from: [{ source: { notIpBlocks: ["10.0.0.0/33"] } }] })],
  ["rules[0].when[0].key", access({ when: [{ key: "request.header[a]", values: ["b"] }] })],
])("Istio refuses spec.%s", (field, wrong) => {
  const errors = findingsIn([wrong]).filter(({ severity }) => severity === "error");
  expect(errors).toMatchObject([{ code: "invalid-object", message: expect.stringContaining(` spec.${field}: `) }]);
});

it.each([
  ["upper case in a host and a subset", routes({ hosts: ["Shop.Test"], http: [to("V1", "Cart")] })],
  ["a variable for a host", gateway([{ ...plainServer(), hosts: ["${SHOP_HOST}"] }])],
  ["a Gateway with no selector", object("Gateway", "a", { servers: [plainServer()] })],
  ["a server on a socket", gateway([{ ...plainServer(), bind: "unix:///a", port: { ...WEB, number: 0 } }])],
  ["jwks_uri", object("RequestAuthentication", "a", { jwtRules: [{ jwks_uri: "https://a.test/keys" }] })],
])("Istio takes %s", (_, sound) => expect(found([sound])).toEqual([]));
