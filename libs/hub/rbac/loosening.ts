import { canonicalJson, groupBy, sortedUnique } from "#base";
import { ANY, copyOfFleet, hierarchyOf, intersect, organizationSettingOf, parentScope, parseResourceKey } from "#model";
import { parseServiceKey, patternName, placeOf, placeOfKey, resourceAt, resourceKey, resourcesOf } from "#model";
import { selects, settingsOf, type Fleet, type Layer, type Pattern, type ResourceKey, type Scope } from "#model";
import type { SecuritySpec } from "#model";
import { absentEnds, hasNamespace, hasSecurity, patternsOfFqn, securityIn, serviceOfSetting, settingsIn } from "#mesh";
import type { SecurityResource } from "#mesh";
import type { Access } from "./access.ts";
import { laterIn, type OwnedPlace } from "./admission.ts";
import { demandFor } from "./demands.ts";
import { loosened } from "./strictness.ts";

/** A rule is edited with the right to write its setting. To get out from under it takes SET_POLICY where it was set. */

/** One for each level, from the organization down. */
type Levels = (Layer<SecuritySpec> | undefined)[];

/** Where a namespace stood and where it stands. Absent: in no workspace. */
interface Move {
  readonly from: OwnedPlace;
  readonly to: OwnedPlace | undefined;
}

/** Call it before the change, and what it gives after. */
export function guardInheritedRules(fleet: Fleet, access: Access): () => void {
  if (!hasSecurity(fleet)) return () => undefined;
  const before = copyOfFleet(fleet);
  return () => {
    for (const key of new Set(loosenedSettings(before, fleet))) {
      const [{ kind }, scope] = [parseResourceKey(key), parentScope(placeOfKey(key))];
      if (access.can("SET_POLICY", kind, scope)) continue;
      // Another tenant's node is not the caller's to know.
      const isOwn =
        access.canRead(key) ||
        kind === "OrganizationSetting" ||
        access.grants.some((each) => each.scope.startsWith(`${scope}/`));
      demandFor(access, "SET_POLICY", kind, isOwn ? scope : "", {
        needed: `to loosen an access rule of ${access.canRead(key) ? key : isOwn ? `its ${kind}` : "another team"}`,
        fix: "Keep the namespaces under that rule, and admit no more than it does. Or ask whoever set it to make this change.",
      });
    }
  };
}

function* loosenedSettings(before: Fleet, after: Fleet): Generator<ResourceKey> {
  const isEdited = (key: ResourceKey): boolean => resourceAt(before, key) !== resourceAt(after, key);
  const edited = settingsIn(after).filter((each) => isEdited(resourceKey(each)));
  const vacant = edited
    .flatMap((setting) => vacantSpot(after, setting) ?? [])
    .map((spot) => ({ from: spot, to: spot }));
  for (const { from, to } of [...vacant, ...movesBetween(before, after, isEdited)]) {
    const [old, now] = [stacksAt(before, from), to ? stacksAt(after, to) : new Map<string, Levels>()];
    for (const name of new Set([...old.keys(), ...now.keys()])) {
      const [was, is] = [stackNamed(old, name), stackNamed(now, name)];
      // Each level on its own, or a loose one could be put in place behind a strict one that then goes.
      for (let depth = 1; depth <= Math.max(was.length, is.length); depth++) {
        const upTo = (levels: Levels): Layer<SecuritySpec>[] => levels.slice(0, depth).flatMap((each) => each ?? []);
        if (!was[depth - 1] && !is[depth - 1]) continue;
        yield* loosened({
          before: { fleet: before, spot: from, layers: upTo(was) },
          after: { fleet: after, spot: to ?? from, layers: upTo(is) },
          isEdited,
        });
      }
    }
  }
  yield* evadedDenials(before, after, isEdited);
}

function specsOf(setting: SecurityResource): SecuritySpec[] {
  return securityIn(setting).map(([, spec]) => spec);
}

/** A setting also holds for the namespaces that its node gets later, and nobody is asked then. */
function vacantSpot(fleet: Fleet, setting: SecurityResource): OwnedPlace | undefined {
  const place = placeOf(setting);
  if (place.tenant === undefined) return undefined;
  const workspace = parentScope({ tenant: place.tenant, workspace: place.workspace ?? "?" });
  const group = place.group === undefined ? undefined : parentScope(place);
  if (setting.kind === "ServiceSecuritySetting") {
    const { namespace } = parseServiceKey(serviceOfSetting(setting));
    const isInForce = hierarchyOf(fleet)
      .groupOf(place)
      ?.patterns.some((each) => [ANY, namespace].includes(each.namespace));
    if (isInForce) return undefined;
  }
  return { cluster: ANY, namespace: laterIn(`${group ?? workspace}/?`), workspace, group };
}

/** One for each kind of namespace, in the tenants that the change bears on. A `*` stands for all that are not named. */
function movesBetween(before: Fleet, after: Fleet, isEdited: (key: ResourceKey) => boolean): Move[] {
  const nodesOf = (fleet: Fleet) =>
    groupBy(
      [...hierarchyOf(fleet).workspaces.values()].flatMap((workspace) =>
        [workspace, ...workspace.groups].map(({ scope, patterns }) => ({ tenant: workspace.tenant, scope, patterns })),
      ),
      ({ tenant }) => tenant,
    );
  const [old, now] = [nodesOf(before), nodesOf(after)];
  const settings = groupBy([...settingsIn(before), ...settingsIn(after)], ({ metadata }) => metadata.tenant);
  return [...old].flatMap(([tenant, was]) => {
    const [is = [], own = []] = [now.get(tenant), settings.get(tenant)];
    if (canonicalJson(was) === canonicalJson(is) && !own.some((each) => isEdited(resourceKey(each)))) return [];
    const named = [...was, ...is].flatMap(({ patterns }) => patterns);
    const ofServices = own.flatMap((each) =>
      each.kind === "ServiceSecuritySetting"
        ? [{ cluster: ANY, namespace: parseServiceKey(serviceOfSetting(each)).namespace }]
        : [],
    );
    const clusters = sortedUnique(named.map(({ cluster }) => cluster)).map((cluster) => ({ cluster, namespace: ANY }));
    const places = new Map(intersect([...named, ...ofServices], clusters).map((each) => [patternName(each), each]));
    return [...places.values()].flatMap((place) => {
      const [from, to] = [spotAt(before, place), spotAt(after, place)];
      return from && (to ?? mayExist(after, place)) ? [{ from, to }] : [];
    });
  });
}

function mayExist(fleet: Fleet, { cluster, namespace }: Pattern): boolean {
  const clusters = cluster === ANY ? [...resourcesOf(fleet, "Cluster").keys()] : [cluster];
  return namespace === ANY || clusters.some((each) => hasNamespace(fleet, each, namespace));
}

function spotAt(fleet: Fleet, { cluster, namespace }: Pattern): OwnedPlace | undefined {
  const hierarchy = hierarchyOf(fleet);
  const workspace = hierarchy.ownerOf(cluster, namespace)?.scope;
  const group = hierarchy.groupAt("security", cluster, namespace)?.scope;
  return workspace === undefined ? undefined : { cluster, namespace, workspace, group };
}

/** The namespace's under "", each service's under its key, and each subset's under that key and its name. */
function stacksAt(fleet: Fleet, { namespace, workspace, group }: OwnedPlace): Map<string, Levels> {
  const [organization, { tenants, workspaces, security }] = [organizationSettingOf(fleet), settingsOf(fleet)];
  const tenant: Scope = workspace.split("/").slice(0, 2).join("/");
  const above = [organization, tenants.get(tenant), workspaces.get(workspace), security.get(group ?? "?")].map(
    (setting) => {
      const [spec] = setting ? specsOf(setting) : [];
      return setting && spec && { key: resourceKey(setting), spec };
    },
  );
  const stacks = new Map<string, Levels>([["", above]]);
  for (const setting of group === undefined ? [] : resourcesOf(fleet, "ServiceSecuritySetting").values()) {
    const [key, service] = [resourceKey(setting), serviceOfSetting(setting)];
    const isHere = namespace.startsWith("+") || parseServiceKey(service).namespace === namespace;
    if (!isHere || parentScope(placeOf(setting)) !== group) continue;
    const whole = [...above, { key, spec: setting.spec.settings ?? {} }];
    stacks.set(service, whole);
    // A subset's rules only add to its service's, but its traffic mode replaces that.
    for (const { name, settings: { authentication, authenticationSettings } = {} } of setting.spec.subsets ?? []) {
      const spec = { authentication, authenticationSettings: { trafficMode: authenticationSettings?.trafficMode } };
      stacks.set(`${service} ${name}`, [...whole, { key, spec }]);
    }
  }
  return stacks;
}

function stackNamed(stacks: ReadonlyMap<string, Levels>, name: string): Levels {
  return stacks.get(name) ?? stacks.get(name.split(" ")[0] ?? "") ?? stacks.get("") ?? [];
}

/**
 * A namespace that leaves a node is no longer among the callers that a rule denies by naming that node. And once the
 * node is gone, the rule closes all that it guards.
 */
function* evadedDenials(before: Fleet, after: Fleet, isEdited: (key: ResourceKey) => boolean): Generator<ResourceKey> {
  for (const setting of settingsIn(before).filter((each) => !isEdited(resourceKey(each)))) {
    if (absentEnds(after, setting, "deny").length > absentEnds(before, setting, "deny").length)
      yield resourceKey(setting);
    for (const { from } of specsOf(setting).flatMap(({ authorization }) => authorization?.rules?.deny ?? [])) {
      const left = patternsOfFqn(after, from.fqn);
      const hasGone = (each: Pattern): boolean => !selects(left, each.cluster, each.namespace) && mayExist(after, each);
      if (patternsOfFqn(before, from.fqn).some(hasGone)) yield resourceKey(setting);
    }
  }
}
