import { listed, sortedUnique } from "#base";
import { asServiceKey, parseServiceKey } from "#model";
import { EAST_WEST_PORT, finding, gatewayKey, gatewaysOf, hasUsableHost, hierarchyOf, isOwn } from "#model";
import { isRelayable, isShared, localHost, namespacesIn, outsideAddresses, parseServiceReference } from "#model";
import { placeOf, resourceHasTrait, resourceKey, resourcesOf, serviceKey } from "#model";
import type { Finding, FindingCode, Fleet, GatewayNode } from "#model";
import type { KindWith, ReleaseGroup, Resource, ResourceNamed, ServiceKey, ServiceRoute } from "#model";
import { RATE_LIMITER } from "#istio";
import { clustersWith, directHostsOf, failoverClusters, gatewayServiceOf, hasReadyPods, isAssumedIn } from "#mesh";
import { isRendered, openCanaries, pinFindings, resolveGatewayHost } from "#mesh";
import { serviceRoutesOf, topologyOf, type Topology } from "#mesh";
import { failoverFindings, spreadFindings } from "./crossings.ts";
import { NO_ADDRESS_FIX } from "./routing.ts";

/** What keeps gateways, routes and settings from doing what they say. */
export function* trafficFindings(fleet: Fleet, resources: Iterable<Resource>): Generator<Finding> {
  let topology: Topology | undefined;
  for (const resource of resources) {
    for (const [host, address] of outsideAddresses(fleet, resourceKey(resource)))
      if (address === undefined)
        yield finding(
          "no-host",
          resourceKey(resource),
          `Its host ${host} got no address, so its TCP ports are left out.`,
          NO_ADDRESS_FIX,
        );
    if (!isOwn(resource)) continue;
    if (resource.kind === "ServiceRoute") yield* routeFindings(fleet, resource);
    else if (resource.kind === "ReleaseGroup") yield* releaseFindings(fleet, resource);
    else if (resourceHasTrait(resource, "defaults")) yield* settingFindings(fleet, resource);
    else if (resourceHasTrait(resource, "gateway")) {
      const gateway = gatewaysOf(fleet).find((each) => each.resource === resource && !each.isClosed);
      if (gateway)
        yield* [
          ...serverFindings(fleet, gateway),
          ...clusterFindings(fleet, (topology ??= topologyOf(fleet)), gateway),
        ];
    }
  }
}

function* serverFindings(fleet: Fleet, { key, servers, permits, topology, resource }: GatewayNode): Generator<Finding> {
  for (const server of servers) {
    const { field, role, hostname } = server;
    // The schema of a Tier1Gateway already says so.
    if (role === "transit" && !isRelayable(server) && resource.kind === "Gateway")
      yield finding(
        "fails-closed",
        key,
        `${field} is not relayed: a relay does not end TLS, so it cannot check, match or change a request.`,
        "Leave it one rule with a clusterDestination, and do the rest at the ingress gateway.",
      );
    if (!hasUsableHost(server))
      yield finding(
        "fails-closed",
        key,
        `${field} is not served: Istio takes no host without a dot.`,
        `Give the whole name, such as ${hostname}.example.com.`,
      );
    else if (role === "egress" && !isRendered(server))
      yield finding(
        "fails-closed",
        key,
        `${field} is not served: egress is for HTTP, to hosts with no wildcard.`,
        "Use an HTTP server whose destination has `tls`.",
      );
    const owner = role === "ingress" ? fleet.vips.get(hostname)?.service : undefined;
    if (owner !== undefined && owner !== gatewayKey(hostname))
      yield finding(
        "no-host",
        key,
        `Callers in the mesh get ${hostname} from a shared service, not from ${field}.`,
        "Give one of the two another host.",
      );
  }
  if (permits.some(({ to }) => to.some(({ host }) => host.regex !== undefined)))
    yield finding(
      "fails-closed",
      key,
      "An egress permit with a regular expression for its host admits nothing.",
      "Use `exact` or `prefix`.",
    );
  const unpatchable = [
    topology?.numTrustedProxies === 0 && '"numTrustedProxies": 0',
    topology?.forwardClientCertDetails === "SANITIZE" && '"forwardClientCertDetails": "SANITIZE"',
  ].filter(Boolean);
  if (unpatchable.length > 0) {
    const fix = `Annotate its pods with proxy.istio.io/config: '{"gatewayTopology": {${unpatchable.join(", ")}}}', which restarts them. Then remove the setting here.`;
    yield finding(
      "needs-restart",
      key,
      `The gateway takes ${listed(unpatchable as string[])} only when it starts, and Hopwise restarts no gateway.`,
      fix,
    );
  }
}

function* clusterFindings(fleet: Fleet, topology: Topology, gateway: GatewayNode): Generator<Finding> {
  const { key, namespace, patterns, servers } = gateway;
  const clusters = clustersWith(fleet, patterns, namespace).map((name) => ({
    name,
    front: gatewayServiceOf(fleet, gateway, name, EAST_WEST_PORT),
  }));
  const present = clusters.filter(({ name, front }) => front?.facts ?? isAssumedIn(fleet, patterns, name, namespace));
  function* where(
    test: (cluster: (typeof clusters)[number]) => unknown,
    code: FindingCode,
    say: (names: string) => string,
    fix: string,
  ): Generator<Finding> {
    const names = present.filter(test).map(({ name }) => name);
    if (names.length > 0) yield finding(code, key, say(listed(names)), fix);
  }
  if (present.length === 0) {
    yield finding(
      "no-gateway",
      key,
      `No cluster is known to have a Service for its pods in ${namespace}.`,
      "Deploy the gateway with a Service, and run an edge there; or name the cluster in its group.",
    );
  }
  const takesMesh =
    gateway.resource.kind === "EgressGateway" || servers.some(({ role }) => role === "ingress" || role === "egress");
  if (takesMesh) {
    yield* where(
      ({ front }) => front?.facts?.ports.every(({ number }) => number !== EAST_WEST_PORT),
      "no-mesh-port",
      (names) => `Callers in the mesh cannot reach it in ${names}: its Service has no port ${EAST_WEST_PORT}.`,
      `Add the port ${EAST_WEST_PORT}, named tls, to the Service.`,
    );
    yield* where(
      ({ front }) => !front,
      "no-gateway",
      (names) => `The name of its Service in ${names} is not known.`,
      "Run an edge there, or select its pods by a label `app` that is the Service's name.",
    );
  }
  const hosts = sortedUnique(servers.filter(({ role }) => role === "ingress").map(({ hostname }) => hostname));
  const providers = hosts
    .flatMap((host) => resolveGatewayHost(fleet, topology, host))
    .flatMap((service) => (service.hosts.length > 0 ? service.providers : []))
    .filter(({ member }) => present.some(({ name }) => name === member.name));
  yield* pinFindings(key, listed(hosts), providers, "Set spec.serviceAccounts to those of the gateway's pods.");
  const limiter = fleet.serviceFacts.get(serviceKey(RATE_LIMITER.namespace, RATE_LIMITER.name));
  if (servers.some(({ rateLimiting }) => rateLimiting?.settings))
    yield* where(
      ({ name, front }) => front?.facts && !limiter?.has(name),
      "no-rate-limiter",
      (names) => `Its rate limits have no service to count them in ${names}.`,
      "Install the edge's chart there with rateLimit.enabled=true.",
    );

  for (const server of servers.filter(isRendered)) {
    for (const { to } of server.rules) {
      if (!to || !("service" in to) || to.service.name === undefined) continue;
      const found = fleet.serviceFacts.get(serviceKey(to.service.namespace ?? "", to.service.name));
      const lacks = (cluster: string): boolean => {
        const ports = found?.get(cluster)?.ports;
        return !ports || (to.port === undefined ? ports.length !== 1 : ports.every(({ number }) => number !== to.port));
      };
      const what = `${to.service.host} with ${to.port === undefined ? "just one port" : `port ${to.port}`}`;
      yield* where(
        ({ name, front }) => front?.facts && lacks(name),
        "no-destination",
        (names) => `${server.field} leads to ${what}, and there is none in ${names}.`,
        "Correct the host, or give the Service's port.",
      );
    }
    const from = present.map(({ name }) => name);
    yield* spreadFindings(fleet, gateway, server, from);
  }
}

function* routeFindings(fleet: Fleet, resource: ServiceRoute): Generator<Finding> {
  const object = resourceKey(resource);
  if (!hierarchyOf(fleet).groupOf(placeOf(resource))) return;
  const [service] = [...serviceRoutesOf(fleet)].find(([, nodes]) => nodes.some(({ key }) => key === object)) ?? [];
  const { spec } = resource;
  if (service === undefined) {
    yield finding(
      "not-enforced",
      object,
      `${parseServiceReference(spec.service).host} is not a Kubernetes Service, so no call is routed by this.`,
      "Name one as NAMESPACE/NAME.NAMESPACE.svc.cluster.local.",
    );
    return;
  }
  const settings = [
    spec,
    ...[spec, ...(spec.subsets ?? [])].flatMap(({ portLevelSettings = [] }) => portLevelSettings),
  ];
  if (
    settings.some(({ stickySession }) => stickySession) &&
    (isShared(fleet, service) || failoverClusters(fleet, service).length > 1)
  ) {
    const message =
      "Sessions stick to a pod only inside the caller's cluster. Beyond it they stick to the next gateway, which passes TLS through and picks a pod for each connection.";
    yield finding(
      "sticky-until-gateway",
      object,
      message,
      "For callers in other clusters, expose the service through an IngressGateway, which sees each request.",
    );
  }
  yield* emptySubsets(
    fleet,
    object,
    service,
    (spec.subsets ?? []).filter(({ weight }) => weight !== 0),
  );
}

function* emptySubsets(
  fleet: Fleet,
  object: string,
  service: ServiceKey,
  subsets: readonly { name: string; labels: Record<string, string> }[],
): Generator<Finding> {
  const reported = [...(fleet.serviceFacts.get(service)?.values() ?? [])];
  const empty = subsets.filter(
    ({ labels }) => reported.length > 0 && !reported.some((facts) => hasReadyPods(facts, labels)),
  );
  if (empty.length > 0)
    yield finding(
      "empty-subset",
      object,
      `No ready pod of ${service} has the labels of ${listed(empty.map(({ name }) => name))}, so calls to it fail.`,
      "Deploy that version, or correct the labels.",
    );
}

function* releaseFindings(fleet: Fleet, group: ReleaseGroup): Generator<Finding> {
  const object = resourceKey(group);
  // No change opens a canary, but an edge's report can.
  for (const { service, fix } of openCanaries(fleet).filter((each) => each.object === object))
    yield finding(
      "no-default-version",
      object,
      `Other tenants' calls to ${service} reach this version's pods too.`,
      fix,
    );
  for (const { service: named, labels } of group.spec.services) {
    const service = asServiceKey(named);
    yield* emptySubsets(fleet, object, service, [{ name: "its version", labels }]);
    if (!isShared(fleet, service) && !fleet.serviceFacts.has(service))
      yield finding(
        "waiting",
        object,
        `It waits for the service ${service}.`,
        "Share it, or run an edge in a cluster that has it.",
      );
    if (directHostsOf(fleet).has(localHost(service))) yield directWins(object, service);
  }
}

function directWins(object: string, service: ServiceKey): Finding {
  return finding(
    "direct-wins",
    object,
    `It does nothing for ${localHost(service)}, which has Istio objects of its own.`,
    "Delete those, or route the name there.",
  );
}

function* settingFindings(fleet: Fleet, resource: ResourceNamed<KindWith<"defaults">>): Generator<Finding> {
  const [object, { tracing }] = [resourceKey(resource), resource.spec];
  const { tenant, workspace: name } = resource.metadata;
  const workspaces = [...hierarchyOf(fleet).workspaces.values()].filter(
    (each) => each.tenant === tenant && (name ?? each.resource.metadata.name) === each.resource.metadata.name,
  );
  const clusters = [...resourcesOf(fleet, "Cluster").keys()].filter(
    (cluster) => !tenant || workspaces.some(({ patterns }) => namespacesIn(patterns, cluster).length > 0),
  );
  const levels = [
    tracing,
    ...Object.values((resource.kind === "WorkspaceSetting" && resource.spec.tracing?.namespaces) || {}),
  ];
  for (const provider of sortedUnique(levels.flatMap((level) => level?.provider ?? []))) {
    const lacking = clusters.filter(
      (cluster) =>
        fleet.clusterFacts.has(cluster) && !fleet.clusterFacts.get(cluster)?.tracingProviders?.includes(provider),
    );
    const lines = `extensionProviders: [{ name: ${provider}, opentelemetry: { service: COLLECTOR.NAMESPACE.svc.cluster.local, port: 4317 } }]`;
    if (lacking.length > 0)
      yield finding(
        "no-tracing-provider",
        object,
        `The mesh of ${listed(lacking.sort())} has no tracing provider ${provider}, so it sends no spans.`,
        `Add to its meshConfig: ${lines}`,
      );
  }
  if (resource.kind !== "WorkspaceSetting" || !resource.spec.defaultEastWestGatewaySettings?.length) return;
  yield* failoverFindings(fleet, object, workspaces[0], resource.spec.defaultEastWestGatewaySettings);
  for (const service of fleet.serviceFacts.keys()) {
    const [first, second] = directHostsOf(fleet).has(localHost(service)) ? failoverClusters(fleet, service) : [];
    if (first && second && hierarchyOf(fleet).ownerOf(first, parseServiceKey(service).namespace) === workspaces[0])
      yield directWins(object, service);
  }
}
