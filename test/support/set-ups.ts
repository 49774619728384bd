import { configMap, gatewayService, injector, istio, meshConfig, pod, service } from "./kube/objects.ts";

/** The objects of clusters that Hopwise has yet to take over. */

const env = [{ name: "ISTIO_META_DNS_CAPTURE", value: "true" }];
const withVersion = (object) => ({ apiVersion: "v1", ...object });

/** Istio with a gateway at 192.0.2.N, on a network of the cluster's name. */
export function meshCluster(
  name,
  number,
  objects = [],
  { mesh = {}, network = name, region = undefined, gateway = true } = {},
) {
  const home = {
    kind: "Namespace",
    metadata: { name: "istio-system", labels: network ? { "topology.istio.io/network": network } : {} },
  };
  const node = {
    kind: "Node",
    metadata: { name: "node", labels: region && { "topology.kubernetes.io/region": region } },
  };
  const base = [
    home,
    node,
    meshConfig(mesh),
    injector({ multiCluster: { clusterName: name } }),
    pod("client", "client", { namespace: "web", env }),
  ];
  const front = gateway
    ? gatewayService({}, [{ ip: `192.0.2.${number}` }])
    : service("istiod", {}, { namespace: "istio-system" });
  // As a Deployment's are, pods are named differently in each cluster. A StatefulSet's end in a number.
  const named = (each) =>
    each.kind === "Pod" && !/-\d+$/.test(each.metadata.name)
      ? { ...each, metadata: { ...each.metadata, name: `${each.metadata.name}-${name}` } }
      : each;
  return [...base, front, ...objects].map(named).map(withVersion);
}

export const served = (name, spec = {}, namespace = "shop") => [
  service(name, spec, { namespace }),
  pod(name, name, { namespace, env }),
];

export const CREDENTIAL = "c2VjcmV0LWt1YmVjb25maWc=";

export function remoteSecret(cluster) {
  const data = { [cluster]: CREDENTIAL };
  const annotations = { "kubectl.kubernetes.io/last-applied-configuration": JSON.stringify({ data }) };
  const labels = { "istio/multiCluster": "true" };
  return {
    kind: "Secret",
    metadata: { name: `remote-${cluster}`, namespace: "istio-system", labels, annotations },
    data,
  };
}

export const withMeshNetworks = (objects, networks) =>
  objects.map((each) =>
    each.kind === "ConfigMap" && each.metadata.name === "istio"
      ? withVersion(configMap("istio-system", "istio", { ...each.data, meshNetworks: JSON.stringify({ networks }) }))
      : each,
  );

/** As Admiral's manual has it, in the env `stage`. */
export function identified(app, { namespace = "shop", labels = {}, annotations = {}, kind = "Deployment" } = {}) {
  const metadata = {
    labels: { app, identity: app, ...labels },
    annotations: { "sidecar.istio.io/inject": "true", "admiral.io/env": "stage", ...annotations },
  };
  return {
    apiVersion: kind === "Rollout" ? "argoproj.io/v1alpha1" : "apps/v1",
    kind,
    metadata: { name: app, namespace },
    spec: { selector: { matchLabels: { app } }, template: { metadata, spec: { serviceAccountName: app } } },
  };
}

export const ofAdmiral = (kind, name, spec, metadata = {}) => ({
  apiVersion: "admiral.io/v1alpha1",
  kind,
  metadata: { name, namespace: "admiral", ...metadata },
  spec,
});

export function generatedEntry(host, address, endpoints = [], more = {}) {
  const ports = [{ number: 80, name: "http", protocol: "http" }];
  return istio("ServiceEntry", "admiral-sync", `${host}-se`, {
    hosts: [host],
    addresses: [address],
    ports,
    endpoints,
    ...more,
  });
}
