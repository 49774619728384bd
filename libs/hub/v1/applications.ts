import { z } from "zod";
import { Failure, sameData, sortedUnique } from "#base";
import { ANY, clientSettings, DEFAULT_ENVIRONMENT, dnsLabel, hierarchyOf, inheritedTraffic } from "#model";
import { parsePattern, resourceKey, resourcesOf, shortText, trafficOf, workspaceSettingOf } from "#model";
import type { ClientSettings, Fleet, Resource, WorkspaceNode } from "#model";
import type { Access } from "../rbac/access.ts";
import { absent, ECHOED, resourceFrom, type V1Collection, type V1Ids } from "./collection.ts";
import { environmentOfWorkspace, v1Environments } from "./tenants.ts";

/** Its gateways may route to any application, so it is a privileged workspace. */
const SYSTEM = "system";

const SETTINGS = ["httpRequestTimeout", "httpRetries", "circuitBreakerSensitivity"] as const;

interface ApplicationView {
  readonly name: string;
  readonly tenant: string;
  readonly environment: string;
  readonly id: string;
  readonly workspace?: string | undefined;
  readonly description?: string | undefined;
  readonly displayName?: string | undefined;
  readonly namespaces: readonly string[];
  /** As they hold. */
  readonly clientSettings: ClientSettings;
  /** The fields of them that come from above. */
  readonly inheritedSettings: readonly string[];
}

const body = z.strictObject({
  ...ECHOED,
  displayName: shortText.optional(),
  workspace: shortText.optional(),
  namespaces: z.array(z.union([dnsLabel, z.literal(ANY)])).default([]),
  clientSettings: clientSettings.nullish(),
  inheritedSettings: z.array(z.enum(SETTINGS)).optional(),
});

function idOf({ resource }: WorkspaceNode): string {
  return resource.spec.applicationId ?? resource.metadata.name;
}

function workspacesIn(fleet: Fleet, { tenant, environment }: V1Ids): WorkspaceNode[] {
  return [...hierarchyOf(fleet).workspaces.values()].filter(
    (each) => each.tenant === tenant && environmentOfWorkspace(each) === environment,
  );
}

function workspaceFor(fleet: Fleet, ids: V1Ids, id: string): WorkspaceNode | undefined {
  return workspacesIn(fleet, ids).find((each) => idOf(each) === id);
}

function only(
  fields: readonly (typeof SETTINGS)[number][],
  settings: ClientSettings | null | undefined,
): ClientSettings {
  return Object.fromEntries(
    fields.flatMap((field) => (settings?.[field] === undefined ? [] : [[field, settings[field]]])),
  );
}

export function clientSettingsOf(fleet: Fleet, workspace: WorkspaceNode): ClientSettings {
  return only(SETTINGS, trafficOf(fleet, workspace).resilience);
}

function inheritedBy(fleet: Fleet, { tenant, environment }: V1Ids): ClientSettings {
  return only(
    SETTINGS,
    inheritedTraffic(fleet, { tenant, environment: resourcesOf(fleet, "Environment").get(`${tenant}/${environment}`) })
      .resilience,
  );
}

function viewOf(fleet: Fleet, ids: V1Ids, id: string, workspace: WorkspaceNode | undefined): ApplicationView {
  const { tenant, environment } = ids;
  const { description, displayName, namespaceSelector } = workspace?.resource.spec ?? {};
  const own = workspace && workspaceSettingOf(fleet, workspace)?.spec.defaultTrafficSetting?.resilience;
  const settings = workspace ? clientSettingsOf(fleet, workspace) : inheritedBy(fleet, ids);
  return {
    name: `tenants/${tenant}/environments/${environment}/applications/${id}`,
    tenant,
    environment,
    id,
    workspace: workspace?.resource.metadata.name,
    description,
    displayName,
    namespaces: [...new Set(namespaceSelector?.names.map((name) => parsePattern(name).namespace))],
    clientSettings: settings,
    inheritedSettings: SETTINGS.filter((field) => field in settings && own?.[field] === undefined),
  };
}

/** An id is unique in its environment, and a workspace's name in its tenant. */
function freeName(fleet: Fleet, { tenant, environment }: V1Ids, id: string): string {
  const name = [id, `${environment}-${id}`].find((each) => !resourcesOf(fleet, "Workspace").has(`${tenant}/${each}`));
  if (name === undefined)
    throw new Failure(
      "conflict",
      `The workspaces ${id} and ${environment}-${id} both exist, so no name is left for it.`,
      { fix: "Choose another id." },
    );
  return name;
}

function settingFor(
  fleet: Fleet,
  ids: V1Ids,
  name: string,
  workspace: WorkspaceNode | undefined,
  value: z.infer<typeof body>,
): Resource[] {
  const inherited = inheritedBy(fleet, ids);
  // What was read as inherited and is sent back unchanged goes on following the environment.
  const ownFields = SETTINGS.filter(
    (field) =>
      !value.inheritedSettings?.includes(field) ||
      !sameData(value.clientSettings?.[field] ?? null, inherited[field] ?? null),
  );
  const wanted = only(ownFields, value.clientSettings);
  const before = workspace && workspaceSettingOf(fleet, workspace);
  const traffic = before?.spec.defaultTrafficSetting;
  if (sameData(wanted, only(SETTINGS, traffic?.resilience))) return [];
  const resilience = { ...traffic?.resilience, ...Object.fromEntries(SETTINGS.map((field) => [field, wanted[field]])) };
  const metadata = before?.metadata ?? { name: "default", tenant: ids.tenant, workspace: name };
  return [
    resourceFrom("WorkspaceSetting", metadata, { ...before?.spec, defaultTrafficSetting: { ...traffic, resilience } }),
  ];
}

export const v1Applications: V1Collection<ApplicationView, z.infer<typeof body>> = {
  name: "Application",
  parents: ["tenant", "environment"],
  body,
  list(fleet, ids, access) {
    if (!v1Environments.list(fleet, ids, access).some(({ id }) => id === ids.environment))
      throw absent("environment", ids.environment);
    const views = workspacesIn(fleet, ids).flatMap((each) =>
      access.canRead(each.key) ? [viewOf(fleet, ids, idOf(each), each)] : [],
    );
    const showsEmptySystem = !workspaceFor(fleet, ids, SYSTEM) && access.canRead(`Workspace/${ids.tenant}/${SYSTEM}`);
    return showsEmptySystem ? [...views, viewOf(fleet, ids, SYSTEM, undefined)] : views;
  },
  write(fleet, ids, id, value) {
    const workspace = workspaceFor(fleet, ids, id);
    const before = workspace?.resource;
    const name = before?.metadata.name ?? freeName(fleet, ids, id);
    const kept =
      before?.spec.namespaceSelector.names.filter((each) => value.namespaces.includes(parsePattern(each).namespace)) ??
      [];
    const added = sortedUnique(value.namespaces).filter(
      (namespace) => !kept.some((each) => parsePattern(each).namespace === namespace),
    );
    const identity = before?.spec ?? {
      environment: ids.environment === DEFAULT_ENVIRONMENT ? undefined : ids.environment,
      applicationId: name === id ? undefined : id,
      privileged: id === SYSTEM || undefined,
    };
    const { description, displayName } = value;
    const spec = {
      ...identity,
      description,
      displayName,
      namespaceSelector: { names: [...kept, ...added.map((each) => `${ANY}/${each}`)] },
    };
    return {
      puts: [
        resourceFrom("Workspace", before?.metadata ?? { name, tenant: ids.tenant }, spec),
        ...settingFor(fleet, ids, name, workspace, value),
      ],
    };
  },
  remove(fleet, ids, id) {
    const workspace = workspaceFor(fleet, ids, id);
    if (!workspace)
      throw new Failure("conflict", "Every environment has the system application.", {
        fix: "Leave it: it has no namespace.",
      });
    // Its settings are a part of it in this model, and not its children.
    const setting = workspaceSettingOf(fleet, workspace);
    return { deletes: [workspace.key, ...(setting ? [resourceKey(setting)] : [])] };
  },
};

export function requireApplication(fleet: Fleet, ids: V1Ids, access: Access): WorkspaceNode | undefined {
  if (!v1Applications.list(fleet, ids, access).some(({ id }) => id === ids.application))
    throw absent("application", ids.application);
  return workspaceFor(fleet, ids, ids.application);
}
