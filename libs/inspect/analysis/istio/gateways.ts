import { indexBy, listed } from "#base";
import { covers, fullHost } from "#model";
import type { Diagnosis } from "../diagnosis.ts";
import { about, type AnalyzedObject } from "./analyzed-object.ts";
import { boundGatewaysOf, routedHostsOf, routingsOf, type ClusterObjects } from "./cluster-objects.ts";
import type { RoutingRule } from "./cluster-objects.ts";
import { overlap, parseLocalHost, parseServerHost } from "./hosts.ts";
import { isHttpProtocol } from "./ports.ts";
import { endsTls, serverHasTls, serverNamesOf, passesThrough } from "./servers.ts";
import type { IstioServer } from "./shapes.ts";

/** Gateways against their routes. */

/** The one section of a VirtualService that a server reads. */
export function sectionFor(server: IstioServer): RoutingRule["section"] | undefined {
  const { port, tls } = server;
  if (passesThrough(server)) return "tls";
  if (isHttpProtocol(port.protocol)) return tls?.httpsRedirect ? undefined : "http";
  return port.protocol === "HTTPS" ? "http" : "tcp";
}

/** Those of a Gateway that take these routes. */
export function serversFor(
  routes: AnalyzedObject<"VirtualService">,
  gateway: AnalyzedObject<"Gateway">,
): IstioServer[] {
  const hosts = [...routedHostsOf(routes), ...routes.spec.hosts];
  const admits = ({ namespace, host }: ReturnType<typeof parseServerHost>): boolean =>
    ["*", routes.namespace].includes(namespace === "." ? gateway.namespace : namespace) &&
    hosts.some((each) => overlap(each, host));
  return gateway.spec.servers.filter((server) => server.hosts.map(parseServerHost).some(admits));
}

export function* bindingMistakes(clusterObjects: ClusterObjects): Generator<Diagnosis> {
  for (const routes of clusterObjects.all("VirtualService")) {
    for (const [index, name] of boundGatewaysOf(routes).entries()) {
      const gateway = clusterObjects.gateways.get(name);
      if (!gateway || routes.spec.hosts.length === 0) continue;
      const servers = serversFor(routes, gateway);
      if (servers.length === 0) {
        yield about(routes, `spec.gateways[${index}]`, {
          code: "host-not-on-gateway",
          rival: gateway,
          message: `No server of ${gateway.key} admits ${listed(routes.spec.hosts)} from the namespace ${routes.namespace}, so these routes do nothing there.`,
          fix: "Add the host to a server of the Gateway, or correct it here.",
        });
      }
      const routings = routingsOf(routes).filter((each) => each.gateways.includes(name));
      yield* tlsMismatches(gateway, servers, routings);
    }
  }
}

/** With no `gateways`, routes are for sidecars alone. */
export function* unboundRoutes(clusterObjects: ClusterObjects): Generator<Diagnosis> {
  const all = clusterObjects.all("VirtualService");
  const bound = new Set(all.flatMap(boundGatewaysOf));
  const idle = [...clusterObjects.gateways].flatMap(([name, each]) => (bound.has(name) ? [] : [each]));
  const byHost = indexBy(idle, ({ spec }) =>
    spec.servers.filter(({ tls }) => tls?.mode !== "AUTO_PASSTHROUGH").flatMap(serverNamesOf),
  );
  for (const routes of all.filter(({ spec, isGenerated }) => spec.gateways.length === 0 && !isGenerated)) {
    // The mesh knows such a host, so its routes may well be meant for sidecars.
    const host = routedHostsOf(routes).find(
      (each) => byHost.has(each) && !parseLocalHost(each) && clusterObjects.entriesFor(each).length === 0,
    );
    const rival = byHost.get(host ?? "")?.[0];
    if (!rival) continue;
    yield about(routes, "spec.hosts", {
      code: "route-not-bound",
      rival,
      message: `It names no gateways, so only sidecars get its routes. ${rival.key} serves ${host}, and has no route in this input.`,
      fix: "Add that Gateway to spec.gateways.",
    });
  }
}

function* tlsMismatches(
  rival: AnalyzedObject,
  servers: readonly IstioServer[],
  routings: readonly RoutingRule[],
): Generator<Diagnosis> {
  const isFor = ({ rule: { match } }: RoutingRule, { port: { number } }: IstioServer): boolean =>
    match.length === 0 || match.some(({ port }) => !port || port === number);
  const isRead = (routing: RoutingRule, server: IstioServer): boolean =>
    isFor(routing, server) && sectionFor(server) === routing.section;
  const unread = routings.filter((routing) => !servers.some((server) => isRead(routing, server)));
  for (const server of servers.filter((each) => !routings.some((routing) => isRead(routing, each)))) {
    const wrong = endsTls(server)
      ? "tls"
      : server.tls?.mode === "PASSTHROUGH" && serverHasTls(server)
        ? "http"
        : undefined;
    const routing = unread.find((each) => each.section === wrong && isFor(each, server));
    if (routing?.section === "tls") {
      yield about(routing.owner, routing.field, {
        code: "tls-route-after-termination",
        rival,
        message: `Its \`tls\` routes never match: ${rival.key} has ended TLS by then, and finds no route for what is inside.`,
        fix: `Use \`${sectionFor(server)}\` routes, or set the server's tls.mode to PASSTHROUGH.`,
      });
    } else if (routing) {
      yield about(routing.owner, routing.field, {
        code: "http-route-on-passthrough",
        rival,
        message: `Its \`http\` routes never match: ${rival.key} passes TLS through, and sees no request.`,
        fix: "Use `tls` routes with sniHosts, or end TLS at the server with tls.mode SIMPLE.",
      });
    }
  }
}

export function* strayServerNames(clusterObjects: ClusterObjects): Generator<Diagnosis> {
  for (const { owner, field, rule } of clusterObjects.routings) {
    const hosts = routedHostsOf(owner);
    const stray = rule.match
      .flatMap(({ sniHosts }) => sniHosts)
      .filter((name) => !hosts.some((host) => covers(host, fullHost(name, owner.namespace))));
    if (stray.length === 0) continue;
    yield about(owner, `${field}.match`, {
      code: "sni-outside-hosts",
      message: `It matches the SNI ${listed(stray)}, which is not among its hosts. Istio refuses that.`,
      fix: "Add the name to spec.hosts, or correct sniHosts.",
    });
  }
}
