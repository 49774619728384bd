import { asReleaseKey, EAST_WEST_PORT, type GatewayPods } from "#model";
import { istio, type IstioObject } from "../objects/object.ts";

export const MARKER_NAME = "hopwise-marker";
/** The one host that a marker has. */
export const MARKER_ANNOTATION = "hopwise.io/marker";

/** A server with no route, which an edge writes after a change. A pod that answers for its host has taken that change. */
export function renderMarker({ namespace, selector }: GatewayPods, host: string): IstioObject {
  const port = { number: EAST_WEST_PORT, name: "https-marker", protocol: "HTTPS" };
  return istio(
    "Gateway",
    { name: MARKER_NAME, namespace, service: asReleaseKey(""), annotations: { [MARKER_ANNOTATION]: host } },
    { selector, servers: [{ port, tls: { mode: "ISTIO_MUTUAL" }, hosts: [`./${host}`] }] },
  );
}
