import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { makeIstioCa } from "./certificates.ts";
import { attempt, inside, ISTIO, ISTIO_CRDS, OUTER, PARTS, run, RUN, shell, start, stop, waitFor } from "./machine.ts";
import { setName, Subnet } from "./network.ts";

type Labels = Readonly<Record<string, string>>;

export interface ClusterSettings {
  readonly name: string;
  /** From 1. It picks the cluster's addresses. */
  readonly number: number;
  readonly trustDomain: string;
  /** Merged into Istio's MeshConfig. */
  readonly mesh?: object;
}

/** A real API server and a real istiod, with no kubelet and no controllers. */
export class Cluster {
  readonly name: string;
  readonly trustDomain: string;
  readonly subnet: Subnet;
  readonly home: string;
  /** An administrator's. */
  readonly kubeconfig: string;
  readonly gatewayAddress: string;
  readonly gatewayHost: string;
  readonly istiodHost: string;
  readonly #mesh: object | undefined;

  constructor({ name, number, trustDomain, mesh }: ClusterSettings) {
    this.name = name;
    this.trustDomain = trustDomain;
    this.subnet = new Subnet(number);
    this.home = join(RUN, name);
    this.kubeconfig = join(this.home, "kubeconfig");
    this.gatewayAddress = this.subnet.ip(2);
    this.gatewayHost = `gateway.${name}.test`;
    this.istiodHost = `istiod.${name}.test`;
    this.#mesh = mesh;
  }

  kubectlCommand(...args: string[]): string[] {
    const settings = ["--kubeconfig", this.kubeconfig, "--cache-dir", join(RUN, "cache")];
    return inside(OUTER, [join(PARTS, "kubectl"), ...settings, ...args]);
  }

  kubectl(...args: string[]): Promise<string> {
    return run(this.kubectlCommand(...args));
  }

  helmCommand(...args: string[]): string[] {
    return inside(OUTER, [join(PARTS, "helm"), "--kubeconfig", this.kubeconfig, ...args]);
  }

  async apply(...items: object[]): Promise<void> {
    const input = JSON.stringify({ apiVersion: "v1", kind: "List", items });
    await run(this.kubectlCommand("apply", "--server-side", "--force-conflicts", "-f", "-"), { input });
  }

  async post(path: string, object: object): Promise<void> {
    const headers = ["-H", "authorization: Bearer admin", "-H", "content-type: application/json"];
    const request = ["curl", "-fsS", "--cacert", `${this.home}/pki/apiserver.crt`, ...headers, "--data-binary", "@-"];
    await run(inside(OUTER, [...request, `https://${this.subnet.ip(1)}:6443${path}`]), {
      input: JSON.stringify(object),
    });
  }

  /** What `kubectl get` finds with these arguments. */
  async list<T>(...args: string[]): Promise<T[]> {
    return (JSON.parse(await this.kubectl("get", ...args, "-o", "json")) as { items: T[] }).items;
  }

  async patchStatus(kind: string, namespace: string, name: string, status: object): Promise<void> {
    const patch = ["--subresource", "status", "--type", "merge", "-p", JSON.stringify({ status })];
    await this.kubectl("-n", namespace, "patch", kind, name, ...patch);
  }

  async addNamespaces(names: readonly string[], labels: Labels = {}): Promise<void> {
    await this.apply(...names.map((name) => ({ apiVersion: "v1", kind: "Namespace", metadata: { name, labels } })));
  }

  /** Lets this cluster open connections to the others' gateways. One way only. */
  async link(...targets: Cluster[]): Promise<void> {
    for (const target of targets) await this.subnet.allow(target.gatewayAddress);
  }

  /** The path of a kubeconfig that has the rights of this service account, and no more. */
  async kubeconfigOf(namespace: string, account: string): Promise<string> {
    const path = join(this.home, `kubeconfig.${namespace}.${account}`);
    this.#writeKubeconfig(path, await this.kubectl("-n", namespace, "create", "token", account, "--duration", "24h"));
    return path;
  }

  /** An API server with Istio's CRDs, and nothing that reads them. */
  async create(): Promise<void> {
    mkdirSync(this.home);
    await shell("openssl genrsa -out sa.key 2048", { cwd: this.home });
    await this.subnet.create();
    setName(this.gatewayHost, this.gatewayAddress);
    setName(this.istiodHost, this.subnet.ip(1));
    this.#writeKubeconfig(this.kubeconfig, "admin");
    await this.startApiServer();
    await this.kubectl("create", "-f", ISTIO_CRDS);
    // kubectl fails, rather than waits, on a CRD that has no conditions yet.
    await waitFor("Istio's CRDs", () => this.kubectl("wait", "--for", "condition=Established", "crd", "--all"));
    await this.addNamespaces(["istio-system"], { "topology.istio.io/network": this.name });
  }

  async startApiServer(): Promise<void> {
    const here = this.subnet.ip(1);
    start(OUTER, `${this.name}-apiserver`, [
      join(PARTS, "kube-apiserver"),
      "--etcd-servers=http://127.0.0.1:2379",
      `--etcd-prefix=/${this.name}`,
      `--bind-address=${here}`,
      `--advertise-address=${here}`,
      `--cert-dir=${this.home}/pki`,
      `--token-auth-file=${RUN}/tokens.csv`,
      "--authorization-mode=RBAC",
      "--service-account-issuer=https://kubernetes.default.svc",
      `--service-account-key-file=${this.home}/sa.key`,
      `--service-account-signing-key-file=${this.home}/sa.key`,
      `--service-cluster-ip-range=10.78.${this.subnet.number}.0/24`,
      "--disable-admission-plugins=ServiceAccount",
      "--endpoint-reconciler-type=none",
      // A test needs these policies, which are off before Kubernetes 1.36.
      "--feature-gates=MutatingAdmissionPolicy=true",
      "--runtime-config=admissionregistration.k8s.io/v1beta1=true",
    ]);
    const probe = ["curl", "-fs", "--cacert", `${this.home}/pki/apiserver.crt`, `https://${here}:6443/readyz`];
    await waitFor(`the API server of ${this.name}`, () => run(inside(OUTER, probe)));
  }

  stopApiServer(): Promise<void> {
    return stop(`${this.name}-apiserver`);
  }

  /** Starts istiod, under an intermediate of the lab's root, and turns on its validating webhook. */
  async startIstio(): Promise<void> {
    const here = this.subnet.ip(1);
    const mesh = JSON.stringify({
      trustDomain: this.trustDomain,
      enablePrometheusMerge: false,
      accessLogFile: "/dev/stdout",
      defaultProviders: { metrics: [] },
      defaultConfig: { proxyMetadata: { ISTIO_META_DNS_CAPTURE: "true" } },
      ...this.#mesh,
    });
    const metadata = { name: "istio", namespace: "istio-system" };
    await this.apply({ apiVersion: "v1", kind: "ConfigMap", metadata, data: { mesh, meshNetworks: "networks: {}" } });
    const values = JSON.stringify({ global: { multiCluster: { clusterName: this.name } } });
    const injector = { ...metadata, name: "istio-sidecar-injector" };
    await this.apply({ apiVersion: "v1", kind: "ConfigMap", metadata: injector, data: { values } });
    await makeIstioCa(join(this.home, "cacerts"), this.name);

    const addresses = { http: 8080, https: 15017, grpc: 15010, secureGRPC: 15012, monitoring: 15014 };
    const flags = Object.entries(addresses).map(([name, port]) => `--${name}Addr=${here}:${port}`);
    const argv = [join(ISTIO, "pilot-discovery"), "discovery", `--kubeconfig=${this.kubeconfig}`, "--ctrlz_port=0"];
    const env = {
      CLUSTER_ID: this.name,
      POD_NAMESPACE: "istio-system",
      POD_NAME: "istiod",
      ROOT_CA_DIR: join(this.home, "cacerts"),
      ISTIOD_CUSTOM_HOST: this.istiodHost,
      INJECT_ENABLED: "false",
      VALIDATION_WEBHOOK_CONFIG_NAME: "",
      CLOUD_PLATFORM: "none",
      // Upstream Envoy lacks the filters that Istio's own build adds.
      PILOT_ENABLE_ALPN_FILTER: "false",
      PILOT_ENABLE_METADATA_EXCHANGE: "false",
    };
    start(OUTER, `${this.name}-istiod`, [...argv, ...flags], { cwd: this.home, env });
    await waitFor(`istiod of ${this.name}`, async () => {
      await run(inside(OUTER, ["curl", "-fs", `http://${here}:8080/ready`]));
      return true;
    });
    await this.apply(this.#webhook());
    await waitFor(`the webhook of ${this.name}`, () => this.#refusesInvalidObject());
  }

  async #refusesInvalidObject(): Promise<boolean> {
    const metadata = { name: "no-servers", namespace: "istio-system" };
    const input = JSON.stringify({ apiVersion: "networking.istio.io/v1", kind: "Gateway", metadata, spec: {} });
    const { stderr } = await attempt(this.kubectlCommand("create", "--dry-run=server", "-f", "-"), { input });
    return stderr.includes("denied the request");
  }

  #webhook(): object {
    const caBundle = readFileSync(join(RUN, "root.pem")).toString("base64");
    const apiGroups = ["networking.istio.io", "security.istio.io", "telemetry.istio.io"];
    return {
      apiVersion: "admissionregistration.k8s.io/v1",
      kind: "ValidatingWebhookConfiguration",
      metadata: { name: "istio" },
      webhooks: [
        {
          name: "validation.istio.io",
          sideEffects: "None",
          admissionReviewVersions: ["v1"],
          clientConfig: { url: `https://${this.istiodHost}:15017/validate`, caBundle },
          rules: [{ operations: ["CREATE", "UPDATE"], apiVersions: ["*"], resources: ["*"], apiGroups }],
        },
      ],
    };
  }

  #writeKubeconfig(path: string, token: string): void {
    const cluster = {
      server: `https://${this.subnet.ip(1)}:6443`,
      "certificate-authority": `${this.home}/pki/apiserver.crt`,
    };
    const { name } = this;
    const config = {
      apiVersion: "v1",
      kind: "Config",
      "current-context": name,
      clusters: [{ name, cluster }],
      users: [{ name, user: { token: token.trim() } }],
      contexts: [{ name, context: { cluster: name, user: name } }],
    };
    writeFileSync(path, JSON.stringify(config), { mode: 0o600 });
  }
}
