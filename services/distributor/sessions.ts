import { Gauge, Histogram } from "prom-client";
import type { Commit } from "../../proto/gen/hopwise/v1/log_pb.ts";
import type { Observation, Plan } from "../../proto/gen/hopwise/v1/plan_pb.ts";
import { Failure, SerialQueue, sleep } from "#base";
import { asResourceKey, isKeyOf, isRuleKind, parseResourceKey } from "#model";
import type { Changes } from "#release";
import { collectOrders, newBox, POLL_MS } from "#sync";
import { LATENCY_BUCKETS, type HubContext } from "#hub";
import { EdgeAdmission } from "./admission.ts";
import { refusalOf, type Peer } from "./enrolment.ts";
import { EdgeSession, superseded, type SessionHost, type SyncCall } from "./session.ts";

const ROUND_MS = 2000;
const PRESENCE_MS = 8000;
const SERVICES_OF_A_BULK_PLAN = 20;
/** Large updates are mostly those of transit clusters, which the rest of a rollout waits for. */
const SLICE_MS = { small: 40, large: 150 };

/** The streams that this distributor holds, and what the log means for each of them. */
export class EdgeSessions implements SessionHost {
  readonly context: HubContext;
  readonly box = newBox();
  readonly queues = { small: new SerialQueue(SLICE_MS.small), large: new SerialQueue(SLICE_MS.large) };
  readonly heartbeatMs: number;
  readonly admission: EdgeAdmission;
  readonly signingAuthority: () => string;
  readonly #running = new Map<EdgeSession, Promise<void>>();
  readonly #open = new Map<string, EdgeSession>();
  /** Those that may still wait for their first desired set. */
  readonly #unserved = new Set<EdgeSession>();
  readonly #latency: Histogram;

  constructor(context: HubContext, heartbeatMs: number, signingAuthority: () => string) {
    this.context = context;
    this.heartbeatMs = heartbeatMs;
    this.signingAuthority = signingAuthority;
    this.admission = new EdgeAdmission(context);
    const registers = [context.metrics];
    const help = "From the release of a plan to an edge's answer.";
    this.#latency = new Histogram({ name: "hopwise_delivery_seconds", help, buckets: LATENCY_BUCKETS, registers });
    const connected: Gauge = new Gauge({
      name: "hopwise_connected_edges",
      help: "Edges connected to this distributor.",
      registers,
      collect: () => connected.set(this.#open.size),
    });
    context.store
      .on("plan", (plan, _, changes) => this.#onPlan(plan, changes))
      .on("commit", (commit) => this.#onCommit(commit))
      .on("observation", (observation) => this.#onObservation(observation));
  }

  accept(call: SyncCall, peer: Peer): void {
    const session = new EdgeSession(this, call, peer);
    this.#running.set(
      session,
      session.run().then(() => this.#onEnd(session)),
    );
  }

  onOpen(session: EdgeSession): void {
    const refusal = refusalOf(this.context.store.state, session.peer, Date.now());
    if (refusal) throw refusal;
    this.#open.set(session.peer.cluster, session);
    this.#unserved.add(session);
  }

  onDelivered(seconds: number): void {
    this.#latency.observe(seconds);
  }

  /** Ends every stream once the signal aborts. */
  async tend(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      this.#dropRefused();
      await this.markPresent([...this.#open.values()]);
      await sleep(ROUND_MS, signal);
    }
    for (const session of this.#running.keys()) session.end(new Failure("unavailable", "The hub is stopping."));
    await Promise.all(this.#running.values());
  }

  /** Hands other services' orders for probes to the edges, until the signal aborts. */
  async passProbes(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      const orders = this.#open.size > 0 ? await collectOrders(this.context.coordination, this.box) : [];
      for (const order of orders) this.#open.get(order.cluster)?.probe(order);
      await sleep(POLL_MS, signal);
    }
  }

  async markPresent(sessions: readonly EdgeSession[]): Promise<void> {
    if (sessions.length > 0)
      await this.context.coordination
        .markPresent(
          sessions.map(({ id }) => id),
          PRESENCE_MS,
        )
        .catch(() => undefined);
  }

  async #onEnd(session: EdgeSession): Promise<void> {
    const { store, coordination } = this.context;
    const { cluster } = session.peer;
    if (this.#open.get(cluster) === session) this.#open.delete(cluster);
    this.#unserved.delete(session);
    // One that was replaced is left to lapse: a reader that has not seen its successor yet would call the edge away.
    if (store.deliveries.get(cluster)?.session !== session.id) return void this.#running.delete(session);
    // Both only make `status` more exact.
    await Promise.allSettled([
      coordination.markAbsent(session.id),
      store.isCurrent &&
        store.observer.record({ cluster, session: session.id, body: { case: "sessionClosed", value: {} } }),
    ]);
    this.#running.delete(session);
  }

  #dropRefused(): void {
    for (const session of this.#running.keys()) {
      const refusal = refusalOf(this.context.store.state, session.peer, Date.now());
      if (refusal) session.end(refusal);
    }
  }

  #onPlan({ complete, traceparent, services }: Plan, { groups, bindings }: Changes): void {
    const isBulk = services.length >= SERVICES_OF_A_BULK_PLAN;
    for (const { cluster, name } of groups) this.#open.get(cluster)?.touched(traceparent, false)?.touchGroup(name);
    for (const each of bindings) this.#open.get(each.cluster)?.touched(traceparent, isBulk)?.touchRoute(each);
    for (const session of complete ? this.#unserved : []) {
      if (session.awaitsFirstSet) session.wake();
      else this.#unserved.delete(session);
    }
  }

  #onCommit({ events }: Commit): void {
    if (
      events.some(
        ({ body }) => body.case === "edgeRevoked" || body.case === "edgeJoined" || body.case === "authorityRetired",
      )
    )
      this.#dropRefused();
    // An edge learns which CAs to trust by renewing, and this code makes it renew.
    if (events.some(({ body }) => body.case === "authorityRetired"))
      for (const session of this.#running.keys()) session.end(new Failure("unauthenticated", "A CA has been retired."));
    const isAboutRules = ({ body }: Commit["events"][number]): boolean =>
      (body.case === "resourcePut" || body.case === "resourceDeleted") &&
      isRuleKind(parseResourceKey(asResourceKey(body.value.key)).kind);
    if (events.some(isAboutRules)) for (const session of this.#open.values()) session.wake();
    for (const { body } of events) {
      if (body.case === "deletionConfirmed") this.#open.get(body.value.cluster)?.wake();
      if (body.case === "resourcePut" && isKeyOf(body.value.key, "Cluster"))
        this.#open.get(parseResourceKey(body.value.key).name)?.wake();
    }
  }

  #onObservation({ cluster, session: id, body }: Observation): void {
    const session = this.#open.get(cluster);
    if (body.case === "sessionOpened" && session && session.id !== id) session.end(superseded());
  }
}
