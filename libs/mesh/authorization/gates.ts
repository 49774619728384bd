import { sortedUnique } from "#base";
import { ANY, hierarchyOf, narrowTo, ROOT, scopeOfFqn, selects, type AccessGate, type Clause } from "#model";
import type { Fleet, GroupNode, Party, Pattern, ResourceKey, Security, ServiceKey, WorkspaceNode } from "#model";
import type { Topology } from "../topology/topology.ts";
import { accountParties, identify, isAmong, patternsOfFqn } from "./parties.ts";

/** A namespace of a cluster, and whose it is. */
export interface OwnedNamespace {
  readonly cluster: string;
  readonly namespace: string;
  readonly workspace: WorkspaceNode | undefined;
  readonly group: GroupNode | undefined;
  /** With no workspace, the only ones that are guarded. */
  readonly services?: readonly ServiceKey[];
}

export function gateOf(
  fleet: Fleet,
  topology: Topology,
  home: OwnedNamespace,
  { key, spec, sparesPlainText }: Security["callers"][number],
): AccessGate {
  const { cluster, namespace, workspace, group } = home;
  const { mode, serviceAccounts = [], rules = {}, identityMatch = "UNKNOWN" } = spec;
  const blurred: string[] = [];
  const clause = (name: string, patterns: readonly Pattern[], doubt: "include" | "exclude"): Clause => {
    const found = identify(topology, patterns, doubt);
    blurred.push(...found.blurred);
    return { name, parties: found.parties };
  };
  const gate = (otherwise: string, allow: AccessGate["allow"], deny: AccessGate["deny"] = []): AccessGate => ({
    key,
    allow,
    deny,
    needsCertificate: !allow && deny.length > 0 && !sparesPlainText,
    otherwise,
    identityMatch: identityMatch === "UNKNOWN" ? "PERMISSIVE" : identityMatch,
    blurred: sortedUnique(blurred),
  });

  const name = `mode ${mode}`;
  if (mode === "CUSTOM")
    return gate(name, [{ name: "serviceAccounts", parties: accountParties(serviceAccounts, namespace) }]);
  if (mode !== "RULES") {
    const owned = workspace?.patterns ?? unclaimed(fleet, topology, namespace);
    const scope =
      mode === "CLUSTER"
        ? [{ cluster, namespace: ANY }]
        : mode === "WORKSPACE"
          ? owned
          : mode === "GROUP" && group
            ? group.patterns
            : narrowTo(owned, namespace);
    return gate(name, [clause(name, scope, "exclude")]);
  }
  if (rules.denyAll) return gate(DENY_ALL, []);
  const clausesOf = (list: "allow" | "deny"): Clause[] =>
    (rules[list] ?? []).flatMap(({ from, to }, index) =>
      scopeOfFqn(to.fqn) === ROOT || selects(patternsOfFqn(fleet, to.fqn), cluster, namespace)
        ? [clause(`rules.${list}[${index}]`, patternsOfFqn(fleet, from.fqn), list === "deny" ? "include" : "exclude")]
        : [],
    );
  const onlyDenies = rules.allow === undefined && rules.deny !== undefined;
  return gate("rules.allow", onlyDenies ? undefined : clausesOf("allow"), clausesOf("deny"));
}

/** A namespace with no workspace stands for itself, in the clusters where it has none. */
function unclaimed(fleet: Fleet, topology: Topology, namespace: string): Pattern[] {
  const hierarchy = hierarchyOf(fleet);
  const clusters =
    hierarchy.claimantsOf(namespace).length === 0
      ? [ANY]
      : [...topology.members.keys()].filter((cluster) => !hierarchy.ownerOf(cluster, namespace));
  return clusters.map((cluster) => ({ cluster, namespace }));
}

const DENY_ALL = "rules.denyAll";
const UNASKED = "the external authorizer, which Hopwise cannot ask,";

/** For a setting whose authorizer decides who may call. Without its answer, nobody may. */
export function closedGate(key: ResourceKey): AccessGate {
  const nobody = { allow: [], deny: [], needsCertificate: false, blurred: [] };
  return { ...nobody, key, otherwise: UNASKED, identityMatch: "PERMISSIVE" };
}

/** Not even a gateway is let in, on its callers' behalf. */
export function admitsNobody({ otherwise }: AccessGate): boolean {
  return otherwise === DENY_ALL || otherwise === UNASKED;
}

export interface AccessVerdict {
  readonly allowed: boolean;
  /** The setting that decides, and its clause. Absent: none says anything about this caller. */
  readonly setting?: ResourceKey | undefined;
  readonly rule?: string | undefined;
}

/** A caller must pass every gate. */
export function judgeCaller(gates: readonly AccessGate[], caller: Party): AccessVerdict {
  const verdicts = gates.map(({ key: setting, deny, allow, otherwise }): AccessVerdict => {
    const [denier, allower] = [deny, allow].map((clauses) => clauses?.find(({ parties }) => isAmong(caller, parties)));
    if (denier) return { allowed: false, setting, rule: denier.name };
    return allow ? { allowed: allower !== undefined, setting, rule: allower?.name ?? otherwise } : { allowed: true };
  });
  return verdicts.find(({ allowed }) => !allowed) ?? verdicts.findLast(({ setting }) => setting) ?? { allowed: true };
}
