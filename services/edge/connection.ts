import { backoffMs, Failure, Notifier, sleep } from "#base";
import type { HubLink, Logger, Tracer } from "#platform";
import type { Inventory } from "#model";
import { vipsIn, type Backend } from "#sync";
import type { DesiredStore } from "./desired-store.ts";
import type { Account, EdgeIdentity } from "./identity.ts";
import { Prober } from "./prober.ts";
import { SyncStream } from "./stream.ts";
import type { TrafficWatch } from "./traffic/traffic-watch.ts";

export const MOST_BACKOFF_MS = 5000;
/** A load balancer may take connections for a hub that is not back yet. */
const AWAY_BACKOFF_MS = 2000;
/** A session that lasted this long was a good one, and the next attempt starts afresh. */
const STEADY_MS = 3000;
const ASK_AGAIN_MS = 5000;

export interface ConnectionOptions {
  readonly link: HubLink;
  readonly account?: Account | undefined;
  /** An edge that writes to a file may run anywhere, and there the fleet's addresses may be somebody else's. */
  readonly mayProbe: boolean;
  /** Absent: it takes no access logs. */
  readonly traffic?: TrafficWatch | undefined;
  readonly logger: Logger;
  readonly tracer: Tracer;
  readonly onConnection: (connected: boolean) => void;
}

/** Keeps one stream open, and the certificate fresh. */
export class HubConnection {
  readonly #options: ConnectionOptions;
  readonly #identity: EdgeIdentity;
  readonly #backend: Backend;
  readonly #desiredStore: DesiredStore;
  readonly #prober = new Prober();
  readonly #news = new Notifier();
  #stream: SyncStream | undefined;
  #inventory: Inventory | undefined;
  #writesGroups = false;
  #nextAsking = 0;
  #mustRenew = false;
  #nextRenewal = 0;
  /** Until then only the hub's word calls for a renewal, and not this machine's clock. */
  #doubtsClockUntil = 0;

  constructor(options: ConnectionOptions, identity: EdgeIdentity, backend: Backend, desiredStore: DesiredStore) {
    this.#options = options;
    this.#identity = identity;
    this.#backend = backend;
    this.#desiredStore = desiredStore;
    backend.sink.onApplyStatus((applyStatus) => this.#stream?.sendApplyStatus(applyStatus));
    if (options.traffic) options.traffic.onReport = () => this.#stream?.sendTraffic();
    backend.watchInventory((inventory) => {
      this.#inventory = inventory;
      this.#stream?.sendInventory(inventory);
    });
  }

  async keep(signal: AbortSignal): Promise<void> {
    const { link, logger, onConnection } = this.#options;
    for (let failures = 0; !signal.aborted;) {
      await this.#gainsGroups();
      const began = performance.now();
      const stream = this.#open();
      const failure = await this.#watch(stream, signal);
      if (!failure) continue;
      this.#stream = undefined;
      onConnection(false);
      link.noteFailure(failure);
      const isRefusal = failure.code === "forbidden" || failure.code === "conflict";
      const tell = ({ message: reason, fix }: Failure): void =>
        logger[isRefusal ? "error" : "warn"](
          { reason, fix },
          "no connection to the hub: keeping the last configuration",
        );
      tell(failure);
      if (failure.code === "conflict") this.#backend.sink.standDown?.();
      if (failure.code === "unauthenticated") this.#mustRenew = true;
      if (performance.now() - began > STEADY_MS) failures = 0;
      const isAway = failure.code === "unavailable";
      await sleep(
        backoffMs(failures++, isRefusal ? MOST_BACKOFF_MS : 100, isAway ? AWAY_BACKOFF_MS : MOST_BACKOFF_MS),
        signal,
      );
      for (let silence; isAway && (silence = await link.knock(signal));) tell(silence);
      if (!signal.aborted && this.#isRenewalDue()) await this.#renew(signal);
      if (!signal.aborted) await this.#joinAgain(failure, signal);
    }
    this.#stream?.end(new Failure("unavailable", "The edge is stopping."));
  }

  #open(): SyncStream {
    const { link, mayProbe, logger, tracer, onConnection } = this.#options;
    const predecessor = this.#stream;
    predecessor?.retire();
    const endPredecessor = (): void => predecessor?.end(new Failure("conflict", "Its successor has taken over."));
    const stream = new SyncStream({
      client: link.dial(this.#identity.trust),
      identity: this.#identity,
      desiredStore: this.#desiredStore,
      writesGroups: this.#writesGroups,
      heldVips: () => [
        ...(this.#backend.heldVips?.() ?? []),
        ...this.#desiredStore.objects().flatMap(({ kind, spec }) => vipsIn(kind, spec)),
      ],
      traffic: this.#options.traffic,
      prober: mayProbe ? this.#prober : undefined,
      logger,
      tracer,
      onWelcome: ({ authorityFingerprint }) => {
        endPredecessor();
        onConnection(true);
        logger.info({ cluster: this.#identity.cluster }, "connected to the hub");
        this.#mustRenew ||= !this.#identity.isSignedBy(authorityFingerprint);
        this.#news.ring();
      },
    });
    void stream.ended.then(endPredecessor);
    if (this.#inventory) stream.sendInventory(this.#inventory);
    return (this.#stream = stream);
  }

  /** Gives why the stream ended, or nothing where it is time for a new one, or to stop. */
  async #watch(stream: SyncStream, signal: AbortSignal): Promise<Failure | undefined> {
    const outcome: { failure?: Failure } = {};
    void stream.ended.then((failure) => {
      outcome.failure = failure;
      this.#news.ring();
    });
    while (!outcome.failure && !signal.aborted) {
      await this.#news.wait(1000, signal);
      if (!outcome.failure && !signal.aborted && this.#isRenewalDue() && (await this.#renew(signal))) return undefined;
      if (!outcome.failure && (await this.#gainsGroups())) return undefined;
    }
    return outcome.failure;
  }

  /** The right may be given while the edge runs, and the hub hears of it only in a hello. */
  async #gainsGroups(): Promise<boolean> {
    if (this.#writesGroups || performance.now() < this.#nextAsking) return false;
    this.#nextAsking = performance.now() + ASK_AGAIN_MS;
    return (this.#writesGroups = (await this.#backend.mayWriteGroups?.()) ?? true);
  }

  /** Where the hub no longer knows its key, or has a new CA. Whether a revocation still holds is the hub's to say. */
  async #joinAgain({ code }: Failure, signal: AbortSignal): Promise<void> {
    const { account, logger } = this.#options;
    // An expired certificate has been renewed by now, unless the key is no longer enrolled.
    const isTurnedAway = code === "forbidden" || (code === "unauthenticated" && this.#mustRenew);
    if (!account || (!isTurnedAway && this.#identity.knowsAuthority(account.fingerprint))) return;
    try {
      await this.#identity.joinByAccount(account, signal);
      logger.info({ cluster: account.cluster }, "joined the hub");
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      logger.warn({ reason: error.message, fix: error.fix }, "could not join again");
    }
  }

  #isRenewalDue(): boolean {
    const now = performance.now();
    return (
      now >= this.#nextRenewal && (this.#mustRenew || (now >= this.#doubtsClockUntil && this.#identity.needsRenewal))
    );
  }

  async #renew(signal: AbortSignal): Promise<boolean> {
    const { logger } = this.#options;
    try {
      await this.#identity.renew(signal);
      this.#mustRenew = false;
      this.#nextRenewal = performance.now() + 1000;
      // Where the two clocks are far apart, every new certificate looks wrong.
      this.#doubtsClockUntil = this.#identity.needsRenewal ? performance.now() + 600_000 : 0;
      logger.info("renewed the certificate");
      return true;
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      logger.warn({ reason: error.message, fix: error.fix }, "could not renew the certificate");
      this.#nextRenewal = performance.now() + 2000;
      return false;
    }
  }
}
