import { isIP } from "node:net";
import { groupBy, listed } from "#base";
import type { Labels } from "#model";
import { hasLabels } from "#mesh";
import type { Diagnosis } from "../diagnosis.ts";
import { about, type AnalyzedObject } from "./analyzed-object.ts";
import type { ClusterObjects } from "./cluster-objects.ts";
import { overlap, parseServerHost } from "./hosts.ts";
import { isHttpProtocol } from "./ports.ts";
import { endsTls, serverHasTls, serverNamesOf, podPortOf, servicesBefore } from "./servers.ts";
import type { IstioServer } from "./shapes.ts";

/** The servers that Istio merges into one listener, against each other. */

interface Listening {
  readonly gateway: AnalyzedObject<"Gateway">;
  readonly server: IstioServer;
  readonly field: string;
}

/** Pods that some Gateway selects. A team's gateway pods are in the namespace of its resource. */
interface GatewayPods {
  readonly labels: Labels;
  readonly namespace: string | undefined;
}

/** The servers that share a port of the same pods. Pods that one selector picks are also picked by each part of it. */
function listenersIn(clusterObjects: ClusterObjects): Listening[][] {
  // Of two, the one that somebody wrote is the one to mend.
  const gateways = clusterObjects.all("Gateway").toSorted((a, b) => Number(b.isGenerated) - Number(a.isGenerated));
  const podsOf = ({ spec, namespace, isGenerated }: AnalyzedObject<"Gateway">): GatewayPods => ({
    labels: spec.selector,
    namespace: isGenerated ? namespace : undefined,
  });
  const keyOf = ({ labels, namespace }: GatewayPods): string =>
    JSON.stringify([Object.entries(labels).sort(), namespace]);
  const selectors = [...groupBy(gateways.map(podsOf), keyOf).values()].flatMap((same) => same.slice(0, 1));
  const known = selectors
    .flatMap(({ labels, namespace = "*" }) => clusterObjects.selected(namespace, labels))
    .map(({ labels, owner: { namespace } }) => ({ labels, namespace }));
  const places = new Map([...selectors, ...known].map((pods) => [keyOf(pods), pods]));
  return [...places.values()].flatMap(({ labels, namespace }) => {
    const services = servicesBefore(clusterObjects, labels, namespace);
    const servers = gateways
      .filter((each) => (!each.isGenerated || each.namespace === namespace) && hasLabels(labels, each.spec.selector))
      .flatMap((gateway) =>
        gateway.spec.servers.map((server, i) => ({ gateway, server, field: `spec.servers[${i}]` })),
      );
    const addressOf = ({ server: { bind = "0.0.0.0", port } }: Listening): string =>
      `${bind} ${podPortOf(services, port.number) ?? port.number}`;
    return [...groupBy(servers, addressOf).values()];
  });
}

function otherThan({ gateway }: Listening, rival: AnalyzedObject): string {
  return rival.key === gateway.key ? "another of its servers" : rival.key;
}

export function* listenerMistakes(clusterObjects: ClusterObjects): Generator<Diagnosis> {
  for (const listener of listenersIn(clusterObjects)) {
    const withTls = listener.filter(({ server }) => serverHasTls(server));
    yield* protocolConflicts(listener);
    yield* repeatedHosts(listener.filter(({ server }) => isHttpProtocol(server.port.protocol)));
    yield* passthroughOverlaps(withTls);
    yield* tlsConflicts(withTls);
    if (withTls.some(({ server }) => serverNamesOf(server).includes("*"))) continue;
    for (const each of withTls) yield* needsOfSni(clusterObjects, each);
  }
}

/** A port tells servers apart by SNI, or by the Host header. Plain TCP has neither. */
function* protocolConflicts([first, ...others]: readonly Listening[]): Generator<Diagnosis> {
  if (!first) return;
  const { gateway: rival, server: theirs } = first;
  for (const each of others) {
    const mine = each.server;
    if ([mine, theirs].every(serverHasTls) || [mine, theirs].every(({ port }) => isHttpProtocol(port.protocol)))
      continue;
    yield about(each.gateway, `${each.field}.port`, {
      code: "port-conflict",
      rival,
      message: `Its ${mine.port.protocol} server cannot share port ${mine.port.number} of the same pods with ${otherThan(each, rival)}, whatever their hosts. Only one of the two takes calls.`,
      fix: "Give one another port. Only HTTP servers can share one, or else only HTTPS and TLS servers.",
    });
  }
}

function* repeatedHosts(listener: readonly Listening[]): Generator<Diagnosis> {
  const byHost = new Map<string, Listening>();
  for (const each of listener) {
    const { gateway, server, field } = each;
    const hosts = server.hosts.map((host) => host.replace(/^\*\//, "").replace(/^\.\//, `${gateway.namespace}/`));
    const taken = hosts.find((host) => byHost.has(host));
    const earlier = byHost.get(taken ?? "");
    for (const host of hosts) if (!byHost.has(host)) byHost.set(host, each);
    if (!earlier || (gateway.isGenerated && earlier.gateway.isGenerated)) continue;
    const redirects = [server, earlier.server].filter(({ tls }) => tls?.httpsRedirect).length;
    // Many teams each have a Gateway for all hosts, and bind routes for hosts of their own.
    if (redirects === 0 && (taken === "*" || earlier.gateway === gateway)) continue;
    const outcome = [
      "Istio merges the routes of both, in no order that you can set",
      "One of the two redirects to HTTPS, and that then holds for both",
      "Istio leaves one of the two servers out, with all its hosts",
    ][redirects];
    yield about(gateway, `${field}.hosts`, {
      code: "host-on-two-servers",
      rival: earlier.gateway,
      message: `On port ${server.port.number} of the same pods, ${otherThan(each, earlier.gateway)} also serves ${taken}. ${outcome}.`,
      fix: "Keep the host in one server, and bind all its routes to that Gateway.",
    });
  }
}

/** Each gets a filter chain for every service under its hosts, and Envoy takes no two with one SNI. */
function* passthroughOverlaps(listener: readonly Listening[]): Generator<Diagnosis> {
  const automatic = listener.filter(({ server }) => server.tls?.mode === "AUTO_PASSTHROUGH");
  for (const [index, each] of automatic.entries()) {
    const names = serverNamesOf(each.server);
    const earlier = automatic.slice(0, index).find(({ server }) => {
      const theirs = serverNamesOf(server);
      return !theirs.some((name) => names.includes(name)) && theirs.some((a) => names.some((b) => overlap(a, b)));
    });
    if (!earlier) continue;
    yield about(each.gateway, `${each.field}.hosts`, {
      code: "passthrough-overlap",
      rival: earlier.gateway,
      message: `Its AUTO_PASSTHROUGH hosts ${listed(names)} overlap those of ${otherThan(each, earlier.gateway)} on port ${each.server.port.number} of the same pods. Once a service falls under both, Envoy rejects the whole listener.`,
      fix: "Keep only the wider of the two, or narrow it until no host falls under both.",
    });
  }
}

function certificateOf(server: IstioServer): string | undefined {
  const isForBrowsers = endsTls(server) && server.port.protocol === "HTTPS" && server.tls?.mode !== "ISTIO_MUTUAL";
  return isForBrowsers ? (server.tls?.credentialName ?? server.tls?.serverCertificate) : undefined;
}

/** A PASSTHROUGH server takes only the SNIs of its routes, so one host may be open to each namespace apart. */
function claimsOf({ gateway, server }: Listening): { name: string; claim: string }[] {
  return server.hosts.map(parseServerHost).map(({ namespace, host }) => {
    const isScoped = server.tls?.mode === "PASSTHROUGH" && namespace !== "*" && host.startsWith("*");
    return { name: host, claim: isScoped ? `${namespace === "." ? gateway.namespace : namespace}/${host}` : host };
  });
}

function* tlsConflicts(listener: readonly Listening[]): Generator<Diagnosis> {
  const [byClaim, byCertificate] = [new Map<string, AnalyzedObject>(), new Map<string, AnalyzedObject>()];
  for (const each of listener) {
    const { gateway, server, field } = each;
    const [claims, certificate] = [claimsOf(each), certificateOf(server)];
    const taken = claims.find(({ claim }) => byClaim.has(claim));
    const rival = taken ? byClaim.get(taken.claim) : byCertificate.get(certificate ?? "");
    if (rival && taken) {
      yield about(gateway, `${field}.hosts`, {
        code: "host-conflict",
        rival,
        message: `On port ${server.port.number} of the same pods, ${otherThan(each, rival)} also takes TLS for ${taken.name}. Istio uses only one of the two.`,
        fix: "Keep the host in one server.",
      });
    } else if (rival) {
      yield about(gateway, `${field}.tls`, {
        code: "shared-certificate",
        rival,
        message: `Its server for ${listed(serverNamesOf(server))} has the certificate ${certificate}, and so has ${otherThan(each, rival)} on the same pods and port. A browser reuses one HTTP/2 connection for both, and gets 404 from the second.`,
        fix: gateway.isGenerated
          ? "Give each hostname a certificate that covers no other."
          : "Serve these hosts from one server, such as with a wildcard, and bind each VirtualService to it. Or give each its own certificate.",
      });
    }
    for (const { claim } of claims) if (!byClaim.has(claim)) byClaim.set(claim, gateway);
    if (certificate && !byCertificate.has(certificate)) byCertificate.set(certificate, gateway);
  }
}

const AWS = "service.beta.kubernetes.io/aws-load-balancer-";

/** The Service of a load balancer that ends TLS, and starts it anew toward the gateway. */
function reencrypterOf(clusterObjects: ClusterObjects, { gateway, server }: Listening): AnalyzedObject | undefined {
  return clusterObjects.all("Service").find(({ annotations, spec }) => {
    const tlsPorts = (annotations[`${AWS}ssl-ports`] ?? "*").split(/\s*,\s*/);
    const port = spec.ports.find((each) => [String(each.port), each.targetPort].includes(String(server.port.number)));
    return (
      `${AWS}ssl-cert` in annotations &&
      Object.keys(gateway.spec.selector).length > 0 &&
      hasLabels(spec.selector, gateway.spec.selector) &&
      port !== undefined &&
      tlsPorts.some((each) => ["*", String(port.port), port.name].includes(each))
    );
  });
}

function* needsOfSni(clusterObjects: ClusterObjects, listening: Listening): Generator<Diagnosis> {
  const { gateway, server, field } = listening;
  if (!endsTls(server) || server.tls?.mode === "ISTIO_MUTUAL") return;
  const names = serverNamesOf(server);
  const addresses = names.filter((name) => isIP(name) !== 0);
  const rival = reencrypterOf(clusterObjects, listening);
  const cause = rival
    ? `The load balancer of ${rival.key} ends TLS first, and passes no SNI on.`
    : addresses.length > 0
      ? `No client sends an address such as ${addresses[0]} as SNI.`
      : undefined;
  if (!cause && gateway.isGenerated) return;
  yield about(gateway, `${field}.hosts`, {
    code: "sni-required",
    severity: cause ? "warning" : "info",
    rival,
    message: `Port ${server.port.number} takes only connections whose SNI is ${listed(names)}. ${cause ?? "A client that dials an address sends none, even with a Host header, and nor do most load balancers that end TLS."}`,
    fix: 'Call it by name, as with curl --resolve, and let a load balancer pass TLS through. Or set the hosts to "*".',
  });
}
