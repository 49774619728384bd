import { sameData } from "../base/canonical.ts";
import { jwtRulesIn } from "../istio/request-guards.ts";
import type { Fleet } from "../model/fleet.ts";
import type { SecuritySpec } from "../model/kinds/security.ts";
import { placeOfKey } from "../model/resource.ts";
import { isWithin, parentScope, scopeOfFqn, type Scope } from "../model/scope.ts";
import { ANY, narrowTo, selects, type Pattern } from "../model/selector.ts";
import { accountParties, patternsOfFqn } from "../policy/parties.ts";
import { hierarchyOf } from "../teams/hierarchy.ts";
import { combineSecurity, type Layer, type Security } from "../teams/settings.ts";

/**
 * Whether some security settings admit more than others. It goes by what they say, and not by the policies that they
 * become today: clusters count as told apart, and each node of the hierarchy as having namespaces yet to come.
 */

/** A namespace of a cluster, and the nodes that have it. */
export interface Spot extends Pattern {
  readonly workspace: Scope;
  readonly group: Scope | undefined;
}

/** The settings at a spot, outermost first, and the fleet that says what their rules are aimed at. */
export interface Stack {
  readonly fleet: Fleet;
  readonly spot: Spot;
  readonly layers: readonly Layer<SecuritySpec>[];
}

export interface Comparison {
  readonly before: Stack;
  readonly after: Stack;
  /** The keys of the settings that the change itself puts or deletes. */
  readonly isEdited: (key: string) => boolean;
}

/** Stands for the namespaces that a node may get later. */
export function laterIn(scope: Scope): string {
  return scope === "" ? "+" : `+${scope}/`;
}

/** The keys of the settings, not themselves edited, that refused something which is now admitted. */
export function loosened(comparison: Comparison): string[] {
  const { before, after, isEdited } = comparison;
  const [was, is] = [combineSecurity(before.layers), combineSecurity(after.layers)];
  const inherited = before.layers.filter(({ key }) => !isEdited(key));
  const levels = inherited.map(({ key }, index) => ({ key, ...combineSecurity(inherited.slice(0, index + 1)) }));
  const requirers = inherited.filter((layer) => combineSecurity([layer]).trafficMode === "REQUIRED");
  const requirerAt = ({ key, trafficMode }: (typeof levels)[number]): string[] =>
    trafficMode === "REQUIRED" && requirers.some((each) => each.key === key) ? [key] : [];
  const dropsMtls = was.trafficMode === "REQUIRED" && is.trafficMode !== "REQUIRED";
  const admitsPlainText = refusersOfPlainText(was).length > 0 && refusersOfPlainText(is).length === 0;
  const exempting = levels.findLastIndex(({ trafficMode }) => trafficMode !== "REQUIRED");
  return [
    ...(dropsMtls ? levels.slice(exempting + 1).flatMap(requirerAt) : []),
    ...(admitsPlainText ? upward(levels, refusersOfPlainText) : []),
    ...refusersOfNewCallers(comparison, levels, was, is),
    ...(sameData(matchesOf(was), matchesOf(is)) ? [] : upward(levels, (level) => droppedMatches(level, is))),
    ...(sameData(tokenRulesOf(was), tokenRulesOf(is)) ? [] : upward(levels, (level) => droppedTokenRules(level, is))),
  ];
}

/**
 * A rule that a stricter one has replaced still counts, or whoever set the stricter one could lift both. Above a level
 * that already admits the same, nobody is asked again.
 */
function upward<T>(levels: readonly T[], refusersAt: (level: T) => string[]): string[] {
  const refusers = levels.map(refusersAt);
  return refusers.slice(refusers.findLastIndex(({ length }) => length === 0) + 1).flat();
}

function refusersOfPlainText({ callers, trafficMode }: Security): string[] {
  const admitsIt = ({ mode, rules: { allow, deny, denyAll } = {} }: Security["callers"][number]["spec"]): boolean =>
    mode === "RULES" && !allow && !denyAll && deny !== undefined && (deny.length === 0 || trafficMode === "OPTIONAL");
  return callers.filter(({ spec }) => !admitsIt(spec)).map(({ key }) => key);
}

function matchesOf({ callers }: Security): string[] {
  return callers.flatMap(({ spec: { identityMatch = "UNKNOWN" } }) =>
    /^(UNKNOWN|PERMISSIVE)$/.test(identityMatch) ? [] : [identityMatch],
  );
}

/** PERMISSIVE admits whom either of the other two does. */
function droppedMatches(base: Security, is: Security): string[] {
  const isKept = (layer: Security["callers"][number]): boolean =>
    matchesOf({ ...base, callers: [layer] }).every((match) => matchesOf(is).includes(match));
  return base.callers.filter((layer) => !isKept(layer)).map(({ key }) => key);
}

function tokenRulesOf({ authentication, authorization, extensions }: Security): unknown[] {
  return [authentication, authorization, extensions].map((layers) => layers.map(({ spec }) => spec));
}

/** Rules on requests are as strict only where they keep to some of the same issuers, and some of the same rules. */
function droppedTokenRules(base: Security, is: Security): string[] {
  const isPartOf = (some: readonly unknown[], all: readonly unknown[]): boolean =>
    some.every((each) => all.some((other) => sameData(each, other)));
  const rulesOf = ({ spec }: Security["authorization"][number]) => spec.local?.rules ?? [];
  const inheritedRules = base.authorization.flatMap(rulesOf);
  // Local rules take the place of "a token is required".
  const needsNoToken = is.authorization
    .flatMap(rulesOf)
    .some((rule) => !rule.from?.length && !isPartOf([rule], inheritedRules));
  const dropped = [
    ...base.authentication.filter(
      ({ spec, binds }) =>
        (needsNoToken && !binds) ||
        !is.authentication.some(
          (each) => jwtRulesIn(each.spec).length > 0 && isPartOf(jwtRulesIn(each.spec), jwtRulesIn(spec)),
        ),
    ),
    ...base.authorization.filter(
      (layer) =>
        !is.authorization.some((each) =>
          layer.spec.local && each.spec.local
            ? isPartOf(rulesOf(each), rulesOf(layer))
            : sameData(each.spec, layer.spec),
        ),
    ),
    ...base.extensions.filter(({ spec }) => !is.extensions.some((each) => sameData(each.spec, spec))),
  ];
  return dropped.map(({ key }) => key);
}

/** As one caller, a `*` stands for those of them that no rule singles out. */
interface Callers extends Pattern {
  readonly account: string;
}

interface Door {
  readonly key: string;
  /** Absent: whoever is not denied. */
  readonly allow: readonly Callers[] | undefined;
  readonly deny: readonly Callers[];
}

const PARTS = ["cluster", "namespace", "account"] as const;

function covers(wide: string, narrow: string): boolean {
  return wide === ANY || wide === narrow || (wide.startsWith("+") && narrow.startsWith(wide));
}

function isAmong(caller: Callers, others: readonly Callers[]): boolean {
  return others.some((other) => PARTS.every((part) => covers(other[part], caller[part])));
}

function inBoth(some: readonly Callers[], others: readonly Callers[]): Callers[] {
  const found = new Map<string, Callers>();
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

function refusersOfNewCallers(
  comparison: Comparison,
  levels: readonly Security[],
  was: Security,
  is: Security,
): string[] {
  if (levels.every(({ callers }) => callers.length === 0)) return [];
  const doorsOf = ({ callers }: Security, stack: Stack): Door[] =>
    callers.map((layer) => doorOf(layer, stack, comparison));
  const [old, now] = [doorsOf(was, comparison.before), doorsOf(is, comparison.after)];
  if (sameData(old, now)) return [];
  const inherited = levels.map((level) => doorsOf(level, comparison.before));
  const refusers = (doors: readonly Door[], caller: Callers): string[] =>
    doors.flatMap(({ key, allow, deny }) => (isAmong(caller, deny) || (allow && !isAmong(caller, allow)) ? [key] : []));
  let callers: Callers[] = [{ cluster: ANY, namespace: ANY, account: ANY }];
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
function doorOf({ key, spec }: Security["callers"][number], stack: Stack, { after, isEdited }: Comparison): Door {
  const { cluster, namespace, workspace, group } = after.spot;
  const anyAccount = (patterns: readonly Pattern[]): Callers[] => patterns.map((each) => ({ ...each, account: ANY }));
  const callersIn = (scope: Scope): Callers[] =>
    anyAccount([...patternsOfFqn(after.fleet, scope), { cluster: ANY, namespace: laterIn(scope) }]);
  const { mode, serviceAccounts = [], rules = {} } = spec;
  const only = (allow: readonly Callers[]): Door => ({ key, allow, deny: [] });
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
  const callersOf = (list: "allow" | "deny"): Callers[] =>
    (rules[list] ?? []).flatMap(({ from, to }) =>
      isAimedHere(scopeOfFqn(to.fqn), list) ? callersIn(scopeOfFqn(from.fqn)) : [],
    );
  return { key, allow: rules.deny && !rules.allow ? undefined : callersOf("allow"), deny: callersOf("deny") };
}
