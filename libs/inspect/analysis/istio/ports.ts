import { groupBy, indexBy, listed } from "#base";
import { hostOfGatewayKey, inferProtocol, isGatewayKey, whyNoListener, whyPortIsTaken, type Port } from "#model";
import { serviceOf } from "#istio";
import type { Diagnosis } from "../diagnosis.ts";
import { about, type AnalyzedObject } from "./analyzed-object.ts";
import { hasShape, routedHostsOf, routingsOf, type ClusterObjects } from "./cluster-objects.ts";
import { MESH, seenTogether } from "./hosts.ts";
import { lacksSidecar, tlsAt } from "./mtls.ts";

/** A port's protocol against what is sent to it. */

export const isHttpProtocol = (protocol: string | undefined): boolean => /^(HTTP2?|GRPC(-WEB)?)$/.test(protocol ?? "");

interface OfferedPort {
  readonly owner: AnalyzedObject<"Service"> | AnalyzedObject<"ServiceEntry">;
  readonly host: string;
  readonly field: string;
  readonly number: number;
  /** Absent: Istio looks at each connection's first bytes. */
  readonly protocol: string | undefined;
}

export function declaredProtocol(port: {
  name?: string | undefined;
  appProtocol?: string | undefined;
}): string | undefined {
  const protocol = inferProtocol(port);
  const isDeclared =
    protocol !== "TCP" || /^(tcp|udp|mongo|mysql|redis)(-|$)/i.test(port.appProtocol ?? port.name ?? "");
  return isDeclared ? protocol : undefined;
}

export function isOverTcp({ protocol }: { protocol: string }): boolean {
  return protocol !== "UDP" && protocol !== "SCTP";
}

function offersIn(clusterObjects: ClusterObjects): OfferedPort[] {
  const field = (index: number): string => `spec.ports[${index}]`;
  return [
    ...[...clusterObjects.services].flatMap(([host, owner]) =>
      owner.spec.ports.map((port, index) => {
        return { owner, host, field: field(index), number: port.port, protocol: declaredProtocol(port) };
      }),
    ),
    ...clusterObjects.all("ServiceEntry").flatMap((owner) =>
      owner.spec.hosts.flatMap((host) =>
        owner.spec.ports.map(({ number, protocol }, index) => {
          return { owner, host: host.toLowerCase(), field: field(index), number, protocol };
        }),
      ),
    ),
  ];
}

export function* portMistakes(clusterObjects: ClusterObjects): Generator<Diagnosis> {
  const offers = offersIn(clusterObjects);
  for (const offer of offers) yield* tlsMistakes(clusterObjects, offer);
  for (const offer of offers) yield* reservedPorts(offer);
  const byHost = indexBy(offers, ({ host }) => [host]);
  for (const routes of clusterObjects.all("VirtualService")) {
    const forMesh = routingsOf(routes).filter(({ gateways }) => gateways.includes(MESH));
    if (routes.isGenerated || forMesh.length === 0 || forMesh.some(({ section }) => section !== "http")) continue;
    for (const host of routedHostsOf(routes)) yield* unreadRequests(routes, host, byHost.get(host) ?? []);
  }
}

/** Hopwise's names between gateways, and its ways into an ingress gateway, are meant to take plain HTTP on any port. */
function isInternal({ owner, host }: OfferedPort): boolean {
  const releaseKey = serviceOf({ metadata: { ...owner, labels: {} } });
  const isForGateway = hostOfGatewayKey(releaseKey) !== undefined || isGatewayKey(releaseKey);
  return owner.isGenerated && (isForGateway || /\.hopwise\.(internal|global)$/.test(host));
}

function* tlsMistakes(clusterObjects: ClusterObjects, offer: OfferedPort): Generator<Diagnosis> {
  const { owner, host, field, number, protocol } = offer;
  const audience = { namespace: owner.namespace, spec: owner.shape === "ServiceEntry" ? owner.spec : {} };
  const origins = clusterObjects
    .rulesFor(host)
    .filter((rule) => seenTogether(rule, audience))
    .map((rule) => ({ rule, ...tlsAt(rule.spec.trafficPolicy, "spec.trafficPolicy", number) }))
    .filter(({ mode }) => mode === "SIMPLE" || mode === "MUTUAL");
  if (number === 443 && isHttpProtocol(protocol) && origins.length === 0 && !isInternal(offer)) {
    yield about(owner, field, {
      code: "https-to-http-port",
      message: `Port 443 is declared as ${protocol}, so sidecars read what is sent to it as plain text. An https:// call fails in its handshake.`,
      fix: "Declare the port as HTTPS, unless callers really send plain text to it.",
    });
  }
  if (protocol !== "HTTPS" && protocol !== "TLS") return;
  // Such a route hands the port plain text, which does need the TLS.
  const getsPlainText = clusterObjects.sendings
    .get(host)
    ?.some(
      ({ port, routing: { section, gateways } }) =>
        (port?.number ?? number) === number &&
        (gateways.some((each) => each !== MESH) ? section !== "tls" : section === "http" && port !== undefined),
    );
  for (const origin of getsPlainText ? [] : origins) {
    yield about(origin.rule, origin.field, {
      code: "double-tls",
      // Before a Service there may stand a gateway whose routes are in other files.
      severity: owner.shape === "ServiceEntry" ? "error" : "warning",
      rival: owner,
      message: `It starts TLS toward port ${number}, which ${owner.key} declares as encrypted by the caller already. Calls are encrypted twice, and fail.`,
      fix: `Remove the \`tls\` setting. Or declare the port as HTTP, such as number 80 with targetPort ${number}, and call it with http://.`,
    });
  }
}

function* reservedPorts({ owner, field, number, protocol = "TCP" }: OfferedPort): Generator<Diagnosis> {
  const why = whyNoListener({ number, protocol } as Port);
  // A Service often shows the proxy's own metrics or health to callers that have no sidecar.
  const isProxys =
    hasShape(owner, "Service") &&
    owner.spec.ports.some(
      ({ port, targetPort = port }) =>
        port === number && (whyPortIsTaken(Number(targetPort)) ?? isNaN(Number(targetPort))),
    );
  if (!why || isProxys || owner.isGenerated) return;
  yield about(owner, field, { code: "reserved-port", message: `${why}.`, fix: "Use another port." });
}

/** A sidecar has one filter chain for each port of its pod. */
export function* podPortConflicts(clusterObjects: ClusterObjects): Generator<Diagnosis> {
  const uses = clusterObjects.all("Service").flatMap((service) =>
    clusterObjects.workloadsOf(service).flatMap((workload) =>
      service.spec.ports.flatMap((port, index) => {
        const protocol = declaredProtocol(port);
        const target = containerPortOf(workload, port.targetPort ?? String(port.port));
        if (!isOverTcp(port) || !protocol || lacksSidecar(workload)) return [];
        return [{ service, workload, index, target, isHttp: isHttpProtocol(protocol) }];
      }),
    ),
  );
  for (const [first, ...others] of groupBy(uses, ({ workload, target }) => `${workload.key} ${target}`).values()) {
    const other = others.find(({ isHttp }) => isHttp !== first?.isHttp);
    if (!first || !other) continue;
    yield about(other.service, `spec.ports[${other.index}]`, {
      code: "protocol-conflict",
      rival: first.service,
      message: `It and ${first.service === other.service ? "another of its ports" : first.service.key} lead to port ${other.target} of the same pods, and only one of the two says HTTP. The pods' sidecars go by one for all calls.`,
      fix: "Declare one protocol for both.",
    });
  }
}

/** The name stays where the pod does not list it. */
function containerPortOf({ spec }: AnalyzedObject<"Workload">, target: string): string {
  const named = spec.spec.containers.flatMap(({ ports }) => ports).find(({ name }) => name === target);
  return String(named?.containerPort ?? target);
}

function* unreadRequests(routes: AnalyzedObject, host: string, offers: readonly OfferedPort[]): Generator<Diagnosis> {
  const [first] = offers;
  if (!first || offers.some(({ protocol }) => isHttpProtocol(protocol))) return;
  const undeclared = offers.filter(({ protocol }) => protocol === undefined);
  if (undeclared[0]) {
    yield about(undeclared[0].owner, undeclared[0].field, {
      code: "protocol-undeclared",
      rival: routes,
      message: `No protocol is declared for port ${listed(undeclared.map(({ number }) => String(number)))}, so the HTTP routes of ${routes.key} apply only where Istio detects HTTP by itself.`,
      fix: "Declare it: for a Service, with `appProtocol: http` or a name such as http-web.",
    });
    return;
  }
  yield about(routes, "spec.http", {
    code: "http-route-without-http-port",
    rival: first.owner,
    message: `Its HTTP routes do nothing for ${host}: ${first.owner.key} declares no port as HTTP.`,
    fix: "Declare the port as HTTP, or use `tcp` or `tls` routes.",
  });
}
