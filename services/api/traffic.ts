import { setImmediate as yieldToOthers } from "node:timers/promises";
import { z } from "zod";
import { Failure, parseDuration } from "#base";
import { mistake, resourcesOf, shortText, wholeNumber, type ReleaseKey } from "#model";
import { topologyOf } from "#mesh";
import { latestRoutes } from "#release";
import { MINUTE_MS, MOST_TRAFFIC_WINDOW_MS, operation, type Access } from "#hub";
import type { Call, HubContext, Operation } from "#hub";
import { DIMENSIONS, flowsOf, flowsSeenBy, isMeant, readTraffic, releaseKeyOfHost, TrafficTable } from "#inspect";
import type { Dimension, FleetTraffic, Flow, TrafficTop } from "#inspect";
import { catalogKeys, clustersAtStake, gapsIn, trafficAtStake, type Stakes, type TrafficAtStake } from "#inspect";
import { notFound } from "./resources.ts";

const SLICE_MS = 20;
/** A reading of a large fleet takes seconds, and many may watch. So it serves this many times as long as it took. */
const REST_FACTOR = 5;

interface Reading {
  readonly traffic: FleetTraffic;
  readonly flows: readonly Flow[];
}

/** Lets the loop go on meanwhile. */
async function eachInSlices<T>(items: Iterable<T>, act: (item: T) => void): Promise<void> {
  let due = performance.now() + SLICE_MS;
  for (const item of items) {
    act(item);
    if (performance.now() < due) continue;
    await yieldToOthers();
    due = performance.now() + SLICE_MS;
  }
}

function flowReader({ store, coordination }: HubContext): (minutes: number) => Promise<Reading> {
  const latest = new Map<number, Promise<Reading>>();
  const read = async (minutes: number): Promise<Reading> => {
    const clusters = [...resourcesOf(store.state.fleet, "Cluster").keys()].sort();
    const traffic = await readTraffic(coordination, clusters, minutes * MINUTE_MS);
    const flows: Flow[] = [];
    const byService = flowsOf(traffic, (service) => latestRoutes(store.releases.services.get(service)));
    await eachInSlices(byService, (some) => some.forEach((flow) => flows.push(flow)));
    return { traffic, flows };
  };
  return (minutes) => {
    const known = latest.get(minutes);
    if (known) return known;
    const began = performance.now();
    const reading = read(minutes);
    latest.set(minutes, reading);
    const forget = (): void => void latest.delete(minutes);
    reading.then(() => setTimeout(forget, REST_FACTOR * (performance.now() - began)).unref(), forget);
    return reading;
  };
}

export async function liveTrafficOf(
  { coordination }: HubContext,
  stakes: Stakes,
  access: Access,
): Promise<TrafficAtStake | undefined> {
  const clusters = clustersAtStake(stakes);
  if (clusters.length === 0) return undefined;
  const traffic = await readTraffic(coordination, clusters, MOST_TRAFFIC_WINDOW_MS);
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

export function trafficOperation(context: HubContext): Operation {
  const read = flowReader(context);

  /** By a host or a key. The callers of a service that they may not read give its key. */
  const serviceCalled = (name: string, call: Call, flows: readonly Flow[]): ReleaseKey => {
    const [access, { fleet }] = [call.access(), context.store.state];
    const [ofHost, keys] = [releaseKeyOfHost(fleet, name), catalogKeys(fleet, access)];
    const found = ofHost && access.canReadRelease(ofHost) ? ofHost : keys.find((key) => key === name);
    const called = found ?? flows.find(({ service }) => service === name)?.service;
    if (called === undefined) throw notFound("GlobalService", name, keys, call);
    return called;
  };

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
    async ({ by, window, limit, ...asked }, call): Promise<TrafficTop> => {
      call.access().demandSomewhere(["READ"]);
      const { traffic, flows } = await read(window / MINUTE_MS);
      const [access, { fleet }] = [call.access(), context.store.state];
      const { members } = topologyOf(fleet);
      for (const cluster of [asked.from, asked.through])
        if (cluster !== undefined && !(members.has(cluster) && access.knowsCluster(cluster)))
          throw new Failure("not-found", `There is no cluster "${cluster}", or you may not see it.`, {
            fix: "List them with: hopwise status",
          });
      const [seen, visible]: [ReturnType<typeof flowsSeenBy>, Flow[]] = [flowsSeenBy(access, fleet), []];
      await eachInSlices(flows, (each) => {
        const flow = seen(each);
        if (flow) visible.push(flow);
      });
      const filter = { ...asked, service: asked.service && serviceCalled(asked.service, call, visible) };
      const table = new TrafficTable(by as Dimension[], (cluster) =>
        access.canRead(`Cluster/${cluster}`) ? members.get(cluster)?.network : undefined,
      );
      await eachInSlices(visible, (flow) => isMeant(flow, filter) && table.add(flow));
      const coverage = [...traffic.values()]
        .map((each) => each.coverage)
        .filter(({ cluster }) => (asked.from ?? cluster) === cluster && access.knowsCluster(cluster));
      return { ...table.top(limit), coverage, gaps: gapsIn(coverage) };
    },
  );
}
