import { isIP } from "node:net";
import { parseRange, quoted } from "#base";
import type { AnalyzedObject } from "../analyzed-object.ts";
import { isHttpProtocol } from "../ports.ts";
import { ofHost, ofProtocol, ofWord, repeatIn, type Refusals } from "./fields.ts";

export function* ofEntry({ spec }: AnalyzedObject<"ServiceEntry">): Refusals {
  const { hosts, addresses, ports, endpoints, resolution, workloadSelector } = spec;
  const isByDns = resolution.startsWith("DNS");
  if (hosts.length === 0) yield ["spec.hosts", "it has none", "Add a host."];
  for (const [index, host] of hosts.entries()) {
    const field = `spec.hosts[${index}]`;
    yield* ofHost(field, host);
    if (host === "*" || isIP(host))
      yield [field, `${quoted(host)} is not a host name`, "Give a name. An address goes in spec.addresses."];
    else if (host.startsWith("*") && isByDns && endpoints.length === 0 && !workloadSelector)
      yield [field, "DNS cannot resolve a wildcard", "Use resolution NONE, or give endpoints."];
  }
  for (const [index, address] of addresses.entries())
    if (!parseRange(address) || (isByDns && !/^[^/]*(\/(32|128))?$/.test(address)))
      yield [
        `spec.addresses[${index}]`,
        `${quoted(address)} is not an address${isByDns ? "" : " or a range"}`,
        "Correct it.",
      ];
  for (const [index, port] of ports.entries()) yield* ofProtocol(`spec.ports[${index}]`, port.protocol);
  for (const key of ["number", "name"] as const) {
    const repeat = repeatIn(ports.map((port) => port[key]));
    if (repeat >= 0) yield [`spec.ports[${repeat}].${key}`, "another port has it too", "Change one of the two."];
  }
  if (endpoints.length > 0 && workloadSelector)
    yield ["spec.endpoints", "they stand beside workloadSelector", "Keep one of the two."];
  if (endpoints.length > 0 && resolution === "NONE")
    yield ["spec.endpoints", "resolution NONE takes none", "Use STATIC or DNS."];
  if (endpoints.length > 1 && resolution === "DNS_ROUND_ROBIN")
    yield ["spec.endpoints", "DNS_ROUND_ROBIN takes only one", "Use DNS."];
  const named = endpoints.findIndex(({ address }) => address && !isIP(address) && !/^unix:|[${<]/.test(address));
  if (named >= 0 && resolution === "STATIC")
    yield [`spec.endpoints[${named}].address`, "STATIC takes only IP addresses", "Use resolution DNS."];
  const hasTcp = ports.some(
    ({ protocol = "TCP" }) => !isHttpProtocol(protocol) && !["HTTPS", "TLS", "HTTP_PROXY"].includes(protocol),
  );
  if (hosts.length > 1 && hasTcp && resolution !== "NONE")
    yield ["spec.hosts", "a TCP port cannot tell several apart", "Give each host its own entry."];
}

export function* ofSidecar({ spec: { egress } }: AnalyzedObject<"Sidecar">): Refusals {
  for (const [index, { port, hosts, captureMode }] of egress.entries()) {
    const field = `spec.egress[${index}]`;
    yield* ofWord(`${field}.captureMode`, captureMode, "DEFAULT IPTABLES NONE");
    if (!port && index < egress.length - 1)
      yield [field, "only the last listener may have no port", "Merge them, or put it last."];
    for (const [at, host] of hosts.entries())
      if (!host.includes("/"))
        yield [`${field}.hosts[${at}]`, `${quoted(host)} has no namespace`, `Write NAMESPACE/${host}, or */${host}.`];
  }
}

const PATCHED =
  "LISTENER LISTENER_FILTER FILTER_CHAIN NETWORK_FILTER HTTP_FILTER ROUTE_CONFIGURATION VIRTUAL_HOST HTTP_ROUTE CLUSTER EXTENSION_CONFIG BOOTSTRAP";
const OPERATIONS = "MERGE ADD REMOVE INSERT_BEFORE INSERT_AFTER INSERT_FIRST REPLACE MERGE_AND_REPLACE_LIST";

export function* ofFilter({ spec }: AnalyzedObject<"EnvoyFilter">): Refusals {
  for (const [index, { applyTo, patch }] of spec.configPatches.entries()) {
    yield* ofWord(`spec.configPatches[${index}].applyTo`, applyTo, PATCHED);
    yield* ofWord(`spec.configPatches[${index}].patch.operation`, patch.operation, OPERATIONS);
  }
}
