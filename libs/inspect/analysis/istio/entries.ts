import { groupBy, isRecord } from "#base";
import { isNotUnicast } from "#model";
import { DNS_CAPTURE_VARIABLE } from "#istio";
import type { Diagnosis } from "../diagnosis.ts";
import { about, type AnalyzedObject } from "./analyzed-object.ts";
import type { ClusterObjects } from "./cluster-objects.ts";
import { seenTogether } from "./hosts.ts";

/** ServiceEntries whose calls end up elsewhere. */

function wasGivenAddress({ document }: AnalyzedObject): boolean {
  const { status } = document ?? {};
  return isRecord(status) && Array.isArray(status.addresses) && status.addresses.length > 0;
}

export function* addressMistakes(clusterObjects: ClusterObjects): Generator<Diagnosis> {
  // istiod gives each entry an address, but callers learn it only from their sidecar's DNS.
  const capturesDns = clusterObjects.meshes.some(
    ({ config }) => config.defaultConfig.proxyMetadata[DNS_CAPTURE_VARIABLE] === "true",
  );
  for (const entry of clusterObjects.all("ServiceEntry").filter(({ isGenerated }) => !isGenerated)) {
    const { addresses, ports, resolution } = entry.spec;
    for (const [index, address] of addresses.entries()) {
      if (address === "0.0.0.0" || !isNotUnicast(address)) continue;
      yield about(entry, `spec.addresses[${index}]`, {
        code: "undialable-address",
        message: `${address} is a multicast or broadcast address, to which Linux opens no TCP connection.`,
        fix: "Give another, such as 240.2.0.1.",
      });
    }
    const index = ports.findIndex(({ protocol = "TCP" }) => ["TCP", "MONGO", "MYSQL", "REDIS"].includes(protocol));
    // Hopwise gives a team's entry an address once its group has a cluster.
    const awaitsAddress = !entry.placeOf && resolution !== "NONE";
    if (index < 0 || awaitsAddress || addresses.length > 0 || capturesDns || wasGivenAddress(entry)) continue;
    const outcome =
      resolution === "NONE" ? "is let through, whatever its address" : "goes to this host, whatever its address";
    yield about(entry, `spec.ports[${index}]`, {
      code: "tcp-without-address",
      severity: resolution === "NONE" ? "info" : "warning",
      message: `It has no address, and TCP names no host. Unless sidecars capture DNS, each outside call to port ${ports[index]?.number} ${outcome}.`,
      fix: "Set spec.addresses, or turn on Istio's DNS capture.",
    });
  }
}

export function* entryConflicts(clusterObjects: ClusterObjects): Generator<Diagnosis> {
  const offers = clusterObjects
    .all("ServiceEntry")
    .toSorted((a, b) => Number(b.isGenerated) - Number(a.isGenerated))
    .flatMap((entry) =>
      entry.spec.hosts.flatMap((host) =>
        entry.spec.ports.map(({ number, protocol = "TCP" }, index) => ({ entry, host, number, protocol, index })),
      ),
    );
  for (const same of groupBy(offers, ({ host, number }) => `${host}:${number}`).values()) {
    for (const [position, { entry, host, number, protocol, index }] of same.entries()) {
      const rival = same.find(
        (each, other) =>
          other < position && each.entry !== entry && each.protocol !== protocol && seenTogether(each.entry, entry),
      )?.entry;
      if (!rival || entry.isGenerated) continue;
      yield about(entry, `spec.ports[${index}]`, {
        code: "protocol-conflict",
        rival,
        message: `${rival.key} declares port ${number} of ${host} as something other than ${protocol}, and a proxy goes by only one of the two.`,
        fix: "Declare one protocol for both, or keep them apart with exportTo.",
      });
    }
  }
}
