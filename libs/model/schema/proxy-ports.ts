import { mistake, portNumber } from "./fields.ts";
import { isHttp, type Port } from "./ports.ts";

/** What Istio's proxy keeps for itself in every pod. */
const PROXY_PORTS: ReadonlyMap<number, string> = new Map([
  [15000, "Envoy's admin page"],
  [15001, "outbound calls"],
  [15004, "debugging"],
  [15006, "inbound calls"],
  [15008, "tunnels"],
  [15020, "merged metrics"],
  [15021, "health checks"],
  [15053, "DNS"],
  [15090, "Envoy's metrics"],
]);

/** An HTTP port is one listener for all addresses, and on these a sidecar already has one. Other ports listen on the VIP. */
const WILDCARD_LISTENERS = [15001, 15006, 15021, 15090];

/** Why nothing beside a proxy can listen there. */
export function whyPortIsTaken(number: number): string | undefined {
  const use = PROXY_PORTS.get(number);
  return use && `Istio's proxy keeps port ${number} for ${use}`;
}

/** Why callers' sidecars would leave the port out. */
export function whyNoListener(port: Pick<Port, "number" | "protocol">): string | undefined {
  return isHttp(port) && WILDCARD_LISTENERS.includes(port.number)
    ? `${whyPortIsTaken(port.number)}, so callers get no ${port.protocol} listener on it`
    : undefined;
}

/** Of a workload that has a sidecar, or of a gateway. */
export const portBesideProxy = portNumber.refine((number) => !PROXY_PORTS.has(number), {
  error: ({ input }) => mistake(whyPortIsTaken(Number(input)) ?? "", "Choose another port."),
});
