import { listed, sortedUnique } from "#base";
import { clusterOfKey, hostOfGatewayKey, isConfiguration, targetName, type ReleaseKey, type Route } from "#model";
import type { RouteKey } from "#model";
import { allReleaseKeys, unlessSetAside } from "#mesh";
import { Goals, type HubState } from "#state";
import { latestRoutes, type Releases } from "#release";
import type { Review } from "./step.ts";

/** The clusters that begin or cease to provide a service, or to call it. */
export interface RoleChange {
  readonly service: ReleaseKey;
  readonly role: "provider" | "caller";
  readonly lost: readonly string[];
  readonly gained: readonly string[];
}

type Routes = readonly (readonly [RouteKey, Route | undefined])[];

function clustersAs(role: RoleChange["role"], releaseKey: ReleaseKey, routes: Routes): Set<string> {
  const plays = (route: Route | undefined): boolean =>
    role === "caller"
      ? route?.role === "consume" && route.target === targetName(releaseKey)
      : route?.role === "provide" || (route?.role === "consume" && route.local !== undefined);
  return new Set(routes.filter(([, route]) => plays(route)).map(([routeKey]) => clusterOfKey(routeKey)));
}

/** Only the plans still know what the former rules gave, so those are what today's routes are held against. */
export function roleChanges(releases: Releases, state: HubState): RoleChange[] {
  const goals = new Goals(state);
  const releaseKeys = sortedUnique([...releases.services.keys(), ...allReleaseKeys(state.fleet)]);
  return releaseKeys
    .filter((releaseKey) => !isConfiguration(releaseKey))
    .flatMap((service) => {
      const record = releases.services.get(service);
      const before: Routes = [...latestRoutes(record)];
      const after = unlessSetAside(state.fleet, () => [...goals.goalOf(service).routes]) ?? before;
      return (["provider", "caller"] as const).flatMap((role) => {
        const [was, is] = [clustersAs(role, service, before), clustersAs(role, service, after)];
        const lost = [...was].filter((each) => !is.has(each));
        // A route that the safe order still held back was on its way already.
        const gained = record?.holds.length ? [] : [...is].filter((each) => !was.has(each));
        return lost.length + gained.length > 0 ? [{ service, role, lost: lost.sort(), gained: gained.sort() }] : [];
      });
    });
}

/** No loss goes unmentioned, even one that no step foresaw. */
export function reviewsOfLosses(changes: readonly RoleChange[]): Review[] {
  return changes
    .filter(({ lost }) => lost.length > 0)
    .map(({ service, role, lost }) => {
      const host = hostOfGatewayKey(service);
      return {
        object: host === undefined ? `GlobalService/${service}` : `Host/${host}`,
        message: `After the upgrade it is not ${role === "provider" ? "served by" : "routed for"} ${listed(lost)}, as it was before.`,
        fix: "`hopwise explain` and `hopwise analyze` give the cause.",
      };
    });
}
