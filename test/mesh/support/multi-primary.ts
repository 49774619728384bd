import { readFileSync } from "node:fs";

/** Istio's own way: the caller's istiod watches each provider's API server, and finds its gateway by the network's label. */
export async function watchAsMultiPrimary(caller, providers) {
  for (const provider of providers) {
    const network = `topology.istio.io/network=${provider.name}`;
    await provider.kubectl("-n", "istio-system", "label", "service", "-l", "istio=eastwestgateway", network);
    const config = JSON.parse(readFileSync(provider.kubeconfig, "utf8"));
    const [{ cluster }] = config.clusters;
    cluster["certificate-authority-data"] = readFileSync(cluster["certificate-authority"]).toString("base64");
    delete cluster["certificate-authority"];
    await caller.apply({
      apiVersion: "v1",
      kind: "Secret",
      metadata: { name: provider.name, namespace: "istio-system", labels: { "istio/multiCluster": "true" } },
      stringData: { [provider.name]: JSON.stringify(config) },
    });
  }
}
