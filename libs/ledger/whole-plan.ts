import { create, type MessageInitShape } from "@bufbuild/protobuf";
import type { Link } from "../../proto/gen/hopwise/v1/log_pb.ts";
import { PlanSchema, RouteReleaseSchema, ServicePlanSchema, type Plan } from "../../proto/gen/hopwise/v1/plan_pb.ts";
import { VERSION } from "../base/version.ts";
import { latestRoute } from "../rollout/history.ts";
import { whyUnplanned } from "../routing/budget.ts";
import type { HubState } from "../state/hub-state.ts";
import { slotsReleasedBy, toReleases, type Releases } from "../state/releases.ts";
import { StagedGoals } from "../state/staged-goals.ts";
import { quickEncode } from "../wire/encode.ts";
import { linkAfter } from "./chain.ts";

interface Occasion {
  readonly revision: number;
  /** Every number that a plan has had. An answer to a lost plan would otherwise confirm this one. */
  readonly after: number;
  readonly time: number;
}

/**
 * Every route that the clusters should have, in one plan. Steps from the last sound plan would take the edges back
 * through states that they have left, and delete what they have got since.
 */
export function wholePlan(state: HubState, { revision, after, time }: Occasion): Link {
  // The first plan has no parent either.
  const number = Math.max(after, 1) + 1;
  const goals = new StagedGoals(state);
  goals.markAllStale();
  const body = quickEncode(PlanSchema, {
    timeMs: BigInt(time),
    revision: BigInt(revision),
    complete: true,
    // Each epoch begins with a plan, so this is above all that were lost.
    epoch: BigInt(number),
    planner: "repair",
    version: VERSION,
    services: [...goals.stale].flatMap((service) => entryOf(goals, service)),
  });
  return linkAfter({ number: number - 1, hash: "" }, body);
}

function entryOf(goals: StagedGoals, service: string): MessageInitShape<typeof ServicePlanSchema>[] {
  try {
    const { routes } = goals.goalOf(service);
    return routes.size > 0 ? [{ service, releases: toReleases(routes) }] : [];
  } catch (error) {
    return [{ service, releases: [], setAside: whyUnplanned(error) }];
  }
}

/** The services that could not be planned. A whole plan names them with no route, and leaves them as they are. */
export function leftAloneBy({ services }: Plan): Set<string> {
  return new Set(services.flatMap(({ service, releases }) => (releases.length === 0 ? [service] : [])));
}

/** A whole plan as a step from these releases. Each reader works that out itself, as each may have lost other plans. */
export function withRemovals(plan: Plan, releases: Releases): Plan {
  const services = new Map(plan.services.map((each) => [each.service, each]));
  const leftAlone = leftAloneBy(plan);
  for (const [service, { slots }] of releases.services) {
    if (leftAlone.has(service)) continue;
    const own = services.get(service) ?? create(ServicePlanSchema, { service });
    const kept = new Set(slotsReleasedBy(own));
    const gone = [...slots].flatMap(([slot, history]) => (latestRoute(history) && !kept.has(slot) ? [slot] : []));
    const removals = gone.length > 0 ? [create(RouteReleaseSchema, { slots: gone })] : [];
    services.set(service, { ...own, releases: [...own.releases, ...removals] });
  }
  return { ...plan, services: [...services.values()] };
}
