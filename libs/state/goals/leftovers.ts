import { getOrCreate, sameData, sortedUnique } from "#base";
import { isAccessKind, isKeyOf, isOwn, parentScope, placeOf, resourceAt, resourceKey, serviceOfKey } from "#model";
import { securityLayers, withoutWeights, type Fleet, type Resource, type ResourceKey } from "#model";
import { directPoliciesFor, exposuresOf, hasSecurity, homeOf, KeptGuards, serviceOfSetting } from "#mesh";
import { serviceSettingIn, topologyOf, type Exposure, type Topology } from "#mesh";
import type { HubState } from "../fold/hub-state.ts";
import { fleetAt, lastServedIn, withPolicyOf } from "../fold/past.ts";
import { stagedCommits, type Rollout } from "../fold/rollouts.ts";
import { stageAt, type Stage, type Stages } from "../stages/stages.ts";
import type { FormerProviders } from "./former-providers.ts";
import { servesHost } from "./lent-servers.ts";

/** A way in that a stage still has, and the newest commit has not. Today's policy was not written with it in mind. */
interface LeftoverExposure {
  readonly exposure: Exposure;
  readonly stage: Stage;
  /** The stage under the policy that it had when the way was taken out, newest first. */
  readonly formerly: readonly Stage[];
}

/** The guards that the leftovers of a rollout keep, beside today's policy. */
export function keptGuards(
  state: HubState,
  topology: Topology,
  { all, placeOf }: Stages,
  formerProviders?: FormerProviders,
): KeptGuards["routes"] {
  const kept = new KeptGuards({ fleet: state.fleet, topology });
  for (const { exposure, stage, formerly } of leftoversOf(state, topology, all, formerProviders)) {
    const { through } = exposure;
    const own = through && all[placeOf(through.cluster)];
    // A cluster that has no server of its own for the host is lent this one.
    const isStanding = own && (own === stage || !servesHost(own, through.cluster, through.server.hostname));
    for (const view of [stage, ...formerly]) {
      kept.keepAtPods(exposure, view);
      if (isStanding) kept.keepAtGateway(through, view);
    }
  }
  return kept.routes;
}

/** The deleted policies that guard what an abort brings back. */
export function policiesToRestore(state: HubState, { carries }: Rollout): Resource[] {
  const found = new Map<ResourceKey, Resource>();
  const lacking = stagedCommits(state.rollouts);
  for (const { exposure, formerly } of leftoversOf(state, topologyOf(state.fleet), [stageAt(state, lacking)])) {
    // A way that only another commit takes out stays out.
    if (!lastServedIn(state, exposure.source, lacking).some((each) => carries.includes(each + 1))) continue;
    for (const view of formerly) {
      for (const key of policiesFor(exposure, view).filter((each) => !found.has(each))) {
        const restored = restoring(state.fleet, resourceAt(view.fleet, key));
        if (restored) found.set(key, restored);
      }
    }
  }
  return [...found.values()];
}

/** What to put, where nothing has taken a policy's place. Of a resource that holds defaults, only that field comes back. */
function restoring(now: Fleet, policy: Resource | undefined): Resource | undefined {
  if (!policy) return undefined;
  const present = [...(now.resources.get(policy.kind)?.values() ?? [])].find((each) => seatOf(each) === seatOf(policy));
  if (isAccessKind(policy.kind)) return present ? undefined : policy;
  const spec = { ...present?.spec, defaultSecuritySetting: defaultsIn(policy) };
  return defaultsIn(present) ? undefined : ({ ...(present ?? policy), spec } as Resource);
}

function defaultsIn(resource: Resource | undefined): unknown {
  return resource && "defaultSecuritySetting" in resource.spec ? resource.spec.defaultSecuritySetting : undefined;
}

/** Two settings with the same seat cannot stand side by side, whatever their names. */
function seatOf(policy: Resource): string {
  if (!isOwn(policy)) return resourceKey(policy);
  return `${parentScope(placeOf(policy))} ${policy.kind === "ServiceSecuritySetting" ? serviceOfSetting(policy) : ""}`;
}

function policiesFor(exposure: Exposure, view: Stage): ResourceKey[] {
  const { cluster, namespace, service } = exposure;
  const direct = directPoliciesFor(exposure, view).map(([key]) => key);
  const home = homeOf(view.fleet, cluster, namespace);
  if (!home || service === undefined) return direct;
  const own = serviceSettingIn(view.fleet, home.group, service);
  const above = securityLayers(view.fleet, home.workspace, home.group).map(({ key }) => key);
  return [...direct, ...above, ...(own ? [resourceKey(own)] : [])];
}

function leftoversOf(
  state: HubState,
  topology: Topology,
  stages: readonly Stage[],
  formerProviders?: FormerProviders,
): LeftoverExposure[] {
  if (!hasHadPolicy(state)) return [];
  const changed = [...state.rollouts.replaced.values()].flatMap(({ key, vip, resource }) => {
    const shape = withoutWeights(resource);
    // A shift of weights closes no way in.
    return vip || (shape && sameData(shape, withoutWeights(resourceAt(state.fleet, key)))) ? [] : key;
  });
  const releaseKeys = changed.every((key) => isKeyOf(key, "GlobalService"))
    ? sortedUnique(changed.map(serviceOfKey))
    : formerProviders?.among({ fleet: state.fleet, topology }, stages);
  const present = exposuresOf(state.fleet, topology, releaseKeys);
  return stages.flatMap((stage) => {
    const views = new Map<number, Stage>();
    const viewAt = (revision: number): Stage =>
      getOrCreate(views, revision, () => ({ ...stage, fleet: withPolicyOf(stage.fleet, fleetAt(state, revision)) }));
    return [...exposuresOf(stage.fleet, stage.topology, releaseKeys)]
      .filter(([key]) => !present.has(key))
      .map(([, exposure]) => ({
        exposure,
        stage,
        formerly: lastServedIn(state, exposure.source, stage.lacking).map(viewAt),
      }));
  });
}

/** It spares a fleet with no access policy a look at each of its services. */
function hasHadPolicy({ fleet, rollouts }: HubState): boolean {
  return (
    hasSecurity(fleet) ||
    [...fleet.resources.keys()].some(isAccessKind) ||
    rollouts.policies.size > 0 ||
    [...rollouts.replaced.values()].some(({ resource }) => defaultsIn(resource))
  );
}
