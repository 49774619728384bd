import { Failure, invalidInput } from "#base";
import { allResources, APPLY_SET_ANNOTATION, resourceAt, resourceKey, type Fleet } from "#model";
import type { Access } from "../rbac/access.ts";
import type { Request } from "./decide-resources.ts";
import { applySetOf, inApplySet } from "./standing.ts";

interface ApplySetTerms {
  readonly applySet?: string | undefined;
  readonly prune?: boolean | undefined;
  /** In place of `prune`: the apply is of a part of the set, and deletes just these members. */
  readonly pruneOnly?: readonly string[] | undefined;
}

/** An apply of all that a set has. To prune is to delete its other members, of those that the caller may know of. */
export function asApplySet(
  fleet: Fleet,
  access: Access,
  request: Request,
  { applySet: name, prune, pruneOnly }: ApplySetTerms,
): Request {
  if (name === undefined) {
    if (!prune && !pruneOnly) return request;
    throw new Failure("usage", "Only an apply set can be pruned.", {
      fix: "Add --applyset NAME (applySet in the API).",
    });
  }
  const { puts = [] } = request;
  if (puts.length === 0 && !pruneOnly)
    throw new Failure("invalid", `The apply set ${name} would have no resource. Nothing was changed.`, {
      fix: "Check the path. To remove all that a set has, use `hopwise delete`.",
    });
  const problems = puts.flatMap((put) => {
    const object = resourceKey(put);
    const owner = applySetOf(put) ?? (access.canRead(object) ? applySetOf(resourceAt(fleet, object)) : undefined);
    const fix = `To move it here, give it the annotation ${APPLY_SET_ANNOTATION}: ${name}`;
    return owner === undefined || owner === name ? [] : [{ object, message: `it is in the apply set ${owner}`, fix }];
  });
  if (problems.length > 0) throw invalidInput(problems);

  const kept = new Set(puts.map(resourceKey));
  const members = prune || pruneOnly ? allResources(fleet).filter((each) => applySetOf(each) === name) : [];
  const named = pruneOnly && new Set(pruneOnly);
  const deletes = members
    .map(resourceKey)
    .filter((key) => !kept.has(key) && (named?.has(key) ?? true) && access.canRead(key));
  return { ...request, puts: puts.map((put) => inApplySet(put, name)), deletes, chosen: "wholesale" };
}
