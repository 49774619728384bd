import { join as joinPath } from "node:path";
import { backoffMs, sleep } from "../../libs/base/async.ts";
import { Failure } from "../../libs/base/errors.ts";
import type { JoinToken } from "../../libs/pki/tokens.ts";
import type { Logger } from "../../libs/telemetry/logger.ts";
import { Connection, MOST_BACKOFF_MS, type ConnectionOptions } from "./connection.ts";
import { fileStore } from "./folder-site.ts";
import { Holdings } from "./holdings.ts";
import { Identity } from "./identity.ts";
import type { Site, Store } from "./site.ts";

const SAVE_AGAIN_MS = 2000;

export interface EdgeOptions extends ConnectionOptions {
  readonly token: JoinToken | undefined;
  readonly dataFolder: string;
  readonly store: Store;
  readonly openSite: (cluster: string) => Promise<Site>;
}

/** Runs until the signal aborts. Once it has joined, no failure of the hub stops it or takes anything from its cluster. */
export async function runEdge(options: EdgeOptions, signal: AbortSignal): Promise<void> {
  if (options.link.proxy) options.logger.info({ proxy: options.link.proxy.host }, "dialling the hub through a proxy");
  const identity = await patiently(() => Identity.load(options.store, options.link), options.logger, signal);
  if (!identity) return;
  await join(identity, options, signal);
  if (identity.cluster === undefined) return;

  const site = await options.openSite(identity.cluster);
  const holdings = new Holdings(options.dataFolder, identity.cluster, site.sink);
  try {
    await holdings.restore(options.logger);
    const { machines } = site;
    const store = fileStore(joinPath(options.dataFolder, "roster.json"));
    await Promise.all([
      new Connection(options, identity, site, holdings).keep(signal),
      keepSaved(identity, options.logger, signal),
      machines &&
        import("./machine-stream.ts").then(({ serveMachines }) =>
          serveMachines(options, { identity, site: machines, store }, signal),
        ),
    ]);
  } finally {
    await holdings.idle();
    await site.close();
  }
}

async function keepSaved(identity: Identity, logger: Logger, signal: AbortSignal): Promise<void> {
  for (let before: string | undefined; !signal.aborted;) {
    await sleep(SAVE_AGAIN_MS, signal);
    const reason = await identity.flush();
    if (reason && !before) logger.warn({ reason }, "cannot save how far this edge is: trying again");
    before = reason;
  }
}

async function join(identity: Identity, { token, logger }: EdgeOptions, signal: AbortSignal): Promise<void> {
  const { cluster } = identity;
  if (!token && cluster === undefined) {
    throw new Failure("usage", "This edge has not joined a hub.", {
      fix: "Give it --join-token, from: hopwise token join CLUSTER",
    });
  }
  if (!token || identity.hasJoinedWith(token)) return;
  if (cluster !== undefined && cluster !== token.cluster) {
    throw new Failure("conflict", `This edge has joined as ${cluster}, and the token is for ${token.cluster}.`, {
      fix: "Use another --data folder, or run `hopwise leave` in the cluster first.",
    });
  }
  try {
    await patiently(() => identity.join(token, signal), logger, signal);
    if (identity.hasJoinedWith(token)) logger.info({ cluster: token.cluster }, "joined the hub");
  } catch (error) {
    if (cluster === undefined || !(error instanceof Failure)) throw error;
    logger.warn({ reason: error.message }, "keeping the identity that this edge already has");
  }
}

/** Tries for as long as the failure is a passing one. Gives nothing once the signal aborts. */
async function patiently<T>(work: () => Promise<T>, logger: Logger, signal: AbortSignal): Promise<T | undefined> {
  for (let attempt = 0; !signal.aborted; attempt++) {
    try {
      return await work();
    } catch (error) {
      if (signal.aborted) break;
      if (!(error instanceof Failure) || error.code !== "unavailable") throw error;
      logger.warn({ reason: error.message, fix: error.fix }, "cannot start yet: trying again");
      await sleep(backoffMs(attempt, 200, MOST_BACKOFF_MS), signal);
    }
  }
  return undefined;
}
