import { isDeepStrictEqual } from "node:util";
import { Bell, sleep } from "../../../../libs/base/async.ts";
import type { KubeClient } from "../../../../libs/kube/client.ts";
import { Mirror, type Source } from "../../../../libs/kube/mirror.ts";
import type { Inventory } from "../../../../libs/model/inventory.ts";
import type { Logger } from "../../../../libs/telemetry/logger.ts";
import type { LiveObject } from "../live-objects.ts";
import { gatewayLabels, sightCluster } from "./cluster.ts";
import { damp, NOTHING_REPORTED } from "./damping.ts";
import { sightServices, type Sighting } from "./services.ts";
import { sourcesFor } from "./sources.ts";
import type { ClusterView, ConfigView, PodView, Scope } from "./view.ts";
import type { Labels } from "../../../../libs/model/fields.ts";

export interface DiscoveryOptions {
  readonly client: KubeClient;
  readonly scope: Scope;
  /** Of the kinds that Hopwise writes. Whoever made them runs them. */
  readonly istioMirrors: readonly Mirror<LiveObject>[];
  /** Machines outside the cluster, which serve its Services as pods do. Whoever made them runs them. */
  readonly machineMirrors?: readonly Pick<Mirror<PodView>, "items" | "problem" | "onChange">[];
  readonly logger: Logger;
}

/** After each look at the cluster, at least this long and four times as long as the look took. */
const LEAST_PAUSE_MS = 100;
const SERVICE_SOURCES = new Set(["services", "pods", "exports"]);

/** Watches the cluster and turns it into an inventory. It is silent while any list is missing or out of date. */
export class Discovery {
  readonly #options: DiscoveryOptions;
  readonly #mirrors = new Map<string, Mirror<object>>();
  readonly #listeners: ((inventory: Inventory) => void)[] = [];
  readonly #stirred = new Bell();
  #sightings = new Map<string, Map<string, Sighting>>();
  #staleNamespaces: Set<string> | "all" = "all";
  #damping = NOTHING_REPORTED;
  #inventory: Inventory | undefined;
  #gatewayLabels: readonly Labels[] = [];
  #lastView: ClusterView | undefined;
  #onLook: () => void = () => undefined;
  #problem: string | undefined;
  #dueAt = 0;

  constructor(options: DiscoveryOptions) {
    this.#options = options;
    for (const [name, source] of Object.entries<Source<object>>({ ...sourcesFor(options.scope) })) {
      const mirror = new Mirror(options.client, source);
      if (SERVICE_SOURCES.has(name)) mirror.onChange((item) => this.#markStale(item));
      this.#mirrors.set(name, mirror);
    }
    const { istioMirrors, machineMirrors = [] } = options;
    for (const mirror of machineMirrors) mirror.onChange((item) => this.#markStale(item));
    for (const mirror of [...this.#mirrors.values(), ...istioMirrors, ...machineMirrors]) {
      mirror.onChange(() => {
        this.#dueAt = 0;
        this.#stirred.ring();
      });
    }
  }

  /** The labels of the east-west gateway's pods, as far as they are known. */
  get gatewayLabels(): readonly Labels[] {
    return this.#gatewayLabels;
  }

  /** The last whole one. */
  get view(): ClusterView | undefined {
    return this.#lastView;
  }

  onLook(listener: () => void): void {
    this.#onLook = listener;
  }

  get istioConfig(): Mirror<ConfigView> {
    return this.#mirrors.get("istioConfig") as Mirror<ConfigView>;
  }

  get pods(): Mirror<PodView> {
    return this.#mirrors.get("pods") as Mirror<PodView>;
  }

  watch(listener: (inventory: Inventory) => void): void {
    this.#listeners.push(listener);
    if (this.#inventory) listener(this.#inventory);
  }

  async run(signal: AbortSignal): Promise<void> {
    const mirroring = [...this.#mirrors.values()].map((mirror) => mirror.run(signal));
    while (!signal.aborted) {
      const now = performance.now();
      if (now < this.#dueAt) {
        await this.#stirred.wait(this.#dueAt - now, signal);
        continue;
      }
      this.#dueAt = Infinity;
      try {
        const view = this.#view();
        if (view) this.#report(view, now);
      } catch (error) {
        this.#options.logger.error({ err: error }, "discovery failed; the last inventory stands");
      }
      await sleep(Math.max(LEAST_PAUSE_MS, 4 * (performance.now() - now)), signal);
    }
    await Promise.all(mirroring);
  }

  #markStale(item: { namespace?: string } | undefined): void {
    if (item?.namespace === undefined) this.#staleNamespaces = "all";
    else if (this.#staleNamespaces !== "all") this.#staleNamespaces.add(item.namespace);
  }

  #view(): ClusterView | undefined {
    const { istioMirrors, machineMirrors = [], logger } = this.#options;
    const all = [...this.#mirrors.values(), ...istioMirrors, ...machineMirrors];
    const problem = all.find((mirror) => mirror.problem)?.problem;
    if (problem && !this.#problem) logger.warn({ reason: problem }, "the cluster cannot be read; trying again");
    if (!problem && this.#problem) logger.info("the cluster can be read again");
    this.#problem = problem;
    if (problem || all.some(({ items }) => !items)) return undefined;
    return {
      ...Object.fromEntries([...this.#mirrors].map(([name, { items }]) => [name, items])),
      istioObjects: istioMirrors.flatMap(({ items }) => [...(items?.values() ?? [])]),
      machines: machineMirrors.flatMap(({ items }) => [...(items?.values() ?? [])]),
    } as unknown as ClusterView;
  }

  #report(view: ClusterView, now: number): void {
    const { scope } = this.#options;
    const stale = this.#staleNamespaces;
    const isStale = (namespace: string): boolean => stale === "all" || stale.has(namespace);
    const kept = [...this.#sightings].filter(([namespace]) => !isStale(namespace));
    this.#sightings = new Map([...kept, ...sightServices(view, scope, isStale)]);
    this.#staleNamespaces = new Set();

    const cluster = sightCluster(view, scope);
    const services = new Map([...this.#sightings.values()].flatMap((each) => [...each]));
    const { damping, inventory, dueAt } = damp(this.#damping, cluster, services, now);
    this.#gatewayLabels = gatewayLabels(cluster.gateway, scope);
    this.#damping = damping;
    this.#dueAt = dueAt;
    this.#lastView = view;
    this.#onLook();
    if (isDeepStrictEqual(inventory, this.#inventory)) return;
    this.#inventory = inventory;
    for (const listener of this.#listeners) listener(inventory);
  }
}
