export const ADMIRAL_HOST = "stage.reviews.global";
export const SYNC_NAMESPACE = "admiral-sync";
export const ADMIRAL_ADDRESS = "240.0.10.1";

const istio = (kind, namespace, name, spec) => ({
  apiVersion: "networking.istio.io/v1",
  kind,
  metadata: { name, namespace, annotations: { "app.kubernetes.io/created-by": "admiral" } },
  spec,
});

/** Admiral's controller does not run here, so its kinds need no schema. */
export const admiralKinds = Object.entries({
  Dependency: "dependencies",
  GlobalTrafficPolicy: "globaltrafficpolicies",
}).map(([kind, plural]) => ({
  apiVersion: "apiextensions.k8s.io/v1",
  kind: "CustomResourceDefinition",
  metadata: { name: `${plural}.admiral.io` },
  spec: {
    group: "admiral.io",
    scope: "Namespaced",
    names: { kind, plural },
    versions: [
      {
        name: "v1alpha1",
        served: true,
        storage: true,
        schema: { openAPIV3Schema: { type: "object", "x-kubernetes-preserve-unknown-fields": true } },
      },
    ],
  },
}));

export function admiralDeployment(namespace, app) {
  const annotations = { "sidecar.istio.io/inject": "true", "admiral.io/env": "stage" };
  const spec = { serviceAccountName: app, containers: [{ name: "app", image: "none" }] };
  return {
    apiVersion: "apps/v1",
    kind: "Deployment",
    metadata: { name: app, namespace },
    spec: {
      selector: { matchLabels: { app } },
      template: { metadata: { labels: { app, identity: app }, annotations }, spec },
    },
  };
}

export const admiralGateway = istio("Gateway", "istio-system", "istio-multicluster-ingressgateway", {
  selector: { istio: "eastwestgateway" },
  servers: [
    { port: { number: 15443, name: "tls", protocol: "TLS" }, tls: { mode: "AUTO_PASSTHROUGH" }, hosts: ["*.global"] },
  ],
});

/** What Admiral generates for a host in one cluster. It offers only port 80, and 9000 is added for calls that nothing retries. */
export function generatedFor(pod, ...others) {
  const endpoints = [
    // With no kube-proxy, the pod's address stands for the Service's name.
    ...(pod ? [{ address: pod.address, ports: { http: 8080, tcp: 8081 } }] : []),
    ...others.map(({ gatewayAddress }) => ({ address: gatewayAddress, ports: { http: 15443, tcp: 15443 } })),
  ];
  return [
    istio("DestinationRule", SYNC_NAMESPACE, `${ADMIRAL_HOST}-default-dr`, {
      host: ADMIRAL_HOST,
      trafficPolicy: { tls: { mode: "ISTIO_MUTUAL" } },
    }),
    istio("ServiceEntry", SYNC_NAMESPACE, `${ADMIRAL_HOST}-se`, {
      hosts: [ADMIRAL_HOST],
      addresses: [ADMIRAL_ADDRESS],
      location: "MESH_INTERNAL",
      resolution: "DNS",
      ports: [
        { number: 80, name: "http", protocol: "http" },
        { number: 9000, name: "tcp", protocol: "tcp" },
      ],
      endpoints: endpoints.map((each) => ({ ...each, labels: { "security.istio.io/tlsMode": "istio" } })),
    }),
  ];
}
