import { listed, sortedUnique } from "#base";
import { completePort, GATEWAY_KINDS, isAmbiguous, isHttp, mixedPriorities, outsideTcpHostsOf } from "#model";
import { parseServiceKey, resourceKey, resourcesOf, selects, type Fleet, type Port, type Resource } from "#model";
import type { ServiceKey, ServiceRoute, ServiceRouteSpec, Weighted } from "#model";
import { matchesEveryCall, openCanaries, providingClusters, serviceRouteIn, serviceRoutesOf } from "#mesh";
import type { Review, UpgradeStep } from "./step.ts";

const CHECK_SHARES = "Check that the shares are the ones that you meant.";

const providerWeights: UpgradeStep = ({ fleet }) =>
  [...resourcesOf(fleet, "GlobalService").values()].flatMap((service) => {
    const { providers = [] } = service.spec;
    const mixed = new Set(mixedPriorities(providers).flat());
    if (mixed.size === 0) return [];
    const filled = providers.map((each) => (mixed.has(each) ? { ...each, weight: each.weight ?? 1 } : each));
    return {
      object: resourceKey(service),
      message:
        "A provider with no weight stood beside one with a weight. It got the weight 1, which is now written down.",
      fix: CHECK_SHARES,
      put: { ...service, spec: { ...service.spec, providers: filled } },
    };
  });

/** Gives the value itself where nothing in it is ambiguous. */
function withZeros(value: unknown, field = ""): unknown {
  if (typeof value !== "object" || value === null) return value;
  if (/^(subsets|destination|clusters)$/.test(field) && Array.isArray(value) && isAmbiguous(value as Weighted[]))
    return value.map((each: Weighted) => ({ ...each, weight: each.weight ?? 0 }));
  const entries = Object.entries(value).map(([name, part]): [string, unknown] => [name, withZeros(part, name)]);
  if (Object.values(value).every((part, index) => part === entries[index]?.[1])) return value;
  return Array.isArray(value) ? entries.map(([, part]) => part) : Object.fromEntries(entries);
}

const shareWeights: UpgradeStep = ({ fleet }) =>
  (["ServiceRoute", ...GATEWAY_KINDS] as const).flatMap((kind) =>
    [...resourcesOf(fleet, kind).values()].flatMap((resource) => {
      const put = withZeros(resource) as Resource;
      const message =
        "A share with no weight stood beside one with a weight. It got no calls, which is now written down as the weight 0.";
      return put === resource ? [] : { object: resourceKey(resource), message, fix: CHECK_SHARES, put };
    }),
  );

function routesIn(fleet: Fleet): { service: ServiceKey; route: ServiceRoute }[] {
  return [...serviceRoutesOf(fleet)].flatMap(([service, nodes]) =>
    nodes.map(({ resource }) => ({ service, route: resource })),
  );
}

function freeName({ httpRoutes = [], tcpRoutes = [] }: ServiceRouteSpec, wanted: string): string {
  let name = wanted;
  while ([...httpRoutes, ...tcpRoutes].some((each) => each.name === name)) name += "-2";
  return name;
}

/** Somebody may rely on a path being closed, so it is opened only by a decision. */
const unmatchedCalls: UpgradeStep = ({ fleet }) =>
  routesIn(fleet).flatMap(({ route }) => {
    const { portLevelSettings = [], httpRoutes = [] } = route.spec;
    const ports = portLevelSettings
      .map(({ port }) => port)
      .filter((port) => {
        const naming = httpRoutes.filter(({ match }) => !match?.length || match.some((each) => each.port === port));
        return (
          naming.length > 0 &&
          !naming.some(
            ({ match = [] }) => match.length === 0 || matchesEveryCall(match.filter((each) => each.port === port)),
          )
        );
      });
    if (ports.length === 0) return [];
    const name = freeName(route.spec, "unmatched");
    const refusing = { name, match: ports.map((port) => ({ name, port })), fault: { abort: { httpStatus: 404 } } };
    return {
      object: resourceKey(route),
      message: `Calls to port ${listed(ports.map(String))} that match none of its routes got a 404. The route ${name} keeps it so.`,
      fix: "Delete that route to give them the default one.",
      put: { ...route, spec: { ...route.spec, httpRoutes: [...httpRoutes, refusing] } },
    };
  });

function knownPorts(fleet: Fleet, service: ServiceKey): Port[] {
  const declared = resourcesOf(fleet, "GlobalService").get(service)?.spec.ports?.map(completePort) ?? [];
  const reported = [...(fleet.serviceFacts.get(service)?.values() ?? [])].flatMap(({ ports }) => ports);
  return [...new Map([...reported, ...declared].map((port) => [port.number, port])).values()].sort(
    (a, b) => a.number - b.number,
  );
}

/** The new routes go first, since one that matches on no port holds for every listed port. */
const unlistedPorts: UpgradeStep = ({ fleet }) =>
  routesIn(fleet).flatMap(({ service, route }) => {
    const { subsets = [], portLevelSettings = [], httpRoutes = [], tcpRoutes = [] } = route.spec;
    const left = knownPorts(fleet, service).filter(({ number }) =>
      portLevelSettings.every(({ port }) => port !== number),
    );
    if (subsets.length === 0 || portLevelSettings.length === 0 || left.length === 0) return [];
    const toAnyPod = (ports: readonly Port[]): NonNullable<ServiceRouteSpec["tcpRoutes"]> =>
      ports.map(({ number: port }) => {
        const name = freeName(route.spec, `any-pod-${port}`);
        return { name, match: [{ name, port }], destination: [{ port }] };
      });
    const [http, tcp] = [
      [...toAnyPod(left.filter(isHttp)), ...httpRoutes],
      [...toAnyPod(left.filter((each) => !isHttp(each))), ...tcpRoutes],
    ];
    const added = left.map((each) => ({
      port: each.number,
      trafficType: isHttp(each) ? ("HTTP" as const) : ("TCP" as const),
    }));
    const spec = {
      ...route.spec,
      portLevelSettings: [...portLevelSettings, ...added],
      ...(http.length > 0 && { httpRoutes: http }),
      ...(tcp.length > 0 && { tcpRoutes: tcp }),
    };
    return {
      object: resourceKey(route),
      message: `Calls to port ${listed(left.map(({ number }) => String(number)))} went to any pod, whatever the subsets' weights. The routes named any-pod keep it so.`,
      fix: "Delete those routes to send the calls by the weights.",
      put: { ...route, spec },
    };
  });

/** The first route for a service's name held for its shared hosts wherever no other did, whoever had written it. */
const foreignRoutes: UpgradeStep = ({ fleet }) =>
  [...serviceRoutesOf(fleet)].flatMap(([service, nodes]) => {
    if (providingClusters(fleet, service).length === 0) return [];
    const { namespace } = parseServiceKey(service);
    const clusters = sortedUnique(resourcesOf(fleet, "Cluster").keys());
    const formerIn = (cluster: string): unknown =>
      nodes.find(({ group }) => selects(group.patterns, cluster, namespace)) ?? nodes[0];
    return nodes.flatMap((node): Review[] => {
      const lost = clusters.filter(
        (cluster) => formerIn(cluster) === node && serviceRouteIn(fleet, service, cluster, true) !== node,
      );
      const message = `It steered calls from ${listed(lost)} to the shared service ${service}, which is not its workspace's alone. They follow the owner's ServiceRoute, or reach any pod.`;
      return lost.length > 0
        ? [{ object: node.key, message, fix: "If those calls need steering, the service's owner writes the route." }]
        : [];
    });
  });

const canaries: UpgradeStep = ({ fleet }) =>
  openCanaries(fleet).map(({ object, service, fix }) => ({
    object,
    message: `Other tenants' calls to ${service} still reach the canary's pods. Until it has a default, the group is refused when it is applied again.`,
    fix,
  }));

const outsideHosts: UpgradeStep = ({ fleet }) =>
  Array.from(outsideTcpHostsOf(fleet), ([object, hosts]) => ({
    object,
    message: `Calls to ${listed(hosts)} are told from others on the same TCP port by an address that the sidecar's DNS gives. They took every call to that port.`,
    fix: "Check that callers dial the name and have DNS capture, and declare any other host that they reach on that port.",
  }));

export const trafficSteps: readonly UpgradeStep[] = [
  providerWeights,
  shareWeights,
  unmatchedCalls,
  unlistedPorts,
  foreignRoutes,
  canaries,
  outsideHosts,
];
