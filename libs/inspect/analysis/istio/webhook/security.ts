import { parseRange, quoted } from "#base";
import type { AnalyzedObject } from "../analyzed-object.ts";
import { conditionsOf, OF_PEER } from "../authorization.ts";
import { isEmpty } from "../cluster-objects.ts";
import type { AccessRule } from "../shapes.ts";
import type { Refusals } from "./fields.ts";

const CONDITION_KEY =
  /^(source\.(ip|namespace|serviceAccount|principal|trustDomain)|remote\.ip|destination\.(ip|port)|connection\.sni|request\.auth\.(principal|audiences|presenter)|(request\.headers|request\.auth\.claims|experimental\.envoy\.filters\..+)\[.+\])$/;

export function* ofPolicy({ spec: { action, provider, rules } }: AnalyzedObject<"AuthorizationPolicy">): Refusals {
  if (rules.length === 0 && (action === "DENY" || action === "CUSTOM"))
    yield ["spec.rules", `${action} with no rule never acts`, "Add a rule. An empty one, {}, matches every call."];
  if (Boolean(provider?.name) !== (action === "CUSTOM"))
    yield ["spec.provider", "it goes with the action CUSTOM, and with no other", "Set both, or neither."];
  for (const [index, rule] of rules.entries()) yield* ofAccessRule(`spec.rules[${index}]`, rule, action);
}

function* ofAccessRule(at: string, rule: AccessRule, action: string): Refusals {
  const parts = { from: rule.from?.map(({ source }) => source), to: rule.to?.map(({ operation }) => operation) };
  for (const [name, all] of Object.entries(parts))
    if (all?.length === 0 || all?.some(isEmpty))
      yield [`${at}.${name}`, "it is empty", "Fill it in, or leave it out to match all."];
  for (const { field, name, values } of conditionsOf(rule)) {
    const isUnfit = (value: string): boolean =>
      value === "" || (/ipBlocks$/i.test(name) ? !parseRange(value) : name === "ports" && !/^\d{1,5}$/.test(value));
    for (const value of values.filter(isUnfit))
      yield [`${at}.${field}`, `${quoted(value)} is not allowed there`, "Correct it."];
    if (action === "CUSTOM" && [...OF_PEER, "requestPrincipals"].includes(name))
      yield [`${at}.${field}`, "a CUSTOM policy cannot go by who calls", "Move it to an ALLOW or DENY policy."];
  }
  for (const [index, { key, values, notValues }] of rule.when.entries()) {
    if (key && !CONDITION_KEY.test(key))
      yield [
        `${at}.when[${index}].key`,
        `${quoted(key)} is no attribute`,
        "Use one such as request.headers[x-name] or source.ip.",
      ];
    if (values.length + notValues.length === 0)
      yield [`${at}.when[${index}]`, "it has no values", "Add values or notValues."];
  }
}
