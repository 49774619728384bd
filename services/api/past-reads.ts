import { keyedResources } from "#model";
import { applyCommit, emptyHubState } from "#state";
import { Access, commitsOf, confirmedRoutes, defineRead, replacementsBetween, restorableAt, stateAt } from "#hub";
import { upgradedCopy, versionNotice, Withheld, withoutRequests, type LoggedRevision, type Moment } from "#hub";
import type { PastState, Principal, ResumedResource } from "#hub";
import { FLEET_EFFECTS } from "#inspect";
import { SURVEY } from "./analysis.ts";
import { FINDINGS } from "./status.ts";

function lean(past: PastState): PastState {
  return { ...past, state: withoutRequests(past.state) };
}

export const STATE = defineRead(
  "state",
  async ({ moment, showsRoutes }: { moment: Moment; showsRoutes?: boolean }, reading): Promise<PastState> => {
    const history = await reading.history();
    const past = lean(await stateAt(history, moment));
    const notice = showsRoutes ? await versionNotice(history, past.revision) : undefined;
    if (notice) reading.notice(notice);
    return showsRoutes ? { ...past, state: upgradedCopy(past.state) } : past;
  },
);

export const CONFIRMED = defineRead("confirmed", async ({ cluster, by }: { cluster: string; by: number }, reading) =>
  confirmedRoutes(await reading.history(), cluster, by),
);

export const RESTORABLE = defineRead("restorable", async (moment: Moment, reading) =>
  lean(await restorableAt(await reading.history(), moment)),
);

export const REPLACEMENTS = defineRead("replacements", async (revision: number, reading) => {
  const history = await reading.history();
  const after = await restorableAt(history, { revision });
  const before = await restorableAt(history, { revision: revision - 1 });
  return replacementsBetween(before.state, after.state);
});

export const WITHHELD = defineRead("withheld", async (_: undefined, reading) => {
  const [withheld, state] = [new Withheld(), emptyHubState()];
  let last = 0;
  for await (const { commit, revision } of commitsOf(await reading.history())) {
    withheld.take(commit, state);
    applyCommit(state, commit, (last = revision));
  }
  return { holdings: withheld.holdings, revision: last };
});

/** Gives the resources at `after`, and then the commits to resources up to `head`. */
export const MISSED = defineRead(
  "missed",
  async function* (
    { after, head, principal }: { after: number; head: number; principal: Principal },
    reading,
  ): AsyncGenerator<ResumedResource[] | LoggedRevision> {
    const fleet = await reading.checkpoints.fleetAt(after);
    const [then, today] = [new Access(fleet, principal), await reading.access()];
    yield keyedResources(fleet).map(([key, resource]) => ({
      key,
      then: then.canRead(key, resource),
      today: today.canRead(key, resource),
    }));
    for await (const each of reading.checkpoints.commitsBetween(after, head)) {
      const events = each.commit.events.filter(({ body }) => /^resource(Put|Deleted)$/.test(body.case ?? ""));
      if (events.length > 0) yield { ...each, commit: { ...each.commit, events } };
    }
  },
);

export const API_READS = [
  STATE,
  CONFIRMED,
  RESTORABLE,
  REPLACEMENTS,
  WITHHELD,
  MISSED,
  FLEET_EFFECTS,
  SURVEY,
  FINDINGS,
];
