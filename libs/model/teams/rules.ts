import { groupBy, sortedBy, type Problem } from "#base";
import type { Fleet } from "../fleet/fleet.ts";
import { isOwn, KINDS, placeOf, resourceKey, type OwnResource, type ResourceKey } from "../fleet/resource.ts";
import { parseServiceReference } from "../kinds/http.ts";
import { parentScope } from "../schema/scope.ts";
import { common, intersect, narrowTo, parsePattern, patternName, type Pattern } from "../schema/selector.ts";
import { hierarchyOf, type GroupNode, type Hierarchy } from "./hierarchy.ts";

const SELECTOR = "spec.namespaceSelector.names";

/** Where the hierarchy contradicts itself. A clash between two resources is reported for both. */
export function* hierarchyProblems(fleet: Fleet): Generator<Problem> {
  const hierarchy = hierarchyOf(fleet);
  for (const workspace of hierarchy.workspaces.values()) {
    const rivals = new Set(workspace.patterns.flatMap(({ namespace }) => hierarchy.claimantsOf(namespace)));
    yield* overlaps(
      workspace,
      [...rivals],
      "Two workspaces cannot share a namespace. Narrow one of the two selectors.",
    );
    for (const group of workspace.groups) {
      const peers = workspace.groups.filter(({ type }) => type === group.type);
      yield* overlaps(
        group,
        peers,
        `Two ${group.type} groups cannot share a namespace. Narrow one of the two selectors.`,
      );
      yield* outsideWorkspace(group);
    }
  }
  yield* repeatedApplications(hierarchy);
  for (const kind of KINDS.filter(({ single, parents }) => single || parents.includes("group"))) {
    const resources = [...(fleet.resources.get(kind.name)?.values() ?? [])].filter(isOwn);
    if (kind.single)
      yield* repeated(
        resources,
        (each) => parentScope(placeOf(each)),
        `its parent already has a ${kind.name}`,
        "Merge the two, or give this one the other's name.",
      );
    if (kind.parents.includes("group")) for (const resource of resources) yield* misplaced(hierarchy, resource);
  }
}

interface Selecting {
  readonly key: ResourceKey;
  readonly patterns: readonly Pattern[];
}

function* overlaps(node: Selecting, others: readonly Selecting[], fix: string): Generator<Problem> {
  for (const other of others) {
    const [shared] = other === node ? [] : intersect(node.patterns, other.patterns);
    if (shared)
      yield {
        object: node.key,
        field: SELECTOR,
        rival: other.key,
        message: `${patternName(shared)} also belongs to ${other.key}`,
        fix,
      };
  }
}

function* outsideWorkspace({ key, resource, workspace }: GroupNode): Generator<Problem> {
  // Not what it owns: an environment that loses a cluster only idles a group.
  const allowed = workspace.resource.spec.namespaceSelector.names.map(parsePattern);
  for (const [index, name] of resource.spec.namespaceSelector.names.entries()) {
    if (allowed.some((each) => common(each, parsePattern(name)))) continue;
    yield {
      object: key,
      field: `${SELECTOR}[${index}]`,
      rival: workspace.key,
      message: `${name} is outside ${workspace.key}`,
      fix: "Remove it from the group, or add it to the workspace.",
    };
  }
}

function repeatedApplications({ workspaces }: Hierarchy): Iterable<Problem> {
  const identity = ({ metadata, spec }: Extract<OwnResource, { kind: "Workspace" }>): string =>
    `${metadata.tenant}/${spec.environment ?? "default"}/${spec.applicationId ?? metadata.name}`;
  return repeated(
    Array.from(workspaces.values(), ({ resource }) => resource),
    identity,
    "its environment already has an application with this id",
    "Change spec.applicationId.",
  );
}

function* repeated<T extends OwnResource>(
  resources: readonly T[],
  identity: (resource: T) => string,
  what: string,
  fix: string,
): Generator<Problem> {
  for (const alike of groupBy(resources, identity).values()) {
    const keys = sortedBy(alike.map(resourceKey), (key) => key);
    for (const object of keys.length > 1 ? keys : []) {
      const rival = keys.find((key) => key !== object);
      yield { object, field: "metadata.name", rival, message: `${what}: ${rival}`, fix };
    }
  }
}

/** The namespace that a bridged resource acts in, and the field that names it. */
function namespaceActedIn({ spec }: OwnResource): [field: string, namespace: string | undefined] | undefined {
  if ("service" in spec) return ["spec.service", parseServiceReference(spec.service).namespace];
  return "workloadSelector" in spec ? ["spec.workloadSelector.namespace", spec.workloadSelector?.namespace] : undefined;
}

function* misplaced(hierarchy: Hierarchy, resource: OwnResource): Generator<Problem> {
  const [object, group] = [resourceKey(resource), hierarchy.groupOf(placeOf(resource))];
  if (!group) return;
  if (group.isDirect) {
    yield {
      object,
      field: "metadata.group",
      rival: group.key,
      message: `${group.key} is DIRECT, and takes only Istio objects`,
      fix: "Use a BRIDGED group.",
    };
  }
  const [field, namespace] = namespaceActedIn(resource) ?? [];
  if (field) yield* outsideGroup(object, field, namespace, group);
}

export function* outsideGroup(
  object: string,
  field: string,
  namespace: string | undefined,
  group: GroupNode,
): Generator<Problem> {
  const declared = [group, group.workspace].map(({ resource }) =>
    resource.spec.namespaceSelector.names.map(parsePattern),
  );
  if (namespace === undefined) yield { object, field, message: "it names no namespace", fix: "Give NAMESPACE/HOST." };
  else if (narrowTo(intersect(declared[0] ?? [], declared[1] ?? []), namespace).length === 0)
    yield {
      object,
      field,
      rival: group.key,
      message: `the namespace ${namespace} is outside ${group.key}`,
      fix: "Use one of the group's namespaces, or add this one to the group.",
    };
}
