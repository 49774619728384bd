import { sameData } from "#base";
import { ANY, hierarchyOf, isWithin, narrowTo, parentScope, placeOfKey, scopeOfFqn, selects, type Fleet } from "#model";
import type { Layer, Pattern, ResourceKey, Scope, Security, SecuritySpec } from "#model";
import { accountParties, patternsOfFqn } from "#mesh";

/**
 * Whether some security settings admit callers that others refuse. It goes by what they say, and not by the policies that they
 * become today: clusters count as told apart, and each node of the hierarchy as having namespaces yet to come.
 */

/** A namespace of a cluster, and the nodes that have it. */
export interface OwnedPlace extends Pattern {
  readonly workspace: Scope;
  readonly group: Scope | undefined;
}

/** The settings at a spot, outermost first, and the fleet that says what their rules are aimed at. */
export interface SettingsStack {
  readonly fleet: Fleet;
  readonly spot: OwnedPlace;
  readonly layers: readonly Layer<SecuritySpec>[];
}

export interface Comparison {
  readonly before: SettingsStack;
  readonly after: SettingsStack;
  /** The keys of the settings that the change itself puts or deletes. */
  readonly isEdited: (key: ResourceKey) => boolean;
}

/** Stands for the namespaces that a node may get later. */
export function laterIn(scope: Scope): string {
  return scope === "" ? "+" : `+${scope}/`;
}

/**
 * A rule that a stricter one has replaced still counts, or whoever set the stricter one could lift both. Above a level
 * that already admits the same, nobody is asked again.
 */
export function upward<T>(levels: readonly T[], refusersAt: (level: T) => ResourceKey[]): ResourceKey[] {
  const refusers = levels.map(refusersAt);
  return refusers.slice(refusers.findLastIndex(({ length }) => length === 0) + 1).flat();
}

/** As one caller, a `*` stands for those of them that no rule singles out. */
interface CallerPattern extends Pattern {
  readonly account: string;
}

interface Door {
  readonly key: ResourceKey;
  /** Absent: whoever is not denied. */
  readonly allow: readonly CallerPattern[] | undefined;
  readonly deny: readonly CallerPattern[];
}

const PARTS = ["cluster", "namespace", "account"] as const;

function covers(wide: string, narrow: string): boolean {
  return wide === ANY || wide === narrow || (wide.startsWith("+") && narrow.startsWith(wide));
}

function isAmong(caller: CallerPattern, others: readonly CallerPattern[]): boolean {
  return others.some((other) => PARTS.every((part) => covers(other[part], caller[part])));
}

function inBoth(some: readonly CallerPattern[], others: readonly CallerPattern[]): CallerPattern[] {
  const found = new Map<string, CallerPattern>();
  for (const a of some) {
    for (const b of others) {
      if (!PARTS.every((part) => covers(a[part], b[part]) || covers(b[part], a[part]))) continue;
      const [cluster = "", namespace = "", account = ""] = PARTS.map(
        (part) => (covers(a[part], b[part]) ? b : a)[part],
      );
      found.set(`${cluster} ${namespace} ${account}`, { cluster, namespace, account });
    }
  }
  return [...found.values()];
}

export function refusersOfNewCallers(
  comparison: Comparison,
  levels: readonly Security[],
  was: Security,
  is: Security,
): ResourceKey[] {
  if (levels.every(({ callers }) => callers.length === 0)) return [];
  const doorsOf = ({ callers }: Security, stack: SettingsStack): Door[] =>
    callers.map((layer) => doorOf(layer, stack, comparison));
  const [old, now] = [doorsOf(was, comparison.before), doorsOf(is, comparison.after)];
  if (sameData(old, now)) return [];
  const inherited = levels.map((level) => doorsOf(level, comparison.before));
  const refusers = (doors: readonly Door[], caller: CallerPattern): ResourceKey[] =>
    doors.flatMap(({ key, allow, deny }) => (isAmong(caller, deny) || (allow && !isAmong(caller, allow)) ? [key] : []));
  let callers: CallerPattern[] = [{ cluster: ANY, namespace: ANY, account: ANY }];
  for (const { allow } of now) if (allow) callers = inBoth(callers, allow);
  for (const doors of [old, inherited.flat()])
    callers = [
      ...callers,
      ...inBoth(
        callers,
        doors.flatMap(({ deny }) => deny),
      ),
    ];
  return callers
    .filter((caller) => refusers(now, caller).length === 0 && refusers(old, caller).length > 0)
    .flatMap((caller) => upward(inherited, (doors) => refusers(doors, caller)));
}

/** Callers are those of the changed fleet on both sides: a workspace that grows does not loosen the mode WORKSPACE. */
function doorOf(
  { key, spec }: Security["callers"][number],
  stack: SettingsStack,
  { after, isEdited }: Comparison,
): Door {
  const { cluster, namespace, workspace, group } = after.spot;
  const anyAccount = (patterns: readonly Pattern[]): CallerPattern[] =>
    patterns.map((each) => ({ ...each, account: ANY }));
  const callersIn = (scope: Scope): CallerPattern[] =>
    anyAccount([...patternsOfFqn(after.fleet, scope), { cluster: ANY, namespace: laterIn(scope) }]);
  const { mode, serviceAccounts = [], rules = {} } = spec;
  const only = (allow: readonly CallerPattern[]): Door => ({ key, allow, deny: [] });
  if (mode === "CUSTOM")
    return only(
      accountParties(serviceAccounts, namespace).map(({ trustDomain, ...rest }) => ({ ...rest, cluster: ANY })),
    );
  if (mode === "CLUSTER") return only(anyAccount([{ cluster: cluster === ANY ? "its own" : cluster, namespace: ANY }]));
  if (mode === "WORKSPACE") return only(callersIn(workspace));
  if (mode === "GROUP" && group !== undefined) return only(callersIn(group));
  if (mode !== "RULES") {
    const own = narrowTo(hierarchyOf(after.fleet).workspaces.get(workspace)?.patterns ?? [], namespace);
    return only(anyAccount(own.length > 0 ? own : [{ cluster, namespace }]));
  }
  if (rules.denyAll) return only([]);

  const { spot } = stack;
  const isAimedHere = (to: Scope, list: "allow" | "deny"): boolean => {
    // Whoever edits a setting may later move namespaces between the nodes that it names.
    if (isEdited(key))
      return list === "deny"
        ? isWithin(parentScope(placeOfKey(key)), to)
        : isWithin(spot.workspace, to) || isWithin(to, parentScope(placeOfKey(key)));
    return (
      isWithin(spot.group ?? spot.workspace, to) ||
      selects(patternsOfFqn(stack.fleet, to), spot.cluster, spot.namespace)
    );
  };
  const callersOf = (list: "allow" | "deny"): CallerPattern[] =>
    (rules[list] ?? []).flatMap(({ from, to }) =>
      isAimedHere(scopeOfFqn(to.fqn), list) ? callersIn(scopeOfFqn(from.fqn)) : [],
    );
  return { key, allow: rules.deny && !rules.allow ? undefined : callersOf("allow"), deny: callersOf("deny") };
}
