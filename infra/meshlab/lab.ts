import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { makeRoot } from "./certificates.ts";
import type { Cluster } from "./cluster.ts";
import { clearRunFolder, OUTER, RUN, start } from "./machine.ts";
import { startNetwork } from "./network.ts";
import { Pod } from "./pod.ts";

const GATEWAY_LABELS = { istio: "eastwestgateway" };

/** Starts what the clusters share, then their API servers. It first takes down what an earlier run has left. */
export async function startLab(clusters: readonly Cluster[]): Promise<void> {
  if (process.getuid?.() !== 0) throw new Error("The mesh lab makes network namespaces, so it must run as root.");
  await clearRunFolder();
  await startNetwork();
  start(OUTER, "etcd", ["etcd", "--data-dir", join(RUN, "etcd")]);
  writeFileSync(join(RUN, "tokens.csv"), "admin,admin,1,system:masters\n");
  await makeRoot();
  await allSettled(clusters.map((cluster) => cluster.create()));
}

/** Starts the east-west gateway as Istio's multi-cluster guide sets it up, behind a load balancer at `ingress`. */
export async function startGateway(cluster: Cluster, ingress: { ip: string } | { hostname: string }): Promise<Pod> {
  const [name, namespace] = ["eastwest", "istio-system"];
  const pod = await Pod.start(cluster, { name, namespace, host: 2, labels: GATEWAY_LABELS, role: "router" });
  const port = { number: 15443, name: "tls", protocol: "TLS" };
  await cluster.apply(
    {
      apiVersion: "v1",
      kind: "Service",
      metadata: { name, namespace, labels: GATEWAY_LABELS },
      spec: { type: "LoadBalancer", selector: GATEWAY_LABELS, ports: [{ name: "tls", port: 15443 }] },
    },
    {
      apiVersion: "discovery.k8s.io/v1",
      kind: "EndpointSlice",
      metadata: { name, namespace, labels: { "kubernetes.io/service-name": name } },
      addressType: "IPv4",
      ports: [{ name: "tls", port: 15443 }],
      endpoints: [
        { addresses: [pod.address], conditions: { ready: true }, targetRef: { kind: "Pod", name, namespace } },
      ],
    },
    {
      apiVersion: "networking.istio.io/v1",
      kind: "Gateway",
      metadata: { name: "cross-network-gateway", namespace },
      spec: { selector: GATEWAY_LABELS, servers: [{ port, tls: { mode: "AUTO_PASSTHROUGH" }, hosts: ["*.local"] }] },
    },
  );
  await cluster.patchStatus("service", namespace, name, { loadBalancer: { ingress: [ingress] } });
  return pod;
}

/** Like Promise.all, but it fails only once all have ended, so that nothing starts after the lab is taken down. */
export async function allSettled<T extends readonly unknown[] | []>(
  work: T,
): Promise<{ -readonly [K in keyof T]: Awaited<T[K]> }> {
  await Promise.allSettled(work);
  return Promise.all(work);
}
