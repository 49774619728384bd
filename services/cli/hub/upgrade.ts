import { backoffMs, sleep } from "../../../libs/base/async.ts";
import { VERSION } from "../../../libs/base/version.ts";
import type { HubContext } from "../../../libs/ledger/hub-context.ts";
import { AppendFailure } from "../../../libs/log/log.ts";
import { decideUpgrade, needsUpgrade } from "../../../libs/upgrade/upgrade.ts";

/**
 * Every process does this before it starts a service. The first one's commit counts, and the others find nothing to do.
 * False: the process was stopped meanwhile.
 */
export async function upgradeLog({ ledger, vipRange, logger }: HubContext, signal: AbortSignal): Promise<boolean> {
  for (let attempt = 0; needsUpgrade(ledger.state, ledger.revision) && !signal.aborted; attempt++) {
    try {
      const committed = await ledger.committer.commit({
        author: "system:hub",
        message: `Upgrade to Hopwise ${VERSION}`,
        decide: (draft) => decideUpgrade(draft, { range: vipRange, releases: ledger.releases }),
      });
      if (committed.status === "committed")
        logger.info({ revision: committed.revision, reviews: committed.result.reviews.length }, "upgraded the log");
    } catch (error) {
      if (!(error instanceof AppendFailure)) throw error;
      logger.warn({ reason: error.message, fix: error.fix }, "waiting to upgrade the log");
      await sleep(backoffMs(attempt, 250, 3000), signal);
    }
  }
  return !signal.aborted;
}
