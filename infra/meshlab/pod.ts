import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import type { Cluster } from "./cluster.ts";
import { inside, ISTIO, PARTS, PROXY_UID, run, RUN, start, stop, waitFor } from "./machine.ts";

type Labels = Readonly<Record<string, string>>;

export interface PodSettings {
  readonly name: string;
  readonly namespace: string;
  /** The last part of its address. The east-west gateway has 2. */
  readonly host: number;
  readonly labels: Labels;
  /** By default its `app` label. */
  readonly account?: string;
  /** A router is a gateway: a proxy with no app. */
  readonly role?: "sidecar" | "router";
}

/** How often a pod of each name has been deleted. Its network namespace stays until the lab ends. */
const deleted = new Map<string, number>();

const ECHO = fileURLToPath(new URL("programs/echo.js", import.meta.url));

/**
 * A network namespace with pilot-agent and Envoy. Its app answers HTTP on 8080, the port named `web`, and greets TCP
 * callers on 8081, named `raw`.
 */
export class Pod {
  readonly cluster: Cluster;
  readonly name: string;
  readonly namespace: string;
  readonly address: string;
  /** Also the name of its proxy's log. */
  readonly netns: string;
  readonly #host: number;
  readonly #labels: Labels;
  readonly #account: string;
  readonly #role: "sidecar" | "router";

  private constructor(cluster: Cluster, { name, namespace, host, labels, account, role = "sidecar" }: PodSettings) {
    this.cluster = cluster;
    this.name = name;
    this.namespace = namespace;
    this.address = cluster.subnet.ip(host);
    const taken = deleted.get(`${cluster.name}-${name}`);
    this.netns = `${cluster.name}-${name}${taken ? `-${taken}` : ""}`;
    this.#host = host;
    this.#labels = role === "sidecar" ? { ...labels, "security.istio.io/tlsMode": "istio" } : labels;
    this.#account = account ?? labels.app ?? name;
    this.#role = role;
  }

  /** As in a real cluster, the pod turns ready only once its proxy and its app are. */
  static async start(cluster: Cluster, settings: PodSettings): Promise<Pod> {
    const pod = new Pod(cluster, settings);
    await pod.#declare();
    await cluster.subnet.attach(pod.netns, pod.#host, pod.#role === "sidecar");
    await pod.#startProxy();
    if (pod.#role === "sidecar") await pod.startApp();
    await waitFor(`the proxy of ${pod.netns}`, async () => {
      await run(inside(pod.netns, ["curl", "-fs", "http://127.0.0.1:15021/healthz/ready"]));
      return true;
    });
    await pod.setReady(true);
    return pod;
  }

  async setReady(ready: boolean): Promise<void> {
    await this.cluster.patchStatus("pod", this.namespace, this.name, {
      phase: "Running",
      podIP: this.address,
      podIPs: [{ ip: this.address }],
      conditions: [{ type: "Ready", status: ready ? "True" : "False" }],
    });
  }

  async startApp(): Promise<void> {
    start(this.netns, `${this.netns}-app`, [process.execPath, ECHO, `${this.cluster.name}/${this.name}`]);
    await waitFor(`the app of ${this.netns}`, () => run(inside(this.netns, ["curl", "-fs", "http://127.0.0.1:8080/"])));
  }

  /** Ends the app, and marks the pod as its kubelet would. */
  async fail(): Promise<void> {
    await stop(`${this.netns}-app`);
    await this.setReady(false);
  }

  async delete(): Promise<void> {
    const { cluster, name, namespace, netns } = this;
    await cluster.kubectl("-n", namespace, "delete", "pod", name, "--force");
    await Promise.all([stop(`${netns}-app`), stop(netns)]);
    deleted.set(`${cluster.name}-${name}`, 1 + (deleted.get(`${cluster.name}-${name}`) ?? 0));
  }

  async recover(): Promise<void> {
    await this.startApp();
    await this.setReady(true);
  }

  /** A page of Envoy's admin interface, such as `clusters`. */
  admin(path: string): Promise<string> {
    return run(inside(this.netns, ["curl", "-fs", `http://127.0.0.1:15000/${path}`]));
  }

  async #declare(): Promise<void> {
    const { name, namespace } = this;
    const ports = [
      { name: "web", containerPort: 8080 },
      { name: "raw", containerPort: 8081 },
    ];
    const env = this.#role === "sidecar" ? [{ name: "ISTIO_META_DNS_CAPTURE", value: "true" }] : [];
    await this.cluster.apply(
      { apiVersion: "v1", kind: "ServiceAccount", metadata: { name: this.#account, namespace } },
      {
        apiVersion: "v1",
        kind: "Pod",
        metadata: { name, namespace, labels: this.#labels },
        spec: { serviceAccountName: this.#account, containers: [{ name: "app", image: "none", ports, env }] },
      },
    );
    await this.setReady(false);
  }

  async #startProxy(): Promise<void> {
    const { cluster, name, namespace } = this;
    const home = join(cluster.home, `${name}-${this.#host}`);
    const binding = ["--bound-object-kind", "Pod", "--bound-object-name", name];
    const request = ["create", "token", this.#account, "--audience", "istio-ca", "--duration", "24h", ...binding];
    const files = {
      "var/run/secrets/tokens/istio-token": await cluster.kubectl("-n", namespace, ...request),
      "var/run/secrets/istio/root-cert.pem": readFileSync(join(RUN, "root.pem"), "utf8"),
      "var/lib/istio/envoy/envoy_bootstrap_tmpl.json": readFileSync(join(ISTIO, "envoy_bootstrap.json"), "utf8"),
      "etc/istio/pod/labels": Object.entries(this.#labels)
        .map(([key, value]) => `${key}="${value}"\n`)
        .join(""),
    };
    for (const [path, text] of Object.entries(files)) {
      mkdirSync(dirname(join(home, path)), { recursive: true });
      writeFileSync(join(home, path), text);
    }
    await run(["chown", "-R", String(PROXY_UID), home]);

    const proxy = { discoveryAddress: `${cluster.istiodHost}:15012`, concurrency: 1, binaryPath: join(PARTS, "envoy") };
    const env = {
      POD_NAME: name,
      POD_NAMESPACE: namespace,
      INSTANCE_IP: this.address,
      SERVICE_ACCOUNT: this.#account,
      TRUST_DOMAIN: cluster.trustDomain,
      ISTIO_META_CLUSTER_ID: cluster.name,
      ISTIO_META_NETWORK: cluster.name,
      CLOUD_PLATFORM: "none", // Without it the agent probes the clouds' metadata addresses.
      PROXY_CONFIG: JSON.stringify(proxy),
      ...(this.#role === "sidecar"
        ? { ISTIO_META_DNS_CAPTURE: "true" }
        : { ISTIO_META_REQUESTED_NETWORK_VIEW: cluster.name }),
    };
    const asProxy = ["setpriv", `--reuid=${PROXY_UID}`, `--regid=${PROXY_UID}`, "--clear-groups"];
    const agent = [join(ISTIO, "pilot-agent"), "proxy", this.#role, `--domain=${namespace}.svc.cluster.local`];
    start(this.netns, this.netns, [...asProxy, ...agent], { cwd: home, env });
  }
}
