import { isDeepStrictEqual } from "node:util";
import { Failure, listed, sameData, sortedUnique } from "#base";
import { copyOfFleet, resourceAt, resourcesOf, type Fleet, type ReleaseKey, type Resource } from "#model";
import type { ResourceKey, VipRange } from "#model";
import { reachOfRelease, routesOfReleases, topologyOf } from "#mesh";
import { Journal, type HubState } from "#state";
import { changedKeys, changeResources, describeLosses, touchedReleaseKeys, Transaction, unmeantLosses } from "#hub";
import type { Access, Loss, Request } from "#hub";
import { accessPreview } from "./access-changes.ts";
import { Redactor } from "./redactor.ts";
import { byRelease, routeChange, type ReleaseView } from "./route-changes.ts";

/** The hub as the author of a write saw it. The state is the caller's own copy: changes are tried on it, and taken back. */
export interface PinnedState {
  readonly state: HubState;
  readonly revision: number;
}

interface PendingEdit {
  readonly puts: Resource[];
  readonly deletes: ResourceKey[];
}

/**
 * Refuses a decided write unless it does what its plan showed: to resources, to callers and to access. Routes are
 * compared under the edges' reports of then, so a report stands in the way only by adding a loss.
 */
export function refuseOutdatedPlan(
  tx: Transaction,
  access: Access,
  request: Request,
  seen: PinnedState,
  range: VipRange,
): void {
  const { fleet, changedAt } = tx.state;
  const refuse = (why: string): Failure =>
    new Failure("conflict", `The plan of revision ${seen.revision} no longer holds: ${why}. Nothing was changed.`, {
      fix: `Plan it again. See what happened since with: hopwise audit diff ${seen.revision}`,
    });
  const written = changedKeys(tx);
  if (written.length === 0) return;

  const theirs = tx.lookBack(() => {
    const moved = new Set(
      [...changedAt.keys(), ...seen.state.changedAt.keys()].filter(
        (key) =>
          changedAt.get(key) !== seen.state.changedAt.get(key) &&
          !sameData(resourceAt(fleet, key) ?? null, resourceAt(seen.state.fleet, key) ?? null),
      ),
    );
    const overtaken = written.filter((key) => moved.has(key));
    const fateOf = (key: ResourceKey): string => {
      if (!access.canRead(key)) return "a resource that it writes was changed";
      if (!changedAt.has(key)) return `${key} was deleted`;
      return `${key} was ${seen.state.changedAt.has(key) ? "changed" : "created"} by revision ${changedAt.get(key)}`;
    };
    if (overtaken.length > 0) throw refuse(listed(sortedUnique(overtaken.map(fateOf))));
    return editOf(fleet, moved);
  });
  const mine = editOf(fleet, written);
  const past = new Rehearsal(seen, range, () => refuse("it could not have been made at that revision"));
  const isVisible = (releaseKey: ReleaseKey): boolean => access.canReadRelease(releaseKey);

  const losses = unmeantLosses(tx, request);
  const shown = losses.length > 0 ? past.after(mine, (tried) => unmeantLosses(tried, request)) : [];
  const unforeseen = describeLosses(beyond(losses, shown), isVisible);
  if (unforeseen.length > 0) throw refuse(`it would also cut off ${unforeseen.join("; ")}`);

  if (theirs.puts.length + theirs.deletes.length === 0) return;
  const [planned, actual] = effectsOf(past, mine, theirs, access);
  const [added] = [...actual].filter((each) => !planned.has(each));
  if (added !== undefined) throw refuse(`it did not show this: ${added.replace(/\.$/, "")}`);
  const [dropped] = [...planned].filter((each) => !actual.has(each));
  if (dropped !== undefined) throw refuse(`this would not happen: ${dropped.replace(/\.$/, "")}`);
}

/** What gives these keys the resources that they have in this fleet. */
function editOf(fleet: Fleet, keys: Iterable<ResourceKey>): PendingEdit {
  const all = [...keys];
  return {
    puts: all.flatMap((key) => resourceAt(fleet, key) ?? []),
    deletes: all.filter((key) => !resourceAt(fleet, key)),
  };
}

function beyond(losses: readonly Loss[], shown: readonly Loss[]): Loss[] {
  const idOf = ({ releaseKey, target }: Loss): string => `${releaseKey} ${target}`;
  const known = new Map(shown.map((each) => [idOf(each), new Set(each.clusters)]));
  return losses.flatMap((loss) => {
    const warned = known.get(idOf(loss));
    const clusters = loss.clusters.filter((cluster) => !warned?.has(cluster));
    return warned && clusters.length === 0 ? [] : [{ ...loss, clusters }];
  });
}

/** Tries edits on the state that was seen. */
class Rehearsal {
  readonly fleet: Fleet;
  readonly #seen: PinnedState;
  readonly #range: VipRange;
  readonly #impossible: () => Failure;

  constructor(seen: PinnedState, range: VipRange, impossible: () => Failure) {
    this.fleet = seen.state.fleet;
    this.#seen = seen;
    this.#range = range;
    this.#impossible = impossible;
  }

  /** The state holds the edit while `look` runs, which also gets the release units that it bears on. */
  after<T>(edit: PendingEdit, look: (tx: Transaction, touched: ReadonlySet<ReleaseKey>) => T): T {
    const journal = new Journal();
    // At the end of time no freed address still rests, so none is lacking that the real commits had.
    const tx = new Transaction(
      this.#seen.state,
      { revision: this.#seen.revision + 1, time: Number.MAX_SAFE_INTEGER, steady: Number.MAX_SAFE_INTEGER },
      journal,
    );
    try {
      changeResources(tx, edit, this.#range);
      return look(tx, touchedReleaseKeys(tx));
    } catch (error) {
      throw error instanceof Failure ? this.#impossible() : error;
    } finally {
      journal.undoTo(0);
    }
  }
}

/** What a plan of my edit says about callers, without their edit and on top of it. */
function effectsOf(
  past: Rehearsal,
  mine: PendingEdit,
  theirs: PendingEdit,
  access: Access,
): [Set<string>, Set<string>] {
  const isVisible = (key: ReleaseKey): boolean => access.canReadRelease(key);
  const inTurn = (first: PendingEdit, second: PendingEdit) =>
    past.after(first, (_, byFirst) => {
      const between = copyOfFleet(past.fleet);
      return past.after(second, (_, bySecond) => ({ between, both: copyOfFleet(past.fleet), byFirst, bySecond }));
    });
  const [mineFirst, theirsFirst] = [inTurn(mine, theirs), inTurn(theirs, mine)];
  // Only a release unit that both edits bear on can come out differently, and mostly there is none.
  const releaseKeys = sortedUnique([...mineFirst.byFirst, ...theirsFirst.bySecond]).filter(
    (releaseKey) =>
      (theirsFirst.byFirst.has(releaseKey) || mineFirst.bySecond.has(releaseKey)) && isVisible(releaseKey),
  );
  // A cluster that has come or gone since is no reason to plan again.
  const clusters = new Set(
    [...resourcesOf(mineFirst.between, "Cluster").keys()].filter((name) =>
      resourcesOf(theirsFirst.both, "Cluster").has(name),
    ),
  );
  const told = (before: Fleet, after: Fleet): Set<string> =>
    new Set([
      ...routeMessages(before, after, releaseKeys, clusters),
      ...new Redactor(access, before, after)
        .preview({ access: accessPreview(before, after, isVisible), clusters: [] })
        .access.flatMap(({ cluster, message }) => (clusters.has(cluster) ? [message] : [])),
    ]);
  return [told(past.fleet, mineFirst.between), told(theirsFirst.between, theirsFirst.both)];
}

function routeMessages(
  before: Fleet,
  after: Fleet,
  releaseKeys: readonly ReleaseKey[],
  clusters: ReadonlySet<string>,
): string[] {
  if (releaseKeys.length === 0) return [];
  const sideIn = (fleet: Fleet): ((releaseKey: ReleaseKey) => ReleaseView) => {
    const [routes, topology] = [byRelease(routesOfReleases(fleet, releaseKeys)), topologyOf(fleet)];
    return (releaseKey) => ({
      routes: routes.get(releaseKey) ?? new Map(),
      reach: reachOfRelease(fleet, topology, releaseKey),
    });
  };
  const [old, next] = [sideIn(before), sideIn(after)];
  return releaseKeys.flatMap((releaseKey) => {
    const [was, is] = [old(releaseKey), next(releaseKey)];
    if (isDeepStrictEqual(was.routes, is.routes)) return [];
    return [...clusters].flatMap((cluster) => routeChange(releaseKey, cluster, was, is, false)?.message ?? []);
  });
}
