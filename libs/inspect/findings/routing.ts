import { counted, groupBy, listed, nearestName, sortedBy, sortedUnique } from "#base";
import { asResourceKey, finding, globalServiceOf, hierarchyOf, hostsOf, namespaceOfRelease } from "#model";
import { namespacesIn, parseResourceKey, resourcesOf, sharedServices, type Finding, type FindingCode } from "#model";
import type { Fleet, ReleaseKey, ResourceKey, ServiceKey } from "#model";
import { consumersOf, gapsInAdmission, isServing, networkCostsOf, pinFindings, providerEntryAt } from "#mesh";
import { providersOf, resolveServices, routedConsumers, selected, topologyOf, trustFindings } from "#mesh";
import { deadHopsOf, unlessSetAside, type Service, type Topology } from "#mesh";
import { reservedPortFindings } from "./reserved-ports.ts";
import { cutOffAnyway, unaddressedOnTheWay } from "./why-no-path.ts";

export const NO_ADDRESS_FIX = "See what is used up with: hopwise vip status";

/** Each guess at a misspelt name goes through every cluster. */
const MOST_GUESSES = 100;

/** What the fleet's resources wait for, and what keeps a service from a caller that should have it. */
export function routingFindings(fleet: Fleet, only?: ReadonlySet<ResourceKey>): Finding[] {
  const topology = topologyOf(fleet);
  const isWanted = (object: string): boolean => only?.has(asResourceKey(object)) ?? true;
  const keys = only
    ? [...only].map(parseResourceKey).flatMap(({ kind, name }) => (kind === "GlobalService" ? [name] : []))
    : sharedServices(fleet);
  const services = keys.flatMap((key) => unlessSetAside(fleet, () => resolveServices(fleet, topology, key)) ?? []);
  const guesses = { left: MOST_GUESSES };
  const findings = [
    // Each of these goes through the whole fleet, which a change to a few services must not.
    ...(only?.size === keys.length ? [] : [...networkFindings(fleet, topology), ...clusterFindings(fleet, topology)]),
    ...(only ? keys : [...fleet.serviceFacts.keys()]).flatMap((key) => [...exportFindings(fleet, topology, key)]),
    ...services.flatMap((service) => [
      ...serviceFindings(fleet, topology, service, guesses),
      ...reservedPortFindings(service),
      ...(unlessSetAside(fleet, () => [...routeFindings(fleet, service)]) ?? []),
    ]),
    ...Array.from(
      groupBy(services, ({ key }) => key),
      ([key, inSets]) => [...setFindings(fleet, topology, key, inSets)],
    ).flat(),
  ];
  // A service has the same to say in each of its cluster sets.
  const distinct = new Map(findings.map((each) => [`${each.object} ${each.code} ${each.message}`, each]));
  return sortedBy(distinct, ([text]) => text).flatMap(([, each]) => (isWanted(each.object) ? [each] : []));
}

/** Why a service has no provider to route to. */
export function whyUnrouted(fleet: Fleet, service: Service): string {
  return Array.from(serviceFindings(fleet, topologyOf(fleet), service), ({ message, fix }) => `${message} ${fix}`).join(
    " ",
  );
}

function declareOrCorrect(kind: string, name: string, known: Iterable<string>): string {
  const near = nearestName(name, known);
  return `Apply a ${kind} named ${name}${near ? `, unless you meant ${near}` : ""}.`;
}

/** Every team with the service's namespace may read its findings, so these name only clusters that all of them have. */
function clustersKnownFor(fleet: Fleet, topology: Topology, service: ReleaseKey): string[] {
  const teams = hierarchyOf(fleet).claimantsOf(namespaceOfRelease(service));
  return [...topology.members.keys()].filter((cluster) =>
    teams.every(({ patterns }) => namespacesIn(patterns, cluster).length > 0),
  );
}

function* networkFindings(fleet: Fleet, topology: Topology): Generator<Finding> {
  const networks = networkCostsOf(fleet);
  const members = [...topology.members.values()];
  const known = new Set([...networks.keys(), ...members.flatMap(({ network }) => network ?? [])]);
  const reached = new Set<string>();
  const [setting] = resourcesOf(fleet, "OrganizationSetting").keys();
  for (const [name, links] of networks) {
    for (const network of links.keys()) {
      reached.add(network);
      if (known.has(network)) continue;
      yield finding(
        "unknown-network",
        resourcesOf(fleet, "Network").has(name) ? `Network/${name}` : `OrganizationSetting/${setting}`,
        `It waits for network ${network}, which nothing declares.`,
        declareOrCorrect("Network", network, known),
      );
    }
  }
  for (const member of members) {
    const { name, network, transit, addresses } = member;
    const object = `Cluster/${name}`;
    if (network !== undefined && !networks.has(network) && !reached.has(network) && networks.size > 0) {
      const message = `It waits for Network ${network}: until then, no link leads to or from that network.`;
      yield finding("unknown-network", object, message, declareOrCorrect("Network", network, networks.keys()));
    }
    for (const from of sortedUnique(addresses.flatMap((each) => each.from ?? [])).filter((each) => !known.has(each))) {
      yield finding(
        "unknown-network",
        object,
        `An address is for network ${from}, which nothing declares.`,
        declareOrCorrect("Network", from, known),
      );
    }
    const loop = topology.loops.mayInvolve(member)
      ? topology.transits.flatMap((from) => topology.loops.describe(from, member) ?? [])[0]
      : undefined;
    if (loop) yield finding("address-loop", object, `A link to it is not used: ${loop.why}.`, loop.fix);
    if (transit && addresses.length === 0 && !fleet.expired.has(name)) {
      yield finding(
        "no-gateway-address",
        object,
        `${name} cannot relay: its gateway address is not known.`,
        addressFix(name),
      );
    }
  }
}

export function addressFix(cluster: string): string {
  return `Set spec.gateway.addresses of Cluster ${cluster}, or run an edge there to discover it.`;
}

function* clusterFindings(fleet: Fleet, topology: Topology): Generator<Finding> {
  for (const cluster of fleet.expired.keys()) {
    const message = `${cluster} is withdrawn as a provider and as a relay: its edge has been away for longer than spec.expireAfter.`;
    yield finding("expired", `Cluster/${cluster}`, message, "Bring its edge back, or delete the Cluster.");
  }
  for (const { name, cordon } of topology.cordoned) {
    const message = `${name} is ${cordon?.stage}${cordon?.only ? ` as a ${cordon.only}` : ""}.`.toLowerCase();
    yield finding("cordoned", `Cluster/${name}`, message, `When it should take calls again: hopwise uncordon ${name}`);
  }
  for (const [cluster, facts] of fleet.clusterFacts) {
    for (const hop of deadHopsOf(fleet, topology, cluster))
      yield finding(
        "dead-hop",
        `Cluster/${cluster}`,
        `The gateway of ${hop} no longer answers ${cluster}, which sends calls there only as a last resort.`,
        `Look at that gateway, its load balancer, and the network between the two.`,
      );
    // An edge of another version may report a code that the catalogue lacks, so the severity is not looked up.
    for (const { code, message, fix } of facts.warnings ?? [])
      yield finding(code as FindingCode, `Cluster/${cluster}`, message, fix, "warning");
  }
}

function* exportFindings(fleet: Fleet, topology: Topology, key: ServiceKey): Generator<Finding> {
  const spec = resourcesOf(fleet, "GlobalService").get(key)?.spec;
  for (const [cluster, { exported, unshareable }] of fleet.serviceFacts.get(key) ?? []) {
    const named = spec?.providers && providerEntryAt(fleet, key, cluster) !== undefined;
    if (unshareable !== undefined && (named ?? exported)) {
      yield finding(
        "unshareable",
        `GlobalService/${key}`,
        `The Service in ${cluster} is not shared: ${unshareable}`,
        "Share a Service that selects pods, or give the provider a `backend`.",
      );
    } else if (
      exported &&
      named === false &&
      !providersOf(fleet, topology, key).some(({ member }) => member.name === cluster)
    ) {
      yield finding(
        "provider-not-named",
        `GlobalService/${key}`,
        `${cluster} exports it, but is not among the providers that the GlobalService names.`,
        `Add ${cluster} to spec.providers, or remove its export.`,
      );
    }
  }
}

function* serviceFindings(
  fleet: Fleet,
  topology: Topology,
  service: Service,
  guesses = { left: MOST_GUESSES },
): Generator<Finding> {
  const object = `GlobalService/${service.key}`;
  const spec = globalServiceOf(fleet, service.key)?.spec;
  const named = sortedUnique(
    [...(spec?.providers ?? []), ...(spec?.consumers ?? [])].flatMap(({ cluster }) => cluster ?? []),
  );
  for (const name of named.filter((each) => !topology.members.has(each))) {
    yield finding(
      "unknown-cluster",
      object,
      `It waits for Cluster ${name}.`,
      declareOrCorrect("Cluster", name, guesses.left-- > 0 ? clustersKnownFor(fleet, topology, service.key) : []),
    );
  }
  if (service.hosts.length === 0) {
    const [host = ""] = hostsOf(fleet, service.key);
    const owner = fleet.vips.get(host)?.service;
    const [why, fix] = owner
      ? [`belongs to ${owner}`, "Give it other hosts in a GlobalService."]
      : ["got no address", NO_ADDRESS_FIX];
    yield finding("no-host", object, `Its host ${host} ${why}.`, fix);
  }
  if (service.unnamedPods) {
    const message = `Only ${counted(service.pods?.length ?? 0, "pod")} of ${service.key} have names of their own.`;
    yield finding("pods-unnamed", object, message, "Split it into several Services, or name fewer consumers.");
  }
  if (service.providers.length === 0) {
    yield finding(
      "no-provider",
      object,
      `${service.key} has no provider.`,
      "List them in spec.providers, or label the Service hopwise.io/export=true in each.",
    );
  } else if (service.providers.every(({ member }) => fleet.expired.has(member.name))) {
    const message = `Every provider of ${service.key} has expired, so no other cluster can call it.`;
    yield finding("no-provider", object, message, "Bring a provider's edge back, or add another provider.");
  } else if (service.ports.length === 0) {
    yield finding(
      "no-ports",
      object,
      `The ports of ${service.key} are not known.`,
      "Set spec.ports, or run an edge in a provider's cluster to discover them.",
    );
  } else if (service.providers.every(({ weight }) => weight === 0)) {
    yield finding(
      "all-drained",
      object,
      `Every provider of ${service.key} has weight 0, or is drained.`,
      "Give one a weight above 0, or uncordon its cluster.",
    );
  }
  for (const { member, withheldBy } of service.providers) {
    if (withheldBy)
      yield finding(
        "withheld",
        object,
        `${member.name} does not share it, because of ${withheldBy}.`,
        `See why with: hopwise get ${withheldBy.replace("/", " ")}`,
      );
  }
  for (const { member, backing, facts, withheldBy } of service.ports.length > 0 ? service.providers : []) {
    if (!backing && !withheldBy) {
      yield finding(
        "no-selector",
        object,
        `The selector of ${service.key} in ${member.name} is not known.`,
        "Set spec.selector or the provider's backend, or run an edge in that cluster to discover it.",
      );
    }
    const lacking = service.ports.filter(({ name }) => backing && !Object.hasOwn(backing.targetPorts, name));
    if (lacking.length > 0) {
      const message = `${member.name} lacks port ${listed(lacking.map(({ number }) => String(number)))}, so those calls go only to the other providers.`;
      yield finding(
        "ports-differ",
        object,
        message,
        "Give the Service the same ports in each cluster, or set spec.ports.",
      );
    }
    if (facts?.headless && !facts.podNames) {
      const message = `The Service in ${member.name} is headless, but has no StatefulSet's pod with a sidecar. Other clusters reach it as a whole.`;
      yield finding("headless", object, message, "To give each pod a name, run them as a StatefulSet.");
    }
  }
}

/** A consumer that is named outright is meant to have the service. */
function* setFindings(
  fleet: Fleet,
  topology: Topology,
  key: ReleaseKey,
  inSets: readonly Service[],
): Generator<Finding> {
  const named = globalServiceOf(fleet, key)?.spec.consumers?.filter(({ cluster }) => cluster) ?? [];
  const outside = selected(topology, named).filter((member) => inSets.every(({ isFor }) => isFor?.(member) === false));
  if (outside.length === 0) return;
  yield finding(
    "other-cluster-set",
    `GlobalService/${key}`,
    `No provider is in the cluster set or environment of ${listed(outside.map(({ name }) => name))}.`,
    "To have calls cross into another, name its clusters in spec.providers.",
  );
}

function* routeFindings(fleet: Fleet, service: Service): Generator<Finding> {
  const object = `GlobalService/${service.key}`;
  const serving = service.providers.filter(isServing);
  const [host] = service.hosts;
  if (serving.length === 0 || !host) return;
  const routed = new Set(routedConsumers(fleet, service));
  const consumers = consumersOf(service);
  for (const { member } of serving) {
    if (member.addresses.length > 0 || fleet.expired.has(member.name) || consumers.every((each) => each === member))
      continue;
    yield finding(
      "no-gateway-address",
      object,
      `Other clusters cannot reach ${member.name}: its gateway address is not known.`,
      addressFix(member.name),
    );
  }
  const unrouted = service.consumers ? consumers.filter((each) => !routed.has(each)).map(({ name }) => name) : [];
  const stranded = cutOffAnyway(fleet, service, unrouted);
  const waiting = unrouted.find((name) => !stranded.includes(name));
  for (const transit of waiting === undefined ? [] : unaddressedOnTheWay(fleet, service, waiting)) {
    const message = `Calls from ${waiting} cannot pass ${transit}: its gateway address is not known.`;
    if (serving.every(({ member }) => member.name !== transit))
      yield finding("no-gateway-address", object, message, addressFix(transit));
  }
  if (stranded.length > 0) {
    yield finding(
      "no-path",
      object,
      `No path leads to it from ${listed(stranded)}.`,
      `See why with: hopwise explain ${host.name} --from ${stranded[0]}`,
    );
  }
  if (service.consumers ?? globalServiceOf(fleet, service.key)?.spec.visibility === "WORKSPACE")
    for (const { message, fix } of gapsInAdmission(service, consumers))
      yield finding("consumers-unenforced", object, message, fix);
  yield* pinFindings(object, host.name, service.providers, "Set spec.serviceAccounts.");
  yield* trustFindings(
    fleet,
    object,
    [...routed],
    serving.map(({ member }) => member),
  );
}
