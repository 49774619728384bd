import { sameData } from "#base";
import { CATCH_ALL_RELEASE, globalServiceOf, hostnamesOf, hostOfGatewayKey, isKeyOf, isOwn } from "#model";
import { isServiceKey, isShared, isTrafficKind, keyHasTrait, namesResource, parseResourceKey } from "#model";
import { placeOfKey, reportedFactsOf, resourceAt, resourceOfRelease, resourcesOf, serviceOfKey } from "#model";
import { withoutWeights, type Fleet, type ReleaseKey, type ResourceKey, type ServiceKey } from "#model";
import { allReleaseKeys, configurationKeysOf, gatewayHostKeys, keepsPaths, matches, mayConsume } from "#mesh";
import { releasesOf, routedKeysOf, serviceRoutesOf, topologyOf, type Member, type Topology } from "#mesh";
import { impactOf } from "#state";
import type { Transaction } from "./transaction.ts";

/**
 * Which release units a decision looks at. It is made in a process that computes no goals and so knows none of their reads, and
 * goes by what the resources name. In doubt it takes all.
 */

/** Past this many clusters, asking which services involve them costs more than it saves. */
const MOST_INVOLVED = 20;

/** Whether any of these clusters may provide or call the release unit. */
function involvesAny(fleet: Fleet, releaseKey: ReleaseKey, members: readonly Member[]): boolean {
  if (hostOfGatewayKey(releaseKey) !== undefined) return true;
  const [spec, facts] = [globalServiceOf(fleet, releaseKey)?.spec, reportedFactsOf(fleet, releaseKey)];
  const shared = isServiceKey(releaseKey) && isShared(fleet, releaseKey);
  return members.some(
    (member) =>
      (shared && mayConsume({ consumers: spec?.consumers, audienceIn: () => undefined }, member)) ||
      facts?.has(member.name) === true ||
      spec?.providers?.some((each) => matches(each, member)),
  );
}

/** The most frequent change of all. It moves no path, so it cuts nobody off and costs nothing more. A weight of 0 is another matter. */
export function onlyShiftsWeights(tx: Transaction): boolean {
  const { fleet } = tx.state;
  const shapeOf = (key: ResourceKey): unknown => withoutWeights(resourceAt(fleet, key));
  const keys = tx.events
    .filter(({ body }) => body.case !== "rolloutStarted")
    .map(({ body }) => (body.case === "resourcePut" ? body.value.key : ""));
  if (!keys.every((key) => isKeyOf(key, "GlobalService"))) return false;
  const before = tx.lookBack(() => keys.map(shapeOf));
  return before.every(Boolean) && sameData(before, keys.map(shapeOf));
}

/** Those whose routes between clusters may differ after the change. Where `anyPathWillDo`, in whether there is one. */
export function touchedReleaseKeys(tx: Transaction, { anyPathWillDo = false } = {}): Set<ReleaseKey> {
  const { fleet } = tx.state;
  const { services, clusters, topology: isWide, teams } = impactOf(tx);
  if (!isWide) return new Set(anyPathWillDo && onlyShiftsWeights(tx) ? [] : services);
  const [before, after] = [tx.lookBack(() => topologyOf(fleet)), topologyOf(fleet)];
  const changed = before.changedIn(after, new Set(clusters));
  const isLocal =
    !teams &&
    changed.length <= MOST_INVOLVED &&
    hostnamesOf(fleet).relayed.size === 0 &&
    (anyPathWillDo
      ? keepsPaths(before, after, new Set(changed.map(({ name }) => name)))
      : !after.hasSets && before.localChangesIn(after) !== undefined);
  if (!isLocal) return new Set([...services, ...tx.lookBack(() => allReleaseKeys(fleet)), ...allReleaseKeys(fleet)]);
  const known = new Set([
    ...resourcesOf(fleet, "GlobalService").keys(),
    ...fleet.serviceFacts.keys(),
    ...gatewayHostKeys(fleet),
  ]);
  return new Set([
    ...services,
    CATCH_ALL_RELEASE,
    ...[...known].filter((releaseKey) => involvesAny(fleet, releaseKey, changed)),
  ]);
}

/** Those that the change may give more next hops. `reporting` has the clusters whose facts it changes. */
export function reroutedKeys(tx: Transaction, topology: Topology, reporting: readonly string[] = []): ReleaseKey[] {
  const { fleet } = tx.state;
  const { services, clusters, topology: isWide } = impactOf(tx);
  if (!isWide) return [...new Set(services)];
  const members = [...clusters, ...reporting].flatMap((name) => topology.members.get(name) ?? []);
  const linksMore = tx.events.some(
    ({ body }) => body.case === "resourcePut" && isKeyOf(body.value.key, "Network", "OrganizationSetting"),
  );
  const isLocal =
    !linksMore && members.length > 0 && members.length <= MOST_INVOLVED && members.every(({ transit }) => !transit);
  return isLocal
    ? [...services, ...routedKeysOf(fleet).filter((releaseKey) => involvesAny(fleet, releaseKey, members))]
    : routedKeysOf(fleet);
}

/** Those whose objects hold rules that the changed resources' tenants wrote. */
export function reconfiguredKeys(fleet: Fleet, keys: readonly ResourceKey[]): ReleaseKey[] {
  const ofTeams = keys.filter((key) => isTrafficKind(parseResourceKey(key).kind));
  const steered = (releaseKey: ServiceKey): boolean =>
    serviceRoutesOf(fleet).has(releaseKey) || releasesOf(fleet).has(releaseKey);
  const services = keys.flatMap((key) => (isKeyOf(key, "GlobalService") ? [serviceOfKey(key)] : []));
  if (ofTeams.length === 0) return services.filter(steered);
  const tenants = new Set(ofTeams.map((key) => placeOfKey(key).tenant));
  const isTheirs = (key: ResourceKey): boolean => tenants.has(undefined) || tenants.has(placeOfKey(key).tenant);
  const isDirect = (releaseKey: ReleaseKey): boolean => {
    const resource = namesResource(releaseKey) ? resourceAt(fleet, releaseKey) : undefined;
    return resource !== undefined && !isOwn(resource);
  };
  const routed = [...serviceRoutesOf(fleet)].filter(([, routes]) => routes.some(({ key }) => isTheirs(key)));
  return [
    ...services.filter(steered),
    ...routed.map(([releaseKey]) => releaseKey),
    ...(ofTeams.some((key) => isKeyOf(key, "ReleaseGroup")) ? releasesOf(fleet).keys() : []),
    ...(ofTeams.some((key) => keyHasTrait(key, "gateway")) ? gatewayHostKeys(fleet) : []),
    ...configurationKeysOf(fleet).filter(
      (releaseKey) => !isDirect(releaseKey) && isTheirs(resourceOfRelease(releaseKey)),
    ),
  ];
}
