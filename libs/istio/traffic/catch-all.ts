import { CATCH_ALL_ADDRESS, CATCH_ALL_RELEASE, CLUSTERSET_ZONE, OWN_NAMESPACE } from "#model";
import { istio, type IstioObject } from "../objects/object.ts";

/** For the fleet's suffix, and for the zone of Multi-Cluster Services. */
export const CATCH_ALL_NAMES = ["hopwise-catch-all", "hopwise-catch-all-clusterset"] as const;

/** Without it a sidecar's DNS proxy sends each name that it does not know upstream, and `.global` is a public domain. */
export function renderCatchAll(suffix: string, hasMcs = false): IstioObject[] {
  // An entry with TCP ports may have one host only, and two on one address must differ in their ports.
  const [own, ofMcs] = CATCH_ALL_NAMES;
  return [entryFor(own, suffix, [80, 443]), ...(hasMcs ? [entryFor(ofMcs, CLUSTERSET_ZONE, [9])] : [])];
}

function entryFor(name: string, zone: string, ports: readonly number[]): IstioObject {
  return istio(
    "ServiceEntry",
    { name, namespace: OWN_NAMESPACE, service: CATCH_ALL_RELEASE },
    {
      hosts: [`*.${zone}`],
      addresses: [CATCH_ALL_ADDRESS],
      // A passthrough Gateway for the zone would make an SNI of an internal wildcard, and Envoy would reject its listener.
      location: "MESH_EXTERNAL",
      resolution: "STATIC",
      // With no endpoint, a call to these fails at once. As TCP they bind to the address alone, and take no other call.
      ports: ports.map((number) => ({ name: `tcp-${number}`, number, protocol: "TCP" })),
      exportTo: ["*"],
    },
  );
}
