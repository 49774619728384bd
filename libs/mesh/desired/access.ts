import { groupBy, LastResult } from "#base";
import { accessKeyOf, hierarchyOf, isRootNamespace, resourceAt, scopeOfKey, type Fleet } from "#model";
import type { ResourceKey } from "#model";
import { hasExceptions, settle, type Setting } from "#istio";
import type { OwnedNamespace } from "../authorization/gates.ts";
import { guardsIn } from "../authorization/guards.ts";
import { homesOf, ownerlessHomes } from "../authorization/homes.ts";
import { bystandersIn, tlsModesIn } from "../authorization/pods.ts";
import { enforcementPointsOf, withDeputies, type EnforcementPoint } from "../authorization/relays.ts";
import type { Topology } from "../topology/topology.ts";
import { hasSecurity } from "../traffic/guarded.ts";
import { dutiesAt } from "./gateways.ts";
import { intrudes } from "./intrusions.ts";

/**
 * A workspace's access policy in each cluster: at its pods, and at its gateways. It is a release unit of its own, so that nothing
 * holds it up. With the key of the organization's setting, that of the services with no workspace.
 */
export function accessSettings(
  fleet: Fleet,
  topology: Topology,
  key: ResourceKey,
  note?: (setting: Setting) => void,
): (cluster: string) => Setting[] {
  if (!hasSecurity(fleet) || !resourceAt(fleet, key)) return () => [];
  const releaseKey = accessKeyOf(key);
  const rendered = new LastResult<Setting | undefined>();
  const atPods = (home: OwnedNamespace, posts: readonly EnforcementPoint[]): Setting[] => {
    if (isRootNamespace(fleet, home.cluster, home.namespace)) return [];
    const guards = guardsIn(fleet, topology, home).map((guard) => ({
      ...guard,
      gates: guard.gates.map((gate) => withDeputies(gate, home, posts)),
    }));
    const context = {
      name: home.workspace ? "hopwise-access" : "hopwise-organization",
      namespace: home.namespace,
      tlsModes: tlsModesIn(fleet, topology, home),
      bystanders: hasExceptions(guards) ? bystandersIn(fleet, home, guards) : [],
    };
    const setting = rendered.of(home.namespace, [context, guards], () =>
      settle(releaseKey, { type: "access", site: context, guards }),
    );
    if (setting) note?.(setting);
    return setting ? [setting] : [];
  };

  const workspace = hierarchyOf(fleet).workspaces.get(scopeOfKey(key));
  if (!workspace) {
    const homes = groupBy(ownerlessHomes(fleet, topology), ({ cluster }) => cluster);
    return (cluster) => (homes.get(cluster) ?? []).flatMap((home) => atPods(home, []));
  }
  const posts = enforcementPointsOf(fleet, topology, workspace);
  return (cluster) => {
    const member = topology.members.get(cluster);
    const byGateway = groupBy(
      posts.filter((post) => post.cluster === cluster && member && !intrudes(fleet, post.gateway.resource, member)),
      ({ gateway }) => gateway,
    );
    return [
      ...homesOf(fleet, workspace, cluster).flatMap((home) => atPods(home, posts)),
      ...[...byGateway].flatMap(
        ([gateway, own]) => settle(releaseKey, { type: "duties", ...dutiesAt(fleet, gateway, cluster, own) }) ?? [],
      ),
    ];
  };
}
