import { canonicalIp } from "#base";
import { EAST_WEST_PORT, hostOfGatewayKey, SHARE_SUFFIX, WIRE_SUFFIX, type ReleaseKey } from "#model";
import { groupIn, isForSharedService, isMember, serviceOf, type IstioObject } from "#istio";
import type { DnsAnswers } from "../apply/resolve.ts";
import { hopKey, wireHostIn, type LoggedDestination, type Directory } from "./directory.ts";

interface Spec {
  readonly host?: string;
  readonly hosts?: readonly string[];
  readonly workloadSelector?: object;
  readonly endpoints?: readonly object[];
  readonly trafficPolicy?: { readonly portLevelSettings?: readonly { readonly tls?: { readonly sni?: string } }[] };
  readonly address?: string;
  readonly ports?: Readonly<Record<string, number>>;
}

function targetOf(service: ReleaseKey, wireHost: string): string {
  const target = wireHost.slice(0, -WIRE_SUFFIX.length - 1);
  return hostOfGatewayKey(service) === undefined ? target : target.replace(/\.\d+\.port$/, "");
}

/** Of the objects as the hub sent them, where a group's members still have their clusters' names. */
export function directoryOf(objects: readonly IstioObject[], answers: DnsAnswers): Directory {
  const hops = new Map<string, string>();
  const named = new Map<string, Pick<LoggedDestination, "service" | "target">>();
  const locals = new Map<string, LoggedDestination["local"]>();
  const hosts = new Map<ReleaseKey, string>();
  const wires: [wire: string, host: string][] = [];
  for (const object of objects.filter(isForSharedService)) {
    const [{ name, namespace }, spec, service] = [object.metadata, object.spec as Spec, serviceOf(object)];
    if (isMember(object)) {
      const { address = "", ports } = spec;
      for (const each of answers.get(address) ?? [address])
        for (const port of ports ? Object.values(ports) : [EAST_WEST_PORT])
          hops.set(hopKey(canonicalIp(each) ?? each, port), name.split(".")[1] ?? "");
    } else if (object.kind === "DestinationRule" && name.startsWith("call.") && spec.host) {
      if (!spec.host.endsWith(SHARE_SUFFIX) && !hosts.has(service)) hosts.set(service, spec.host);
      for (const { tls } of spec.trafficPolicy?.portLevelSettings ?? []) {
        const wire = wireHostIn(tls?.sni ?? "");
        named.set(spec.host, { service, target: targetOf(service, wire) });
        named.set(wire, { service, target: targetOf(service, wire) });
        wires.push([wire, spec.host]);
      }
    } else if (object.kind === "ServiceEntry" && /^(wire|pods)\./.test(name)) {
      const host = spec.hosts?.[0] ?? "";
      if (name.startsWith("wire.")) named.set(host, { service, target: targetOf(service, host) });
      if (spec.endpoints) locals.set(host, {});
      else if (spec.workloadSelector && groupIn(object) === undefined) locals.set(host, { namespace });
    }
  }
  // A caller sends the wire host to its own cluster's pods too.
  for (const [wire, host] of wires) if (!locals.has(wire) && locals.has(host)) locals.set(wire, locals.get(host));
  const destinations = Array.from(named, ([name, each]): [string, LoggedDestination] => {
    const isOwnName = !name.endsWith(SHARE_SUFFIX) && !name.endsWith(WIRE_SUFFIX);
    return [name, { ...each, host: isOwnName ? name : hosts.get(each.service), local: locals.get(name) }];
  });
  return { destinations: new Map(destinations), hops };
}
