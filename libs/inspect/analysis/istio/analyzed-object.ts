import type { z } from "zod";
import { isRecord, type Fields } from "#base";
import { check, finding, TSB_ANNOTATION, type Checked, type FieldPath, type FindingCode, type Labels } from "#model";
import type { SeverityOf } from "#model";
import { OWNER_LABEL } from "#istio";
import type { Diagnosis } from "../diagnosis.ts";
import { metadata, SHAPES, type ObjectShape, type SpecOf } from "./shapes.ts";

/** An object of Istio's or of Kubernetes', as the checks see it. */
export interface AnalyzedObject<S extends ObjectShape = ObjectShape> {
  readonly shape: S;
  /** What findings call it: `Kind/namespace/name`, or the key of the resource that it is rendered from. */
  readonly key: string;
  readonly kind: string;
  readonly name: string;
  readonly namespace: string;
  /** It names its namespace. One that does not may be applied to any. */
  readonly isPlaced: boolean;
  readonly labels: Labels;
  readonly annotations: Labels;
  /** It comes from a cluster, as with `kubectl get`, so the others of its kind and namespace most likely do too. */
  readonly isLive: boolean;
  /** Hopwise wrote it from a resource of another shape. */
  readonly isGenerated: boolean;
  readonly spec: SpecOf<S>;
  /** All of it, if it is an object of Istio's that somebody wrote. */
  readonly document?: Fields | undefined;
  /** Where it stands, if it was read from a file as it is. */
  readonly placeOf?: ((field: string) => { file: string; line: number }) | undefined;
}

const TEMPLATE = ["spec", "template"];

function inGroup(group: string, ...shapes: ObjectShape[]): [string, [ObjectShape, FieldPath]][] {
  return shapes.map((shape) => [`${group}.istio.io/${shape}`, [shape, ["spec"]]]);
}

/** By `group/Kind`: the shape, and where in the object it stands. */
const KNOWN = new Map<string, readonly [ObjectShape, FieldPath]>([
  ...inGroup("networking", "DestinationRule", "VirtualService", "Gateway", "ServiceEntry", "Sidecar", "EnvoyFilter"),
  ...inGroup("networking", "WorkloadEntry", "WorkloadGroup"),
  ...inGroup("security", "PeerAuthentication", "RequestAuthentication", "AuthorizationPolicy"),
  ...inGroup("telemetry", "Telemetry"),
  ...inGroup("extensions", "WasmPlugin"),
  ["authentication.istio.io/Policy", ["Policy", ["spec"]]],
  ["authentication.istio.io/MeshPolicy", ["Policy", ["spec"]]],
  ["install.istio.io/IstioOperator", ["IstioOperator", ["spec"]]],
  ["/Service", ["Service", ["spec"]]],
  ["/ConfigMap", ["ConfigMap", ["data"]]],
  ["/Namespace", ["Namespace", ["spec"]]],
  ["/Secret", ["Secret", []]],
  ["/Pod", ["Workload", []]],
  ["/ReplicationController", ["Workload", TEMPLATE]],
  ["batch/Job", ["Workload", TEMPLATE]],
  ["batch/CronJob", ["Workload", ["spec", "jobTemplate", ...TEMPLATE]]],
  ["apps.openshift.io/DeploymentConfig", ["Workload", TEMPLATE]],
  ["extensions/Deployment", ["Workload", TEMPLATE]],
  ["argoproj.io/Rollout", ["Workload", TEMPLATE]],
  ...["Deployment", "StatefulSet", "DaemonSet", "ReplicaSet"].map(
    (kind) => [`apps/${kind}`, ["Workload", TEMPLATE]] as const,
  ),
]);

function knownAs({ apiVersion, kind }: Record<string, unknown>): readonly [ObjectShape, FieldPath] | undefined {
  if (typeof apiVersion !== "string" || typeof kind !== "string") return undefined;
  return KNOWN.get(`${apiVersion.slice(0, Math.max(0, apiVersion.indexOf("/")))}/${kind}`);
}

export function isChecked(document: Record<string, unknown>): boolean {
  return knownAs(document) !== undefined;
}

/** A field with no value is left out, as in Kubernetes. Only `mtls:` means something by being there. */
function withoutNulls(value: unknown): unknown {
  if (Array.isArray(value)) return value.filter((item) => item !== null).map(withoutNulls);
  if (!isRecord(value)) return value;
  const kept = Object.entries(value).filter(([key, field]) => key === "mtls" || (field ?? null) !== null);
  return Object.fromEntries(kept.map(([key, field]) => [key, withoutNulls(field ?? {})]));
}

export function partOf<T>(schema: z.ZodType<T>, document: unknown, at: FieldPath): Checked<T> {
  const part = at.reduce((value, step) => (isRecord(value) ? value[step] : undefined), document);
  const read = check(schema, withoutNulls(part ?? {}));
  return read.mistakes ? { mistakes: read.mistakes.map((each) => ({ ...each, path: [...at, ...each.path] })) } : read;
}

/** Absent: no check reads its kind. */
export function analyzedObjectOf(document: unknown): Checked<AnalyzedObject> | undefined {
  const known = isRecord(document) ? knownAs(document) : undefined;
  if (!known) return undefined;
  const [shape, at] = known;
  const head = partOf(metadata, document, ["metadata"]);
  const body = partOf<SpecOf<ObjectShape>>(SHAPES[shape], document, at);
  if (head.mistakes) return head;
  if (body.mistakes) return body;
  const { kind, apiVersion } = document as { kind: string; apiVersion: string };
  const { uid, name, namespace = "default", labels, annotations } = head.value;
  const isGenerated = labels[OWNER_LABEL.key] === OWNER_LABEL.value && !(`${TSB_ANNOTATION}tenant` in annotations);
  const key = `${kind}/${namespace}/${name}`;
  const written = apiVersion.includes(".istio.io/") && !isGenerated ? (document as Fields) : undefined;
  const named = { name, namespace, labels, annotations, isPlaced: head.value.namespace !== undefined };
  const isLive = uid !== undefined;
  return { value: { ...named, shape, key, kind, isLive, isGenerated, spec: body.value, document: written } };
}

export function about<Code extends FindingCode>(
  subject: AnalyzedObject,
  field: string,
  found: { code: Code; severity?: SeverityOf<Code>; message: string; fix: string; rival?: AnalyzedObject | undefined },
): Diagnosis {
  const { code, severity, message, fix, rival } = found;
  return {
    ...finding(code, subject.key, message, fix, severity),
    field,
    rival: rival?.key,
    ...subject.placeOf?.(field),
  };
}
