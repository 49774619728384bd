import { describe, expect, it } from "vitest";
import { policiesAdmit } from "../../../test/support/authorization.ts";
import { own, selecting } from "../../../test/support/teams.ts";
import * as make from "../../../test/support/traffic.ts";

const { CART, cartFacts, gateway, gatewayFacts, report, storeHub, webServer } = make;

const TOKENS = { authentication: { jwt: { issuer: "login", jwksUri: "https://login.test/keys" } } };
const TLS = { port: 443, tls: { mode: "SIMPLE", secretName: "site" } };

function doorWith(server, mapping?, ...more) {
  const hub = storeHub(gateway("IngressGateway", "door", { http: [webServer({ port: 80, ...server })] }), ...more);
  const ports = Object.entries({ ...mapping, 15443: 15443 }).map(([number, targetPort]) => ({
    name: `tcp-${number}`,
    number: Number(number),
    targetPort,
    protocol: "TCP",
  }));
  if (mapping) report(hub, "p", cartFacts(["blue"]), gatewayFacts("door", { ports, serviceAccounts: ["door"] }));
  const policies = hub.objects("p", "AuthorizationPolicy").filter(({ metadata }) => metadata.namespace === "edge");
  const meshName = hub
    .objects("p", "Gateway")
    .flatMap(({ spec }) => spec.servers.flatMap(({ hosts }) => hosts))
    .find((host) => host.startsWith("./*."));
  return {
    admits: (call, principal = "") => policiesAdmit(policies, { app: "door" }, principal, call),
    fromMesh: { port: 15443, sni: meshName.replace("./*", "outbound_.80_._"), host: "store.test" },
    filters: hub.objects("p", "EnvoyFilter"),
  };
}

describe("a server that asks for tokens", () => {
  it("closes no other server of its pods, on another port or by another name", () => {
    const { admits } = doorWith({ ...TOKENS, ...TLS }, { 443: 8443 });
    const others = [{ port: 5432 }, { port: 8443, sni: "db.test" }, { port: 15443, sni: "outbound_.80_._.x.local" }];
    expect(others.map((call) => admits(call))).toEqual([true, true, true]);
  });

  it.each([
    ["plain", {}, { port: 9080 }],
    ["TLS", TLS, { port: 9443, sni: "store.test" }],
  ])("is guarded where its Service leads, and for the mesh: %s", (_, server, call) => {
    const { admits, fromMesh, filters } = doorWith({ ...TOKENS, ...server }, { 80: 9080, 443: 9443 });
    for (const each of [{ ...call, host: "store.test" }, fromMesh])
      expect([admits(each), admits({ ...each, issuer: "login" })]).toEqual([false, true]);
    expect(filters).toEqual([]);
  });

  it("guards the usual ports where no edge has reported, and refuses its requests on any other", () => {
    const { admits, filters } = doorWith(TOKENS);
    expect([80, 8080].map((port) => admits({ port, host: "store.test" }))).toEqual([false, false]);
    expect(admits({ port: 5432 })).toBe(true);
    const [{ rbac }] = Object.values(filters[0].spec.configPatches[1].patch.value.typed_per_filter_config);
    expect(rbac.rules.policies["guarded-ports"].permissions.map((each) => each.destination_port)).toEqual([
      80, 8080, 15443,
    ]);
  });
});

it("a gateway that checks callers for a service closes no other server of its pods", () => {
  const settings = { authorization: { mode: "CUSTOM", serviceAccounts: ["front/web"] } };
  const { admits, fromMesh } = doorWith(
    {},
    { 80: 9080 },
    own("SecurityGroup", "acme/store/g", selecting("*/shop")),
    own("ServiceSecuritySetting", "acme/store/g/cart", { service: `shop/${CART}`, settings }),
  );
  expect([admits({ port: 9080, host: "store.test" }), admits({ port: 5432 })]).toEqual([false, true]);
  expect(["web", "other"].map((account) => admits(fromMesh, `a.example/ns/front/sa/${account}`))).toEqual([
    true,
    false,
  ]);
});
