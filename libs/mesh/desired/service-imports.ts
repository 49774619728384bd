import { clustersetHost, isServiceKey, parseServiceKey, routeKeyOf } from "#model";
import type { Fleet, Route, RouteKey, ServiceImport } from "#model";
import { settle } from "#istio";
import { mergeExports } from "../mcs/merge-exports.ts";
import type { Service } from "../routing/routable.ts";
import { consumersOf } from "../routing/service.ts";
import { hasNamespace } from "../topology/presence.ts";

/** A ServiceImport for each cluster that has the namespace, and that may call the service or exports it. */
export function importRoutes(fleet: Fleet, service: Service): [RouteKey, Route][] {
  if (!isServiceKey(service.key)) return [];
  const exporters = service.providers.filter(({ facts, withheldBy }) => facts?.export && withheldBy === undefined);
  const merged = mergeExports(
    exporters.flatMap(({ member, facts }) =>
      facts?.export ? [{ ...facts.export, cluster: member.name, isHeadless: facts.headless === true }] : [],
    ),
  );
  if (!merged) return [];
  const host = clustersetHost(service.key);
  const target = `import.${host}`;
  const address = merged.isHeadless ? undefined : service.hosts.find(({ name }) => name === host)?.vip;
  const routeOf = (given: ServiceImport): Route => {
    const setting = settle(service.key, { type: "service-import", ...given, address });
    return { role: "configure", service: service.key, target, settings: setting ? [setting] : [] };
  };
  const [ofCaller, ofExporter] = [routeOf({ ...merged, conflicts: undefined }), routeOf(merged)];
  const { namespace } = parseServiceKey(service.key);
  const callers = consumersOf(service).filter(({ name, hasMcs }) => hasMcs && hasNamespace(fleet, name, namespace));
  return [
    ...callers.map(({ name }): [RouteKey, Route] => [routeKeyOf(name, "set", target), ofCaller]),
    ...merged.clusters.map((name): [RouteKey, Route] => [routeKeyOf(name, "set", target), ofExporter]),
  ];
}
