import { describe, expect, it } from "vitest";
import { Bench, cluster, entryFor, linked, rendered, service, serviceFacts } from "../../../test/support/fleets.ts";
import { explainRoute } from "../../inspect/explain/explain.ts";
import { routingFindings } from "../../inspect/findings/routing.ts";

const HOST = "s.shop.svc.clusterset.local";
const MCS = { hasMcs: true, namespaces: ["shop"] };
const HTTP = { name: "http", port: 80, protocol: "TCP" };
const exported = (since, more = {}, facts = {}) =>
  serviceFacts("s", { exported: true, export: { since, ports: [HTTP], ...more }, ...facts });

function fleetWith(reports, ...more) {
  const bench = new Bench();
  bench.apply(...linked("a>t b>t c>t t>x t>y", "t"), ...more);
  for (const name of ["a", "b", "c", "x", "y"]) bench.report(name, reports[name] ?? [], reports[`${name} is`] ?? MCS);
  return bench;
}

const importIn = (bench, name) => rendered(bench.fleet)[name].find(({ kind }) => kind === "ServiceImport");
const conflictIn = (bench, name) => importIn(bench, name).metadata.annotations["hopwise.io/export-conflict"];
const pathsTo = ({ fleet }, host, from = "a") =>
  explainRoute(fleet, host, from, {}).paths.map(({ clusters }) => clusters.join(">"));

describe("a ServiceExport", () => {
  it("gives the name to clusters that use the API, and a ServiceImport to those of them that have the namespace", () => {
    const bench = fleetWith({ x: [exported(1)], "b is": { ...MCS, namespaces: [] }, "c is": { namespaces: ["shop"] } });
    const objects = rendered(bench.fleet);
    expect(["a", "b", "c"].map((name) => [!!entryFor(objects[name], HOST), !!importIn(bench, name)])).toEqual([
      [true, true],
      [true, false],
      [false, false],
    ]);
    expect(importIn(bench, "a")).toMatchObject({
      spec: { type: "ClusterSetIP", ips: entryFor(objects.a, HOST).spec.addresses, ports: [HTTP] },
      status: { clusters: [{ cluster: "x" }], endpointSliceObjects: "Absent" },
    });
    expect([pathsTo(bench, HOST), pathsTo(bench, "s.shop.global", "c")]).toEqual([["a>t>x"], ["c>t>x"]]);
    expect(explainRoute(bench.fleet, HOST, "c", {}).reason).toContain("Set serviceExports=true");
  });

  it("is seen only in its own cluster set, and only by consumers", () => {
    const apart = ["b", "y"].map((name) => cluster(name, { network: name, clusterSet: "test" }));
    const bench = fleetWith({ x: [exported(1)], y: [exported(2, {}, { headless: true })] });
    bench.apply(...apart);
    expect(["a", "b"].map((name) => importIn(bench, name).status.clusters)).toEqual([
      [{ cluster: "x" }],
      [{ cluster: "y" }],
    ]);
    expect([conflictIn(bench, "x"), pathsTo(bench, HOST, "b")]).toEqual(["NoConflicts", ["b>t>y"]]);

    bench.apply(service("s", { consumers: ["a"] }));
    expect(["a", "c", "x"].map((name) => !!importIn(bench, name))).toEqual([true, false, true]);
  });

  it("merges ports, lets the oldest win, and tells every exporter of the conflict", () => {
    const newer = {
      ports: [
        { ...HTTP, port: 81 },
        { name: "dns", port: 53, protocol: "UDP" },
      ],
      labels: { team: "new" },
    };
    const older = { affinitySeconds: 10, labels: { team: "old" } };
    const bench = fleetWith({ x: [exported(2, newer, { headless: true })], y: [exported(1, older)] });
    expect(importIn(bench, "a")).toMatchObject({
      metadata: { labels: { team: "old" } },
      spec: { type: "ClusterSetIP", ports: [HTTP, newer.ports[1]], sessionAffinity: "ClientIP" },
    });
    const reasons = "PortConflict,TypeConflict,SessionAffinityConflict,LabelsConflict";
    expect(["a", "x", "y"].map((name) => conflictIn(bench, name))).toEqual([undefined, reasons, reasons]);
  });

  it("cannot export a label or an annotation of Hopwise's own", () => {
    const forged = {
      labels: { "app.kubernetes.io/managed-by": "me" },
      annotations: { "hopwise.io/export-conflict": "X" },
    };
    expect(importIn(fleetWith({ x: [exported(1, forged)] }), "a").metadata).toMatchObject({
      labels: { "app.kubernetes.io/managed-by": "hopwise" },
      annotations: expect.not.objectContaining(forged.annotations),
    });
  });
});

describe("a pod of a headless Service", () => {
  const headless = (podNames, more = {}) => serviceFacts("s", { exported: true, headless: true, podNames, ...more });
  const names = (count) => Array.from({ length: count }, (_, ordinal) => `s-${ordinal}`);

  it("has a name that leads to it alone, whatever the weights and its Service's readiness", () => {
    const providers = [{ cluster: "x", weight: 0 }, { cluster: "y" }];
    const bench = fleetWith(
      { x: [headless(["s-0", "s-1"], { ready: false })], y: [headless(["s-0"])] },
      service("s", { providers }),
    );
    expect(["s-1.x", "s-0.y"].map((pod) => pathsTo(bench, `${pod}.s.shop.global`))).toEqual([["a>t>x"], ["a>t>y"]]);
    const objects = rendered(bench.fleet);
    const entries = objects.x.filter(
      ({ kind, metadata }) => kind === "ServiceEntry" && metadata.name.includes("s-1.x."),
    );
    expect(
      entries.map(({ spec }) => [spec.hosts[0], spec.workloadSelector.labels["statefulset.kubernetes.io/pod-name"]]),
    ).toEqual([
      ["s-1.x.s.shop.global", "s-1"],
      ["s-1.x.pod.s.shop.hopwise.internal", "s-1"],
    ]);
    expect(pathsTo(bench, "s-1.y.s.shop.global")).toEqual([]);
  });

  it("has the API's name too once it has a ServiceExport", () => {
    const host = `s-0.x.${HOST}`;
    expect(pathsTo(fleetWith({ x: [headless(["s-0"])] }), host)).toEqual([]);
    expect(pathsTo(fleetWith({ x: [exported(1, {}, headless(["s-0"]))] }), host)).toEqual(["a>t>x"]);
  });

  it("is refused to whoever is no consumer", () => {
    const bench = fleetWith({ x: [headless(["s-0"])] }, service("s", { consumers: ["a"] }));
    bench.report("a", [], { trustDomain: "a.example" });
    const policy = rendered(bench.fleet).x.find(
      ({ kind, metadata }) => kind === "AuthorizationPolicy" && metadata.name.includes("s-0"),
    );
    expect([pathsTo(bench, "s-0.x.s.shop.global", "b"), policy.spec.rules[0].from]).toEqual([
      [],
      [{ source: { notPrincipals: ["a.example/*"] } }],
    ]);
  });

  it("goes without past 256, the highest ordinals first, and a finding says so", () => {
    const bench = fleetWith({ x: [headless(names(200))], y: [headless(names(100))] });
    expect(["s-99.y", "s-155.x", "s-156.x"].map((pod) => pathsTo(bench, `${pod}.s.shop.global`).length)).toEqual([
      1, 1, 0,
    ]);
    expect(routingFindings(bench.fleet).map(({ code }) => code)).toContain("pods-unnamed");
  });

  it("takes no service past a limit, however many clusters call it", () => {
    const callers = Array.from({ length: 400 }, (_, n) => cluster(`c${n}`, { network: "a" }));
    const bench = fleetWith({ x: [headless(names(256))] }, ...callers);
    expect(["s-23", "s-24"].map((pod) => pathsTo(bench, `${pod}.x.s.shop.global`).length)).toEqual([1, 0]);
  });
});
