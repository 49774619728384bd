import { isRecord } from "#base";
import { plainName } from "../schema/scope.ts";

/**
 * In protobuf's JSON an empty value is an absent one, and TSB's console writes them out. Those that narrow who may
 * call are not listed: an empty one may be a variable that was not set.
 */
const UNSET_IF_EMPTY = new Set([
  ...["secretName", "caCertificates", "jwks", "jwksUri", "jwks_uri", "outputPayloadToHeader", "authority", "scheme"],
  ...["network", "trustDomain", "securityDomain", "isolationBoundary", "loginName", "subset", "destinationHost"],
  ...["profiles", "keys", "scopedAt", "extension", "wasmPlugins", "retryOn"],
]);

/** Their keys are the user's own. */
const MAPS = new Set(["labels", "serviceLabels", "headers", "set", "add", "other", "networkReachability"]);

/** TSB takes `namespace/name` for a Service, and Istio takes no short name. */
function withFullHost(entry: unknown): unknown {
  return typeof entry === "string" ? entry.replace(/^([-a-z0-9]+)\/[-a-z0-9]+$/, "$&.$1.svc.cluster.local") : entry;
}

/** A spec without what only spells out a default, and with clusters and networks named as their own objects are read. */
export function asTsbMeans(value: unknown, parent = ""): unknown {
  if (Array.isArray(value)) return value.map((item) => asTsbMeans(item, parent));
  if (parent === "reachability" && isRecord(value) && Array.isArray(value.hosts))
    return { ...value, hosts: value.hosts.map(withFullHost) };
  if (!isRecord(value) || MAPS.has(parent)) return value;
  const entries = Object.entries(value).flatMap(([key, field]): [string, unknown][] => {
    const isEmpty = field === "" || (Array.isArray(field) && field.length === 0);
    if ((isEmpty && UNSET_IF_EMPTY.has(key)) || (key === "isolationBoundary" && field === "global")) return [];
    const isName = typeof field === "string" && (key === "network" || (parent === "clusters" && key === "name"));
    return [[key, isName ? plainName(field) : asTsbMeans(field, key)]];
  });
  return Object.fromEntries(entries);
}
