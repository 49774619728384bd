import { setImmediate as yieldToOthers } from "node:timers/promises";
import { groupBy } from "#base";
import { sharedServices, type Fleet } from "#model";
import {
  consumersOf,
  deadHopsOf,
  isServing,
  resolveServices,
  routedConsumers,
  topologyOf,
  unlessSetAside,
} from "#mesh";
import type { Service } from "#mesh";
import { rolloutsUnderway, type Token } from "#state";
import { progressOf } from "./progress.ts";
import type { Sight } from "./status.ts";

const SERVICES_PER_SLICE = 100;
const LONG_LIFE_MS = 7 * 86_400_000;

/** What somebody should look at. Each is a list of the labels that say where. */
export interface Troubles {
  readonly goneEdges: { cluster: string }[];
  readonly deadHops: { cluster: string; hop: string }[];
  readonly refusing: { cluster: string }[];
  readonly awaited: { cluster: string }[];
  readonly unserved: { service: string }[];
  readonly stoppedRollouts: { state: string }[];
  readonly expiringTokens: { subject: string }[];
}

export async function troublesOf({ store, present }: Omit<Sight, "access">): Promise<Troubles> {
  const { fleet } = store.state;
  const unserved: string[] = [];
  for (const [index, key] of sharedServices(fleet).entries()) {
    if (index % SERVICES_PER_SLICE === 0) await yieldToOthers();
    const lacks = (): boolean => resolveServices(fleet, topologyOf(fleet), key).some((each) => isUnserved(fleet, each));
    if (unlessSetAside(fleet, lacks)) unserved.push(key);
  }
  const topology = topologyOf(fleet);
  const { clusters, heldUpBy } = progressOf(store, present, { clusters: topology.members.keys() });
  return {
    goneEdges: clusters.flatMap(({ name, edge }) => (edge === "disconnected" ? [{ cluster: name }] : [])),
    deadHops: clusters.flatMap(({ name }) => deadHopsOf(fleet, topology, name).map((hop) => ({ cluster: name, hop }))),
    refusing: clusters.flatMap(({ name, state }) => (state === "refused" ? [{ cluster: name }] : [])),
    awaited: heldUpBy.map((cluster) => ({ cluster })),
    unserved: unserved.map((service) => ({ service })),
    stoppedRollouts: rolloutsUnderway(store.state).flatMap(({ state }) =>
      state === "halted" || state === "paused" ? [{ state }] : [],
    ),
    expiringTokens: expiringAmong([...store.state.tokens.values()], Date.now()).map((subject) => ({ subject })),
  };
}

/** Those whose last token is in the last tenth of a long life. A short one is meant to end. */
export function expiringAmong(tokens: readonly Token[], now: number): string[] {
  const ends = ({ issuedAt = now, expiresAt = Infinity }: Token): boolean =>
    expiresAt - issuedAt >= LONG_LIFE_MS && expiresAt - now < (expiresAt - issuedAt) / 10;
  const valid = tokens.filter(({ kind, expiresAt = Infinity }) => kind !== "join" && expiresAt > now);
  return [...groupBy(valid, ({ kind, subject }) => `${kind} ${subject}`)].flatMap(([subject, own]) => {
    const last = own.reduce((a, b) => ((b.expiresAt ?? Infinity) > (a.expiresAt ?? Infinity) ? b : a));
    return ends(last) ? [subject] : [];
  });
}

/** No provider is ready and present, or no path leads to one from a consumer that it names. */
function isUnserved(fleet: Fleet, service: Service): boolean {
  const serving = service.providers.filter(isServing);
  if (serving.length === 0 || service.hosts.length === 0) return false;
  if (serving.every(({ ready, member }) => !ready || fleet.expired.has(member.name))) return true;
  return service.consumers !== undefined && routedConsumers(fleet, service).length < consumersOf(service).length;
}
