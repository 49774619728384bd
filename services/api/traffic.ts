import { z } from "zod";
import { Failure, parseDuration, SerialQueue, SharedWork } from "#base";
import { asReleaseKey, mistake, resourcesOf, shortText, wholeNumber, type ReleaseKey } from "#model";
import { topologyOf } from "#mesh";
import { latestRoutes } from "#release";
import { MINUTE_MS, MOST_TRAFFIC_WINDOW_MS } from "#sync";
import { operation, type Access, type Call, type HubContext, type Operation } from "#hub";
import { catalogKeys, DIMENSIONS, readTraffic, releaseKeyOfHost, rowsAtStake, seesCallsTo } from "#inspect";
import { trafficAtStake, trafficTop, type Dimension, type FleetTraffic, type Stakes } from "#inspect";
import type { TrafficAtStake, TrafficSight, TrafficTop } from "#inspect";
import { notFound } from "./resources.ts";

const SLICE_MS = 5;
/** A reading of a large fleet takes seconds, and many may watch. So it serves this many times as long as it took. */
const REST_FACTOR = 5;

export async function liveTrafficOf(
  { coordination }: HubContext,
  stakes: Stakes,
  access: Access,
): Promise<TrafficAtStake | undefined> {
  const wanted = rowsAtStake(stakes);
  if (wanted.size === 0) return undefined;
  const traffic = await readTraffic(coordination, [...wanted.keys()], MOST_TRAFFIC_WINDOW_MS, (each) =>
    wanted.get(each),
  );
  return trafficAtStake(stakes, traffic, (key) => access.canReadRelease(key));
}

const by = z
  .string()
  .transform((text) => text.split(",").filter(Boolean))
  .refine(
    (names) => names.every((name) => DIMENSIONS.some((each) => each === name)),
    mistake("traffic is not grouped by that", `Give some of ${DIMENSIONS.join(",")}.`),
  );

const window = z
  .string()
  .transform((text) => parseDuration(text) ?? 0)
  .refine(
    (ms) => ms > 0 && ms % MINUTE_MS === 0 && ms <= MOST_TRAFFIC_WINDOW_MS,
    mistake("the hub keeps sums by the minute, for five", "Give one of 1m to 5m."),
  );

/** By a host or a key. The callers of a service that they may not read give its key. */
function serviceCalled(name: string, sight: TrafficSight, call: Call): ReleaseKey {
  const { fleet, access } = sight;
  const [ofHost, keys, key] = [releaseKeyOfHost(fleet, name), catalogKeys(fleet, access), asReleaseKey(name)];
  if (ofHost && access.canReadRelease(ofHost)) return ofHost;
  if (keys.includes(key) || seesCallsTo(sight, key)) return key;
  throw notFound("GlobalService", name, keys, call);
}

export function trafficOperation({ store, coordination }: HubContext): Operation {
  const queue = new SerialQueue(SLICE_MS);
  const [readings, answers] = [
    new SharedWork<FleetTraffic>(REST_FACTOR),
    new SharedWork<TrafficTop | undefined>(REST_FACTOR),
  ];
  const read = (windowMs: number): Promise<FleetTraffic> =>
    readings.of(String(windowMs), () =>
      readTraffic(coordination, [...resourcesOf(store.state.fleet, "Cluster").keys()].sort(), windowMs),
    );
  const routesOf: TrafficSight["routesOf"] = (service) => latestRoutes(store.releases.services.get(service));

  return operation(
    {
      route: "GET /v1/traffic",
      rpc: "GetTraffic",
      summary: "Sums the calls of the last minutes, and says from which clusters there is no data.",
      needs: "own-checks",
    },
    z.strictObject({
      by: by.prefault("caller,service"),
      window: window.prefault("1m"),
      service: shortText.optional(),
      from: shortText.optional(),
      through: shortText.optional(),
      limit: wholeNumber(1, 10_000).default(1000),
    }),
    async ({ window, ...asked }, call): Promise<TrafficTop> => {
      call.access().demandSomewhere(["READ"]);
      const traffic = await read(window);
      const [access, { fleet }] = [call.access(), store.state];
      for (const cluster of [asked.from, asked.through])
        if (cluster !== undefined && !(topologyOf(fleet).members.has(cluster) && access.knowsCluster(cluster)))
          throw new Failure("not-found", `There is no cluster "${cluster}", or you may not see it.`, {
            fix: "List them with: hopwise status",
          });
      const sight = { traffic, fleet, routesOf, access };
      const service = asked.service && serviceCalled(asked.service, sight, call);
      const question = { ...asked, by: asked.by as Dimension[], service };
      const answer = (): Promise<TrafficTop | undefined> => queue.run(trafficTop(sight, question), call.signal);
      // All who read everything get the same answer, unless the first to ask has gone.
      const shared = access.readsEverything ? await answers.of(JSON.stringify([window, question]), answer) : undefined;
      const top = shared ?? (await answer());
      if (!top) throw new Failure("unavailable", "The caller has gone.");
      return top;
    },
  );
}
