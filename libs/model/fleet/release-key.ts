import { labelFor, parseServiceKey, serviceTarget, type ServiceKey } from "../schema/hosts.ts";
import { asResourceKey, kindNamed, type ResourceKey } from "./resource.ts";

/**
 * Names a release unit: routes and objects that are planned and released together. Plans, the API and the annotations of
 * Istio objects have it in a field called `service`, so its text is part of the stored format. Only this file reads it.
 *
 * - `NAMESPACE/NAME`: a service, by its own key.
 * - `gateway:HOST`: a host of ingress gateways.
 * - `Access/...`: the access policy of a workspace, or of the organization.
 * - `KIND/...`: the objects of one resource, by its own key.
 */
export type ReleaseKey =
  ServiceKey | GatewayKey | AccessKey | ResourceKey | typeof CATCH_ALL_RELEASE | typeof MEMBERS_RELEASE;

type GatewayKey = `gateway:${string}`;
type AccessKey = `Access/${string}`;

/** From a plan, an edge's answer, an annotation or a request. A text of another form is the key of no unit. */
export function asReleaseKey(text: string): ReleaseKey {
  return text as ReleaseKey;
}

/** Of the entry that answers for every name under the fleet's suffix. */
export const CATCH_ALL_RELEASE = "Fleet/catch-all" as const;

/** Stands on the members of next-hop groups, since they are for many services. */
export const MEMBERS_RELEASE = "next-hops";

const GATEWAY_PREFIX = "gateway:";
const ACCESS_PREFIX = "Access/";

export function gatewayKey(host: string): GatewayKey {
  return `${GATEWAY_PREFIX}${host}`;
}

export function hostOfGatewayKey(key: ReleaseKey): string | undefined {
  return key.startsWith(GATEWAY_PREFIX) ? key.slice(GATEWAY_PREFIX.length) : undefined;
}

/** The target of a whole service has two labels, and that of a gateway's host one. So no two targets are alike. */
export function targetName(key: ReleaseKey): string {
  const host = hostOfGatewayKey(key);
  return host === undefined ? serviceTarget(key as ServiceKey) : labelFor(host);
}

/** From the key of a Workspace, or of the organization's setting, which is for services that have no workspace. */
export function accessKeyOf(resource: ResourceKey): ReleaseKey {
  return resource.replace(/^(Workspace|OrganizationSetting)\//, ACCESS_PREFIX) as ReleaseKey;
}

export function isAccessKey(key: ReleaseKey): boolean {
  return key.startsWith(ACCESS_PREFIX);
}

/** For an access policy, the key of its workspace, or of the organization's setting. */
export function workspaceOfAccessKey(key: ReleaseKey): ResourceKey | undefined {
  if (!isAccessKey(key)) return undefined;
  return `${key.split("/").length > 2 ? "Workspace" : "OrganizationSetting"}/${key.slice(ACCESS_PREFIX.length)}`;
}

/** `TENANT/WORKSPACE`, for a gateway resource or a workspace's access policy. */
export function workspaceIn(key: ReleaseKey): string {
  return key.split("/", 3).slice(1).join("/");
}

/** Whether it is configured, and not routed. A kind starts with a capital, and a namespace never does. */
export function isConfiguration(key: ReleaseKey): boolean {
  return /^[A-Z]/.test(key);
}

export function isServiceKey(key: ReleaseKey): key is ServiceKey {
  return !isConfiguration(key) && key.includes("/");
}

/** For the routes of a service. Any other key gives a text that is no namespace. */
export function namespaceOfRelease(key: ReleaseKey): string {
  return parseServiceKey(key as ServiceKey).namespace;
}

/** Whether the unit is one resource's objects. */
export function namesResource(key: ReleaseKey): key is ResourceKey {
  return kindNamed(configuredKindOf(key)) !== undefined;
}

/** Empty for a service or a host. */
export function configuredKindOf(key: ReleaseKey): string {
  return isConfiguration(key) ? key.slice(0, key.indexOf("/")) : "";
}

/** What an operator knows it as. A gateway's host has no one resource, and keeps its own key, which finds none. */
export function resourceOfRelease(key: ReleaseKey): ResourceKey {
  return workspaceOfAccessKey(key) ?? (isServiceKey(key) ? `GlobalService/${key}` : asResourceKey(key));
}

/** An edge's refusal may also name all services, the gateway or a group's members, which are nobody's own. */
export function namesOneRelease(service: string): service is ReleaseKey {
  return /[/:]/.test(service);
}
