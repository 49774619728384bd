import { covers, type Labels } from "#model";
import type { Diagnosis } from "../diagnosis.ts";
import { about } from "./analyzed-object.ts";
import { hostOf, type ClusterObjects, type LabelledWorkload } from "./cluster-objects.ts";
import { mayHaveLabels } from "./labels.ts";

/** Subsets against the routes that name them, and the pods that they pick. */

export function* unusedSubsetPolicies(clusterObjects: ClusterObjects): Generator<Diagnosis> {
  for (const rule of clusterObjects.all("DestinationRule")) {
    if (rule.isGenerated || rule.spec.subsets.length === 0) continue;
    const host = hostOf(rule);
    const hosts = host.startsWith("*")
      ? [...clusterObjects.sendings.keys()].filter((each) => covers(host, each))
      : [host];
    const used = new Set(hosts.flatMap((each) => clusterObjects.sendings.get(each) ?? []).map(({ subset }) => subset));
    for (const [index, { name, trafficPolicy = {} }] of rule.spec.subsets.entries()) {
      if (used.has(name) || Object.keys(trafficPolicy).length === 0) continue;
      yield about(rule, `spec.subsets[${index}].trafficPolicy`, {
        code: "subset-policy-unused",
        message: `The traffic policy of the subset ${name} never applies: no route to ${host} names that subset.`,
        fix: "Route to the subset in a VirtualService, or move the policy up to spec.trafficPolicy.",
      });
    }
  }
}

/** Whatever Istio takes for the host's endpoints. */
function membersBehind(clusterObjects: ClusterObjects, host: string): LabelledWorkload[] {
  const service = clusterObjects.services.get(host);
  return [
    ...(service ? clusterObjects.membersOf(service) : []),
    ...clusterObjects.entriesFor(host).flatMap((owner) => {
      const { endpoints, workloadSelector } = owner.spec;
      // Hopwise's next hops stand for pods whose labels are not known here.
      if (owner.isGenerated) return [];
      return workloadSelector
        ? clusterObjects.selected(owner.namespace, workloadSelector.labels)
        : endpoints.map(({ labels }) => ({ owner, labels }));
    }),
  ];
}

function picksNone(clusterObjects: ClusterObjects, members: readonly LabelledWorkload[], labels: Labels): boolean {
  return members.length > 0 && !members.some((member) => mayHaveLabels(clusterObjects, member, labels));
}

export function* missingSubsets(clusterObjects: ClusterObjects): Generator<Diagnosis> {
  for (const [host, sendings] of clusterObjects.sendings) {
    const rules = clusterObjects.rulesFor(host);
    const subsets = rules.flatMap(({ spec }) => spec.subsets);
    const members = membersBehind(clusterObjects, host);
    // A wildcard rule is no sign that the host's own is among these objects.
    const rival = rules.find((rule) => hostOf(rule) === host);
    for (const { subset, routing, field, isIdle } of sendings) {
      if (!subset) continue;
      const named = subsets.filter(({ name }) => name === subset);
      if (named.length === 0 && rival) {
        yield about(routing.owner, `${field}.subset`, {
          code: "unknown-subset",
          rival,
          message: `It routes to the subset ${subset} of ${host}, which ${rival.key} does not define. Those calls fail with 503.`,
          fix: "Add the subset to the DestinationRule, or correct the name.",
        });
      } else if (!isIdle && named[0] && named.every(({ labels }) => picksNone(clusterObjects, members, labels))) {
        yield about(routing.owner, `${field}.subset`, {
          code: "empty-subset",
          message: `No workload of ${host} in this input has the labels of the subset ${subset}. Unless another has them, calls to it fail.`,
          fix: "Deploy that version, or correct the labels.",
        });
      }
    }
  }
}

/** Manifests often define a subset before its version, so only a cluster's own pods count. */
export function* idleSubsets(clusterObjects: ClusterObjects): Generator<Diagnosis> {
  for (const rule of clusterObjects.all("DestinationRule").filter(({ isGenerated }) => !isGenerated)) {
    const host = hostOf(rule);
    const members = membersBehind(clusterObjects, host);
    if (!members.some(({ owner }) => owner.kind === "Pod")) continue;
    const used = new Set(clusterObjects.sendings.get(host)?.map(({ subset, isIdle }) => !isIdle && subset));
    for (const [index, { name, labels }] of rule.spec.subsets.entries()) {
      if (used.has(name) || !picksNone(clusterObjects, members, labels)) continue;
      yield about(rule, `spec.subsets[${index}].labels`, {
        code: "empty-subset",
        severity: "info",
        message: `No pod of ${host} has the labels of the subset ${name}. No route sends calls there yet.`,
        fix: "Deploy that version before a route does, or remove the subset.",
      });
    }
  }
}
