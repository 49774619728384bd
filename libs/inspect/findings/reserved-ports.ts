import { finding, whyNoListener, whyPortIsTaken, type Finding } from "#model";
import type { Service } from "#mesh";

/** By port, why calls to it fail. The schema refuses such ports where they are declared: these were discovered, or stored before it did. */
export function reservedPortsOf({ ports, providers }: Service): Map<number, string> {
  return new Map(
    ports.flatMap((port) => {
      const targets = providers.flatMap(({ backing }) =>
        backing && "selector" in backing ? (backing.targetPorts[port.name] ?? []) : [],
      );
      const why = whyNoListener(port) ?? targets.map(whyPortIsTaken).find(Boolean);
      return why ? [[port.number, `Calls to its port ${port.number} fail: ${why}.`]] : [];
    }),
  );
}

export function reservedPortFindings(service: Service): Finding[] {
  const fix = "Give the Service another port, or list only the others in spec.ports.";
  return Array.from(reservedPortsOf(service).values(), (message) =>
    finding("reserved-port", `GlobalService/${service.key}`, message, fix),
  );
}
