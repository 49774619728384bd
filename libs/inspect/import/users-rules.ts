import { getOrCreate } from "#base";
import { fullHost } from "#model";
import type { MemberCluster } from "./member-cluster.ts";

export interface UsersRule {
  readonly member: MemberCluster;
  readonly kind: string;
  readonly namespace: string;
  readonly name: string;
}

/** The VirtualServices and DestinationRules that are not Hopwise's and bear on sidecars, by the host that they name. */
export function usersRulesIn(members: readonly MemberCluster[]): Map<string, UsersRule[]> {
  const rules = new Map<string, UsersRule[]>();
  for (const member of members) {
    for (const { kind, namespace, name, claim, own } of member.view.istioObjects) {
      if (own || (kind !== "VirtualService" && kind !== "DestinationRule")) continue;
      for (const host of claim.hosts) {
        const usual = fullHost(host, namespace).replace(/^([^.]+\.[^.]+)\.svc\..*/, "$1.svc.cluster.local");
        getOrCreate(rules, usual, () => []).push({ member, kind, namespace, name });
      }
    }
  }
  return rules;
}

export function describeRule({ member, kind, namespace, name }: UsersRule): string {
  return `${kind} ${namespace}/${name} in ${member.name}`;
}
