import { LastResult, sortedUnique } from "#base";
import { accessKeyOf, CATCH_ALL_RELEASE, directObjects, gatewaysBy, gatewaysOf, hierarchyOf } from "#model";
import { hostSuffixOf, isOwn, isRootNamespace, namespacesIn, namesResource, outsideAddresses, placeOf } from "#model";
import { resourceAt, resourceOfRelease, resourcesOf, routeKeyOf, scopeOfKey, selects } from "#model";
import { workspaceOfAccessKey, type ConfigureRoute, type Fleet, type GatewayNode, type Pattern } from "#model";
import type { ReleaseKey, Resource, ResourceKey, Route, RouteKey, ServiceRoutes } from "#model";
import { bytesOf, objectsOfSetting, settle, type Setting } from "#istio";
import { Budget } from "../routing/budget.ts";
import { hasNamespace } from "../topology/presence.ts";
import type { Topology } from "../topology/topology.ts";
import { accessSettings } from "./access.ts";
import { configureGateway, meshHostsOf } from "./gateways.ts";
import { intrudes, isCommonGround } from "./intrusions.ts";
import { configureNamespaces } from "./namespaces.ts";
import { scalesFor } from "./scales.ts";

/** Most clusters get the very object that the one before got, and finding that out is all its cost. */
const STEPS_OF_A_LOOK = 100;
const STEPS_OF_AN_OBJECT = 150;
const BYTES_OF_A_STEP = 6;

export function configurationKeysOf(fleet: Fleet): ReleaseKey[] {
  const keysOf = (kind: "ExternalService" | "Workspace" | "OrganizationSetting"): ResourceKey[] =>
    Array.from(resourcesOf(fleet, kind).keys(), (name) => `${kind}/${name}` as const);
  return [
    CATCH_ALL_RELEASE,
    ...directObjects(fleet).keys(),
    ...gatewaysOf(fleet).map(({ key }) => key),
    ...keysOf("ExternalService"),
    ...keysOf("Workspace"),
    ...keysOf("Workspace").map(accessKeyOf),
    ...keysOf("OrganizationSetting"),
    ...keysOf("OrganizationSetting").map(accessKeyOf),
  ].sort();
}

/** What a resource asks of each cluster. It points at no other cluster, so it needs no order. */
export function configure(
  fleet: Fleet,
  topology: Topology,
  key: ReleaseKey,
  budget = new Budget(false),
): ServiceRoutes {
  const weigh = scalesFor(budget);
  // A workspace's objects for one cluster can be too many by themselves, so they are charged as they are made.
  const made = new Set<Setting>();
  const note = (setting: Setting): void => {
    for (const object of objectsOfSetting(key, setting))
      budget.spend(
        "steps",
        made.has(setting) ? STEPS_OF_A_LOOK : STEPS_OF_AN_OBJECT + bytesOf(object) / BYTES_OF_A_STEP,
      );
    made.add(setting);
  };
  const [known, shared] = [new LastResult<Setting | undefined>(), new LastResult<Route>()];
  const guarded = workspaceOfAccessKey(key);
  const access = guarded === undefined ? undefined : accessSettings(fleet, topology, guarded, note);
  const resource = namesResource(key) ? resourceAt(fleet, key) : undefined;
  if (key === CATCH_ALL_RELEASE) {
    const routeWith = (more?: { hasMcs: true }): Route => ({
      role: "configure",
      service: key,
      target: key,
      settings: [{ type: "catch-all", suffix: hostSuffixOf(fleet), ...more } as Setting],
    });
    const [plain, withMcs] = [routeWith(), routeWith({ hasMcs: true })];
    return new Map(
      Array.from(topology.members, ([name, { hasMcs }]) => [routeKeyOf(name, "set", key), hasMcs ? withMcs : plain]),
    );
  }
  const gateway = namesResource(key) ? gatewaysBy(fleet).key.get(key) : undefined;
  const routes = new Map<RouteKey, Route>();
  for (const cluster of topology.members.keys()) {
    const found =
      access?.(cluster) ??
      (resource
        ? settingsOf(fleet, topology, resourceOfRelease(key), resource, cluster, { known, note, gateway })
        : []);
    if (found.length === 0) continue;
    const own = configureRoute(fleet, key, cluster, found, gateway);
    const route = shared.of(key, own, () => own);
    weigh(route);
    routes.set(routeKeyOf(cluster, "set", key), route);
  }
  return routes;
}

export function configureRoute(
  fleet: Fleet,
  key: ReleaseKey,
  cluster: string,
  settings: readonly Setting[],
  gateway?: GatewayNode,
): ConfigureRoute {
  // What is still in a root namespace here is the organization's, or a privileged workspace's.
  const namespaces = settings.flatMap((each) => objectsOfSetting(key, each)).map(({ metadata }) => metadata.namespace);
  const meshWide = sortedUnique(namespaces).filter((namespace) => isRootNamespace(fleet, cluster, namespace));
  const serves = gateway ? meshHostsOf(fleet, gateway, cluster) : [];
  const route: ConfigureRoute = { role: "configure", service: key, target: key, settings };
  return meshWide.length + serves.length === 0
    ? route
    : { ...route, ...(meshWide.length > 0 && { meshWide }), ...(serves.length > 0 && { serves }) };
}

interface SettingsContext {
  readonly known: LastResult<Setting | undefined>;
  readonly note: (setting: Setting) => void;
  readonly gateway: GatewayNode | undefined;
}

function settingsOf(
  fleet: Fleet,
  topology: Topology,
  key: ResourceKey,
  resource: Resource,
  cluster: string,
  { known, note, gateway }: SettingsContext,
): Setting[] {
  const only = (given: Setting, place = ""): Setting[] =>
    [known.of(`${given.type} ${place}`, given, () => settle(key, given)) ?? []].flat();
  const addresses = (): { host: string; address: string | undefined }[] =>
    Array.from(outsideAddresses(fleet, key), ([host, address]) => ({ host, address }));
  const hierarchy = hierarchyOf(fleet);
  const isIn = (patterns: readonly Pattern[], namespace: string): boolean =>
    selects(patterns, cluster, namespace) && hasNamespace(fleet, cluster, namespace);
  const member = topology.members.get(cluster);
  if (!member || intrudes(fleet, resource, member)) return [];
  if (!isOwn(resource)) {
    const group = hierarchy.groupOf(placeOf(resource));
    return group?.isDirect && isIn(group.patterns, resource.metadata.namespace)
      ? only({
          type: "direct",
          object: resource,
          namespaces: namespacesIn(group.workspace.patterns, cluster),
          suffix: hostSuffixOf(fleet),
          addresses: addresses(),
        })
      : [];
  }
  switch (resource.kind) {
    case "ExternalService": {
      const { namespace = "" } = resource.metadata;
      const { patterns = [] } = hierarchy.ownerOf(cluster, namespace) ?? {};
      return isIn(patterns, namespace) && resource.spec.clusters?.includes(cluster) !== false
        ? only({
            type: "external",
            service: resource,
            namespaces: namespacesIn(patterns, cluster),
            addresses: addresses(),
          })
        : [];
    }
    case "Workspace": {
      const workspace = hierarchy.workspaces.get(scopeOfKey(key));
      if (!workspace) return [];
      return configureNamespaces(fleet, workspace, member).flatMap((asked) => {
        const settings = isCommonGround(workspace, member, asked.namespace) ? [] : only(asked, asked.namespace);
        settings.forEach(note);
        return settings;
      });
    }
    case "OrganizationSetting":
      return resource.spec.tracing
        ? only({ type: "tracing", namespace: member.rootNamespace, tracing: resource.spec.tracing })
        : [];
    default:
      return gateway && isIn(gateway.patterns, gateway.namespace)
        ? configureGateway(fleet, topology, gateway, cluster)
        : [];
  }
}
