import { Failure, getOrCreate } from "#base";
import { BINDING_KINDS, boundSubject, BUILT_IN_ROLES, clustersNamedBy, derived, describeScope, hasTrait } from "#model";
import { hierarchyOf, hostnamesOf, hostOfGatewayKey, isConfiguration, isService, isServiceKind } from "#model";
import { isWithin, kindNamed, namespacesIn, oidcGroupsOf, parseResourceKey, parseServiceKey } from "#model";
import { partOwnersOf, PERMISSIONS, resourceAt, resourceOfRelease, resourcesOf, roleName, ROOT } from "#model";
import { scopeOfFqn, scopeOfKey, serviceOfKey, subjectOf, type Fleet, type Limit, type Permission } from "#model";
import type { ReleaseKey, Resource, ResourceKey, Role, Route, Scope, Subject, WorkspaceNode } from "#model";

/** Stands for every kind, so only a rule with no `types` grants anything on it. */
export const EVERY_KIND = "*";

/** Whoever calls, as their token says. */
export interface Principal {
  /** The author of their commits. */
  readonly name: string;
  /** An operator of the hub needs no binding. */
  readonly isOperator: boolean;
  readonly subject?: Subject | undefined;
  readonly oidcGroups?: readonly string[] | undefined;
  /** The token gives no more than this role on this node. */
  readonly limit?: Limit | undefined;
}

type Rules = Role["spec"]["rules"];

export interface Grant {
  readonly scope: Scope;
  readonly role: string;
}

const directoryOf = derived((fleet) => {
  const teamsOf = new Map<Subject, Subject[]>();
  const teamsOfGroup = new Map<string, Subject[]>();
  const grantsOf = new Map<Subject, Grant[]>();
  for (const [name, { spec }] of resourcesOf(fleet, "Team")) {
    for (const member of spec.members ?? []) getOrCreate(teamsOf, subjectOf(member), () => []).push(`teams/${name}`);
    for (const group of oidcGroupsOf(name, spec)) getOrCreate(teamsOfGroup, group, () => []).push(`teams/${name}`);
  }
  for (const { metadata, spec } of resourcesOf(fleet, "AccessBindings").values()) {
    for (const { role, subjects = [] } of spec.allow ?? []) {
      for (const subject of subjects)
        getOrCreate(grantsOf, boundSubject(subject), () => []).push({
          scope: scopeOfFqn(metadata.fqn),
          role: roleName(role),
        });
    }
  }
  return { teamsOf, teamsOfGroup, grantsOf };
});

export function rulesOf(fleet: Fleet, role: string): Rules | undefined {
  const builtIn = BUILT_IN_ROLES.get(role);
  return builtIn ? [{ permissions: [...builtIn] }] : resourcesOf(fleet, "Role").get(role)?.spec.rules;
}

function allows(rules: Rules, permission: Permission, kindName: string): boolean {
  const kind = kindNamed(kindName);
  const isNamed = (name: string): boolean =>
    name === kindName ||
    name === EVERY_KIND ||
    (kind !== undefined && "documentKind" in kind
      ? name === kind.documentKind
      : name === "Group" && hasTrait(kindName, "group")) ||
    (kindName === "AccessBindings" && BINDING_KINDS.has(name));
  const isOfGroup = (apiVersion: string): boolean => {
    const group = apiVersion.split("/")[0]?.replace(/^tsb\./, "api.tsb.");
    return (
      kind !== undefined &&
      (group === kind.apiGroup || group === EVERY_KIND || (group === "hopwise.io" && !("documentKind" in kind)))
    );
  };
  return rules.some(
    ({ permissions, types }) =>
      permissions.includes(permission) &&
      (!types?.length ||
        types.some(({ apiGroup, kinds }) => isOfGroup(apiGroup) && (!kinds?.length || kinds.some(isNamed)))),
  );
}

/** The same for as long as every Access would come out the same. */
export const allRightsOf = derived((fleet): object => [directoryOf(fleet), resourcesOf(fleet, "Role").size]);

/** What one caller may do. Their roles are fixed when it is made; who owns a service is looked up when asked. */
export class Access {
  readonly principal: Principal;
  readonly teams: readonly string[];
  readonly grants: readonly Grant[];
  readonly #fleet: Fleet;
  readonly #rules: readonly { scope: Scope; rules: Rules }[];
  readonly #limit: { scope: Scope; rules: Rules } | undefined;

  constructor(fleet: Fleet, principal: Principal) {
    this.principal = principal;
    this.#fleet = fleet;
    const { isOperator, subject, oidcGroups = [], limit } = principal;
    const directory = isOperator ? undefined : directoryOf(fleet);
    const subjects = new Set([
      ...(subject ? [subject] : []),
      ...oidcGroups.flatMap((group) => directory?.teamsOfGroup.get(group) ?? []),
    ]);
    for (const each of subjects) for (const team of directory?.teamsOf.get(each) ?? []) subjects.add(team);
    this.teams = [...subjects]
      .filter((each) => each.startsWith("teams/"))
      .map((each) => each.slice("teams/".length))
      .sort();
    this.grants = directory
      ? [...subjects].flatMap((each) => directory.grantsOf.get(each) ?? [])
      : [{ scope: ROOT, role: "admin" }];
    const withRules = ({ scope, role }: Grant): { scope: Scope; rules: Rules } => ({
      scope,
      rules: rulesOf(fleet, role) ?? [],
    });
    this.#rules = this.grants.map(withRules);
    this.#limit = limit && withRules(limit);
  }

  /** The same caller, with no rights outside this node. */
  within(scope: Scope): Access {
    const { limit = { scope: ROOT, role: "admin" } } = this.principal;
    if (isWithin(limit.scope, scope)) return this;
    if (isWithin(scope, limit.scope))
      return new Access(this.#fleet, { ...this.principal, limit: { scope, role: limit.role } });
    throw new Failure("forbidden", `${this.principal.name} has no rights at ${describeScope(scope)}.`, {
      fix: "Ask for a role there. See your own with: hopwise whoami",
    });
  }

  /** A binding holds for its node and for all below it. */
  can(permission: Permission, kind: string, scope: Scope): boolean {
    const grants = (each: { scope: Scope; rules: Rules }): boolean =>
      isWithin(scope, each.scope) && allows(each.rules, permission, kind);
    return this.#rules.some(grants) && (this.#limit === undefined || grants(this.#limit));
  }

  demand(permission: Permission, kind: string, scope: Scope, why = ""): void {
    if (this.can(permission, kind, scope)) return;
    const what = kind === EVERY_KIND ? "every kind" : kind;
    throw new Failure(
      "forbidden",
      `${this.principal.name} lacks ${permission} on ${what} at ${describeScope(scope)}.${why && ` ${why}`}`,
      {
        fix: "Ask for a role that has it. See your own with: hopwise whoami",
      },
    );
  }

  /** Before work whose answer is filtered: there is none for a caller who has none of these on any kind or node. */
  demandSomewhere(anyOf: readonly Permission[]): void {
    const grants = ({ rules }: { rules: Rules }): boolean =>
      rules.some(({ permissions }) => anyOf.some((each) => permissions.includes(each)));
    if (this.#rules.some(grants) && (this.#limit === undefined || grants(this.#limit))) return;
    throw new Failure("forbidden", `${this.principal.name} lacks ${anyOf.join(" or ")} on anything.`, {
      fix: "Ask for a role that has it. See your own with: hopwise whoami",
    });
  }

  get readsEverything(): boolean {
    return this.can("READ", EVERY_KIND, ROOT);
  }

  get isAdmin(): boolean {
    return PERMISSIONS.every((permission) => this.can(permission, EVERY_KIND, ROOT));
  }

  /** By a resource's key. It need not exist any more. A service may be judged by a form that it `had`. */
  canRead(key: ResourceKey, had?: Resource): boolean {
    const { kind } = parseResourceKey(key);
    if (!isServiceKind(kind)) return this.can("READ", kind, scopeOfKey(key));
    if (this.can("READ", kind, ROOT)) return true;
    const fleet = this.#fleet;
    const reads = ({ scope }: WorkspaceNode): boolean => this.can("READ", kind, scope);
    // Two teams may have one namespace in different clusters, so its name alone does not say whose a service is.
    const [resource, service] = [had ?? resourceAt(fleet, key), serviceOfKey(key)];
    const clusters = isService(resource) ? clustersNamedBy(resource) : fleet.serviceFacts.get(service)?.keys();
    const { namespace } = parseServiceKey(service);
    const owners = [...(clusters ?? [])].flatMap((cluster) => hierarchyOf(fleet).ownerOf(cluster, namespace) ?? []);
    if (owners.length > 0) return owners.some(reads);
    const possible = partOwnersOf(fleet, key);
    return resource ? possible.some(reads) : possible.length > 0 && possible.every(reads);
  }

  /** By the key that routes, holds and refusals have. */
  canReadRelease(releaseKey: ReleaseKey): boolean {
    const host = hostOfGatewayKey(releaseKey);
    if (host === undefined)
      return this.canRead(isConfiguration(releaseKey) ? resourceOfRelease(releaseKey) : `GlobalService/${releaseKey}`);
    const { served, spread, relayed } = hostnamesOf(this.#fleet);
    return (
      this.readsEverything ||
      [served, spread, relayed].some((uses) => uses.get(host)?.some(({ gateway }) => this.canRead(gateway.key)))
    );
  }

  canReadRoute(route: Route): boolean {
    return this.canReadRelease((route.role === "configure" && route.source) || route.service);
  }

  /** A team knows of the clusters that its namespaces are in, though it may not read their Cluster. */
  knowsCluster(cluster: string): boolean {
    if (this.readsEverything || this.canRead(`Cluster/${cluster}`)) return true;
    const { workspaces, groups } = hierarchyOf(this.#fleet);
    return [...workspaces.values(), ...groups.values()].some(
      ({ key, patterns }) => this.canRead(key) && namespacesIn(patterns, cluster).length > 0,
    );
  }
}
