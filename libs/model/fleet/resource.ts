import { Failure, nearestName, quoted } from "#base";
import { bindingsKind, roleKind, serviceAccountKind, subjectName, teamKind, userKind } from "../kinds/access.ts";
import { apiKind, applicationKind } from "../kinds/application.ts";
import { clusterKind } from "../kinds/cluster.ts";
import { egressGatewayKind, gatewayKind, ingressGatewayKind, tier1GatewayKind } from "../kinds/gateways.ts";
import { externalServiceKind, globalServiceKind } from "../kinds/global-service.ts";
import { environmentKind, GROUP_KINDS, organizationKind, tenantKind, workspaceKind } from "../kinds/hierarchy.ts";
import { GROUP_ANNOTATIONS, TSB_ANNOTATION, type DirectKind, type DirectObject } from "../kinds/istio/fields.ts";
import { destinationRuleKind, virtualServiceKind } from "../kinds/istio/routing.ts";
import { ISTIO_SECURITY_KINDS } from "../kinds/istio/security.ts";
import { istioGatewayKind, serviceEntryKind, sidecarKind, WORKLOAD_KINDS } from "../kinds/istio/workloads.ts";
import { deployableKind, machineGroupKind, onboardingPolicyKind } from "../kinds/machines.ts";
import { networkKind } from "../kinds/network.ts";
import { releaseGroupKind } from "../kinds/release-group.ts";
import { rolloutPolicyKind } from "../kinds/rollout-policy.ts";
import { handlerKind } from "../kinds/rules/handler.ts";
import { instanceKind } from "../kinds/rules/instance.ts";
import { attributeManifestKind, ruleKind } from "../kinds/rules/rule.ts";
import { securitySettingKind, serviceSecuritySettingKind } from "../kinds/security.ts";
import { serviceRouteKind } from "../kinds/service-route.ts";
import { organizationSettingKind, tenantSettingKind, workspaceSettingKind } from "../kinds/settings.ts";
import { trafficSettingKind } from "../kinds/traffic.ts";
import { isDnsName } from "../schema/fields.ts";
import { API_VERSION, GROUP_TYPES, type Bearing, type GroupType, type KindInfo } from "../schema/kind.ts";
import type { Metadata, Trait } from "../schema/kind.ts";
import { nodeFqn } from "../schema/node-fqn.ts";
import { parentScope, ROOT, scopeOfFqn, type Place, type Scope } from "../schema/scope.ts";
import { asServiceKey, type ServiceKey } from "../schema/hosts.ts";

/** They govern the hub itself, and no cluster gets anything from them. */
export const RULE_KINDS = [attributeManifestKind, instanceKind, handlerKind, ruleKind] as const;

/** Hopwise's own kinds, in the order in which they are listed. */
export const OWN_KINDS = [
  networkKind,
  clusterKind,
  globalServiceKind,
  externalServiceKind,
  releaseGroupKind,
  rolloutPolicyKind,
  machineGroupKind,
  onboardingPolicyKind,
  deployableKind,
  organizationKind,
  tenantKind,
  environmentKind,
  workspaceKind,
  GROUP_KINDS.gateway,
  GROUP_KINDS.traffic,
  GROUP_KINDS.security,
  GROUP_KINDS.istiointernal,
  organizationSettingKind,
  tenantSettingKind,
  workspaceSettingKind,
  ingressGatewayKind,
  tier1GatewayKind,
  gatewayKind,
  egressGatewayKind,
  serviceRouteKind,
  trafficSettingKind,
  securitySettingKind,
  serviceSecuritySettingKind,
  applicationKind,
  apiKind,
  userKind,
  teamKind,
  serviceAccountKind,
  roleKind,
  bindingsKind,
  ...RULE_KINDS,
] as const;

export const DIRECT_KINDS: readonly DirectKind[] = [
  istioGatewayKind,
  virtualServiceKind,
  destinationRuleKind,
  sidecarKind,
  serviceEntryKind,
  ...WORKLOAD_KINDS,
  ...ISTIO_SECURITY_KINDS,
];

export type AnyKind = (typeof OWN_KINDS)[number] | DirectKind;
export const KINDS: readonly AnyKind[] = [...OWN_KINDS, ...DIRECT_KINDS];

export type KindName = (typeof OWN_KINDS)[number]["name"];
export type AnyKindName = AnyKind["name"];
export type OwnResource = ReturnType<(typeof OWN_KINDS)[number]["schema"]["parse"]>;
export type Resource = OwnResource | DirectObject;
export type ResourceNamed<Name extends KindName> = Extract<OwnResource, { kind: Name }>;

interface NamedResource {
  readonly apiVersion?: string;
  readonly kind: string;
  readonly metadata: Metadata;
}

const BY_NAME = new Map<string, AnyKind>(KINDS.map((kind) => [kind.name, kind]));

/** The key of the bindings on the root, whose path is empty. */
const ROOT_BINDINGS = "organization";

export function isOwn(resource: Resource): resource is OwnResource {
  return resource.apiVersion === API_VERSION;
}

export function kindNamed(name: string): AnyKind | undefined {
  return BY_NAME.get(name);
}

/** Whether it has any of these. */
export function hasTrait(kind: string, ...traits: Trait[]): boolean {
  const own: readonly Trait[] = kindNamed(kind)?.traits ?? [];
  return own.some((trait) => traits.includes(trait));
}

export function keyHasTrait(key: ResourceKey, ...traits: Trait[]): boolean {
  return hasTrait(parseResourceKey(key).kind, ...traits);
}

type NameIf<Each, Wanted> = Each extends KindInfo<infer Name, infer Has> ? (Wanted extends Has ? Name : never) : never;
export type KindWith<Wanted extends Trait> = NameIf<(typeof OWN_KINDS)[number], Wanted>;

export function resourceHasTrait<Wanted extends Trait>(
  resource: Resource,
  trait: Wanted,
): resource is ResourceNamed<KindWith<Wanted>> {
  return isOwn(resource) && hasTrait(resource.kind, trait);
}

export function kindsWith<Wanted extends Trait>(trait: Wanted): KindWith<Wanted>[] {
  return OWN_KINDS.map(({ name }) => name).filter((name): name is KindWith<Wanted> => hasTrait(name, trait));
}

function bearingOf(kind: string): Bearing | undefined {
  const known = kindNamed(kind);
  return known && (known.bearsOn ?? "traffic");
}

export function isRuleKind(kind: string): boolean {
  return bearingOf(kind) === "rules";
}

export function isAccessKind(kind: string): boolean {
  return bearingOf(kind) === "access";
}

/** A kind for teams that may bear on what a cluster gets. */
export function isTrafficKind(kind: string): boolean {
  return bearingOf(kind) === "traffic" || isAccessKind(kind);
}

/** A kind whose changes go out in waves. */
export function isStagedKind(kind: string): boolean {
  return ["links", "services", "traffic"].includes(bearingOf(kind) ?? "");
}

export function kindOfDocument({
  apiVersion,
  kind,
}: {
  readonly apiVersion?: unknown;
  readonly kind?: unknown;
}): AnyKind | undefined {
  const isIstio = typeof apiVersion === "string" && apiVersion.includes(".istio.io/");
  if (isIstio) return DIRECT_KINDS.find(({ documentKind }) => documentKind === kind);
  return OWN_KINDS.find(({ name }) => name === kind);
}

export function kindOf(resource: NamedResource): AnyKind {
  const kind = kindOfDocument(resource);
  if (!kind) throw new Error(`A resource has the unknown kind ${resource.kind}.`);
  return kind;
}

export function placeOf(resource: NamedResource): Place {
  const { metadata } = resource;
  const kind = kindOf(resource);
  if (!("documentKind" in kind)) {
    const parents = kind.parents.map((parent) => [parent, metadata[parent as keyof Metadata]]);
    return { ...(Object.fromEntries(parents) as object), groupType: kind.groupType, name: metadata.name };
  }
  const { annotations = {}, namespace, name } = metadata;
  const groupType = GROUP_TYPES.find((type) => annotations[GROUP_ANNOTATIONS[type]] !== undefined);
  const [tenant, workspace] = [annotations[`${TSB_ANNOTATION}tenant`], annotations[`${TSB_ANNOTATION}workspace`]];
  return {
    tenant,
    workspace,
    groupType,
    group: groupType && annotations[GROUP_ANNOTATIONS[groupType]],
    namespace,
    name,
  };
}

/** Its parents and its name, such as `east`, `shop/reviews` or `acme/web/gateways/front`. */
export function qualifiedName(resource: NamedResource): string {
  if (resource.kind === bindingsKind.name) return scopeOfFqn(resource.metadata.fqn) || ROOT_BINDINGS;
  const place = placeOf(resource);
  return [...kindOf(resource).parents.map((parent) => place[parent]), place.name].join("/");
}

/** `Cluster/east`, or `GlobalService/shop/reviews` */
export type ResourceKey = `${AnyKindName}/${string}`;

/** From a record of the log, a request or a finding. A text of another form is the key of no resource. */
export function asResourceKey(text: string): ResourceKey {
  return text as ResourceKey;
}

export function resourceKey(resource: NamedResource): ResourceKey {
  return `${kindOf(resource).name}/${qualifiedName(resource)}`;
}

type ServiceKind = KindWith<"service">;
type ParsedKey = { kind: ServiceKind; name: ServiceKey } | { kind: Exclude<AnyKindName, ServiceKind>; name: string };

export function parseResourceKey(key: ResourceKey): ParsedKey {
  return parseObjectName(key) as ParsedKey;
}

/** Findings and the audit name other things in the same form, such as `Token/ID` or an Istio object. */
export function parseObjectName(text: string): { kind: string; name: string } {
  const slash = text.indexOf("/");
  return { kind: text.slice(0, slash), name: text.slice(slash + 1) };
}

/** For a GlobalService or an ExternalService. */
export function serviceOfKey(key: ResourceKey): ServiceKey {
  return asServiceKey(parseResourceKey(key).name);
}

export function isKeyOf<Kind extends AnyKindName>(key: string, ...kinds: Kind[]): key is `${Kind}/${string}` {
  return kinds.some((kind) => key.startsWith(`${kind}/`));
}

export function placeOfKey(key: ResourceKey): Place {
  const [kindName = "", ...names] = key.split("/");
  const { parents = [], groupType }: Partial<KindInfo> = kindNamed(kindName) ?? {};
  const named = Object.fromEntries(parents.map((parent, index) => [parent, names[index]])) as { groupType?: GroupType };
  return { groupType, ...named, name: names.slice(parents.length).join("/") };
}

export function isResourceKey(text: string): text is ResourceKey {
  const { kind, name } = parseObjectName(text);
  if (kind === bindingsKind.name) return name === ROOT_BINDINGS || nodeFqn.safeParse(name).data === scopeOfFqn(name);
  const names = name.split("/");
  return (
    names.length === (kindNamed(kind)?.parents.length ?? NaN) + 1 &&
    names.every((each) => isDnsName(each) || subjectName.safeParse(each).success)
  );
}

/** Where a resource stands in the hierarchy. A service has no place of its own: see who owns its namespace. */
export function scopeOfKey(key: ResourceKey): Scope {
  const { kind, name } = parseResourceKey(key);
  if (kind === bindingsKind.name) return name === ROOT_BINDINGS ? ROOT : name;
  if (kind === organizationKind.name) return ROOT;
  const place = placeOfKey(key);
  return [parentScope(place), kindNamed(kind)?.aliases[0], place.name].filter(Boolean).join("/");
}

export function findKind(word: string): AnyKind | undefined {
  const lower = word.toLowerCase();
  return KINDS.find((kind) => kind.name.toLowerCase() === lower || kind.aliases.includes(lower));
}

/** The kind that a user means by a word such as `clusters`. */
export function kindCalled(word: string): AnyKind {
  const kind = findKind(word);
  if (kind) return kind;
  const plurals = KINDS.map((each) => each.aliases[0]);
  const near = /^groups?$/i.test(word)
    ? "gatewaygroups, trafficgroups, securitygroups or istiointernalgroups"
    : nearestName(word, plurals);
  throw new Failure("usage", `There is no kind ${quoted(word)}.`, {
    fix: near ? `Did you mean ${near}?` : `Use one of ${plurals.join(", ")}.`,
  });
}

/** What a GlobalService says, with each weight above 0 as 1. */
export function withoutWeights(resource: Resource | undefined): object | undefined {
  if (resource?.kind !== "GlobalService") return undefined;
  const { spec } = resource as ResourceNamed<"GlobalService">;
  return { ...spec, providers: spec.providers?.map((each) => ({ ...each, weight: each.weight && 1 })) };
}
