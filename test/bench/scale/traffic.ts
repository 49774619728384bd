// What `--traffic` adds: every caller of every service makes calls in every minute.
import { setTimeout as sleep } from "node:timers/promises";
import { sum } from "../../../libs/base/arithmetic.ts";
import { getOrCreate } from "../../../libs/base/collections.ts";
import { createLogger } from "../../../libs/platform/telemetry/logger.ts";
import { MOST_TRAFFIC_ROWS } from "../../../libs/sync/traffic/rows.ts";
import { openLog } from "../../../services/cli/open-log.ts";
import { TRAFFIC_MS } from "../../../services/distributor/traffic-intake.ts";
import { Random } from "../../support/random.ts";
import { row } from "../../support/seen.ts";
import type { Rig } from "./rig.ts";

const QUIET_MS = 20_000;

/** By cluster, the rows of one report. Of the transit clusters, only the first of the caller's region logs. */
function rowsOf({ regions, services }) {
  const random = new Random(1);
  const upTo = (most: number) => random.int(0, most);
  // Sums that were all alike would deflate to nothing.
  const sumsOf = (http: boolean) => {
    const buckets = Array.from({ length: 8 }, () => 1 + upTo(200));
    const calls = sum(buckets);
    return [calls, upTo(8), calls * upTo(900), calls * upTo(9000), ...(http ? buckets : [])];
  };
  const regionOf = new Map(regions.flatMap((region) => region.workloads.map((name) => [name, region])));
  const rows = new Map<string, Map<string, object>>();
  for (const { metadata, spec } of services) {
    const about = {
      service: `${metadata.namespace}/${metadata.name}`,
      target: `${metadata.name}.${metadata.namespace}`,
    };
    const add = (cluster, side, hop) => {
      const made = row(side, "", hop, 0, { ...about, sums: sumsOf(side !== "gateway") });
      getOrCreate(rows, cluster, () => new Map()).set(`${side} ${about.service}`, made);
    };
    const provider = spec.providers[0].cluster;
    add(provider, "gateway", provider);
    add(provider, "provider", "");
    for (const caller of spec.consumers ?? []) {
      const [transit] = regionOf.get(caller).transits;
      const isNear = regionOf.get(caller) === regionOf.get(provider);
      add(caller, "caller", isNear ? provider : transit);
      if (!isNear && (rows.get(transit)?.size ?? 0) < MOST_TRAFFIC_ROWS)
        add(transit, "gateway", regions[0].transits[0]);
    }
  }
  return (cluster: string) => [...(rows.get(cluster)?.values() ?? [])];
}

/** Real edges do not keep step, so these begin one after another. */
export async function startReports(rig: Rig, fleet) {
  const rowsIn = rowsOf(fleet);
  for (const edge of rig.edges.values()) {
    edge.reportTraffic(rowsIn(edge.cluster), TRAFFIC_MS);
    await sleep(TRAFFIC_MS / rig.edges.size);
  }
}

/** What the reports cost while nothing else happens, and a look at all of them. */
export async function reporting(rig: Rig, kafka) {
  const options = { data: rig.data, kafka: kafka?.brokers, kafkaTopicPrefix: "hopwise" };
  const log = await openLog(options, createLogger("error"));
  const records = async () => sum(await Promise.all(Object.values(log.topics).map((topic) => topic.end())));
  const rows = () => sum(Array.from(rig.edges.values(), (edge) => edge.rowsSent));
  await rig.settled();
  const before = { records: await records(), cpuMs: sum(Object.values(rig.cpuMs())), rows: rows() };
  await sleep(QUIET_MS);
  const figures = {
    trafficRowsPerSecond: Math.round((1000 * (rows() - before.rows)) / QUIET_MS),
    trafficCores: (sum(Object.values(rig.cpuMs())) - before.cpuMs) / QUIET_MS,
    trafficLogRecords: (await records()) - before.records,
  };
  await log.close();
  await rig.longestPauses();
  const timed = async (query: string) => {
    const began = performance.now();
    const { coverage } = await rig.api(`/v1/traffic?limit=50&${query}`);
    return [Math.round(performance.now() - began), coverage.filter(({ data }) => data !== "none").length];
  };
  // Each has a window of its own, so that they share no reading.
  const [[topMs, clustersSeen], [topByLinkMs]] = [await timed("window=1m"), await timed("window=2m&by=link")];
  return { ...figures, topMs, topByLinkMs, topPauseMs: (await rig.longestPauses()).api, clustersSeen };
}
