import type { ServerDuplexStream } from "@grpc/grpc-js";
import type { SyncRequest } from "../../proto/gen/hopwise/v1/edge_pb.ts";
import { backoffMs, Failure, Notifier, sleep } from "#base";
import { Heartbeat, toStatus, writeAll, type Logger } from "#platform";
import type { HeldVip } from "#model";
import { hasPosition } from "#state";
import { Inbox, isRecorded, newSessionId, type DeliveryReport, type DeltaTracker, type EdgeHello } from "#sync";
import type { Order, OutgoingSync } from "#sync";
import { CATCH_UP_MS, type EdgeAdmission } from "./admission.ts";
import type { Peer } from "./enrolment.ts";
import { Inventories } from "./inventories.ts";
import { ProbeRelay } from "./probe-relay.ts";
import { RequestRulesFeed } from "./request-rules.ts";
import { TRAFFIC_MS, TrafficIntake } from "./traffic-intake.ts";
import { Updates, type UpdateHost } from "./updates.ts";

export type SyncCall = ServerDuplexStream<SyncRequest, OutgoingSync>;

export interface SessionHost extends UpdateHost {
  /** Where other services leave orders for its sessions. */
  readonly box: string;
  readonly heartbeatMs: number;
  readonly admission: EdgeAdmission;
  signingAuthority(): string;
  markPresent(sessions: readonly EdgeSession[]): Promise<void>;
  onOpen(session: EdgeSession): void;
}

/** One edge's stream: what comes in on it goes to the log, and updates go out. */
export class EdgeSession {
  readonly id: string;
  readonly peer: Peer;
  readonly #host: SessionHost;
  readonly #call: SyncCall;
  readonly #logger: Logger;
  readonly #ending = new AbortController();
  readonly #news = new Notifier();
  readonly #inbox = new Inbox();
  readonly #probes: ProbeRelay;
  readonly #traffic: TrafficIntake;
  readonly #updates: Updates;
  readonly #inventories: Inventories;
  #hello: Omit<EdgeHello, "held"> | undefined;
  #held: EdgeHello["held"] | undefined;
  #isGathering = false;
  #report: DeliveryReport | undefined;
  #heldVips: readonly HeldVip[] | undefined;

  constructor(host: SessionHost, call: SyncCall, peer: Peer) {
    this.id = newSessionId(host.box);
    this.#probes = new ProbeRelay(host.context.coordination, call);
    this.#traffic = new TrafficIntake(host.context.coordination, peer.cluster);
    this.#updates = new Updates(host, peer.cluster);
    this.#host = host;
    this.#call = call;
    this.peer = peer;
    this.#logger = host.context.logger.child({ cluster: peer.cluster });
    this.#inventories = new Inventories(host, peer, this.id, this.#logger);
  }

  get awaitsFirstSet(): boolean {
    return !this.#updates.hasBegun;
  }

  wake(): void {
    this.#news.ring();
  }

  /** A plan has changed something in its cluster. Gives what must be told of that. */
  touched(traceparent: string, isBulk: boolean): DeltaTracker | undefined {
    if (!isBulk || !this.#isGathering) this.wake();
    return this.#updates.touched(traceparent, isBulk);
  }

  probe(order: Order): void {
    if (this.#hello && !this.#ending.signal.aborted) this.#probes.pass(order, this.#hello.canProbe);
  }

  end(reason: unknown): void {
    if (this.#ending.signal.aborted) return;
    this.#ending.abort();
    this.wake();
    if (reason instanceof Failure) this.#logger.info({ reason: reason.message }, "edge disconnected");
    else this.#logger.error({ err: reason }, "edge session failed");
    this.#call.emit("error", toStatus(reason));
  }

  /** Resolves when the stream has ended, for whatever reason. */
  async run(): Promise<void> {
    const heartbeat = new Heartbeat(this.#call, this.#host.heartbeatMs, (failure) => this.end(failure));
    const hangUp = (): void => this.end(new Failure("unavailable", "The edge closed the stream."));
    this.#call.on("cancelled", hangUp).on("end", hangUp);
    this.#call.on("data", (message: SyncRequest) => {
      heartbeat.heard();
      try {
        if (!this.#ending.signal.aborted) this.#receive(message);
      } catch (error) {
        this.end(error);
      }
    });
    try {
      const hello = await this.#next(() => this.#hello);
      if (!hello) return;
      await this.#open(hello);
      await Promise.all([
        this.#sendUpdates(hello),
        hello.seesTraffic && this.#sendRules(),
        this.#recordReports(),
        this.#inventories.record(this.#ending.signal),
        this.#traffic.run(this.#ending.signal),
      ]);
    } catch (error) {
      this.end(error);
    } finally {
      heartbeat.stop();
      this.#updates.end();
    }
  }

  #receive(message: SyncRequest): void {
    if (message.body.case === "probeReport") this.#probes.take(message.body.value);
    if (message.body.case === "traffic") this.#traffic.take(message.body.value);
    const whole = this.#inbox.add(message);
    if (!whole) return;
    if (whole.kind === "hello") {
      const { held, ...greeting } = whole.greeting;
      if (this.#hello) this.#held = held;
      this.#hello ??= greeting;
    }
    if (whole.kind === "answer") this.#report = this.#updates.takeAnswer(whole.answer) ?? this.#report;
    if (whole.kind === "inventory") this.#inventories.take(whole.chunks);
    if (whole.kind === "oversized inventory") this.#inventories.take(whole.failure);
    if (whole.kind === "addresses") this.#heldVips = whole.vips;
    this.wake();
  }

  /** The session's place in the log is its number: a later one supersedes it, on whichever distributor. */
  async #open({ version, canProbe, writesGroups, position, ...hello }: Omit<EdgeHello, "held">): Promise<void> {
    const { store } = this.#host.context;
    const { cluster } = this.peer;
    const process = hello.process && { ...hello.process, address: this.#call.getPeer().replace(/:\d+$/, "") };
    await this.#host.admission.check({ cluster, position, process, heldVips: () => this.#askForVips() });
    this.#ending.signal.throwIfAborted();
    // First, or an edge that replaces its stream would count as away from the record until this.
    await this.#host.markPresent([this]);
    await store.observer.record({
      cluster,
      session: this.id,
      body: {
        case: "sessionOpened",
        value: { edgeVersion: version, noProbes: !canProbe, noGroups: !writesGroups, process },
      },
    });
    // A distributor that is behind would take the edge back to older routes.
    if (!(await store.sync(CATCH_UP_MS))) throw new Failure("unavailable", "The hub cannot read its log.");
    if (!this.#isCurrent()) throw superseded();
    if (position && hasPosition(store.state.lineage, position)) this.#updates.notBefore = position.revision;
    this.#host.onOpen(this);
    const welcome = {
      heartbeatMs: this.#host.heartbeatMs,
      authorityFingerprint: this.#host.signingAuthority(),
      readsSummary: true,
      trafficMs: TRAFFIC_MS,
    };
    await writeAll<OutgoingSync>(this.#call, [{ body: { case: "welcome", value: welcome } }], this.#ending.signal);
    this.#logger.info({ revision: store.revision, version }, "edge connected");
  }

  async #askForVips(): Promise<readonly HeldVip[]> {
    const { signal } = this.#ending;
    await writeAll<OutgoingSync>(this.#call, [{ body: { case: "addressesWanted", value: {} } }], signal);
    const vips = await this.#next(() => this.#heldVips);
    if (!vips) throw new Failure("unavailable", "The edge did not say which addresses it holds.");
    return vips;
  }

  async #askForObjects(): Promise<EdgeHello["held"] | undefined> {
    this.#held = undefined;
    await writeAll<OutgoingSync>(this.#call, [{ body: { case: "objectsWanted", value: {} } }], this.#ending.signal);
    return this.#next(() => this.#held).finally(() => (this.#held = undefined));
  }

  /** An edge that cannot write groups would apply a part of an update, and leave entries with no endpoints. */
  async #sendUpdates({ summary, writesGroups }: Omit<EdgeHello, "held">): Promise<void> {
    const { signal } = this.#ending;
    const edge = { summary, list: () => this.#askForObjects() };
    while (writesGroups && (await this.#next(() => this.#updates.isDue || undefined))) {
      this.#isGathering = true;
      while (this.#updates.gatherMs > 0 && !signal.aborted) await this.#news.wait(this.#updates.gatherMs);
      this.#isGathering = false;
      await writeAll(this.#call, await this.#updates.next(edge, signal), signal);
    }
  }

  async #sendRules(): Promise<void> {
    const feed = new RequestRulesFeed();
    for (let chunks; (chunks = await this.#next(() => feed.next(this.#host.context.store.state.fleet)));)
      await writeAll(this.#call, chunks, this.#ending.signal);
  }

  async #recordReports(): Promise<void> {
    const { store } = this.#host.context;
    const { cluster } = this.peer;
    let sequence = 0n;
    await this.#writeEach(
      () => this.#report,
      async (report) => {
        if (sequence > 0n || !isRecorded(report, store.deliveries.get(cluster))) {
          const value = { ...report, plan: BigInt(report.plan), sequence: ++sequence };
          await store.observer.record({ cluster, session: this.id, body: { case: "delivery", value } });
        }
        if (this.#report === report) this.#report = undefined;
      },
    );
  }

  /** Only the latest value matters, and it is tried until the log takes it. */
  async #writeEach<T>(latest: () => T | undefined, write: (value: T) => Promise<void>): Promise<void> {
    for (let failures = 0, value; (value = await this.#next(latest));) {
      try {
        await write(value);
        failures = 0;
      } catch (error) {
        if (!(error instanceof Failure) || error.code !== "unavailable") throw error;
        await sleep(backoffMs(failures++, 100, 2000), this.#ending.signal);
      }
    }
  }

  /** Gives nothing once the session has ended. */
  async #next<T>(peek: () => T | undefined): Promise<T | undefined> {
    while (!this.#ending.signal.aborted) {
      const value = peek();
      if (value !== undefined) return value;
      await this.#news.wait();
    }
    return undefined;
  }

  #isCurrent(): boolean {
    return this.#host.context.store.deliveries.get(this.peer.cluster)?.session === this.id;
  }
}

export function superseded(): Failure {
  return new Failure("conflict", "A newer session for this cluster has taken over.", {
    fix: "Run one edge for each cluster.",
  });
}
