import type { Answer } from "../../proto/gen/hopwise/v1/edge_pb.ts";
import { BUILD, Failure, type SerialQueue } from "#base";
import { OF_NOTHING, type Span } from "#platform";
import { awaitsFirstWave, lastRolloutStep, positionAt } from "#state";
import { writtenPlanOf } from "#release";
import { DeltaTracker, toReport, updateChunks, type DeliveryReport, type Difference, type OutgoingSync } from "#sync";
import type { Refused } from "#sync";
import type { HubContext } from "#hub";
import { CATCH_UP_MS } from "./admission.ts";

export interface UpdateHost {
  readonly context: HubContext;
  /** Where updates are worked out. A small one waits behind no large one. */
  readonly queues: { readonly small: SerialQueue; readonly large: SerialQueue };
  onDelivered(seconds: number): void;
}

interface Edge {
  /** Of what it held at its hello. */
  readonly summary: string;
  /** Asks for its digests by key. Gives nothing once the session has ended. */
  list(): Promise<ReadonlyMap<string, string> | undefined>;
}

interface SentUpdate {
  readonly id: number;
  readonly plan: number;
  readonly picture: string;
  readonly confirmedDeletion: string;
  readonly withheld: readonly Refused[];
  /** Until it is answered. */
  waiting?: { readonly span: Span; readonly releasedAt: number | undefined } | undefined;
}

/** Work on the whole fleet touches every edge in every plan, and a message with its answer costs as much as ten routes. */
const GATHER_MS = 1000;

/** The updates of one session. One is unanswered at a time, so a slow edge costs no queue. */
export class Updates {
  /** The revision that the edge has applied. A copy of a log may have that commit, and not yet its plans. */
  notBefore = 0;
  readonly #host: UpdateHost;
  readonly #cluster: string;
  #tracker: DeltaTracker | undefined;
  /** Of the latest plan that concerns the cluster. */
  #traceparent = "";
  #gathersUntil = 0;
  #sent: SentUpdate | undefined;

  constructor(host: UpdateHost, cluster: string) {
    this.#host = host;
    this.#cluster = cluster;
  }

  get hasBegun(): boolean {
    return this.#tracker !== undefined;
  }

  get isDue(): boolean {
    const { state, releases } = this.#host.context.store;
    const cluster = this.#cluster;
    const { plan, revision = 0 } = releases.planOfCluster.get(cluster) ?? {};
    if (this.#sent) {
      const { waiting, plan: sentPlan, confirmedDeletion } = this.#sent;
      return (
        !waiting && ((plan ?? 0) !== sentPlan || (state.confirmedDeletions.get(cluster) ?? "") !== confirmedDeletion)
      );
    }
    if (Math.max(revision, releases.plannedRevision) < this.notBefore) return false;
    // A cluster that no planner has looked at is unknown, not empty.
    if (plan !== undefined) return true;
    const since = Math.max(state.changedAt.get(`Cluster/${cluster}`) ?? Infinity, lastRolloutStep(state));
    return releases.plannedRevision >= since && !awaitsFirstWave(state, cluster);
  }

  /** How much longer the next update waits for more. */
  get gatherMs(): number {
    return this.#gathersUntil - performance.now();
  }

  touched(traceparent: string, isBulk: boolean): DeltaTracker | undefined {
    if (!isBulk) this.#gathersUntil = 0;
    this.#traceparent = traceparent;
    return this.#tracker;
  }

  /** It covers all that is released until its turn comes, so a busy distributor sends fewer and larger ones. */
  async next(edge: Edge, signal: AbortSignal): Promise<OutgoingSync[]> {
    const { store, tracer, logger } = this.#host.context;
    const cluster = this.#cluster;
    const tracker = (this.#tracker ??= new DeltaTracker(store.releases, cluster));
    this.#gathersUntil = performance.now() + GATHER_MS;
    const change = await this.#workOut(tracker, edge, signal);
    if (!change) return [];

    const { plan = 0, revision = 0, time } = change.released ?? {};
    if (!(await store.changes.follower.waitUntil(() => store.revision >= revision, CATCH_UP_MS)))
      throw new Failure("unavailable", "The hub cannot read its log.");
    const position = positionAt(store.state.lineage, Math.max(revision, 1), time ?? 0);
    const span = tracer.start("distributor.deliver", [this.#traceparent], {
      "hopwise.cluster": cluster,
      "hopwise.plan": plan,
    });
    const isNew = plan > writtenPlanOf(store.deliveries.get(cluster));
    this.#sent = {
      id: (this.#sent?.id ?? 0) + 1,
      plan,
      picture: change.withheld.length > 0 ? "" : pictureOf(tracker.summary),
      confirmedDeletion: store.state.confirmedDeletions.get(cluster) ?? "",
      withheld: change.withheld,
      waiting: { span, releasedAt: isNew ? time : undefined },
    };
    const [puts, deletes] = [change.puts.length, change.deletes.length];
    logger.debug({ cluster, revision, plan, puts, deletes }, "sending an update");
    return updateChunks(this.#sent, change, span.traceparent, position);
  }

  /** Gives nothing for an answer to any update but the latest. */
  takeAnswer({ update, heldDeletion, refusals, gateway }: Answer): DeliveryReport | undefined {
    const sent = this.#sent;
    if (sent?.id !== Number(update)) return undefined;
    const report = toReport(this.#host.context.store.releases, this.#cluster, {
      plan: sent.plan,
      picture: sent.picture,
      refusals: [...refusals, ...sent.withheld],
      heldDeletion,
      gateway,
    });
    if (sent.waiting?.releasedAt !== undefined)
      this.#host.onDelivered(Math.max(0, Date.now() - sent.waiting.releasedAt) / 1000);
    sent.waiting?.span.end({ "hopwise.refused": report.refusedObjects });
    sent.waiting = undefined;
    return report;
  }

  end(): void {
    this.#sent?.waiting?.span.end({}, "not answered");
  }

  async #workOut(tracker: DeltaTracker, edge: Edge, signal: AbortSignal): Promise<Difference | undefined> {
    const { context, queues } = this.#host;
    const record = context.store.deliveries.get(this.#cluster);
    let difference: Difference | undefined;
    if (this.#sent) difference = await queues[tracker.hasMuchToDo ? "large" : "small"].run(tracker.advance(), signal);
    else if (edge.summary === OF_NOTHING) difference = await queues.large.run(tracker.compare(new Map()), signal);
    // After a restart every edge comes back at once, and nearly all of them hold just what the log says they do.
    else if (record?.picture === pictureOf(edge.summary))
      difference = await queues.small.run(tracker.resume(writtenPlanOf(record), edge.summary), signal);
    if (difference || signal.aborted) return difference;
    const held = await edge.list();
    return held && queues.large.run(tracker.compare(held), signal);
  }
}

/** Another build may render the same routes as other objects. */
function pictureOf(summary: string): string {
  return `${BUILD} ${summary}`;
}
