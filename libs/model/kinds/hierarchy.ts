import { z } from "zod";
import { isRecord } from "#base";
import { checkedText, choice, dnsLabel, flag, hostname, isDnsLabel, shortText } from "../schema/fields.ts";
import { defineKind, DESCRIBED, IN_TENANT, IN_WORKSPACE, type GroupType, type Kind } from "../schema/kind.ts";
import { ANY, namespaceSelector } from "../schema/selector.ts";
import { kept, refused } from "../schema/support.ts";
import { clientSettings } from "./traffic.ts";

export const TSB_API = "api.tsb.tetrate.io";

const NODE = {
  ...DESCRIBED,
  deletionProtectionEnabled: flag.optional(),
  profiles: refused("A profile may restrict access, and Hopwise has none. Write its settings out."),
  configGenerationMetadata: kept("Rendered objects carry only Hopwise's own labels."),
};

const securityDomain = kept("Access rules cannot name a security domain.", shortText);

export const organizationKind = defineKind({
  name: "Organization",
  traits: ["parent"],
  aliases: ["organizations", "org"],
  summary: "The root of the hierarchy. It is optional.",
  parents: [],
  apiGroup: TSB_API,
  spec: z.strictObject(NODE),
});

/** As a workspace's selector, but a namespace may end in `*`. With no cluster, it is for all. */
const namespaceGrant = z.preprocess(
  (value) => (typeof value === "string" && !value.includes("/") ? `${ANY}/${value}` : value),
  checkedText(
    (text) => {
      const [cluster = "", namespace = "", ...rest] = text.split("/");
      return rest.length === 0 && (cluster === ANY || isDnsLabel(cluster)) && isDnsLabel(namespace.replace(/\*$/, "a"));
    },
    "a pattern of namespaces",
    'Give NAMESPACE or CLUSTER/NAMESPACE, where the namespace may end in *, such as "shop-*".',
  ),
);

export const tenantKind = defineKind({
  name: "Tenant",
  traits: ["parent", "container"],
  aliases: ["tenants"],
  summary: "A part of the organization that owns workspaces.",
  parents: [],
  apiGroup: TSB_API,
  spec: z.strictObject({
    ...NODE,
    securityDomain,
    domains: z.array(hostname).max(1000).optional().describe("Its teams may serve these hosts, and those under them."),
    namespaces: z
      .array(namespaceGrant)
      .max(1000)
      .optional()
      .describe("Its teams may add these to their workspaces, such as `shop-*` or `dev/*`."),
  }),
});

export const environmentKind = defineKind({
  name: "Environment",
  traits: ["parent"],
  aliases: ["environments", "env"],
  summary: "Some clusters, and default client settings, for those of a tenant's workspaces that name it.",
  parents: IN_TENANT,
  spec: z.strictObject({
    ...DESCRIBED,
    clusters: z.array(dnsLabel).min(1).optional(),
    clientSettings: clientSettings.optional(),
  }),
});

/** Some of TSB's examples have `namespaceSelectors: [{ name }]`. */
function withOneSelector(spec: unknown): unknown {
  if (!isRecord(spec) || !Array.isArray(spec.namespaceSelectors) || spec.namespaceSelector !== undefined) return spec;
  const { namespaceSelectors, ...rest } = spec;
  const names = namespaceSelectors.map((each: unknown) =>
    isRecord(each) && Object.keys(each).join() === "name" ? each.name : each,
  );
  return { ...rest, namespaceSelector: { names } };
}

export const workspaceKind = defineKind({
  name: "Workspace",
  traits: ["parent", "container"],
  aliases: ["workspaces", "ws"],
  summary: "The namespaces that one team owns, across clusters.",
  parents: IN_TENANT,
  apiGroup: TSB_API,
  spec: z.preprocess(
    withOneSelector,
    z.strictObject({
      ...NODE,
      namespaceSelector,
      privileged: flag.optional(),
      environment: dnsLabel.optional(),
      applicationId: dnsLabel.optional(),
      securityDomain,
      isolationBoundary: refused(
        "Hopwise works with one Istio in each cluster, which is the boundary `global`. Keep clusters apart with `clusterSet`.",
      ),
    }),
  ),
});

const groupSpec = z.preprocess(
  withOneSelector,
  z.strictObject({ ...NODE, namespaceSelector, configMode: choice("BRIDGED", "DIRECT").optional(), securityDomain }),
);

function groupKind<const Name extends string>(
  name: Name,
  groupType: GroupType,
  what: string,
): Kind<Name, z.infer<typeof groupSpec>, "parent" | "container" | "group"> {
  return defineKind({
    name,
    traits: ["parent", "container", "group"],
    aliases: [`${groupType}groups`],
    summary: `Some of a workspace's namespaces, for ${what}. TSB calls it Group.`,
    parents: IN_WORKSPACE,
    groupType,
    apiGroup: `${groupType}.tsb.tetrate.io`,
    spec: groupSpec,
  });
}

export const GROUP_KINDS = {
  gateway: groupKind("GatewayGroup", "gateway", "their gateways"),
  traffic: groupKind("TrafficGroup", "traffic", "their routes and client settings"),
  security: groupKind("SecurityGroup", "security", "their access policy"),
  istiointernal: groupKind("IstioInternalGroup", "istiointernal", "Istio objects that the other groups do not take"),
} as const;

export type Workspace = z.infer<typeof workspaceKind.schema>;
export type Environment = z.infer<typeof environmentKind.schema>;
export type Group = z.infer<(typeof GROUP_KINDS)[GroupType]["schema"]>;
