import { isDeepStrictEqual } from "node:util";
import { Notifier, sleep } from "#base";
import { Informer, type InformerSource, type KubeClient, type Logger } from "#platform";
import { parseServiceKey, type Inventory, type Labels, type ServiceKey } from "#model";
import { damp, gatewayLabels, NOTHING_REPORTED, observeCluster, observeServices, sourcesFor } from "#sync";
import type { ClusterView, ConfigView, DiscoveryScope, LiveObject, PodView, ServiceObservation } from "#sync";
import type { ExportView, Warning } from "#sync";

export interface DiscoveryOptions {
  readonly client: KubeClient;
  readonly scope: DiscoveryScope;
  /** Of the kinds that Hopwise writes. Whoever made them runs them. */
  readonly istioInformers: readonly Informer<LiveObject>[];
  /** Machines outside the cluster, which serve its Services as pods do. Whoever made them runs them. */
  readonly machineInformers?: readonly Pick<Informer<PodView>, "items" | "problem" | "onChange">[];
  readonly logger: Logger;
}

/** After each look at the cluster, at least this long and four times as long as the look took. */
const LEAST_PAUSE_MS = 100;
const SERVICE_SOURCES = new Set(["services", "pods", "exports"]);

/** Watches the cluster and turns it into an inventory. It is silent while any list is missing or out of date. */
export class Discovery {
  readonly #options: DiscoveryOptions;
  readonly #informers = new Map<string, Informer<object>>();
  readonly #listeners: ((inventory: Inventory) => void)[] = [];
  readonly #stirred = new Notifier();
  #observations = new Map<string, Map<string, ServiceObservation>>();
  #staleNamespaces: Set<string> | "all" = "all";
  #damping = NOTHING_REPORTED;
  #inventory: Inventory | undefined;
  #gatewayLabels: readonly Labels[] = [];
  #lastView: ClusterView | undefined;
  readonly #onLook: (() => void)[] = [];
  #warning: Warning | undefined;
  #problem: string | undefined;
  #dueAt = 0;

  constructor(options: DiscoveryOptions) {
    this.#options = options;
    for (const [name, source] of Object.entries<InformerSource<object>>({ ...sourcesFor(options.scope) })) {
      const informer = new Informer(options.client, source);
      if (SERVICE_SOURCES.has(name)) informer.onChange((item) => this.#markStale(item));
      this.#informers.set(name, informer);
    }
    const { istioInformers, machineInformers = [] } = options;
    for (const informer of machineInformers) informer.onChange((item) => this.#markStale(item));
    for (const informer of [...this.#informers.values(), ...istioInformers, ...machineInformers]) {
      informer.onChange(() => {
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
    this.#onLook.push(listener);
  }

  get istioConfig(): Informer<ConfigView> {
    return this.#informers.get("istioConfig") as Informer<ConfigView>;
  }

  get exports(): Informer<ExportView> {
    return this.#informers.get("exports") as Informer<ExportView>;
  }

  hasLookedAt(namespace: string): boolean {
    return this.#staleNamespaces !== "all" && !this.#staleNamespaces.has(namespace);
  }

  /** As of the last look. */
  serviceAt(key: ServiceKey): ServiceObservation | undefined {
    return this.#observations.get(parseServiceKey(key).namespace)?.get(key);
  }

  /** For what another part of the edge has found. */
  setWarning(warning: Warning | undefined): void {
    [this.#warning, this.#dueAt] = [warning, 0];
    this.#stirred.ring();
  }

  get pods(): Informer<PodView> {
    return this.#informers.get("pods") as Informer<PodView>;
  }

  watch(listener: (inventory: Inventory) => void): void {
    this.#listeners.push(listener);
    if (this.#inventory) listener(this.#inventory);
  }

  async run(signal: AbortSignal): Promise<void> {
    const mirroring = [...this.#informers.values()].map((informer) => informer.run(signal));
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
    const { istioInformers, machineInformers = [], logger } = this.#options;
    const all = [...this.#informers.values(), ...istioInformers, ...machineInformers];
    const problem = all.find((informer) => informer.problem)?.problem;
    if (problem && !this.#problem) logger.warn({ reason: problem }, "the cluster cannot be read; trying again");
    if (!problem && this.#problem) logger.info("the cluster can be read again");
    this.#problem = problem;
    if (problem || all.some(({ items }) => !items)) return undefined;
    return {
      ...Object.fromEntries([...this.#informers].map(([name, { items }]) => [name, items])),
      istioObjects: istioInformers.flatMap(({ items }) => [...(items?.values() ?? [])]),
      machines: machineInformers.flatMap(({ items }) => [...(items?.values() ?? [])]),
    } as unknown as ClusterView;
  }

  #report(view: ClusterView, now: number): void {
    const { scope } = this.#options;
    const stale = this.#staleNamespaces;
    const isStale = (namespace: string): boolean => stale === "all" || stale.has(namespace);
    const kept = [...this.#observations].filter(([namespace]) => !isStale(namespace));
    this.#observations = new Map([...kept, ...observeServices(view, scope, isStale)]);
    this.#staleNamespaces = new Set();

    const cluster = observeCluster(view, scope);
    const warnings = [...cluster.warnings, ...(this.#warning ? [this.#warning] : [])];
    const services = new Map([...this.#observations.values()].flatMap((each) => [...each]));
    const { damping, inventory, dueAt } = damp(this.#damping, { ...cluster, warnings }, services, now);
    this.#gatewayLabels = gatewayLabels(cluster.gateway, scope);
    this.#damping = damping;
    this.#dueAt = dueAt;
    this.#lastView = view;
    for (const listener of this.#onLook) listener();
    if (isDeepStrictEqual(inventory, this.#inventory)) return;
    this.#inventory = inventory;
    for (const listener of this.#listeners) listener(inventory);
  }
}
