import { compareText, sha256, sortKeys } from "#base";
import { asReleaseKey, isConfiguration, type ReleaseKey } from "#model";

export interface IstioObject {
  readonly apiVersion: string;
  readonly kind: string;
  readonly metadata: {
    readonly name: string;
    readonly namespace: string;
    readonly labels: Readonly<Record<string, string>>;
    readonly annotations?: Readonly<Record<string, string>>;
  };
  readonly spec: Readonly<Record<string, unknown>>;
  /** Only a ServiceImport has one. */
  readonly status?: Readonly<Record<string, unknown>>;
}

/** Every object that Hopwise makes has this label, and it touches no object without it. */
export const OWNER_LABEL = { key: "app.kubernetes.io/managed-by", value: "hopwise" } as const;

/** `namespace/name` of the shared service that an object is for, or the key of the resource that it comes from.
 * The Gateway serves them all, and has none. */
export const SERVICE_ANNOTATION = "hopwise.io/service";

/** Without it a passthrough gateway drops the endpoint, whatever the DestinationRule says. */
export const MTLS_LABEL = { "security.istio.io/tlsMode": "istio" };

/** On a team's Gateway: the only namespaces whose pods it may select. Istio would let it select any. */
export const REACH_ANNOTATION = "hopwise.io/reach";

const NETWORKING = "networking.istio.io/v1";
const SECURITY = "security.istio.io/v1";

/**
 * The kinds that Hopwise writes, in the order to write them; delete in reverse. A gateway must have its guards before
 * it listens, a host its TLS settings before it has endpoints, and endpoints before a route points at it.
 */
export const ISTIO_KINDS = [
  { kind: "PeerAuthentication", apiVersion: SECURITY, plural: "peerauthentications" },
  { kind: "RequestAuthentication", apiVersion: SECURITY, plural: "requestauthentications" },
  { kind: "AuthorizationPolicy", apiVersion: SECURITY, plural: "authorizationpolicies" },
  { kind: "EnvoyFilter", apiVersion: "networking.istio.io/v1alpha3", plural: "envoyfilters" },
  { kind: "Gateway", apiVersion: NETWORKING, plural: "gateways" },
  { kind: "DestinationRule", apiVersion: NETWORKING, plural: "destinationrules" },
  { kind: "WorkloadGroup", apiVersion: NETWORKING, plural: "workloadgroups" },
  { kind: "WorkloadEntry", apiVersion: NETWORKING, plural: "workloadentries" },
  { kind: "ServiceEntry", apiVersion: NETWORKING, plural: "serviceentries" },
  { kind: "VirtualService", apiVersion: NETWORKING, plural: "virtualservices" },
  { kind: "Sidecar", apiVersion: NETWORKING, plural: "sidecars" },
  { kind: "ProxyConfig", apiVersion: "networking.istio.io/v1beta1", plural: "proxyconfigs" },
  { kind: "Telemetry", apiVersion: "telemetry.istio.io/v1", plural: "telemetries" },
] as const;

/** Routes between clusters need these. A cluster may deny the edge the others, which are for teams. */
export const ROUTING_KINDS = ISTIO_KINDS.filter(({ kind }) =>
  /^(AuthorizationPolicy|Gateway|DestinationRule|WorkloadEntry|ServiceEntry|VirtualService)$/.test(kind),
);

export function isForRouting(kind: string): boolean {
  return ROUTING_KINDS.some((each) => each.kind === kind);
}

/** `Kind/namespace/name` */
export function objectKey(
  object: Pick<IstioObject, "kind"> & { metadata: { namespace: string; name: string } },
): string {
  return `${object.kind}/${object.metadata.namespace}/${object.metadata.name}`;
}

interface Annotated {
  readonly metadata: Partial<IstioObject["metadata"]>;
}

export function serviceOf(object: Annotated): ReleaseKey {
  return asReleaseKey(object.metadata.annotations?.[SERVICE_ANNOTATION] ?? "");
}

/** Whether it is for a shared service, and not from a team's resource. */
export function isForSharedService(object: Annotated): boolean {
  return !isConfiguration(serviceOf(object));
}

export function inWriteOrder<T extends IstioObject>(objects: Iterable<T>): T[] {
  const rank = (object: T): number => ISTIO_KINDS.findIndex(({ kind }) => kind === object.kind);
  return [...objects].sort((a, b) => rank(a) - rank(b) || compareText(objectKey(a), objectKey(b)));
}

export interface ObjectPlace {
  readonly name: string;
  readonly namespace: string;
  readonly service?: ReleaseKey;
  readonly labels?: Readonly<Record<string, string>>;
  readonly annotations?: Readonly<Record<string, string>>;
}

export function istio(
  kind: string,
  { name, namespace, service, labels, annotations }: ObjectPlace,
  spec: IstioObject["spec"],
): IstioObject {
  return sortKeys({
    apiVersion: ISTIO_KINDS.find((each) => each.kind === kind)?.apiVersion ?? "",
    kind,
    metadata: {
      name: fitName(name),
      namespace,
      labels: { [OWNER_LABEL.key]: OWNER_LABEL.value, ...labels },
      annotations: service === undefined ? undefined : { ...annotations, [SERVICE_ANNOTATION]: service },
    },
    spec,
  });
}

/** A host may use all 253 characters that a Kubernetes name has, and the prefix needs some too. */
export function fitName(name: string): string {
  return name.length <= 253 ? name : `${name.slice(0, 236).replace(/[-.]+$/, "")}.${sha256(name).slice(0, 16)}`;
}

/** A team's own object may not have a name that Hopwise could give to one of its own. */
export function isReservedName(name: string): boolean {
  return /^(call\.|pods\.|wire\.|external\.|hopwise[-.])/.test(name);
}
