import { expect, it } from "vitest";
import { linked, network, RANGE, service, serviceFacts, valid } from "../../../test/support/fleets.ts";
import { own, PaperHub, selecting } from "../../../test/support/teams.ts";
import { recordInventory } from "./decide-fleet.ts";
import { decideChange } from "./decide-resources.ts";
import { guardLosses } from "./loss-guard.ts";

const PORTS = [{ number: 80 }, { number: 90 }];
const shared = (name, spec = {}) =>
  service(name, {
    providers: ["z"],
    consumers: ["a"],
    hosts: [`${name}.test`, `old.${name}.test`],
    ports: PORTS,
    ...spec,
  });
const subset = (name, weight) => ({ name, labels: { version: name }, weight });
const route = (...subsets) => own("ServiceRoute", "t/w/g/r", { service: "shop/s.shop.svc.cluster.local", subsets });
const outside = (...hosts) => own("ExternalService", "shop/db", { hosts, ports: [{ number: 5432 }] });
const gateway = (hostname) =>
  own("IngressGateway", "t/w/g/front", {
    workloadSelector: { namespace: "shop", labels: { app: "front" } },
    http: [
      { name: "web", port: 80, hostname, routing: { rules: [{ route: { host: "shop/s.shop.svc.cluster.local" } }] } },
    ],
  });

function fleet() {
  return new PaperHub([
    ...linked("a>z b>z"),
    ...["s", "s2", "s3"].map((name) => shared(name)),
    own("Tenant", "t"),
    own("Workspace", "t/w", selecting("*/shop")),
    own("TrafficGroup", "t/w/g", selecting("*/shop")),
    own("GatewayGroup", "t/w/g", selecting("*/shop")),
    route(subset("v1", 80), subset("v2", 20), subset("v0", 0)),
    outside("db.test", "replica.test"),
    gateway("www.test"),
  ]);
}

/** What the guard says that it cuts off. */
function verdict({ puts = [], ...rest }, hub = fleet()) {
  const request = { puts: valid(puts), ...rest };
  try {
    hub.decide((tx) => {
      decideChange(tx, hub.access(), request, RANGE);
      guardLosses(tx, hub.access(), request);
    });
    return "passes";
  } catch (error) {
    return /would cut off (.*)\. Nothing/.exec(error.message)?.[1] ?? error;
  }
}

const services = (...names) => names.map((name) => `GlobalService/shop/${name}`);
const byName = (...deletes) => ({ deletes, chosen: "by-name" });
const byFile = (...deletes) => ({ deletes, chosen: "wholesale" });

it.each([
  ["a host", { puts: [shared("s", { hosts: ["s.test"] })] }, "a from the host old.s.test of shop/s"],
  ["a port", { puts: [shared("s", { ports: PORTS.slice(0, 1) })] }, "a from the port 90 of shop/s"],
  ["some namespaces' sight", { puts: [shared("s", { visibility: "WORKSPACE" })] }, "a from shop/s in some namespaces"],
  ["a subset", { puts: [route(subset("v1", 100))] }, "the callers of the subset v2 of shop/s"],
  [
    "a gateway's host",
    { puts: [gateway("wwww.test")] },
    expect.stringContaining("the callers of the host www.test:80"),
  ],
  ["an outside host", { puts: [outside("db.test")] }, "the callers of the outside host replica.test:5432"],
  ["a service, as a rollback does", { deletes: services("s2") }, "a from shop/s2"],
  ["two services by file", byFile(...services("s2", "s3")), "a from shop/s2; a from shop/s3"],
  ["every service by name", byName(...services("s", "s2", "s3")), "a from shop/s; a from shop/s2; a from shop/s3"],
  ["callers by file", byFile("Cluster/a", "Cluster/b"), expect.stringMatching(/^a( and b)? from every service/)],
  ["every cluster by name", byName("Cluster/a", "Cluster/b", "Cluster/z"), expect.stringContaining("every service")],
  [
    "a gateway by cascade",
    { ...byName("GatewayGroup/t/w/g"), children: "delete" },
    expect.stringContaining("www.test"),
  ],
])("refuses to take away %s", (_, request, words) => expect(verdict(request)).toEqual(words));

it.each([
  [
    "a new host and port",
    { puts: [shared("s", { hosts: ["s.test", "old.s.test", "x.test"], ports: [...PORTS, { number: 1 }] })] },
  ],
  ["the removal of a drained subset", { puts: [route(subset("v1", 80), subset("v2", 20))] }],
  ["the draining of a subset", { puts: [route(subset("v1", 100), subset("v2", 0))] }],
  ["services by name", byName(...services("s2", "s3"))],
  ["one service with its route by file", byFile(...services("s"), "ServiceRoute/t/w/g/r")],
  ["a caller by name", byName("Cluster/a")],
  ["a gateway by name", byName("IngressGateway/t/w/g/front")],
  ["an outside service by name", byName("ExternalService/shop/db")],
])("lets %s pass", (_, request) => expect(verdict(request)).toBe("passes"));

it("lets a service that nobody can call be changed freely", () => {
  const hub = new PaperHub([...linked("a>z"), shared("s", { consumers: [] })]);
  expect(verdict({ puts: [shared("s", { consumers: [], hosts: ["other.test"] })] }, hub)).toBe("passes");
});

it("counts a service that goes with the only cluster that exports it", () => {
  const hub = new PaperHub(linked("a>z"));
  hub.report("z", { namespaces: [] }, [serviceFacts("s")]);
  expect(verdict(byName("Cluster/z"), hub)).toBe("a from shop/s");
});

it("guards the names of pods, for which no other provider can stand in", () => {
  const hub = new PaperHub([...linked("a>y a>z"), shared("s", { providers: ["y", "z"] })]);
  const services = [serviceFacts("s", { headless: true, podNames: ["s-0"] })];
  hub.decide((tx) => recordInventory(tx, "y", { cluster: { namespaces: [] }, services }, RANGE));
  expect(verdict({ puts: [network("a", "z")] }, hub)).toBe("a from the named pods in y of shop/s");
  expect(verdict({ puts: [network("a", "y")] }, hub)).toBe("passes");
});
