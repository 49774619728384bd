import { invalidInput, sameData, sum, type Failure } from "#base";
import { asResourceKey, hasTrafficKinds, hierarchyOf, isConfiguration, isKeyOf, isTrafficKind } from "#model";
import { namesResource, parseResourceKey, reportedFactsOf, resourceOfRelease, resourcesOf, type Fleet } from "#model";
import type { ReleaseKey, ResourceKey, ServiceFacts, ServiceRoutes } from "#model";
import { Budget, claimsByClusters, claimsOf, configurationKeysOf, estimate, goalOf, LIMITS, releasesOf } from "#mesh";
import { routedKeysOf, serviceRoutesOf, stepsOfSelectors, TooCostly, topologyOf, unlessSetAside } from "#mesh";
import type { Estimate } from "#mesh";
import { impactOf } from "#state";
import { onlyShiftsWeights, reconfiguredKeys, reroutedKeys } from "./at-risk.ts";
import type { Transaction } from "./transaction.ts";

type CostLimit = TooCostly["limit"];

/** By release unit, the routes that a decision has computed. */
export type WorkedOut = ReadonlyMap<ReleaseKey, ServiceRoutes>;

const SPLIT = "Apply it in several changes.";
const HOSTS = {
  most: 4096,
  what: "4,096 hosts, with one for each subset and weighted provider",
  fix: "Give it fewer subsets, or fewer providers with weights.",
};
const NEW_HOSTS = { most: 10_000, what: "10,000 new hosts in one change, beyond four for each service", fix: SPLIT };
const FREE_HOSTS = 4;
/** In release units at a limit: how much one change has worked out, of its own heavy services and teams' objects, and of any. */
const EFFORT = { most: 1, what: "heavy services in one change, which may cost together what one may", fix: SPLIT };
const EFFORT_ON_ANY = 0.5;
const EFFORT_OF_A_RELEASE = 0.002;
const LIGHT = 0.02;
const HEAVY = 0.25;
const LARGE_BYTES = 256 * 2 ** 10;
const ALL_LARGE = {
  most: 256 * 2 ** 20,
  what: "256 MiB of different Istio objects for all the fleet's services that have over 256 KiB",
  fix: "Give it, or another large service, fewer hosts, ports, service accounts, providers or consumers.",
};

/** Hosts get their addresses before any route can be computed, so these limits come first. */
export function refuseTooManyHosts(tx: Transaction): void {
  const { fleet, vipIndex } = tx.state;
  const { services, clusters, teams } = impactOf(tx);
  const releaseKeys = new Set([
    ...services,
    ...(teams ? [...serviceRoutesOf(fleet).keys(), ...releasesOf(fleet).keys()] : []),
    ...(clusters.length > 0 ? [...resourcesOf(fleet, "GlobalService").keys()] : []).filter((each) =>
      claimsByClusters(fleet, each),
    ),
  ]);
  const keys = putKeys(tx);
  let added = 0;
  for (const releaseKey of keys.size > 0 ? releaseKeys : []) {
    if (stepsOfSelectors(fleet, releaseKey) > LIMITS.steps.most) {
      if (keys.has(`GlobalService/${releaseKey}`)) throw refusal(keys, releaseKey, LIMITS.steps);
      continue;
    }
    const [hosts, had] = [claimsOf(fleet, releaseKey).length, vipIndex.hostsOfService.get(releaseKey)?.length ?? 0];
    if (hosts > Math.max(had, HOSTS.most)) throw refusal(keys, releaseKey, HOSTS);
    if ((added += Math.max(0, hosts - had - FREE_HOSTS)) > NEW_HOSTS.most) throw refusal(keys, releaseKey, NEW_HOSTS);
  }
}

/**
 * Refuses a change that takes a release unit past a limit. Call it once hosts have their addresses, and before anything else
 * computes routes. A deletion alone is never refused: it may take a permission away.
 */
export function refuseCostly(tx: Transaction): WorkedOut {
  const { fleet } = tx.state;
  const keys = putKeys(tx);
  const { services, topology: isWide } = impactOf(tx);
  if (keys.size === 0 || (services.length === 0 && !isWide)) return new Map();
  if (onlyShiftsWeights(tx) && services.every((releaseKey) => guessAt(fleet, releaseKey).effort < LIGHT))
    return new Map();
  const hasCluster = [...keys].some((key) => isKeyOf(key, "Cluster"));
  return refuseAmong(tx, keys, [
    ...reconfiguredKeys(fleet, [...keys]),
    ...(hasCluster && hasTrafficKinds(fleet) ? configurationKeysOf(fleet) : []),
    ...reroutedKeys(tx, topologyOf(fleet)),
  ]);
}

/** The same for an edge's report. News that pods are ready or not is never refused, nor that a Service has gone. */
export function refuseCostlyReport(tx: Transaction, cluster: string): void {
  const { fleet } = tx.state;
  const { services, topology: isWide } = impactOf(tx);
  if ((services.length === 0 && !isWide) || !resourcesOf(fleet, "Cluster").has(cluster)) return;
  const named = [...new Set(services)];
  const shapes = (): { ofCluster: unknown; namespaces: readonly string[] | undefined; ofServices: unknown[] } => {
    const { gateway, trustDomain, locality, namespaces } = fleet.clusterFacts.get(cluster) ?? {};
    const { spec } = resourcesOf(fleet, "Cluster").get(cluster) ?? {};
    return {
      ofCluster: [
        (spec?.gateway?.addresses ?? gateway?.addresses)?.length,
        spec?.trustDomain ?? trustDomain,
        locality?.region,
        hasTrafficKinds(fleet) && namespaces !== undefined,
      ],
      namespaces,
      ofServices: named.map((releaseKey) => shapeOf(reportedFactsOf(fleet, releaseKey)?.get(cluster))),
    };
  };
  const [before, after] = [tx.lookBack(shapes), shapes()];
  const releaseKeys = named.filter(
    (_, at) => after.ofServices[at] && !sameData(before.ofServices[at], after.ofServices[at]),
  );
  const [reported, isMoved] = [new Set(named), !sameData(before.ofCluster, after.ofCluster)];
  const others = isMoved
    ? reroutedKeys(tx, topologyOf(fleet), [cluster]).filter((releaseKey) => !reported.has(releaseKey))
    : [];
  const had = new Set(before.namespaces);
  const owners = (after.namespaces ?? []).flatMap((each) =>
    had.has(each) ? [] : (hierarchyOf(fleet).ownerOf(cluster, each)?.key ?? []),
  );
  const ofTeams = isMoved && hasTrafficKinds(fleet) ? configurationKeysOf(fleet) : reconfiguredKeys(fleet, owners);
  refuseAmong(tx, new Set([`Cluster/${cluster}` as const]), [...releaseKeys, ...others, ...ofTeams]);
}

function shapeOf(facts: ServiceFacts | undefined): unknown {
  return facts && [facts.exported, facts.unshareable, facts.ports, facts.selector, facts.serviceAccounts];
}

function putKeys({ events }: Transaction): Set<ResourceKey> {
  return new Set(events.flatMap(({ body }) => (body.case === "resourcePut" ? [asResourceKey(body.value.key)] : [])));
}

/** Estimates all the release units, and works out the heaviest. One that was past a limit already blocks no change but its own. */
function refuseAmong(tx: Transaction, keys: ReadonlySet<ResourceKey>, releaseKeys: readonly ReleaseKey[]): WorkedOut {
  const { fleet } = tx.state;
  const isOwn = (releaseKey: ReleaseKey): boolean =>
    (namesResource(releaseKey) && keys.has(releaseKey)) || keys.has(`GlobalService/${releaseKey}`);
  const guesses = new Map(Array.from(new Set(releaseKeys), (releaseKey) => [releaseKey, guessAt(fleet, releaseKey)]));
  // Teams' objects have no estimate, so they go after the heavy services and before the rest.
  const ranked = Array.from(guesses, ([releaseKey, { effort }]) => {
    const rank = isConfiguration(releaseKey) ? (isOwn(releaseKey) ? Infinity : HEAVY) : effort;
    return { releaseKey, rank, isOwed: isOwn(releaseKey) && effort > HEAVY };
  }).sort((a, b) => Number(b.isOwed) - Number(a.isOwed) || b.rank - a.rank);

  const heaviest = ranked.find(({ releaseKey }) => !isConfiguration(releaseKey))?.releaseKey;
  const worked = new Map<ReleaseKey, ServiceRoutes>();
  let spent = 0;
  for (const { releaseKey, isOwed } of ranked) {
    if (isOwed && spent > EFFORT.most) throw refusal(keys, releaseKey, EFFORT);
    if (releaseKey !== heaviest && spent > (isOwed || isConfiguration(releaseKey) ? EFFORT.most : EFFORT_ON_ANY))
      continue;
    const { limit, effort, routes = new Map() } = workOut(fleet, releaseKey, isOwn(releaseKey));
    if (limit && (isOwn(releaseKey) || !tx.lookBack(() => workOut(fleet, releaseKey, false).limit)))
      throw refusal(keys, releaseKey, limit);
    worked.set(releaseKey, routes);
    // One that is set aside has been worked out twice, but must not use up the turn of all the others.
    spent += limit ? EFFORT_ON_ANY : Math.max(effort, EFFORT_OF_A_RELEASE);
  }
  refuseTooManyLarge(tx, keys, guesses);
  return worked;
}

/** Each service may be within its limits, and a hundred of them still take all of a hub's memory. */
function refuseTooManyLarge(
  tx: Transaction,
  keys: ReadonlySet<ResourceKey>,
  guesses: ReadonlyMap<ReleaseKey, Estimate>,
): void {
  const { fleet } = tx.state;
  const large = [...guesses].filter(([, { bytes }]) => bytes > LARGE_BYTES);
  if (large.length === 0) return;
  const [grown] =
    tx.lookBack(() => large.find(([releaseKey, { bytes }]) => bytes > guessAt(fleet, releaseKey).bytes)) ?? [];
  if (grown === undefined) return;
  const sizes = routedKeysOf(fleet).map((releaseKey) => (guesses.get(releaseKey) ?? guessAt(fleet, releaseKey)).bytes);
  const all = sum(sizes.map((bytes) => (bytes > LARGE_BYTES ? Math.min(bytes, LIMITS.bytes.most) : 0)));
  if (all > ALL_LARGE.most)
    throw refusal(keys, large.find(([releaseKey]) => keys.has(resourceOfRelease(releaseKey)))?.[0] ?? grown, ALL_LARGE);
}

function guessAt(fleet: Fleet, releaseKey: ReleaseKey): Estimate {
  if (isConfiguration(releaseKey)) return { bytes: 0, effort: 0 };
  if (stepsOfSelectors(fleet, releaseKey) > LIMITS.steps.most) return { bytes: 0, effort: 1 };
  return unlessSetAside(fleet, () => estimate(fleet, topologyOf(fleet), releaseKey)) ?? { bytes: 0, effort: 1 };
}

function workOut(
  fleet: Fleet,
  releaseKey: ReleaseKey,
  isOwn: boolean,
): { limit?: CostLimit; effort: number; routes?: ServiceRoutes } {
  const budget = new Budget();
  try {
    return goalOf(fleet, topologyOf(fleet), releaseKey, budget);
  } catch (error) {
    if (error instanceof TooCostly) return { limit: error.limit, effort: 1 };
    // A bug that another's release unit meets is the planner's to report.
    if (isOwn) throw error;
    return { effort: budget.effort };
  }
}

/** The release unit may be another team's. As a `rival`, its name is kept from an author who may not read it. */
function refusal(keys: ReadonlySet<ResourceKey>, releaseKey: ReleaseKey, { what, fix }: CostLimit): Failure {
  const key = resourceOfRelease(releaseKey);
  if (keys.has(key)) return invalidInput([{ object: key, message: `it needs more than the limit of ${what}`, fix }]);
  const kinds = [...keys].map((each) => ({ each, kind: parseResourceKey(each).kind }));
  const { each: object } =
    kinds.find(({ kind }) => isTrafficKind(kind)) ??
    kinds.find(({ kind }) => kind !== "GlobalService") ??
    kinds[0] ??
    {};
  return invalidInput([{ object, rival: key, message: `with it, ${key} needs more than the limit of ${what}`, fix }]);
}
