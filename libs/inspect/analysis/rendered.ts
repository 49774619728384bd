import { directObjects, isServiceKey, resourcesOf, type Fleet, type Route } from "#model";
import { renderGateway, renderOwn } from "#istio";
import { serviceRoutesOf } from "#mesh";
import type { Diagnosis } from "./diagnosis.ts";
import { analyzedObjectOf, type AnalyzedObject } from "./istio/analyzed-object.ts";
import { checkObjects } from "./istio/check.ts";

/** The key of the resource to mend. */
function sourceOf(fleet: Fleet, route: Route): string {
  const releaseKey = (route.role === "configure" && route.source) || route.service;
  if (!isServiceKey(releaseKey)) return releaseKey;
  return (
    (route.role === "configure" && serviceRoutesOf(fleet).get(releaseKey)?.[0]?.key) || `GlobalService/${releaseKey}`
  );
}

function subjectsFrom(key: string, objects: readonly object[]): AnalyzedObject[] {
  return objects.map(analyzedObjectOf).flatMap((read) => (!read || read.mistakes ? [] : [{ ...read.value, key }]));
}

/** What else of Hopwise's a cluster's own objects may meet: the east-west Gateway, and the machines' entries. */
function backdropOf(fleet: Fleet, cluster: string, routes: readonly Route[]): AnalyzedObject[] {
  const pods = routes.flatMap((route) => ("gateway" in route ? [route.gateway] : []))[0];
  const gateway = pods ? renderGateway(pods).filter(({ kind }) => kind === "Gateway") : [];
  return [...subjectsFrom(`Cluster/${cluster}`, gateway), ...machinesIn(fleet, cluster)];
}

function machinesIn(fleet: Fleet, cluster?: string): AnalyzedObject[] {
  return [...resourcesOf(fleet, "MachineGroup")].flatMap(([name, { metadata, spec }]) => {
    if (!spec.clusters.some((home) => home.cluster === (cluster ?? home.cluster))) return [];
    const entry = { apiVersion: "networking.istio.io/v1", kind: "WorkloadEntry", spec: { labels: spec.labels } };
    return subjectsFrom(`MachineGroup/${name}`, [{ ...entry, metadata: { namespace: metadata.namespace } }]);
  });
}

/** By themselves, routes between clusters can have only one of the mistakes: plain HTTP on the port of HTTPS. */
function mayBeWrong(route: Route): boolean {
  return route.role === "configure" || route.ports.some(({ number }) => number === 443);
}

/**
 * Checks what each cluster would get, so that teams' settings and their own Istio objects are judged together, as Istio
 * will see them. `plain` objects name no cluster, and are taken to be in each.
 */
export function checkClusters(
  fleet: Fleet,
  byCluster: ReadonlyMap<string, readonly Route[]>,
  plain: readonly AnalyzedObject[],
): Diagnosis[] {
  const placed = new Set<string>();
  const found = [...byCluster].flatMap(([cluster, routes]) => {
    if (routes.length === 0 || (plain.length === 0 && !routes.some(mayBeWrong))) return [];
    const subjects = routes
      .filter(({ role }) => role === "configure" || role === "consume")
      .flatMap((route) => subjectsFrom(sourceOf(fleet, route), renderOwn(route)));
    for (const { key } of subjects) placed.add(key);
    const others = plain.length > 0 ? [...backdropOf(fleet, cluster, routes), ...plain] : [];
    return subjects.length > 0 || others.length > plain.length ? checkObjects([...subjects, ...others]) : [];
  });
  // These wait for a group or a cluster, and their mistakes are as well mended now.
  const waiting = [...directObjects(fleet)].flatMap(([key, each]) =>
    placed.has(key) ? [] : subjectsFrom(key, [each]),
  );
  return placed.size > 0 && waiting.length === 0
    ? found
    : [...found, ...checkObjects([...waiting, ...machinesIn(fleet), ...plain])];
}
