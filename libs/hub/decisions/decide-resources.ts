import { counted, Failure, invalidInput, listed, type Problem } from "#base";
import { asResourceKey, isKeyOf, parseObjectName, type ResourceKey } from "#model";
import { descendantsOf, etagOf, isWithin, keyHasTrait, organizationOf, parentScope } from "#model";
import { placeOfKey, resourceAt, resourceKey, scopeOfKey, type Fleet } from "#model";
import type { Resource, VipRange } from "#model";
import { conflictsIn } from "#mesh";
import type { Access } from "../rbac/access.ts";
import { authorize, demandDeletion } from "../rbac/changes.ts";
import { refuseCostly, refuseTooManyHosts } from "./costs.ts";
import { refuseOpenedCanaries } from "./decide-canaries.ts";
import { changeResources, type ResourceChange } from "./decide-fleet.ts";
import { refuseBrokenRules } from "./decide-rules.ts";
import { endAccess } from "./decide-subjects.ts";
import { withStanding } from "./standing.ts";
import type { Transaction } from "./transaction.ts";
import { refuseUndeliverable } from "./undeliverable.ts";

export interface Request {
  readonly puts?: readonly Resource[];
  readonly deletes?: readonly ResourceKey[];
  /** By key: the etag that a resource must have. */
  readonly etags?: ReadonlyMap<ResourceKey, string>;
  /** `delete`: children go with their parent. `keep`: the request is a whole state, in which they may wait for it. */
  readonly children?: "delete" | "keep" | undefined;
  /** How `deletes` were chosen: each by its name, or as all that some files or a commit hold. */
  readonly chosen?: "by-name" | "wholesale" | undefined;
  /** It is refused if one of `deletes` is absent. */
  readonly mustExist?: boolean | undefined;
}

/** A user's change to resources: whether they may, whether it is stale, and whether the fleet stays consistent. */
export function decideChange(tx: Transaction, access: Access, request: Request, range: VipRange): ResourceChange[] {
  const { fleet } = tx.state;
  const { puts: given = [], deletes: named = [], etags = new Map<ResourceKey, string>() } = request;
  const puts = request.children === "keep" ? given : given.map((each) => withStanding(fleet, each, etags));
  const authorizeAfterwards = authorize(fleet, access, { puts, deletes: named });
  const outdated = staleAmong(fleet, puts, etags);
  const isGone = outdated !== undefined && !resourceAt(fleet, outdated) && !named.includes(outdated);
  const missing = request.mustExist ? named.filter((key) => !resourceAt(fleet, key)) : [];
  const deletes = [
    ...named,
    ...(request.children === "keep" ? [] : childrenToDelete(fleet, access, named, request.children === "delete")),
  ];
  try {
    const problems = [
      ...protectedAmong(fleet, deletes),
      ...(request.children === "keep" ? [] : movedAmong(fleet, puts)),
    ];
    if (problems.length > 0) throw invalidInput(problems);
    const changes = changeResources(tx, { puts, deletes }, range, () => {
      authorizeAfterwards();
      // Only now, or the answer would tell a stranger whether a service exists.
      if (outdated !== undefined) throw isGone ? gone(outdated) : stale(outdated);
      if (missing.length > 0) throw absent(missing);
      refuseBrokenRules(tx);
      refuseConflicts(tx);
      refuseOpenedCanaries(tx);
      refuseTooManyHosts(tx);
    });
    refuseUndeliverable(tx, refuseCostly(tx));
    const unbound = endAccess(tx);
    return [...changes.filter(({ object }) => !unbound.some((each) => each.object === object)), ...unbound];
  } catch (error) {
    if (!(error instanceof Failure) || error.problems.length === 0) throw error;
    throw new Failure(error.code, error.message, { problems: error.problems.map((each) => masked(each, access)) });
  }
}

export function stale(object: string): Failure {
  return new Failure("conflict", `${object} has changed since it was read: the etag is stale.`, {
    fix: "Read it again and repeat your change, or leave the etag out to overwrite it.",
  });
}

function gone(object: string): Failure {
  return new Failure(
    "conflict",
    `There is no ${object}, though it comes with an etag: it was renamed or deleted since it was read.`,
    {
      fix: "To create it, leave the etag out.",
    },
  );
}

function absent(keys: readonly ResourceKey[]): Failure {
  return new Failure("not-found", `There is no ${listed(keys)}. Nothing was changed.`, {
    fix: "Check the name with `hopwise get`, or add --ignore-not-found.",
  });
}

function staleAmong(
  fleet: Fleet,
  puts: readonly Resource[],
  etags: ReadonlyMap<ResourceKey, string>,
): ResourceKey | undefined {
  const wanted = new Map(etags.size > 0 ? puts.map((each) => [resourceKey(each), each]) : []);
  for (const [key, etag] of etags) {
    // What was read from one hub, and not edited, may be applied to another.
    const current = resourceAt(fleet, key) ?? wanted.get(key);
    if (!current || etagOf(current) !== etag) return key;
  }
  return undefined;
}

function childrenToDelete(
  fleet: Fleet,
  access: Access,
  named: readonly ResourceKey[],
  cascade: boolean,
): ResourceKey[] {
  const descendants = descendantsOf(fleet, named);
  for (const key of named) descendants.delete(key);
  const children = [...descendants.keys()].sort();
  if (children.length > 0 && !cascade) {
    const parent = children[0] && descendants.get(children[0]);
    const own = children.filter((key) => descendants.get(key) === parent);
    const readable = own.filter((key) => access.canRead(key));
    const [shown, count] = [
      listed(readable),
      readable.length < own.length ? "resources" : counted(own.length, "resource"),
    ];
    throw new Failure("conflict", `${parent} still has ${count} below it${shown && `: ${shown}`}.`, {
      fix: "Delete them first, or add --cascade to delete them with it.",
    });
  }
  for (const key of access.isAdmin ? [] : children.filter((each) => !isKeyOf(each, "AccessBindings"))) {
    try {
      demandDeletion(fleet, access, key);
    } catch (error) {
      // The refusal names the child's node.
      if (access.canRead(key)) throw error;
      throw new Failure("forbidden", `${access.principal.name} may not delete all that is below ${listed(named)}.`, {
        fix: "Ask for a role that has DELETE on it. See your own with: hopwise whoami",
      });
    }
  }
  return children;
}

function protectedAmong(fleet: Fleet, deletes: readonly ResourceKey[]): Problem[] {
  return deletes
    .filter(
      (key) =>
        (resourceAt(fleet, key)?.spec as { deletionProtectionEnabled?: unknown } | undefined)
          ?.deletionProtectionEnabled === true,
    )
    .map((object) => ({
      object,
      field: "spec.deletionProtectionEnabled",
      message: "it is protected from deletion",
      fix: "Apply it with that field false first.",
    }));
}

/** An organization is no part of a key, so two files that differ only in it would overwrite each other unnoticed. */
function movedAmong(fleet: Fleet, puts: readonly Resource[]): Problem[] {
  return puts.flatMap((resource) => {
    const object = resourceKey(resource);
    const before = resourceAt(fleet, object);
    const [was, is] = [before && organizationOf(before), organizationOf(resource)];
    if (!was || !is || was === is || was === "default" || is === "default") return [];
    return [
      {
        object,
        field: "metadata.organization",
        message: `it exists under the organization ${was}, and a hub has one set of names`,
        fix: "Rename it, or delete the other first.",
      },
    ];
  });
}

/** Only conflicts that the change has a part in. A rule that a later version adds must not block all other work. */
function refuseConflicts({ state, events }: Transaction): void {
  // Of all deletions, only an environment's gives anything more room: its workspaces lose their bounds.
  const changed = new Set(
    events.flatMap(({ body }) =>
      body.case === "resourcePut" || (body.case === "resourceDeleted" && isKeyOf(body.value.key, "Environment"))
        ? [body.value.key]
        : [],
    ),
  );
  if (![...changed].some((key) => !isKeyOf(key, "Network"))) return;
  const nodes = [...changed]
    .map(asResourceKey)
    .flatMap((key) =>
      isKeyOf(key, "Environment")
        ? [parentScope(placeOfKey(key))]
        : keyHasTrait(key, "container")
          ? [scopeOfKey(key)]
          : [],
    );
  const isBelowChange = (key: string | undefined): boolean =>
    key !== undefined && nodes.some((node) => isWithin(scopeOfKey(asResourceKey(key)), node));
  const conflicts = conflictsIn(state.fleet).flatMap(({ yields, ...problem }) =>
    yields && !changed.has(problem.object ?? "") ? [] : [problem],
  );
  // Of a clash that is reported from both sides, the side that was just written says it best.
  const own = conflicts.filter(({ object = "" }) => changed.has(object));
  const below = conflicts.filter(({ object, rival = "" }) => changed.has(rival) || isBelowChange(object));
  const provoked = conflicts.filter(({ rival }) => isBelowChange(rival));
  const problems = [own, below, provoked].find(({ length }) => length > 0);
  if (problems) throw invalidInput(problems);
}

function masked(problem: Problem, access: Access): Problem {
  const { object, rival, message } = problem;
  const mayRead = (key: string): boolean => access.canRead(asResourceKey(key));
  if (object !== undefined && !mayRead(object) && rival !== undefined && mayRead(rival))
    return {
      object: rival,
      message: "it clashes with a resource of another team",
      fix: "Keep to your own hosts and namespaces.",
    };
  if (rival === undefined || mayRead(rival)) return problem;
  const hidden = message
    .replaceAll(rival, "a resource of another team")
    .replaceAll(`the service ${parseObjectName(rival).name}`, "another team");
  return { ...problem, rival: undefined, message: hidden };
}
