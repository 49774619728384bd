import { groupBy } from "#base";
import { derivedMap, hierarchyOf, organizationSettingOf, parseServiceKey, resourcesOf, settingsOf } from "#model";
import { soleOwnerOf, workspaceSettingOf, type Fleet, type ServiceKey, type WorkspaceNode } from "#model";
import { hasLabels, isAssumedIn } from "../topology/presence.ts";

/** By workspace. One with `*` may have any namespace, so its other settings must be no concern of every service. */
const eastWestOf = derivedMap(
  (fleet) =>
    new Map(
      Array.from(settingsOf(fleet).workspaces, ([scope, { spec }]) => [scope, spec.defaultEastWestGatewaySettings]),
    ),
);

/** The clusters between which a Service's cluster-local name fails over, in order. They are all of one workspace. */
export function failoverClusters(fleet: Fleet, service: ServiceKey, { assume = false } = {}): string[] {
  const { namespace } = parseServiceKey(service);
  const [hierarchy, eastWest] = [hierarchyOf(fleet), eastWestOf(fleet)];
  if (!hierarchy.claimantsOf(namespace).some(({ scope }) => eastWest.get(scope))) return [];
  const reported = fleet.serviceFacts.get(service);
  const known = resourcesOf(fleet, "Cluster");
  const exposing = [...(assume ? known.keys() : (reported?.keys() ?? []))].sort().flatMap((cluster) => {
    const [workspace, facts] = [hierarchy.ownerOf(cluster, namespace), reported?.get(cluster)];
    const gateways = workspace && known.has(cluster) ? (eastWest.get(workspace.scope) ?? []) : [];
    const isExposed = gateways.some(({ exposedServices = [] }) =>
      facts
        ? facts.unshareable === undefined &&
          (exposedServices.length === 0 ||
            exposedServices.some(({ serviceLabels }) => hasLabels(facts.labels ?? {}, serviceLabels)))
        : isAssumedIn(fleet, workspace?.patterns ?? [], cluster, namespace),
    );
    return isExposed ? [{ cluster, workspace }] : [];
  });
  // Where two workspaces have the namespace in different clusters, calls must not cross from one to the other.
  // The release unit's routes lead to a declared service's providers, so only its own workspace's local name may follow them.
  const declared = resourcesOf(fleet, "GlobalService").get(service);
  const [widest] = [...groupBy(exposing, ({ workspace }) => workspace)].sort(([, a], [, b]) => b.length - a.length);
  const owner = (declared && soleOwnerOf(fleet, declared)) ?? widest?.[0];
  return exposing.filter(({ workspace }) => workspace === owner).map(({ cluster }) => cluster);
}

/** Where each region fails over to. The workspace that exposes a host decides for its callers. */
export function regionalFailoverOf(
  fleet: Fleet,
  workspace: WorkspaceNode | undefined,
): readonly { from: string; to: string }[] {
  const levels = [workspace && workspaceSettingOf(fleet, workspace), organizationSettingOf(fleet)];
  const lists = levels.flatMap((level) => [
    level?.spec.failoverSettings?.regionalFailover,
    level?.spec.regionalFailover,
  ]);
  return lists.find((list) => list?.length) ?? [];
}
