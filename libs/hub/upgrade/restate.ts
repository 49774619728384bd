import { canonicalJson, groupBy, sameData } from "#base";
import { resourceAt, resourceKey, type Resource, type ResourceKey } from "#model";
import { fleetAt, Journal, type HubState } from "#state";
import { Transaction } from "../decisions/transaction.ts";
import type { Review, UpgradeStep } from "./step.ts";

export interface Restatement {
  readonly reviews: readonly Review[];
  /** By key: the last form of each resource that the steps changed. */
  readonly puts: ReadonlyMap<ResourceKey, Resource>;
}

/** Runs a decision, and takes its events back. */
export function onTrial<T>(
  state: HubState,
  decide: (tx: Transaction) => T,
  stamp = { revision: Infinity, time: 0 },
): T {
  const journal = new Journal();
  try {
    return decide(new Transaction(state, stamp, journal));
  } finally {
    journal.undoTo(0);
  }
}

export function emitPut(tx: Transaction, resource: Resource): void {
  tx.emit({ case: "resourcePut", value: { key: resourceKey(resource), json: canonicalJson(resource) } });
}

/** What the steps make of a state, which stays as it is. */
export function restate(state: HubState, steps: readonly UpgradeStep[]): Restatement {
  const puts = new Map<ResourceKey, Resource>();
  const reviews = onTrial(state, (tx) =>
    steps.flatMap((step) => {
      const found = step(state);
      for (const put of found.flatMap((each) => each.put ?? [])) {
        emitPut(tx, put);
        puts.set(resourceKey(put), put);
      }
      return found;
    }),
  );
  for (const [key, put] of puts) if (sameData(put, resourceAt(state.fleet, key) ?? null)) puts.delete(key);
  return { reviews, puts };
}

/** The later waves of a rollout go by earlier forms of its resources, and an abort restores those. They rest on the old defaults too. */
export function restateRemembered(
  state: HubState,
  steps: readonly UpgradeStep[],
): { revision: bigint; key: string; json: string }[] {
  const { underway, replaced, policies } = state.rollouts;
  const remembered = underway.size > 0 ? [...replaced.values(), ...policies.values()].filter(({ vip }) => !vip) : [];
  return [...groupBy(remembered, ({ revision }) => revision)].flatMap(([revision, entries]) => {
    const { puts } = restate({ ...state, fleet: fleetAt(state, revision - 1) }, steps);
    return entries.flatMap(({ key }) => {
      const put = puts.get(key);
      return put ? [{ revision: BigInt(revision), key, json: canonicalJson(put) }] : [];
    });
  });
}
