import { hostnamesOf, hostOfGatewayKey, parseServiceReference, selects, serviceKey, type Fleet } from "#model";
import type { GatewayNode, GatewayRule, ReleaseKey, Server, ServiceKey, ServiceName } from "#model";
import { unenforcedFor, type Unenforced } from "./guarded.ts";
import { serviceRoutesOf } from "./steerers.ts";

/** A gateway leads to no service whose rules cannot be enforced. A shared host needs no closing: such a provider is withheld. */

/** Where a service's own routes send some of its calls instead. */
export function detoursOf(fleet: Fleet, service: ServiceKey): ServiceName[] {
  return (serviceRoutesOf(fleet).get(service) ?? [])
    .flatMap(({ resource: { spec } }) => [...(spec.httpRoutes ?? []), ...(spec.tcpRoutes ?? [])])
    .flatMap(({ destination = [] }) => destination.flatMap(({ destinationHost }) => destinationHost ?? []))
    .map(parseServiceReference);
}

/** The Services of its own cluster that a gateway's rule leads to. */
export function localEndsOf(fleet: Fleet, { to }: GatewayRule): ServiceKey[] {
  const local = ({ namespace, name }: ServiceName): ServiceKey[] =>
    name === undefined ? [] : [serviceKey(namespace ?? "", name)];
  const named = to && "service" in to ? local(to.service) : [];
  return [...named, ...named.flatMap((service) => detoursOf(fleet, service)).flatMap(local)];
}

export function closureOf(fleet: Fleet, rule: GatewayRule, cluster: string): Unenforced | undefined {
  return localEndsOf(fleet, rule)
    .map((service) => unenforcedFor(fleet, cluster, service))
    .find(Boolean);
}

/** The server as it can be served in a cluster. Its closed rules keep their requests, so that none falls through to the next. */
export function withClosures(fleet: Fleet, server: Server, cluster: string): Server {
  const rules = server.rules.map((rule) =>
    closureOf(fleet, rule, cluster) ? { match: rule.match, directResponse: { status: 503 } } : rule,
  );
  return { ...server, rules };
}

/** What to know about the paths to a gateway's host that end in these clusters. */
export function closedNote(
  fleet: Fleet,
  releaseKey: ReleaseKey,
  clusters: readonly string[],
  isVisible: (key: ReleaseKey) => boolean,
): string | undefined {
  const notes = (hostnamesOf(fleet).served.get(hostOfGatewayKey(releaseKey) ?? "") ?? []).flatMap(
    ({ gateway, server }) =>
      clusters
        .filter((cluster) => selects(gateway.patterns, cluster, gateway.namespace))
        .flatMap((cluster) =>
          server.rules
            .flatMap((rule) => closureOf(fleet, rule, cluster) ?? [])
            .map(({ key, service, reason }) =>
              isVisible(key)
                ? `${service} is not served in ${cluster}, since ${key} ${reason}.`
                : `A service behind the gateway is not served in ${cluster}, since its rules cannot be enforced.`,
            ),
        ),
  );
  return [...new Set(notes)].join(" ") || undefined;
}

/** Each rule of a gateway that is closed in a cluster. */
export function closuresAt(
  fleet: Fleet,
  { servers }: GatewayNode,
  cluster: string,
): (Unenforced & { field: string })[] {
  return servers.flatMap(({ field, rules }) =>
    rules.flatMap((rule) => closureOf(fleet, rule, cluster) ?? []).map((closure) => ({ ...closure, field })),
  );
}
