import { quoted } from "#base";
import type { Diagnosis } from "../diagnosis.ts";
import { absence, isTypoOf } from "./absence.ts";
import { about, type AnalyzedObject } from "./analyzed-object.ts";
import { hasShape, type ClusterObjects } from "./cluster-objects.ts";
import { acceptedBy } from "./mtls.ts";
import { declaredProtocol, isHttpProtocol, isOverTcp } from "./ports.ts";
import { membersUnder, workloadSelectorOf } from "./selectors.ts";
import type { AccessRule } from "./shapes.ts";

/** AuthorizationPolicies that Istio takes, and that do not do what they seem to. */

type Policy = AnalyzedObject<"AuthorizationPolicy">;

export interface RuleCondition {
  /** From the rule down. */
  readonly field: string;
  /** With no `not` in front: `principals`, `ports`. */
  readonly name: string;
  readonly values: readonly string[];
}

export function conditionsOf({ from = [], to = [] }: AccessRule): RuleCondition[] {
  const parts = [
    ...from.map(({ source }, index) => ({ at: `from[${index}].source`, lists: source })),
    ...to.map(({ operation }, index) => ({ at: `to[${index}].operation`, lists: operation })),
  ];
  return parts.flatMap(({ at, lists }) =>
    Object.entries(lists).map(([key, values]) => {
      return { field: `${at}.${key}`, name: key.replace(/^not(.)/, (_, first: string) => first.toLowerCase()), values };
    }),
  );
}

export const OF_PEER = ["principals", "namespaces", "serviceAccounts", "trustDomains"];
const OF_REQUEST = ["requestPrincipals", "hosts", "methods", "paths"];

/** Why no call has this value. */
function whyUnmatched(name: string, value: string): string | undefined {
  if (name === "principals" && value.startsWith("spiffe://")) return "Istio puts spiffe:// in front by itself";
  if (name === "methods" && value !== value.toUpperCase()) return "methods are in upper case";
  if (name === "paths" && !/^[/*]/.test(value)) return "a path starts with a slash";
  const isPattern = ["principals", "paths", "hosts"].includes(name) && !value.includes("{*");
  // Where there is one at each end, the last is a plain character too.
  return isPattern && /.\*.|^\*.+\*$/.test(value) ? "* is a wildcard only at one end of a value" : undefined;
}

export function* authorizationMistakes(clusterObjects: ClusterObjects): Generator<Diagnosis> {
  for (const policy of clusterObjects.all("AuthorizationPolicy").filter(({ isGenerated }) => !isGenerated)) {
    yield* unknownProvider(clusterObjects, policy);
    for (const [index, rule] of policy.spec.rules.entries()) {
      const field = `spec.rules[${index}]`;
      const conditions = conditionsOf(rule).map((each) => ({ ...each, field: `${field}.${each.field}` }));
      for (const condition of conditions) yield* unmatchedValues(clusterObjects, policy, condition);
      yield* identitiesWithoutMtls(clusterObjects, policy, conditions);
      const names = [...conditions.map(({ name }) => name), ...rule.when.map(({ key }) => key)];
      const isOfRequest = (name: string): boolean => OF_REQUEST.includes(name) || name.startsWith("request.");
      const hasPort = names.includes("ports") || names.includes("destination.port");
      if (policy.spec.action === "DENY" && names.some(isOfRequest) && !hasPort)
        yield* closedTcpPorts(clusterObjects, policy, field, names.every(isOfRequest));
    }
  }
}

function* unmatchedValues(
  clusterObjects: ClusterObjects,
  policy: Policy,
  condition: RuleCondition,
): Generator<Diagnosis> {
  const { field, name, values } = condition;
  const namespaces = clusterObjects.all("Namespace");
  for (const value of values) {
    const why = whyUnmatched(name, value);
    if (why) {
      const message = `${quoted(value)} matches no call: ${why}.`;
      yield about(policy, field, { code: "value-never-matches", message, fix: "Correct the value." });
    }
    if (name !== "namespaces" || value.includes("*") || namespaces.some((each) => each.name === value)) continue;
    // Callers are mostly in namespaces that other files make.
    const listed = namespaces.filter(({ isLive }) => isLive);
    const absent = absence(
      listed.length > 1 ? listed : [],
      namespaces.find((each) => isTypoOf(each.name, value)),
    );
    if (!absent) continue;
    const message = `The input has no namespace ${value}, so only callers in another cluster can match it.${absent.hint}`;
    yield about(policy, field, { code: "unknown-namespace", rival: absent.rival, message, fix: "Correct the name." });
  }
}

function* identitiesWithoutMtls(
  clusterObjects: ClusterObjects,
  policy: Policy,
  conditions: readonly RuleCondition[],
): Generator<Diagnosis> {
  const [condition, labels] = [conditions.find(({ name }) => OF_PEER.includes(name)), workloadSelectorOf(policy)];
  if (!condition || !labels || policy.namespace === clusterObjects.rootNamespace) return;
  const known = membersUnder(clusterObjects, policy).map((member) => member.labels);
  const modes = (known.length > 0 ? known : [labels]).map((each) =>
    acceptedBy(clusterObjects, { name: "", namespace: policy.namespace, labels: each }, undefined),
  );
  const rival = modes.every((each) => each?.mode === "DISABLE") ? modes[0]?.by : undefined;
  if (!rival) return;
  yield about(policy, condition.field, {
    code: "identity-without-mtls",
    rival,
    message: `It goes by callers' ${condition.name}, which only mTLS shows, and ${rival.key} turns that off.`,
    fix: "Let the pods accept mTLS.",
  });
}

/** On a TCP port Istio leaves a DENY rule's HTTP fields out, and denies all that the rest of it matches. */
function* closedTcpPorts(
  clusterObjects: ClusterObjects,
  policy: Policy,
  field: string,
  isWhole: boolean,
): Generator<Diagnosis> {
  const members = new Set(membersUnder(clusterObjects, policy).map(({ owner }) => owner));
  const selector = Object.entries(workloadSelectorOf(policy) ?? {});
  const services = clusterObjects
    .all("Service")
    .filter((service) =>
      members.size > 0
        ? clusterObjects.membersOf(service).some(({ owner }) => members.has(owner))
        : service.namespace === policy.namespace &&
          selector.every(([key, value]) => service.spec.selector[key] === value),
    );
  const isGateway = [...members].some((owner) => hasShape(owner, "Workload") && "istio" in owner.spec.metadata.labels);
  // A gateway's Service says HTTPS also for what the gateway reads as requests.
  const isTcp = (protocol = "HTTP"): boolean =>
    !isHttpProtocol(protocol) && !(protocol === "HTTPS" && (isGateway || selector.some(([key]) => key === "istio")));
  const rival = services.find(({ spec }) =>
    spec.ports.some((port) => isOverTcp(port) && isTcp(declaredProtocol(port))),
  );
  if (!workloadSelectorOf(policy) || (!rival && (services.length > 0 || !isWhole))) return;
  yield about(policy, field, {
    code: "deny-closes-tcp",
    severity: rival ? "warning" : "info",
    rival,
    message: `${field} denies by fields of HTTP, and names no port. On ${rival ? `the TCP ports of ${rival.key}` : "any TCP port of its pods"}, Istio ignores those fields and denies ${isWhole ? "every connection" : "whatever the others match"}.`,
    fix: "Add the HTTP ports to the rule, in to.operation.ports.",
  });
}

function* unknownProvider({ meshes }: ClusterObjects, policy: Policy): Generator<Diagnosis> {
  const name = policy.spec.action === "CUSTOM" ? policy.spec.provider?.name : undefined;
  const rival = meshes[0]?.owner;
  if (!name || !rival || meshes.some(({ config }) => config.extensionProviders.some((each) => each.name === name)))
    return;
  yield about(policy, "spec.provider", {
    code: "unknown-provider",
    rival,
    message: `${rival.key} has no extension provider ${name}. Without it, Istio denies the calls that it would be asked about.`,
    fix: "Add it to the mesh's extensionProviders, or correct the name.",
  });
}
