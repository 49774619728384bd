import { expect, it } from "vitest";
import { cluster, fleetOf, hopsTo, linked, rendered, service } from "../../../test/support/fleets.ts";
import { PaperHub } from "../../../test/support/teams.ts";
import { explainRoute } from "../../inspect/explain/explain.ts";
import { allFindings } from "../../inspect/findings/all.ts";

const WIRE = "s.shop.hopwise.internal";

/** `addresses` are by cluster. A transit cluster's name starts with t. */
const documents = (arrows, addresses) => [
  ...linked(arrows).map((each) => {
    const { name } = each.metadata;
    const gateway = { addresses: addresses[name] ?? [`${name}.test`] };
    return each.kind === "Cluster" ? cluster(name, { network: name, transit: name[0] === "t", gateway }) : each;
  }),
  service("s", { providers: ["p"], consumers: ["a"] }),
];
const loopsIn = (fleet) => allFindings(fleet).filter(({ code }) => code === "address-loop");
const explain = (fleet) => explainRoute(fleet, "s.shop.global", "a", { offline: true });

it.each([
  ["its own address", "a>t t>p", { t: ["192.0.2.1"], p: ["192.0.2.1"] }],
  ["its own name, in other letters", "a>t t>p", { t: ["gw.test"], p: ["GW.test."] }],
  ["its own IPv6 address, written out", "a>t t>p", { t: ["2001:db8::1"], p: ["2001:0db8:0:0:0:0:0:1"] }],
  ["its own, as the next relay's", "a>t t>t2 t2>p", { t: ["10.0.0.1"], t2: ["10.0.0.1"] }],
  ["the public address of a relay before it", "a>t t>t2 t2>p", { t: ["192.0.2.1"], p: ["192.0.2.1"] }],
  ["a private one of such a relay that it reaches", "a>t t>t2 t2>t t2>p", { t: ["10.0.0.1"], p: ["10.0.0.1"] }],
])("gives a relay no route to %s, and says why", (_, arrows, addresses) => {
  const fleet = fleetOf(documents(arrows, addresses));
  expect(Object.values(rendered(fleet)).flat()).toEqual([]);
  expect(loopsIn(fleet)[0]).toMatchObject({ fix: expect.stringContaining("spec.gateway.addresses") });
  expect(explain(fleet)).toMatchObject({
    reachable: false,
    reason: expect.stringMatching(/is also that of t, so calls from t2? would loop/),
  });
});

it.each([
  ["another port", "a>t t>p", { t: ["192.0.2.1"], p: [{ address: "192.0.2.1", port: 25443 }] }],
  ["a private address that two networks each have", "a>t t>t2 t2>p", { t: ["10.0.0.1"], p: ["10.0.0.1"] }],
  ["the address of a cluster that does not relay", "a>t t>p", { a: ["192.0.2.1"], p: ["192.0.2.1"] }],
])("takes %s for no loop", (_, arrows, addresses) => {
  const fleet = fleetOf(documents(arrows, addresses));
  expect([explain(fleet).reachable, loopsIn(fleet)]).toEqual([true, []]);
});

it("keeps a hop's other addresses, and another relay's way to it", () => {
  const shared = { t: ["10.0.0.1"], p: ["10.0.0.1", "10.0.0.2"] };
  const objects = rendered(fleetOf(documents("a>t a>t2 t>p t2>p", shared)));
  expect([hopsTo(objects.t, WIRE), hopsTo(objects.t2, WIRE)]).toEqual([["10.0.0.2@0"], ["10.0.0.1@0", "10.0.0.2@0"]]);
});

it("goes by what edges discover too, also where the relay's addresses are declared", () => {
  const hub = new PaperHub(documents("a>t t>p", { p: ["192.0.2.1"] }));
  expect(hopsTo(hub.objects("t"), WIRE)).toEqual(["192.0.2.1@0"]);
  const gateway = { namespace: "istio-system", selector: { istio: "eastwestgateway" } };
  hub.report("t", { namespaces: [], gateway: { ...gateway, addresses: [{ address: "192.0.2.1", port: 15443 }] } });
  expect([hub.objects("t"), loopsIn(hub.fleet).length]).toEqual([[], 1]);
});
