import { indexBy, sameData, type Problem } from "#base";
import { gatewaysOf, hasTls, parentScope, placeOf, resourceKey, resourcesOf, type Fleet } from "#model";
import type { GatewayNode, ReleaseGroup, Server } from "#model";
import { egressPermits, limitersOn, MOST_DENIALS, RATE_LIMIT_STAGES, requestPermits, waysToFail } from "#istio";
import { openCanaries } from "../traffic/canaries.ts";
import { serviceSettingsOf } from "../traffic/guarded.ts";
import { ownRoutesOf, serviceRoutesOf, type RouteNode } from "../traffic/steerers.ts";
import { egressGrants, neighboursOf } from "./gateways.ts";

/** Where gateways, routes, release groups and services' settings ask for what cannot all be had. */
export function* trafficConflicts(fleet: Fleet): Generator<Problem> {
  const groups = [...resourcesOf(fleet, "ReleaseGroup").values()];
  for (const { object, field, message, fix } of openCanaries(fleet)) yield { object, field, message, fix };
  yield* atMostOnce(
    groups,
    "spec.tenants",
    ({ spec }) => (spec.tenants ?? []).map((id) => `the tenant ${id}`),
    "A tenant is in one group at most. Move it in one commit.",
  );
  const standing = ({ spec: { stage = "CANARY", services } }: ReleaseGroup): string[] =>
    stage === "CANARY" ? [] : services.map(({ service }) => `the ${stage} version of ${service}`);
  yield* atMostOnce(
    groups,
    "spec.services",
    standing,
    "Delete the other group, or make it the DEFAULT, in the same commit.",
  );

  for (const [service, nodes] of serviceRoutesOf(fleet)) {
    const across = ownRoutesOf(fleet, service);
    // Another team's Service of the same name has subsets of its own.
    const meet = (a: RouteNode, b: RouteNode): boolean =>
      a.group.workspace === b.group.workspace || (across.includes(a) && across.includes(b));
    const subsets = nodes.flatMap((node) => (node.resource.spec.subsets ?? []).map((subset) => ({ node, ...subset })));
    for (const { node, name, labels } of subsets) {
      const { key } = node;
      const rival = subsets.find(
        (other) => other.name === name && meet(node, other.node) && !sameData(other.labels, labels),
      )?.node.key;
      if (rival)
        yield {
          object: key,
          field: "spec.subsets",
          rival,
          message: `the subset ${name} has other labels in ${rival}`,
          fix: "A subset is the same in every cluster. Rename one of the two.",
        };
      if (/^(release|clients)-/.test(name))
        yield {
          object: key,
          field: "spec.subsets",
          message: `names such as ${name} are Hopwise's own`,
          fix: "Rename the subset.",
        };
    }
  }
  for (const [service, settings] of serviceSettingsOf(fleet)) {
    for (const setting of settings) {
      const other = settings.find(
        (each) => each !== setting && parentScope(placeOf(each)) === parentScope(placeOf(setting)),
      );
      if (other)
        yield {
          object: resourceKey(setting),
          field: "spec.service",
          rival: resourceKey(other),
          message: `${resourceKey(other)} is also for ${service}`,
          fix: "Merge the two.",
        };
    }
  }
  for (const gateway of gatewaysOf(fleet)) yield* gatewayConflicts(fleet, gateway);
}

function* atMostOnce(
  groups: readonly ReleaseGroup[],
  field: string,
  claimsOf: (group: ReleaseGroup) => string[],
  fix: string,
): Generator<Problem> {
  for (const [claim, holders] of indexBy(groups, claimsOf)) {
    const keys = holders.map(resourceKey);
    for (const object of keys.length > 1 ? keys : []) {
      const rival = keys.find((key) => key !== object);
      yield { object, field, rival, message: `${claim} is also in ${rival}`, fix };
    }
  }
}

function wireOf(server: Server): string {
  return server.protocol === "PASSTHROUGH" || hasTls(server) ? "TLS" : `plain ${server.protocol}`;
}

function leadsOut({ resource, servers }: GatewayNode): boolean {
  return resource.kind === "EgressGateway" || servers.some(({ role }) => role === "egress");
}

function* gatewayConflicts(fleet: Fleet, gateway: GatewayNode): Generator<Problem> {
  const { key: object, servers } = gateway;
  const tooMany = {
    message: `its rules make more than ${MOST_DENIALS} cases for Envoy to check`,
    fix: "Merge rules that have the same senders, or the same paths.",
  };
  for (const { field, authentication, authorization } of servers)
    if (!waysToFail(requestPermits(authentication, authorization) ?? [])) yield { object, field, ...tooMany };
  const clusters = new Set(gateway.patterns.map(({ cluster }) => cluster));
  if ([...clusters].some((cluster) => !waysToFail(egressPermits(egressGrants(fleet, gateway, cluster)))))
    yield { object, field: "spec", ...tooMany };

  const neighbours = [...new Set([...clusters].flatMap((cluster) => neighboursOf(fleet, gateway, cluster)))];
  if (limitersOn(neighbours).length > RATE_LIMIT_STAGES)
    yield {
      object,
      field: "spec",
      message: `its pods would have more than ${RATE_LIMIT_STAGES} different rate-limit services`,
      fix: "Give the servers the same service, timeout and failClosed.",
    };
  for (const other of neighbours.filter((each) => each !== gateway && sameData(each.labels, gateway.labels))) {
    const clash = (field: string, what: string): Problem => ({
      object,
      field,
      rival: other.key,
      message: `${other.key} ${what} on the same pods`,
      fix: "Merge the two, or give each gateway pods of its own.",
    });
    if (leadsOut(gateway) && leadsOut(other)) yield clash("spec", "also leads out of the mesh");
    if (
      !sameData(gateway.topology ?? {}, other.topology ?? {}) &&
      servers.some(({ port }) => other.servers.some((each) => each.port === port))
    )
      yield clash("spec.topology", "has another topology");
    for (const server of servers.filter(({ role }) => role === "ingress" || role === "tier1")) {
      const sharing = other.servers.find(
        (each) =>
          each.role !== "egress" &&
          each.port === server.port &&
          (wireOf(each) !== wireOf(server) || wireOf(each) === "plain TCP"),
      );
      if (sharing) yield clash(server.field, `has ${wireOf(sharing)} on port ${server.port}`);
      if (
        server.role === "ingress" &&
        other.servers.some(({ role, hostname }) => role === "ingress" && hostname === server.hostname)
      )
        yield clash(server.field, `also serves ${server.hostname}`);
    }
  }
}
