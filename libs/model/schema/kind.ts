import { z } from "zod";
import { annotations, dnsLabel, labels, shortText, type Labels } from "./fields.ts";
import type { Support } from "./support.ts";

export const API_VERSION = "hopwise.io/v1";

/** The name of the apply set that a resource is in. */
export const APPLY_SET_ANNOTATION = "hopwise.io/applyset";

/** The custom resource that `hopwise sync` has made it from. */
export const SOURCE_ANNOTATION = "hopwise.io/source";

export const GROUP_TYPES = ["gateway", "traffic", "security", "istiointernal"] as const;
export type GroupType = (typeof GROUP_TYPES)[number];

export interface Metadata {
  readonly name: string;
  readonly namespace?: string;
  readonly organization?: string;
  readonly tenant?: string;
  readonly workspace?: string;
  readonly group?: string;
  readonly application?: string;
  /** Of access bindings: what they are for. */
  readonly fqn?: string;
  readonly displayName?: string;
  readonly description?: string;
  readonly labels?: Labels;
  readonly annotations?: Labels;
}

export type Parent = "tenant" | "workspace" | "groupType" | "group" | "application" | "namespace";

/** As stored: shorthands are spelled out, but defaults are not filled in, since an edge may discover those facts. */
export interface ResourceOf<Name extends string, Spec> {
  readonly apiVersion: typeof API_VERSION;
  readonly kind: Name;
  readonly metadata: Metadata;
  readonly spec: Spec;
}

/**
 * What a kind's resources bear on. `links`, `services` and `traffic` reach clusters in waves, and `access` at once.
 * `rules` and `hub` govern the hub itself.
 */
export type Bearing = "links" | "services" | "traffic" | "access" | "rules" | "hub";

/** How the hub treats a kind, beyond storing it. Code asks with `hasTrait`, and never goes by the form of a name. */
export type Trait =
  /** Other resources stand below it, and cannot outlive it. */
  | "parent"
  /** It decides where the settings below it apply, so a change to it is a change to them. */
  | "container"
  /** TSB's files, and a Role, call it Group. */
  | "group"
  /** It has no place in the hierarchy, and belongs to whoever owns its namespace. */
  | "service"
  /** It puts servers on the pods of its `workloadSelector`. */
  | "gateway"
  /** All that stands below its parent inherits from it. */
  | "defaults"
  /** It may say who can call a workload. */
  | "security"
  /** It decides who has which role in the hub, so writing it takes SET_POLICY. */
  | "rbac"
  /** Roles can be bound to it. */
  | "subject"
  /** It lets people, programs or machines in, so a rollback leaves it alone unless it is named. */
  | "admission"
  /** Host agents, and the edges that take machines, are told when it changes. */
  | "machines";

export interface KindInfo<Name extends string = string, Has extends Trait = Trait> {
  readonly name: Name;
  /** What the command line accepts besides the name. The plural comes first. */
  readonly aliases: readonly [string, ...string[]];
  /** One sentence, for the reference page. */
  readonly summary: string;
  /** What tells it from others of its name, outermost first. Its key has these, and then the name. */
  readonly parents: readonly Parent[];
  /** The type of group that it is, or that it stands in. */
  readonly groupType?: GroupType;
  /** The API group under which TSB or Istio has it. */
  readonly apiGroup?: string;
  /** A parent has at most one. */
  readonly single?: boolean;
  /** Absent: `traffic`. */
  readonly bearsOn?: Bearing;
  readonly traits?: readonly Has[];
  /** Absent: Hopwise acts on it. */
  readonly support?: Support;
}

export interface Kind<Name extends string, Spec, Has extends Trait> extends KindInfo<Name, Has> {
  readonly schema: z.ZodType<ResourceOf<Name, Spec>>;
}

export const IN_TENANT = ["tenant"] as const;
export const IN_WORKSPACE = ["tenant", "workspace"] as const;
export const IN_GROUP = ["tenant", "workspace", "group"] as const;

export const description = z.string().max(4096);

/** For people to read. Nearly every spec has them. */
export const DESCRIBED = { displayName: shortText.optional(), description: description.optional() };

export function defineKind<const Name extends string, Spec, Has extends Trait = never>(
  definition: KindInfo<Name, Has> & { readonly spec: z.ZodType<Spec>; readonly metadata?: z.ZodRawShape },
): Kind<Name, Spec, Has> {
  const { spec, metadata, ...kind } = definition;
  const fromTsb = {
    organization: dnsLabel.optional(),
    // Where the object stood as a custom resource. It is no part of its name.
    namespace: dnsLabel.optional(),
    ...DESCRIBED,
  };
  const parents = kind.parents.map((parent) => [
    parent,
    parent === "namespace" ? dnsLabel.default("default") : dnsLabel,
  ]);
  const schema = z.strictObject({
    apiVersion: z.literal(API_VERSION),
    kind: z.literal(kind.name),
    metadata: z.strictObject({
      name: dnsLabel,
      ...(kind.apiGroup !== undefined && fromTsb),
      ...(Object.fromEntries(parents) as z.ZodRawShape),
      labels: labels.optional(),
      annotations: annotations.optional(),
      ...metadata,
    }),
    spec: z.preprocess((value) => value ?? {}, spec),
  });
  return { ...kind, schema: schema as z.ZodType<ResourceOf<Name, Spec>> };
}
