import { groupBy, sortedUnique } from "#base";
import { ANY, hierarchyOf, isWithin, keyed, scopeOfFqn, selects, type Fleet, type Party, type Pattern } from "#model";
import type { Topology } from "../topology/topology.ts";

export function isAmong(caller: Party, parties: readonly Party[]): boolean {
  const parts = ["trustDomain", "namespace", "account"] as const;
  return parties.some((party) => parts.every((part) => party[part] === ANY || party[part] === caller[part]));
}

export function describeParty({ trustDomain, namespace, account }: Party): string {
  const who = namespace === ANY && account === ANY ? "any workload" : `${namespace}/${account}`;
  return trustDomain === ANY ? who : `${who} of ${trustDomain}`;
}

/** For `namespace/account` patterns, where `.` is `home`. They name no cluster. */
export function accountParties(accounts: readonly string[], home: string): Party[] {
  return accounts.map((text) => {
    const [account = ANY, namespace = "."] = text.split("/").reverse();
    return { trustDomain: ANY, namespace: namespace === "." ? home : namespace, account };
  });
}

const patternsAt = keyed(
  (fleet) => ({ groups: new Map(hierarchyOf(fleet).groups), workspaces: [...hierarchyOf(fleet).workspaces.values()] }),
  ({ groups, workspaces }, scope): Pattern[] => {
    const group = groups.get(scope);
    return group
      ? [...group.patterns]
      : workspaces.flatMap((each) => (isWithin(each.scope, scope) ? each.patterns : []));
  },
);

/** The namespaces of the node that an fqn names. */
export function patternsOfFqn(fleet: Fleet, fqn: string): Pattern[] {
  return patternsAt(fleet, scopeOfFqn(fqn));
}

export interface Identified {
  readonly parties: readonly Party[];
  /** The trust domains that also have clusters which are not meant. */
  readonly blurred: readonly string[];
}

/** Each namespace of a workspace asks the same, in each cluster. */
const identified = new WeakMap<readonly Pattern[], { topology: Topology; doubt: string; answer: Identified }>();
const sharers = new WeakMap<Topology, Map<string, { name: string }[]>>();

/**
 * The certificates of these namespaces. A certificate names no cluster, so where a trust domain has other clusters too,
 * `doubt` says whether all of them count or none.
 */
export function identify(topology: Topology, patterns: readonly Pattern[], doubt: "include" | "exclude"): Identified {
  const known = identified.get(patterns);
  if (known?.topology === topology && known.doubt === doubt) return known.answer;
  const answer = certificatesOf(topology, patterns, doubt);
  identified.set(patterns, { topology, doubt, answer });
  return answer;
}

function certificatesOf(topology: Topology, patterns: readonly Pattern[], doubt: "include" | "exclude"): Identified {
  const byDomain = sharers.get(topology) ?? groupBy(topology.members.values(), ({ trustDomain }) => trustDomain);
  sharers.set(topology, byDomain);
  const found = patterns.flatMap(({ cluster, namespace }) => {
    const trustDomain = cluster === ANY ? ANY : topology.members.get(cluster)?.trustDomain;
    if (trustDomain === undefined) return [];
    const isExact = (byDomain.get(trustDomain) ?? []).every(({ name }) => selects(patterns, name, namespace));
    return [{ party: { trustDomain, namespace, account: ANY }, isExact }];
  });
  return {
    parties: found.flatMap(({ party, isExact }) => (isExact || doubt === "include" ? [party] : [])),
    blurred: sortedUnique(found.flatMap(({ party, isExact }) => (isExact ? [] : [party.trustDomain]))),
  };
}
