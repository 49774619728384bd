import { isIP } from "node:net";
import { messageOf, Notifier, sameData, sleep } from "#base";
import type { Informer, Logger } from "#platform";
import { inWriteOrder, isMember, objectKey, serviceOf, type IstioObject, type Mesh } from "#istio";
import { answersIn, fitted, installValuesIn, meshObjectionTo, meshOf, namesToResolve, NOTHING_HELD } from "#sync";
import { ReconcilePass, resolveEntries, RetryBackoff, revisionsIn, type ApplyStatus, type ClusterTraits } from "#sync";
import { demotedIn, gatewayConfigOf, type ConfigView, type DesiredSet, type DnsAnswers, type KindClient } from "#sync";
import { liveGatewaysOf, onLiveListeners, ownHopsIn, type ClusterView, type Dial, type LiveGateways } from "#sync";
import type { LiveObject, Sink } from "#sync";
import type { HopWatcher } from "../../hop-watcher.ts";
import type { GatewayProof } from "./gateway-proof.ts";
import { HostResolver, type LookUp } from "./host-resolver.ts";

export interface SinkOptions {
  /** In the order to write. Whoever made them runs their informers. */
  readonly kindClients: readonly KindClient[];
  /** The ConfigMaps of Istio's namespace, which say how it is installed. */
  readonly istio: { readonly namespace: string; readonly config: Informer<ConfigView> };
  readonly lookUp: LookUp;
  /** Absent until the cluster has been read. Call `look` when it has changed. */
  readonly view: () => ClusterView | undefined;
  readonly watcher?: HopWatcher | undefined;
  /** Whoever made it runs it. */
  readonly proof?: GatewayProof | undefined;
  /** Hears of new objects or addresses, before they are written. */
  readonly onRoutes?: (objects: readonly IstioObject[], answers: DnsAnswers) => void;
  readonly logger: Logger;
  readonly objectionTo: (object: IstioObject, exists: boolean) => string | undefined;
}

/** Bounds a fight with a controller that keeps undoing our writes. */
const PAUSE_BETWEEN_REPAIRS_MS = 200;
const PAUSE_AFTER_OUTAGE_MS = 1000;

/** Keeps the latest desired set in force in a Kubernetes cluster. */
export class KubernetesSink implements Sink {
  readonly #options: SinkOptions;
  readonly #names: HostResolver;
  readonly #backoff = new RetryBackoff();
  readonly #listeners: ((applyStatus: ApplyStatus) => void)[] = [];
  readonly #stirred = new Notifier();
  #signal = new AbortController().signal;
  #guard = NOTHING_HELD;
  #desiredSet: DesiredSet | undefined;
  #fitted: { desiredSet: DesiredSet; surroundings: ClusterTraits; objects: IstioObject[] } | undefined;
  #resolved: { from: readonly IstioObject[]; answers: DnsAnswers; objects: IstioObject[] } | undefined;
  #applyStatus: ApplyStatus = { refusals: [] };
  /** With the gateway's progress. Each that is told is a record in the hub's log. */
  #told: ApplyStatus = this.#applyStatus;
  #gateways: LiveGateways = { listeners: {} };
  #lastPass: Promise<unknown> = Promise.resolve();
  #applying = false;
  #dueAt = Infinity;

  constructor(options: SinkOptions) {
    this.#options = options;
    this.#names = new HostResolver({ ...options, onChange: () => this.recheck() });
    for (const informer of this.#informers()) informer.onChange(() => this.recheck());
    options.watcher?.onChange(() => this.recheck());
    options.proof?.onChange(() => this.#applying || sameData(this.#status(), this.#told) || this.#tell());
  }

  async apply(desiredSet: DesiredSet): Promise<ApplyStatus> {
    this.#desiredSet = desiredSet;
    this.#applying = true;
    this.#adopt(await this.#afterLastPass(desiredSet));
    this.#applying = false;
    this.#stirred.ring();
    return (this.#told = this.#status());
  }

  standDown(): void {
    this.#desiredSet = undefined;
    this.#options.proof?.standDown();
    this.#stirred.ring();
  }

  onApplyStatus(listener: (applyStatus: ApplyStatus) => void): void {
    this.#listeners.push(listener);
  }

  /** Something that bears on the objects has changed. */
  recheck(): void {
    this.#dueAt = 0;
    this.#stirred.ring();
  }

  /** Repairs drift and retries until the signal aborts. */
  async run(signal: AbortSignal): Promise<void> {
    this.#signal = signal;
    while (!signal.aborted) {
      const desiredSet = this.#applying ? undefined : this.#desiredSet;
      const wait = desiredSet ? this.#dueAt - performance.now() : Infinity;
      if (!desiredSet || wait > 0) {
        await this.#stirred.wait(wait, signal);
        continue;
      }
      const applyStatus = await this.#afterLastPass(desiredSet);
      if (!this.#applying && !signal.aborted && this.#adopt(applyStatus)) this.#tell();
      await sleep(PAUSE_BETWEEN_REPAIRS_MS, signal);
    }
    await this.#lastPass;
    this.#names.close();
  }

  #status(): ApplyStatus {
    const gateway = this.#options.proof?.progress;
    return gateway ? { ...this.#applyStatus, gateway } : this.#applyStatus;
  }

  #tell(): void {
    this.#told = this.#status();
    for (const listener of this.#listeners) listener(this.#told);
  }

  #informers(): Pick<Informer<object>, "items" | "problem" | "onChange">[] {
    return [...this.#options.kindClients.map(({ informer }) => informer), this.#options.istio.config];
  }

  #afterLastPass(desiredSet: DesiredSet): Promise<ApplyStatus> {
    const applyStatus = this.#lastPass
      .then(() => this.#pass(desiredSet))
      .catch((error) => this.#crashed(desiredSet, error));
    this.#lastPass = applyStatus;
    return applyStatus;
  }

  async #pass(desiredSet: DesiredSet): Promise<ApplyStatus> {
    const { kindClients, proof, logger } = this.#options;
    const isObsolete = (): boolean => this.#desiredSet !== desiredSet || this.#signal.aborted;
    while (this.#informers().some(({ items, problem }) => !items && !problem) && !isObsolete()) {
      await this.#stirred.wait(Infinity, this.#signal);
    }
    if (!isObsolete()) await this.#followNames(this.#fit(desiredSet));

    const startedAt = performance.now();
    this.#dueAt = Infinity;
    const given = this.#fit(desiredSet);
    const wanted = this.#steer(given);
    const mesh = this.#mesh();
    const objectionTo = (object: IstioObject, exists: boolean): string | undefined =>
      meshObjectionTo(object, mesh) ?? this.#options.objectionTo(object, exists);
    const input = {
      kindClients,
      desiredSet: { ...desiredSet, withheld: new Set([...desiredSet.withheld, ...(proof?.markers ?? [])]) },
      wanted,
      backoff: this.#backoff,
      guard: this.#guard,
      objectionTo,
      isObsolete,
    };
    const { applyStatus, guard, written, deleted, cutShort } = await new ReconcilePass(input).run();
    this.#guard = guard;
    if (!isObsolete()) proof?.follow(gatewayConfigOf(given, applyStatus.refusals), desiredSet.plan ?? 0);
    const retryAt = cutShort ? performance.now() + PAUSE_AFTER_OUTAGE_MS : this.#backoff.nextRetryAfter(startedAt);
    this.#dueAt = Math.min(this.#dueAt, retryAt);
    if (written + deleted > 0) logger.info({ written, deleted }, "changed the cluster");
    return applyStatus;
  }

  #live(kind: string): LiveObject[] {
    return [
      ...(this.#options.kindClients.find(({ resource }) => resource.kind === kind)?.informer.items?.values() ?? []),
    ];
  }

  #mesh(): Mesh {
    const { config, namespace } = this.#options.istio;
    return meshOf(revisionsIn(config.items?.values() ?? []), this.#live("Sidecar"), namespace);
  }

  #fit(desiredSet: DesiredSet): IstioObject[] {
    const { rootNamespace } = this.#mesh();
    const wildcardRules = this.#live("DestinationRule").flatMap(
      ({
        namespace,
        claim: {
          hosts: [host],
        },
      }) => (host?.startsWith("*") && namespace !== rootNamespace ? [{ namespace, host }] : []),
    );
    const surroundings = { ...installValuesIn(this.#options.istio.config.items?.values() ?? []), wildcardRules };
    const gateways = liveGatewaysOf(desiredSet.objects.values(), this.#options.view());
    const isSame = sameData(this.#fitted?.surroundings, surroundings) && sameData(this.#gateways, gateways);
    this.#gateways = gateways;
    if (this.#fitted?.desiredSet !== desiredSet || !isSame) {
      const objects = onLiveListeners(fitted([...desiredSet.objects.values()], surroundings), gateways);
      this.#fitted = { desiredSet, surroundings, objects: inWriteOrder(objects) };
    }
    return this.#fitted.objects;
  }

  look(): void {
    const objects = this.#fitted?.desiredSet.objects.values();
    if (objects && !sameData(this.#gateways, liveGatewaysOf(objects, this.#options.view()))) this.recheck();
  }

  async #followNames(objects: readonly IstioObject[]): Promise<void> {
    const { namespace, addresses = [] } = this.#gateways.own ?? {};
    const relays = objects.some((each) => isMember(each) && each.metadata.namespace === namespace);
    const own = relays ? addresses.flatMap(({ address }) => (isIP(address) ? [] : [address])) : [];
    await this.#names.follow(new Set([...objects.flatMap(namesToResolve), ...own]), () => this.#remembered());
  }

  #resolve(from: readonly IstioObject[]): IstioObject[] {
    const { answers } = this.#names;
    if (this.#resolved?.from !== from || this.#resolved.answers !== answers) {
      const all = resolveEntries(from, answers);
      const looping = ownHopsIn(all, this.#gateways, answers);
      const addresses = looping.map(({ spec }) => spec.address);
      if (looping.length > 0)
        this.#options.logger.warn({ addresses }, "a next hop is this cluster's own gateway, and is left out");
      this.#resolved = { from, answers, objects: all.filter((each) => !looping.includes(each)) };
      this.#options.onRoutes?.(from, answers);
    }
    return this.#resolved.objects;
  }

  #steer(given: readonly IstioObject[]): readonly IstioObject[] {
    const resolved = this.#resolve(given);
    const demoted = (): Dial[] => this.#live("WorkloadEntry").flatMap(({ own }) => demotedIn(own?.annotations ?? {}));
    return this.#options.watcher?.steer({ given, resolved }, this.#names.answers, demoted) ?? resolved;
  }

  #remembered(): DnsAnswers {
    const live = this.#options.kindClients.flatMap(({ informer }) => [...(informer.items?.values() ?? [])]);
    return new Map(live.flatMap(({ own }) => (own ? [...answersIn(own.annotations)] : [])));
  }

  /** Says whether the standing changed. */
  #adopt(applyStatus: ApplyStatus): boolean {
    if (sameData(applyStatus, this.#applyStatus)) return false;
    const { refusals, heldDeletion } = applyStatus;
    const { logger } = this.#options;
    if (refusals.length === 0) logger.info("every object is in place");
    else logger.warn({ refused: refusals.length, first: refusals[0], heldDeletion }, "some objects are not in place");
    this.#applyStatus = applyStatus;
    return true;
  }

  #crashed(desiredSet: DesiredSet, error: unknown): ApplyStatus {
    this.#options.logger.error({ err: error }, "applying failed");
    this.#dueAt = performance.now() + PAUSE_AFTER_OUTAGE_MS;
    const reason = `The edge failed: ${messageOf(error)}`;
    const objects = [...desiredSet.objects.values()];
    return { refusals: objects.map((object) => ({ key: objectKey(object), service: serviceOf(object), reason })) };
  }
}
