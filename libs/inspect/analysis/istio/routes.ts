import { indexBy, listed, parseDuration } from "#base";
import type { Diagnosis } from "../diagnosis.ts";
import { about } from "./analyzed-object.ts";
import { boundGatewaysOf, routedHostsOf, type ClusterObjects } from "./cluster-objects.ts";
import type { RuleDestination } from "./cluster-objects.ts";
import { MESH, seenTogether } from "./hosts.ts";

/** Routes that do not do what they seem to. */

/** A gateway goes from its own route straight to the pods. No second VirtualService has a say. */
export function* bypassedMeshRoutes(clusterObjects: ClusterObjects): Generator<Diagnosis> {
  const isInMesh = ({ routing }: RuleDestination): boolean => routing.gateways.includes(MESH);
  for (const [host, all] of clusterObjects.sendings) {
    const sendings = all.filter(({ isMirror }) => !isMirror);
    const steered = sendings.filter(
      (each) => each.subset && isInMesh(each) && routedHostsOf(each.routing.owner).includes(host),
    );
    for (const { routing, field } of sendings.filter((each) => !each.subset && !isInMesh(each))) {
      const rival = steered.find((each) => !(each.routing.owner.isGenerated && routing.owner.isGenerated))?.routing
        .owner;
      if (!rival) continue;
      yield about(routing.owner, field, {
        code: "gateway-skips-mesh-route",
        rival,
        message: `Requests through the gateway go to any pod of ${host}. The subsets that ${rival.key} picks hold only for callers inside the mesh.`,
        fix: "Name the subset in the gateway's route too, or bind one set of routes to both `mesh` and the gateway.",
      });
    }
  }
}

export function* faultsWithRetries(clusterObjects: ClusterObjects): Generator<Diagnosis> {
  for (const { owner, field, rule } of clusterObjects.routings) {
    if (rule.fault?.abort === undefined && rule.fault?.delay === undefined) continue;
    const idle = [
      ...(rule.retries?.attempts ? ["retries"] : []),
      ...(rule.timeout !== undefined && parseDuration(rule.timeout) !== 0 ? ["timeout"] : []),
    ];
    if (idle.length === 0) continue;
    yield about(owner, `${field}.fault`, {
      code: "fault-with-retries",
      message: `${owner.isGenerated ? "A route" : field} injects a fault, which its ${listed(idle)} will not act on: the proxy injects it before they start.`,
      fix: "To try out retries or a timeout, inject the fault at the server's proxy, with an EnvoyFilter.",
    });
  }
}

/** Gateways merge the VirtualServices of a host. Sidecars do not. */
export function* rivalRoutes(clusterObjects: ClusterObjects): Generator<Diagnosis> {
  const forMesh = clusterObjects.all("VirtualService").filter((each) => boundGatewaysOf(each).includes(MESH));
  for (const [host, claimants] of indexBy(forMesh, routedHostsOf)) {
    // Of the two, the one that somebody wrote is the one to mend.
    const ordered = claimants.toSorted((a, b) => Number(b.isGenerated) - Number(a.isGenerated));
    for (const [index, routes] of ordered.entries()) {
      const rival = ordered.slice(0, index).find((each) => seenTogether(each, routes));
      if (!rival) continue;
      yield about(routes, `spec.hosts[${routedHostsOf(routes).indexOf(host)}]`, {
        code: "host-conflict",
        rival,
        message: `${rival.key} also routes ${host} inside the mesh, and a sidecar uses only one of the two.`,
        fix: "Merge them, or keep them apart with exportTo.",
      });
    }
  }
}
