import { sha256 } from "#base";

/** Gateways know a target only by its name under this suffix, which callers send as SNI. */
export const WIRE_SUFFIX = "hopwise.internal";

/** A route points at a subset, or at one provider's share, by a host under this suffix. Nobody calls these by name. */
export const SHARE_SUFFIX = "via.hopwise.global";

/** Of a Cluster that names no set. */
export const DEFAULT_SET = "default";

export const DEFAULT_SUFFIX = "global";

/** `namespace/name` */
export type ServiceKey = string & { readonly keyOf: "service" };

export function serviceKey(namespace: string, name: string): ServiceKey {
  return `${namespace}/${name}` as ServiceKey;
}

/** From a record of the log, an edge's report or a request. A text of another form is the key of no service. */
export function asServiceKey(text: string): ServiceKey {
  return text as ServiceKey;
}

export function parseServiceKey(key: ServiceKey): { namespace: string; name: string } {
  const [namespace = "", name = ""] = key.split("/");
  return { namespace, name };
}

/** It is asked of every service of a fleet, so it makes no new text. */
export function isInNamespace(key: ServiceKey, namespace: string): boolean {
  return key[namespace.length] === "/" && key.startsWith(namespace);
}

/** A DNS label that shows what it stands for, and that no other text has. */
export function labelFor(text: string): string {
  return `${text
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, "-")
    .slice(0, 40)}-${sha256(text).slice(0, 10)}`.replace(/^-+/, "");
}

export function serviceTarget(key: ServiceKey): string {
  const { namespace, name } = parseServiceKey(key);
  return `${name}.${namespace}`;
}

/** A subset of a target, or some of its providers. The name is cut short to leave room for a share's. */
export function variantOf(target: string, variant: string): string {
  return `${variant.length > 30 ? sha256(variant).slice(0, 31) : variant}.of.${target}`;
}

/** The variant for a port that only some providers have. No subset's name has a dot. */
export function portVariant(port: number): string {
  return `${port}.port`;
}

/** An SNI is a host name, and holds the port and the suffix beside the target. */
const LONGEST_TARGET = 253 - `outbound_.65535_._..${WIRE_SUFFIX}`.length;

/** One provider's share of a target. */
export function shareOf(target: string, provider: string): string {
  const share = `${provider}.at.${target}`;
  return share.length <= LONGEST_TARGET ? share : `${sha256(provider).slice(0, 31)}.at.${target}`;
}

/** A transit cluster may relay for any set, so gateways know a target by a name that has its set. */
export function inSet(target: string, set: string): string {
  if (set === DEFAULT_SET) return target;
  const name = `${set}.in.${target}`;
  return name.length <= LONGEST_TARGET ? name : `${set}.in.${sha256(target).slice(0, 32)}`;
}

export function defaultHost(service: ServiceKey, suffix: string): string {
  return `${serviceTarget(service)}.${suffix}`;
}

/** The service whose default host this would be. */
export function serviceOfDefaultHost(host: string, suffix: string): ServiceKey | undefined {
  const [name, namespace, ...rest] = host.split(".");
  return name && namespace && rest.join(".") === suffix ? serviceKey(namespace, name) : undefined;
}

/** The zone of Kubernetes's Multi-Cluster Services API. */
export const CLUSTERSET_ZONE = "clusterset.local";

export function clustersetHost(service: ServiceKey): string {
  return `${serviceTarget(service)}.svc.${CLUSTERSET_ZONE}`;
}

export function isClustersetHost(host: string): boolean {
  return host.endsWith(`.svc.${CLUSTERSET_ZONE}`);
}

/** One pod of a target. */
export function podOf(target: string, cluster: string, pod: string): string {
  const name = `${pod}.${cluster}.pod.${target}`;
  return name.length <= LONGEST_TARGET ? name : `${sha256(`${pod}.${cluster}`).slice(0, 31)}.pod.${target}`;
}

/**
 * The service that Hopwise would give this name, or one of whose pods. The usual suffix keeps its meaning in a fleet that
 * has chosen another, since hosts under it may remain.
 */
export function serviceOfSharedHost(host: string, suffix: string): ServiceKey | undefined {
  if (host.endsWith(`.${SHARE_SUFFIX}`)) return undefined;
  const zones = [`svc.${CLUSTERSET_ZONE}`, suffix, DEFAULT_SUFFIX];
  return [host, host.split(".").slice(2).join(".")]
    .flatMap((name) => zones.map((zone) => serviceOfDefaultHost(name, zone)))
    .find(Boolean);
}

export const LOCAL_SUFFIX = ".svc.cluster.local";

export function localHost(service: ServiceKey): string {
  const { namespace, name } = parseServiceKey(service);
  return `${name}.${namespace}${LOCAL_SUFFIX}`;
}

/** As Istio reads it: only a name with no dot is short, and `reviews.shop` stands for itself. */
export function fullHost(host: string, namespace: string): string {
  return (host === "*" || host.includes(".") ? host : `${host}.${namespace}${LOCAL_SUFFIX}`).toLowerCase();
}

/** The pattern is a host, or a wildcard such as `*.shop.global`. */
export function covers(pattern: string, host: string): boolean {
  return pattern.startsWith("*") ? host.endsWith(pattern.slice(1)) : pattern === host;
}

export function shareHost(target: string): string {
  return `${target}.${SHARE_SUFFIX}`;
}

export const OWN_NAMESPACE = "hopwise-system";
