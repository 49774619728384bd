import { CATCH_ALL_RELEASE, OWN_NAMESPACE } from "#model";
import { istio, type IstioObject } from "../objects/object.ts";

export const CATCH_ALL_NAME = "hopwise-catch-all";

/** No network routes it. It is the last address of any range that has it, so no host is given it. */
const NOWHERE = "240.255.255.255";

/** Without it a sidecar's DNS proxy sends each name that it does not know upstream, and `.global` is a public domain. */
export function renderCatchAll(suffix: string): IstioObject {
  return istio(
    "ServiceEntry",
    { name: CATCH_ALL_NAME, namespace: OWN_NAMESPACE, service: CATCH_ALL_RELEASE },
    {
      hosts: [`*.${suffix}`],
      addresses: [NOWHERE],
      // A passthrough Gateway for the suffix, as Admiral has, would make an SNI of an internal wildcard, and Envoy would reject its listener.
      location: "MESH_EXTERNAL",
      resolution: "STATIC",
      // With no endpoint, a call to these fails at once. As TCP they bind to the address alone, and take no other call.
      ports: [80, 443].map((number) => ({ name: `tcp-${number}`, number, protocol: "TCP" })),
      exportTo: ["*"],
    },
  );
}
