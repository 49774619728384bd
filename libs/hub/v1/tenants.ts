import { z } from "zod";
import { Failure, sortedUnique } from "#base";
import { clientSettings, DEFAULT_ENVIRONMENT, dnsLabel, hierarchyOf, resourcesOf, shortText } from "#model";
import type { ClientSettings, Fleet, WorkspaceNode } from "#model";
import type { Access } from "../rbac/access.ts";
import { absent, ECHOED, resourceFrom, type V1Collection, type V1Ids } from "./collection.ts";

interface Described {
  readonly name: string;
  readonly id: string;
  readonly description?: string | undefined;
  readonly displayName?: string | undefined;
}

export function environmentOfWorkspace({ resource }: WorkspaceNode): string {
  return resource.spec.environment ?? DEFAULT_ENVIRONMENT;
}

function readableWorkspaces(fleet: Fleet, access: Access): WorkspaceNode[] {
  return [...hierarchyOf(fleet).workspaces.values()].filter(({ key }) => access.canRead(key));
}

const tenantBody = z.strictObject({ ...ECHOED, displayName: shortText.optional() });

/** Whoever may read something below a tenant sees its id, and so can find their way there. */
export const v1Tenants: V1Collection<Described, z.infer<typeof tenantBody>> = {
  name: "Tenant",
  parents: [],
  body: tenantBody,
  list(fleet, _, access) {
    const declared = resourcesOf(fleet, "Tenant");
    const environments = [...resourcesOf(fleet, "Environment")].filter(([name]) =>
      access.canRead(`Environment/${name}`),
    );
    const ids = [
      ...[...declared.keys()].filter((id) => access.canRead(`Tenant/${id}`)),
      ...readableWorkspaces(fleet, access).map(({ tenant }) => tenant),
      ...environments.map(([, { metadata }]) => metadata.tenant ?? ""),
    ];
    return sortedUnique(ids).map((id) => {
      const { description, displayName } = (access.canRead(`Tenant/${id}`) && declared.get(id)?.spec) || {};
      return { name: `tenants/${id}`, id, description, displayName };
    });
  },
  write(fleet, _, id, { description, displayName }) {
    const before = resourcesOf(fleet, "Tenant").get(id);
    return {
      puts: [resourceFrom("Tenant", before?.metadata ?? { name: id }, { ...before?.spec, description, displayName })],
    };
  },
  remove: (_fleet, _ids, id) => ({ deletes: [`Tenant/${id}`] }),
};

export function requireTenant(fleet: Fleet, ids: V1Ids, access: Access): void {
  if (!v1Tenants.list(fleet, ids, access).some(({ id }) => id === ids.tenant)) throw absent("tenant", ids.tenant);
}

interface EnvironmentView extends Described {
  readonly tenant: string;
  readonly clusters?: readonly string[] | undefined;
  readonly clientSettings?: ClientSettings | undefined;
}

const environmentBody = tenantBody.extend({
  clusters: z.array(dnsLabel).optional(),
  clientSettings: clientSettings.nullish(),
});

export const v1Environments: V1Collection<EnvironmentView, z.infer<typeof environmentBody>> = {
  name: "Environment",
  parents: ["tenant"],
  body: environmentBody,
  list(fleet, ids, access) {
    requireTenant(fleet, ids, access);
    const { tenant } = ids;
    const declared = [...resourcesOf(fleet, "Environment").values()].filter(
      ({ metadata }) => metadata.tenant === tenant && access.canRead(`Environment/${tenant}/${metadata.name}`),
    );
    const inUse = readableWorkspaces(fleet, access).filter((each) => each.tenant === tenant);
    return sortedUnique([...declared.map(({ metadata }) => metadata.name), ...inUse.map(environmentOfWorkspace)]).map(
      (id) => ({
        name: `tenants/${tenant}/environments/${id}`,
        tenant,
        id,
        ...declared.find(({ metadata }) => metadata.name === id)?.spec,
      }),
    );
  },
  write(fleet, { tenant }, id, { description, displayName, clusters, clientSettings }) {
    const metadata = resourcesOf(fleet, "Environment").get(`${tenant}/${id}`)?.metadata ?? { name: id, tenant };
    return { puts: [resourceFrom("Environment", metadata, { description, displayName, clusters, clientSettings })] };
  },
  remove(fleet, { tenant }, id) {
    if (id === DEFAULT_ENVIRONMENT && !resourcesOf(fleet, "Environment").has(`${tenant}/${id}`))
      throw new Failure("conflict", "The default environment is there for as long as a workspace names no other.", {
        fix: "Delete its applications.",
      });
    return { deletes: [`Environment/${tenant}/${id}`] };
  },
};
