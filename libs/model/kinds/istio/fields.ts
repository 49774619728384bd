import { z } from "zod";
import { parseDuration } from "#base";
import { annotations, checkedText, dnsLabel, flag, isDnsName, labels, portNumber } from "../../schema/fields.ts";
import { wholeNumber } from "../../schema/fields.ts";
import type { GroupType, KindInfo, Metadata } from "../../schema/kind.ts";

/** An Istio object that a team wrote, for a DIRECT group. Its annotations name its group. */
export interface DirectObject<Spec = Readonly<Record<string, unknown>>> {
  readonly apiVersion: `${string}.istio.io/${string}`;
  readonly kind: string;
  readonly metadata: Metadata & { readonly namespace: string };
  readonly spec: Spec;
}

type DirectKindName =
  | "IstioGateway"
  | "VirtualService"
  | "DestinationRule"
  | "Sidecar"
  | "ServiceEntry"
  | "WorkloadEntry"
  | "WorkloadGroup"
  | "ProxyConfig"
  | "EnvoyFilter"
  | "PeerAuthentication"
  | "RequestAuthentication"
  | "AuthorizationPolicy";

export interface DirectKind<Spec = Readonly<Record<string, unknown>>> extends KindInfo<DirectKindName> {
  readonly schema: z.ZodType<DirectObject<Spec>>;
  readonly documentKind: string;
  readonly apiVersion: string;
  /** Besides istiointernal groups, which take every kind. */
  readonly groupTypes: readonly GroupType[];
}

export const TSB_ANNOTATION = "tsb.tetrate.io/";

export const GROUP_ANNOTATIONS: Readonly<Record<GroupType, string>> = {
  gateway: `${TSB_ANNOTATION}gatewayGroup`,
  traffic: `${TSB_ANNOTATION}trafficGroup`,
  security: `${TSB_ANNOTATION}securityGroup`,
  istiointernal: `${TSB_ANNOTATION}istioInternalGroup`,
};

/** Files give these as text, and a request must end up as the same data. */
export function asText<T>(schema: z.ZodType<T>): z.ZodType<T> {
  return z.preprocess(
    (value) => (typeof value === "number" || typeof value === "boolean" ? String(value) : value),
    schema,
  );
}

function textMap<T>(schema: z.ZodType<T>): z.ZodType<T> {
  const convert = (map: object): object =>
    Object.fromEntries(
      Object.entries(map).map(([key, value]) => [key, typeof value === "object" ? value : String(value)]),
    );
  return z.preprocess(
    (value) => (typeof value === "object" && value !== null && !Array.isArray(value) ? convert(value) : value),
    schema,
  );
}

export const text = asText(z.string().max(65_536));
export const texts = z.array(text);
export const stringMap = z.record(z.string(), text);
export const labelMap = textMap(labels);
export const whole = wholeNumber(0, 2 ** 32 - 1);
export { flag, portNumber };

export const period = asText(
  checkedText(
    // Istio knows no days, and wants a unit for 0 too.
    (each) => parseDuration(each) !== undefined && !/d|^0$/.test(each),
    "a duration",
    "Give a number and a unit, such as 500ms or 30s.",
  ),
);

/** A part that bears on no other workspace. Istio's webhook checks it, and `status` shows what it refuses. */
export const passedOn = z.unknown();

/** Every field is optional, as in Istio's API. */
export function optionalFields<Shape extends z.ZodRawShape>(
  shape: Shape,
): z.ZodObject<{ [Key in keyof Shape]: z.ZodOptional<Shape[Key]> }, z.core.$strict> {
  return z.strictObject(shape).partial();
}

export const exportTo = z.array(
  asText(
    checkedText((each) => /^[.*~]$/.test(each) || isDnsName(each), "a namespace", 'Give a namespace, "." or "*".'),
  ),
);

export const host = asText(
  checkedText(
    (each) => each === "*" || isDnsName(each.replace(/^\*\./, "")),
    "a host name",
    "Give a lower-case DNS name, or one with *. in front.",
  ),
);

export const matchLabels = optionalFields({ matchLabels: labelMap });

export function defineDirectKind<Spec>(definition: {
  readonly kind: Exclude<DirectKindName, "IstioGateway"> | "Gateway";
  readonly apiVersion: DirectObject["apiVersion"];
  readonly aliases: KindInfo["aliases"];
  readonly groupTypes: readonly GroupType[];
  readonly bearsOn?: KindInfo["bearsOn"];
  readonly spec: z.ZodType<Spec>;
}): DirectKind<Spec> {
  const { kind, apiVersion, aliases, groupTypes, bearsOn, spec } = definition;
  const schema = z.strictObject({
    apiVersion: z.literal(apiVersion),
    kind: z.literal(kind),
    metadata: z.strictObject({
      name: asText(checkedText(isDnsName, "a valid name", "Use lower-case letters, digits, hyphens and dots.")),
      namespace: asText(dnsLabel),
      labels: labelMap.optional(),
      annotations: textMap(annotations),
    }),
    spec: z.preprocess((value) => value ?? {}, spec),
  });
  return {
    // TSB has a Gateway of its own.
    name: kind === "Gateway" ? "IstioGateway" : kind,
    documentKind: kind,
    aliases,
    summary: `Istio's ${kind}, in a DIRECT ${[...groupTypes, "istiointernal"].join(" or ")} group.`,
    parents: ["tenant", "workspace", "groupType", "group", "namespace"],
    apiGroup: apiVersion.slice(0, apiVersion.indexOf("/")),
    apiVersion,
    groupTypes,
    bearsOn,
    schema,
  };
}
