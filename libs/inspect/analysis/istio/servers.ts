// How Istio reads a Gateway's servers.
import type { Labels } from "#model";
import { hasLabels } from "#mesh";
import type { AnalyzedObject } from "./analyzed-object.ts";
import { isEmpty, type ClusterObjects } from "./cluster-objects.ts";
import { parseServerHost } from "./hosts.ts";
import type { IstioServer } from "./shapes.ts";

export function serverHasTls({ port }: IstioServer): boolean {
  return port.protocol === "HTTPS" || port.protocol === "TLS";
}

export function passesThrough(server: IstioServer): boolean {
  return serverHasTls(server) && /PASSTHROUGH$/.test(server.tls?.mode ?? "");
}

export function endsTls(server: IstioServer): boolean {
  return serverHasTls(server) && server.tls !== undefined && !passesThrough(server);
}

export function serverNamesOf({ hosts }: IstioServer): string[] {
  return hosts.map((each) => parseServerHost(each).host);
}

/** The Services that lead to pods with these labels. Where no such pod is known, those that ask for the same labels. */
export function servicesBefore(
  clusterObjects: ClusterObjects,
  selector: Labels,
  namespace = "*",
): AnalyzedObject<"Service">[] {
  if (isEmpty(selector)) return [];
  const members = clusterObjects.selected(namespace, selector);
  const services = namespace === "*" ? clusterObjects.all("Service") : clusterObjects.inNamespace("Service", namespace);
  return services.filter((service) =>
    members.length === 0
      ? hasLabels(service.spec.selector, selector)
      : !isEmpty(service.spec.selector) &&
        members.some(
          ({ owner, labels }) => owner.namespace === service.namespace && hasLabels(labels, service.spec.selector),
        ),
  );
}

/** A server's number is a Service's port, and its listener is on that port's target. Absent: no Service has it. */
export function podPortOf(services: readonly AnalyzedObject<"Service">[], number: number): string | undefined {
  const found = services.flatMap(({ spec }) => spec.ports).find((each) => each.port === number);
  return found && (found.targetPort ?? String(number));
}
