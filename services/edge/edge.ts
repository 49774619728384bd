import { join as joinPath } from "node:path";
import { backoffMs, Failure, sleep } from "#base";
import type { JoinToken, Logger } from "#platform";
import type { Backend, TextStore, TrafficSource } from "#sync";
import { HubConnection, MOST_BACKOFF_MS, type ConnectionOptions } from "./connection.ts";
import { DesiredStore } from "./desired-store.ts";
import { fileStore } from "./folder-backend.ts";
import { EdgeIdentity, type Account } from "./identity.ts";

const SAVE_AGAIN_MS = 2000;

/** For health and metrics. The edge fills them in. */
export interface Vitals {
  isConnected: boolean;
  certificateExpiry?: () => number;
}

export interface EdgeOptions extends ConnectionOptions {
  readonly vitals?: Vitals;
  readonly token: JoinToken | undefined;
  readonly dataFolder: string;
  readonly store: TextStore;
  readonly openBackend: (cluster: string) => Promise<Backend & { readonly traffic?: TrafficSource }>;
}

/** Runs until the signal aborts. Once it has joined, no failure of the hub stops it or takes anything from its cluster. */
export async function runEdge(options: EdgeOptions, signal: AbortSignal): Promise<void> {
  if (options.link.proxy) options.logger.info({ proxy: options.link.proxy.host }, "dialling the hub through a proxy");
  const identity = await patiently(() => EdgeIdentity.load(options.store, options.link), options.logger, signal);
  if (!identity) return;
  if (options.account) await joinByAccount(identity, options.account, options.logger, signal);
  else await join(identity, options, signal);
  if (identity.cluster === undefined) return;
  if (options.vitals) options.vitals.certificateExpiry = () => identity.expiry;

  const backend = await options.openBackend(identity.cluster);
  const desiredStore = new DesiredStore(options.dataFolder, identity.cluster, backend.sink);
  try {
    await desiredStore.restore(options.logger);
    await options.traffic?.restore();
    const { machines } = backend;
    const store = fileStore(joinPath(options.dataFolder, "roster.json"));
    await Promise.all([
      new HubConnection(options, identity, backend, desiredStore).keep(signal),
      keepSaved(identity, options.logger, signal),
      backend.traffic && options.traffic?.run(identity.cluster, backend.traffic, signal),
      machines &&
        import("./machine-stream.ts").then(({ serveMachines }) =>
          serveMachines(options, { identity, backend: machines, store }, signal),
        ),
    ]);
  } finally {
    await desiredStore.idle();
    await backend.close();
  }
}

async function keepSaved(identity: EdgeIdentity, logger: Logger, signal: AbortSignal): Promise<void> {
  for (let before: string | undefined; !signal.aborted;) {
    await sleep(SAVE_AGAIN_MS, signal);
    const reason = await identity.flush();
    if (reason && !before) logger.warn({ reason }, "cannot save how far this edge is: trying again");
    before = reason;
  }
}

async function join(identity: EdgeIdentity, { token, logger }: EdgeOptions, signal: AbortSignal): Promise<void> {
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

/** No refusal ends it: the Cluster may come from Git after the edge, and a rebuilt cluster's new keys later still. */
async function joinByAccount(
  identity: EdgeIdentity,
  account: Account,
  logger: Logger,
  signal: AbortSignal,
): Promise<void> {
  const { cluster } = account;
  if ((identity.cluster ?? cluster) !== cluster)
    throw new Failure("conflict", `This edge has joined as ${identity.cluster}, and --cluster is ${cluster}.`, {
      fix: "Use another --data folder, or run `hopwise leave` in the cluster first.",
    });
  for (let attempt = 0; identity.cluster === undefined && !signal.aborted; attempt++) {
    try {
      await identity.joinByAccount(account, signal);
      logger.info({ cluster }, "joined the hub");
    } catch (error) {
      if (!(error instanceof Failure) || error.code === "usage") throw error;
      logger.warn({ reason: error.message, fix: error.fix }, "cannot join yet: trying again");
      await sleep(backoffMs(attempt, 200, MOST_BACKOFF_MS), signal);
    }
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
