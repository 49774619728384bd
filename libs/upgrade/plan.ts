import { commitsOf, plansOf, type History } from "../history/history.ts";
import { folding } from "../ledger/chain.ts";
import { allResources } from "../model/fleet.ts";
import { resourceKey } from "../model/resource.ts";
import type { VipRange } from "../model/vip-range.ts";
import { changesBetween, type Change } from "../preview/difference.ts";
import { Draft } from "../state/draft.ts";
import { applyCommit, emptyHubState } from "../state/hub-state.ts";
import { directly } from "../state/journal.ts";
import { applyPlan, emptyReleases } from "../state/releases.ts";
import type { RoleChange } from "./roles.ts";
import type { Review } from "./step.ts";
import { decideUpgrade, needsUpgrade } from "./upgrade.ts";

/** What a hub of this version would do on opening a log. */
export interface UpgradePlan {
  readonly revision: number;
  readonly isNeeded: boolean;
  readonly resources: readonly Change[];
  readonly reviews: readonly Omit<Review, "put">[];
  readonly roles: readonly RoleChange[];
}

export async function planUpgrade(history: History, range: VipRange): Promise<UpgradePlan> {
  const [state, releases] = [emptyHubState(), emptyReleases()];
  let revision = 0;
  for await (const each of commitsOf(history))
    folding(`revision ${each.revision}`, () => applyCommit(state, each.commit, (revision = each.revision)));
  if (!needsUpgrade(state, revision)) return { revision, isNeeded: false, resources: [], reviews: [], roles: [] };
  for await (const { plan, number } of plansOf(history))
    folding(`plan ${number}`, () => applyPlan(releases, plan, number));

  const before = allResources(state.fleet);
  const draft = new Draft(state, { revision: revision + 1, time: Date.now() }, directly);
  const { reviews, roles } = decideUpgrade(draft, { range, releases });
  return {
    revision,
    isNeeded: true,
    resources: changesBetween(before, allResources(state.fleet), resourceKey),
    reviews: reviews.map(({ object, message, fix }) => ({ object, message, fix })),
    roles,
  };
}
