import type { MessageInitShape } from "@bufbuild/protobuf";
import type { Client, ClientDuplexStream } from "@grpc/grpc-js";
import {
  EdgeService,
  type SyncRequestSchema,
  type SyncResponse,
  type Update,
  type Welcome,
} from "../../proto/gen/hopwise/v1/edge_pb.ts";
import type { RequestRules } from "../../proto/gen/hopwise/v1/traffic_pb.ts";
import { canonicalJson, chunkBySize, Failure, messageOf, sum, VERSION } from "#base";
import { Assembler, CHUNK_BYTES, FIRST_HEARTBEAT_MS, fromStatus, Heartbeat, methodOf, Summary } from "#platform";
import { writeAll, type Logger, type Tracer } from "#platform";
import { positionFrom, wirePosition, type HeldVip, type Inventory } from "#model";
import type { ApplyStatus } from "#sync";
import type { DesiredStore } from "./desired-store.ts";
import type { EdgeIdentity } from "./identity.ts";
import type { Prober } from "./prober.ts";
import { THIS_PROCESS } from "./process.ts";
import type { TrafficWatch } from "./traffic/traffic-watch.ts";

type Outgoing = MessageInitShape<typeof SyncRequestSchema>;

export interface StreamOptions {
  readonly client: Client;
  readonly identity: Pick<EdgeIdentity, "position" | "advance">;
  readonly desiredStore: DesiredStore;
  readonly writesGroups: boolean;
  /** Absent: it dials no next hop, whatever the hub asks. */
  readonly prober: Prober | undefined;
  readonly traffic?: TrafficWatch | undefined;
  readonly logger: Logger;
  readonly tracer: Tracer;
  heldVips(): HeldVip[];
  onWelcome(welcome: Welcome): void;
}

/** One session with the hub. */
export class SyncStream {
  /** Resolves with the reason. Every end is a reason to dial again, a clean one too. */
  readonly ended: Promise<Failure>;
  readonly #options: StreamOptions;
  readonly #call: ClientDuplexStream<Outgoing, SyncResponse>;
  readonly #ending = new AbortController();
  readonly #updates = new Assembler<Update>("update", 1024);
  readonly #rules = new Assembler<RequestRules>("list of rules", 32);
  #heartbeat: Heartbeat;
  #writing: Promise<void> = Promise.resolve();
  /** The latest of each kind that is waiting to be written: a hub that does not read costs no queue. */
  readonly #unsent = new Map<string, Iterable<Outgoing>>();
  #answered: bigint | undefined;
  /** The span of the last traffic report that this stream has carried. Absent: the hub has asked for none. */
  #trafficSent: number | undefined;
  #isRetired = false;
  /** The hub takes it to hold nothing. */
  #awaitsWholeSet = false;

  constructor(options: StreamOptions) {
    this.#options = options;
    const { path, requestSerialize, responseDeserialize } = methodOf(EdgeService.method.sync);
    this.#call = options.client.makeBidiStreamRequest(path, requestSerialize, responseDeserialize);
    this.#heartbeat = new Heartbeat(this.#call, FIRST_HEARTBEAT_MS, (failure) => this.end(failure));
    const { signal } = this.#ending;
    this.ended = new Promise((resolve) => signal.addEventListener("abort", () => resolve(signal.reason as Failure)));
    this.#call.on("error", (error) => this.end(fromStatus(error)));
    this.#call.on("status", ({ code, details }: { code: number; details: string }) =>
      this.end(fromStatus({ code, details: code === 0 ? "The hub closed the stream." : details })),
    );
    this.#call.on(
      "data",
      (message: SyncResponse) => void this.#receive(message).catch((error: unknown) => this.end(error)),
    );
    void this.#greet(false);
  }

  end(reason: unknown): void {
    if (this.#ending.signal.aborted) return;
    this.#ending.abort(reason instanceof Failure ? reason : new Failure("unavailable", messageOf(reason)));
    this.#heartbeat.stop();
    this.#call.cancel();
    this.#options.client.close();
  }

  /** Stays connected until its successor is, but takes no more updates: the successor has told the hub what is held. */
  retire(): void {
    this.#isRetired = true;
  }

  /** For a change between updates. While one is being applied, its own answer will tell. */
  sendApplyStatus({ refusals, heldDeletion, gateway: seen }: ApplyStatus): void {
    const update = this.#answered;
    if (update === undefined) return;
    const short = refusals.map((refusal) => ({ ...refusal, reason: refusal.reason.slice(0, 1000) }));
    const chunks = chunkBySize(short, CHUNK_BYTES, ({ key, reason }) => key.length + reason.length + 128);
    const gateway = seen && { ...seen, plan: BigInt(seen.plan), lagging: [...seen.lagging] };
    this.#send(
      "answer",
      chunks.map((chunk, index) => ({
        body: {
          case: "answer",
          value: { update, refusals: chunk, heldDeletion, gateway, last: index === chunks.length - 1 },
        },
      })),
    );
  }

  sendInventory({ cluster, services }: Inventory): void {
    const chunks = chunkBySize(services.map(canonicalJson), CHUNK_BYTES, ({ length }) => length);
    const messages = chunks.map((servicesJson, index): Outgoing => ({
      body: { case: "inventory", value: { servicesJson, last: index === chunks.length - 1 } },
    }));
    this.#send("inventory", [
      { body: { case: "inventory", value: { clusterJson: canonicalJson(cluster) } } },
      ...messages,
    ]);
  }

  sendTraffic(): void {
    this.#send("traffic", this.#unsentTraffic());
  }

  /** Each is made as it is written, so that its age is true. */
  *#unsentTraffic(): Generator<Outgoing> {
    while (this.#trafficSent !== undefined) {
      const next = this.#options.traffic?.outbox.after(this.#trafficSent, performance.now());
      if (!next) return;
      this.#trafficSent = next.span;
      yield { body: { case: "traffic", value: next.report } };
    }
  }

  async #greet(withList: boolean): Promise<void> {
    const held = await this.#options.desiredStore.digests();
    const chunks = chunkBySize(withList ? held : [], CHUNK_BYTES, ({ key }) => key.length + 40);
    const { position } = this.#options.identity;
    const about = {
      version: VERSION,
      canProbe: this.#options.prober !== undefined,
      position: position && wirePosition(position),
      process: THIS_PROCESS,
      summary: new Summary(held.map(({ digest }) => digest)).text,
      writesGroups: this.#options.writesGroups,
      seesTraffic: this.#options.traffic !== undefined,
    };
    this.#send(
      "hello",
      chunks.map((objects, index) => ({
        body: { case: "hello", value: { ...about, objects, last: index === chunks.length - 1 } },
      })),
    );
  }

  #sendAddresses(): void {
    const chunks = chunkBySize(this.#options.heldVips(), CHUNK_BYTES, ({ host }) => host.length + 24);
    this.#send(
      "addresses",
      chunks.map((vips, index) => ({
        body: { case: "addresses", value: { vips, last: index === chunks.length - 1 } },
      })),
    );
  }

  #send(kind: string, messages: Iterable<Outgoing>): void {
    const isQueued = this.#unsent.has(kind);
    this.#unsent.set(kind, messages);
    if (isQueued) return;
    this.#writing = this.#writing.then(() => {
      const latest = this.#unsent.get(kind) ?? [];
      this.#unsent.delete(kind);
      return writeAll(this.#call, latest, this.#ending.signal);
    });
  }

  async #receive({ body }: SyncResponse): Promise<void> {
    this.#heartbeat.heard();
    if (this.#isRetired || this.#ending.signal.aborted) return;
    if (body.case === "welcome") {
      this.#heartbeat.stop();
      this.#heartbeat = new Heartbeat(this.#call, body.value.heartbeatMs || FIRST_HEARTBEAT_MS, (failure) =>
        this.end(failure),
      );
      this.#awaitsWholeSet = !body.value.readsSummary;
      this.#options.onWelcome(body.value);
      this.#options.traffic?.reportEvery(body.value.trafficMs);
      if (body.value.trafficMs > 0) this.#trafficSent ??= 0;
      this.sendTraffic();
    } else if (body.case === "requestRules") {
      const chunks = this.#rules.add(body.value, sum(body.value.resources.map(({ length }) => length)));
      if (chunks) this.#options.traffic?.setRules(chunks.flatMap(({ resources }) => resources));
    } else if (body.case === "update") {
      const chunks = this.#updates.add(body.value, sum(body.value.puts.map(({ json }) => json.length)));
      if (chunks) await this.#apply(body.value, chunks);
    } else if (body.case === "objectsWanted") {
      await this.#greet(true);
    } else if (body.case === "addressesWanted") {
      this.#sendAddresses();
    } else if (body.case === "probe" && this.#options.prober) {
      const { id, dials } = body.value;
      const results = await this.#options.prober.probe(
        dials,
        this.#options.desiredStore.objects(),
        this.#ending.signal,
      );
      this.#send(`probe ${id}`, [{ body: { case: "probeReport", value: { id, results } } }]);
    }
  }

  async #apply({ id, plan, traceparent, position }: Update, chunks: readonly Update[]): Promise<void> {
    const { identity, desiredStore, tracer, logger } = this.#options;
    const span = tracer.start("edge.apply", [traceparent], { "hopwise.plan": Number(plan) });
    this.#answered = undefined;
    const replacesAll = this.#awaitsWholeSet;
    this.#awaitsWholeSet = false;
    const applyStatus = await desiredStore
      .update(chunks, position && identity.advance(positionFrom(position)), replacesAll)
      .finally(() => span.end());
    this.#answered = id;
    this.sendApplyStatus(applyStatus);
    const counts = {
      puts: sum(chunks.map(({ puts }) => puts.length)),
      deletes: sum(chunks.map(({ deletes }) => deletes.length)),
    };
    logger.info({ plan: Number(plan), ...counts, refused: applyStatus.refusals.length }, "applied an update");
  }
}
