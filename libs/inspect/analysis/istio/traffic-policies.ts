import { groupBy } from "#base";
import type { Diagnosis } from "../diagnosis.ts";
import { about, type AnalyzedObject } from "./analyzed-object.ts";
import { hostOf, type ClusterObjects } from "./cluster-objects.ts";
import { MESH, seenTogether } from "./hosts.ts";
import type { PortPolicy, TrafficPolicy } from "./shapes.ts";

/** DestinationRules that Istio takes, and that do not do what they seem to. */

type Rule = AnalyzedObject<"DestinationRule">;

interface PlacedPolicy {
  readonly field: string;
  readonly policy: PortPolicy | TrafficPolicy;
  /** The rule's own, for a subset's. Settings for a port inherit nothing. */
  readonly inherited?: TrafficPolicy | undefined;
}

export function policiesOf({ spec }: Rule): PlacedPolicy[] {
  const withPorts = (field: string, policy?: TrafficPolicy, inherited?: TrafficPolicy): PlacedPolicy[] => [
    ...(policy ? [{ field, policy, inherited }] : []),
    ...(policy?.portLevelSettings ?? []).map((each, i) => ({
      field: `${field}.portLevelSettings[${i}]`,
      policy: each,
    })),
  ];
  return [
    ...withPorts("spec.trafficPolicy", spec.trafficPolicy),
    ...spec.subsets.flatMap((each, i) =>
      withPorts(`spec.subsets[${i}].trafficPolicy`, each.trafficPolicy, spec.trafficPolicy),
    ),
  ];
}

export function* policyMistakes(clusterObjects: ClusterObjects): Generator<Diagnosis> {
  for (const rule of clusterObjects.all("DestinationRule").filter(({ isGenerated }) => !isGenerated)) {
    for (const placed of policiesOf(rule)) {
      const { field, policy, inherited } = placed;
      yield* trustMistakes(clusterObjects, rule, placed);
      const { enabled, failover = [], failoverPriority = [] } = policy.loadBalancer?.localityLbSetting ?? {};
      const detects = policy.outlierDetection ?? inherited?.outlierDetection;
      if (enabled === false || failover.length + failoverPriority.length === 0 || detects) continue;
      yield about(rule, `${field}.loadBalancer`, {
        code: "failover-without-detection",
        message: `${field} sets an order of failover, which Istio follows only beside outlierDetection. Calls are spread over all localities.`,
        fix: "Add outlierDetection beside it.",
      });
    }
  }
}

function* trustMistakes(
  clusterObjects: ClusterObjects,
  rule: Rule,
  { field, policy: { tls } }: PlacedPolicy,
): Generator<Diagnosis> {
  if (!tls || !["SIMPLE", "MUTUAL"].includes(tls.mode) || tls.caCertificates || tls.insecureSkipVerify) return;
  const host = hostOf(rule);
  if (tls.credentialName) {
    const sendings = clusterObjects.sendings.get(host) ?? [];
    if (rule.spec.workloadSelector ?? sendings.some(({ routing }) => routing.gateways.some((each) => each !== MESH)))
      return;
    yield about(rule, `${field}.tls`, {
      code: "credential-for-gateways",
      message: `Only gateways read the Secret ${tls.credentialName}, since the rule has no workloadSelector. Sidecars cannot start TLS toward ${host} with it.`,
      fix: "If sidecars call the host, add a workloadSelector for their pods.",
    });
  } else if (/\.(local|internal)$/.test(host) && !host.startsWith("istiod.")) {
    // For a public name, the system's roots are the right ones. Istio's own set-up for a remote istiod has no others.
    yield about(rule, `${field}.tls`, {
      code: "no-trusted-root",
      message: `It starts TLS toward ${host} with no caCertificates. Istio then trusts only public roots, which sign no such name, and before 1.21 checks nothing.`,
      fix: "Set caCertificates or credentialName. For pods with a sidecar, use ISTIO_MUTUAL.",
    });
  }
}

/** Istio adds up the subsets of a namespace's rules for one host, and keeps the oldest rule's policy. */
export function* rivalPolicies(clusterObjects: ClusterObjects): Generator<Diagnosis> {
  const rules = clusterObjects
    .all("DestinationRule")
    .filter(({ spec, isGenerated }) => !isGenerated && spec.workloadSelector === undefined);
  for (const same of groupBy(rules, (rule) => `${rule.namespace} ${hostOf(rule)}`).values()) {
    for (const [index, rule] of same.entries()) {
      const { trafficPolicy, subsets } = rule.spec;
      const earlier = same.slice(0, index).filter((each) => seenTogether(each, rule));
      const withPolicy = earlier.find(({ spec }) => spec.trafficPolicy && trafficPolicy);
      const rival =
        withPolicy ?? earlier.find(({ spec }) => spec.subsets.some((a) => subsets.some((b) => a.name === b.name)));
      if (!rival) continue;
      yield about(rule, withPolicy ? "spec.trafficPolicy" : "spec.subsets", {
        code: "rule-conflict",
        rival,
        message: `${rival.key} also has ${withPolicy ? "a traffic policy" : "a subset of the same name"} for ${hostOf(rule)}, and Istio uses only that of the older rule.`,
        fix: "Merge the two rules.",
      });
    }
  }
}
