import { groupBy, isRecord, listed, sameData, sortedUnique } from "#base";
import {
  GATEWAY_KINDS,
  gatewaysOf,
  organizationSettingOf,
  resourceKey,
  resourcesOf,
  type Fleet,
  type PodPolicy,
} from "#model";
import type { Resource } from "#model";
import { allHomes, closuresAt, clustersAssumedClosed, clustersWith, guardsIn, hasSecurity, settingsIn } from "#mesh";
import { tlsModesIn, topologyOf, unenforcedFor, type OwnedNamespace, type Topology } from "#mesh";
import type { Review, UpgradeStep } from "./step.ts";

/** Access policy that fell open. What admitted all by an empty list is kept; what leaked is closed, and named. */
export const policyStep: UpgradeStep = ({ fleet }) => {
  const topology = topologyOf(fleet);
  const homes = hasSecurity(fleet) ? allHomes(fleet, topology) : [];
  const places = homes.map((home) => ({ home, guards: guardsIn(fleet, topology, home) }));
  return [
    ...emptyLists(fleet),
    ...outboundPolicies(fleet, topology),
    ...lostCallers(places),
    ...ownerless(fleet, homes),
    ...closedRoutes(fleet),
    ...unknownGateways(fleet, topology, places),
  ];
};

interface Guarded {
  readonly home: OwnedNamespace;
  readonly guards: readonly PodPolicy[];
}

function emptyLists(fleet: Fleet): Review[] {
  const gateways = GATEWAY_KINDS.flatMap((kind): Resource[] => [...resourcesOf(fleet, kind).values()]);
  return [...settingsIn(fleet), ...gateways].flatMap((resource) => {
    const spec = spelledOut(resource.spec, "spec");
    if (sameData(spec, resource.spec)) return [];
    return {
      object: resourceKey(resource),
      message:
        "An empty list in its rules admitted all, and would admit nobody. It was rewritten to go on admitting all.",
      fix: "If that was never meant, list who may call.",
      put: { ...resource, spec } as Resource,
    };
  });
}

function spelledOut(value: unknown, field: string): unknown {
  if (Array.isArray(value)) return value.map((each) => spelledOut(each, field));
  if (!isRecord(value)) return value;
  const without = (record: object, ...keys: string[]): Record<string, unknown> =>
    Object.fromEntries(Object.entries(record).filter(([key, each]) => !keys.includes(key) || !sameData(each, [])));
  if (field === "local" && Array.isArray(value.rules))
    return { ...value, rules: value.rules.map((rule: object) => without(rule, "from", "to")) };
  const inner = Object.fromEntries(Object.entries(value).map(([key, each]) => [key, spelledOut(each, key)]));
  if (field !== "authorization" || value.mode !== "RULES") return inner;
  const rules = without(isRecord(value.rules) ? value.rules : {}, "allow");
  if (rules.denyAll === true) return inner;
  return { ...inner, rules: rules.allow ? rules : { deny: [], ...rules } };
}

function outboundPolicies(fleet: Fleet, topology: Topology): Review[] {
  return clustersAssumedClosed(fleet, topology).flatMap(({ name }) => {
    const cluster = resourcesOf(fleet, "Cluster").get(name);
    if (!cluster) return [];
    return {
      object: resourceKey(cluster),
      message: "Its namespaces with a `reachability` may call unknown hosts, so spec.registryOnly was set to false.",
      fix: "If the cluster's mesh-wide Sidecar has REGISTRY_ONLY, set it to true.",
      put: { ...cluster, spec: { ...cluster.spec, registryOnly: false } },
    };
  });
}

/** OPTIONAL would say what the default implied, but it would also lift a mesh's own STRICT. So it is not put. */
function lostCallers(places: readonly Guarded[]): Review[] {
  const guards = places.flatMap(({ home, guards }) => (home.workspace ? guards : []));
  const denying = guards.flatMap(({ gates, trafficMode }) =>
    gates.flatMap(({ key, needsCertificate }) => (needsCertificate && trafficMode !== "REQUIRED" ? [key] : [])),
  );
  const external = guards.flatMap(({ authorization }) => authorization.filter(({ spec }) => spec.external));
  return [
    ...sortedUnique(denying).map((object) => ({
      object,
      message: "Callers with no certificate got past its deny rules, and are refused.",
      fix: "Give them sidecars, or set authenticationSettings.trafficMode to OPTIONAL in this setting.",
    })),
    ...sortedUnique(external.map(({ key }) => key)).map((object) => ({
      object,
      message: "Its external authorizer was never asked, so callers in the same cluster got in. They are refused.",
      fix: "Remove authorization.http.external, and put the authorizer on a gateway's server.",
    })),
  ];
}

function ownerless(fleet: Fleet, homes: readonly OwnedNamespace[]): Review[] {
  const organization = organizationSettingOf(fleet);
  const services = sortedUnique(homes.flatMap(({ services = [] }) => services));
  if (!organization || services.length === 0) return [];
  const withheld = homes.flatMap(({ cluster, services = [] }) =>
    services.filter((service) => unenforcedFor(fleet, cluster, service)),
  );
  const more =
    withheld.length > 0 ? ` They cannot be enforced for ${listed(sortedUnique(withheld))}, which is not served.` : "";
  return [
    {
      object: resourceKey(organization),
      message: `Its security settings also hold for ${listed(services)}, with no workspace, where any caller got in.${more}`,
      fix: "Check their callers with `hopwise explain --as`. To give one other rules, put its namespace in a Workspace.",
    },
  ];
}

function closedRoutes(fleet: Fleet): Review[] {
  return gatewaysOf(fleet).flatMap((gateway) => {
    const closures = (gateway.isClosed ? [] : clustersWith(fleet, gateway.patterns, gateway.namespace)).flatMap(
      (cluster) => closuresAt(fleet, gateway, cluster),
    );
    return sortedUnique(closures.map(({ service, key, reason }) => `${service} unguarded, since ${key} ${reason}`)).map(
      (what) => ({
        object: gateway.key,
        message: `It served ${what}. Those routes are closed.`,
        fix: "Declare the service's selector in a GlobalService, or remove what cannot be enforced.",
      }),
    );
  });
}

function unknownGateways(fleet: Fleet, topology: Topology, places: readonly Guarded[]): Review[] {
  const widened = places.flatMap(({ home, guards: [whole] }) => {
    const hasRules =
      whole &&
      (whole.trafficMode === "REQUIRED" ||
        whole.gates.length + whole.authentication.length + whole.authorization.length > 0);
    return hasRules && !fleet.clusterFacts.has(home.cluster) && !tlsModesIn(fleet, topology, home) ? [home] : [];
  });
  return Array.from(
    groupBy(widened, ({ workspace }) => workspace?.key ?? ""),
    ([object, homes]) => ({
      object,
      message: `Its access rules hold for every pod of ${listed(homes.map(({ cluster, namespace }) => `${cluster}/${namespace}`))}, also for a gateway that Hopwise does not know of.`,
      fix: "If a gateway runs there, declare it as a Gateway, which needs no server, or run an edge in the cluster.",
    }),
  );
}
