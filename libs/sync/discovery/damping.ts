import { canonicalJson, sortedBy } from "#base";
import { MOST_POD_LABEL_SETS, type ClusterFacts, type Inventory, type ServiceFacts } from "#model";
import type { Warning } from "../cluster/view.ts";
import { dampCapacity, type Capacity } from "./capacity.ts";
import type { ClusterObservation } from "./cluster.ts";
import type { GatewayFacts } from "./gateway.ts";
import { distinctSets } from "./pod-labels.ts";
import { firstPodNames, sortPorts, type ServiceObservation } from "./services.ts";

/** How long a loss must last to be reported: of ready pods, of a Service, of the gateway's addresses, of a warning. */
export const LOSS_MS = 5000;
/** An account, or a pod's name, outlives its last pod by this long. That covers a restart, a rollback and open connections. */
export const ACCOUNT_MS = 600_000;
/** A Service that loses its pods more often than this within the window must stay ready for a while to count. */
const FREE_LOSSES = 2;
const LOSS_WINDOW_MS = 1_800_000;
const FIRST_PROBATION_MS = 15_000;
const LONGEST_PROBATION_MS = 120_000;
const MOST_ACCOUNTS = 100;
const MOST_WARNINGS = 100;

interface ServiceMemory {
  readonly observation: ServiceObservation | undefined;
  readonly facts: ServiceFacts;
  /** Since when the Service has been gone, or its readiness has differed from `facts`. */
  readonly differsSince?: number;
  readonly lossTimes: readonly number[];
  /** Since when each of the accounts in `facts` that has no pod has had none. */
  readonly idleAccounts: ReadonlyMap<string, number>;
  /** The same for its pods' names. */
  readonly idleNames?: ReadonlyMap<string, number>;
  /** Since when each of the label sets in `facts` that has no ready pod has had none, by its JSON. */
  readonly setsGoneSince?: ReadonlyMap<string, number> | undefined;
  readonly dueAt: number;
}

interface Lingering<T> {
  readonly value: T;
  readonly goneAt?: number;
}

/** What has been reported, and how long the cluster has differed from it. */
export interface Damping {
  readonly services: ReadonlyMap<string, ServiceMemory>;
  readonly warnings: ReadonlyMap<string, Lingering<Warning>>;
  readonly gateway?: Lingering<GatewayFacts>;
  readonly capacities?: ReadonlyMap<string, Capacity>;
}

export const NOTHING_REPORTED: Damping = { services: new Map(), warnings: new Map() };

export interface Damped {
  readonly damping: Damping;
  readonly inventory: Inventory;
  /** When the inventory changes if the cluster does not. */
  readonly dueAt: number;
}

/** Gains go out at once and losses late, so that a restart or a flapping pod leaves next to nothing in the log. */
export function damp(
  before: Damping,
  cluster: Pick<ClusterObservation, "facts" | "warnings" | "provided">,
  observations: ReadonlyMap<string, ServiceObservation>,
  now: number,
): Damped {
  const services = new Map<string, ServiceMemory>();
  for (const key of [...new Set([...before.services.keys(), ...observations.keys()])].sort()) {
    const memory = dampService(before.services.get(key), observations.get(key), now);
    if (memory) services.set(key, memory);
  }

  const capacities = new Map<string, Capacity>();
  for (const [key, { facts, observation }] of services) {
    if (!facts.ready || !(facts.exported || cluster.provided?.has(key))) continue;
    const capacity = dampCapacity(before.capacities?.get(key), observation?.readyPods ?? 0, now);
    if (capacity) capacities.set(key, capacity);
  }

  const seen = [...cluster.warnings, ...[...observations.values()].flatMap(({ warnings }) => warnings)];
  const warnings = new Map<string, Lingering<Warning>>();
  for (const [key, warning] of before.warnings) {
    const lingering = linger(warning, now);
    if (lingering) warnings.set(key, lingering);
  }
  for (const value of seen) warnings.set(`${value.code} ${value.object}`, { value });

  const found = cluster.facts.gateway;
  const lost = !found?.addresses.length && before.gateway?.value.addresses.length ? before.gateway : undefined;
  const gateway = (lost && linger(lost, now)) ?? (found && { value: found });

  const dueTimes = [
    ...[...services.values(), ...capacities.values()].map(({ dueAt }) => dueAt),
    ...[...warnings.values(), gateway].map((each) => (each?.goneAt ?? Infinity) + LOSS_MS),
  ];
  return {
    damping: { services, warnings, gateway, capacities },
    inventory: {
      cluster: { ...cluster.facts, ...(gateway && { gateway: gateway.value }), ...reported(warnings) },
      services: Array.from(services, ([key, { facts }]) =>
        capacities.has(key) ? { ...facts, readyPods: capacities.get(key)?.pods } : facts,
      ),
    },
    dueAt: dueTimes.reduce((first, time) => Math.min(first, time), Infinity),
  };
}

function linger<T>({ value, goneAt }: Lingering<T>, now: number): Lingering<T> | undefined {
  return now < (goneAt ?? now) + LOSS_MS ? { value, goneAt: goneAt ?? now } : undefined;
}

function reported(warnings: ReadonlyMap<string, Lingering<Warning>>): Pick<ClusterFacts, "warnings"> {
  // Where there are too many, each code keeps its share, so that a hundred of one kind hide no other.
  const counts = new Map<string, number>();
  const ranked = sortedBy(warnings, ([key]) => key).map(([, { value }]) => {
    const rank = counts.get(value.code) ?? 0;
    counts.set(value.code, rank + 1);
    return { value, rank };
  });
  const kept = new Set(ranked.toSorted((a, b) => a.rank - b.rank).slice(0, MOST_WARNINGS));
  const shown = ranked
    .filter((each) => kept.has(each))
    .map(({ value: { code, message, fix } }) => ({ code, message: message.slice(0, 2000), fix: fix.slice(0, 2000) }));
  return shown.length > 0 ? { warnings: shown } : {};
}

function dampService(
  before: ServiceMemory | undefined,
  observation: ServiceObservation | undefined,
  now: number,
): ServiceMemory | undefined {
  if (before && before.observation === observation && now < before.dueAt) return before;
  const seen = observation?.facts;
  if (!before) return seen && { observation, facts: seen, lossTimes: [], idleAccounts: new Map(), dueAt: Infinity };
  if (!seen) {
    const differsSince = before.observation?.facts ? now : (before.differsSince ?? now);
    const dueAt = differsSince + LOSS_MS;
    return now < dueAt ? { ...before, observation, differsSince, dueAt } : undefined;
  }

  const { ready, readyDueAt, ...readiness } = dampReadiness(before, seen.ready, now);
  const idleAccounts = idleAccountsOf(before, seen, observation.podless, now);
  const keptPorts = observation.podless
    ? before.facts.ports.filter(
        ({ name, number }) =>
          observation.unresolvedPorts.includes(name) && !seen.ports.some((port) => port.number === number),
      )
    : [];
  const { podLabels, setsGoneSince } = dampLabelSets(before, seen, ready, now);
  const idleNames = idleNamesOf(before, seen, now);
  const facts = {
    ...seen,
    ...(idleNames.size > 0 && { podNames: firstPodNames([...(seen.podNames ?? []), ...idleNames.keys()]) }),
    ...(podLabels && { podLabels }),
    ready,
    ports: sortPorts([...seen.ports, ...keptPorts]),
    serviceAccounts: [...seen.serviceAccounts, ...idleAccounts.keys()].sort(),
  };
  const dueAt = Math.min(
    readyDueAt,
    ...Array.from(setsGoneSince?.values() ?? [], (since) => since + LOSS_MS),
    ...[...idleAccounts.values(), ...idleNames.values()].map((since) => since + ACCOUNT_MS),
  );
  return { observation, facts, ...readiness, idleAccounts, idleNames, setsGoneSince, dueAt };
}

/** While the Service's own readiness is held back, so are its subsets'. */
function dampLabelSets(
  before: ServiceMemory,
  seen: ServiceFacts,
  ready: boolean,
  now: number,
): Pick<ServiceFacts, "podLabels"> & Pick<ServiceMemory, "setsGoneSince"> {
  if (!seen.podLabels || (seen.ready && !ready)) return { podLabels: seen.podLabels && before.facts.podLabels };
  const present = new Set(seen.podLabels.map((labels) => canonicalJson(labels)));
  const lingering = (before.facts.podLabels ?? []).flatMap((labels) => {
    const key = canonicalJson(labels);
    const since = before.setsGoneSince?.get(key) ?? now;
    return present.has(key) || now >= since + LOSS_MS ? [] : [{ labels, key, since }];
  });
  if (present.size + lingering.length > MOST_POD_LABEL_SETS) return { podLabels: seen.podLabels };
  return {
    podLabels: distinctSets([...seen.podLabels, ...lingering.map(({ labels }) => labels)]),
    setsGoneSince: new Map(lingering.map(({ key, since }) => [key, since])),
  };
}

function dampReadiness(
  before: ServiceMemory,
  ready: boolean,
  now: number,
): Pick<ServiceMemory, "differsSince" | "lossTimes"> & { ready: boolean; readyDueAt: number } {
  const lossTimes = before.lossTimes.filter((time) => now < time + LOSS_WINDOW_MS);
  if (ready === before.facts.ready) return { ready, lossTimes, readyDueAt: Infinity };

  const excess = lossTimes.length - FREE_LOSSES;
  const probation = excess > 0 ? Math.min(LONGEST_PROBATION_MS, FIRST_PROBATION_MS * 2 ** (excess - 1)) : 0;
  const differsSince = before.differsSince ?? now;
  const readyDueAt = differsSince + (ready ? probation : LOSS_MS);
  if (now < readyDueAt) return { ready: !ready, lossTimes, differsSince, readyDueAt };
  return { ready, lossTimes: ready ? lossTimes : [...lossTimes, now], readyDueAt: Infinity };
}

function idleAccountsOf(before: ServiceMemory, seen: ServiceFacts, podless: boolean, now: number): Map<string, number> {
  // With no pod at all, the clock does not run: callers must still know whom to expect when the pods come back.
  const idleSince = (account: string): number =>
    podless ? Infinity : Math.min(now, before.idleAccounts.get(account) ?? now);
  const idle = before.facts.serviceAccounts
    .filter((account) => !seen.serviceAccounts.includes(account) && now < idleSince(account) + ACCOUNT_MS)
    .slice(0, MOST_ACCOUNTS - seen.serviceAccounts.length);
  return new Map(idle.map((account) => [account, idleSince(account)]));
}

function idleNamesOf({ facts, idleNames }: ServiceMemory, seen: ServiceFacts, now: number): Map<string, number> {
  const gone = seen.headless ? (facts.podNames ?? []).filter((name) => !seen.podNames?.includes(name)) : [];
  return new Map(
    gone.map((name) => [name, idleNames?.get(name) ?? now] as const).filter(([, since]) => now < since + ACCOUNT_MS),
  );
}
