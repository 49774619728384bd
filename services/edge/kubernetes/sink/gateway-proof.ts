import { randomBytes } from "node:crypto";
import { messageOf, Notifier, sameData, sleep } from "#base";
import type { Logger } from "#platform";
import type { Address, GatewayPods } from "#model";
import { ALIVE_HOST, MARKER_ANNOTATION, MARKER_NAME, renderMarker } from "#istio";
import { helloTo, type Dial, type DialResult, type GatewayConfig, type GatewayProgress } from "#sync";
import type { KindClient, LiveObject } from "#sync";
import { isUnreachable } from "../../prober.ts";

/** istiod gathers changes for this long before it pushes any. */
const DEBOUNCE_MS = 100;
const POLL_MS = { least: 20, most: 1000 };
const TIMEOUT_MS = 1000;
/** Until then a pod that lacks the marker is not asked whether it can answer at all. */
const USUAL_MS = 400;
/** A pod has no listener before its first route, so for this long a refused connection counts as a lag. */
const FIRST_ROUTE_MS = 30_000;
/** A route that is dead further on never answers, so it gets this long once the marker has. */
const ROUTE_MS = 400;
/** They come in one push, so a few stand for all. */
const MOST_ROUTES = 3;
/** For an edge that stands where it cannot reach the pods. */
const TRY_AGAIN_MS = 60_000;

export interface ProofOptions {
  readonly gateways: Pick<KindClient, "write" | "remove"> & { informer: { items?: ReadonlyMap<string, LiveObject> } };
  readonly podsOf: (gateway: GatewayPods) => ReadonlyMap<string, Address>;
  readonly dial: (dial: Dial, timeoutMs: number) => Promise<DialResult>;
  readonly logger: Logger;
}

interface Change extends GatewayConfig {
  /** The last plan that left the gateway so. */
  plan: number;
}

/**
 * Finds out when the east-west gateway's pods carry what the edge has written. A hello for a route shows only that it is
 * there, and not that another is replaced or gone, so each change ends with a marker that the pods answer themselves.
 */
export class GatewayProof {
  readonly #options: ProofOptions;
  readonly #news = new Notifier();
  #onChange: () => void = () => undefined;
  #written: Change | undefined;
  #carried: Change | undefined;
  #isProven = false;
  #lagging: readonly string[] = [];
  /** The last that had a route. It outlasts them, until their removal is seen too. */
  #gateway: GatewayPods | undefined;
  #openedAt = 0;
  #hasAnswered = false;
  #pausedUntil = 0;

  constructor(options: ProofOptions) {
    this.#options = options;
  }

  get progress(): GatewayProgress | undefined {
    const isProven = this.#isProven;
    if (this.#written === this.#carried) return isProven ? { plan: 0, lagging: [], isProven } : undefined;
    // What was refused then may be written by now, and the hub would take it to be carried too.
    const plan = this.#carried?.isWhole ? this.#carried.plan : 0;
    return this.#lagging.length > 0 ? { plan, lagging: this.#lagging, isProven } : undefined;
  }

  /** The keys of the markers in the cluster. They are no part of a desired set. */
  get markers(): string[] {
    return this.#markers().map(({ key }) => key);
  }

  onChange(listener: () => void): void {
    this.#onChange = listener;
  }

  /** Call it once the objects are written. */
  follow(config: GatewayConfig, plan: number): void {
    if (this.#written?.digest === config.digest) {
      this.#written.plan = plan;
      return;
    }
    if (config.gateway && !this.#written?.gateway) this.#openedAt = performance.now();
    this.#gateway = config.gateway ?? this.#gateway;
    if (this.#written === this.#carried) this.#lagging = [...this.#pods().keys()];
    this.#written = { ...config, plan };
    this.#news.ring();
  }

  /** Another edge may be writing markers of its own. */
  standDown(): void {
    [this.#written, this.#carried, this.#isProven] = [undefined, undefined, false];
  }

  async run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      const change = this.#written;
      if (!change || change === this.#carried) {
        await this.#news.wait(Infinity, signal);
        continue;
      }
      const isOver = (): boolean => signal.aborted || !this.#written;
      const isProven = await this.#prove(change, isOver).catch((error: unknown) => this.#failed(error));
      if (isOver()) continue;
      [this.#carried, this.#isProven, this.#lagging] = [change, isProven, [...this.#pods().keys()]];
      if (!change.gateway && change === this.#written) this.#gateway = undefined;
      this.#onChange();
      for (const marker of this.#markers().filter(({ namespace }) => namespace !== this.#gateway?.namespace))
        await this.#options.gateways.remove(marker).catch((error: unknown) => this.#failed(error));
    }
  }

  /** False: no proof can be had, and the hub's timer must do. */
  async #prove(change: Change, isOver: () => boolean): Promise<boolean> {
    const gateway = this.#gateway;
    if (!gateway || this.#pods().size === 0) return false;
    const began = performance.now();
    const host = this.#hostFor(change);
    const added = [...change.serverNames].filter((name) => !this.#carried?.serverNames.has(name)).slice(-MOST_ROUTES);
    const verdicts = new Map<string, boolean>();
    for (let pauseMs = DEBOUNCE_MS; !isOver();) {
      // In each round, since somebody may have deleted it.
      await this.#options.gateways.write(renderMarker(gateway, host));
      await sleep(pauseMs);
      const waitedMs = performance.now() - began;
      const asked = [...this.#pods()].filter(([name]) => !verdicts.has(name));
      await Promise.all(
        asked.map(async ([name, pod]) => {
          if (await this.#passes({ ...pod, sni: host })) verdicts.set(name, await this.#carries(pod, added));
          else if (waitedMs >= USUAL_MS && !(await this.#lags(pod))) verdicts.set(name, false);
        }),
      );
      const lagging = [...this.#pods().keys()].filter((name) => !verdicts.has(name));
      if (lagging.length === 0) break;
      if (waitedMs >= POLL_MS.most && !sameData(lagging, this.#lagging)) {
        this.#lagging = lagging;
        this.#onChange();
      }
      pauseMs = Math.min(POLL_MS.most, Math.max(POLL_MS.least, waitedMs / 20));
    }
    if (!this.#hasAnswered) this.#pausedUntil = performance.now() + TRY_AGAIN_MS;
    return verdicts.size > 0 && [...verdicts.values()].every(Boolean);
  }

  /** A marker is never used twice, or a pod that is far behind could pass for one that is ahead. A restart changes nothing. */
  #hostFor({ digest }: Change): string {
    const hosts = this.#carried ? [] : this.#markers().flatMap(({ own }) => own?.annotations[MARKER_ANNOTATION] ?? []);
    return hosts.find((host) => host.startsWith(digest)) ?? `${digest}-${randomBytes(4).toString("hex")}.${ALIVE_HOST}`;
  }

  async #carries(pod: Address, serverNames: readonly string[]): Promise<boolean> {
    const until = performance.now() + ROUTE_MS;
    const passes = async (sni: string): Promise<boolean> => {
      for (; performance.now() < until; await sleep(POLL_MS.least))
        if (await this.#passes({ ...pod, sni }, ROUTE_MS)) return true;
      return false;
    };
    return (await Promise.all(serverNames.map(passes))).every(Boolean);
  }

  /** Of a pod that lacks the marker. One that answers for nothing may be out of the edge's reach, and holds up nobody. */
  async #lags(pod: Address): Promise<boolean> {
    const result = await this.#options.dial(helloTo(pod), TIMEOUT_MS);
    if (result.outcome === "certificate") return (this.#hasAnswered = true);
    return !isUnreachable(result) && performance.now() - this.#openedAt < FIRST_ROUTE_MS;
  }

  async #passes(dial: Dial, timeoutMs = TIMEOUT_MS): Promise<boolean> {
    const passes = (await this.#options.dial(dial, timeoutMs)).outcome === "certificate";
    this.#hasAnswered ||= passes;
    return passes;
  }

  #pods(): ReadonlyMap<string, Address> {
    return this.#gateway && performance.now() >= this.#pausedUntil ? this.#options.podsOf(this.#gateway) : new Map();
  }

  #markers(): LiveObject[] {
    return [...(this.#options.gateways.informer.items?.values() ?? [])].filter(
      ({ name, own }) => own && name === MARKER_NAME,
    );
  }

  #failed(error: unknown): false {
    this.#options.logger.warn({ reason: messageOf(error) }, "cannot keep the gateway's marker");
    return false;
  }
}
