import { sum } from "#base";
import { globalServiceOf, isServiceKey, resourcesOf, type Fleet, type ReleaseKey } from "#model";
import { LIMITS } from "../routing/budget.ts";
import { MOST_FALLBACKS } from "../routing/fallbacks.ts";
import { withParts, type Service } from "../routing/routable.ts";
import { consumersOf, resolveServices } from "../routing/service.ts";
import type { Topology } from "../topology/topology.ts";
import { serviceRoutesOf } from "../traffic/steerers.ts";

const HOST_BYTES = 700;
const PORT_BYTES = 550;
const ENDPOINT_BYTES = 125;
const ENDPOINT_PORT_BYTES = 15;
const RULE_BYTES = 300;

export interface Estimate {
  /** Of its different objects. */
  readonly bytes: number;
  /** The largest part of a limit that it may take. */
  readonly effort: number;
}

/** Guesses at a release unit's cost with no search for paths, to tell which of thousands are worth working out. */
export function estimate(fleet: Fleet, topology: Topology, releaseKey: ReleaseKey): Estimate {
  const parts = resolveServices(fleet, topology, releaseKey).flatMap(withParts).map(partsOf);
  const rules = ((isServiceKey(releaseKey) && serviceRoutesOf(fleet).get(releaseKey)) || []).map(
    ({ resource: { spec } }) => 1 + (spec.httpRoutes?.length ?? 0) + (spec.tcpRoutes?.length ?? 0),
  );
  const bytes = sum(parts.map((each) => each.bytes)) + sum(rules) * RULE_BYTES * topology.members.size;
  const shares = (["steps", "hops", "objects", "sent"] as const).map(
    (measure) => sum(parts.map((each) => each[measure])) / LIMITS[measure].most,
  );
  return { bytes, effort: Math.max(bytes / LIMITS.bytes.most, ...shares) };
}

function partsOf(service: Service): Record<keyof typeof LIMITS, number> {
  const { providers, hosts, ports, topology } = service;
  const consumers = hosts.length > 0 && providers.length > 0 ? consumersOf(service) : [];
  const serving = new Set(providers.map(({ member }) => member));
  const local = consumers.filter((each) => serving.has(each)).length;
  const remote = consumers.length - local;
  const networks = new Set(consumers.flatMap((each) => (serving.has(each) ? [] : [each.network]))).size;
  const shares = providers.filter(({ weight }) => weight !== undefined).length;
  const pins = [...new Set(providers.map(({ identities }) => identities))];
  const endpoint =
    (ENDPOINT_BYTES + ports.length * ENDPOINT_PORT_BYTES) *
    (sum(providers.map(({ member }) => member.addresses.length)) / Math.max(1, providers.length));
  const frame = HOST_BYTES + ports.length * PORT_BYTES;
  const perHost = frame + sum(pins.map((identities) => identities.length * (identities[0]?.length ?? 0)));
  const fallbacks = Math.min(providers.length, MOST_FALLBACKS);
  const ofRemote = hosts.length * (perHost + providers.length * endpoint) + shares * frame;
  const ofLocal = hosts.length * (2 * perHost + fallbacks * endpoint);
  return {
    steps: new Set(providers.map(({ member }) => member.network)).size * Math.min(topology.searchSteps, 1000),
    hops: remote * (1 + providers.length + 3 * shares) + local * (1 + fallbacks),
    objects: 2 * (consumers.length * hosts.length + remote * shares),
    bytes: networks * ofRemote + local * ofLocal + providers.length * frame,
    sent: remote * ofRemote + local * ofLocal,
  };
}

/** Each entry of `providers` or `consumers` that names no cluster is tried on all of them, several times. */
export function stepsOfSelectors(fleet: Fleet, releaseKey: ReleaseKey): number {
  const { providers = [], consumers = [] } = globalServiceOf(fleet, releaseKey)?.spec ?? {};
  const selectors = [...providers, ...consumers].filter(({ cluster }) => cluster === undefined);
  return selectors.length === 0 ? 0 : 8 * selectors.length * resourcesOf(fleet, "Cluster").size;
}
