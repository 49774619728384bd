import { isIP } from "node:net";
import { z } from "zod";
import { canonicalIp, parseDuration, quoted, rangeTest } from "#base";

/** A check's message is "what is wrong", then this separator, then "how to mend it". */
export const FIX_SEPARATOR = "\n";

export function mistake(message: string, fix: string): string {
  return `${message}${FIX_SEPARATOR}${fix}`;
}

export type FieldPath = readonly (string | number)[];

/** Reports a mistake that only a look at several fields shows. */
export type Complain = (path: FieldPath, message: string, fix: string) => void;

export function checked<T>(schema: z.ZodType<T>, check: (value: T, complain: Complain) => void): z.ZodType<T> {
  return schema.superRefine((value, context) =>
    check(value, (path, message, fix) =>
      context.addIssue({ code: "custom", path: [...path], message: mistake(message, fix) }),
    ),
  );
}

/** At most one of these fields may be given, or with `needed` exactly one. */
export function oneOf<T extends object>(
  schema: z.ZodType<T>,
  fields: readonly (keyof T & string)[],
  needed = true,
): z.ZodType<T> {
  return checked(schema, (value, complain) => {
    const given = fields.filter((field) => value[field] !== undefined);
    if (given[1]) complain([given[1]], `it cannot stand beside ${given[0]}`, "Remove one of the two.");
    if (needed && given.length === 0) complain([], "it is incomplete", `Give one of ${fields.join(", ")}.`);
  });
}

const LABEL = /^[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?$/;
const LABEL_VALUE = /^[A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?$/;

export function isDnsLabel(text: string): boolean {
  return LABEL.test(text);
}

export function isDnsName(text: string): boolean {
  return text.length <= 253 && text.split(".").every(isDnsLabel);
}

/** Istio refuses a name whose last label is a number, and such a name is nearly always a mistyped address. */
export function isHostname(text: string): boolean {
  return isDnsName(text) && !/(^|\.)\d+$/.test(text);
}

function isLabelKey(text: string): boolean {
  const [first = "", second, ...rest] = text.split("/");
  return second === undefined
    ? LABEL_VALUE.test(first)
    : rest.length === 0 && isDnsName(first) && LABEL_VALUE.test(second);
}

export function checkedText(test: (text: string) => boolean, what: string, fix: string): z.ZodString {
  return z.string().refine(test, { error: ({ input }) => mistake(`${quoted(input)} is not ${what}`, fix) });
}

export const dnsLabel = checkedText(
  isDnsLabel,
  "a valid name",
  "Use at most 63 lower-case letters, digits and hyphens, with a letter or digit at each end.",
);

export const accountName = checkedText(
  isDnsName,
  "a service account's name",
  "Give the bare name, such as reviews: lower-case letters, digits, hyphens and dots.",
);

export const trustDomain = checkedText(
  (text) => /^[a-z0-9]([-a-z0-9._]{0,251}[a-z0-9])?$/.test(text),
  "a trust domain",
  "Give the mesh's trustDomain, such as cluster.local, without spiffe://.",
);

export const shortText = z.string().max(253);

/** DNS ignores case and a final dot, so both are dropped. */
const normalName = (value: unknown): unknown =>
  typeof value === "string" ? value.trim().toLowerCase().replace(/\.$/, "") : value;

export const hostname = z.preprocess(
  normalName,
  checkedText(
    isHostname,
    "a host name",
    "Give a DNS name such as reviews.shop.global, with no scheme, port or wildcard.",
  ),
);

/** A host name, `*.suffix` or `*`. */
export const hostPattern = z.preprocess(
  normalName,
  checkedText(
    (text) => text === "*" || isHostname(text.replace(/^\*\./, "")),
    "a host name",
    "Give a DNS name such as shop.example.com or *.example.com, with no scheme or port.",
  ),
);

export const hostOrIp = z.preprocess(
  normalName,
  checkedText(
    (text) => canonicalIp(text) !== undefined || isHostname(text),
    "an IP address or a host name",
    "Give the address alone, such as 192.0.2.7 or gateway.example.com. A port goes in the field `port`.",
  ),
);

/** Linux opens no TCP connection to these, or none that a sidecar captures. Link-local ones are a node's own services. */
export const UNDIALABLE = ["0.0.0.0/8", "127.0.0.0/8", "169.254.0.0/16", "224.0.0.0/4"];
const isUndialable = rangeTest([...UNDIALABLE, "255.255.255.255"]);

/** Where names that nobody shares lead. No network routes it, and it is the last address of any range that has it. */
export const CATCH_ALL_ADDRESS = "240.255.255.255";

export const virtualAddress = checkedText(
  (text) => isIP(text) === 4 && !isUndialable(text),
  "a usable IPv4 address",
  "Give one that is no loopback, link-local, multicast or broadcast address, such as 240.2.0.1.",
).refine(
  (text) => text !== CATCH_ALL_ADDRESS,
  mistake("Hopwise keeps this address for names that nobody shares", "Give another, such as 240.2.0.1."),
);

/** These stand for many hosts, or for none, so no TCP connection leads there. */
export const isNotUnicast = rangeTest(["0.0.0.0/8", "224.0.0.0/4", "255.255.255.255", "::", "ff00::/8"]);

export const gatewayAddress = hostOrIp.refine((text) => !isNotUnicast(text), {
  error: ({ input }) =>
    mistake(
      `${quoted(input)} is a multicast, broadcast or unspecified address, which takes no TCP connection`,
      "Give the address at which other clusters reach the gateway.",
    ),
});

/** Numbers may be quoted. A leading zero is refused: YAML versions disagree on whether it means octal. */
export function wholeNumber(least: number, most: number): z.ZodType<number> {
  const error = ({ input }: { input: unknown }): string | undefined =>
    input === undefined
      ? undefined
      : mistake(`${quoted(input)} is not a whole number from ${least} to ${most}`, "Give a number in that range.");
  return z.preprocess(
    (value) => (typeof value === "string" && /^\s*[-+]?(0|[1-9]\d*)(\.0+)?\s*$/.test(value) ? Number(value) : value),
    z.int({ error, abort: true }).min(least, { error }).max(most, { error }),
  );
}

export function decimal(least: number, most: number): z.ZodType<number> {
  const error = mistake(`it is not a number from ${least} to ${most}`, "Give a number in that range.");
  return z.preprocess(
    (value) =>
      typeof value === "string" && /^\s*(0|[1-9]\d*)?(\.\d+)?\s*$/.test(value) && value.trim() ? Number(value) : value,
    z.number({ error }).min(least, { error }).max(most, { error }),
  );
}

export const portNumber = wholeNumber(1, 65535);

export function duration(least: string): z.ZodString {
  const isLongEnough = (text: string): boolean => (parseDuration(text) ?? -1) >= (parseDuration(least) ?? 0);
  return checkedText(
    isLongEnough,
    `a duration of at least ${least}`,
    "Give a number and a unit, such as 90s, 15m or 1h30m.",
  );
}

/** Kubernetes reads YAML 1.1, where yes and on are true as well. */
export const flag = z.preprocess((value) => {
  if (typeof value !== "string") return value;
  return /^(true|yes|on)$/i.test(value) ? true : /^(false|no|off)$/i.test(value) ? false : value;
}, z.boolean());

export const PROTOCOLS = [
  "HTTP",
  "HTTP2",
  "GRPC",
  "GRPC-WEB",
  "HTTPS",
  "TLS",
  "TCP",
  "MONGO",
  "MYSQL",
  "REDIS",
] as const;
export type Protocol = (typeof PROTOCOLS)[number];

/** One of some upper-case words, in any case. */
export function choice<const Word extends string>(...words: readonly [Word, ...Word[]]): z.ZodType<Word> {
  return z.preprocess((value) => (typeof value === "string" ? value.trim().toUpperCase() : value), z.enum(words));
}

export const protocol = choice(...PROTOCOLS);

const labelKey = checkedText(
  isLabelKey,
  "a label key",
  "Use at most 63 letters, digits, hyphens, dots and underscores, after an optional prefix such as example.com/.",
);

const labelValue = checkedText(
  (text) => text === "" || LABEL_VALUE.test(text),
  "a label value",
  "Use at most 63 letters, digits, hyphens, dots and underscores, with a letter or digit at each end.",
);

export const labels = z.record(labelKey, labelValue);
export const annotations = z.record(labelKey, z.string().max(262_144));
export type Labels = Readonly<Record<string, string>>;

/** An empty selector would pick every pod of the namespace. */
export const podSelector = labels.refine(
  (selector) => Object.keys(selector).length > 0,
  mistake("it has no label, so it would select every pod", "Give at least one label, or leave the field out."),
);

/** A list in which no two items agree in any of the named keys. */
export function distinctList<T>(
  item: z.ZodType<T>,
  keys: Record<string, (item: T) => unknown>,
): z.ZodArray<z.ZodType<T>> {
  return z.array(item).superRefine((items, context) => {
    const repeats = new Map<number, string>();
    for (const [what, keyOf] of Object.entries(keys)) {
      const seen = new Set<unknown>();
      items.map(keyOf).forEach((key, index) => {
        if (seen.has(key) && !repeats.has(index)) repeats.set(index, `the ${what} ${quoted(key)} is listed twice`);
        seen.add(key);
      });
    }
    for (const [index, message] of repeats) {
      context.addIssue({
        code: "custom",
        path: [index],
        message: mistake(message, "Remove or change one of the two."),
      });
    }
  });
}

/** Lets a bare string stand for an object with that one field. */
export function shorthand<T>(field: string, schema: z.ZodType<T>): z.ZodType<T> {
  return z.preprocess((value) => (typeof value === "string" ? { [field]: value } : value), schema);
}
