import { describe, expect, it } from "vitest";
import { cluster, linked, network, service, serviceFacts } from "../../../test/support/fleets.ts";
import { direct, istio, own, PaperHub, selecting } from "../../../test/support/teams.ts";
import * as make from "../../../test/support/traffic.ts";
import { diagnosesOf, surveyFleet } from "./fleet.ts";

const {
  CART,
  cartFacts,
  cartRoute,
  gateway,
  gatewayFacts,
  releaseGroup,
  report,
  storeHub,
  storeSetting,
  version,
  webServer,
} = make;

/** A hub on which `a` calls, after `z` has reported these Services. */
function plain(resources, ...services) {
  const hub = new PaperHub([...linked("a>z z>a"), ...resources]);
  if (services.length > 0) hub.report("z", { namespaces: ["shop"] }, services);
  return hub;
}

/** The store's hub, after `p` has reported these Services. */
function store(resources, ...services) {
  const hub = storeHub(...resources);
  report(hub, "p", ...services);
  return hub;
}

const cart = (spec) => service("cart", { providers: ["z"], ...spec });
const door = (server = {}, more = {}) => gateway("IngressGateway", "door", { http: [webServer(server)], ...more });
const limited = {
  rateLimiting: {
    settings: { rules: [{ dimensions: [{ header: { name: "x-user" } }], limit: { requestsPerUnit: 1, unit: "DAY" } }] },
  },
};
const inOrganization = (resource, organization) => ({ ...resource, metadata: { ...resource.metadata, organization } });

/** Each makes a hub with the fault, or with it mended. */
const TWINS = {
  "unknown-network": (bad) => plain([network("x", bad ? "nowhere" : "a")]),
  "unknown-cluster": (bad) => plain([cart({ providers: ["z", bad ? "b" : "a"] })]),
  "no-gateway-address": (bad) => plain([cluster("t", { transit: true, ...(bad && { gateway: undefined }) })]),
  "no-path": (bad) =>
    plain([network("x", ...(bad ? [] : ["z"])), cluster("x", { network: "x" }), cart({ consumers: ["x"] })]),
  "no-host": (bad) => plain([cart({ hosts: [bad ? "till.shop.global" : "cart.shop.global"] })], serviceFacts("till")),
  "no-provider": (bad) => plain([cart(bad && { providers: undefined })]),
  "no-ports": (bad) => plain([cart(bad && { ports: undefined })]),
  "reserved-port": (bad) =>
    plain(
      [],
      serviceFacts("cart", { ports: [{ name: "a", number: 15021, targetPort: 80, protocol: bad ? "GRPC" : "TCP" }] }),
    ),
  "no-selector": (bad) => plain([cart(bad && { selector: undefined })]),
  "all-drained": (bad) => plain([cart({ providers: [{ cluster: "z", weight: bad ? 0 : 1 }] })]),
  withheld: (bad) =>
    plain([
      cart(),
      cluster("y", { namespaceScope: { scope: bad ? "LOCAL" : "GLOBAL" } }),
      service("till", { providers: ["y"] }),
    ]),
  unshareable: (bad) => plain([], serviceFacts("cart", bad ? { unshareable: "It selects no pods." } : {})),
  "provider-not-named": (bad) => plain([cart({ providers: [bad ? "a" : "z"] })], serviceFacts("cart")),
  headless: (bad) => plain([], serviceFacts("cart", bad ? { headless: true } : {})),
  waiting: (bad) => plain([own("Workspace", "acme/store", selecting(bad ? "b/shop" : "a/shop"))]),
  expired: (bad) => {
    const hub = plain([]);
    for (const event of ["clusterExpired", ...(bad ? [] : ["clusterReturned"])])
      hub.decide((tx) => tx.emit({ case: event, value: { cluster: "z" } }));
    return hub;
  },
  "not-enforced": (bad) => plain([cluster("y", bad ? { tokenTtl: "1h" } : {})]),
  "several-organizations": (bad) =>
    plain([
      inOrganization(own("OrganizationSetting", "all"), "one"),
      inOrganization(own("Tenant", "acme"), bad ? "other" : "one"),
    ]),
  "fails-closed": (bad) => storeHub(door({}, bad && { waf: { rules: ["SecRuleEngine On"] } })),
  "no-gateway": (bad) => store([door()], ...(bad ? [] : [gatewayFacts("door")])),
  "no-mesh-port": (bad) =>
    store([door()], gatewayFacts("door", bad && { ports: gatewayFacts("door").ports.slice(0, 1) })),
  "no-destination": (bad) => store([door()], gatewayFacts("door"), ...(bad ? [] : [cartFacts(["blue"])])),
  "no-rate-limiter": (bad) =>
    store(
      [door(limited)],
      gatewayFacts("door"),
      serviceFacts(bad ? "other" : "hopwise-ratelimit", { namespace: "hopwise-system", exported: false }),
    ),
  "needs-restart": (bad) => storeHub(door({}, { topology: { numTrustedProxies: bad ? 0 : 1 } })),
  "no-default-version": (bad) => {
    const hub = storeHub();
    hub.apply([
      own("TrafficGroup", "acme/store/g", selecting("p/shop")),
      releaseGroup("next", "green", { tenants: ["globex"] }),
      cartRoute({ subsets: [version("blue")] }),
    ]);
    report(hub, bad ? "q" : "p", cartFacts(["blue", "green"]));
    return hub;
  },
  "identity-unchecked": (bad) => plain([cart(bad && { serviceAccounts: undefined })]),
  "consumers-unenforced": (bad) =>
    plain([cluster("b", { trustDomain: bad ? "a.example" : "b.example" }), cart({ consumers: ["a"] })]),
  "direct-wins": (bad) =>
    storeHub(
      releaseGroup("now", "blue", { stage: "DEFAULT" }),
      own("IstioInternalGroup", "acme/store/own", direct("*/shop")),
      istio("DestinationRule", "acme/store/istioInternal/own", "shop/rule", { host: bad ? CART : "till" }),
    ),
  "sticky-until-gateway": (bad) =>
    store(
      [cartRoute({ subsets: [version("blue")], stickySession: { header: "x-user" } })],
      cartFacts(["blue"], { exported: bad }),
    ),
  "no-tracing-provider": (bad) => {
    const hub = storeHub(storeSetting({ tracing: { provider: "otel" } }));
    hub.report("p", { namespaces: ["shop"], tracingProviders: [bad ? "zipkin" : "otel"] });
    return hub;
  },
};

describe.each(Object.entries(TWINS))("%s", (code, hubWith) => {
  const codes = (isFaulty) => diagnosesOf(surveyFleet(hubWith(isFaulty).fleet)).map((each) => each.code);
  it("fires", () => expect(codes(true)).toContain(code));
  it("is silent once mended", () => expect(codes(false)).not.toContain(code));
});
