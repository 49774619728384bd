import { getOrCreate } from "#base";
import { fullHost } from "#model";
import type { Site } from "./site.ts";

export interface UsersRule {
  readonly site: Site;
  readonly kind: string;
  readonly namespace: string;
  readonly name: string;
}

/** The VirtualServices and DestinationRules that are not Hopwise's and bear on sidecars, by the host that they name. */
export function usersRulesIn(sites: readonly Site[]): Map<string, UsersRule[]> {
  const rules = new Map<string, UsersRule[]>();
  for (const site of sites) {
    for (const { kind, namespace, name, claim, own } of site.view.istioObjects) {
      if (own || (kind !== "VirtualService" && kind !== "DestinationRule")) continue;
      for (const host of claim.hosts) {
        const usual = fullHost(host, namespace).replace(/^([^.]+\.[^.]+)\.svc\..*/, "$1.svc.cluster.local");
        getOrCreate(rules, usual, () => []).push({ site, kind, namespace, name });
      }
    }
  }
  return rules;
}

export function describeRule({ site, kind, namespace, name }: UsersRule): string {
  return `${kind} ${namespace}/${name} in ${site.name}`;
}
