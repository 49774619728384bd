import { listed, sortedUnique } from "#base";
import { allResources, ANY, asResourceKey, boundSubject, BUILT_IN_ROLES, domainOwnersOf, FILTER_FIX } from "#model";
import { finding, findKind, formatPath, GROUP_KINDS, hierarchyOf, hostUsesOf, isOwn, isService } from "#model";
import { isUnprivilegedFilter, jsonSchemaOf, kindOf, organizationOf, parsePattern, placeOf, resourceAt } from "#model";
import { resourceKey, resourcesOf, roleName, scopeOfFqn, subjectOf, unenforcedIn, whyReserved } from "#model";
import type { Finding, Fleet, Resource } from "#model";

/** What these resources wait for, and what in them Hopwise does not act on. */
export function* teamFindings(fleet: Fleet, resources: Iterable<Resource>): Generator<Finding> {
  let organizations: string[] | undefined;
  for (const resource of resources) {
    const { kind } = resource;
    yield* beyondEntitlement(fleet, resource);
    if (
      kind === "Network" ||
      (isService(resource) && resource.kind === "GlobalService" && resource.spec.visibility !== "WORKSPACE")
    )
      continue;
    const object = resourceKey(resource);
    yield* unenforced(object, resource);
    const absent = sortedUnique(referencesOf(resource).map(asResourceKey)).filter((key) => !resourceAt(fleet, key));
    if (absent.length > 0)
      yield finding(
        "waiting",
        object,
        `It waits for ${listed(absent)}.`,
        "Apply what is missing, or correct the name.",
      );
    const { namespace = "" } = resource.metadata;
    if (isService(resource) && hierarchyOf(fleet).claimantsOf(namespace).length === 0)
      yield finding(
        "waiting",
        object,
        `It waits for a workspace that owns the namespace ${namespace}.`,
        "Add the namespace to a Workspace.",
      );
    if (!/^(Organization|OrganizationSetting)$/.test(kind) && object !== "AccessBindings/organization") continue;
    organizations ??= sortedUnique(allResources(fleet).flatMap((each) => organizationOf(each) ?? []));
    if (organizations.filter((name) => name !== "default").length > 1)
      yield finding(
        "several-organizations",
        object,
        `A hub is one organization, so this holds for ${listed(organizations)} alike.`,
        "Give each organization a hub of its own, or make them tenants.",
      );
  }
}

/** What a hub would refuse a team. Offline, and to an operator, these are all that says so. */
function* beyondEntitlement(fleet: Fleet, resource: Resource): Generator<Finding> {
  if (isUnprivilegedFilter(fleet, resource))
    yield finding(
      "needs-privilege",
      resourceKey(resource),
      "An EnvoyFilter takes a privileged workspace, so a hub takes no new one here.",
      FILTER_FIX,
    );
  const tenants = resourcesOf(fleet, "Tenant");
  for (const use of tenants.size > 0 ? hostUsesOf(fleet, resource) : []) {
    const { key, tenant, host, way } = use;
    const hasDomains = tenants.get(tenant)?.spec.domains !== undefined || domainOwnersOf(fleet, host).length > 0;
    const why = way === "serve" && hasDomains ? whyReserved(fleet, use) : undefined;
    if (why !== undefined)
      yield finding(
        "foreign-host",
        key,
        `The host ${host} ${why}.`,
        "Remove the host, or add it to the Tenant's domains.",
      );
  }
}

function* unenforced(object: string, resource: Resource): Generator<Finding> {
  const kind = kindOf(resource);
  if (!isOwn(resource) || kind.apiGroup === undefined) return;
  const found = kind.support ? [[[], kind.support] as const] : unenforcedIn(jsonSchemaOf(kind.schema), resource);
  for (const [path, { level, note }] of found) {
    const what = formatPath(path) || `The kind ${kind.name}`;
    yield finding(
      level === "closed" ? "fails-closed" : "not-enforced",
      object,
      `${what} is kept, but not enforced. ${note}`,
      "Remove it, or see docs/reference/tsb.md.",
    );
  }
}

/** The key of the resource that a path such as `tenants/a/workspaces/b` or `users/c` names. */
function keyOfPath(path: string): string {
  const steps = path.split("/");
  return [findKind(steps.at(-2) ?? "")?.name, ...steps.filter((_, index) => index % 2 === 1)].join("/");
}

/** The keys of what a resource needs. A Tenant and an Organization are optional. */
function referencesOf(resource: Resource): string[] {
  const { tenant, workspace, groupType, group, application } = placeOf(resource);
  const parents = [
    workspace && `Workspace/${tenant}/${workspace}`,
    group && groupType && `${GROUP_KINDS[groupType].name}/${tenant}/${workspace}/${group}`,
    application && `Application/${tenant}/${application}`,
  ].filter((key) => key !== undefined);
  if (!isOwn(resource)) return parents;
  switch (resource.kind) {
    case "Workspace": {
      const { environment, namespaceSelector } = resource.spec;
      const clusters = namespaceSelector.names.map((name) => parsePattern(name).cluster).filter((name) => name !== ANY);
      return [
        ...(environment ? [`Environment/${tenant}/${environment}`] : []),
        ...clusters.map((name) => `Cluster/${name}`),
      ];
    }
    case "Environment":
      return (resource.spec.clusters ?? []).map((name) => `Cluster/${name}`);
    case "Team":
      return (resource.spec.members ?? []).map((member) => keyOfPath(subjectOf(member)));
    case "AccessBindings": {
      const target = scopeOfFqn(resource.metadata.fqn);
      const named = (resource.spec.allow ?? []).flatMap(({ role, subjects = [] }) => [
        ...(BUILT_IN_ROLES.has(roleName(role)) ? [] : [`Role/${roleName(role)}`]),
        ...subjects.map((subject) => keyOfPath(boundSubject(subject))),
      ]);
      return /^(tenants\/[^/]+)?$/.test(target) ? named : [keyOfPath(target), ...named];
    }
    default:
      return parents;
  }
}
