import { isoTime, sortedUnique } from "#base";
import { whyPortIsTaken } from "#model";
import type { Diagnosis } from "../diagnosis.ts";
import { absenceByName } from "./absence.ts";
import { about, type AnalyzedObject } from "./analyzed-object.ts";
import { hasShape, isEmpty, type ClusterObjects } from "./cluster-objects.ts";
import { endsTls, podPortOf, servicesBefore } from "./servers.ts";
import type { IstioServer } from "./shapes.ts";

/** A Gateway against its pods' Services and Secrets. */

export function* closedPorts(clusterObjects: ClusterObjects): Generator<Diagnosis> {
  for (const gateway of clusterObjects.all("Gateway").filter(({ isGenerated }) => !isGenerated)) {
    const services = servicesBefore(clusterObjects, gateway.spec.selector);
    const podPorts = clusterObjects
      .selected("*", gateway.spec.selector)
      .flatMap(({ owner }) => (hasShape(owner, "Workload") ? owner.spec.spec.containers : []))
      .flatMap(({ ports }) => ports);
    const targets = services
      .flatMap(({ spec }) => spec.ports)
      .map(({ targetPort }) => Number(podPorts.find(({ name }) => name === targetPort)?.containerPort ?? targetPort));
    for (const [index, { port }] of gateway.spec.servers.entries()) {
      const [field, podPort] = [`spec.servers[${index}].port`, podPortOf(services, port.number)];
      const taken = whyPortIsTaken(Number(podPort ?? port.number));
      // An ambient gateway's tunnels do end there.
      if (taken && port.protocol !== "HBONE") {
        const message = `${taken}, so this server gets no listener.`;
        yield about(gateway, field, { code: "reserved-port", message, fix: "Use another port." });
      } else if (services[0] && podPort === undefined && !targets.includes(port.number) && port.number > 0) {
        yield about(gateway, field, {
          code: "port-not-on-service",
          rival: services[0],
          message: `${services[0].key} leads to its pods, but has no port ${port.number}. No call reaches this server that way.`,
          fix: "Add the port to the Service, or use one that it has.",
        });
      }
    }
  }
}

/** A gateway reads Secrets from its pods' namespace, wherever the Gateway is. */
export function* credentialMistakes(clusterObjects: ClusterObjects): Generator<Diagnosis> {
  if (clusterObjects.all("Secret").length === 0) return;
  for (const gateway of clusterObjects.all("Gateway")) {
    const { selector, servers } = gateway.spec;
    const members = isEmpty(selector)
      ? []
      : clusterObjects.selected(gateway.isGenerated ? gateway.namespace : "*", selector);
    const homes = [...members.map(({ owner }) => owner), ...servicesBefore(clusterObjects, selector)];
    const namespaces = sortedUnique(homes.map(({ namespace }) => namespace));
    for (const [index, server] of servers.entries()) {
      const names = endsTls(server) ? [server.tls?.credentialName ?? [], server.tls?.credentialNames ?? []].flat() : [];
      for (const name of names.filter((each) => !each.includes("://"))) {
        const use = { gateway, server, name, field: `spec.servers[${index}].tls` };
        // With the pods unknown, a Secret of that name is judged wherever it is, and is missed where any certificate is.
        const secrets = clusterObjects.all("Secret");
        const holders = secrets.filter((each) => each.name === name);
        const likely = holders.length > 0 ? holders : secrets.filter(({ spec }) => spec.hasCertificate).slice(0, 1);
        for (const namespace of namespaces.length > 0 ? namespaces : likely.map((each) => each.namespace))
          yield* judgeCredential(clusterObjects, use, namespace);
      }
    }
  }
}

interface CredentialUse {
  readonly gateway: AnalyzedObject;
  readonly server: IstioServer;
  readonly name: string;
  readonly field: string;
}

function* judgeCredential(clusterObjects: ClusterObjects, use: CredentialUse, namespace: string): Generator<Diagnosis> {
  const { gateway, server, name, field } = use;
  const secrets = clusterObjects.inNamespace("Secret", namespace);
  const rival = secrets.find((each) => each.name === name);
  if (!rival) {
    const absent = absenceByName(gateway, clusterObjects.all("Secret"), namespace, name);
    if (!absent) return;
    const message = `The input has no Secret ${name} in ${namespace}. Unless the gateway's pods have one in their namespace, handshakes fail.${absent.hint}`;
    const fix = "Create it in the namespace of the pods, or correct credentialName.";
    yield about(gateway, field, { ...absent, code: "unknown-credential", message, fix });
    return;
  }
  const { flaw, expires = Infinity, hasRoots } = rival.spec;
  const findsRoots =
    hasRoots || server.tls?.caCertCredentialName || secrets.some((each) => each.name === `${name}-cacert`);
  const why =
    flaw ??
    (expires < Date.now() ? `its certificate expired at ${isoTime(expires)}` : undefined) ??
    (server.tls?.mode === "MUTUAL" && !findsRoots
      ? `it has no ca.crt to check clients by, nor is there a Secret ${name}-cacert`
      : undefined);
  if (!why) return;
  yield about(gateway, field, {
    code: "bad-credential",
    rival,
    message: `Port ${server.port.number} cannot serve TLS with ${rival.key}: ${why}.`,
    fix: "Put a valid certificate and its key into the Secret, as with kubectl create secret tls.",
  });
}
