import type { Steps } from "../../libs/base/lane.ts";
import { keysOfRoute } from "../../libs/istio/render.ts";
import { latestRoute } from "../../libs/rollout/history.ts";
import type { Route, Slot } from "../../libs/routing/route.ts";
import { MOST_OBJECT_BYTES } from "../../libs/rpc/stream.ts";
import {
  historyAt,
  releasedRoutes,
  type PlanStamp,
  type Releases,
  type Replacement,
} from "../../libs/state/releases.ts";
import type { Holdings } from "./holdings.ts";
import { piecesOf, type Piece } from "./pieces.ts";

const SPARE_SLOTS = 1000;
const FEW_SLOTS = 100;

export interface Refused {
  readonly key: string;
  readonly service: string;
  readonly reason: string;
}

export interface Difference {
  /** The plan that it brings the cluster to. */
  readonly released: PlanStamp | undefined;
  readonly puts: Piece[];
  readonly deletes: string[];
  readonly withheld: Refused[];
}

/** An object that several routes render, such as the Gateway. The latest of them decides what it is. */
interface Shared {
  readonly writers: number;
  readonly agree: boolean;
}

/**
 * What one edge has been sent. It works out an update from the slots that have changed, so that a change costs the same
 * in a cluster with 10,000 routes as in one with 10. Whatever is out of the ordinary gets a comparison of everything.
 */
export class Picture {
  readonly holdings: Holdings;
  readonly #releases: Releases;
  readonly #cluster: string;
  /** Each with the route that the edge was last sent for it. Absent: any slot may have changed. */
  #changed: Map<Slot, Route | undefined> | undefined;
  /** Absent until everything has been compared once. */
  #shared: Map<string, Shared> | undefined;

  constructor(releases: Releases, cluster: string, holdings: Holdings) {
    this.#releases = releases;
    this.#cluster = cluster;
    this.holdings = holdings;
  }

  /** For an edge that is known to hold the objects of the latest routes. */
  assumeCurrent(): void {
    this.#changed = new Map();
  }

  /** Call it for each of the cluster's slots that a plan releases, before anything else runs. */
  touch({ slot, former }: Replacement): void {
    if (!this.#changed || this.#changed.has(slot)) return;
    // Slots come and go, and an edge that does not read must not collect them all.
    const most = (this.#releases.slotsOfCluster.get(this.#cluster)?.size ?? 0) + SPARE_SLOTS;
    if (this.#changed.set(slot, former).size > most) this.#changed = undefined;
  }

  /** Whether the next update may take long to work out. */
  get hasMuchToDo(): boolean {
    return (this.#changed?.size ?? Infinity) > FEW_SLOTS;
  }

  /** What brings the edge to the routes that are released when it begins. Once it has ended, that counts as sent. */
  *update(): Steps<Difference> {
    const difference = (this.#changed && (yield* this.#compareChanged(this.#changed))) ?? (yield* this.#compareAll());
    for (const { key, digest } of difference.puts) {
      this.holdings.set(key, digest);
      yield;
    }
    for (const key of difference.deletes) this.holdings.delete(key);
    if (difference.withheld.length > 0) this.#changed = undefined;
    return difference;
  }

  /** Plans go on arriving during a comparison. They are left for the next, so it must take its routes at once. */
  #begin(): Difference {
    this.#changed = new Map();
    return { released: this.#releases.planOfCluster.get(this.#cluster), puts: [], deletes: [], withheld: [] };
  }

  *#compareAll(): Steps<Difference> {
    const result = this.#begin();
    const shared = (this.#shared = new Map<string, Shared>());
    const wanted = new Map<string, { piece: Piece; service: string }>();
    for (const route of releasedRoutes(this.#releases, this.#cluster)) {
      for (const piece of piecesOf(route)) {
        const rival = wanted.get(piece.key)?.piece;
        if (rival) {
          const { writers = 1, agree = true } = shared.get(piece.key) ?? {};
          shared.set(piece.key, { writers: writers + 1, agree: agree && rival.digest === piece.digest });
        }
        wanted.set(piece.key, { piece, service: route.service });
      }
      yield;
    }
    for (const key of this.holdings.keys()) if (!wanted.has(key)) result.deletes.push(key);
    for (const [key, { piece, service }] of wanted) {
      yield;
      if (this.holdings.digestOf(key) === piece.digest) continue;
      const bytes = piece.json.length;
      const reason = `It has ${bytes} bytes, and the limit for one object is ${MOST_OBJECT_BYTES}.`;
      if (bytes > MOST_OBJECT_BYTES) result.withheld.push({ key, service, reason });
      else result.puts.push(piece);
    }
    return result;
  }

  /** Gives nothing where the changed routes alone cannot tell. */
  *#compareChanged(slots: ReadonlyMap<Slot, Route | undefined>): Steps<Difference | undefined> {
    const result = this.#begin();
    const latest = Array.from(slots, ([slot, before]) => ({
      before,
      after: latestRoute(historyAt(this.#releases, slot)),
    }));
    const changes = new Map<string, { left: number; came: number; piece?: Piece }>();
    for (const { before, after } of latest) {
      if (before === after) continue;
      yield;
      for (const key of before ? keysOfRoute(before) : []) {
        const { left = 0, came = 0, piece } = changes.get(key) ?? {};
        changes.set(key, { left: left + 1, came, piece });
      }
      for (const piece of after ? piecesOf(after) : []) {
        const { left = 0, came = 0, piece: rival = piece } = changes.get(piece.key) ?? {};
        if (rival.digest !== piece.digest || piece.json.length > MOST_OBJECT_BYTES) return undefined;
        changes.set(piece.key, { left, came: came + 1, piece });
      }
    }

    for (const [key, { left, came, piece }] of changes) {
      const held = this.holdings.digestOf(key);
      const { writers = held === undefined ? 0 : 1, agree = true } = this.#shared?.get(key) ?? {};
      const others = writers - left;
      // It would fall to a route that has not changed, and only that one knows what it is.
      if (!piece && (!this.#shared || (others > 0 && !agree))) return undefined;
      if (piece && piece.digest !== held) result.puts.push(piece);
      if (!piece && others === 0) result.deletes.push(key);
      const stillAgree = others === 0 || (agree && (!piece || piece.digest === held));
      if (others + came > 1 || !stillAgree) this.#shared?.set(key, { writers: others + came, agree: stillAgree });
      else this.#shared?.delete(key);
    }
    return result;
  }
}
