import { Cluster } from "../../../infra/meshlab/cluster.ts";
import { allSettled, startGateway, startLab } from "../../../infra/meshlab/lab.ts";
import { Pod } from "../../../infra/meshlab/pod.ts";
import { butCatchAll } from "../../support/fleets.ts";

/** In the order that gives them the addresses of examples/five-clusters.yaml. */
const NAMES = ["caller", "dmz", "core", "east", "west"];
const STRICT_MTLS = {
  apiVersion: "security.istio.io/v1",
  kind: "PeerAuthentication",
  metadata: { name: "default", namespace: "istio-system" },
  spec: { mtls: { mode: "STRICT" } },
};

export const FIVE_LINKS = { caller: ["dmz"], dmz: ["core"], core: ["east"], east: ["west"], west: ["east"] };
export const CALLER_IDENTITY = "spiffe://caller.example/ns/web/sa/client";
export const HTTP = { host: "reviews.shop.global", port: 80 };
export const TCP = { host: "reviews.shop.global", port: 9000, tcp: true };

export function clusterNamed(name, moreMesh = {}) {
  const mesh = { caCertificates: [{ trustDomains: NAMES.map((each) => `${each}.example`) }], ...moreMesh };
  return new Cluster({
    name,
    number: NAMES.indexOf(name) + 1,
    trustDomain: moreMesh.trustDomain ?? `${name}.example`,
    mesh,
  });
}

/**
 * Starts the clusters that `links` names, each with Istio, strict mTLS and a trust domain of its own, and opens the
 * firewall along the links. `caller` has a client and no gateway; core's load balancer has a host name.
 */
export async function startClusters(links, moreMesh?) {
  const clusters = Object.fromEntries(Object.keys(links).map((name) => [name, clusterNamed(name, moreMesh)]));
  await startLab(Object.values(clusters));
  const pods = await allSettled(
    Object.values(clusters).map(async (cluster) => {
      await cluster.link(...links[cluster.name].map((name) => clusters[name]));
      await cluster.startIstio();
      await cluster.addNamespaces(["shop", "web", "hopwise-system"]);
      await cluster.apply(STRICT_MTLS);
      if (cluster.name === "caller") {
        return Pod.start(cluster, { name: "client", namespace: "web", host: 10, labels: { app: "client" } });
      }
      return startGateway(
        cluster,
        cluster.name === "core" ? { hostname: cluster.gatewayHost } : { ip: cluster.gatewayAddress },
      );
    }),
  );
  const gateways = Object.fromEntries(
    pods.filter(({ name }) => name !== "client").map((pod) => [pod.cluster.name, pod]),
  );
  return { clusters, gateways, client: pods.find(({ name }) => name === "client") };
}

/** A pod of shop/reviews, which answers as `<cluster>/reviews`, and its Service, whose target ports are named. */
export async function startReviews(cluster, account = "reviews") {
  const selector = { app: "reviews" };
  const pod = await Pod.start(cluster, { name: "reviews", namespace: "shop", host: 11, labels: selector, account });
  const ports = [
    { name: "http", port: 80, targetPort: "web" },
    { name: "tcp-raw", port: 9000, targetPort: "raw" },
  ];
  const metadata = { name: "reviews", namespace: "shop" };
  await cluster.apply({ apiVersion: "v1", kind: "Service", metadata, spec: { selector, ports } });
  return pod;
}

/** Without the edge's own marker, which no hub sends. */
export async function ownedObjects(cluster) {
  const kinds = "gateways.networking.istio.io,destinationrules,serviceentries,workloadentries,virtualservices";
  const all = await cluster.list(kinds, "--all-namespaces", "-l", "app.kubernetes.io/managed-by=hopwise");
  return all.filter(({ metadata }) => metadata.name !== "hopwise-marker");
}

/** Without the entry that every cluster has. */
export const routeObjects = async (cluster) => butCatchAll(await ownedObjects(cluster));

/** A Service with its EndpointSlice, which no controller makes here. `ports` maps each name to its port and its pods' port. */
export function serviceObjects(
  name,
  pods,
  selector,
  { ports = { http: [80, 8080], "tcp-raw": [9000, 8081] }, labels = {}, type = "ClusterIP", isReady = true } = {},
) {
  const [{ namespace }] = pods;
  const listed = Object.entries(ports);
  return [
    {
      apiVersion: "v1",
      kind: "Service",
      metadata: { name, namespace, labels },
      spec: { type, selector, ports: listed.map(([each, [port, targetPort]]) => ({ name: each, port, targetPort })) },
    },
    {
      apiVersion: "discovery.k8s.io/v1",
      kind: "EndpointSlice",
      metadata: { name, namespace, labels: { "kubernetes.io/service-name": name } },
      addressType: "IPv4",
      ports: listed.map(([each, [, port]]) => ({ name: each, port })),
      endpoints: pods.map((pod) => ({
        addresses: [pod.address],
        conditions: { ready: isReady },
        targetRef: pod.name && { kind: "Pod", name: pod.name, namespace },
      })),
    },
  ];
}

export const addService = (name, pods, selector, options?) =>
  pods[0].cluster.apply(...serviceObjects(name, pods, selector, options));
