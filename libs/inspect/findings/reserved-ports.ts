import { finding, whyNoListener, whyPortIsTaken, type Finding } from "#model";
import type { Service } from "#mesh";

/** The schema refuses such ports where they are declared. These were discovered, or stored before it did. */
export function* reservedPortFindings({ key, ports, providers }: Service): Generator<Finding> {
  for (const port of ports) {
    const targets = providers.flatMap(({ backing }) =>
      backing && "selector" in backing ? (backing.targetPorts[port.name] ?? []) : [],
    );
    const why = whyNoListener(port) ?? targets.map(whyPortIsTaken).find(Boolean);
    if (!why) continue;
    yield finding(
      "reserved-port",
      `GlobalService/${key}`,
      `Calls to its port ${port.number} fail: ${why}.`,
      "Give the Service another port, or list only the others in spec.ports.",
    );
  }
}
