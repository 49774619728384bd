import type { Fleet } from "../fleet/fleet.ts";
import { intersect, narrowTo, selects, type Pattern } from "../schema/selector.ts";
import { hierarchyOf, type WorkspaceNode } from "./hierarchy.ts";

/** A gateway often has a workspace of its own, and leads to the others of its tenant. */

interface Owners {
  /** Those that have the namespace in any of the patterns' clusters. */
  readonly workspaces: readonly WorkspaceNode[];
  /** In some of those clusters none has it. */
  readonly hasGaps: boolean;
}

export function ownersFor(fleet: Fleet, patterns: readonly Pattern[], namespace: string): Owners {
  const wanted = patterns.map(({ cluster }) => ({ cluster, namespace }));
  const workspaces = hierarchyOf(fleet)
    .claimantsOf(namespace)
    .filter((each) => intersect(wanted, narrowTo(each.patterns, namespace)).length > 0);
  const hasGaps = wanted.some(({ cluster }) => !workspaces.some((each) => selects(each.patterns, cluster, namespace)));
  return { workspaces, hasGaps };
}

/** Whether the user's tenant has the namespace where the user is, and no other tenant has. */
export function isInTenant(
  fleet: Fleet,
  user: { readonly workspace: WorkspaceNode; readonly patterns: readonly Pattern[] },
  namespace: string,
): boolean {
  const { workspaces } = ownersFor(fleet, user.patterns, namespace);
  return (
    user.patterns.length === 0 ||
    (workspaces.length > 0 && workspaces.every(({ tenant }) => tenant === user.workspace.tenant))
  );
}
