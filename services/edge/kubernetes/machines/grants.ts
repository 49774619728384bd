import { fromYaml, getOrCreate, isRecord } from "#base";
import { CONFIG_MAPS, listOnce, NAMESPACES, type KubeClient, type KubeObject, type ListQuery } from "#platform";
import { partsOf } from "#model";
import { readInstallValues, readMeshSettings, ROOT_CONFIG_MAP, suffixOfRevision } from "#istio";
import { labelsOf, type DiscoveryScope, type RosterMember, type SidecarGrant } from "#sync";

const TOKEN_SECONDS = 3600;
const MOST_UNDERWAY = 16;
const FRESH_MS = 2000;
/** Of an Istio that was installed with no cluster name. */
const ISTIOS_CLUSTER_ID = "Kubernetes";

type MeshOfGrant = Pick<SidecarGrant, "roots" | "mesh">;
type FoundConfigMap = KubeObject & { readonly data?: Readonly<Record<string, string>> };

/** Gets a sidecar's token, and finds what it must know of this cluster's Istio. */
export class Grants {
  readonly #client: KubeClient;
  readonly #scope: DiscoveryScope;
  readonly #cluster: string;
  /** By revision. */
  readonly #meshes = new Map<string, Promise<MeshOfGrant>>();
  #underway = 0;

  constructor(client: KubeClient, scope: DiscoveryScope, cluster: string) {
    this.#client = client;
    this.#scope = scope;
    this.#cluster = cluster;
  }

  /** Istio's name for the network of the cluster's own pods. */
  async network(): Promise<string> {
    const namespace = await this.#find({ resource: NAMESPACES }, this.#scope.istioNamespace);
    return namespace?.metadata.labels?.["topology.istio.io/network"] ?? "";
  }

  async grantFor(member: RosterMember, revision: string): Promise<SidecarGrant> {
    // After an outage of the hub every machine asks at once, and routes share the client's rate limit.
    if (this.#underway >= MOST_UNDERWAY) throw new Error("its edge is busy with other machines");
    this.#underway++;
    try {
      const { serviceAccount, ports, probe, healthPort, istiod, istioClusterId, istioNetwork } = member.settings;
      const { roots, mesh: found } = await this.#recentMesh(revision);
      const mesh = {
        ...found,
        istiod: istiod ?? found.istiod,
        clusterId: istioClusterId ?? found.clusterId,
        network: istioNetwork ?? found.network,
      };
      const account = { namespace: partsOf(member.key).namespace, name: serviceAccount };
      const { token, lifeMs } = await this.#client.requestToken(account, "istio-ca", TOKEN_SECONDS);
      const workload = { serviceAccount, ports, probe, healthPort, labels: labelsOf(member) };
      return { token, lifeMs, roots, mesh, workload };
    } finally {
      this.#underway--;
    }
  }

  #recentMesh(revision: string): Promise<MeshOfGrant> {
    return getOrCreate(this.#meshes, revision, () => {
      setTimeout(() => this.#meshes.delete(revision), FRESH_MS).unref();
      return this.#readMesh(revision);
    });
  }

  async #readMesh(revision: string): Promise<MeshOfGrant> {
    const { istioNamespace, namespace: ownNamespace } = this.#scope;
    const suffix = suffixOfRevision(revision);
    const dataOf = async (name: string, namespace = istioNamespace): Promise<Readonly<Record<string, string>>> =>
      (await this.#find({ resource: CONFIG_MAPS, namespace }, name))?.data ?? {};

    const text = (await dataOf(`istio${suffix}`)).mesh;
    const settings = text === undefined ? undefined : readMeshSettings(text);
    if (!settings) {
      const what = suffix ? `the Istio revision ${revision}` : "a default Istio revision";
      throw new Error(`it does not have ${what}: there is no MeshConfig in ${istioNamespace}/istio${suffix}`);
    }
    const { name, key } = ROOT_CONFIG_MAP;
    const roots = (await dataOf(name))[key] ?? (await dataOf(name, ownNamespace))[key];
    if (!roots) throw new Error(`istiod has not published its root in ${istioNamespace}/${name}`);

    const whole: unknown = text?.trim() && fromYaml(text);
    const proxyConfig = isRecord(whole) && isRecord(whole.defaultConfig) ? whole.defaultConfig : {};
    const { clusterName, domain } = readInstallValues((await dataOf(`istio-sidecar-injector${suffix}`)).values ?? "");
    const istiodName = `istiod${suffix}.${istioNamespace}.svc`;
    const mesh = {
      istiod: textOr(proxyConfig.discoveryAddress, `${istiodName}:15012`),
      istiodName,
      trustDomain: settings.trustDomain,
      clusterId: clusterName === "" ? ISTIOS_CLUSTER_ID : (clusterName ?? this.#cluster),
      ...(domain && { domain }),
      network: await this.network(),
      proxyConfig,
    };
    return { roots, mesh };
  }

  /** By a list, which is the right that the edge has. */
  async #find(query: ListQuery, name: string): Promise<FoundConfigMap | undefined> {
    const fieldSelector = `metadata.name=${name}`;
    const [found] = (
      await listOnce(this.#client, { query: { ...query, fieldSelector }, pick: (each) => each })
    ).values();
    return found;
  }
}

function textOr(value: unknown, otherwise: string): string {
  return typeof value === "string" && value !== "" ? value : otherwise;
}
