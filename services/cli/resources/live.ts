import { listed } from "#base";
import type { CatalogEntry, ChangeProgress, ClusterProgress, ResourceWithStatus, Status } from "#inspect";
import type { HubClient } from "../hub-client.ts";
import { describeRollout } from "../rollout-words.ts";
import { describeProgress } from "../wait.ts";

/** What no commit says of a resource: how its edges are. */

type EdgeState = Pick<ClusterProgress, "name" | "edge" | "state">;

/** Gives each Cluster `status.edge` and `status.routes`. */
export async function withEdges(
  hub: HubClient,
  items: readonly ResourceWithStatus[],
): Promise<readonly ResourceWithStatus[]> {
  if (!items.some(({ kind }) => kind === "Cluster")) return items;
  const { clusters } = await hub.get<{ clusters: readonly EdgeState[] }>("/v1/map");
  const byKey = new Map(clusters.map((each) => [`Cluster/${each.name}`, each]));
  return items.map((item) => {
    const found = byKey.get(item.status.key);
    return found ? { ...item, status: { ...item.status, edge: found.edge, routes: found.state } } : item;
  });
}

export function serviceBehind({ kind, metadata }: ResourceWithStatus): string | undefined {
  return kind === "GlobalService" ? `${metadata.namespace}/${metadata.name}` : undefined;
}

/** One look at the hub, for any number of resources. */
export class LiveView {
  readonly #hub: HubClient;
  readonly #answers = new Map<string, Promise<unknown>>();

  constructor(hub: HubClient) {
    this.#hub = hub;
  }

  #once<T>(path: string, query: Parameters<HubClient["get"]>[1] = {}): Promise<T> {
    const id = JSON.stringify([path, query]);
    if (!this.#answers.has(id)) this.#answers.set(id, this.#hub.get(path, query));
    return this.#answers.get(id) as Promise<T>;
  }

  status(): Promise<Status> {
    return this.#once("/v1/status");
  }

  catalogEntry(service: string): Promise<CatalogEntry> {
    return this.#once(`/v1/catalog/${encodeURI(service)}`);
  }

  progress(resource: ResourceWithStatus, service = serviceBehind(resource)): Promise<ChangeProgress> {
    return this.#once("/v1/progress", { revision: resource.status.revision, service });
  }

  /** Nothing: it is ready. */
  async whyNotReady(resource: ResourceWithStatus): Promise<string | undefined> {
    const error = resource.status.findings.find(({ severity }) => severity === "error");
    if (error) return error.message.replace(/\.$/, "");
    if (resource.kind === "Cluster") return this.#whyClusterWaits(resource);
    const { rollout, plannedAt, clusters } = await this.progress(resource);
    if (rollout) return describeRollout(rollout).replace(/\.$/, "");
    if (plannedAt === undefined) return "no planner has dealt with it";
    const late = clusters.filter(({ state }) => state !== "in-sync");
    if (late.length > 0)
      return listed(
        late.map((each) => `${each.name} ${describeProgress(each)}`),
        3,
      );
    const service = serviceBehind(resource);
    if (service === undefined) return undefined;
    const { callers, providers } = await this.catalogEntry(service);
    if (providers.length === 0) return "it has no provider";
    return callers.some(({ path }) => path === "ready") ? undefined : "no caller has a path to a ready pod";
  }

  async #whyClusterWaits({ metadata, status }: ResourceWithStatus): Promise<string | undefined> {
    const { clusters, plannedRevision } = await this.status();
    const cluster = clusters.find(({ name }) => name === metadata.name);
    if (cluster?.edge !== "connected")
      return cluster?.edge === "not-joined" ? "no edge has joined" : "its edge is not connected";
    if (plannedRevision < status.revision) return "no planner has dealt with it";
    return cluster.state === "in-sync" ? undefined : `it ${describeProgress(cluster)}`;
  }
}
