/** A type of object, as the API server names it. */
export interface ApiResource {
  readonly apiVersion: string;
  readonly kind: string;
  readonly plural: string;
  /** For a cluster that does not serve `apiVersion`. Informers and `listOnce` then take this one. */
  readonly olderVersion?: string;
}

export interface ManagedFields {
  readonly manager?: string;
  readonly operation?: string;
  readonly subresource?: string;
  readonly fieldsV1?: unknown;
}

export interface ObjectMeta {
  readonly name: string;
  readonly namespace?: string;
  readonly uid?: string;
  readonly resourceVersion?: string;
  readonly generation?: number;
  readonly creationTimestamp?: string;
  readonly deletionTimestamp?: string;
  readonly labels?: Readonly<Record<string, string>>;
  readonly annotations?: Readonly<Record<string, string>>;
  readonly ownerReferences?: readonly { readonly kind: string; readonly name?: string }[];
  readonly managedFields?: readonly ManagedFields[];
}

export interface KubeObject {
  readonly metadata: ObjectMeta;
}

/** Where one object is. A cluster-wide object has no namespace. */
export type NamespacedName = Pick<ObjectMeta, "name" | "namespace">;

/** The objects of one type to list or watch. Without a namespace, those of the whole cluster. */
export interface ListQuery {
  readonly resource: ApiResource;
  readonly namespace?: string;
  readonly labelSelector?: string;
  readonly fieldSelector?: string;
}

export const CONFIG_MAPS: ApiResource = { apiVersion: "v1", kind: "ConfigMap", plural: "configmaps" };
export const NAMESPACES: ApiResource = { apiVersion: "v1", kind: "Namespace", plural: "namespaces" };
export const NODES: ApiResource = { apiVersion: "v1", kind: "Node", plural: "nodes" };
export const PODS: ApiResource = { apiVersion: "v1", kind: "Pod", plural: "pods" };
export const SECRETS: ApiResource = { apiVersion: "v1", kind: "Secret", plural: "secrets" };
export const SERVICE_ACCOUNTS: ApiResource = { apiVersion: "v1", kind: "ServiceAccount", plural: "serviceaccounts" };
export const SERVICES: ApiResource = { apiVersion: "v1", kind: "Service", plural: "services" };
export const DEPLOYMENTS: ApiResource = { apiVersion: "apps/v1", kind: "Deployment", plural: "deployments" };
export const NETWORK_POLICIES: ApiResource = {
  apiVersion: "networking.k8s.io/v1",
  kind: "NetworkPolicy",
  plural: "networkpolicies",
};
const MCS = { apiVersion: "multicluster.x-k8s.io/v1beta1", olderVersion: "multicluster.x-k8s.io/v1alpha1" };
export const SERVICE_EXPORTS: ApiResource = { ...MCS, kind: "ServiceExport", plural: "serviceexports" };
export const SERVICE_IMPORTS: ApiResource = { ...MCS, kind: "ServiceImport", plural: "serviceimports" };

/** The newest first. */
export function inEachVersion(query: ListQuery): ListQuery[] {
  const { olderVersion, ...resource } = query.resource;
  const versions = [resource.apiVersion, ...(olderVersion ? [olderVersion] : [])];
  return versions.map((apiVersion) => ({ ...query, resource: { ...resource, apiVersion } }));
}

/** Empty for the core group. */
export function apiGroupOf({ apiVersion }: ApiResource): string {
  return apiVersion.slice(0, Math.max(0, apiVersion.indexOf("/")));
}

export function rootOf(resource: ApiResource): string {
  return `${apiGroupOf(resource) ? "/apis" : "/api"}/${resource.apiVersion}`;
}

export function apiPathOf(resource: ApiResource, { namespace, name }: Partial<NamespacedName> = {}): string {
  const scope = namespace ? `/namespaces/${encodeURIComponent(namespace)}` : "";
  return `${rootOf(resource)}${scope}/${resource.plural}${name ? `/${encodeURIComponent(name)}` : ""}`;
}

/** `namespace/name`, which is unique within one type. */
export function placeKey({ namespace = "", name }: NamespacedName): string {
  return `${namespace}/${name}`;
}
