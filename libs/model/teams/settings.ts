import { getOrCreate, isRecord } from "#base";
import { derivedMap, derivedMaps } from "../fleet/derived.ts";
import { organizationSettingOf, resourcesOf, type Fleet } from "../fleet/fleet.ts";
import { placeOf, resourceKey, type KindName, type ResourceKey, type ResourceNamed } from "../fleet/resource.ts";
import type { SecuritySpec } from "../kinds/security.ts";
import type { WorkspaceSetting } from "../kinds/settings.ts";
import type { TrafficSpec } from "../kinds/traffic.ts";
import { parentScope, type Scope } from "../schema/scope.ts";
import { hierarchyOf, type GroupNode, type WorkspaceNode } from "./hierarchy.ts";

/** A setting, and the resource that it stands in. */
export interface Layer<T> {
  readonly key: ResourceKey;
  readonly spec: T;
}

/** A security setting that is in force. `binds`: nothing below can replace it. */
export interface EffectiveSetting<T> extends Layer<T> {
  readonly binds: boolean;
}

function byParent<Name extends KindName>(fleet: Fleet, kind: Name): Map<Scope, ResourceNamed<Name>> {
  return new Map(Array.from(resourcesOf(fleet, kind).values(), (each) => [parentScope(placeOf(each)), each]));
}

export const settingsOf = derivedMaps((fleet) => ({
  tenants: byParent(fleet, "TenantSetting"),
  workspaces: byParent(fleet, "WorkspaceSetting"),
  traffic: byParent(fleet, "TrafficSetting"),
  security: byParent(fleet, "SecuritySetting"),
}));

export function workspaceSettingOf(fleet: Fleet, workspace: WorkspaceNode): WorkspaceSetting | undefined {
  return settingsOf(fleet).workspaces.get(workspace.scope);
}

export type Traffic = Pick<TrafficSpec, "reachability" | "egress" | "resilience" | "upstreamTrafficSettings">;

/** What holds for a workspace, or for one of its traffic groups. Each field comes from the lowest level that sets it. */
export function trafficOf(fleet: Fleet, workspace: WorkspaceNode, group?: GroupNode): Traffic {
  const { workspaces, traffic } = settingsOf(fleet);
  const own = [workspaces.get(workspace.scope)?.spec.defaultTrafficSetting, group && traffic.get(group.scope)?.spec];
  return own.reduce(overlay, inheritedTraffic(fleet, workspace));
}

/** What a workspace has from above. */
export function inheritedTraffic(
  fleet: Fleet,
  { tenant, environment }: Pick<WorkspaceNode, "tenant" | "environment">,
): Traffic {
  return [
    organizationSettingOf(fleet)?.spec.defaultTrafficSetting,
    settingsOf(fleet).tenants.get(parentScope({ tenant }))?.spec.defaultTrafficSetting,
    { resilience: environment?.spec.clientSettings },
  ].reduce(overlay, {});
}

function overlay(above: Traffic, spec: TrafficSpec | undefined): Traffic {
  if (!spec) return above;
  const { reachability, egress, resilience, upstreamTrafficSettings } = { ...spec, ...spec.outbound };
  const isSet = ([, value]: [string, unknown]): boolean => value !== undefined && value !== "UNSET";
  const merged = {
    reachability: (reachability?.mode ?? "UNSET") === "UNSET" ? above.reachability : reachability,
    egress: egress ?? above.egress,
    resilience: { ...above.resilience, ...Object.fromEntries(Object.entries(resilience ?? {}).filter(isSet)) },
    // The first that names a host counts.
    upstreamTrafficSettings: [...(upstreamTrafficSettings ?? []), ...(above.upstreamTrafficSettings ?? [])],
  };
  const hasContent = ([, value]: [string, unknown]): boolean =>
    value !== undefined && Object.keys(value as object).length > 0;
  return Object.fromEntries(Object.entries(merged).filter(hasContent));
}

/** By scope. Each namespace of each cluster asks. */
const layersOf = derivedMap((fleet) => {
  const layers = new Map<Scope, Layer<SecuritySpec>[]>();
  for (const workspace of hierarchyOf(fleet).workspaces.values())
    for (const group of [undefined, ...workspace.groups])
      layers.set((group ?? workspace).scope, findLayers(fleet, workspace, group));
  return layers;
});

/** The security settings above and in a workspace or group, outermost first. With no workspace, the organization's. */
export function securityLayers(
  fleet: Fleet,
  workspace: WorkspaceNode | undefined,
  group?: GroupNode,
): readonly Layer<SecuritySpec>[] {
  if (!workspace || (group && group.workspace !== workspace)) return findLayers(fleet, workspace, group);
  return layersOf(fleet).get((group ?? workspace).scope) ?? findLayers(fleet, workspace, group);
}

function findLayers(fleet: Fleet, workspace: WorkspaceNode | undefined, group?: GroupNode): Layer<SecuritySpec>[] {
  const { tenants, workspaces, security } = settingsOf(fleet);
  const defaults = [
    organizationSettingOf(fleet),
    workspace && tenants.get(parentScope({ tenant: workspace.tenant })),
    workspace && workspaces.get(workspace.scope),
  ];
  const own = group && security.get(group.scope);
  return [
    ...defaults.flatMap((each) =>
      each?.spec.defaultSecuritySetting ? [{ key: resourceKey(each), spec: each.spec.defaultSecuritySetting }] : [],
    ),
    ...(own ? [{ key: resourceKey(own), spec: own.spec }] : []),
  ];
}

type Authorization = NonNullable<SecuritySpec["authorization"]>;

/** A call must pass every entry of every list. */
export interface Security {
  readonly trafficMode: "OPTIONAL" | "REQUIRED" | undefined;
  /** `sparesPlainText`: the mode OPTIONAL lets callers with no certificate past its deny rules. */
  readonly callers: readonly (EffectiveSetting<Omit<Authorization, "http">> & { readonly sparesPlainText?: boolean })[];
  readonly authentication: readonly EffectiveSetting<
    NonNullable<NonNullable<SecuritySpec["authenticationSettings"]>["http"]>
  >[];
  readonly authorization: readonly EffectiveSetting<NonNullable<Authorization["http"]>>[];
  readonly extensions: readonly Layer<unknown>[];
}

const combined = new WeakMap<readonly Layer<SecuritySpec>[], Security>();

/** A lower level replaces what it sets, except at and below a level that is STRICTER: there it can only add. */
export function combineSecurity(layers: readonly Layer<SecuritySpec>[]): Security {
  return getOrCreate(combined, layers, () => combine(layers));
}

function combine(layers: readonly Layer<SecuritySpec>[]): Security {
  const firstBinding = layers.findIndex(({ spec }) => spec.propagationStrategy === "STRICTER");
  const inForce = <T>(pick: (spec: SecuritySpec) => T | undefined): EffectiveSetting<T>[] =>
    layers.reduce<EffectiveSetting<T>[]>((found, { key, spec }, index) => {
      const value = pick(spec);
      if (value === undefined || (isRecord(value) && Object.keys(value).length === 0)) return found;
      return [
        ...(firstBinding >= 0 && index > firstBinding ? found : []),
        { key, spec: value, binds: firstBinding >= 0 },
      ];
    }, []);
  const modes = inForce(({ authentication, authenticationSettings }) =>
    [authenticationSettings?.trafficMode, authentication].find((mode) => mode !== undefined && mode !== "UNSET"),
  );
  const trafficMode = modes.some(({ spec }) => spec === "REQUIRED") ? "REQUIRED" : modes.at(-1)?.spec;
  const levelOf = ({ key }: Layer<unknown>): number => layers.findIndex((each) => each.key === key);
  return {
    trafficMode,
    callers: inForce(({ authorization: { http, ...callers } = {} }) =>
      (callers.mode ?? "UNSET") === "UNSET" ? undefined : callers,
    )
      .filter(({ spec }) => spec.mode !== "DISABLED")
      .map((layer) => ({
        ...layer,
        sparesPlainText:
          trafficMode === "OPTIONAL" && (!layer.binds || modes.some((mode) => levelOf(mode) <= levelOf(layer))),
      })),
    authentication: inForce((spec) => spec.authenticationSettings?.http),
    authorization: inForce((spec) => spec.authorization?.http),
    extensions: inForce((spec) => spec.waf ?? spec.extension),
  };
}
