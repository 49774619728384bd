// What Istio's CRDs, its webhook or Envoy would refuse is refused at the hub, or rendered so that it fits.
import { expect, it } from "vitest";
import { own } from "../../../test/support/teams.ts";
import { CART, gateway, storeHub, webServer } from "../../../test/support/traffic.ts";
import { shareOf, variantOf } from "../../model/schema/hosts.ts";
import { authorizationPolicies } from "../security/authorization.ts";
import { sniOf, wireHostOf } from "../objects/wire.ts";

const door = (...http) => gateway("IngressGateway", "door", { http });
const routed = (more, rule = {}) =>
  door(webServer({ routing: { rules: [{ route: { host: CART }, ...rule }], ...more } }));
const matching = (match) => routed({}, { match: [match] });
const withClaimIn = (header) =>
  door(webServer({ authentication: { jwt: { issuer: "login", outputClaimToHeaders: [{ header, claim: "sub" }] } } }));
const retrying = (retryOn) =>
  own("TrafficSetting", "acme/store/g/s", { resilience: { httpRetries: { attempts: 1, retryOn } } });
const seeing = (host) => own("TrafficSetting", "acme/store/g/s", { reachability: { mode: "CUSTOM", hosts: [host] } });
const withKey = (key) =>
  door(webServer({ authentication: { jwt: { issuer: "login", jwks: JSON.stringify({ keys: [key] }) } } }));

it.each([
  ["a host to reach", seeing, "db/*.db.test", "db/orders", "NAMESPACE/HOST"],
  ["a key", withKey, { kty: "RSA", n: "AQAB", e: "AQAB" }, { kty: "RSA", n: "AQAB" }, "public keys"],
  ["a status code", retrying, "5xx, 429,511", "5xx,520", "retry conditions"],
  ["a CORS age", (maxAge) => routed({ corsPolicy: { maxAge } }), "1.5m", "1.5s", "whole seconds"],
  ["a CORS header", (name) => routed({ corsPolicy: { allowHeaders: [name] } }), "*", ":path", "allowHeaders"],
  ["a pseudo-header", (name) => matching({ headers: { [name]: { exact: "a" } } }), ":method", ":verb", "not a header"],
  ["a claim's header", withClaimIn, "x-user_id", "x-user.id", "outputClaimToHeaders"],
  [
    "a long expression",
    (regex) => matching({ uri: { regex } }),
    "é".repeat(512),
    "é".repeat(513),
    "regular expression",
  ],
])("takes %s only as Istio does", (_, resourceWith, good, bad, reason) => {
  const hub = storeHub(resourceWith(good));
  expect(hub.refusal([resourceWith(bad)])).toContain(reason);
});

it("spreads a gateway's denials over policies of at most 512 rules", () => {
  // Each rule can be failed in two ways, so seven of them make 128 denials, for outsiders and again for the mesh.
  const rules = [..."abcdefg"].map((sub) => ({ from: [{ jwt: { sub } }], to: [{ paths: [`/${sub}`] }] }));
  const policiesFor = (...names) =>
    storeHub(
      door(...names.map((name) => webServer({ name, hostname: `${name}.test`, authorization: { local: { rules } } }))),
    ).objects("p", "AuthorizationPolicy");
  const [{ metadata, spec }] = policiesFor("one");
  const parts = policiesFor("one", "two", "three");
  expect(parts.map((part) => part.spec.rules.length).sort()).toEqual([3 * spec.rules.length - 512, 512]);
  // No part is ever rewritten, so a rule that moves to another is in both until the old one is pruned.
  const later = policiesFor("first", "one", "two", "three");
  const names = [...parts, ...later].map((part) => part.metadata.name);
  expect(new Set(names).size).toBe(new Set([...parts, ...later].map((part) => JSON.stringify(part.spec))).size);
  for (const name of names) expect(name).toMatch(`${metadata.name}.part-`);
  for (const part of parts) expect(part.spec).toMatchObject({ action: "DENY", selector: spec.selector });
});

it("has a policy that allows nothing, but none that denies nothing", () => {
  const specs = (action) =>
    authorizationPolicies({ name: "a", namespace: "b" }, {}, action, []).map(({ spec }) => spec);
  expect([specs("ALLOW"), specs("DENY")]).toEqual([[{ action: "ALLOW", selector: {} }], []]);
});

it("keeps the SNI of a provider's share of a subset within a host name's length, and distinct", () => {
  const target = variantOf(`${"s".repeat(63)}.${"n".repeat(63)}`, "v".repeat(63));
  const providers = Array.from({ length: 63 }, (_, index) => "p".repeat(index + 1));
  const names = providers.map((provider) => sniOf(wireHostOf(shareOf(target, provider)), 65_535));
  expect(Math.max(...names.map(({ length }) => length))).toBe(253);
  expect(new Set(names).size).toBe(63);
});
