import { sameData } from "#base";
import { combineSecurity, type ResourceKey, type Security } from "#model";
import { jwtRulesIn } from "#istio";
import { refusersOfNewCallers, upward, type Comparison } from "./admission.ts";

/** The keys of the settings, not themselves edited, that refused something which is now admitted. */
export function loosened(comparison: Comparison): ResourceKey[] {
  const { before, after, isEdited } = comparison;
  const [was, is] = [combineSecurity(before.layers), combineSecurity(after.layers)];
  const inherited = before.layers.filter(({ key }) => !isEdited(key));
  const levels = inherited.map(({ key }, index) => ({ key, ...combineSecurity(inherited.slice(0, index + 1)) }));
  const requirers = inherited.filter((layer) => combineSecurity([layer]).trafficMode === "REQUIRED");
  const requirerAt = ({ key, trafficMode }: (typeof levels)[number]): ResourceKey[] =>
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

function refusersOfPlainText({ callers, trafficMode }: Security): ResourceKey[] {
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
function droppedMatches(base: Security, is: Security): ResourceKey[] {
  const isKept = (layer: Security["callers"][number]): boolean =>
    matchesOf({ ...base, callers: [layer] }).every((match) => matchesOf(is).includes(match));
  return base.callers.filter((layer) => !isKept(layer)).map(({ key }) => key);
}

function tokenRulesOf({ authentication, authorization, extensions }: Security): unknown[] {
  return [authentication, authorization, extensions].map((layers) => layers.map(({ spec }) => spec));
}

/** Rules on requests are as strict only where they keep to some of the same issuers, and some of the same rules. */
function droppedTokenRules(base: Security, is: Security): ResourceKey[] {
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
