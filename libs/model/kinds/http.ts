import { RE2JS } from "re2js";
import { z } from "zod";
import { checkedText, dnsLabel, isDnsLabel, isHostname, oneOf, podSelector } from "../schema/fields.ts";
import { DEFAULT_SUFFIX, parseServiceKey, serviceKey, serviceOfDefaultHost, type ServiceKey } from "../schema/hosts.ts";

/** Fields that several of TSB's kinds have. Each takes only what Envoy will, so that no value can spoil a listener. */

export const lineOfText = checkedText(
  (text) => text.length <= 4096 && !/\p{Cc}/u.test(text),
  "one line of at most 4,096 characters",
  "Remove line breaks and other control characters.",
);

function headerNameLike(form: RegExp, fix: string): z.ZodType<string> {
  return z.preprocess(
    (value) => (typeof value === "string" ? value.toLowerCase() : value),
    checkedText((text) => form.test(text) && text !== "__proto__", "a header's name", fix),
  );
}

export const headerName = headerNameLike(
  /^([-!#$%&'*+.^_`|~0-9a-z]{1,256}|:(authority|method|path|scheme|status))$/,
  "Give a name such as x-user-id, with no space, or one of :authority, :method, :path and :scheme.",
);

/** For CORS, where Istio takes no pseudo-header. */
export const ordinaryHeaderName = headerNameLike(
  /^[-!#$%&'*+.^_`|~0-9a-z]{1,256}$/,
  "Give a name such as x-user-id, with no space or colon.",
);

/** For a header that gets a token's claim, where Istio takes fewer characters still. */
export const plainHeaderName = headerNameLike(/^[-_0-9a-z]{1,256}$/, "Use letters, digits, hyphens and underscores.");

/** Unlike a header's, its case counts. */
export const parameterName = checkedText(
  (text) => /^[-!#$%&'*+.^_`|~0-9A-Za-z]{1,256}$/.test(text),
  "the name of a cookie or a parameter",
  "Give a name such as sessionId, with no space.",
);

export const urlPath = checkedText(
  (text) => /^\/[\x21-\x7e]{0,2047}$/.test(text),
  "a path",
  "Start it with /, and write spaces and characters outside ASCII with %.",
);

export const authority = checkedText(
  (text) => isHostname(text.toLowerCase().replace(/:\d{1,5}$/, "")),
  "a host name",
  "Give a DNS name, with or without :PORT.",
);

export function url(...schemes: string[]): z.ZodString {
  const isUsable = (text: string): boolean => {
    const parsed = /^[\x21-\x7e]{1,2048}$/.test(text) ? URL.parse(text) : null;
    return (
      parsed !== null &&
      schemes.includes(parsed.protocol.slice(0, -1)) &&
      /^[-\w.]+$/.test(parsed.hostname) &&
      !parsed.username &&
      !parsed.password
    );
  };
  return checkedText(
    isUsable,
    "a usable URL",
    `Give one that starts with ${schemes.map((each) => `${each}://`).join(" or ")}, with no password.`,
  );
}

function isRe2(text: string): boolean {
  try {
    RE2JS.compile(text);
    return text !== "" && new TextEncoder().encode(text).length <= 1024;
  } catch {
    return false;
  }
}

export const regex = lineOfText.pipe(
  checkedText(
    isRe2,
    "a regular expression that Envoy takes",
    "Use RE2's syntax, which has no look-ahead and no back-reference, and at most 1,024 bytes.",
  ),
);

export const stringMatch = oneOf(
  z.strictObject({ exact: lineOfText.optional(), prefix: lineOfText.min(1).optional(), regex: regex.optional() }),
  ["exact", "prefix", "regex"],
);
export type StringMatch = z.infer<typeof stringMatch>;

export const requestMatch = { uri: stringMatch.optional(), headers: z.record(headerName, stringMatch).optional() };

export const workloadSelector = z.strictObject({ namespace: dnsLabel, labels: podSelector });

/** `namespace/host`, or the host alone. */
export const serviceReference = z.preprocess(
  (value) => (typeof value === "string" ? value.trim().toLowerCase() : value),
  checkedText(
    (text) => {
      const [host = "", namespace, ...rest] = text.split("/").reverse();
      return (
        rest.length === 0 && isHostname(host) && (namespace === undefined ? host.includes(".") : isDnsLabel(namespace))
      );
    },
    "a service",
    "Give NAMESPACE/HOST, such as shop/reviews.shop.svc.cluster.local.",
  ),
);

export interface ServiceName {
  readonly host: string;
  readonly namespace: string | undefined;
  /** Of a Kubernetes Service. Absent: the host is not one of a cluster's own. */
  readonly name: string | undefined;
}

/** TSB takes `ns/name` and `ns/name.svc.cluster.local` for the full name too. */
export function parseServiceReference(text: string): ServiceName {
  const [host = "", given] = text.split("/").reverse();
  const [, name, inHost] = /^([^.]+)(?:\.([^.]+))?\.svc\.cluster\.local$/.exec(host) ?? [];
  const short =
    name ?? (!host.includes(".") || host === `${host.split(".")[0]}.${given}` ? host.split(".")[0] : undefined);
  const namespace = inHost ?? given;
  if (short === undefined || namespace === undefined) return { host, namespace: given, name: undefined };
  return { host: `${short}.${namespace}.svc.cluster.local`, namespace, name: short };
}

/** `namespace/name` of the Service that a reference names, by its cluster-local name or its usual shared one. */
export function serviceNamedBy(reference: string, suffix = DEFAULT_SUFFIX): ServiceKey | undefined {
  const { host, namespace, name } = parseServiceReference(reference);
  const shared = serviceOfDefaultHost(host, suffix) ?? serviceOfDefaultHost(host, DEFAULT_SUFFIX);
  const found = name ?? (shared && parseServiceKey(shared).name);
  return namespace && found ? serviceKey(namespace, found) : undefined;
}
