import { WIRE_SUFFIX, type Labels } from "#model";
import { grpcStatusOf, type StreamedEntry } from "./access-entry.ts";
import { hopKey, wireHostIn, type LoggedDestination, type Directory } from "./directory.ts";
import type { TrafficSide } from "./rows.ts";

/** A proxy's pod, as Kubernetes has it. Nothing here rests on the proxy's own word. */
export interface ProxyPod {
  readonly name: string;
  readonly namespace: string;
  readonly workload: string;
  readonly account: string;
  readonly labels: Labels;
  readonly address: string;
  readonly isGateway: boolean;
}

/** A federated call, at one of the proxies that it passes. */
export interface Sighting {
  readonly side: TrafficSide;
  readonly destination: LoggedDestination;
  readonly hop: string;
  /** The caller's, as a row has them. */
  readonly namespace: string;
  readonly workload: string;
  readonly trustDomain: string;
}

const SPIFFE = /^spiffe:\/\/([\w.-]{1,253})\/ns\/([a-z0-9-]{1,63})\/sa\/([a-z0-9.-]{1,253})$/;
const NOBODY = { namespace: "", workload: "", trustDomain: "" };

/** None for a call that is not federated. Two where a gateway ends a call to its host, and starts one to a service. */
export function sightingsOf(entry: StreamedEntry, pod: ProxyPod, directory: Directory, ownCluster: string): Sighting[] {
  if (entry.isInterim) return [];
  const { destinations, hops } = directory;
  // Istio ends the name under which a cluster is logged with a semicolon.
  const cluster = entry.cluster.endsWith(";") ? entry.cluster.slice(0, -1) : entry.cluster;
  const { address, port } = entry.upstream;
  const hopTo = ({ local }: LoggedDestination): string =>
    hops.get(hopKey(address, port)) ?? (address && local ? ownCluster : "");

  if (cluster.startsWith("outbound_.")) {
    const destination = pod.isGateway ? destinations.get(wireHostIn(cluster)) : undefined;
    return destination ? [{ side: "gateway", destination, hop: hopTo(destination), ...NOBODY }] : [];
  }
  const asked = entry.sni.endsWith(WIRE_SUFFIX) ? destinations.get(wireHostIn(entry.sni)) : undefined;
  const called = cluster.startsWith("outbound|")
    ? destinations.get(cluster.slice(cluster.lastIndexOf("|") + 1))
    : undefined;
  if (called && pod.isGateway && asked?.service === called.service)
    return [{ side: "gateway", destination: called, hop: hopTo(called), ...NOBODY }];

  const sightings: Sighting[] = [];
  if (called) {
    const { namespace, workload } = pod;
    const hop = hopTo(called);
    sightings.push({ side: "caller", destination: called, hop, namespace, workload, trustDomain: "" });
  }
  // A probe of the route shows no certificate, and is no call.
  const caller = asked?.local && (asked.local.namespace ?? pod.namespace) === pod.namespace && SPIFFE.exec(entry.peer);
  if (caller) {
    const [, trustDomain = "", namespace = "", workload = ""] = caller;
    sightings.push({ side: "provider", destination: asked, hop: "", namespace, workload, trustDomain });
  }
  return sightings;
}

/** Unknown, deadline exceeded, unimplemented, internal, unavailable and data loss. */
const GRPC_SERVER_ERRORS = new Set<string | undefined>(["2", "4", "12", "13", "14", "15"]);
const FAILED_CONNECTION = new Set(["UH", "UF", "UO", "URX", "NR", "NC", "DF"]);

export function isFailedCall(entry: StreamedEntry): boolean {
  if (!entry.isHttp) return entry.flags.some((flag) => FAILED_CONNECTION.has(flag));
  return entry.status === 0 || entry.status >= 500 || GRPC_SERVER_ERRORS.has(grpcStatusOf(entry));
}
