import { join } from "node:path";
import { makeIstioCa } from "../meshlab/certificates.ts";
import { ISTIO } from "../meshlab/machine.ts";
import type { Node } from "./node.ts";

/** Istio by its own charts, as its guide to several networks has it. */
export class Istio {
  readonly #node: Node;
  readonly #namespace: string;

  constructor(node: Node, namespace = "istio-system") {
    this.#node = node;
    this.#namespace = namespace;
  }

  /** The CRDs, and a CA under the lab's root. */
  async installBase(values: object = {}): Promise<void> {
    const [node, name] = [this.#node, this.#namespace];
    const labels = { "topology.istio.io/network": node.name };
    await node.apply({ apiVersion: "v1", kind: "Namespace", metadata: { name, labels } });
    await makeIstioCa(join(node.home, "cacerts"), node.name);
    await node.kubectl("-n", name, "create", "secret", "generic", "cacerts", "--from-file", join(node.home, "cacerts"));
    await this.#install("istio-base", "base", { global: { istioNamespace: name }, ...values });
  }

  async installIstiod({ release = "istiod", env = {}, meshConfig = {}, ...values }: IstiodValues = {}): Promise<void> {
    const { name, domain } = this.#node;
    const resources = { requests: { cpu: "10m", memory: "64Mi" } };
    await this.#install(release, "istio-control/istio-discovery", {
      autoscaleEnabled: false,
      resources,
      global: {
        hub: "localhost",
        tag: "latest",
        imagePullPolicy: "Never",
        istioNamespace: this.#namespace,
        meshID: "mesh",
        network: name,
        multiCluster: { clusterName: name },
        proxy: { clusterDomain: domain, resources },
      },
      // Upstream Envoy lacks the filters that Istio's own build adds.
      env: { PILOT_ENABLE_ALPN_FILTER: "false", PILOT_ENABLE_METADATA_EXCHANGE: "false", ...env },
      telemetry: { enabled: false },
      meshConfig: {
        accessLogFile: "/dev/stdout",
        defaultConfig: { proxyMetadata: { ISTIO_META_DNS_CAPTURE: "true" } },
        ...meshConfig,
      },
      ...values,
    });
  }

  /** The release's name becomes the label istio=eastwestgateway. */
  async installGateway(values: object = {}): Promise<void> {
    await this.#install("istio-eastwestgateway", "gateway", {
      networkGateway: this.#node.name,
      autoscaling: { enabled: false },
      resources: { requests: { cpu: "10m" } },
      // Its image is `auto`, which Kubernetes would always pull.
      imagePullPolicy: "Never",
      ...values,
    });
  }

  async #install(release: string, chart: string, values: object): Promise<void> {
    await this.#node.helm(
      ["upgrade", "--install", release, join(ISTIO, "charts", chart), "-n", this.#namespace],
      values,
    );
  }
}

interface IstiodValues {
  readonly release?: string;
  readonly revision?: string;
  readonly revisionTags?: readonly string[];
  readonly env?: object;
  readonly meshConfig?: object;
  readonly sidecarInjectorWebhook?: object;
}
