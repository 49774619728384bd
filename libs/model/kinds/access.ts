import { z } from "zod";
import { checkedText, choice, dnsLabel, oneOf, shortText } from "../schema/fields.ts";
import { defineKind, DESCRIBED } from "../schema/kind.ts";
import { nodeFqn } from "../schema/node-fqn.ts";
import { plainName, subjectOf, type Scope, type Subject } from "../schema/scope.ts";
import { kept, refused } from "../schema/support.ts";
import { federatedIdentity } from "./federation.ts";
import { TSB_API } from "./hierarchy.ts";

const RBAC_API = "rbac.tsb.tetrate.io";

export const PERMISSIONS = ["READ", "WRITE", "CREATE", "DELETE", "SET_POLICY"] as const;
export type Permission = (typeof PERMISSIONS)[number];

export const BUILT_IN_ROLES = new Map<string, readonly Permission[]>([
  ["admin", PERMISSIONS],
  ["editor", ["READ", "WRITE", "CREATE"]],
  ["creator", ["READ", "CREATE"]],
  ["writer", ["READ", "WRITE"]],
  ["reader", ["READ"]],
]);

const NAME = "[a-z0-9][-a-z0-9.@+]{0,127}";
const lowered = (value: unknown): unknown => (typeof value === "string" ? plainName(value) : value);

/** A person's name may be an address, or an id from the identity provider. */
export const subjectName = checkedText(
  (text) => new RegExp(`^${NAME}$`).test(text),
  "a valid name",
  "Use at most 128 lower-case letters, digits and . @ + -",
);

function reference(collections: string, example: string): z.ZodType<string> {
  const form = new RegExp(`^((organizations/${NAME}/)?(${collections})/)?${NAME}$`);
  return z.preprocess(
    lowered,
    checkedText(
      (text) => form.test(text),
      `the name of a ${example}`,
      `Give NAME, or a path such as organizations/acme/${collections.split("|")[0]}/NAME.`,
    ),
  );
}

export const roleReference = z.preprocess(
  lowered,
  checkedText(
    (text) => dnsLabel.safeParse(roleName(text)).success,
    "the name of a role",
    "Give a name such as rbac/reader.",
  ),
);

export function roleName(reference: string): string {
  return reference.replace(/^rbac\//, "");
}

const sourceType = kept("Hopwise does not synchronise with a directory.", shortText);
const named = { name: subjectName };

export const userKind = defineKind({
  name: "User",
  traits: ["rbac", "subject", "admission"],
  bearsOn: "hub",
  aliases: ["users"],
  summary: "A person. An OIDC token is theirs if its user claim is their `loginName`, or without one their name.",
  parents: [],
  apiGroup: TSB_API,
  metadata: named,
  spec: z.strictObject({
    ...DESCRIBED,
    loginName: shortText.min(1).optional(),
    firstName: shortText.optional(),
    lastName: shortText.optional(),
    email: shortText.optional(),
    sourceType,
  }),
});

export const teamKind = defineKind({
  name: "Team",
  traits: ["rbac", "subject", "admission"],
  bearsOn: "hub",
  aliases: ["teams"],
  summary:
    "Users, service accounts and other teams, and whoever has one of its `oidcGroups`. With neither list, it is the OIDC group of its name.",
  parents: [],
  apiGroup: TSB_API,
  metadata: named,
  spec: z.strictObject({
    ...DESCRIBED,
    members: z.array(reference("users|teams|serviceaccounts", "user, team or service account")).optional(),
    oidcGroups: z.array(shortText.min(1)).optional(),
    sourceType,
  }),
});

/** Whoever can name a group at the provider must not get into a team whose members are listed. */
export function oidcGroupsOf(name: string, { members, oidcGroups }: z.infer<typeof teamKind.schema>["spec"]): string[] {
  return oidcGroups ?? (members ? [] : [name]);
}

export const serviceAccountKind = defineKind({
  name: "ServiceAccount",
  traits: ["rbac", "subject", "admission"],
  bearsOn: "hub",
  aliases: ["serviceaccounts", "sa"],
  summary: "A program that uses the hub's API.",
  parents: [],
  apiGroup: TSB_API,
  metadata: named,
  spec: z.strictObject({
    ...DESCRIBED,
    oidc: z
      .array(federatedIdentity)
      .max(20)
      .optional()
      .describe("Hopwise's own: a job whose OIDC token meets one of these acts as this account."),
    keys: refused("Keys must not enter the log. Remove them, and use: hopwise token create --service-account NAME"),
  }),
});

export const roleKind = defineKind({
  name: "Role",
  traits: ["rbac", "admission"],
  bearsOn: "hub",
  aliases: ["roles"],
  summary: "Permissions on kinds of resource. A rule with no `types` is for every kind.",
  parents: [],
  apiGroup: RBAC_API,
  metadata: {
    name: dnsLabel.pipe(
      checkedText((name) => !BUILT_IN_ROLES.has(name), "free: it is a built-in role", "Choose another name."),
    ),
  },
  spec: z.strictObject({
    ...DESCRIBED,
    rules: z
      .array(
        z.strictObject({
          types: z
            .array(
              z.strictObject({
                apiGroup: shortText.min(1).describe("`hopwise.io` stands for all kinds but Istio's."),
                kinds: z.array(shortText).optional(),
                scopedAt: refused("It narrows the rule. Bind the role lower in the hierarchy instead."),
              }),
            )
            .optional(),
          permissions: z.array(choice(...PERMISSIONS)).min(1),
        }),
      )
      .min(1),
  }),
});

const subject = oneOf(
  z.strictObject({
    user: reference("users", "user").optional(),
    team: reference("teams", "team").optional(),
    serviceAccount: reference("serviceaccounts", "service account").optional(),
  }),
  ["user", "team", "serviceAccount"],
);

export function boundSubject({ user, team, serviceAccount = "" }: z.infer<typeof subject>): Subject {
  return user ? subjectOf(user) : team ? subjectOf(team, "teams") : subjectOf(serviceAccount, "serviceaccounts");
}

/** TSB's other kinds of binding, each with the parents that name what it is for. All are stored as AccessBindings. */
export const BINDING_KINDS = new Map<string, readonly string[]>([
  ["OrganizationAccessBindings", []],
  ["TenantAccessBindings", ["tenant"]],
  ["WorkspaceAccessBindings", ["tenant", "workspace"]],
  ["GatewayAccessBindings", ["tenant", "workspace", "gatewaygroup"]],
  ["TrafficAccessBindings", ["tenant", "workspace", "trafficgroup"]],
  ["SecurityAccessBindings", ["tenant", "workspace", "securitygroup"]],
  ["IstioInternalAccessBindings", ["tenant", "workspace", "istiointernalgroup"]],
  ["ApplicationAccessBindings", ["tenant", "application"]],
  ["APIAccessBindings", ["tenant", "application", "api"]],
]);

export const bindingsKind = defineKind({
  name: "AccessBindings",
  traits: ["rbac", "admission"],
  bearsOn: "hub",
  aliases: ["accessbindings", "bindings", ...Array.from(BINDING_KINDS.keys(), (name) => name.toLowerCase())],
  summary: "Who has which role on the node that `metadata.fqn` names, and on all below it. A node has one.",
  parents: [],
  apiGroup: RBAC_API,
  metadata: { name: dnsLabel.optional(), fqn: nodeFqn },
  spec: z.strictObject({
    ...DESCRIBED,
    allow: z
      .array(z.strictObject({ role: roleReference, subjects: z.array(subject).optional() }))
      .optional()
      .describe(
        "A subject or role that does not exist gets or gives nothing. A write that drops subjects and adds others, as a second file for the node would, needs the present `etag` or `--allow-loss`.",
      ),
  }),
});

export type Role = z.infer<typeof roleKind.schema>;

export interface Limit {
  readonly scope: Scope;
  readonly role: string;
}
