import { getOrCreate } from "#base";
import type { Hop, ReleaseKey } from "#model";
import { confirmedAt, type Timing } from "../order/confirmations.ts";
import type { Misnamed } from "../plans/binder.ts";
import { acksOf } from "../plans/deliveries.ts";
import type { NextHopGroup } from "../plans/groups.ts";
import { isAwaited, type Folds } from "./verdict.ts";

interface Wait {
  readonly cluster: string;
  readonly name: string;
  /** What the name stood for when they could not have it. */
  readonly hops: readonly Hop[] | undefined;
  readonly services: Set<ReleaseKey>;
}

/** Brings routes back from spare groups, so that a cluster ends with the objects that `render` gives. No call waits for it. */
export class Renames {
  readonly #folds: Folds;
  readonly #timing: Timing;
  readonly #waits = new Map<string, Wait>();

  constructor(folds: Folds, timing: Timing) {
    this.#folds = folds;
    this.#timing = timing;
  }

  /** From when no proxy has a route in the group that has left it. A cluster that is not awaited holds nobody up. */
  vacatedAt({ cluster, leftAt }: NextHopGroup): number {
    const { state, deliveries } = this.#folds;
    return isAwaited(state, cluster) ? confirmedAt(acksOf(deliveries, cluster), leftAt) + this.#timing.settleMs : 0;
  }

  add({ service, cluster, name }: Misnamed): void {
    const hops = this.#groupOf({ cluster, name })?.hops;
    getOrCreate(this.#waits, `${cluster} ${name}`, () => ({
      cluster,
      name,
      hops,
      services: new Set<ReleaseKey>(),
    })).services.add(service);
  }

  get wakeAt(): number {
    let earliest = Infinity;
    for (const wait of this.#waits.values()) earliest = Math.min(earliest, this.#dueAt(wait));
    return earliest;
  }

  takeDue(now: number): ReleaseKey[] {
    const due = [...this.#waits].filter(([, wait]) => this.#dueAt(wait) <= now);
    for (const [id] of due) this.#waits.delete(id);
    return due.flatMap(([, { services }]) => [...services]);
  }

  #dueAt(wait: Wait): number {
    const group = this.#groupOf(wait);
    if (!group || group.hops !== wait.hops) return 0;
    return group.users > 0 ? Infinity : this.vacatedAt(group);
  }

  #groupOf({ cluster, name }: Pick<Wait, "cluster" | "name">): NextHopGroup | undefined {
    return this.#folds.releases.groups.get(cluster)?.get(name);
  }
}
