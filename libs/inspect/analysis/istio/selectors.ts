import { groupBy } from "#base";
import type { Labels } from "#model";
import { AMBIENT_LABEL } from "#istio";
import { hasLabels } from "#mesh";
import type { Diagnosis } from "../diagnosis.ts";
import { isTypoOf } from "./absence.ts";
import { about, type AnalyzedObject } from "./analyzed-object.ts";
import { hasShape, isEmpty, type ClusterObjects, type LabelledWorkload } from "./cluster-objects.ts";
import { mayHaveLabels } from "./labels.ts";

/** Selectors against the pods, and against each other. */

const BY_LABELS = ["Sidecar", "EnvoyFilter"] as const;
const BY_MATCH = [
  "AuthorizationPolicy",
  "RequestAuthentication",
  "PeerAuthentication",
  "Telemetry",
  "WasmPlugin",
] as const;
type Selecting = AnalyzedObject<(typeof BY_LABELS)[number] | (typeof BY_MATCH)[number]>;

export function isTargeting(subject: AnalyzedObject): subject is AnalyzedObject<(typeof BY_MATCH)[number]> {
  return BY_MATCH.some((shape) => shape === subject.shape);
}

/** Absent: it names its targets instead. */
export function workloadSelectorOf({ spec }: Selecting): Labels | undefined {
  if ("workloadSelector" in spec) return spec.workloadSelector.labels;
  return spec.targetRef !== undefined || spec.targetRefs.length > 0 ? undefined : spec.selector.matchLabels;
}

const fieldOf = ({ spec }: Selecting): string =>
  "workloadSelector" in spec ? "spec.workloadSelector" : "spec.selector";

/** In the root namespace, some kinds select from all. */
function scopeOf({ rootNamespace }: ClusterObjects, { shape, namespace }: Selecting): string {
  return namespace === rootNamespace && !["Sidecar", "PeerAuthentication", "Telemetry"].includes(shape)
    ? "*"
    : namespace;
}

export function appliesTo(
  clusterObjects: ClusterObjects,
  subject: Selecting,
  { owner, labels }: LabelledWorkload,
): boolean {
  const selector = workloadSelectorOf(subject);
  return !!selector && ["*", owner.namespace].includes(scopeOf(clusterObjects, subject)) && hasLabels(labels, selector);
}

export function membersUnder(clusterObjects: ClusterObjects, subject: Selecting): LabelledWorkload[] {
  const selector = workloadSelectorOf(subject);
  return selector ? clusterObjects.selected(scopeOf(clusterObjects, subject), selector) : [];
}

function textOf(selector: Labels): string {
  return Object.entries(selector)
    .map(([key, value]) => `${key}=${value}`)
    .sort()
    .join();
}

export function* idleSelectors(clusterObjects: ClusterObjects): Generator<Diagnosis> {
  const subjects = [
    ...[...BY_LABELS, ...BY_MATCH]
      .flatMap((shape): readonly Selecting[] => clusterObjects.all(shape))
      .map((owner) => ({
        owner,
        field: fieldOf(owner),
        scope: scopeOf(clusterObjects, owner),
        selector: workloadSelectorOf(owner),
      })),
    ...clusterObjects
      .all("Gateway")
      .map((owner) => ({ owner, field: "spec.selector", scope: "*", selector: owner.spec.selector })),
  ];
  for (const { owner, field, scope, selector = {} } of subjects) {
    if (owner.isGenerated || isEmpty(selector) || clusterObjects.selected(scope, selector).length > 0) continue;
    const members = clusterObjects.selected(scope, {});
    if (members.some((member) => mayHaveLabels(clusterObjects, member, selector))) continue;
    const wanted = Object.entries(selector);
    const near = members.find(({ labels }) =>
      wanted.every(([key, value]) => labels[key] === value || isTypoOf(labels[key] ?? "", value)),
    )?.owner;
    // Only a cluster lists all of a namespace's pods. A gateway's may be in any, so one of the like has to be among them.
    const isListed = members.some(
      ({ owner: { kind, isLive, namespace }, labels }) =>
        (kind === "Pod" || isLive) &&
        (owner.shape === "Gateway"
          ? namespace === clusterObjects.rootNamespace || wanted.some(([key]) => key !== "app" && key in labels)
          : namespace === owner.namespace),
    );
    if (!near && !isListed) continue;
    yield about(owner, field, {
      code: "selects-nothing",
      rival: near,
      message: `No workload of the input${scope === "*" ? "" : ` in ${scope}`} has the labels ${textOf(selector)}, so it applies to none.${near ? ` ${near.key} nearly has them.` : ""}`,
      fix: "Correct the selector or the namespace, or deploy the workload.",
    });
  }
}

/** Of these kinds a proxy takes one, and merges none. */
export function* rivalSelectors(clusterObjects: ClusterObjects): Generator<Diagnosis> {
  for (const shape of ["Sidecar", "PeerAuthentication", "Telemetry"] as const) {
    // Of two, the one that somebody wrote is the one to mend.
    const all = clusterObjects.all(shape).toSorted((a, b) => Number(b.isGenerated) - Number(a.isGenerated));
    const claims = all.flatMap((subject) => {
      const selector = workloadSelectorOf(subject);
      if (!selector) return [];
      const pods = isEmpty(selector) ? [] : membersUnder(clusterObjects, subject).map(({ owner }) => owner.key);
      return [`${subject.namespace} ${textOf(selector)}`, ...pods].map((claim) => ({ subject, selector, claim }));
    });
    for (const [first, ...others] of groupBy(claims, ({ claim }) => claim).values()) {
      for (const { subject, selector } of others) {
        if (!first || subject.isGenerated) continue;
        yield about(subject, fieldOf(subject), {
          code: "selector-conflict",
          rival: first.subject,
          message: `${first.subject.key} is also for ${isEmpty(selector) ? `the whole namespace ${subject.namespace}` : "pods that it selects"}, and a proxy uses only one of the two.`,
          fix: "Merge them, or give each a selector that picks other pods.",
        });
      }
    }
  }
}

export function* ambientSelectors(clusterObjects: ClusterObjects): Generator<Diagnosis> {
  const ambient = new Set(
    clusterObjects.all("Namespace").flatMap(({ name, labels }) => {
      const injects = labels["istio-injection"] === "enabled" || "istio.io/rev" in labels;
      return labels[AMBIENT_LABEL.key] === AMBIENT_LABEL.value && !injects ? [name] : [];
    }),
  );
  const hasSidecar = ({ owner, labels }: LabelledWorkload): boolean =>
    labels["sidecar.istio.io/inject"] === "true" ||
    !hasShape(owner, "Workload") ||
    owner.spec.spec.containers.some(({ name }) => name === "istio-proxy");
  for (const sidecar of clusterObjects.all("Sidecar").filter(({ isGenerated }) => !isGenerated)) {
    if (!ambient.has(sidecar.namespace) || membersUnder(clusterObjects, sidecar).some(hasSidecar)) continue;
    yield about(sidecar, "spec", {
      code: "policy-without-effect",
      message: `The namespace ${sidecar.namespace} is in ambient mode, and pods with no sidecar heed no Sidecar.`,
      fix: "Remove it, or give the pods sidecars.",
    });
  }
  const isWaypoint = ({ labels }: LabelledWorkload): boolean =>
    labels["gateway.istio.io/managed"] === "istio.io-mesh-controller";
  for (const subject of BY_MATCH.flatMap((shape): readonly Selecting[] => clusterObjects.all(shape))) {
    if (isEmpty(workloadSelectorOf(subject) ?? {})) continue;
    const members = membersUnder(clusterObjects, subject);
    if (members.length === 0 || !members.every(isWaypoint)) continue;
    yield about(subject, fieldOf(subject), {
      code: "policy-without-effect",
      message: "It selects only a waypoint's pods, and a waypoint heeds no selector.",
      fix: "Name the waypoint or the Service in targetRefs.",
    });
  }
}
