import { groupBy } from "#base";
import { combineSecurity, hierarchyOf, hostsOf, isKeyOf, placeOfKey, scopeOfKey, securityLayers } from "#model";
import {
  APPLY_SET_ANNOTATION,
  serviceOfKey,
  trafficOf,
  type Finding,
  type Fleet,
  type Resource,
  type ResourceKey,
} from "#model";
import type { HubState } from "#state";
import { resourceWithEtag, type Access } from "#hub";
import { allFindings } from "../findings/all.ts";
import { Redactor } from "../preview/redactor.ts";

export type ResourceWithStatus = Resource & {
  readonly metadata: { readonly etag: string };
  readonly status: {
    readonly key: ResourceKey;
    readonly revision: number;
    readonly parents: Readonly<Record<string, string>>;
    readonly findings: readonly Finding[];
    readonly effective?: object | undefined;
    readonly applySet?: string | undefined;
    /** Of a GlobalService. */
    readonly hosts?: readonly string[];
    /** Of a Cluster. The command line adds these two, from the map. */
    readonly edge?: string;
    readonly routes?: string;
  };
};

export const SHOWN_PARENTS = ["tenant", "workspace", "group", "namespace"] as const;

function parentsOf(key: ResourceKey): Record<string, string> {
  const place = placeOfKey(key);
  return Object.fromEntries(SHOWN_PARENTS.flatMap((parent) => (place[parent] ? [[parent, place[parent]]] : [])));
}

/** The settings that hold in a workspace or a group, with what it inherits. */
function effectiveSettings(fleet: Fleet, key: ResourceKey): object | undefined {
  if (!isKeyOf(key, "Workspace", "TrafficGroup", "SecurityGroup")) return undefined;
  const { workspaces, groups } = hierarchyOf(fleet);
  const group = groups.get(scopeOfKey(key));
  const workspace = group?.workspace ?? workspaces.get(scopeOfKey(key));
  return (
    workspace && {
      ...(group?.type !== "security" && { traffic: trafficOf(fleet, workspace, group) }),
      ...(group?.type !== "traffic" && { security: combineSecurity(securityLayers(fleet, workspace, group)) }),
    }
  );
}

export function resourcesWithStatus(
  { fleet, changedAt }: HubState,
  entries: readonly [ResourceKey, Resource][],
  access: Access,
): ResourceWithStatus[] {
  const redactor = new Redactor(access, fleet);
  const findings = groupBy(allFindings(fleet, new Set(entries.map(([key]) => key))), ({ object }) => object);
  return entries.map(([key, resource]) => ({
    ...resourceWithEtag(resource),
    status: {
      key,
      revision: changedAt.get(key) ?? 0,
      parents: parentsOf(key),
      findings: findings.get(key) ?? [],
      applySet: resource.metadata.annotations?.[APPLY_SET_ANNOTATION],
      effective: redactor.settings(effectiveSettings(fleet, key)),
      ...(resource.kind === "GlobalService" && { hosts: hostsOf(fleet, serviceOfKey(key)) }),
    },
  }));
}
