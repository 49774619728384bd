import { derivedMap } from "../fleet/derived.ts";
import { directObjects } from "../fleet/direct-objects.ts";
import { resourcesOf, type Fleet } from "../fleet/fleet.ts";
import type { VipClaim } from "../fleet/vips.ts";
import { completePort } from "../kinds/global-service.ts";
import type { DirectObject } from "../kinds/istio/fields.ts";
import { labelFor, shareHost } from "../schema/hosts.ts";
import type { ReleaseKey } from "../fleet/release-key.ts";
import type { ResourceKey } from "../fleet/resource.ts";

/** Outside hosts with a port whose calls name no host. A sidecar can tell those apart only by the address dialled. */

export interface EntrySpec {
  readonly hosts: readonly string[];
  readonly addresses?: readonly string[];
  readonly ports?: readonly { readonly protocol?: string }[];
  readonly resolution?: string;
}

/** HTTP has a Host header, and TLS its SNI. */
export function namesNoHost({ protocol = "TCP" }: { readonly protocol?: string }): boolean {
  return !/^(HTTP.*|GRPC.*|TLS|UDP)$/i.test(protocol);
}

function hostsOfEntry({ spec }: DirectObject): readonly string[] {
  const { hosts, addresses = [], ports = [], resolution = "NONE" } = spec as unknown as EntrySpec;
  // With NONE a call goes on to the address that was dialled, so that has to be the host's own.
  const isAmbiguous = addresses.length === 0 && resolution !== "NONE" && ports.some(namesNoHost);
  return isAmbiguous ? hosts.filter((host) => !host.includes("*")) : [];
}

/** By the key of an ExternalService or a ServiceEntry. */
export const outsideTcpHostsOf = derivedMap((fleet): ReadonlyMap<ReleaseKey, readonly string[]> => {
  const declared = Array.from(
    resourcesOf(fleet, "ExternalService"),
    ([name, { spec }]): [ResourceKey, readonly string[]] => [
      `ExternalService/${name}`,
      spec.ports.map(completePort).some(namesNoHost) ? spec.hosts : [],
    ],
  );
  const direct = [...directObjects(fleet)]
    .filter(([, { kind }]) => kind === "ServiceEntry")
    .map(([key, entry]): [ResourceKey, readonly string[]] => [key, hostsOfEntry(entry)]);
  return new Map([...declared, ...direct].filter(([, hosts]) => hosts.length > 0));
});

/** Any team may know an outside host, so its address goes under a name that takes the host from nobody. */
function standInFor(key: ReleaseKey, host: string): string {
  return shareHost(`${labelFor(`${host} ${key}`)}.outside`);
}

export function outsideClaimsOf(fleet: Fleet, key: ReleaseKey): VipClaim[] | undefined {
  return outsideTcpHostsOf(fleet)
    .get(key)
    ?.map((host) => ({ service: key, host: standInFor(key, host), fixed: undefined, declared: false }));
}

/** For each of the resource's hosts that needs an address. Undefined: it got none. */
export function outsideAddresses(fleet: Fleet, key: ReleaseKey): Map<string, string | undefined> {
  const hosts = outsideTcpHostsOf(fleet).get(key) ?? [];
  return new Map(hosts.map((host) => [host, fleet.vips.get(standInFor(key, host))?.address]));
}
