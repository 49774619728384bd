import { create } from "@bufbuild/protobuf";
import { CommitSchema } from "../../proto/gen/hopwise/v1/log_pb.ts";
import { ObservationSchema, PlanSchema } from "../../proto/gen/hopwise/v1/plan_pb.ts";
import { canonicalJson } from "../../libs/base/canonical.ts";
import { DEFAULT_TIMING } from "../../libs/release/order/confirmations.ts";
import { desiredRoutes } from "../../libs/mesh/desired/desired.ts";
import { applyObservation } from "../../libs/release/plans/deliveries.ts";
import { applyPlan, boundIn, emptyReleases, sweep } from "../../libs/release/plans/releases.ts";
import { PlanQueue } from "../../libs/release/planning/plan-queue.ts";
import { Bench } from "../support/fleets.ts";
import { Objects, steered } from "./model-edge.ts";

/**
 * The real planner and folds, on a clock of its own, with model edges. Each edge has the objects that it has written,
 * and the routes that its proxies have, which follow later and one object at a time.
 */
export class Simulation extends Bench {
  releases = emptyReleases();
  deliveries = new Map();
  plans = [];
  timing = { ...DEFAULT_TIMING };
  edges = new Map();
  /** Edges tell how far their gateways are. */
  hasProof = false;
  /** Called after each change in any proxy, with its edge, the new route and the one replaced. */
  onProxyChange = () => undefined;
  /** Called after each plan, with what it has changed. */
  onPlan = () => undefined;
  /** Otherwise a bug in the planner would pass for a service that has no routes. */
  onSetAside = (reason): void => {
    throw new Error(reason);
  };
  #planQueue;

  decide(decision) {
    const events = super.decide(decision);
    this.#planQueue?.noteCommit(create(CommitSchema, { events }));
    return events;
  }

  join(...clusters) {
    for (const cluster of clusters) {
      this.decide((tx) => tx.emit({ case: "edgeJoined", value: { cluster } }));
      this.edges.set(cluster, {
        written: new Objects(),
        // Sidecars, and the gateway. Each follows at its own pace.
        sides: ["call", "serve"].map((side) => ({ side, seen: new Objects(), onTheWay: [] })),
        proxies: new Map(),
        carried: 0,
        session: 0,
        sequence: 0,
        answered: undefined,
      });
      this.reconnect(cluster);
    }
  }

  reconnect(cluster) {
    const edge = this.edges.get(cluster);
    Object.assign(edge, { session: edge.session + 1, sequence: 0, answered: undefined, update: undefined });
    edge.lastAnswer = undefined;
    this.#observe(cluster, { case: "sessionOpened", value: {} });
  }

  skipCaller(cluster) {
    const plan = BigInt(this.releases.planOfCluster.get(cluster)?.plan ?? 0);
    this.decide((tx) => tx.emit({ case: "callerSkipped", value: { cluster, plan } }));
  }

  get planQueue() {
    return this.#planQueue;
  }

  restartPlanner() {
    this.#planQueue = undefined;
  }

  /** Plans for as long as anything is due. */
  plan() {
    const planQueue = (this.#planQueue ??= new PlanQueue(this, this.timing));
    for (let rounds = 0; planQueue.wakeAt <= this.time; rounds++) {
      if (rounds > 50) throw new Error("The planner does not come to rest.");
      const { withdraw, ...facts } = planQueue.propose(this.time);
      if (facts.services.length + facts.hopChanges.length === 0) continue;
      for (const { setAside } of facts.services) if (setAside) this.onSetAside(setAside);
      const plan = create(PlanSchema, { ...facts, revision: BigInt(this.revision), timeMs: BigInt(this.time) });
      this.onPlan(applyPlan(this.releases, plan, this.plans.push(plan)));
      Array.from(sweep(this.releases, this.deliveries, () => this.time));
    }
  }

  isBehind(cluster) {
    return this.edges.get(cluster).answered !== (this.releases.planOfCluster.get(cluster)?.plan ?? 0);
  }

  /** The distributor sends the cluster's desired set. The edge may take its time over it. */
  send(cluster) {
    this.edges.get(cluster).update ??= {
      plan: this.releases.planOfCluster.get(cluster)?.plan ?? 0,
      objects: Objects.of(boundIn(this.releases, cluster)),
    };
  }

  /** Writes the objects that `takes` lets through. The proxies get them after their lag, in order. Gives the services of the rest. */
  write(cluster, { lagMs = 0, gatewayLagMs = lagMs, takes = () => true } = {}) {
    const edge = this.edges.get(cluster);
    edge.held = edge.update ?? edge.held;
    const before = edge.written.atGateway();
    const { objects, plan } = edge.held;
    const { writes, refused } = edge.written.becomeLike(edge.isDead ? steered(objects, edge.isDead) : objects, takes);
    const marker = { carried: refused.length > 0 ? 0 : plan };
    const marks = this.hasProof && before !== edge.written.atGateway() ? [marker] : [];
    for (const { side, onTheWay } of edge.sides) {
      const at = Math.max(this.time + (side === "serve" ? gatewayLagMs : lagMs), onTheWay.at(-1)?.at ?? 0);
      onTheWay.push(...[...writes, ...(side === "serve" ? marks : [])].map((each) => ({ ...each, at })));
    }
    return refused;
  }

  /** From now on the edge steers by what it believes of its hops and routes, and asks nobody. */
  actAlone(cluster, isDead, lags?) {
    const edge = this.edges.get(cluster);
    edge.isDead = isDead;
    if (edge.held && !edge.update) this.write(cluster, lags);
  }

  answer(cluster, refusedServices = []) {
    const edge = this.edges.get(cluster);
    const { plan } = edge.update;
    Object.assign(edge, { update: undefined, answered: refusedServices.length > 0 ? undefined : plan });
    edge.lastAnswer = { plan: BigInt(plan), refusedServices };
    this.#tell(cluster);
  }

  #tell(cluster) {
    const edge = this.edges.get(cluster);
    const lagging = edge.sides[1].onTheWay.some((each) => "carried" in each) ? ["gateway"] : [];
    const gateway = this.hasProof ? { plan: BigInt(edge.carried), lagging, isProven: true } : undefined;
    this.#observe(cluster, {
      case: "delivery",
      value: { ...edge.lastAnswer, sequence: BigInt(++edge.sequence), gateway },
    });
    this.#planQueue?.noteAnswer(cluster);
  }

  deliver(...clusters) {
    for (const cluster of clusters) {
      this.send(cluster);
      this.answer(cluster, this.write(cluster));
    }
  }

  /** Lets time pass, with the proxies' changes one at a time, and then plans. */
  pass(ms) {
    this.time += ms;
    const due = [...this.edges].flatMap(([cluster, edge]) =>
      edge.sides.flatMap(({ side, seen, onTheWay }) => {
        const count = onTheWay.findLastIndex(({ at }) => at <= this.time) + 1;
        return onTheWay.splice(0, count).map((write) => ({ cluster, edge, side, seen, write }));
      }),
    );
    const proven = new Set();
    for (const { cluster, edge, side, seen, write } of due.sort((a, b) => a.write.at - b.write.at)) {
      if ("carried" in write) {
        edge.carried = write.carried;
        if (edge.lastAnswer && !edge.update) proven.add(cluster);
        continue;
      }
      const changes = seen
        .take(write)
        .filter((place) => place.startsWith(side))
        .map((place) => {
          const [route, old] = [seen.routeAt(place), edge.proxies.get(place)];
          if (route) edge.proxies.set(place, route);
          else edge.proxies.delete(place);
          return { edge, route, old };
        });
      for (const change of changes) this.onProxyChange(change);
    }
    for (const cluster of proven) this.#tell(cluster);
    this.plan();
  }

  /** Every edge answers at once, but for those that are away. The planner runs only when it asks to. */
  runToRest(away = []) {
    for (let rounds = 0; rounds < 400; rounds++) {
      this.pass(0);
      const behind = [...this.edges.keys()].filter((cluster) => !away.includes(cluster) && this.isBehind(cluster));
      const sides = [...this.edges.values()].flatMap((edge) => edge.sides);
      const lagging = sides.flatMap(({ onTheWay }) => onTheWay.map(({ at }) => at));
      const next = Math.min(this.#planQueue.wakeAt, ...lagging);
      if (behind.length > 0) this.deliver(...behind);
      else if (next === Infinity) return;
      else this.pass(next - this.time);
    }
    throw new Error("The fleet does not come to rest.");
  }

  /** The clusters whose proxies do not have what a full computation gives. */
  offGoal() {
    const goals = desiredRoutes(this.fleet, [...this.edges.keys()]);
    const unordered = (route) => ({ ...route, hops: route.hops?.map(canonicalJson).sort() });
    const text = (routes) => [...routes].map(unordered).map(canonicalJson).sort().join();
    return [...this.edges]
      .filter(([cluster, { proxies }]) => text(proxies.values()) !== text(goals.get(cluster)))
      .map(([cluster]) => cluster);
  }

  #observe(cluster, body) {
    const session = `${this.edges.get(cluster).session}`;
    applyObservation(this.deliveries, create(ObservationSchema, { cluster, session, body }), this.time);
  }
}
