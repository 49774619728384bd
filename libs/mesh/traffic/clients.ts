import { RE2JS } from "re2js";
import { canonicalJson, getOrCreate, groupBy, noteRead, Pool, reading, sameData, sha256, sortedBy } from "#base";
import { sortedUnique } from "#base";
import { ANY, covers, derived, hierarchyOf, keyed, PARTS, trafficOf, workspaceSettingOf } from "#model";
import type { Connecting, Fleet, GroupNode, StringMatch, Traffic, Tuning, Upstream, WorkspaceNode } from "#model";
import { namespacesOf, reportedIn } from "../topology/presence.ts";

/** How the workloads of each namespace call others. */

export interface Callers extends Tuning {
  readonly namespaces: readonly string[];
}

/** Nothing holds in a namespace that is in no workspace, or in a DIRECT traffic group. */
export function trafficAt(fleet: Fleet, cluster: string, namespace: string): Traffic {
  const hierarchy = hierarchyOf(fleet);
  const [workspace, group] = [hierarchy.ownerOf(cluster, namespace), hierarchy.groupAt("traffic", cluster, namespace)];
  return workspace && !group?.isDirect ? trafficOf(fleet, workspace, group) : {};
}

const isEmpty = (value: object): boolean => canonicalJson(value) === "{}";

interface ForHosts {
  readonly hosts?: readonly string[] | undefined;
}

/** The first of the settings that names the host counts. */
function choiceFor<T extends ForHosts>(choices: readonly T[], host: string): T | undefined {
  return choices.find(({ hosts = [] }) => hosts.length === 0 || hosts.some((pattern) => covers(pattern, host)));
}

export function tuningOf({ resilience, upstreamTrafficSettings = [] }: Traffic, host: string): Tuning {
  return tuningWith(resilience, choiceFor(upstreamTrafficSettings, host)?.settings);
}

/** The host's own settings go field by field over the general ones. */
function tuningWith(general: Traffic["resilience"], upstream: Upstream | undefined): Tuning {
  const resilience = general ?? {};
  const { requestTimeout, retries, ...http } = upstream?.resilience?.connectionPool?.http ?? {};
  const keepAlive = resilience.keepAlive?.tcp?.upstream ?? (resilience.tcpKeepalive ? {} : undefined);
  const tcp = { keepAlive, ...upstream?.resilience?.connectionPool?.tcp };
  const connecting: Connecting = {
    sensitivity: [upstream?.resilience?.circuitBreakerSensitivity, resilience.circuitBreakerSensitivity].find(
      (each) => each !== undefined && each !== "UNSET",
    ),
    loadBalancer: upstream?.loadBalancer?.simple === "UNSPECIFIED" ? undefined : upstream?.loadBalancer,
    tcp: isEmpty(tcp) ? undefined : tcp,
    http: isEmpty(http) ? undefined : http,
    needsMtls: upstream?.authentication?.trafficMode === "REQUIRED" || undefined,
  };
  return {
    timeout: requestTimeout ?? resilience.httpRequestTimeout,
    retries: retries ?? resilience.httpRetries,
    connecting: isEmpty(connecting)
      ? undefined
      : { ...connecting, name: `clients-${sha256(canonicalJson(connecting)).slice(0, 8)}` },
  };
}

/** What one setting asks for some hosts. */
interface Tuned {
  readonly tuning: Tuning;
  /** A digest of all that decides which of a cluster's namespaces have the setting. */
  readonly holders: string;
  /** The namespaces that may have it. */
  readonly namespaces: readonly string[];
}

/** The workspaces and traffic groups that have one setting. */
interface TunedSetting extends Pick<Tuned, "holders"> {
  readonly scopes: readonly string[];
  /** The last is for every host. */
  readonly choices: readonly (ForHosts & { readonly tuned: Tuned | undefined })[];
}

interface HostTunings {
  /** Of the settings that have anything to say on the host. */
  readonly tunings: readonly Tuned[];
  /** The namespaces that may have one of those. Absent: any, or too many to name for each route. */
  readonly namespaces: readonly string[] | undefined;
}

const MOST_NAMED = 16;

/** After a change, each host's are compared with the former ones. Equal ones are one object, which makes that quick. */
const knownTunings = new Pool<Tuned>(20_000);

function tunedSettingsOf(fleet: Fleet): TunedSetting[] {
  const hierarchy = hierarchyOf(fleet);
  const trafficGroups = ({ groups }: WorkspaceNode): GroupNode[] => groups.filter(({ type }) => type === "traffic");
  const nodes = [...hierarchy.workspaces.values()].flatMap((workspace) =>
    [undefined, ...trafficGroups(workspace).filter(({ isDirect }) => !isDirect)].flatMap((group) => {
      const { resilience, upstreamTrafficSettings: upstreams = [] } = trafficOf(fleet, workspace, group);
      return resilience || upstreams.length > 0 ? [{ node: group ?? workspace, resilience, upstreams }] : [];
    }),
  );
  const claimsTo = (namespace: string): unknown =>
    hierarchy
      .claimantsOf(namespace)
      .map((each) => [each, ...trafficGroups(each)].map(({ scope, patterns }) => [scope, patterns]));
  const claims = new Map<string, string>();
  const alike = groupBy(nodes, ({ resilience, upstreams }) => canonicalJson([resilience, upstreams]));
  return Array.from(alike.values(), (all) => {
    const { resilience, upstreams = [] } = all[0] ?? {};
    const scopes = all.map(({ node }) => node.scope);
    const namespaces = sortedUnique(all.flatMap(({ node }) => node.patterns.map(({ namespace }) => namespace)));
    const claimed = namespaces.map((each) => getOrCreate(claims, each, () => sha256(JSON.stringify(claimsTo(each)))));
    const holders = sha256(JSON.stringify([scopes, namespaces, claimed]));
    const choices = [...upstreams, {}].map(({ hosts, settings }: (typeof upstreams)[number]) => {
      const tuning = tuningWith(resilience, settings);
      const tuned = { tuning, holders, namespaces };
      return { hosts, tuned: isEmpty(tuning) ? undefined : knownTunings.share(holders + idOf(tuning), tuned) };
    });
    return { scopes, holders, choices };
  });
}

const tunedOf = derived(
  (fleet) => ({
    settings: tunedSettingsOf(fleet),
    hosts: new Pool<HostTunings>(100_000),
    /** Each for as long as its edge reports the same namespaces. */
    clusters: new Map<string, { reported: unknown; namespaces: Map<string | undefined, string[]> }>(),
  }),
  (a, b) => sameData(a.settings, b.settings),
);

const tuningsOf = keyed(tunedOf, ({ settings, hosts }, host): HostTunings => {
  const known = hosts.get(host);
  if (known) return known;
  const tunings = settings.flatMap(({ choices }) => choiceFor(choices, host)?.tuned ?? []);
  const namespaces = new Set<string>();
  for (const tuned of tunings)
    if (namespaces.size <= MOST_NAMED) tuned.namespaces.forEach((each) => namespaces.add(each));
  const isNamed = namespaces.size <= MOST_NAMED && !namespaces.has(ANY);
  return hosts.share(host, { tunings, namespaces: isNamed ? [...namespaces] : undefined });
});

/** It notes no read of the teams, since `holders` stands for those. */
function namespacesByHolders(fleet: Fleet, cluster: string): Map<string | undefined, string[]> {
  const reported = reportedIn(fleet, cluster);
  return reading(undefined, () => {
    const { settings, clusters } = tunedOf(fleet);
    const known = clusters.get(cluster);
    if (known && known.reported === reported) return known.namespaces;
    const hierarchy = hierarchyOf(fleet);
    const byScope = new Map(settings.flatMap(({ scopes, holders }) => scopes.map((scope) => [scope, holders])));
    const all = [...hierarchy.workspaces.values()].flatMap((each) => namespacesOf(fleet, each.patterns, cluster));
    const namespaces = groupBy(sortedUnique(all), (namespace) => {
      const node = hierarchy.groupAt("traffic", cluster, namespace) ?? hierarchy.ownerOf(cluster, namespace);
      return node && byScope.get(node.scope);
    });
    clusters.set(cluster, { reported, namespaces });
    return namespaces;
  });
}

/** The namespaces of a cluster that call the host in a way of their own, those that are alike together. */
export function callersOf(fleet: Fleet, cluster: string, host: string): Callers[] {
  const { tunings, namespaces: named } = tuningsOf(fleet, host);
  if (tunings.length === 0) return [];
  if (named) for (const namespace of named) noteRead(PARTS.namespace, namespace);
  else noteRead(PARTS.namespaces, cluster);
  const byHolders = namespacesByHolders(fleet, cluster);
  const present = tunings.flatMap(({ holders, tuning }) => {
    const namespaces = byHolders.get(holders);
    return namespaces ? [{ tuning, namespaces }] : [];
  });
  const alike = groupBy(
    sortedBy(present, ({ namespaces }) => namespaces[0] ?? ""),
    ({ tuning }) => idOf(tuning),
  );
  return Array.from(alike.values(), (each) => ({
    ...each[0]?.tuning,
    namespaces: each.flatMap(({ namespaces }) => namespaces).sort(),
  }));
}

const ids = new WeakMap<object, string>();
const idOf = (value: object): string => getOrCreate(ids, value, () => canonicalJson(value));

export function matchesText({ exact, prefix, regex }: StringMatch, text: string): boolean {
  return exact !== undefined
    ? exact === text
    : prefix !== undefined
      ? text.startsWith(prefix)
      : RE2JS.matches(regex ?? "", text);
}

/** The workspaces that may not see a gateway's host. */
const blindTo = keyed(
  (fleet) =>
    [...hierarchyOf(fleet).workspaces.values()].flatMap((workspace) => {
      const reachability = workspaceSettingOf(fleet, workspace)?.spec.hostsReachability;
      return reachability ? [{ workspace, seen: reachability.hostnames ?? [] }] : [];
    }),
  (restricted, host) =>
    restricted.flatMap(({ workspace: { scope, patterns }, seen }) =>
      seen.some((match) => (match.exact ? covers(match.exact, host) : matchesText(match, host)))
        ? []
        : { scope, patterns },
    ),
);

/** The only namespaces of a cluster that may see a gateway's host. Absent: all may. */
export function audienceOf(fleet: Fleet, cluster: string, host: string): string[] | undefined {
  const hierarchy = hierarchyOf(fleet);
  const blind = blindTo(fleet, host).filter(({ patterns }) =>
    patterns.some((pattern) => pattern.cluster === cluster || pattern.cluster === "*"),
  );
  if (blind.length === 0) return undefined;
  // Istio can list who sees a host, but not who does not.
  const known =
    fleet.clusterFacts.get(cluster)?.namespaces ??
    sortedUnique([...hierarchy.workspaces.values()].flatMap(({ patterns }) => namespacesOf(fleet, patterns, cluster)));
  const scopes = new Set<string | undefined>(blind.map(({ scope }) => scope));
  return known.filter((namespace) => !scopes.has(hierarchy.ownerOf(cluster, namespace)?.scope));
}
