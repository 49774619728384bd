import { listed, sameData } from "#base";
import { selectorText } from "#platform";
import { finding, type Finding } from "#model";
import { observeCluster, scopeOf } from "#sync";
import { draft, type Draft, type ImportPlan, type Standing } from "./plan.ts";
import type { MemberCluster } from "./member-cluster.ts";

/** Of an edge's warnings, those that would cost calls in a move. */
const IN_THE_WAY = /^(gateway-overlap|sidecar-hides-hosts|ambient-mode|namespace-not-discovered|revisions-differ)$/;

export function hasGateway({ seen }: MemberCluster, { addresses }: Standing = {}): boolean {
  return seen.gateway !== undefined && (addresses ?? seen.gateway.facts.addresses).length > 0;
}

/** What is declared wins for good, so an address that the edge can follow is left to it. */
export function clusterDraft({ name, seen }: MemberCluster, { network, region, addresses }: Standing): Draft {
  const gateway = seen.gateway?.facts;
  const found = addresses ? [] : (gateway?.addresses ?? []).map(({ address, port }) => `${address}:${port}`);
  return draft(
    "Cluster",
    { name },
    {
      description: found.length > 0 ? `When imported, its gateway was at ${listed(found)}.` : undefined,
      network,
      trustDomain: seen.facts.trustDomain,
      locality: region === undefined ? undefined : { region },
      gateway: gateway && { namespace: gateway.namespace, selector: gateway.selector, addresses },
    },
  );
}

/** What to see to in a cluster before the services are applied. */
export function* preparationsOf(member: MemberCluster, { hosts }: ImportPlan, needsDns: boolean): Generator<Finding> {
  const { name, view, scope } = member;
  const usual = scopeOf({});
  const values = [
    ...(sameData(scope.gatewaySelector, usual.gatewaySelector)
      ? []
      : [`gatewaySelector to ${selectorText(scope.gatewaySelector)}`]),
    ...(scope.istioNamespace === usual.istioNamespace ? [] : [`istioNamespace to ${scope.istioNamespace}`]),
  ];
  if (values.length > 0) {
    const message = "With its default values, an edge would not find this cluster's gateway or its Istio.";
    yield finding("needed-first", `Cluster/${name}`, message, `In the edge's chart, set ${listed(values)}.`);
  }
  for (const { code, message, fix } of observeCluster(view, scope, [...(hosts.get(member) ?? [])]).warnings) {
    if (IN_THE_WAY.test(code) || (needsDns && code.endsWith("-dns-capture")))
      yield finding("needed-first", `Cluster/${name}`, message, fix);
  }
}
